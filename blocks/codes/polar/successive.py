"""Successive cancellation with min-sum in int8, with a frame in each lane.

Arrays are `[position, frame]`. A decided bit is a sign bit, so XOR on bytes adds bits.
"""

from typing import Any

import numpy as np

from ....runtime.ports import Array, Bits, Llrs
from ...kernels.arrays import read_only, scratch
from ...kernels.jit import inlined, kernel
from ...kernels.processor import WIDTH
from ...kernels.reception import Reception, receive_int8, reception
from ...kernels.simd import (
    add_saturating,
    convert,
    load,
    prefetch,
    reinterpret,
    select,
    splat,
    store,
    subtract_saturating,
)
from ...kernels.transpose import from_lanes
from .code import PolarCode
from .tree import COMBINE, FREE, FROZEN, LEFT, REPETITION, RIGHT, walk

# LLRs grow down the tree, so the channel's start low.
LEVEL = 8.0
MAX_CHANNEL = 63
_LINES = WIDTH // 4 - 1  # of 16 floats: about a group's LLRs, divided by its operations


class SuccessiveCancellation:
    def __init__(self, code: PolarCode) -> None:
        length, _, sent, shortened = code.mother_layout
        llrs = scratch(np.int8, 2 * length, WIDTH)
        # Where the message is among the bits that are not frozen; left out if it comes first.
        places = np.cumsum(~code.frozen)[code.information_positions] - 1
        self._arguments = (
            reception(llrs[length:], sent, shortened),
            walk(code.frozen, for_list=False),
            places if places[-1] >= code.k else places[:0],
            llrs,
            scratch(np.int8, length, WIDTH),
            scratch(np.uint8, length, WIDTH),
        )

    def __call__(self, llr: Llrs, messages: Bits) -> None:
        _polar_sc_decoder(read_only(llr), *self._arguments, messages)


@inlined
def check_node(a: Any, b: Any) -> Any:
    """sign(a) sign(b) min(|a|, |b|)."""
    return max(min(a, b), subtract_saturating(0, max(a, b)))


@kernel
def _polar_sc_decoder(
    llr: Array,
    front: Reception,
    operations: Array,
    places: Array,
    llrs: Array,
    bits: Array,
    decided: Array,
    messages: Array,
) -> None:
    for first in range(0, len(llr), WIDTH):
        receive_int8(llr, first, LEVEL, MAX_CHANNEL, front)
        end = 0  # of the free bits of u found so far, which are kept side by side in `decided`
        for row in range(len(operations)):
            # Reading the LLRs takes as long as decoding them, so the next ones load meanwhile.
            for line in range(_LINES):
                prefetch(llr, (first + WIDTH) * llr.shape[1] + (row * _LINES + line) * 16)
            operation = operations[row, 0]
            start, size = operations[row, 1] * WIDTH, operations[row, 2] * WIDTH
            half = size >> 1
            if operation == LEFT:
                for i in range(0, half, WIDTH):
                    a, b = load(llrs, size + i), load(llrs, size + half + i)
                    store(llrs, half + i, check_node(a, b))
            elif operation == RIGHT:
                for i in range(0, half, WIDTH):
                    a, b = load(llrs, size + i), load(llrs, size + half + i)
                    one = load(bits, start + i) < 0
                    store(
                        llrs, half + i, select(one, subtract_saturating(b, a), add_saturating(b, a))
                    )
            elif operation == COMBINE:
                for i in range(start, start + half, WIDTH):
                    store(bits, i, load(bits, i) ^ load(bits, i + half))
            elif operation == FROZEN:
                for i in range(start, start + size, WIDTH):
                    store(bits, i, splat(0, bits))
            elif operation == REPETITION:
                _repetition(llrs, bits, start, size, decided, end)
                end += WIDTH
            else:
                even = operation != FREE
                _free(llrs, bits, start, size, even, decided, end)
                end += size - WIDTH * even
        for position in range(len(places)):
            store(decided, position * WIDTH, load(decided, places[position] * WIDTH))
        from_lanes(decided, messages, first)


@inlined
def _repetition(llrs: Array, bits: Array, start: int, size: int, decided: Array, end: int) -> None:
    total = convert(splat(0, llrs), np.int16)
    for i in range(size, 2 * size, WIDTH):
        total = add_saturating(total, convert(load(llrs, i), np.int16))
    sign = convert(total >> 15, np.int8)
    for i in range(start, start + size, WIDTH):
        store(bits, i, sign)
    store(decided, end, convert(sign < 0, np.uint8))


@inlined
def _free(
    llrs: Array, bits: Array, start: int, size: int, even: bool, decided: Array, end: int
) -> None:
    """Take each sign. If the node must be `even` and is not, flip its least reliable bit."""
    parity = splat(0, llrs)
    least = reinterpret(splat(-1, llrs), np.uint8)
    if even:
        for i in range(size, 2 * size, WIDTH):
            parity ^= load(llrs, i)
            least = min(least, reinterpret(abs(load(llrs, i)), np.uint8))
    # G is its own inverse, so encoding the node's word again gives its part of u. The frozen
    # first bit of an even node is the sum of all, and no other depends on it, so it is left out.
    skipped = WIDTH * even
    base = end - skipped
    for i in range(size - WIDTH, -WIDTH, -WIDTH):
        value = load(llrs, size + i)
        flip = select(reinterpret(abs(value), np.uint8) == least, parity, 0)
        parity ^= flip
        store(bits, start + i, value ^ flip)
        if i >= skipped:
            store(decided, base + i, convert((value ^ flip) < 0, np.uint8))
    span = WIDTH
    while span < size:
        for pair in range(skipped, size >> 1, WIDTH):
            i = base + pair + (pair & -span)
            store(decided, i, load(decided, i) ^ load(decided, i + span))
        span *= 2
