"""What the searches share that find a code by its structure, whatever the messages' habits."""

from typing import Any

import numpy as np

from ...runtime.ports import Array
from ..kernels import gf2
from . import habits
from .result import MAX_CONFIDENCE, Recovered


def syndromes(checks: Array, words: Array) -> Array:
    """`[words, checks]`."""
    return gf2.unpack(gf2.product(words, gf2.pack(checks.T)), len(checks))


def pattern_for(checks: Array, sums: Array) -> Array:
    """A word with these sums: zeros or ones, if they will do."""
    n = checks.shape[1]
    for constant in (0, 1):
        if np.array_equal(checks.sum(axis=1) * constant % 2, sums):
            return np.full(n, constant, np.uint8)
    # Worked from the last column, so that a systematic code's message is left as it is.
    reduced, pivots = gf2.echelon(np.column_stack([checks[:, ::-1], sums]).astype(np.uint8))
    pattern = np.zeros(n + 1, np.uint8)
    pattern[pivots] = reduced[:, -1]
    return pattern[:n][::-1].copy()


def variety(words: Array) -> int:
    """In how many independent ways the words differ."""
    return gf2.rank(words[:4096] ^ words[0]) if len(words) else 0


def structured(
    checks: Array, pattern: Array, words: Array, valid: Array, doubt: str, **found: Any
) -> Recovered:
    """The result for `words`, of which those marked `valid` are codewords.

    A `doubt` says why the code may be another one.
    """
    count, n = checks.shape
    clean, unsettled = words[valid], []
    fixed = habits.fixed_bits(clean[habits.first_of_each(clean)])
    if (spare := n - count - variety(clean) - (n - fixed.count("."))) > 0:
        unsettled.append(
            f"The messages keep {spare} more linear rule(s), which may be their habits, an outer "
            "code, or chance."
        )
    return Recovered(
        "partial" if doubt else "complete",
        doubt,
        checks,
        0,
        pattern,
        1 - float(valid.mean()) ** (1 / n),
        0.0 if doubt else MAX_CONFIDENCE,
        len(words),
        fixed_bits=fixed if fixed.strip(".") else None,
        unsettled=unsettled,
        **found,
    )
