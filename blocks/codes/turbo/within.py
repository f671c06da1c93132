"""Turbo decoding within one word, with a window of the trellis in each lane.

A window cannot know the metrics at its ends, so it first runs from a guess: those of the last
iteration. Then it runs again from where its neighbour ended, until every window meets the metrics
of its last run. Max-log metrics soon forget their start, so that is quick, and the result is
exactly that of one pass over the word.
"""

from typing import Any, NamedTuple

import numpy as np

from ....runtime.ports import Array, Bits, Llrs
from ...kernels.arrays import scratch
from ...kernels.jit import inlined, quick_kernel
from ...kernels.lanes import lane_mask, lanes_where, permute
from ...kernels.moves import Moves, move, moves
from ...kernels.processor import WIDTH
from ...kernels.quantise import quantise
from ...kernels.reception import fill
from ...kernels.simd import convert, load, load_lanes, reinterpret, select, splat, store
from ...kernels.transpose import transposed_tile
from . import trellis
from .code import TurboCode
from .trellis import Eight

_LANES = 32
_WINDOWS = np.arange(_LANES, dtype=np.int8)
_TILE = 16
_PADDING = 192
# The kinds of `ends`: the guesses for each direction, and the metrics that the tail leads to.
_FORWARD, _BACKWARD, _AFTER_WORD = range(3)


class Memory(NamedTuple):
    """`word` has the mother codeword, with its tails after the last window. `channel` is
    `[step, stream, window]`, and `ends` is `[half, kind, state, window]`. The rest are
    `[step, window]`: once for each half in `systematic` and `parity`, and for each state in `alpha`
    and `beta`."""

    received: Array
    word: Array
    channel: Array
    systematic: Array
    parity: Array
    beliefs: Array
    neither: Array
    news: Array
    alpha: Array
    beta: Array
    ends: Array


class Interleaving(NamedTuple):
    """`sources[half, step, window]` is where a half finds the other's news.

    LTE's interleavers keep the windows of a step together. Then that step is in `rows`, and
    `lanes` has the order of its windows.
    """

    sources: Array
    rows: Array
    lanes: Array


class TurboWithin:
    def __init__(self, code: TurboCode, iterations: int) -> None:
        k = code.k
        steps = _window_steps(k)
        size, sent = steps * _LANES, code.sent_positions[: 3 * k + 12]
        place = np.arange(k) % steps * _LANES + np.arange(k) // steps
        mother = np.append(np.arange(3 * k), 3 * size + np.arange(12))
        # Places beyond the word read a spare zero.
        sources = np.full((2, size), size, np.uint32)
        sources[0, place[code.interleaver]], sources[1, place] = place, place[code.interleaver]
        self._arguments = (
            moves(np.arange(len(sent)), mother[sent]),
            _interleaving(sources.reshape(2, steps, _LANES), size),
            iterations,
            Memory(
                received=scratch(np.int8, 1, len(sent)),
                word=scratch(np.int8, 3 * size + _TILE),
                channel=scratch(np.int8, 3 * steps + _TILE, _LANES),
                systematic=scratch(np.int8, 2, size),
                parity=scratch(np.int8, 2, size),
                beliefs=scratch(np.int8, size),
                neither=scratch(np.int8, size),
                news=scratch(np.int8, size + 1),
                # The padding keeps the states out of each other's sets in the cache.
                alpha=scratch(np.int8, 8, size + _PADDING),
                beta=scratch(np.int8, 8, size + _PADDING),
                ends=scratch(np.int8, 2, 3, 8, _LANES),
            ),
        )

    def __call__(self, llr: Llrs, messages: Bits) -> None:
        _one_word_turbo_decoder(llr, messages, *self._arguments)


def _window_steps(k: int) -> int:
    """A multiple of 4, for the normalising. One that divides k suits LTE's interleavers."""
    least = 4 * -(-k // (4 * _LANES))
    return next((each for each in range(least, least * 3 // 2 + 1, 4) if k % each == 0), least)


def _interleaving(sources: Array, spare: int) -> Interleaving:
    rows, lanes = np.divmod(np.where(sources == spare, sources[:, :, :1], sources), _LANES)
    together = (rows == rows[:, :, :1]).all()
    rows = np.ascontiguousarray(rows[:, : sources.shape[1] * together, 0])
    return Interleaving(sources.reshape(2, -1), rows, lanes.astype(np.uint8))


@quick_kernel
def _one_word_turbo_decoder(
    llr: Array, messages: Array, way_in: Moves, order: Interleaving, iterations: int, memory: Memory
) -> None:
    beliefs, news, size = memory.beliefs, memory.news, len(memory.beliefs)
    for frame in range(len(llr)):
        quantise(llr, frame, trellis.LEVEL, trellis.MAX_CHANNEL, memory.received)
        move(way_in, memory.received[0], memory.word)
        _into_windows(memory, order)
        fill(beliefs, 0)
        fill(memory.ends, trellis.BASE)
        for half in range(2):
            _run_tail(memory.word[3 * size + 6 * half :], memory.ends[half, _AFTER_WORD])
        for turns_left in range(2 * iterations, 0, -1):
            half = turns_left & 1
            for at in range(0, size, WIDTH):
                heard = trellis.scaled(load(beliefs, at), turns_left + 1)
                store(beliefs, at, load(memory.systematic, half * size + at) + heard)
            parity, ends = memory.parity[half], memory.ends[half]
            _forward(memory, parity, ends[_FORWARD])
            _backward(memory, parity, ends[_BACKWARD], ends[_AFTER_WORD], messages.shape[1])
            _conclude(memory, parity, turns_left == 1)
            _interleave(news, order, 1 - half, beliefs)
        _out_of_windows(beliefs, memory.alpha[0], messages[frame])


@inlined
def _vector(array: Array, at: int) -> Any:
    return load_lanes(array, at, _LANES)


@inlined
def _states(metrics: Array, at: int) -> Any:
    return trellis.load_eight_states(metrics, at, metrics.shape[1], _vector(metrics, 0))


@inlined
def _keep(metrics: Array, at: int, states: Eight) -> None:
    trellis.store_eight_states(metrics, at, metrics.shape[1], states)


@inlined
def _into_windows(memory: Memory, order: Interleaving) -> None:
    channel, size = memory.channel, len(memory.beliefs)
    length, like = 3 * size // _LANES, _vector(memory.news, 0)
    for start in range(0, length, _TILE):
        vectors = transposed_tile(memory.word, start, length, _LANES, like)
        for index in range(_TILE):
            store(channel, (start + index) * _LANES, vectors[index])
    for at in range(0, size, _LANES):
        store(memory.systematic, at, _vector(channel, 3 * at))
        store(memory.news, at, _vector(channel, 3 * at))
        store(memory.parity, at, _vector(channel, 3 * at + _LANES))
        store(memory.parity, size + at, _vector(channel, 3 * at + 2 * _LANES))
    _interleave(memory.news, order, 1, memory.systematic[1])


@inlined
def _out_of_windows(bits: Array, spare: Array, message: Array) -> None:
    """A window's last vector spills into the next window, so that is written later."""
    steps = len(bits) // _LANES
    for step in range((steps - 1) & -_LANES, -1, -_LANES):
        for window in range(0, _LANES, _TILE):
            start, last = step * _LANES + window, steps - 1 - step
            vectors = transposed_tile(bits, start, _LANES, last, _vector(bits, 0))
            for index in range(_TILE):
                store(spare, (window + index) * steps + step, vectors[index])
    for position in range(len(message)):
        message[position] = spare[position]


@inlined
def _interleave(source: Array, order: Interleaving, half: int, target: Array) -> None:
    rows, places = order.rows[half], order.sources[half]
    for step in range(len(rows)):
        lanes = _vector(order.lanes[half], step * _LANES)
        store(target, step * _LANES, permute(_vector(source, rows[step] * _LANES), lanes))
    for index in range(0 if len(rows) else len(places)):
        target[index] = source[places[index]]


@inlined
def _run_tail(tail: Array, end: Array) -> None:
    b = trellis.state_zero(_vector(end, 0))
    for t in range(2, -1, -1):
        b = trellis.step_back(b, splat(tail[2 * t], b[0]), splat(tail[2 * t + 1], b[0]), 0)
    _keep(end, 0, b)


@inlined
def _forward(memory: Memory, parity: Array, guess: Array) -> None:
    """Each quad of steps begins with the one that normalises."""
    beliefs, alpha, size = memory.beliefs, memory.alpha, len(memory.beliefs)
    a, again = _states(guess, 0), False
    while True:
        a = _in_window(0, trellis.state_zero(a[0]), a)
        _keep(guess, 0, a)
        for quad in range(0, size, 4 * _LANES):
            for t in range(4):
                at = quad + t * _LANES
                if t == 1 and again and _same(a, _states(alpha, at)):
                    return
                _keep(alpha, at, a)
                costs = trellis.branch_costs(_vector(beliefs, at), _vector(parity, at), a, t)
                a = trellis.forward(a, costs)
        a, again = _from_neighbours(a, -1), True


@inlined
def _backward(memory: Memory, parity: Array, guess: Array, end: Array, k: int) -> None:
    """`beta` takes the metrics that each step starts from, and `neither` its cost of 00."""
    beliefs, beta, size = memory.beliefs, memory.beta, len(memory.beliefs)
    b, again = _states(guess, 0), False
    last_window, last_step = divmod(k - 1, size // _LANES)
    while True:
        _keep(guess, 0, b)
        for quad in range(size - 4 * _LANES, -1, -4 * _LANES):
            for t in range(3, -1, -1):
                at = quad + t * _LANES
                if at == last_step * _LANES:
                    b = _in_window(last_window, _states(end, 0), b)
                if t == 3 and again and _same(b, _states(beta, at)):
                    return
                _keep(beta, at, b)
                costs = trellis.branch_costs(_vector(beliefs, at), _vector(parity, at), b, t)
                store(memory.neither, at, costs[0])
                b = trellis.backward(b, costs, b)[0]
        b, again = _in_window(_LANES - 1, _states(guess, 0), _from_neighbours(b, 1)), True


@inlined
def _conclude(memory: Memory, parity: Array, is_last: bool) -> None:
    """Put the extrinsic values in `news`, or in the last turn the bits. Steps go side by side."""
    alpha, beta = memory.alpha, memory.beta
    for at in range(0, len(memory.beliefs), WIDTH):
        belief = load(memory.beliefs, at)
        _, zero, one = trellis.backward(
            trellis.load_eight_states(beta, at, beta.shape[1], belief),
            trellis.costs_from(load(memory.neither, at), belief, load(parity, at)),
            trellis.load_eight_states(alpha, at, alpha.shape[1], belief),
        )
        if is_last:
            store(memory.news, at, convert(trellis.is_one(zero, one, belief), np.int8))
        else:
            store(memory.news, at, trellis.extrinsic(zero, one, belief))


@inlined
def _from_neighbours(m: Eight, side: int) -> Eight:
    """Each window gets the metrics of the one before it (-1) or after it (1), in a ring."""
    order = (_vector(_WINDOWS, 0) + side) & _LANES - 1
    return (
        permute(m[0], order),
        permute(m[1], order),
        permute(m[2], order),
        permute(m[3], order),
        permute(m[4], order),
        permute(m[5], order),
        permute(m[6], order),
        permute(m[7], order),
    )


@inlined
def _in_window(window: int, these: Eight, others: Eight) -> Eight:
    """`these` metrics in one window, and `others` in the rest."""
    here = lanes_where(1 << window, these[0])
    return (
        select(here, these[0], others[0]),
        select(here, these[1], others[1]),
        select(here, these[2], others[2]),
        select(here, these[3], others[3]),
        select(here, these[4], others[4]),
        select(here, these[5], others[5]),
        select(here, these[6], others[6]),
        select(here, these[7], others[7]),
    )


@inlined
def _same(first: Eight, second: Eight) -> bool:
    differences = first[0] ^ second[0]
    for state in range(1, 8):
        differences |= first[state] ^ second[state]
    return not lane_mask(reinterpret(differences, np.int64) != 0)
