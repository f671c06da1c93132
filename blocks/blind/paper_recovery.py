"""A whole recovery by the paper's method alone, judged as any other is."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.errors import InputError, whole_number
from ...runtime.ports import Array
from . import cluzeau, habits, valembois
from .conclusion import conclude
from .knowledge import MAX_LENGTH, Knowledge
from .result import Recovered, no_code
from .screening import as_stream, why_hopeless, why_unsearchable
from .search import INTERRUPTION, MAX_MISSING
from .verdict import judged

Prior = Literal["ldpc", "random"]


def recover_by_the_paper(
    capture: ArrayLike,
    length: int,
    offset: int,
    crossover: float,
    prior: Prior,
    time_limit: float,
    seed: int,
    watch: Callable[[str], None],
) -> Recovered:
    """The priors are the paper's: a (3,6) code, or a random one of rate 1/2."""
    whole_number("length", length, 12, MAX_LENGTH)
    whole_number("offset", offset, 0)
    whole_number("seed", seed, 0)
    if not (0 < crossover < 0.5 and time_limit > 0):
        raise InputError("the crossover should be between 0 and 0.5, and the time limit above 0")
    stream, deadline = as_stream(capture), monotonic() + time_limit
    if problem := why_hopeless(stream[offset:]) or why_unsearchable(stream[offset:], length):
        return no_code(problem)
    known = Knowledge(stream, length, offset, seed)
    if known.raw.count < length + 64:
        return no_code(f"the capture is too short: this method needs {length + 64} words")
    log_prior = valembois.random_prior(length, length // 2)
    if prior == "ldpc":
        log_prior = valembois.ldpc_prior(length)
    words, why = np.signbit(known.values).view(np.uint8), INTERRUPTION
    with suppress(KeyboardInterrupt):
        round_seconds = min(length / 100, time_limit)
        for each in cluzeau.rounds(words, crossover, log_prior, round_seconds, seed):
            known.accept(each.candidates)
            known.refresh()
            watch(f"length {length}: {len(known.rows):,} checks so far")
            missing = 1.0 if len(known.hidden_checks()) else known.chance_of_missing()
            if missing <= MAX_MISSING and not known.search_more_sets():
                return _judged(conclude(known, missing, ""), stream)
            if monotonic() > deadline:
                why = f"the time limit of {time_limit:g} s was reached"
                break
    none = no_code(f"no check stood out, and {why}")
    found = _judged(conclude(known, None, why), stream) if len(known.rows) else none
    return replace(found, interrupted=why == INTERRUPTION)


def _judged(found: Recovered, stream: Array) -> Recovered:
    if found.parity_check is None:
        return found
    words = habits.cut(
        np.signbit(stream).view(np.uint8), found.parity_check.shape[1], found.offset or 0
    )
    return judged(found, words, keep_length=True)
