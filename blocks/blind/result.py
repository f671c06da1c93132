"""The outcome of a recovery, and the last tests that a code must pass."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...runtime.ports import Array
from ..kernels import gf2
from .basis import lightest
from .evidence import implied_crossover
from .knowledge import FIXED_BIAS, Knowledge

# No code of a useful rate corrects more, so weaker regularities belong to the data.
MAX_CROSSOVER = 0.15


@dataclass(frozen=True)
class Recovered:
    """What `recover` found. `parity_check` is `[checks, n]`, or None, and then `reason` says why.

    A partial matrix has only true checks, so its k is an upper bound. `pattern`, added to each
    word from bit `offset` on, gives codewords. `confidence` bounds the chance that every check is
    real and, if the result is complete, that none is missing.

    >>> from loopwave.blocks.blind import recover
    >>> recover([0] * 1000).reason
    'the capture is constant: every bit is 0'
    """

    status: Literal["complete", "partial", "no code found"]
    reason: str = ""
    parity_check: Array | None = None
    offset: int | None = None
    pattern: Array | None = None
    crossover: float | None = None
    confidence: float | None = None
    words: int | None = None
    interrupted: bool = False

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON."""
        found: dict[str, Any] = dict.fromkeys(("n", "k", "checks", "row_weights", "polarity"))
        if self.parity_check is not None and self.pattern is not None:
            (checks, n), weights = self.parity_check.shape, self.parity_check.sum(axis=1)
            polarity = "inverted" if self.pattern.all() else "scrambled"
            if not self.pattern.any():
                polarity = "normal" if (weights % 2).any() else "either"
            span = [int(weights.min()), int(weights.max())]
            found = {"n": n, "k": n - checks, "checks": checks, "row_weights": span}
            found |= {"polarity": polarity, "pattern": "".join(map(str, self.pattern))}
        rest = {
            key: getattr(self, key)
            for key in ("offset", "crossover", "confidence", "words", "interrupted")
        }
        complete = self.status == "complete"
        return {"status": self.status, "complete": complete, "reason": self.reason, **found, **rest}


def no_code(reason: str) -> Recovered:
    return Recovered("no code found", reason)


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
        reason = "the messages are not random, and their own regularities were left out"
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
