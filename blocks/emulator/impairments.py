"""What the analogue parts of a radio do to complex64 samples."""

import cmath
import math

import numpy as np

from ...runtime.ports import Array, ComplexSamples, RealSamples
from ..channel.stages.mixing import add_noise
from ..dsp.filters import INTERPOLATOR, TAPS, as_values, resample
from ..dsp.mixing import LANES, fraction, load_samples, store_samples, turn
from ..kernels.gf2 import ones
from ..kernels.jit import kernel
from ..kernels.lanes import lane_mask
from ..kernels.simd import floor, load_part, multiply_add, sqrt, store_part


def convert(samples: ComplexSamples, bits: int, full_scale: float) -> tuple[ComplexSamples, int]:
    """A converter on I and on Q, and how many values it clipped."""
    converted, top = np.empty(samples.shape, np.complex64), 2 ** (bits - 1)
    clipped = _converter(as_values(samples), full_scale / top, top, converted.view(np.float32))
    return converted, clipped


def compress(samples: ComplexSamples, saturation: float) -> ComplexSamples:
    """Rapp's model of a solid-state amplifier, with smoothness 2."""
    compressed = np.empty(samples.shape, np.complex64)
    _amplifier(as_values(samples), saturation**-2, compressed.view(np.float32))
    return compressed


def unbalance(
    samples: ComplexSamples, gain_db: float, skew_degrees: float, offset: complex
) -> ComplexSamples:
    """Q has another gain than I, is not at right angles to it, and both have a constant added."""
    gain, result = (
        cmath.rect(10 ** (gain_db / 20), math.radians(skew_degrees)),
        np.empty(samples.shape, np.complex64),
    )
    _imbalance(as_values(samples), gain, complex(offset), result.view(np.float32))
    return result


class Oscillators:
    """The receiver's sample clock and carrier, against the transmitter's.

    `step` is the input samples for one output, `frequency` the cycles a sample, and
    `wander` the variance that the phase gains in a sample.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._held = np.zeros(TAPS, np.complex64)
        self._time, self._cycles = TAPS / 2 + rng.random(), rng.random()

    def run(
        self,
        samples: ComplexSamples,
        step: float,
        frequency: float,
        wander: float,
        noise: RealSamples,
    ) -> ComplexSamples:
        """`noise` has standard normal values, at least one for each output."""
        held = np.concatenate([self._held, samples])
        count = max(0, math.ceil((len(held) - TAPS // 2 - self._time) / step))
        if len(noise) < count:
            raise ValueError(f"{count} samples need as much noise, not {len(noise)}")
        turned, cycles = np.empty(count, np.complex64), np.empty(count, np.float32)
        clock = self._time, float(step)
        phase = self._cycles, float(frequency), math.sqrt(wander) / (2 * math.pi)
        self._cycles = _oscillators(
            as_values(held), INTERPOLATOR.table, clock, phase, noise[:count], cycles, turned
        )
        self._held, self._time = held[-TAPS:], self._time + step * count - len(samples)
        return turned


class PhaseNoise:
    """A random walk of the phase, which gains `wander` of variance in a sample."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._key, self._position, self._cycles = int(rng.integers(1 << 63)), 0, 0.0

    def run(self, samples: ComplexSamples, wander: float) -> None:
        """Turn a row of samples in place."""
        if wander:
            steps, cycles = np.zeros_like(samples), np.ones(len(samples), np.float32)
            size = math.sqrt(2 * wander) / (2 * math.pi)
            add_noise(steps, cycles, self._position, (0, math.log(size), 0.0), self._key)
            self._cycles = _walk(steps, self._cycles, cycles, samples)
        self._position += len(samples)


@kernel
def _converter(values: Array, step: float, top: int, converted: Array) -> int:
    clipped = 0
    for at in range(0, values.size, LANES):
        levels = floor(load_part(values, at, LANES, values.size - at) / step)
        held = min(max(levels, -top), top - 1)
        clipped += ones(lane_mask(held != levels))
        store_part(converted, at, (held + 0.5) * step, values.size - at)
    return clipped


@kernel
def _amplifier(values: Array, over_saturation: float, compressed: Array) -> None:
    for first in range(0, values.size // 2, LANES):
        x, y = load_samples(values, first)
        power = multiply_add(x, x, y * y) * over_saturation
        gain = 1.0 / sqrt(sqrt(multiply_add(power, power, 1.0)))
        store_samples(compressed, first, x * gain, y * gain)


@kernel
def _imbalance(values: Array, gain: complex, offset: complex, result: Array) -> None:
    for first in range(0, values.size // 2, LANES):
        x, y = load_samples(values, first)
        skewed = multiply_add(y, gain.real, x * gain.imag)
        store_samples(result, first, x + offset.real, skewed + offset.imag)


@kernel
def _oscillators(
    values: Array,
    table: Array,
    clock: tuple[float, float],
    phase: tuple[float, float, float],
    noise: Array,
    cycles: Array,
    turned: Array,
) -> float:
    """Resample and turn, and return the last phase. Phases are in cycles."""
    (time, step), (now, frequency, wander) = clock, phase
    resample(values, table, time, step, turned)
    for index in range(len(turned)):
        now += noise[index] * wander + frequency
        cycles[index] = fraction(now)
    turn(turned, cycles)
    return now % 1


@kernel
def _walk(steps: Array, now: float, cycles: Array, samples: Array) -> float:
    for index in range(len(steps)):
        now += steps[index].real
        cycles[index] = fraction(now)
    turn(samples, cycles)
    return now
