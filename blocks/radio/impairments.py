"""What the analogue parts of a radio do to complex64 samples."""

import math

import numpy as np

from ...runtime.ports import Array
from .filters import INTERPOLATOR, TAPS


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
        phase -= 2 * math.pi * np.rint(phase / (2 * math.pi))
        angles, carrier = phase[1:].astype(np.float32), np.empty(count, np.complex64)
        carrier.real, carrier.imag = np.cos(angles), np.sin(angles)
        turned: Array = resampled * carrier
        return turned
