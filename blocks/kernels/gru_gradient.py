"""One direction of a GRU layer with its gradient, on the tiles of `neural`.

Sequences are `[tile, step, feature, frame]`. The gates are in torch's order:

    r = sigmoid(x_r + h_r)    z = sigmoid(x_z + h_z)    n = tanh(x_n + r h_n)
    state = n + z (state - n)

where x is a dense layer on the input, and h is one on the last state.
"""

import numpy as np

from ...runtime.ports import Array
from .arrays import scratch
from .jit import kernel
from .neural import TILE, affine, feature, packed, room_for, sigmoid, tanh
from .simd import multiply_add, splat, store
from .weight_gradient import add_products, remember, rounded


class GruPass:
    """Runs a batch forward, and keeps the gates for `gradients`."""

    def __init__(self, inputs: Array, *weights: Array, backward: bool) -> None:
        """`weights` are the input's matrix, the state's, and then their biases."""
        self._inputs, self._weights, self._backward = inputs, weights, backward
        width, (tiles, steps) = weights[1].shape[1], inputs.shape[:2]
        if inputs.shape[2:] != (weights[0].shape[1], TILE):
            raise ValueError(f"inputs shaped {inputs.shape} do not fit the layer")
        self.outputs = scratch(np.float32, tiles, steps, width, TILE, cleared=False)
        self._gates = scratch(np.float32, tiles, steps, 4 * width, TILE, cleared=False)
        layers = packed(weights[0], weights[2]), packed(weights[1], weights[3])
        rooms = (*map(room_for, layers), scratch(np.float32, width, TILE))
        _gru_forward(*layers, inputs, backward, *rooms, self.outputs, self._gates)

    def gradients(self, of_states: Array) -> list[Array]:
        """Of the inputs, and then of each of the weights."""
        matrices, steps = self._weights[:2], self._inputs.shape[1]
        layers = tuple(packed(each.T, np.zeros(each.shape[1])) for each in matrices)
        rows, *columns = map(rounded, (len(matrices[0]), *(m.shape[1] + 1 for m in matrices)))
        sums = tuple(scratch(np.float32, rows, each, TILE) for each in columns)
        of_inputs = scratch(np.float32, *self._inputs.shape, cleared=False)
        _gru_backward(
            layers,
            (self._inputs, self.outputs, self._gates, np.ascontiguousarray(of_states)),
            self._backward,
            (*map(room_for, layers), scratch(np.float32, rows, TILE)),
            tuple(scratch(np.float32, each, steps, TILE) for each in (rows, rows, *columns)),
            sums,
            of_inputs,
        )
        # The bias is the column after the matrix.
        lanes = np.ones(TILE, np.float32)
        both = [
            (total[: len(m)] @ lanes, m.shape[1]) for total, m in zip(sums, matrices, strict=True)
        ]
        return [of_inputs, *(g[:, :end] for g, end in both), *(g[:, end] for g, end in both)]


@kernel
def _gru_forward(
    on_input: Array,
    on_state: Array,
    inputs: Array,
    backward: bool,
    x: Array,
    h: Array,
    rest: Array,
    states: Array,
    gates: Array,
) -> None:
    """`gates` takes r, z, n and h_n."""
    steps, width = states.shape[1], states.shape[2]
    for tile in range(len(inputs)):
        for i in range(width):
            store(rest, i * TILE, splat(0, feature(rest, 0)))
        for count in range(steps):
            step = tile * steps + (steps - 1 - count if backward else count)
            affine(on_input, inputs, step * inputs.shape[2], x)
            affine(on_state, rest, 0, h)
            first = 4 * width * step
            for i in range(2 * width):
                store(gates, (first + i) * TILE, sigmoid(feature(x, i) + feature(h, i)))
            for i in range(width):
                j = 2 * width + i
                new = tanh(multiply_add(feature(gates, first + i), feature(h, j), feature(x, j)))
                state = multiply_add(feature(gates, first + width + i), feature(rest, i) - new, new)
                store(gates, (first + j) * TILE, new)
                store(gates, (first + j + width) * TILE, feature(h, j))
                store(rest, i * TILE, state)
                store(states, (step * width + i) * TILE, state)


@kernel
def _gru_backward(
    transposed: tuple[Array, ...],
    sequences: tuple[Array, ...],
    backward: bool,
    rooms: tuple[Array, ...],
    histories: tuple[Array, ...],
    sums: tuple[Array, ...],
    of_inputs: Array,
) -> None:
    """`histories` hold one tile as `[feature, step, frame]`, for the weights' gradients."""
    inputs, states, gates, of_states = sequences
    of_input, carried, of_gates = rooms
    of_x, of_h, read, remembered = histories
    steps, size, width = inputs.shape[1], inputs.shape[2], states.shape[2]
    zero = splat(0, feature(carried, 0))
    for tile in range(len(inputs)):
        for i in range(width):
            store(carried, i * TILE, zero)
        for count in range(steps):
            at = count if backward else steps - 1 - count
            step = tile * steps + at
            before = (step + 1 if backward else step - 1) * width
            for i in range(width):
                first = 4 * width * step + i
                r, z = feature(gates, first), feature(gates, first + width)
                n, h_n = feature(gates, first + 2 * width), feature(gates, first + 3 * width)
                last = feature(states, before + i) if count < steps - 1 else zero
                slope = feature(carried, i) + feature(of_states, step * width + i)
                of_n = slope * (1.0 - z) * (1.0 - n * n)
                store(of_gates, i * TILE, of_n * h_n * r * (1.0 - r))
                store(of_gates, (width + i) * TILE, slope * (last - n) * z * (1.0 - z))
                store(of_gates, (2 * width + i) * TILE, of_n)
                store(remembered, (i * steps + at) * TILE, last)
                store(carried, i * TILE, slope * z)
            remember(of_gates, 0, 3 * width, of_x, at)
            remember(inputs, step * size, size, read, at)
            store(read, (size * steps + at) * TILE, zero + 1.0)
            store(remembered, (width * steps + at) * TILE, zero + 1.0)
            affine(transposed[0], of_gates, 0, of_input)
            for i in range(size):
                store(of_inputs, (step * size + i) * TILE, feature(of_input, i))
            for i in range(width):
                j = 2 * width + i
                store(
                    of_gates, j * TILE, feature(of_gates, j) * feature(gates, 4 * width * step + i)
                )
                # The product below overwrites `carried`, so the direct path waits here.
                store(of_h, (i * steps + at) * TILE, feature(carried, i))
            affine(transposed[1], of_gates, 0, carried)
            for i in range(width):
                store(carried, i * TILE, feature(carried, i) + feature(of_h, i * steps + at))
            remember(of_gates, 0, 3 * width, of_h, at)
        add_products(of_x, read, 0, sums[0])
        add_products(of_h, remembered, 0, sums[1])
