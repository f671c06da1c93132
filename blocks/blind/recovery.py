"""Blind recovery, from a capture to a result."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

from numpy.typing import ArrayLike

from ...runtime import errors
from ...runtime.errors import whole_number
from ...runtime.streaming.machine import usable_cores
from . import period
from .analysis import Analysis
from .knowledge import MAX_LENGTH
from .result import Recovered, no_code
from .screening import as_stream, why_hopeless
from .search import INTERRUPTION, Search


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

    >>> import numpy as np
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
    if problem := why_hopeless(stream[offset:]):
        return no_code(problem)
    workers = workers or usable_cores()
    with ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(workers))
        watch = watch or (lambda _: None)
        search = Search(pool, workers, time_limit, work_limit, seed, watch, offset is not None)
        analysis = Analysis(stream, search, max_length)
        try:
            return (
                analysis.of_known_length(length, offset)
                if length
                else analysis.of_unknown_length(offset)
            )
        except KeyboardInterrupt:
            return replace(no_code(INTERRUPTION), interrupted=True)
