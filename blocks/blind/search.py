"""The search for any linear block code: find the length, then search, clean and search again."""

import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np

from ...runtime.ports import Array
from . import period
from .bandit import Bandit
from .collisions import search, strategies
from .conclusion import conclude
from .knowledge import FIXED_BIAS, Knowledge
from .result import Recovered, no_code
from .screening import MIN_WORDS, why_biased

# A result is complete once the chance that a check has hidden is below this.
MAX_MISSING = 0.06
INTERRUPTION = "it was interrupted"
# To clean a word, for each of its bits and its checks' ones; and to set a probe up, for each bit.
_CLEANING_SECONDS, _PROBE_SECONDS = 4e-8, 1e-5
# A search that another will follow gives up after this much work without a new check.
_FIRST_PATIENCE = 4.0


class LongCheck(NamedTuple):
    """A sum of the bits at `positions` that holds every `period` bits, and is longer than that."""

    positions: Array
    period: int


class Search:
    """One recovery's workers and limits, for all the searches that it makes."""

    def __init__(
        self,
        pool: Executor,
        workers: int,
        time_limit: float | None,
        work_limit: float | None,
        seed: int,
        watch: Callable[[str], None],
        offset_given: bool,
    ) -> None:
        self._pool, self._workers, self._offset_given = pool, workers, offset_given
        self._limit, self._seed, self._watch = time_limit, seed, watch
        self._began, self._work_limit = monotonic(), work_limit
        # Every choice goes by the work done, in estimated seconds, and none by the clock.
        self._work = self._progressed = 0.0
        self._patience = self._own_patience = math.inf
        self._cut_short = False

    def run(
        self,
        stream: Array,
        lengths: list[int] | None,
        offset: int | None,
        longest: int,
        flatten: bool,
        is_first: bool,
    ) -> Recovered | LongCheck:
        """Among `lengths`, or all up to `longest`. With `is_first`, it leaves time for another."""
        self._stream = stream
        self._known: Knowledge | None = None
        self._cut_short = False
        longest = min(longest, len(stream) // MIN_WORDS)
        tried = [
            n
            for n in lengths or range(period.MIN_LENGTH, longest + 1)
            if n <= len(stream) // MIN_WORDS
        ]
        if not tried:
            return no_code("the capture is too short: it has too few words of any length that fits")
        self._tried = (
            f"at length {tried[0]}" if len(tried) == 1 else f"at lengths up to {tried[-1]}"
        )
        self._patience, self._progressed = min(60, 2 + tried[-1] ** 2 / 150), self._work
        limits = (self._limit or math.inf, self._work_limit or math.inf)
        try:
            with self.limited(min(_FIRST_PATIENCE, min(limits) / 3) if is_first else math.inf):
                return self._recover(tried, offset, flatten)
        except KeyboardInterrupt:
            return replace(self._stopped(INTERRUPTION), interrupted=True)

    @contextmanager
    def limited(self, patience: float) -> Iterator[None]:
        """Meanwhile, give up after this much work without a new check."""
        before, self._own_patience = self._own_patience, min(patience, self._own_patience)
        try:
            yield
        finally:
            self._own_patience = before

    def is_out_of_time(self) -> bool:
        return bool(self._limit_reached())

    def ran_out_of_patience(self) -> bool:
        """Whether the last search was cut short by `limited`, and could now go on."""
        return self._cut_short and not self.is_out_of_time()

    def why_stop(self) -> str:
        """Why the search should end now, or the empty string."""
        if reached := self._limit_reached():
            return reached
        usual = math.inf if self._limit or self._work_limit else self._patience
        if self._work > self._progressed + (patience := min(usual, self._own_patience)):
            self._cut_short = patience < usual
            return f"about {patience:.0f} s brought no new check"
        return ""

    def _limit_reached(self) -> str:
        if self._limit and monotonic() > self._began + self._limit:
            return f"the time limit of {self._limit:g} s was reached"
        if self._work_limit and self._work > self._work_limit:
            return f"the work limit of {self._work_limit:g} was reached"
        return ""

    def _recover(
        self, lengths: list[int], offset: int | None, flatten: bool
    ) -> Recovered | LongCheck:
        length, first = lengths[0], None
        if len(lengths) > 1:
            if not (found := self._find_length(lengths, offset, flatten)):
                return self._stopped(self.why_stop())
            length, first = found
            if first[-1] - first[0] >= length:
                return LongCheck(first, length)
        known = Knowledge(self._stream, length, offset, self._seed, flatten)
        if known.raw.count < MIN_WORDS or (np.abs(known.raw.column_bias) < FIXED_BIAS).sum() < 2:
            return no_code("the capture is nearly constant: a few words repeat, but for noise")
        self._known = known
        if first is not None and (offset is None or length in lengths):
            known.move(known.offset if offset is not None else int(first[0]) % length)
            first_check = np.bincount((first - known.offset) % length, minlength=length)
            known.accept(first_check[None].astype(np.uint8))
        missing = self._find_checks(known)
        return self._stopped(self.why_stop()) if missing is None else conclude(known, missing, "")

    def _stopped(self, why: str) -> Recovered:
        known = self._known
        if known and len(known.rows):
            if known.raw.count < 2 * (known.n - len(known.rows)):
                why += f"; {known.raw.count:,} words may be too few to find the rest"
            if self._offset_given and 4 * len(known.rows) < known.n:
                why += "; if the offset may be wrong, leave it out"
            return conclude(known, None, why)
        bias = abs(1 - 2 * np.signbit(self._stream).mean())
        if bias > 0.01 + 5 / math.sqrt(len(self._stream)):
            return no_code(why_biased(self._stream))
        if len(self._stream) < (2 * known.n**2 if known else 4096):
            return no_code(f"the capture is too short: no check stands out {self._tried}")
        advice = ", or without the offset, if that is wrong" if self._offset_given else ""
        return no_code(
            f"no parity check stood out {self._tried}, and {why}. So far the bits look random; a "
            f"code may still show with more time or a cleaner capture{advice}"
        )

    def _find_length(
        self, lengths: list[int], offset: int | None, flatten: bool
    ) -> tuple[int, Array] | None:
        probes = period.probes(self._stream, lengths, offset, self._seed, flatten)
        while not self.why_stop():
            tasks = list(itertools.islice(probes, 8 * self._workers))
            self._work += (
                sum(task.seconds + _PROBE_SECONDS * task.n for task in tasks) / self._workers
            )
            self._watch(f"looking for the length: {tasks[-1].n} of {lengths[-1]}")
            for task, found in zip(tasks, list(self._pool.map(period.probe, tasks)), strict=True):
                if found is not None:
                    self._progressed = self._work
                    # Habits would make the check seem to hold at other periods too.
                    return (
                        (task.n, found)
                        if flatten
                        else period.true_period(self._stream, found, task.n)
                    )
        return None

    def _find_checks(self, known: Knowledge) -> float | None:
        """Search until complete, and return the chance of a missed check; or else None."""
        bandit = Bandit(known.rng)
        # Offsets at which no check hid, with the number of checks that were then known.
        cleared: set[tuple[int, int]] = set()
        upcoming = None
        while not self.why_stop():
            if upcoming is None:
                self._try_another_offset(known)
            else:
                known.move(upcoming)
            upcoming = None
            known.refresh()
            self._work += (
                cost := _CLEANING_SECONDS * known.raw.count * (known.n + known.checks.sum())
            )
            if known.accept(hidden := known.hidden_checks()):
                known.lighten(patience=2)
                self._progressed = self._work
                continue
            if not len(hidden) and (missing := known.chance_of_missing()) <= MAX_MISSING:
                if known.search_more_sets():
                    known.lighten(patience=2)
                    continue
                cleared.add((known.offset, len(known.rows)))
                left = [
                    end for end in known.boundary_offsets() if (end, len(known.rows)) not in cleared
                ]
                if not left:
                    return missing
                upcoming = left[0]
                continue
            settled = len(known.rows)
            # Search for at least as long as the cleaning took, and on until it is worth repeating.
            start = self._work
            while not self.why_stop():
                self._search(known, bandit)
                spent, gained = self._work - start, len(known.rows) > settled
                if spent > (cost if gained or known.possible_offsets.sum() > 1 else 4 * cost + 0.5):
                    break
            if gained and np.ptp(known.checks.sum(axis=1)) > 2:
                known.lighten(patience=1)
        return None

    def _try_another_offset(self, known: Knowledge) -> None:
        """While the offset is in doubt, try the possible ones in turn, and 0 most of all."""
        choices = np.flatnonzero(known.possible_offsets)
        if len(choices) > 1 or not known.possible_offsets[known.offset]:
            others = choices[choices != known.offset]
            back_to_zero = known.possible_offsets[0] and (known.offset or known.rng.random() < 0.5)
            chosen = 0 if back_to_zero else int(known.rng.choice(others))
            if chosen != known.offset:
                known.move(chosen)

    def _search(self, known: Knowledge, bandit: Bandit) -> None:
        n, count = known.n, len(known.rows)
        self._watch(f"length {n}: {count:,} checks so far")
        chosen = bandit.choose(strategies(n, n - count, known.raw.count), 2 * self._workers)
        remote = not isinstance(self._pool, ThreadPoolExecutor)
        # Jobs grow while nothing is found, and must outlast their trip to a cluster.
        growing = min(0.008 + (self._work - self._progressed) / 50, 0.1)
        seconds = max(growing, n / 4e4, 0.25 if remote else 0)
        self._work += 2 * seconds
        jobs = [known.job(strategy, seconds) for strategy in chosen]
        for strategy, found in zip(chosen, list(self._pool.map(search, jobs)), strict=True):
            new = known.accept(found)
            bandit.learn(strategy, new)
            if new:
                self._progressed = self._work
