"""Turbo decoding by scaled max-log BCJR in int8, on 32 frames at once.

Metrics are costs. Every fourth step moves the cheapest state to `_BASE`, so that a forward and a
backward metric add without falling off the cheap end; only hopeless states saturate, at the other.
A state is 4 w[t-1] + 2 w[t-2] + w[t-3], where w is the register's input.
"""

from typing import Any

import numpy as np

from ....runtime.ports import Array
from ...kernels.arrays import read_only, scratch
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
from ..code import MAX_ITERATIONS, Decoder, check_code, check_range
from .code import TurboCode

_LEVEL = 7.0
_MAX_CHANNEL = 27
_MAX_EXTRINSIC = 127 - 2 * _MAX_CHANNEL  # so that a branch's cost fits
_BASE = -64

Four = tuple[Any, Any, Any, Any]
Eight = tuple[Any, Any, Any, Any, Any, Any, Any, Any]


class TurboDecoder(Decoder):
    """Decodes a turbo code by max-log BCJR, for `iterations` of both halves and no early stop.

    Extrinsic values are scaled by 3/4, and by 7/8 in the last two iterations, when they are more
    to be trusted.

    `decode` turns LLRs `[frames, n]` into messages `[frames, k]`.

    >>> code = TurboCode(4)
    >>> llr = 4.0 - 8.0 * code.encode([[1, 0, 1, 1]])
    >>> llr[0, 1] *= -1
    >>> TurboDecoder(code).decode(llr)
    array([[1, 0, 1, 1]], dtype=uint8)
    """

    def __init__(self, code: TurboCode, *, iterations: int = 6) -> None:
        check_code(code, TurboCode)
        check_range("iterations", iterations, 1, MAX_ITERATIONS)
        self._fixed_iterations = iterations
        if not np.array_equal(np.sort(code.interleaver), np.arange(code.k)):
            raise ValueError(f"the code's interleaver should be an order of 0 to {code.k - 1}")
        self.code = code
        self._arguments = (
            reception(scratch(np.int8, 3 * code.k + 12, WIDTH), code._sent[: 3 * code.k + 12]),
            np.stack([np.arange(code.k), code.interleaver]).astype(np.int32) * WIDTH,
            int(iterations),
            scratch(np.int8, code.k, WIDTH),
            scratch(np.int8, code.k, 8, WIDTH),
            scratch(np.uint8, code.k, WIDTH),
        )

    def _decode(self, llr: Array, messages: Array) -> None:
        # Repeats are added up in floats, since their sum would leave the range of int8.
        if (mother := 3 * self.code.k + 12) < self.code.n:
            whole = np.pad(llr.clip(-1e30, 1e30), ((0, 0), (0, -self.code.n % mother)))
            llr = read_only(whole.reshape(len(llr), whole.shape[1] // mother, mother).sum(axis=1))
        _turbo_decoder(llr, *self._arguments, messages)


@kernel
def _turbo_decoder(
    llr: Array,
    front: Reception,
    reads: Array,
    iterations: int,
    beliefs: Array,
    alpha: Array,
    decided: Array,
    messages: Array,
) -> None:
    """`beliefs` is each bit's channel value plus the other half's extrinsic, in natural order."""
    k, channel = len(beliefs), front.channel
    for first in range(0, len(llr), WIDTH):
        receive_int8(llr, first, _LEVEL, _MAX_CHANNEL, front)
        for at in range(0, k * WIDTH, WIDTH):
            store(beliefs, at, load(channel, 3 * at))
        for turn in range(2 * iterations):
            half = turn & 1
            parity = (1 + half) * WIDTH
            a = _state_zero(channel)
            for t in range(k):
                for state in range(8):
                    store(alpha, (8 * t + state) * WIDTH, a[state])
                belief = load(beliefs, reads[half, t])
                a = _forward(a, _costs(belief, load(channel, 3 * t * WIDTH + parity), a, t))
            shrink = 3 if turn >= 2 * iterations - 4 else 2
            # Two copies of the loop, because a choice inside it costs registers.
            if turn < 2 * iterations - 1:
                _sweep_back(channel, reads, half, beliefs, alpha, decided, shrink, False)
            else:
                _sweep_back(channel, reads, half, beliefs, alpha, decided, shrink, True)
        from_lanes(decided, messages, first)


@inlined
def _sweep_back(
    channel: Array,
    reads: Array,
    half: int,
    beliefs: Array,
    alpha: Array,
    decided: Array,
    shrink: int,
    last: bool,
) -> None:
    k, parity = len(beliefs), (1 + half) * WIDTH
    b = _state_zero(channel)
    for t in range(2, -1, -1):
        tail = (3 * k + 6 * half + 2 * t) * WIDTH
        b = _backward(b, _costs(load(channel, tail), load(channel, tail + WIDTH), b, 0), alpha, 0)[
            0
        ]
    for back in range(k):
        t = k - 1 - back
        at = reads[half, np.uint64(t)]
        belief = load(beliefs, at)
        costs = _costs(belief, load(channel, 3 * t * WIDTH + parity), b, t)
        b, zero, one = _backward(b, costs, alpha, 8 * t * WIDTH)
        if last:
            # A tie goes to the belief, which keeps the decoder symmetric in 0 and 1.
            sign = select(zero == one, belief, subtract_saturating(one, zero))
            store(decided, at, convert(sign < 0, np.uint8))
        else:
            # Each side sheds its share of the belief first, so the difference saturates last.
            zero, one = zero + min(belief, 0), one - max(belief, 0)
            extrinsic = _scaled(subtract_saturating(one, zero), shrink)
            store(beliefs, at, load(channel, 3 * at) + extrinsic)


@inlined
def _state_zero(like: Array) -> Eight:
    never = splat(127, like)
    return splat(_BASE, like), never, never, never, never, never, never, never


@inlined
def _costs(bit: Any, parity: Any, m: Eight, t: int) -> Four:
    """What a branch adds for (message, parity) = 00, 01, 10 and 11."""
    neither = -(min(bit, 0) + min(parity, 0))
    if t & 3 == 0:
        least = min(min(min(m[0], m[1]), min(m[2], m[3])), min(min(m[4], m[5]), min(m[6], m[7])))
        neither += _BASE - least
    return neither, neither + parity, neither + bit, neither + (bit + parity)


@inlined
def _better(first: Any, first_cost: Any, second: Any, second_cost: Any) -> Any:
    return min(add_saturating(first, first_cost), add_saturating(second, second_cost))


@inlined
def _forward(a: Eight, costs: Four) -> Eight:
    c00, c01, c10, c11 = costs
    return (
        _better(a[0], c00, a[1], c11),
        _better(a[2], c10, a[3], c01),
        _better(a[4], c01, a[5], c10),
        _better(a[6], c11, a[7], c00),
        _better(a[0], c11, a[1], c00),
        _better(a[2], c01, a[3], c10),
        _better(a[4], c10, a[5], c01),
        _better(a[6], c00, a[7], c11),
    )


@inlined
def _leaving(
    after_zero: Any, after_one: Any, for_zero: Any, for_one: Any, alpha: Array, at: int
) -> tuple[Any, Any, Any]:
    """A state's backward metric, and its best whole path with message bit 0 and with 1."""
    zero, one = add_saturating(after_zero, for_zero), add_saturating(after_one, for_one)
    before = load(alpha, at)
    return min(zero, one), add_saturating(before, zero), add_saturating(before, one)


@inlined
def _backward(b: Eight, costs: Four, alpha: Array, at: int) -> tuple[Eight, Any, Any]:
    """The backward metrics a step earlier, and the best path's cost with bit 0 and with 1."""
    c00, c01, c10, c11 = costs
    s0 = _leaving(b[0], b[4], c00, c11, alpha, at)
    s1 = _leaving(b[4], b[0], c00, c11, alpha, at + WIDTH)
    zero, one = min(s0[1], s1[1]), min(s0[2], s1[2])
    s2 = _leaving(b[5], b[1], c01, c10, alpha, at + 2 * WIDTH)
    s3 = _leaving(b[1], b[5], c01, c10, alpha, at + 3 * WIDTH)
    zero, one = min(zero, min(s2[1], s3[1])), min(one, min(s2[2], s3[2]))
    s4 = _leaving(b[2], b[6], c01, c10, alpha, at + 4 * WIDTH)
    s5 = _leaving(b[6], b[2], c01, c10, alpha, at + 5 * WIDTH)
    zero, one = min(zero, min(s4[1], s5[1])), min(one, min(s4[2], s5[2]))
    s6 = _leaving(b[7], b[3], c00, c11, alpha, at + 6 * WIDTH)
    s7 = _leaving(b[3], b[7], c00, c11, alpha, at + 7 * WIDTH)
    zero, one = min(zero, min(s6[1], s7[1])), min(one, min(s6[2], s7[2]))
    return (s0[0], s1[0], s2[0], s3[0], s4[0], s5[0], s6[0], s7[0]), zero, one


@inlined
def _scaled(value: Any, shrink: int) -> Any:
    """`value` times 1 - 2^-shrink, and limited."""
    size = reinterpret(abs(value), np.uint8)
    size = min(size - ((size + (1 << shrink - 1)) >> shrink), _MAX_EXTRINSIC)
    return select(value < 0, -reinterpret(size, np.int8), reinterpret(size, np.int8))
