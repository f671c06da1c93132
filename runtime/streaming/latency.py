"""Percentiles of a time, in constant memory."""

import math
from collections import Counter

_BINS_PER_E = 100  # so that a bin is 1% wide


class Latency:
    """A histogram of durations on a logarithmic scale, which begins as the sum of any others."""

    def __init__(self, *histograms: dict[int, int]) -> None:
        self._bins: Counter[int] = sum(map(Counter, histograms), Counter())

    def histogram(self) -> dict[int, int]:
        return dict(self._bins)

    def record(self, seconds: float) -> None:
        self._bins[round(_BINS_PER_E * math.log(seconds * 1e6 + 1e-3))] += 1

    def percentiles_us(self) -> dict[str, float | None]:
        return {"p50": self._quantile(0.5), "p99": self._quantile(0.99)}

    def _quantile(self, share: float) -> float | None:
        remaining = share * self._bins.total()
        for index in sorted(self._bins):
            remaining -= self._bins[index]
            if remaining <= 0:
                return round(math.exp(index / _BINS_PER_E), 1)
        return None
