"""Timing, carrier, gain and noise of one burst, from the symbols in it that are known.

Nothing is decided from the payload, so it may hold any constellation, or a learned code's values.
"""

import numpy as np

from ...runtime.ports import Array
from .burst import PILOT_SPACING, PREAMBLE
from .detection import Sighting
from .filters import MATCHED, SAMPLES_PER_SYMBOL, SLOPE

# How fast the matched filter's slope grows with the timing error in samples, at unit gain.
_CURVATURE = 0.88
# The spread of one known symbol's timing error in samples, and of a good and a poor clock's rate.
_TIMING_SPREAD, _GOOD_CLOCK, _POOR_CLOCK = 0.9, 1e-4, 4e-4
# Half widths, in pilots, among which the phase's smoothing is chosen.
_WINDOWS = (6, 24, 96, 2048)
# The clock's rate is first measured over this many symbols, then over twice as many, and so on.
_FIRST_REACH = 800


class Lock:
    """Symbol i is at `start + i step`, and turns by `frequency` cycles more than the last."""

    def __init__(self, samples: Array, sighting: Sighting) -> None:
        self.samples, self._origin, self.frequency = samples, sighting.sample, sighting.frequency
        self.start, self.step = 0.0, float(SAMPLES_PER_SYMBOL)
        at, shifts = np.arange(len(PREAMBLE)), np.arange(-6, 7) / 4
        heard = MATCHED.at(samples, shifts[:, None] + self._times(at))
        self.start = float(shifts[np.abs(heard @ (PREAMBLE * self._unturn(at))).argmax()])

    def refine(self, at: Array, known: Array) -> None:
        """Fit the timing and the frequency to symbols `known` at the rising places `at`."""
        reach = _FIRST_REACH
        while reach < at[-1]:
            count = int(np.searchsorted(at, reach))
            self._improve(at[:count], known[:count], settling=False)
            reach *= 2
        for _ in range(2):
            self._improve(at, known, settling=True)

    def symbols(self, at: Array, known: Array, wanted: Array) -> tuple[Array, float, float]:
        """The symbols at `wanted` at unit gain, the mean of |noise|^2 on them, and the gain."""
        heard = MATCHED.at(self.samples, self._times(at))
        clean, offset, image = heard, 0j, 0j
        for mending in (True, False):
            matched, bins = clean * self._unturn(at) * known.conj(), at // PILOT_SPACING
            gains = _best_smoothing(matched, bins)
            gain = float(np.mean(matched * gains[bins].conj() / np.abs(gains[bins])).real)
            phase = np.unwrap(np.angle(gains))
            expected = gain * known * self._unturn(at, phase).conj()
            if mending:
                # A direct-conversion receiver adds a constant, and an image of the signal.
                terms = np.stack([np.ones_like(expected), expected.conj() / gain], axis=1)
                offset, image = terms.conj().T @ (heard - expected) / len(at) / [1, gain]
                clean = heard - offset - image * (heard - offset).conj()
        noise_var = float(np.mean(np.abs(clean - expected) ** 2)) / gain**2
        rest = MATCHED.at(self.samples, self._times(wanted)) - np.complex64(offset)
        rest -= np.complex64(image) * rest.conj()
        return rest * self._unturn(wanted, phase) / np.float32(gain), noise_var, gain

    def correlations(self, at: Array, known: Array, delays: Array) -> Array:
        """The mean of what is heard over what was sent, at some `delays` in samples."""
        heard = MATCHED.at(self.samples, delays[:, None] + self._times(at))
        means: Array = heard @ (known.conj() * self._unturn(at)) / len(at)
        return means

    def heard(self, at: Array) -> Array:
        """Symbols without the carrier's turning, at whatever gain they have."""
        symbols: Array = MATCHED.at(self.samples, self._times(at)) * self._unturn(at)
        return symbols

    def end(self, length: int) -> int:
        """The sample after a burst of `length` symbols."""
        return int(self._origin + self.start + length * self.step)

    def _times(self, at: Array) -> Array:
        return self._origin + (self.start + at * self.step)

    def _unturn(self, at: Array, phase: Array | None = None) -> Array:
        angle = 2 * np.pi * self.frequency * at
        if phase is not None:
            angle += np.interp(at, (np.arange(len(phase)) + 0.9) * PILOT_SPACING, phase)
        angle32, turns = angle.astype(np.float32), np.empty(len(at), np.complex64)
        turns.real, turns.imag = np.cos(angle32), -np.sin(angle32)
        return turns

    def _improve(self, at: Array, known: Array, settling: bool) -> None:
        times, bins = self._times(at), at // PILOT_SPACING
        heard = MATCHED.at(self.samples, times) * known.conj()
        self.frequency += _strongest_frequency(_binned(heard * self._unturn(at), bins))
        unturn = self._unturn(at)
        gains = _smoothed(heard * unturn, bins, _WINDOWS[1])[0][bins]
        slopes = (SLOPE.at(self.samples, times) * known.conj() * unturn * gains.conj()).real
        errors = slopes / (_CURVATURE * np.mean(np.abs(gains) ** 2) + 1e-30)
        excess = self.step - SAMPLES_PER_SYMBOL
        shift, stretch = _line(at, errors, excess, _POOR_CLOCK)
        # A short burst cannot show a small drift, and would only fit its noise.
        certainty = abs(excess + stretch) * (at.var() * len(at) / (errors.var() + 1e-30)) ** 0.5
        if settling and certainty < 3:
            shift, stretch = _line(at, errors, excess, _GOOD_CLOCK)
        self.start += float(np.clip(shift, -1, 1))
        self.step += float(np.clip(stretch, -1e-3, 1e-3))


def _line(at: Array, errors: Array, excess: float, spread: float) -> Array:
    """A straight line through timing errors, held towards the nominal rate."""
    hold, places = (_TIMING_SPREAD / spread / SAMPLES_PER_SYMBOL) ** 2, at.astype(float)
    normal = [[len(at), places.sum()], [places.sum(), places @ places + hold]]
    return np.linalg.solve(normal, [errors.sum(), places @ errors - hold * excess])


def _binned(values: Array, bins: Array) -> Array:
    sums: Array = np.bincount(bins, values.real) + 1j * np.bincount(bins, values.imag)
    return sums


def _strongest_frequency(sums: Array) -> float:
    """In cycles a symbol, from the peak of the periodogram."""
    size = 4 << len(sums).bit_length()
    power = np.abs(np.fft.fft(sums, size))
    peak = int(power.argmax())
    before, at, after = power[peak - 1], power[peak], power[(peak + 1) % size]
    peak_bin = peak + (after - before) / (2 * (2 * at - before - after) + 1e-30)
    return float((peak_bin / size + 0.5) % 1 - 0.5) / PILOT_SPACING


def _smoothed(matched: Array, bins: Array, window: int) -> tuple[Array, Array]:
    """Each bin's mean over the bins near it, and the symbols in that mean."""
    index = np.arange(bins[-1] + 1)
    low, high = np.maximum(index - window, 0), np.minimum(index + window + 1, len(index))
    sums, counts = (
        np.append(0, each.cumsum()) for each in (_binned(matched, bins), np.bincount(bins))
    )
    count = counts[high] - counts[low]
    return (sums[high] - sums[low]) / count + 1e-30, count


def _best_smoothing(matched: Array, bins: Array) -> Array:
    """The window that best predicts each symbol from the others suits the phase noise there is."""
    best, least = matched, np.inf
    for window in _WINDOWS:
        gains, count = _smoothed(matched, bins, window)
        error = np.sum(
            np.abs((matched - gains[bins]) * (count / np.maximum(count - 1, 1))[bins]) ** 2
        )
        if not error >= least:
            best, least = gains, error
        if window > bins[-1]:
            break
    return best
