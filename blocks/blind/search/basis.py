"""A basis of light checks for the space that some checks span."""

import numpy as np

from ....runtime.ports import Bits
from ...kernels import gf2

# Sums of two rows are tried while there are at most this many words to go through.
_MAX_PAIR_WORDS = 1 << 21


def lightest(checks: Bits) -> Bits:
    """The lightest independent rows, in order of weight."""
    ordered = checks[np.argsort(checks.sum(axis=1), kind="stable")]
    return ordered[gf2.independent_rows(ordered)]


def sparse_basis(checks: Bits, patience: int, seed: int = 0) -> Bits:
    """Search by information sets, until `patience` of them in a row bring nothing lighter.

    A light check has few columns in a random information set, so it is often a row of the
    echelon form, or the sum of two.
    """
    basis, idle, rng = lightest(checks), 0, np.random.default_rng(seed)
    while idle < patience and len(basis) > 1:
        order, heaviest = rng.permutation(checks.shape[1]), basis[-1].sum()
        rows = gf2.echelon(basis[:, order])[0][:, np.argsort(order)]
        packed = gf2.pack(rows)
        some = packed[: max(1, _MAX_PAIR_WORDS // packed.size)]
        weights = np.bitwise_count(some[:, None] ^ packed).sum(axis=2, dtype=np.int32)
        first, second = np.nonzero(np.triu(weights < heaviest, 1))
        best = np.argsort(weights[first, second])[: 2 * len(rows)]
        pairs = rows[first[best]] ^ rows[second[best]]
        lighter = lightest(np.vstack([basis, rows[rows.sum(axis=1) < heaviest], pairs]))
        idle = 0 if lighter.sum() < basis.sum() else idle + 1
        basis = lighter
    return basis
