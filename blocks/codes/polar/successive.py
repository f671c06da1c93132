"""Successive cancellation with min-sum in int8, on 32 frames at once.

Arrays are `[position, frame]`. A decided bit is a sign bit, so XOR on bytes adds bits.
"""

from typing import Any

import numpy as np

from ....runtime.ports import Array
from ...kernels.arrays import scratch
from ...kernels.jit import inlined, kernel
from ...kernels.reception import Reception, receive_int8, reception
from ...kernels.simd import (
    WIDTH,
    add_saturating,
    convert,
    load,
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
_LEVEL = 8.0
_CHANNEL_LIMIT = 63


class SuccessiveCancellation:
    def __init__(self, code: PolarCode) -> None:
        length, _, sent, shortened = code._layout
        llrs = scratch(np.int8, 2 * length, WIDTH)
        self._arguments = (
            reception(llrs[length:], sent, shortened),
            walk(code.frozen, for_list=False),
            code.information_positions,
            llrs,
            *scratch(np.int8, 2, length, WIDTH),
            scratch(np.uint8, code.k, WIDTH),
        )

    def __call__(self, llr: Array, messages: Array) -> None:
        _polar_sc_decoder(llr, *self._arguments, messages)


@inlined
def check_node(a: Any, b: Any) -> Any:
    """sign(a) sign(b) min(|a|, |b|)."""
    return max(min(a, b), subtract_saturating(0, max(a, b)))


@kernel
def _polar_sc_decoder(
    llr: Array,
    front: Reception,
    operations: Array,
    information: Array,
    llrs: Array,
    bits: Array,
    inputs: Array,
    decided: Array,
    messages: Array,
) -> None:
    for first in range(0, len(llr), WIDTH):
        receive_int8(llr, first, _LEVEL, _CHANNEL_LIMIT, front)
        for row in range(len(operations)):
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
                    store(llrs, half + i, select(one, subtract_saturating(b, a), add_saturating(b, a)))
            elif operation == COMBINE:
                for i in range(start, start + half, WIDTH):
                    store(bits, i, load(bits, i) ^ load(bits, i + half))
            elif operation == FROZEN:
                for i in range(start, start + size, WIDTH):
                    store(bits, i, splat(0, bits))
            elif operation == REPETITION:
                _repetition(llrs, bits, inputs, start, size)
            else:
                _free(llrs, bits, inputs, start, size, operation != FREE)
        for position in range(len(information)):
            bit = load(inputs, information[position] * WIDTH) < 0
            store(decided, position * WIDTH, convert(bit, np.uint8))
        from_lanes(decided, messages, first)


@inlined
def _repetition(llrs: Array, bits: Array, inputs: Array, start: int, size: int) -> None:
    total = convert(splat(0, llrs), np.int16)
    for i in range(size, 2 * size, WIDTH):
        total = add_saturating(total, convert(load(llrs, i), np.int16))
    sign = convert(total >> 15, np.int8)
    for i in range(start, start + size, WIDTH):
        store(bits, i, sign)
    store(inputs, start + size - WIDTH, sign)


@inlined
def _free(llrs: Array, bits: Array, inputs: Array, start: int, size: int, even: bool) -> None:
    """Take each sign. If the node must be `even` and is not, flip its least reliable bit."""
    parity = splat(0, llrs)
    least = reinterpret(splat(-1, llrs), np.uint8)
    if even:
        for i in range(size, 2 * size, WIDTH):
            parity ^= load(llrs, i)
            least = min(least, reinterpret(abs(load(llrs, i)), np.uint8))
    for i in range(0, size, WIDTH):
        value = load(llrs, size + i)
        flip = select(reinterpret(abs(value), np.uint8) == least, parity, 0)
        parity ^= flip
        store(bits, start + i, value ^ flip)
        store(inputs, start + i, value ^ flip)
    # G is its own inverse, so encoding the node's word again gives its part of u.
    span = WIDTH
    while span < size:
        for block in range(start, start + size, 2 * span):
            for i in range(block, block + span, WIDTH):
                store(inputs, i, load(inputs, i) ^ load(inputs, i + span))
        span *= 2
