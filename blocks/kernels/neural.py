"""Neural layers in float32, on tiles of 16 frames.

Activations are `[tile, ..., feature, frame]`. A dense layer is packed as `[group, input, 6]`, with
the bias as a last input, so that six outputs of 16 frames stay in twelve registers.
"""

from typing import Any

import numpy as np

from ...runtime.ports import Array
from .arrays import read_only, scratch
from .elementary import exp
from .jit import inlined, kernel
from .simd import load_lanes, multiply_add, select, splat, store

TILE = 16
CELLS = ("rnn", "gru", "lstm")

_GROUP = 6


def to_tiles(frames: Array) -> Array:
    """`[frames, ...]` as `[tile, ..., frame]`, with zeros to fill the last tile."""
    count, shape = len(frames), frames.shape[1:]
    if count % TILE:
        frames = np.concatenate([frames, np.zeros((-count % TILE, *shape), frames.dtype)])
    tiles = np.moveaxis(frames.reshape(-1, TILE, *shape), 1, -1)
    return read_only(np.ascontiguousarray(tiles, np.float32))


def from_tiles(tiles: Array, count: int) -> Array:
    return np.moveaxis(tiles, -1, 1).reshape(-1, *tiles.shape[1:-1])[:count]


def packed(weight: Array, bias: Array) -> Array:
    """A dense layer `[outputs, inputs]` for `affine`."""
    rows = np.pad(np.column_stack([weight, bias]), ((0, -len(weight) % _GROUP), (0, 0)))
    groups = rows.reshape(-1, _GROUP, rows.shape[1]).transpose(0, 2, 1)
    return np.ascontiguousarray(groups, np.float32)


def room_for(layer: Array) -> Array:
    """Scratch for one tile of a packed layer's outputs."""
    return scratch(np.float32, len(layer) * _GROUP, TILE)


@inlined
def feature(array: Array, index: int) -> Any:
    """Vector number `index` of an array of tiles."""
    return load_lanes(array, index * TILE, TILE)


@inlined
def affine(layer: Array, source: Array, first: int, target: Array) -> None:
    """`target` = the layer applied to the vectors of `source` from number `first` on."""
    inputs = layer.shape[1] - 1
    zero = splat(0, feature(target, 0))
    for group in range(len(layer)):
        bias = layer[group, np.uint64(inputs)]
        a, b, c = zero + bias[0], zero + bias[1], zero + bias[2]
        d, e, f = zero + bias[3], zero + bias[4], zero + bias[5]
        for index in range(inputs):
            x = feature(source, first + index)
            a = multiply_add(x, layer[group, index, 0], a)
            b = multiply_add(x, layer[group, index, 1], b)
            c = multiply_add(x, layer[group, index, 2], c)
            d = multiply_add(x, layer[group, index, 3], d)
            e = multiply_add(x, layer[group, index, 4], e)
            f = multiply_add(x, layer[group, index, 5], f)
        at = group * _GROUP * TILE
        store(target, at, a)
        store(target, at + TILE, b)
        store(target, at + 2 * TILE, c)
        store(target, at + 3 * TILE, d)
        store(target, at + 4 * TILE, e)
        store(target, at + 5 * TILE, f)


@inlined
def sigmoid(x: Any) -> Any:
    # Held where the result, and its products, are still normal numbers.
    return 1.0 / (1.0 + exp(min(-x, 30.0)))


@inlined
def tanh(x: Any) -> Any:
    return multiply_add(sigmoid(x + x), 2.0, -1.0)


@inlined
def silu(x: Any) -> Any:
    return x / (1.0 + exp(min(-x, 30.0)))


@inlined
def best_of(scores: Array, count: int) -> Any:
    """The number of the largest of the first `count` vectors, in each lane, as a float."""
    best, choice = feature(scores, 0), splat(0, feature(scores, 0))
    for index in range(1, count):
        choice = select(feature(scores, index) > best, index, choice)
        best = max(feature(scores, index), best)
    return choice


class Dense:
    """`[..., inputs, frame]` to `[..., outputs, frame]`."""

    def __init__(self, weight: Array, bias: Array) -> None:
        self._layer, self._outputs = packed(weight, bias), len(weight)
        self._room = room_for(self._layer)

    def __call__(self, tiles: Array) -> Array:
        source = read_only(np.ascontiguousarray(tiles).reshape(-1, self._layer.shape[1] - 1, TILE))
        target = np.empty((len(source), self._outputs, TILE), np.float32)
        _dense_layer(self._layer, source, self._room, target)
        return target.reshape(*tiles.shape[:-2], self._outputs, TILE)


class Recurrent:
    """One direction of one layer of torch's RNN, GRU or LSTM, from its four tensors."""

    def __init__(
        self, cell: str, on_input: tuple[Array, Array], on_state: tuple[Array, Array]
    ) -> None:
        self.width = on_state[0].shape[1]
        self._cell = CELLS.index(cell)
        self._layers = packed(*on_input), packed(*on_state)
        self._rooms = tuple(map(room_for, self._layers))

    def rest(self, tiles: int) -> Array:
        """The state before any input: `[tile, hidden or cell, feature, frame]`."""
        return scratch(np.float32, tiles, 2, self.width, TILE)

    def run(self, inputs: Array, state: Array, outputs: Array, backward: bool = False) -> None:
        """Take `inputs[tile, step]` in turn. Backward, it fills the last of `outputs`."""
        if inputs.shape[2] != self._layers[0].shape[1] - 1 or not len(inputs) == len(state) == len(
            outputs
        ):
            raise ValueError(f"inputs shaped {inputs.shape} do not fit the layer")
        _recurrent_layer(
            self._cell,
            *self._layers,
            read_only(np.ascontiguousarray(inputs)),
            backward,
            *self._rooms,
            state,
            outputs,
        )

    def step(self, inputs: Array, state: Array) -> Array:
        """Take one step, `[tile, feature, frame]`, and return the hidden state."""
        outputs = np.empty((len(inputs), 1, self.width, TILE), np.float32)
        self.run(inputs[:, None], state, outputs)
        return outputs[:, 0]


def run_stack(layers: list[list[Recurrent]], inputs: Array) -> Array:
    """Whole sequences through layers of one or two directions."""
    for directions in layers:
        width = directions[0].width * len(directions)
        outputs = np.empty((*inputs.shape[:2], width, TILE), np.float32)
        for backward, layer in enumerate(directions):
            layer.run(inputs, layer.rest(len(inputs)), outputs, bool(backward))
        inputs = outputs
    return inputs


@kernel
def _dense_layer(layer: Array, source: Array, room: Array, target: Array) -> None:
    outputs = target.shape[1]
    for tile in range(len(source)):
        affine(layer, source, tile * source.shape[1], room)
        for index in range(outputs):
            store(target, (tile * outputs + index) * TILE, feature(room, index))


@kernel
def _recurrent_layer(
    cell: int,
    on_input: Array,
    on_state: Array,
    inputs: Array,
    backward: bool,
    x: Array,
    h: Array,
    state: Array,
    outputs: Array,
) -> None:
    """`x` and `h` take the input's and the state's share of every gate, in torch's order."""
    steps, width = inputs.shape[1], state.shape[2]
    for tile in range(len(inputs)):
        hidden = 2 * tile * width
        for count in range(steps):
            step = tile * steps + (steps - 1 - count if backward else count)
            affine(on_input, inputs, step * inputs.shape[2], x)
            affine(on_state, state, hidden, h)
            # Gate by gate, so that the processor can overlap the long chains of the exponentials.
            for i in range(0 if cell == 0 else 2 * width):
                store(x, i * TILE, sigmoid(feature(x, i) + feature(h, i)))
            if cell == 0:
                for i in range(width):
                    store(state, (hidden + i) * TILE, tanh(feature(x, i) + feature(h, i)))
            elif cell == 1:
                for i in range(width):
                    j = 2 * width + i
                    new = tanh(multiply_add(feature(x, i), feature(h, j), feature(x, j)))
                    kept = feature(state, hidden + i) - new
                    store(
                        state, (hidden + i) * TILE, multiply_add(feature(x, width + i), kept, new)
                    )
            else:
                for i in range(width):
                    j, at = 2 * width + i, hidden + width + i
                    new = feature(x, i) * tanh(feature(x, j) + feature(h, j))
                    store(
                        state,
                        at * TILE,
                        multiply_add(feature(x, width + i), feature(state, at), new),
                    )
                for i in range(width):
                    gate = sigmoid(feature(x, 3 * width + i) + feature(h, 3 * width + i))
                    store(
                        state, (hidden + i) * TILE, gate * tanh(feature(state, hidden + width + i))
                    )
            first = (step + 1) * outputs.shape[2] - width if backward else step * outputs.shape[2]
            for i in range(width):
                store(outputs, (first + i) * TILE, feature(state, hidden + i))
