"""One step of scaled max-log BCJR in int8, on vectors of any length.

Metrics are costs. Every fourth step moves the cheapest state to `BASE`, so that a forward and a
backward metric add without falling off the cheap end; only hopeless states saturate, at the other.
A state is 4 w[t-1] + 2 w[t-2] + w[t-3], where w is the register's input. A belief is a bit's
channel value plus the other half's extrinsic.
"""

from typing import Any

import numpy as np

from ....runtime.ports import Array
from ...kernels.jit import inlined
from ...kernels.simd import (
    add_saturating,
    load_lanes,
    reinterpret,
    select,
    splat,
    store,
    subtract_saturating,
)

LEVEL = 7.0
MAX_CHANNEL = 27
BASE = -64
_MAX_EXTRINSIC = 127 - 2 * MAX_CHANNEL  # so that a branch's cost fits

Four = tuple[Any, Any, Any, Any]
Eight = tuple[Any, Any, Any, Any, Any, Any, Any, Any]


@inlined
def state_zero(like: Any) -> Eight:
    never = splat(127, like)
    return splat(BASE, like), never, never, never, never, never, never, never


@inlined
def load_eight_states(array: Array, at: int, apart: int, like: Any) -> Eight:
    return (
        load_lanes(array, at, like),
        load_lanes(array, at + apart, like),
        load_lanes(array, at + 2 * apart, like),
        load_lanes(array, at + 3 * apart, like),
        load_lanes(array, at + 4 * apart, like),
        load_lanes(array, at + 5 * apart, like),
        load_lanes(array, at + 6 * apart, like),
        load_lanes(array, at + 7 * apart, like),
    )


@inlined
def store_eight_states(array: Array, at: int, apart: int, metrics: Eight) -> None:
    for state in range(8):
        store(array, at + state * apart, metrics[state])


@inlined
def branch_costs(bit: Any, parity: Any, m: Eight, t: int) -> Any:
    """What a branch adds for (message, parity) = 00, 01, 10 and 11."""
    neither = -(min(bit, 0) + min(parity, 0))
    if t & 3 == 0:
        least = min(min(min(m[0], m[1]), min(m[2], m[3])), min(min(m[4], m[5]), min(m[6], m[7])))
        neither += BASE - least
    return costs_from(neither, bit, parity)


@inlined
def costs_from(neither: Any, bit: Any, parity: Any) -> Four:
    return neither, neither + parity, neither + bit, neither + (bit + parity)


@inlined
def _better(first: Any, first_cost: Any, second: Any, second_cost: Any) -> Any:
    return min(add_saturating(first, first_cost), add_saturating(second, second_cost))


@inlined
def forward(a: Eight, costs: Four) -> Eight:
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
    after_zero: Any, after_one: Any, for_zero: Any, for_one: Any, before: Any
) -> tuple[Any, Any, Any]:
    """A state's backward metric, and its best whole path with message bit 0 and with 1."""
    zero, one = add_saturating(after_zero, for_zero), add_saturating(after_one, for_one)
    return min(zero, one), add_saturating(before, zero), add_saturating(before, one)


@inlined
def backward(b: Eight, costs: Four, a: Eight) -> tuple[Eight, Any, Any]:
    """The backward metrics a step earlier, and the best path's cost with bit 0 and with 1."""
    c00, c01, c10, c11 = costs
    s0, s1 = _leaving(b[0], b[4], c00, c11, a[0]), _leaving(b[4], b[0], c00, c11, a[1])
    zero, one = min(s0[1], s1[1]), min(s0[2], s1[2])
    s2, s3 = _leaving(b[5], b[1], c01, c10, a[2]), _leaving(b[1], b[5], c01, c10, a[3])
    zero, one = min(zero, min(s2[1], s3[1])), min(one, min(s2[2], s3[2]))
    s4, s5 = _leaving(b[2], b[6], c01, c10, a[4]), _leaving(b[6], b[2], c01, c10, a[5])
    zero, one = min(zero, min(s4[1], s5[1])), min(one, min(s4[2], s5[2]))
    s6, s7 = _leaving(b[7], b[3], c00, c11, a[6]), _leaving(b[3], b[7], c00, c11, a[7])
    zero, one = min(zero, min(s6[1], s7[1])), min(one, min(s6[2], s7[2]))
    return (s0[0], s1[0], s2[0], s3[0], s4[0], s5[0], s6[0], s7[0]), zero, one


@inlined
def step_back(b: Eight, bit: Any, parity: Any, t: int) -> Any:
    return backward(b, branch_costs(bit, parity, b, t), b)[0]


@inlined
def extrinsic(zero: Any, one: Any, belief: Any) -> Any:
    """Each side sheds its share of the belief first, so the difference saturates last."""
    return subtract_saturating(one - max(belief, 0), zero + min(belief, 0))


@inlined
def scaled(value: Any, turns_left: int) -> Any:
    """An extrinsic value times 3/4, or 7/8 in the last two iterations, and limited."""
    size, shift = reinterpret(abs(value), np.uint8), 3 if turns_left <= 4 else 2
    # x86 has no shift of bytes, so they go in pairs.
    pairs = reinterpret(size + (1 << shift - 1), np.uint16) >> shift
    size = min(size - (reinterpret(pairs, np.uint8) & 255 >> shift), _MAX_EXTRINSIC)
    return select(value < 0, -reinterpret(size, np.int8), reinterpret(size, np.int8))


@inlined
def is_one(zero: Any, one: Any, belief: Any) -> Any:
    """A tie goes to the belief, which keeps the decoder symmetric in 0 and 1."""
    return select(zero == one, belief, subtract_saturating(one, zero)) < 0
