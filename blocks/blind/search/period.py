"""Finding the length of a word, by trying each until some check holds at that period."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from ....runtime.ports import Array, Bits
from .. import statistics
from ..stream import MAX_LENGTH, SHORT_WORD, Stream
from .checks import LEAST_WORDS
from .collisions import Strategy, collide, strategies
from .evidence import MARGIN, Evidence
from .limits import Search

MIN_LENGTH = 4

_WORDS, _MAX_DILUTION, _MOST_LENGTHS, _SHORT = 1024, 12, 3, 128
_SECONDS_A_BIT, _TURN_SECONDS = 1e-5, 1.0


def by_a_check(stream: Stream, search: Search) -> Iterator[Stream | None]:
    """Each length in turn, with more time and other strategies in each pass."""
    longest, framing = min(stream.longest, len(stream.bits) // (2 * LEAST_WORDS)), stream.framing
    lengths = sorted(range(MIN_LENGTH, longest + 1), key=lambda n: n * (4 if n % 8 else 1))
    if framing:
        lengths = [n for n in lengths if framing.period and not stream.body_bits % n]
    usual, found = [n for n in lengths if n <= SHORT_WORD or not n % 8] or lengths, set[int]()
    rng, paused, step = np.random.default_rng(search.seed), search.work, 8 * search.workers
    for turn in itertools.count() if lengths else ():
        due, pace = lengths if turn % 3 == 2 else usual, _SECONDS_A_BIT * min(1 + turn / 2, 8)
        probe = functools.partial(_check_in, turn, pace)
        for some in (due[at : at + step] for at in range(0, len(due), step)):
            search.watch(f"looking for the length: {some[-1]} of {longest}")
            search.work += (pace + _SECONDS_A_BIT) * sum(some) / search.workers
            is_free = turn and stream.offset is None and not framing
            starts = rng.integers(some) if is_free else np.full(len(some), stream.offset or 0)
            words = map(functools.partial(statistics.cut, stream.bits), some, starts)
            checks = list(search.pool.map(probe, words, rng.integers(1 << 62, size=len(some))))
            for n, start, check in zip(some, starts, checks, strict=True):
                length, places = _period(stream.bits, start + check, n) if len(check) else (0, ())
                if length and all(length % each for each in found):
                    found.add(length)
                    yield stream.but(length=length, check=places)
            if len(found) >= _MOST_LENGTHS or search.is_over():
                return
            if search.work > paused + _TURN_SECONDS or some[-1] == due[-1]:
                yield None
                paused = search.work


def _check_in(turn: int, pace: float, words: Bits, seed: int) -> Array:
    """The places of its bits, if a search of `pace` seconds for each column finds one."""
    words, n = words[: 4 * _WORDS if turn > 5 else _WORDS], words.shape[1]
    witness = Evidence(words := words[statistics.first_of_each(words)] if n >= 48 else words)
    # The first passes suit short codes in little noise, and sparse ones. Later ones try all ways.
    way = Strategy(2, round(n * (0.3 if turn == 1 and n > _SHORT else 0.16)))
    way = Strategy(1, n + 8) if n <= _SHORT and not turn else way
    if way not in (ways := strategies(n, n, len(words)) or [way]) or turn > 2:
        way = ways[seed % len(ways)]
    found = collide(way, words, witness, words[:0], seed, n * pace)
    weights = found.sum(axis=1)
    # Equal bits and weak rules are the messages' own, and come at the messages' period.
    is_code = statistics.implied_crossover(np.abs(witness.bias(found)), weights) < 0.12
    # Hundreds of lengths are tried, so each must clear a higher bar.
    found = found[is_code & (weights > 2) & (witness.surprise(found, n) > MARGIN + 7)]
    return np.flatnonzero(min(found, key=np.sum, default=[]))


def _period(bits: Bits, places: Array, n: int) -> tuple[int, tuple[int, ...]]:
    """The length at which a check that was found at length `n` holds best, and its places there.

    It also shows at any multiple of the true length, and weakly at a length that shares a factor.
    """
    shape = places - places[0]
    count = min(len(bits) - shape[-1], 4 * _WORDS * n)
    sums = np.bitwise_xor.reduce([bits[at : at + count] for at in shape])
    lengths = {f * m for f in range(1, n + 1) if n % f == 0 for m in range(1, _MAX_DILUTION + 1)}

    def strength(length: int) -> tuple[float, int, int]:
        bias = np.abs(statistics.column_bias(rows := statistics.cut(sums, length, 0, count)))
        return float(bias.max()) - statistics.SURE / len(rows) ** 0.5, length, int(bias.argmax())

    _, length, phase = max(strength(each) for each in lengths if each <= min(count, MAX_LENGTH))
    return length * (length >= MIN_LENGTH), tuple((phase + shape).tolist())
