"""Timing, carrier, gain and noise of one burst, from the symbols in it that are known.

Nothing is decided from the payload, so it may hold any constellation, or a learned code's values.
"""

import cmath
from typing import Any, NamedTuple

import numpy as np

from ...runtime.ports import Array, ComplexSamples
from ..dsp.filters import MATCHED, SAMPLES_PER_SYMBOL, SLOPE, as_values, filtered
from ..dsp.mixing import carrier, fraction, turn
from ..kernels.jit import called, inlined, kernel
from .burst import PILOT_SPACING, PREAMBLE
from .detection import Sighting
from .smoothing import (
    WINDOWS,
    Bins,
    add_up,
    bin_of,
    bins_for,
    power,
    smooth,
    smooth_best,
    strongest_frequency,
)

# How fast the matched filter's slope grows with the timing error in samples, at unit gain.
_CURVATURE = 0.88
# The spread of one known symbol's timing error in samples, and of a good and a poor clock's rate.
_TIMING_SPREAD, _GOOD_CLOCK, _POOR_CLOCK = 0.9, 1e-4, 4e-4
# The clock's rate is first measured over this many symbols, then over twice as many, and so on.
_FIRST_REACH = 800
# A gain's steadiness is judged from the known symbols in stretches this long.
_STRETCH = 8 * PILOT_SPACING

# Where the first symbol is, the samples in a symbol, and the cycles by which one turns.
Fit = tuple[float, float, float]


class _Scratch(NamedTuple):
    """Scratch with a place for each symbol. `phases` has each bin's, in cycles."""

    heard: Array
    matched: Array
    expected: Array
    cycles: Array
    phases: Array
    bins: Bins


def _scratch_for(known: Array, wanted: int = 0) -> _Scratch:
    bins, symbols = bins_for(int(known[-1])), np.empty((3, len(known)), np.complex64)
    cycles = np.empty(max(len(known), wanted), np.float32)
    return _Scratch(symbols[0], symbols[1], symbols[2], cycles, np.empty(len(bins.gains)), bins)


class Symbols(NamedTuple):
    """At unit gain, for a channel that stands still. `noise_var` is the mean of |noise|^2.

    `unsteadiness` is how far the gain wanders, in standard deviations of what noise would make of
    it, and `wander` is the share of the noise that is owed to that.
    """

    values: ComplexSamples
    noise_var: float
    gain: float
    unsteadiness: float
    wander: float


class Lock:
    """Symbol i is at `start + i step`, and turns by `frequency` cycles more than the last."""

    def __init__(self, samples: ComplexSamples, sighting: Sighting) -> None:
        self.samples, self.frequency = samples, float(sighting.frequency)
        self.start, self.step = float(sighting.sample), float(SAMPLES_PER_SYMBOL)
        shifts = np.arange(-6, 7) / 4
        matches = self.correlations(np.arange(len(PREAMBLE)), PREAMBLE, shifts)
        self.start += float(shifts[np.abs(matches).argmax()])

    def refine(self, at: Array, known: ComplexSamples) -> None:
        """Fit the timing and the frequency to symbols `known` at the rising places `at`."""
        tables, values = (MATCHED.table, SLOPE.table), as_values(self.samples)
        fit = _burst_tracker(values, tables, self._fit(), at, known, _scratch_for(at))
        self.start, self.step, self.frequency = fit

    def symbols(self, at: Array, known: ComplexSamples, wanted: Array) -> Symbols:
        """Those at the places `wanted`."""
        found, scratch = np.empty(len(wanted), np.complex64), _scratch_for(at, len(wanted))
        heard = as_values(self.samples), MATCHED.table, self._fit()
        noise_var, gain, *wander = _burst_symbols(*heard, at, known, wanted, scratch, found)
        return Symbols(found, noise_var, gain, *wander)

    def correlations(self, at: Array, known: Array, delays: Array) -> Array:
        """The mean of what is heard over what was sent, at some `delays` in samples."""
        heard = MATCHED.at(self.samples, delays[:, None] + (self.start + at * self.step))
        means: Array = heard @ (known.conj() * carrier(-self.frequency * at)) / len(at)
        return means

    def heard(self, at: Array) -> ComplexSamples:
        """Symbols without the carrier's turning, at whatever gain they have."""
        heard = MATCHED.at(self.samples, self.start + at * self.step)
        symbols: Array = heard * carrier(-self.frequency * at)
        return symbols

    def end(self, length: int) -> int:
        """The sample after a burst of `length` symbols."""
        return int(self.start + length * self.step)

    def _fit(self) -> Fit:
        return self.start, self.step, self.frequency


@kernel
def _burst_tracker(
    values: Array, tables: tuple[Array, Array], fit: Fit, at: Array, known: Array, scratch: _Scratch
) -> Fit:
    reach, whole_passes = _FIRST_REACH, 0
    while whole_passes < 2:
        count = len(at)
        while reach < at[-1] and at[count - 1] >= reach:
            count -= 1
        settling = count == len(at)
        fit = _improved(values, tables, fit, at[:count], known, settling, scratch)
        reach, whole_passes = 2 * reach, whole_passes + settling
    return fit


@inlined
def _improved(
    values: Array,
    tables: tuple[Array, Array],
    fit: Fit,
    at: Array,
    known: Array,
    settling: bool,
    scratch: _Scratch,
) -> Fit:
    start, step, frequency = fit
    heard, slopes, bins = scratch.heard[: len(at)], scratch.matched[: len(at)], scratch.bins
    for index in range(len(at)):
        time, sent = start + at[index] * step, known[index].conjugate()
        heard[index] = filtered(values, tables[0], time) * sent
        slopes[index] = filtered(values, tables[1], time) * sent
    _unturn(heard, at, frequency, scratch.cycles)
    change = strongest_frequency(bins, add_up(heard, at, bins))
    _unturn(heard, at, change, scratch.cycles)
    _unturn(slopes, at, frequency + change, scratch.cycles)
    smooth(bins, add_up(heard, at, bins), WINDOWS[1])
    # The sums that a straight line through the timing errors needs.
    level = place = place_squared = error = error_squared = product = 0.0
    for index in range(len(at)):
        gain = bins.gains[bin_of(at[index])]
        slope, here = (slopes[index] * gain.conjugate()).real, float(at[index])
        level, place, place_squared = level + power(gain), place + here, place_squared + here**2
        error, error_squared = error + slope, error_squared + slope**2
        product += here * slope
    count, excess = len(at), step - SAMPLES_PER_SYMBOL
    to_samples = 1 / (_CURVATURE * level / count + 1e-30)
    sums = count, place, place_squared, error * to_samples, product * to_samples
    shift, stretch = _line(sums, excess, _POOR_CLOCK)
    # A short burst cannot show a small drift, and would only fit its noise.
    scatter = (error_squared - error**2 / count) / count * to_samples**2
    certainty = abs(excess + stretch) * np.sqrt((place_squared - place**2 / count) / scatter)
    if settling and certainty < 3:
        shift, stretch = _line(sums, excess, _GOOD_CLOCK)
    shift, stretch = min(max(shift, -1.0), 1.0), min(max(stretch, -1e-3), 1e-3)
    return start + shift, step + stretch, frequency + change


@inlined
def _line(sums: Any, excess: float, spread: float) -> tuple[float, float]:
    """A straight line through timing errors, held towards the nominal rate."""
    count, place, place_squared, error, product = sums
    hold = (_TIMING_SPREAD / spread / SAMPLES_PER_SYMBOL) ** 2
    slope = (product - hold * excess - place * error / count) / (
        place_squared + hold - place**2 / count
    )
    return (error - place * slope) / count, slope


@kernel
def _burst_symbols(
    values: Array,
    table: Array,
    fit: Fit,
    at: Array,
    known: Array,
    wanted: Array,
    scratch: _Scratch,
    found: Array,
) -> tuple[float, float, float, float]:
    """A direct-conversion receiver adds a constant `offset`, and an `image` of the signal."""
    start, step, frequency = fit
    heard, expected, count = scratch.heard, scratch.expected, len(at)
    for index in range(count):
        heard[index] = filtered(values, table, start + at[index] * step)
    gain, _ = _follow(at, known, frequency, scratch)
    offset = image = 0j
    for index in range(count):
        rest = heard[index] - expected[index]
        offset, image = offset + rest, image + rest * expected[index]
    constant, mirror = (
        np.complex64(offset * (1 / count)),
        np.complex64(image * (1 / count / gain**2)),
    )
    for index in range(count):
        heard[index] = _mended(heard[index], constant, mirror)
    gain, bins = _follow(at, known, frequency, scratch)
    noise, scale = 0.0, np.float32(1 / gain)
    for index in range(count):
        noise += power(heard[index] - expected[index])
    for index in range(len(wanted)):
        found[index] = filtered(values, table, start + wanted[index] * step)
    # Apart, so that these two go a vector at a time.
    for index in range(len(wanted)):
        symbol = _mended(found[index], constant, mirror)
        found[index] = complex(symbol.real * scale, symbol.imag * scale)
    for index in range(len(wanted)):
        scratch.cycles[index] = -_phase_at(wanted[index], frequency, scratch.phases, bins)
    turn(found, scratch.cycles)
    unsteadiness, wander = _wander(heard, expected, at, noise / count * gain**2)
    return noise / count / gain**2, gain, unsteadiness, wander


@inlined
def _wander(heard: Array, expected: Array, at: Array, variance: float) -> tuple[float, float]:
    """A chi-square test of the errors in amplitude. `variance` is that of error times expected."""
    squares, total, stretches, first = 0.0, 0.0, 0, 0
    for index in range(len(at)):
        total += ((heard[index] - expected[index]) * expected[index].conjugate()).real
        if index + 1 == len(at) or at[index + 1] // _STRETCH != at[index] // _STRETCH:
            squares += total**2 / (index + 1 - first) / variance
            total, stretches, first = 0.0, stretches + 1, index + 1
    excess = squares - stretches / 2
    return excess / np.sqrt(stretches / 2), excess / len(at)


@called
def _follow(at: Array, known: Array, frequency: float, scratch: _Scratch) -> tuple[float, int]:
    """Fill in the bins' `phases` and the symbols `expected`. Return the gain and the bins."""
    matched, gains, phases = scratch.matched, scratch.bins.gains, scratch.phases
    for index in range(len(at)):
        matched[index] = scratch.heard[index] * known[index].conjugate()
    _unturn(matched, at, frequency, scratch.cycles)
    bins, phase = smooth_best(matched, at, scratch.bins), 0.0
    for index in range(bins):
        phase += fraction(cmath.phase(gains[index]) / (2 * np.pi) - phase)
        phases[index], gains[index] = phase, gains[index] * (1 / np.sqrt(power(gains[index])))
    gain = 0.0
    for index in range(len(at)):
        gain += (matched[index] * gains[bin_of(at[index])].conjugate()).real / len(at)
    for index in range(len(at)):
        scratch.expected[index] = gain * known[index]
        scratch.cycles[index] = _phase_at(at[index], frequency, phases, bins)
    turn(scratch.expected, scratch.cycles)
    return gain, bins


@inlined
def _mended(symbol: Any, offset: Any, image: Any) -> Any:
    return symbol - offset - image * (symbol - offset).conjugate()


@inlined
def _phase_at(place: int, frequency: float, phases: Array, bins: int) -> Any:
    """A bin's phase is that at its pilot, and runs straight to the next one's."""
    position = min(max(place * (1 / PILOT_SPACING) - 0.9, 0.0), bins - 1.0)
    low = np.uint64(min(int(position), bins - 2))
    between = phases[low] + (position - low) * (phases[low + np.uint64(1)] - phases[low])
    return fraction(frequency * place + between)


@called
def _unturn(symbols: Array, at: Array, frequency: float, cycles: Array) -> None:
    for index in range(len(at)):
        cycles[index] = fraction(-frequency * at[index])
    turn(symbols, cycles)
