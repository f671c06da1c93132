"""The whole recovery: find the length, then search, clean and search again."""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from time import monotonic

import numpy as np
from numpy.typing import ArrayLike

from ...runtime import errors
from ...runtime.errors import whole_number
from ...runtime.ports import Array
from ...runtime.streaming.machine import usable_cores
from . import period
from .bandit import Bandit
from .collisions import search, strategies
from .knowledge import FIXED_BIAS, MAX_LENGTH, Knowledge
from .result import Recovered, conclude, no_code
from .screening import MIN_WORDS, as_stream, why_biased, why_unsearchable

# A result is complete once the chance that a check has hidden is below this.
MAX_MISSING = 0.06
INTERRUPTION = "it was interrupted"
# To clean a word, for each of its bits and its checks' ones; and to set a probe up, for each bit.
_CLEANING_SECONDS, _PROBE_SECONDS = 4e-8, 1e-5


def recover(
    capture: ArrayLike,
    *,
    length: int | None = None,
    offset: int | None = None,
    max_length: int = 1024,
    time_limit: float | None = None,
    work_limit: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    seed: int = 0,
    watch: Callable[[str], None] | None = None,
) -> Recovered:
    """Find the code behind a stream of bits, or of floats that are positive for a 0.

    A `length` or `offset` that is not given is searched for. Without a limit, it gives up once
    about a minute has brought no new check. `time_limit` is in seconds. `work_limit` is in the
    seconds of a typical machine, and with the same `seed` and `workers` gives the same result on
    any. Ctrl-C returns what has been found. Searches run on `workers` threads, or on as many of an
    `executor`'s. `watch` is told of the progress.

    >>> from loopwave.blocks.codes import RegularLdpcCode
    >>> words = RegularLdpcCode(24).encode(np.random.default_rng(0).integers(0, 2, (500, 12)))
    >>> found = recover(words, length=24)
    >>> found.status, found.parity_check.shape
    ('complete', (12, 24))
    """
    stream = as_stream(capture)
    whole_number("length", 2 if length is None else length, 2, MAX_LENGTH)
    whole_number("max_length", max_length, period.MIN_LENGTH, MAX_LENGTH)
    whole_number("offset", offset or 0, 0, max(len(stream), 1))
    whole_number("workers", 1 if workers is None else workers, 1, 4096)
    whole_number("seed", seed, 0)
    errors.time_limit("the time limit", time_limit)
    errors.time_limit("the work limit", work_limit)
    if problem := why_unsearchable(stream[offset:], length):
        return no_code(problem)
    workers = workers or usable_cores()
    with ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(workers))
        run = _Recovery(
            stream, pool, workers, time_limit, work_limit, seed, watch or (lambda _: None)
        )
        try:
            return run.recover(length, offset, min(max_length, len(stream) // MIN_WORDS))
        except KeyboardInterrupt:
            return replace(run.stopped(INTERRUPTION), interrupted=True)


class _Recovery:
    def __init__(
        self,
        stream: Array,
        pool: Executor,
        workers: int,
        time_limit: float | None,
        work_limit: float | None,
        seed: int,
        watch: Callable[[str], None],
    ) -> None:
        self._stream, self._pool, self._workers = stream, pool, workers
        self._limit, self._seed, self._watch = time_limit, seed, watch
        self._began, self._work_limit = monotonic(), work_limit
        # Every choice goes by the work done, in estimated seconds, and none by the clock.
        self._work = self._progressed = 0.0
        self._known: Knowledge | None = None
        self._tried, self._offset_given = "at any length", False

    def recover(self, length: int | None, offset: int | None, longest: int) -> Recovered:
        self._patience = min(60, 2 + (length or longest) ** 2 / 150)
        self._tried = f"at length {length}" if length else f"at lengths up to {longest}"
        first, self._offset_given = None, offset is not None
        if not length:
            if not (found := self._find_length(offset, longest)):
                return self.stopped(self._why_stop())
            length, first = found
            if first[-1] - first[0] >= length:
                return no_code(
                    f"a check holds every {length} bits but spans {first[-1] - first[0] + 1}, so "
                    "there are no separate words; this looks like a convolutional code"
                )
        known = Knowledge(self._stream, length, offset, self._seed)
        if known.raw.count < MIN_WORDS or (np.abs(known.raw.column_bias) < FIXED_BIAS).sum() < 2:
            return no_code("the capture is nearly constant: a few words repeat, but for noise")
        self._known = known
        if first is not None:
            known.move(known.offset if offset is not None else int(first[0]) % length)
            first_check = np.bincount((first - known.offset) % length, minlength=length)
            known.accept(first_check[None].astype(np.uint8))
        missing = self._find_checks(known)
        return self.stopped(self._why_stop()) if missing is None else conclude(known, missing, "")

    def stopped(self, why: str) -> Recovered:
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

    def _why_stop(self) -> str:
        """Why the search should end now, or the empty string."""
        if self._limit and monotonic() > self._began + self._limit:
            return f"the time limit of {self._limit:g} s was reached"
        if self._work_limit and self._work > self._work_limit:
            return f"the work limit of {self._work_limit:g} was reached"
        if not (self._limit or self._work_limit) and self._work > self._progressed + self._patience:
            return f"about {self._patience:.0f} s brought no new check"
        return ""

    def _find_length(self, offset: int | None, longest: int) -> tuple[int, Array] | None:
        probes = period.probes(self._stream, longest, offset, self._seed)
        while not self._why_stop():
            tasks = list(itertools.islice(probes, 8 * self._workers))
            self._work += (
                sum(task.seconds + _PROBE_SECONDS * task.n for task in tasks) / self._workers
            )
            self._watch(f"looking for the length: {tasks[-1].n} of {longest}")
            for task, found in zip(tasks, list(self._pool.map(period.probe, tasks)), strict=True):
                if found is not None:
                    self._progressed = self._work
                    return period.true_period(self._stream, found, task.n)
        return None

    def _find_checks(self, known: Knowledge) -> float | None:
        """Search until complete, and return the chance of a missed check; or else None."""
        bandit = Bandit(known.rng)
        # Offsets at which no check hid, with the number of checks that were then known.
        cleared: set[tuple[int, int]] = set()
        upcoming = None
        while not self._why_stop():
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
            while not self._why_stop():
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
