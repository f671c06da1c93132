"""A convolution, plain or gated, with its gradient, on tiles `[tile, position, channel, frame]`."""

import numpy as np

from ...runtime.ports import Array
from .arrays import scratch
from .convolution import with_margins
from .jit import kernel
from .neural import TILE, affine, feature, packed, room_for, sigmoid
from .simd import multiply_add, store
from .weight_gradient import add_products, remember, rounded


class ConvolutionPass:
    """Runs a batch forward, as `Convolution` does, and keeps what `gradients` needs."""

    def __init__(self, inputs: Array, weight: Array, bias: Array, gated: bool, wrap: bool) -> None:
        self._weight, self._wrap = weight, wrap
        self._reach, spare = divmod(weight.shape[1], inputs.shape[2])
        if spare or self._reach % 2 == 0 or inputs.shape[3] != TILE:
            raise ValueError(f"inputs shaped {inputs.shape} do not fit the layer")
        shape = (*inputs.shape[:2], len(weight) >> gated, TILE)
        self._inputs = with_margins(inputs, self._reach // 2, wrap)
        self.outputs = scratch(np.float32, *shape, cleared=False)
        self._slopes = scratch(np.float32, 2 * gated, *shape, cleared=False)
        layer = packed(weight, bias)
        _convolution_forward(layer, self._inputs, room_for(layer), self.outputs, self._slopes)

    def gradients(self, of_outputs: Array) -> list[Array]:
        """Of the inputs, the weight and the bias."""
        (_, length, channels, _), rows = self._inputs.shape, len(self._weight)
        taps = self._weight.reshape(rows, self._reach, channels)
        layer = packed(taps[:, ::-1].transpose(2, 1, 0).reshape(channels, -1), np.zeros(channels))
        of_inputs = scratch(np.float32, *self._inputs.shape, cleared=False)
        of_sums = scratch(np.float32, length + self._reach - 1, rows, TILE)
        histories = (
            scratch(np.float32, rounded(rows), self.outputs.shape[1], TILE),
            scratch(np.float32, rounded(channels), length, TILE),
        )
        of_taps = scratch(np.float32, self._reach, rounded(rows), rounded(channels), TILE)
        of_bias = scratch(np.float32, rows, TILE)
        _convolution_backward(
            layer,
            (self._inputs, np.ascontiguousarray(of_outputs)),
            self._slopes,
            (room_for(layer), of_bias),
            of_sums,
            histories,
            of_taps,
            of_inputs,
        )
        lanes = np.ones(TILE, np.float32)
        of_weight = (of_taps @ lanes)[:, :rows, :channels].transpose(1, 0, 2).reshape(rows, -1)
        if margin := self._reach // 2:
            if self._wrap:
                of_inputs[:, margin : 2 * margin] += of_inputs[:, -margin:]
                of_inputs[:, -2 * margin : -margin] += of_inputs[:, :margin]
            of_inputs = of_inputs[:, margin:-margin]
        return [of_inputs, of_weight, of_bias @ lanes]


@kernel
def _convolution_forward(
    layer: Array, inputs: Array, room: Array, outputs: Array, slopes: Array
) -> None:
    """`slopes` takes each output's derivative by its passed sum, and by its gate's."""
    positions, width = outputs.shape[1], outputs.shape[2]
    half = outputs.size // TILE
    for tile in range(len(inputs)):
        for position in range(positions):
            affine(layer, inputs, (tile * inputs.shape[1] + position) * inputs.shape[2], room)
            for index in range(width):
                at, x = (tile * positions + position) * width + index, feature(room, index)
                if len(slopes):
                    gate = multiply_add(sigmoid(feature(room, width + index)), 2.0, -1.0)
                    store(slopes, at * TILE, gate)
                    store(slopes, (half + at) * TILE, x * (1.0 - gate * gate) * 0.5)
                    x *= gate
                store(outputs, at * TILE, x)


@kernel
def _convolution_backward(
    flipped: Array,
    sequences: tuple[Array, ...],
    slopes: Array,
    rooms: tuple[Array, ...],
    of_sums: Array,
    histories: tuple[Array, ...],
    of_taps: Array,
    of_inputs: Array,
) -> None:
    """`of_sums` holds one tile, between margins of zeros, for the flipped layer to read."""
    (inputs, of_outputs), (room, of_bias) = sequences, rooms
    length, channels, rows = inputs.shape[1], inputs.shape[2], of_sums.shape[1]
    positions, width = of_outputs.shape[1], of_outputs.shape[2]
    half = of_outputs.size // TILE
    for tile in range(len(inputs)):
        for position in range(positions):
            first = (position + len(of_taps) - 1) * rows
            for index in range(width):
                at = (tile * positions + position) * width + index
                slope = feature(of_outputs, at)
                if len(slopes):
                    store(
                        of_sums, (first + width + index) * TILE, slope * feature(slopes, half + at)
                    )
                    slope *= feature(slopes, at)
                store(of_sums, (first + index) * TILE, slope)
            for row in range(rows):
                store(of_bias, row * TILE, feature(of_bias, row) + feature(of_sums, first + row))
            remember(of_sums, first, rows, histories[0], position)
        for position in range(length):
            first = (tile * length + position) * channels
            affine(flipped, of_sums, position * rows, room)
            for channel in range(channels):
                store(of_inputs, (first + channel) * TILE, feature(room, channel))
            remember(inputs, first, channels, histories[1], position)
        for tap in range(len(of_taps)):
            add_products(histories[0], histories[1], tap, of_taps[tap])
