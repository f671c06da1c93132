"""The search for any linear block code: clean the words, look for checks, and again."""

import operator
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..stream import SHORT_WORD, BlockClaim, Cut, Stream
from .collisions import Strategy, strategies
from .knowledge import Knowledge
from .limits import Search

# The fewest words that can show even the lightest check beyond doubt.
LEAST_WORDS = 48

_ROUNDS, _WORDS_A_PHASE = 8, 8
# A search lets others have their turn after this work for each bit of a word, and so many rounds,
# without a new check. At a length that nothing but the messages showed, new checks do not count.
_TURN_SECONDS, _TURN_ROUNDS = 0.002, 4
# While elimination finds this share of a word's checks in a round, nothing slower is tried.
_GOOD_GAIN = 1 / 20


def by_elimination(stream: Stream, search: Search) -> Iterator[BlockClaim]:
    """A short code in little noise: with one pattern on all words, then with one for each phase."""
    if (n := stream.cut.n) > SHORT_WORD or not len(stream.seen):
        return
    known, claimed = Knowledge(stream, search, most_words=max(512, 4 * n)), -1
    for cycle in (1, stream.cycle) if len(stream.seen) >= _WORDS_A_PHASE * stream.cycle else (1,):
        known.cycle = cycle
        for _ in range(_ROUNDS):
            known.clean(stream.cut.offset)
            if not known.eliminate():
                break
        # At a known length, a few checks are only where the collisions will begin.
        is_enough = known.checks.any(axis=0).mean() > (0.5 if stream.length else 0)
        if is_enough and known.heavy > claimed:
            claimed = known.heavy
            yield known.claim()


def by_collisions(stream: Stream, search: Search) -> Iterator[BlockClaim | None]:
    """At a known length. Its checks are claimed when they may be all, and whenever it pauses."""
    n, offset = stream.length, stream.marker_bits if stream.framing else stream.offset
    cut = Cut(n, min(stream.check, default=0) % n if offset is None else offset)
    # Words must fill a frame, or begin a burst.
    if stream.framing and (not stream.framing.period or stream.body_bits % n):
        cut = cut._replace(blocks=int(not stream.framing.period))
    if len((words := stream.but(cut=cut)).seen) < LEAST_WORDS:
        return
    known, bandit, claimed = Knowledge(words, search), _Bandit(search), 0
    # The offsets that have been searched since the last new check, and the work at that time.
    tried, since = list[int](), search.work
    try:
        while not search.is_over():
            most, offsets = known.most, known.offsets()
            tried.append(min(offsets, key=tried.count))
            known.clean(tried[-1])
            gain, is_new = known.eliminate(), len(known.checks) > claimed
            if not gain and is_new and set(offsets) <= set(tried) and known.may_be_whole():
                claimed = len(known.checks)
                yield known.claim()
            if gain < (1 if known.may_be_whole() else _GOOD_GAIN * known.n):
                bandit.play(known, patient=len(tried) > len(offsets))
            if known.most > most:
                tried, search.work_at_last_check = [], search.work
                since = search.work if stream.is_given or stream.check or stream.framing else since
            if search.work > since + _TURN_SECONDS * n + _TURN_ROUNDS * known.cost:
                yield from [known.claim(), None] if len(known.checks) > claimed else [None]
                claimed, since = max(claimed, len(known.checks)), search.work
    except KeyboardInterrupt:
        search.interrupted = True
    if len(known.checks) > claimed:
        yield known.claim()


class _Bandit:
    """Gives the most time to the strategies that have lately found the most."""

    def __init__(self, search: Search) -> None:
        self._search, self._tries = search, Counter[Strategy]()
        self._yields = defaultdict[Strategy, float](float)

    def play(self, known: Knowledge, patient: bool) -> None:
        """For as long as cleaning takes, and if `patient` on until that is worth repeating."""
        search, before, spent = self._search, len(known.checks), 0.0
        shortest = 0.008 if isinstance(search.pool, ThreadPoolExecutor) else 0.25
        while not search.is_over():
            search.watch(f"length {known.n}: {len(known.checks):,} checks so far")
            # Jobs grow while nothing is found, and must outlast their trip to a cluster.
            idle = search.work - search.work_at_last_check
            seconds = max(min(idle / 50, 0.1) + shortest, known.n / 4e4)
            chosen = [self._choose(known) for _ in range(2 * search.workers)]
            jobs = [known.job(each, seconds) for each in chosen]
            for each, found in zip(chosen, search.pool.map(operator.call, jobs), strict=True):
                self._yields[each] += (known.accept(found) - self._yields[each]) / 4
            search.work, spent = search.work + 2 * seconds, spent + 2 * seconds
            is_waiting = patient and len(known.checks) == before
            if spent > (4 * known.cost + _TURN_SECONDS * known.n if is_waiting else known.cost):
                break
        if len(known.checks) > before:
            known.tidy(patience=1)

    def _choose(self, known: Knowledge) -> Strategy:
        choices = strategies(known.n, known.n - len(known.checks), known.count)
        yields = np.array([self._yields[each] for each in choices])
        if yields.any() and known.rng.random() < 0.7:
            return choices[known.rng.choice(len(choices), p=yields / yields.sum())]
        self._tries[least := min(choices, key=self._tries.__getitem__)] += 1
        return least
