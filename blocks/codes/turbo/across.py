"""Turbo decoding with a frame in each lane."""

from functools import partial

import numpy as np

from ....runtime.ports import Array, Bits, Llrs
from ...kernels.arrays import read_only, scratch
from ...kernels.jit import inlined, kernel
from ...kernels.processor import WIDTH
from ...kernels.reception import Reception, receive_int8, reception
from ...kernels.simd import convert, load, store, subtract_saturating
from ...kernels.transpose import from_lanes
from ..soft_outputs import posterior_of
from . import trellis
from .code import TurboCode


class TurboAcross:
    def __init__(self, code: TurboCode, iterations: int) -> None:
        self._beliefs = scratch(np.int8, code.k, WIDTH)
        self._arguments = (
            reception(
                scratch(np.int8, 3 * code.k + 12, WIDTH), code.sent_positions[: 3 * code.k + 12]
            ),
            np.stack([np.arange(code.k), code.interleaver]).astype(np.int32) * WIDTH,
            iterations,
            self._beliefs,
            scratch(np.int8, code.k, 8, WIDTH),
        )

    def __call__(self, llr: Llrs, messages: Bits, soft: bool = False) -> None:
        bits = self._beliefs.view(np.uint8)
        _turbo_decoder(read_only(llr), *self._arguments, bits, messages, soft)

    def posterior(self, llr: Llrs) -> Llrs:
        decode, positions = partial(self, soft=True), np.arange(len(self._beliefs))
        return posterior_of(decode, llr, self._beliefs, positions, trellis.LEVEL)


@kernel
def _turbo_decoder(
    llr: Array,
    front: Reception,
    reads: Array,
    iterations: int,
    beliefs: Array,
    alpha: Array,
    bits: Array,
    messages: Array,
    soft: bool,
) -> None:
    """`beliefs` are in natural order. They end as `bits`, or if `soft` as the posterior."""
    k, channel = len(beliefs), front.channel
    for first in range(0, len(llr), WIDTH):
        receive_int8(llr, first, trellis.LEVEL, trellis.MAX_CHANNEL, front)
        for at in range(0, k * WIDTH, WIDTH):
            store(beliefs, at, load(channel, 3 * at))
        for turn in range(2 * iterations):
            half, turns_left = turn & 1, 2 * iterations - turn
            a = trellis.state_zero(channel)
            for t in range(k):
                trellis.store_eight_states(alpha, 8 * t * WIDTH, WIDTH, a)
                belief = load(beliefs, reads[half, t])
                parity = load(channel, (3 * t + 1 + half) * WIDTH)
                a = trellis.forward(a, trellis.branch_costs(belief, parity, a, t))
            # Two copies of the loop, because a choice inside it costs registers.
            if turns_left > 1:
                _sweep_back(channel, reads, half, beliefs, alpha, turns_left, soft)
            else:
                _sweep_back(channel, reads, half, beliefs, alpha, np.int64(1), soft)
        if not soft:
            from_lanes(bits, messages, first)


@inlined
def _sweep_back(
    channel: Array,
    reads: Array,
    half: int,
    beliefs: Array,
    alpha: Array,
    turns_left: int,
    soft: bool,
) -> None:
    k, b = len(beliefs), trellis.state_zero(channel)
    for t in range(2, -1, -1):
        tail = (3 * k + 6 * half + 2 * t) * WIDTH
        b = trellis.step_back(b, load(channel, tail), load(channel, tail + WIDTH), 0)
    for back in range(k):
        t = k - 1 - back
        at = reads[half, np.uint64(t)]
        belief, parity = load(beliefs, at), load(channel, (3 * t + 1 + half) * WIDTH)
        a = trellis.load_eight_states(alpha, 8 * t * WIDTH, WIDTH, belief)
        b, zero, one = trellis.backward(b, trellis.branch_costs(belief, parity, b, t), a)
        if turns_left > 1:
            news = trellis.scaled(trellis.extrinsic(zero, one, belief), turns_left)
            store(beliefs, at, load(channel, 3 * at) + news)
        elif soft:
            store(beliefs, at, subtract_saturating(one, zero))
        else:
            store(beliefs, at, convert(trellis.is_one(zero, one, belief), np.int8))
