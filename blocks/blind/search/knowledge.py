"""The checks that are known of a stream's words, and those words as the checks clean them.

What is done to a word depends only on its noise, never on which codeword it is. So a sum that is
no check stays exactly unbiased on the cleaned words, and they are as good a witness as the raw.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....runtime.ports import Array, Bits
from ...kernels import gf2
from .. import statistics
from ..kernels import gallager
from ..kernels.dependences import MAX_CROSSOVER, SPARE_WORDS, dependences
from ..statistics import column_bias, syndromes
from ..stream import BlockClaim, Stream
from .basis import lightest, sparse_basis
from .collisions import TESTED_WORDS, Strategy, collide
from .evidence import MARGIN, Evidence
from .limits import Search

# Until a check shows the noise, the least is tried first, so that a rule which only nearly holds
# is not mixed into the code's.
_NOISES = (0.0005, 0.005, MAX_CROSSOVER)
_ITERATIONS, _CERTAIN_LOG_ODDS = 12, 1e4
_CLEANING_SECONDS = 4e-8  # for each bit of a word, and each one of its checks
_STEP_SECONDS, _ELIMINATION_SECONDS = 6e-12, 0.025
_WITNESSES, _BEST, _OFFSETS = 2048, 512, 4


class Knowledge:
    """`checks[count, n]` are as light as is known. There have been at `most` so many.

    A pattern may be added to the words, which starts again after `cycle` of them. `cost` is the
    work of the last round of cleaning and elimination.
    """

    def __init__(self, stream: Stream, search: Search, most_words: int | None = None) -> None:
        self._search, self._most_words = search, most_words
        self.n, self.rng = stream.words.shape[1], np.random.default_rng(search.seed)
        self.checks, self.cycle, self.most, self.cost = stream.words[:0], 1, 0, 0.0
        self._take(stream)

    def _take(self, stream: Stream) -> None:
        self._stream, self._places = stream, self.rng.permutation(stream.seen[: self._most_words])
        self._words, self.count = stream.words[self._places], len(self._places)
        self._witness, self._valid = Evidence(self._words[:_WITNESSES]), 0

    @property
    def heavy(self) -> int:
        """How many checks are more than a fixed bit or two equal ones."""
        return int((self.checks.sum(axis=1) > 2).sum())

    def offsets(self) -> list[int]:
        """Where else words may begin: the ends of each run of places that no check spans.

        A check that this cut divides shows at one of them. The likeliest come first.
        """
        offset = self._stream.cut.offset
        if self._stream.offset is not None or self._stream.framing or self._most_words:
            return [offset]
        places, rank = np.arange(self.n), len(self.checks)
        before = np.searchsorted(gf2.echelon(self.checks)[1], places)
        after = np.searchsorted(gf2.echelon(self.checks[:, ::-1])[1], self.n - places)
        is_open = np.roll(before + after == rank, offset)
        if is_open.all():
            return [offset, (offset + self.n // 2) % self.n]
        ends = (places[is_open & ~np.roll(is_open, side)].tolist() for side in (1, -1))
        return list(dict.fromkeys([0] * int(is_open[0]) + next(ends) + next(ends)))[:_OFFSETS]

    def clean(self, offset: int) -> None:
        """Correct the words, cut at one of the `offsets`, and put the most trusted first."""
        crossover = self._crossover() if len(self.checks) else 0.02
        stream, self.checks, pattern = self._moved(offset)
        self._take(stream)
        added = pattern[self._places % len(pattern)]
        llrs = statistics.calibrated(stream.soft_words[self._places], crossover)
        llrs = beliefs = np.where(added, -llrs, llrs)
        if len(self.checks):
            certain = np.full(len(self.checks), _CERTAIN_LOG_ODDS)
            beliefs = gallager.decode(llrs, self.checks, certain, _ITERATIONS)[0]
        words = np.where(beliefs == 0, np.signbit(llrs), beliefs < 0).view(np.uint8)
        failed = syndromes(self.checks, words).sum(axis=1)
        flipped = (np.abs(llrs) * (words != np.signbit(llrs))).sum(axis=1)
        doubt = np.exp(-np.abs(beliefs)).sum(axis=1) + flipped / 8 + failed
        order = np.lexsort((doubt, failed > 0))
        self._words, self._places = (words ^ added)[order], self._places[order]
        self._valid, self._is_ranked = int((failed == 0).sum()), np.ptp(doubt) > 0
        self._witness = Evidence(self._words[: max(self.count // 4, self.n + _WITNESSES)])
        self.cost = 0.004 + _CLEANING_SECONDS * self.count * int(self.n + self.checks.sum())

    def eliminate(self) -> int:
        """Add the sums of columns that are constant over the best words, and count the new."""
        most, free = self.most, np.setdiff1d(np.arange(self.n), gf2.echelon(self.checks)[1])
        size = min(2 * len(free) + 128, max(self._valid, len(free) + 2 * SPARE_WORDS))
        words, phases = self._words[:size], self._places[:size] % self.cycle
        seconds = _STEP_SECONDS * (len(free) ** 2 * (size + self.n) + 1)
        tries = min(2 + int(_ELIMINATION_SECONDS / seconds), 96)
        # Too few words run out before the last columns, so those also get a turn to be first.
        others = [np.roll(free, self.rng.integers(self.n)), self.rng.permutation(free)]
        for noise in [2 * self._crossover()] if self.heavy else _NOISES:
            for columns in [free, *(others if len(words) < len(free) + SPARE_WORDS else [])]:
                sums = dependences(words[:, columns], tries, noise, phases)
                found = np.zeros((len(sums), self.n), np.uint8)
                found[:, columns] = sums
                self._add(found)
                self.cost += tries * seconds
            if self.heavy:
                break
        if len(self.checks) > self.n - len(free):
            self.tidy(patience=2)
        self._search.work += self.cost
        return self.most - most

    def job(self, way: Strategy, seconds: float) -> Callable[[], Bits]:
        size = max(way.eliminated + TESTED_WORDS + 128, 512)
        among = self.count // (self.rng.choice([2, 8, 32]) if self._is_ranked else 1)
        pool = self._words[self.rng.permutation(min(max(size, among), self.count))[: 2 * size]]
        seed = int(self.rng.integers(1 << 62))
        return partial(collide, way, pool, self._witness, self.checks, seed, seconds)

    def accept(self, candidates: Bits) -> int:
        """Add those that are surely checks, and count the new."""
        # On valid words, sums that differ by a known check are the same sum.
        freedom = self.n - (before := len(self.checks)) * (self._witness.count <= self._valid)
        self._add(candidates[self._witness.surprise(candidates, freedom) > MARGIN])
        return len(self.checks) - before

    def tidy(self, patience: int) -> None:
        """Lighten the checks, and drop those that fail more often than the channel explains."""
        self.checks = sparse_basis(self.checks, patience, int(self.rng.integers(1 << 62)))
        count, weights = min(self.count, _WITNESSES), self.checks.sum(axis=1)
        self.checks = self.checks[statistics.fit_one_channel(self._bias(), weights, count, 0.25)]
        self.most = max(self.most, len(self.checks))

    def may_be_whole(self) -> bool:
        """Whether elimination has had words enough, and every bit is in some check."""
        has_words = self._valid > self.n - len(self.checks) + SPARE_WORDS
        return has_words and bool(self.checks.any(axis=0).all())

    def claim(self) -> BlockClaim:
        return BlockClaim(*self._moved(self.offsets()[0]))

    def _moved(self, offset: int) -> tuple[Stream, Bits, Bits]:
        """The stream, the checks and the pattern, were the words cut there."""
        stream, shift = self._stream, self._stream.cut.offset - offset
        stream = stream.but(cut=stream.cut._replace(offset=offset)) if shift else stream
        return stream, np.roll(self.checks, shift, 1), np.roll(self._pattern(), shift, 1)

    def _pattern(self) -> Bits:
        """`[cycle, n]`, by the best words, since noise hides a heavy check's sum in the others."""
        sums = syndromes(self.checks, self._words[:_BEST])
        phases = self._places[:_BEST] % self.cycle
        usual = [column_bias(sums[phases == each]) < 0 for each in range(self.cycle)]
        return statistics.pattern_for(self.checks, np.array(usual))

    def _bias(self) -> Array:
        """Of each check, on words as they were heard."""
        places, pattern = self._stream.seen[: min(self.count, _WITNESSES)], self._pattern()
        words = self._stream.words[places] ^ pattern[places % len(pattern)]
        return column_bias(syndromes(self.checks, words))

    def _crossover(self) -> float:
        """As the lighter half of the checks show it."""
        implied = statistics.implied_crossover(self._bias(), self.checks.sum(axis=1))
        return max(float(np.median(implied[: (len(implied) + 1) // 2])), _NOISES[0] / 2)

    def _add(self, found: Bits) -> None:
        self.checks = lightest(np.vstack([self.checks, found])) if len(found) else self.checks
