"""Gallager's decoding with checks that are only probable (Cluzeau, section III-D).

A check that is true with probability p sends p times the usual mean sign. Each word adds
ln(2 P(it is satisfied)) to the check's log-odds, and hears the weight that the other words give.
The paper weighs a check against its complement, which makes a false one certain one way or the
other; here it is weighed against chance, which silences it.

Arrays are `[group, position, word]`, with 8 words in a group.
"""

from typing import Any

import numpy as np

from ....runtime.ports import Array, Bits, Llrs
from ...kernels.elementary import exp, log
from ...kernels.jit import inlined, kernel
from ...kernels.lanes import lane_mask, lane_sum
from ...kernels.neural import sigmoid
from ...kernels.simd import load_eight, multiply_add, select, splat, store

_LANES = 8
# Words are decoded in lots that keep at most this many messages.
_MAX_MESSAGES = 1 << 24
_NEARLY_ONE = 1 - 1e-6


def decode(llr: Llrs, checks: Bits, log_odds: Array, iterations: int = 30) -> tuple[Llrs, Array]:
    """Improve `llr[words, n]`, and the log-odds that each of `checks[count, n]` is true."""
    rows, columns = np.nonzero(checks)
    starts = np.searchsorted(rows, np.arange(len(checks) + 1))
    columns = np.ascontiguousarray(columns)
    beliefs = np.pad(llr.astype(np.float32), ((0, -len(llr) % _LANES), (0, 0)))
    beliefs = np.ascontiguousarray(beliefs.reshape(-1, _LANES, llr.shape[1]).transpose(0, 2, 1))
    row = np.zeros((3 * np.diff(starts).max(initial=0), _LANES), np.float32)
    odds, lot = np.array(log_odds, np.float64), max(1, _MAX_MESSAGES // _LANES // (len(rows) + 1))
    for first in range(0, len(beliefs), lot):
        part = beliefs[first : first + lot]
        messages = np.zeros((len(part), len(rows), _LANES), np.float32)
        odds_shares = np.zeros((len(part), len(checks), _LANES), np.float32)
        state = part, messages, odds_shares, np.ones(len(part), bool), row
        for _ in range(iterations):
            _weighted_decoder(starts, columns, odds, state)
    return beliefs.transpose(0, 2, 1).reshape(-1, llr.shape[1])[: len(llr)], odds


@inlined
def _signed(size: Any, like: Any) -> Any:
    """Working on sizes makes even the rounding the same for every codeword, as cleaning needs."""
    return select(like < 0.0, -size, size)


@kernel
def _weighted_decoder(starts: Array, columns: Array, odds: Array, lot: tuple[Array, ...]) -> None:
    """One iteration. Each word has a share in `odds`. A group rests once it satisfies all."""
    beliefs, messages, odds_shares, moving, row = lot
    one = splat(1, load_eight(beliefs, 0))
    for group in range(len(beliefs)):
        if not moving[group]:
            continue
        belief, message, failing = beliefs[group], messages[group], one < 0.0
        for check in range(len(starts) - 1):
            start, stop, earlier = starts[check], starts[check + 1], one
            for edge in range(start, stop):
                slot, sent = 3 * (edge - start) * _LANES, load_eight(message, edge * _LANES)
                value = load_eight(belief, columns[edge] * _LANES) - sent
                power = exp(min(abs(value), 20.0))
                sign = _signed((power - 1.0) / (power + 1.0), value)
                store(row, slot, value)
                store(row, slot + _LANES, sign)
                store(row, slot + 2 * _LANES, earlier)
                earlier *= sign
            old = load_eight(odds_shares[group], check * _LANES)
            new = log(multiply_add(earlier, _NEARLY_ONE, 1.0))
            later = sigmoid(min(odds[check] - old, 30.0)) * _NEARLY_ONE
            store(odds_shares[group], check * _LANES, new)
            odds[check] += lane_sum(new - old)
            failing |= earlier < 0.0
            for edge in range(stop - 1, start - 1, -1):
                slot = 3 * (edge - start) * _LANES
                others = load_eight(row, slot + 2 * _LANES) * later
                later *= load_eight(row, slot + _LANES)
                answer = _signed(log((1.0 + abs(others)) / (1.0 - abs(others))), others)
                store(message, edge * _LANES, answer)
                store(belief, columns[edge] * _LANES, load_eight(row, slot) + answer)
        moving[group] = lane_mask(failing) != 0
