"""Blind recovery, from a capture to a result."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...runtime import errors
from ...runtime.errors import InputError, whole_number
from ...runtime.ports import Llrs
from ...runtime.streaming.machine import usable_cores
from .cluzeau.rounds import by_the_paper
from .loop import DETECTORS, Detector, Effort, explore
from .result import Recovered
from .search import period
from .search.limits import Search
from .stream import MAX_LENGTH, Level, Stream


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
    paper: tuple[Literal["ldpc", "random"], float] | None = None,
) -> Recovered:
    """Find the code behind a stream of bits, or of floats that are positive for a 0.

    A `length` or `offset` that is not given is searched for. Without a limit, it gives up once
    about a minute has brought no new check. `time_limit` is in seconds. `work_limit` is in the
    seconds of a typical machine, and with the same `seed` and `workers` gives the same result on
    any. Ctrl-C returns what has been found. Searches run on `workers` threads, or on as many of an
    `executor`'s. `watch` is told of the progress. With `paper`, a prior ("ldpc" or "random") and a
    crossover, only Cluzeau's own method is used, which needs the `length` and a `time_limit`.

    >>> import numpy as np
    >>> from loopwave.blocks.codes import RegularLdpcCode
    >>> words = RegularLdpcCode(24).encode(np.random.default_rng(0).integers(0, 2, (500, 12)))
    >>> found = recover(words, length=24)
    >>> found.status, found.parity_check.shape
    ('complete', (12, 24))
    """
    values, detectors = _as_values(capture), DETECTORS
    whole_number("length", 12 if length is None else length, 12 if paper else 2, MAX_LENGTH)
    whole_number("max_length", max_length, period.MIN_LENGTH, MAX_LENGTH)
    whole_number("offset", offset or 0, 0, max(len(values), 1))
    workers = whole_number("workers", usable_cores() if workers is None else workers, 1, 4096)
    whole_number("seed", seed, 0)
    errors.time_limit("the time limit", time_limit)
    errors.time_limit("the work limit", work_limit)
    if paper:
        if not (length and time_limit and 0 < paper[1] < 0.5):
            raise InputError("paper needs a length, a time limit, and a crossover from 0 to 0.5")
        detectors = [Detector(partial(by_the_paper, *paper), [Level.LENGTH], Effort.QUICK)]
    stream = Stream(values[None], max_length, length or 0, offset, is_given=bool(length))
    # Short words leave less to search.
    patience = min(60, 2 + (length or min(max_length, len(values) // 256)) ** 2 / 150)
    limits, watch = (time_limit, work_limit, patience), watch or (lambda _: None)
    with nullcontext(executor) if executor else ThreadPoolExecutor(workers) as pool:
        return explore(stream, Search(pool, workers, seed, watch, *limits), detectors)


def _as_values(capture: ArrayLike) -> Llrs:
    """One row, in which a bit is 1 or -1."""
    values = np.asarray(capture).ravel()
    if values.dtype.kind not in "buif":
        raise InputError(f"a capture holds bits or real soft values, not {values.dtype}")
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise InputError(f"value {np.isnan(values).argmax():,} of the capture is not a number")
    if values.min(initial=0) < 0:
        wide = values.astype(np.result_type(values, np.float32), copy=False)
        return np.asarray(np.clip(wide, -1e30, 1e30), np.float32)
    if (stray := (values != 0) & (values != 1)).any():
        raise InputError(
            f"value {stray.argmax():,} of the capture is {values[stray.argmax()]}; bits are 0 "
            "or 1, and soft values have both signs"
        )
    return 1 - 2 * values.astype(np.float32)
