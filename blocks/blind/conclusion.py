"""The last tests that the checks of a search must pass."""

import numpy as np

from ...runtime.ports import Array
from ..kernels import gf2
from .basis import lightest
from .evidence import implied_crossover
from .knowledge import FIXED_BIAS, Knowledge
from .result import Recovered, no_code

# No code of a useful rate corrects more, so weaker regularities belong to the data.
MAX_CROSSOVER = 0.15
LEFT_OUT = "the messages are not random, and their own regularities were left out"


def conclude(known: Knowledge, missing: float | None, reason: str) -> Recovered:
    """`missing` is the chance that a check was missed, or None if the search was cut short."""
    known.lighten(patience=8)
    crossover = known.crossover()
    if crossover > MAX_CROSSOVER or not _behaves_as_a_code(known, crossover):
        return no_code(
            f"bits are correlated at a period of {known.n}, but not as the words of a code with "
            "independent errors are; this looks like the structure of uncoded data"
        )
    # A source that is not random adds regularities of its own, which are weaker than the code's.
    if not (fit := _fit(known, known.checks, crossover)).all():
        known.rows, missing = known.rows[fit], None
        reason = LEFT_OUT
    if not known.possible_offsets[known.offset - 1] or known.possible_offsets[0]:
        offset = 0 if known.possible_offsets[0] else known.offset
    else:
        offset = int(
            np.flatnonzero(known.possible_offsets & ~np.roll(known.possible_offsets, 1))[0]
        )
    known.move(offset)
    units = np.eye(known.n, known.n + 1, dtype=np.uint8)
    units[:, -1] = known.raw.column_bias < 0
    fixed = (np.abs(known.raw.column_bias) >= FIXED_BIAS) & _fit(known, units[:, :-1], crossover)
    rows = lightest(np.vstack([known.rows, units[fixed]]), known.n)
    known.rows = rows[np.lexsort(rows[:, -2::-1].T)[::-1]]
    if len(rows) >= known.n:
        return no_code("every word is the same but for noise")
    return Recovered(
        "partial" if missing is None else "complete",
        reason if missing is None else "",
        np.ascontiguousarray(known.checks),
        known.skipped + offset,
        known.pattern(),
        crossover,
        max(0.0, 1 - known.false_alarm - (missing or 0)),
        known.raw.count,
    )


def _fit(known: Knowledge, checks: Array, crossover: float) -> Array:
    """Whether each check's bias is within a factor of 2 of this noise, give or take chance."""
    bias, weights = np.abs(known.raw.bias(checks)), checks.sum(axis=1)
    slack = 5 * np.sqrt((1 - bias**2 + 4 / known.raw.count) / known.raw.count)
    least = implied_crossover(np.minimum(bias + slack, 1), weights)
    most = implied_crossover(np.maximum(bias - slack, 0), weights)
    fits: Array = (least <= 2 * crossover) & (most >= crossover / 2)
    return fits


def _behaves_as_a_code(known: Knowledge, crossover: float) -> bool:
    """Any sum of a code's checks is as biased as its weight says. Correlation fades instead."""
    checks = known.checks
    first, second = np.nonzero(np.triu(checks.astype(np.float32) @ checks.T.astype(np.float32), 1))
    some = known.rng.permutation(len(first))[:500]
    samples = (checks, checks[first[some]] ^ checks[second[some]], gf2.echelon(checks)[0])
    # The parity bits of a code are balanced even where its messages are not.
    bias = np.where(checks, np.abs(known.raw.column_bias), 1).min(axis=1)
    balanced = bias < 0.05 + 4 / np.sqrt(known.raw.count)
    fitting = [_fit(known, each, crossover).mean() for each in samples if len(each)]
    return bool(min(fitting) >= 0.8 and balanced.mean() >= 0.5)
