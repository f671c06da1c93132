"""A convolutional layer on tiles `[tile, position, channel, frame]`."""

from typing import Literal

import numpy as np

from ...runtime.ports import Array
from .arrays import read_only, scratch
from .elementary import exp
from .jit import kernel
from .neural import TILE, affine, feature, packed, room_for, sigmoid
from .simd import multiply_add, select, store


class Convolution:
    """`weight` is `[outputs, reach * channels]`. Gated, its second half gates its first."""

    def __init__(
        self,
        weight: Array,
        bias: Array,
        reach: int,
        activation: Literal["elu", "gated"],
        wrap: bool,
    ) -> None:
        self._layer, self._gated = packed(weight, bias), activation == "gated"
        self._room, self._margin, self._wrap = room_for(self._layer), reach // 2, wrap
        self._inputs, self._outputs = weight.shape[1] // reach, len(weight) >> self._gated

    def __call__(self, tiles: Array) -> Array:
        if tiles.shape[2:] != (self._inputs, TILE):
            raise ValueError(f"tiles shaped {tiles.shape} do not fit the layer")
        target = np.empty((*tiles.shape[:2], self._outputs, TILE), np.float32)
        source = with_margins(tiles, self._margin, self._wrap)
        _convolution(self._layer, source, self._gated, self._room, target)
        return target


def with_margins(tiles: Array, margin: int, wrap: bool) -> Array:
    """`margin` more positions at each end: the other end's, or zeros."""
    if margin:
        ends = tiles[:, -margin:], tiles[:, :margin]
        before, after = ends if wrap else map(np.zeros_like, ends)
        shape = (len(tiles), tiles.shape[1] + 2 * margin, *tiles.shape[2:])
        room = scratch(np.float32, *shape, cleared=False)
        tiles = np.concatenate([before, tiles, after], axis=1, out=room)
    return read_only(np.ascontiguousarray(tiles, np.float32))


@kernel
def _convolution(layer: Array, source: Array, gated: bool, room: Array, target: Array) -> None:
    """A window's channels lie end to end in `source`, so each position is a dense layer."""
    positions, outputs = target.shape[1], target.shape[2]
    for tile in range(len(source)):
        for position in range(positions):
            affine(layer, source, (tile * source.shape[1] + position) * source.shape[2], room)
            first = (tile * positions + position) * outputs
            for index in range(outputs):
                x = feature(room, index)
                if gated:
                    x *= multiply_add(sigmoid(feature(room, outputs + index)), 2.0, -1.0)
                else:
                    x = select(x > 0.0, x, exp(x) - 1.0)
                store(target, (first + index) * TILE, x)
