"""Successive cancellation within one word. The lanes are positions; the sums are `successive`'s.

Each size of node has its own stretch of LLRs, with room for a whole vector. Decided bits are packed
32 to a word, the first lowest.
"""

from typing import Any

import numpy as np

from ....runtime.ports import Array, Bits, Llrs
from ...kernels.arrays import scratch
from ...kernels.gf2 import ones
from ...kernels.jit import inlined, quick_kernel
from ...kernels.lanes import joined, lane_mask, lane_max, lane_sum, lanes_where
from ...kernels.moves import Moves, move, moves
from ...kernels.quantise import quantise
from ...kernels.simd import (
    add_saturating,
    convert,
    load_lanes,
    select,
    splat,
    store,
    subtract_saturating,
)
from .code import PolarCode
from .successive import LEVEL, MAX_CHANNEL, check_node
from .tree import COMBINE, FREE, FROZEN, LEFT, PARITY, REPETITION, RIGHT, walk

_LANES, _HALF = 32, 16
# A load is slow if it reaches beyond the store that it follows, so small nodes load half a vector.
_SHORT_LEFT, _SHORT_RIGHT = FREE + 1, FREE + 2
_POSITIONS = np.arange(_LANES, dtype=np.int16)
# The positions whose number lacks bit 0, bit 1 and so on.
_UPPER_HALVES = (0x55555555, 0x33333333, 0x0F0F0F0F, 0x00FF00FF, 0x0000FFFF)
# A longer sum of int8 may leave int16, where the kernel for batches holds it.
_MAX_PLAIN_SUM = 256


class SuccessiveWithin:
    def __init__(self, code: PolarCode) -> None:
        length, _, sent, shortened = code.mother_layout
        steps = walk(code.frozen, for_list=False, whole_word=True)
        steps = steps[steps[:, 0] != FROZEN, :3]
        for long, short in (LEFT, _SHORT_LEFT), (RIGHT, _SHORT_RIGHT):
            steps[(steps[:, 0] == long) & (steps[:, 2] <= _LANES), 0] = short
        stretches = [_stretch(size) for size in (steps[:, 2], np.maximum(steps[:, 2] // 2, 1))]
        top = int(_stretch(np.array(length)))
        self._arguments = (
            moves(np.arange(code.n), top + sent),
            top + np.array(shortened, np.int64),
            np.column_stack([steps, *stretches]),
            _runs(code.information_positions),
            scratch(np.int8, 1, code.n),
            scratch(np.int8, top + length + 2 * _LANES),
            scratch(np.int64, -(-length // _LANES)),
        )

    def __call__(self, llr: Llrs, messages: Bits) -> None:
        _one_word_polar_decoder(llr, messages, *self._arguments)


def _runs(positions: Array) -> Array:
    """Rows of (first, count), for positions that follow one another within a word of bits."""
    starts = np.flatnonzero((np.diff(positions, prepend=-2) != 1) | (positions % _LANES == 0))
    return np.column_stack([positions[starts], np.diff(starts, append=len(positions))])


def _stretch(size: Array) -> Array:
    """Where the LLRs of a node begin."""
    room = 2 * _LANES
    start: Array = room * np.log2(np.minimum(size, room)).astype(int) + np.maximum(size - room, 0)
    return start


@quick_kernel
def _one_word_polar_decoder(
    llr: Array,
    messages: Array,
    way_in: Moves,
    known: Array,
    steps: Array,
    information: Array,
    received: Array,
    llrs: Array,
    bits: Array,
) -> None:
    for frame in range(len(llr)):
        quantise(llr, frame, LEVEL, MAX_CHANNEL, received)
        move(way_in, received[0], llrs)
        for place in known:
            llrs[place] = 127
        for word in range(len(bits)):
            bits[word] = 0
        for row in range(len(steps)):
            operation, start, size = steps[row, 0], steps[row, 1], steps[row, 2]
            here, child, half = steps[row, 3], steps[row, 4], size >> 1
            if operation == _SHORT_LEFT:
                value = check_node(_short(llrs, here), _short(llrs, here + half))
                store(llrs, child, joined(value, value))
            elif operation == _SHORT_RIGHT:
                value = _bit_node(_short(llrs, here), _short(llrs, here + half), bits, start)
                store(llrs, child, joined(value, value))
            elif operation == LEFT:
                for i in range(0, half, _LANES):
                    a, b = _vector(llrs, here + i), _vector(llrs, here + half + i)
                    store(llrs, child + i, check_node(a, b))
            elif operation == RIGHT:
                for i in range(0, half, _LANES):
                    a, b = _vector(llrs, here + i), _vector(llrs, here + half + i)
                    store(llrs, child + i, _bit_node(a, b, bits, start + i))
            elif operation == COMBINE:
                for i in range(start, start + half, _LANES):
                    _flip(bits, i, _bits_from(bits, i + half) & _first(half))
            elif operation == REPETITION:
                pattern = _first(size) * (_total(llrs, here, size) < 0)
                for i in range(start, start + size, _LANES):
                    _flip(bits, i, pattern)
            else:
                _free(llrs, here, bits, start, size, operation == PARITY)
        _encode(bits)
        _pick_message(bits, information, llrs, messages[frame])


@inlined
def _vector(llrs: Array, at: int) -> Any:
    return load_lanes(llrs, at, _LANES)


@inlined
def _short(llrs: Array, at: int) -> Any:
    return load_lanes(llrs, at, _HALF)


@inlined
def _bit_node(a: Any, b: Any, bits: Array, position: int) -> Any:
    """b + a, or b - a in the lanes whose bit from `position` on is 1."""
    one = lanes_where(_bits_from(bits, position), a)
    return select(one, subtract_saturating(b, a), add_saturating(b, a))


@inlined
def _pick_message(bits: Array, information: Array, spare: Array, message: Array) -> None:
    """Each run of `information` is written as a whole vector, whose end the next run covers."""
    end = 0
    for run in range(len(information)):
        is_one = lanes_where(_bits_from(bits, information[run, 0]), _vector(spare, 0))
        store(spare, end, convert(is_one, np.int8))
        end += information[run, 1]
    for position in range(len(message)):
        message[position] = spare[position]


@inlined
def _first(count: int) -> int:
    """A mask of up to a word's bits."""
    return (1 << min(count, _LANES)) - 1


@inlined
def _bits_from(bits: Array, position: int) -> Any:
    return bits[np.uint64(position >> 5)] >> (position & 31)


@inlined
def _flip(bits: Array, position: int, pattern: int) -> None:
    bits[np.uint64(position >> 5)] ^= pattern << (position & 31)


@inlined
def _total(llrs: Array, here: int, size: int) -> Any:
    if size > _MAX_PLAIN_SUM:
        held = 0
        for i in range(here, here + size):
            held = min(max(held + llrs[i], -(1 << 15)), (1 << 15) - 1)
        return held
    sums = convert(splat(0, _vector(llrs, 0)), np.int16)
    for i in range(here, here + size, _LANES):
        sums += convert(_vector(llrs, i), np.int16)
    return lane_sum(select(lanes_where(_first(size), sums), sums, 0))


@inlined
def _free(llrs: Array, here: int, bits: Array, start: int, size: int, even: bool) -> None:
    """Take each sign. If the node must be `even` and is not, flip its last least reliable bit."""
    parity = 0
    for i in range(0, size, _LANES):
        signs = lane_mask(_vector(llrs, here + i) < 0) & _first(size)
        _flip(bits, start + i, signs)
        parity ^= signs
    if even and ones(parity) & 1:
        # Each lane's rank is its position, less its magnitude in the bits above.
        best = -(1 << 30)
        for i in range(0, size, _LANES):
            ranks = _vector(_POSITIONS, 0) - (abs(convert(_vector(llrs, here + i), np.int16)) << 5)
            rank = int(lane_max(select(lanes_where(_first(size), ranks), ranks, -(1 << 15))))
            best = max(best, (rank >> 5 << 16) + i + (rank & 31))
        _flip(bits, start + (best & 0xFFFF), 1)


@inlined
def _encode(bits: Array) -> None:
    """G is its own inverse, so encoding the codeword gives u."""
    for word in range(len(bits)):
        for stage in range(len(_UPPER_HALVES)):
            bits[word] ^= bits[word] >> (1 << stage) & _UPPER_HALVES[stage]
    span = 1
    while span < len(bits):
        for pair in range(len(bits) // 2):
            upper = np.uint64(pair + (pair & -span))
            bits[upper] ^= bits[upper + np.uint64(span)]
        span *= 2
