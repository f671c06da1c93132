"""Whether words really satisfy a check, or only seem to among the many that were tried."""

import numpy as np
from scipy.special import gammaln

from ....runtime.ports import Array, Bits
from ...kernels import gf2
from ..statistics import divergence

# A check is believed when chance would give one as good, among all of its weight, once in e^this.
MARGIN = 18.0


class Evidence:
    """Words `[count, n]`, kept as packed columns."""

    def __init__(self, words: Bits) -> None:
        self.count, self.n = words.shape
        self.columns = gf2.pack(words.T)
        self.column_bias = np.abs(self._bias(self.columns))

    def bias(self, checks: Bits) -> Array:
        """The share of the words on which each is 0, less the share of the rest."""
        return self._bias(gf2.product(checks, self.columns))

    def surprise(self, checks: Bits, freedom: int) -> Array:
        """-ln of a bound on the chance that some sum as light is as biased as each check.

        Chance means independent columns, each with the bias that it has. Only 2^`freedom` sums
        differ by more than a known check.
        """
        by_chance = np.exp(checks @ np.log(self.column_bias + 1e-9)).clip(max=1 - 1e-9)
        nats = self.count * divergence((1 - np.abs(self.bias(checks))) / 2, (1 - by_chance) / 2)
        weights = checks.sum(axis=1, dtype=float)
        as_light = gammaln(self.n + 1) - gammaln(weights + 1) - gammaln(self.n - weights + 1)
        surprise: Array = nats - np.minimum(as_light + 2 * np.log(weights + 1), freedom * np.log(2))
        return surprise

    def _bias(self, packed: Array) -> Array:
        bias: Array = 1 - 2 * np.bitwise_count(packed).sum(axis=1) / self.count
        return bias
