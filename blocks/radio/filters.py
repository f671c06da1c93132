"""Filters that can be read between samples: the pulse, its slope, and an ideal interpolator."""

from collections.abc import Callable

import numpy as np

from ...runtime.ports import Array
from ..kernels.arrays import read_only
from ..kernels.jit import kernel
from ..kernels.simd import lane_sum, load, multiply_add, splat

SAMPLES_PER_SYMBOL = 2
ROLL_OFF = 0.35
TAPS = 32

_PHASES = 512
# Picks I from interleaved I and Q.
_EVEN = np.array([1, 0] * 4, np.float32)


def pulse(time: Array) -> Array:
    """The root raised cosine at times in samples. Its samples have unit energy."""
    t = time / SAMPLES_PER_SYMBOL + 1e-7  # off the formula's removable poles
    top = np.sin(np.pi * t * (1 - ROLL_OFF)) + 4 * ROLL_OFF * t * np.cos(np.pi * t * (1 + ROLL_OFF))
    shape: Array = top / (np.pi * t * (1 - (4 * ROLL_OFF * t) ** 2)) / SAMPLES_PER_SYMBOL**0.5
    return shape


def carrier(cycles: Array) -> Array:
    """exp(2 pi j cycles), as complex64."""
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    turns = np.empty(len(angles), np.complex64)
    turns.real, turns.imag = np.cos(angles), np.sin(angles)
    return turns


class Filter:
    """An impulse response over 32 samples, tabled at 512 fractions of a sample."""

    def __init__(self, response: Callable[[Array], Array]) -> None:
        lags = np.arange(_PHASES + 1)[:, None] / _PHASES + (TAPS // 2 - 1 - np.arange(TAPS))
        self._table = np.repeat(response(lags), 2, axis=1).astype(np.float32)

    def at(self, samples: Array, times: Array) -> Array:
        """The filtered complex64 `samples` at `times`. Within 16 of either end it is 0."""
        found = np.empty(times.shape, np.complex64)
        values = read_only(np.ascontiguousarray(samples, np.complex64).view(np.float32))
        _filter_between_samples(
            values, np.asarray(times, float).ravel(), self._table, found.ravel()
        )
        return found


MATCHED = Filter(pulse)
SLOPE = Filter(lambda t: (pulse(t + 0.01) - pulse(t - 0.01)) / 0.02)
INTERPOLATOR = Filter(lambda t: np.sinc(t) * np.i0(7 * np.sqrt(1 - (2 * t / TAPS) ** 2)) / np.i0(7))


@kernel
def _filter_between_samples(values: Array, times: Array, table: Array, found: Array) -> None:
    """`values` and each row of `table` have I and Q in turn."""
    even = load(_EVEN, 0)
    for index in range(len(times)):
        whole = int(times[index])
        first = 2 * (whole - TAPS // 2 + 1)
        row = 2 * TAPS * int((times[index] - whole) * _PHASES + 0.5)
        total = splat(0, values)
        if 0 <= first <= len(values) - 2 * TAPS:
            for tap in range(0, 2 * TAPS, 8):
                total = multiply_add(load(values, first + tap), load(table, row + tap), total)
        found[index] = complex(lane_sum(total * even), lane_sum(total - total * even))
