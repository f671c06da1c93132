"""Filters that can be read between samples: the pulse, its slope, and an ideal interpolator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...runtime.ports import Array
from ..kernels.arrays import read_only, scratch
from ..kernels.jit import called, inlined, kernel
from ..kernels.lanes import complex_sum, zipped
from ..kernels.simd import load_lanes, load_part, multiply_add, reinterpret, splat, store_part

SAMPLES_PER_SYMBOL = 2
ROLL_OFF = 0.35
TAPS = 32

_PHASES = 512
_LANES = 16
# The complex outputs in four vectors.
_AT_ONCE = 2 * _LANES
# So many go one by one before a run is looked for again.
_FEW = 4
# The symbols under one pulse.
_SPAN = TAPS // SAMPLES_PER_SYMBOL


def pulse(time: Array) -> Array:
    """The root raised cosine at times in samples. Its samples have unit energy."""
    t = time / SAMPLES_PER_SYMBOL + 1e-7  # off the formula's removable poles
    top = np.sin(np.pi * t * (1 - ROLL_OFF)) + 4 * ROLL_OFF * t * np.cos(np.pi * t * (1 + ROLL_OFF))
    shape: Array = top / (np.pi * t * (1 - (4 * ROLL_OFF * t) ** 2)) / SAMPLES_PER_SYMBOL**0.5
    return shape


def as_values(samples: Array) -> Array:
    """Complex samples as float32, I and Q in turn."""
    return read_only(np.ascontiguousarray(samples, np.complex64).view(np.float32))


class Filter:
    """An impulse response over 32 samples, tabled at 512 fractions of a sample."""

    def __init__(self, response: Callable[[Array], Array]) -> None:
        lags = np.arange(_PHASES + 1)[:, None] / _PHASES + (TAPS // 2 - 1 - np.arange(TAPS))
        self.table = scratch(np.float32, _PHASES + 1, 2 * TAPS)
        self.table[:] = np.repeat(response(lags), 2, axis=1)

    def at(self, samples: Array, times: Array) -> Array:
        """The filtered complex64 `samples` at `times`. Within 16 of either end it is 0."""
        found = np.empty(times.shape, np.complex64)
        times = np.asarray(times, float).ravel()
        _filter_between_samples(as_values(samples), times, self.table, found.ravel())
        return found


def shaped(symbols: Array) -> Array:
    """Complex64 symbols as pulses. The first 8 and the last 8 get no samples of their own."""
    count = len(symbols) - _SPAN
    samples = np.empty(SAMPLES_PER_SYMBOL * count, np.complex64)
    _pulse_shaper(as_values(symbols), _PULSE_BY_PHASE, samples.view(np.float32))
    return samples


MATCHED = Filter(pulse)
SLOPE = Filter(lambda t: (pulse(t + 0.01) - pulse(t - 0.01)) / 0.02)
INTERPOLATOR = Filter(lambda t: np.sinc(t) * np.i0(7 * np.sqrt(1 - (2 * t / TAPS) ** 2)) / np.i0(7))

# Row p weighs the symbols from the 8th before a sample p after a symbol to the 8th after it.
_PULSE_BY_PHASE = np.array(
    [np.pad(MATCHED.table[0, ::2], (1 + phase, 1 - phase))[::2] for phase in range(2)]
)


@inlined
def filtered(values: Array, table: Array, time: float) -> Any:
    """One output of a `Filter`. `values` and each row of its `table` have I and Q in turn."""
    whole = int(time)
    first, row = 2 * (whole - TAPS // 2 + 1), 2 * TAPS * int((time - whole) * _PHASES + 0.5)
    if not (time >= 0 and 0 <= first <= len(values) - 2 * TAPS):
        return np.complex64(0)
    total = load_lanes(values, first, _LANES) * load_lanes(table, row, _LANES)
    for tap in range(_LANES, 2 * TAPS, _LANES):
        samples = load_lanes(values, first + tap, _LANES)
        total = multiply_add(samples, load_lanes(table, row + tap, _LANES), total)
    return complex_sum(total)


@called
def resample(values: Array, table: Array, time: float, step: float, found: Array) -> None:
    """`found[i]` is `filtered` at `time + step i`, for a `step` near 1.

    Between clocks that nearly agree, a run of outputs has the same row of the table. They then go a
    vector at a time, with no sum across lanes. The result differs only by rounding.
    """
    parts, index = found.view(np.float32), 0
    while index < len(found):
        start = time + step * index
        whole = int(start)
        place = (start - whole) * _PHASES + 0.5
        # In rows of the table: how far it is to the next one, which may be in the next sample.
        up, down = min(int(place) + 1, _PHASES + 0.5) - place, place - max(int(place), 0.5)
        run = (up if step > 1 else down) / (abs(step - 1) * _PHASES + 1e-9)
        count, first = min(int(run), len(found) - index), 2 * (whole - TAPS // 2 + 1)
        count = min(count, (len(values) - first) // 2 - TAPS - _AT_ONCE)
        if count < _LANES or first < 0:
            stop = min(index + _FEW, len(found))
            for each in range(index, stop):
                found[each] = filtered(values, table, time + step * each)
            index = stop
            continue
        for done in range(0, 2 * count, 2 * _AT_ONCE):
            a = b = c = d = splat(0, load_lanes(values, 0, _LANES))
            for tap in range(0, 2 * TAPS, 2):
                weight, at = table[int(place), tap], first + done + tap
                a = multiply_add(load_lanes(values, at, _LANES), weight, a)
                b = multiply_add(load_lanes(values, at + _LANES, _LANES), weight, b)
                c = multiply_add(load_lanes(values, at + 2 * _LANES, _LANES), weight, c)
                d = multiply_add(load_lanes(values, at + 3 * _LANES, _LANES), weight, d)
            # What spills beyond the run is overwritten by the next.
            at = 2 * index + done
            for sums in (a, b, c, d):
                store_part(parts, at, sums, parts.size - at)
                at += _LANES
        index += count


@kernel
def _filter_between_samples(values: Array, times: Array, table: Array, found: Array) -> None:
    for index in range(len(times)):
        found[index] = filtered(values, table, times[index])


@kernel
def _pulse_shaper(values: Array, weights: Array, samples: Array) -> None:
    """A symbol's two samples are summed apart, and then zipped as 64-bit lanes of I and Q."""
    for first in range(0, samples.size // 2, _LANES):
        on = between = splat(0, load_lanes(values, 0, _LANES))
        for tap in range(_SPAN + 1):
            at = first + 2 * tap
            symbols = load_part(values, at, _LANES, values.size - at)
            on = multiply_add(symbols, weights[0, tap], on)
            between = multiply_add(symbols, weights[1, tap], between)
        both = zipped(reinterpret(on, np.uint64), reinterpret(between, np.uint64))
        store_part(samples, 2 * first, reinterpret(both, np.float32), samples.size - 2 * first)
