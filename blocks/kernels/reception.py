"""The front of every decoder: frames of LLRs become the lanes of a mother codeword.

A position that was not sent gets 0, one sent several times the sum, and a known zero certainty.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.ports import Array
from .arrays import scratch
from .jit import inlined
from .processor import FLOATS
from .quantise import CERTAIN, quantise
from .simd import add_saturating, lanes_of, load, splat, store
from .transpose import to_lanes


class Reception(NamedTuple):
    """`rows` is `[frame, position]`; `received` and `channel`, the result, are the transpose."""

    rows: Array
    received: Array
    channel: Array
    sent: Array
    known: Array


def reception(channel: Array, sent: ArrayLike, known: Sequence[int] = ()) -> Reception:
    """A way into `channel`, whose position `sent[i]` is behind received value i."""
    (length, lanes), dtype = channel.shape, channel.dtype
    positions, zeros = np.array(sent, np.int32), np.array(known, np.int32)
    rows = scratch(dtype, lanes, len(positions))
    if np.array_equal(positions, np.arange(length)):
        return Reception(rows, channel, channel, positions[:0], zeros)
    return Reception(rows, scratch(dtype, len(positions), lanes), channel, positions, zeros)


@inlined
def receive_int8(llr: Array, first: int, level: float, limit: int, front: Reception) -> None:
    """`WIDTH` frames from `first` on, scaled and limited as by `quantise`."""
    quantise(llr, first, level, limit, front.rows)
    to_lanes(front.rows, 0, front.received)
    _undo_rate_matching(front, 127)


@inlined
def receive_float32(llr: Array, first: int, limit: float, front: Reception) -> None:
    """`FLOATS` frames from `first` on, held within [-limit, limit]."""
    to_lanes(llr, first, front.received)
    for start in range(0, front.received.size, FLOATS):
        store(front.received, start, min(max(load(front.received, start), -limit), limit))
    _undo_rate_matching(front, CERTAIN)


@inlined
def _undo_rate_matching(front: Reception, certain: float) -> None:
    channel = front.channel
    lanes = lanes_of(channel)
    if len(front.sent):
        fill(channel, 0)
    for position in range(len(front.sent)):
        offset = front.sent[position] * lanes
        heard = load(front.received, position * lanes)
        store(channel, offset, add_saturating(load(channel, offset), heard))
    for position in front.known:
        store(channel, position * lanes, splat(certain, channel))


@inlined
def fill(array: Array, value: float) -> None:
    """Set an array that is a whole number of vectors."""
    for start in range(0, array.size, lanes_of(array)):
        store(array, start, splat(value, array))


@inlined
def copy(source: Array, target: Array) -> None:
    for start in range(0, source.size, lanes_of(source)):
        store(target, start, load(source, start))
