"""What the analogue parts of a radio do to complex64 samples."""

import math

import numpy as np

from ...runtime.errors import quote
from ...runtime.ports import Array
from .filters import INTERPOLATOR, TAPS, carrier

MAX_TAPS = 256


def convert(samples: Array, bits: int, full_scale: float) -> tuple[Array, int]:
    """A converter on I and on Q, and how many values it clipped."""
    values, step = samples.view(np.float32), np.float32(full_scale / 2 ** (bits - 1))
    levels, top = np.floor(values / step), 2 ** (bits - 1)
    clipped = int(np.count_nonzero(levels >= top) + np.count_nonzero(levels < -top))
    np.clip(levels, -top, top - 1, out=levels)
    return ((levels + np.float32(0.5)) * step).view(np.complex64), clipped


def compress(samples: Array, saturation: float) -> Array:
    """Rapp's model of a solid-state amplifier, with smoothness 2."""
    power = (samples.real**2 + samples.imag**2) / np.float32(saturation**2)
    compressed: Array = samples * (1 / np.sqrt(np.sqrt(1 + power * power)))
    return compressed


def unbalance(samples: Array, gain_db: float, skew_degrees: float, offset: complex) -> Array:
    """Q has another gain than I, is not at right angles to it, and both have a constant added."""
    gain, skew, result = 10 ** (gain_db / 20), math.radians(skew_degrees), samples.copy()
    result.imag = gain * (math.cos(skew) * samples.imag + math.sin(skew) * samples.real)
    result += np.complex64(offset)
    return result


class Oscillators:
    """The receiver's sample clock and carrier, against the transmitter's.

    `step` is the input samples for one output, `frequency` the cycles a sample, and
    `wander` the variance that the phase gains in a sample.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._held = np.zeros(TAPS, np.complex64)
        self._time, self._phase = TAPS / 2 + rng.random(), 2 * math.pi * rng.random()

    def run(
        self, samples: Array, step: float, frequency: float, wander: float, noise: Array
    ) -> Array:
        """`noise` has standard normal values, at least one for each output."""
        held = np.concatenate([self._held, samples])
        count = max(0, math.ceil((len(held) - TAPS // 2 - self._time) / step))
        resampled = INTERPOLATOR.at(held, self._time + step * np.arange(count))
        self._held, self._time = held[-TAPS:], self._time + step * count - len(samples)
        turns = noise[:count] * math.sqrt(wander) + np.float64(2 * math.pi * frequency)
        phase = np.append(self._phase, turns).cumsum()
        self._phase = phase[-1] % (2 * math.pi)
        turned: Array = resampled * carrier(phase[1:] / (2 * math.pi))
        return turned


class Multipath:
    """Echoes a sample apart, of unit energy together. Each turns at its own share of a Doppler."""

    def __init__(self, taps: Array, rng: np.random.Generator) -> None:
        self._taps, self._sent = taps / np.linalg.norm(taps), 0
        self._held = np.zeros(len(taps) - 1, np.complex64)
        # The first path comes head on, and each echo from a direction of its own.
        self._shares = np.append(1, np.cos(2 * np.pi * rng.random(len(taps) - 1)))

    def run(self, samples: Array, doppler: float) -> Array:
        """`doppler` is the largest shift, in cycles a sample."""
        held, result = np.concatenate([self._held, samples]), np.zeros_like(samples)
        for delay in np.flatnonzero(self._taps):
            path = held[len(self._held) - delay :][: len(samples)] * np.complex64(self._taps[delay])
            if doppler:
                path *= carrier(doppler * self._shares[delay] * (self._sent + np.arange(len(path))))
            result += path
        self._held, self._sent = held[len(samples) :], self._sent + len(samples)
        return result


def taps_from(text: str) -> Array:
    """
    >>> taps_from("[1, 0, 0.3j]")
    array([1.+0.j , 0.+0.j , 0.+0.3j])
    """
    try:
        words = text.strip("[] ").replace(" ", "").replace("i", "j").split(",")
        taps = np.array([complex(word) for word in words])
    except ValueError:
        taps = np.zeros(1)
    if len(taps) > MAX_TAPS or not 0 < np.abs(taps).max() < 1e9:
        raise ValueError(
            f'taps should be up to {MAX_TAPS} numbers like "1, 0, 0.3j", not {quote(text)}'
        )
    return taps
