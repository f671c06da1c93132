"""Vectorised random numbers, each stream set by one key.

Sixteen xoshiro128++ generators (Blackman and Vigna) run side by side, seeded by SplitMix64.
A stream's first values do not depend on how many are drawn.
"""

import math
from typing import Any

import numpy as np

from ...runtime.ports import Array
from ...runtime.streaming.shared_arrays import output_array
from .arrays import read_only
from .elementary import log, unit_circle
from .jit import inlined, kernel
from .lanes import lane_max, lane_sum
from .simd import convert, load_lanes, multiply_add, reinterpret, splat, sqrt, store, store_part

_LANES = 16
_COUNTING = np.arange(1, _LANES + 1, dtype=np.uint64)


def add_gaussian(
    samples: Array, sigma: float, key: int, paired: bool = False
) -> tuple[Array, float, float]:
    """Contiguous float32 frames plus noise of deviation `sigma`; their energy and peak before.

    The peak is the largest power of a value, or if they are `paired` of a complex sample.
    """
    noisy = output_array(samples.shape, np.float32)
    return noisy, *_gaussian_noise(read_only(samples), sigma, key, paired, noisy)


def gaussian(shape: tuple[int, ...], key: int) -> Array:
    """Standard normal float32 values."""
    return add_gaussian(np.zeros((1, math.prod(shape)), np.float32), 1.0, key)[0].reshape(shape)


def bits(shape: tuple[int, ...], key: int) -> Array:
    """Fair bits, one to a byte."""
    count = math.prod(shape)
    drawn = np.empty(-(-count // (32 * _LANES)) * 32 * _LANES, np.uint8)
    _random_bits(key, drawn)
    return drawn[:count].reshape(shape)


@inlined
def _split_mix(key: int, offset: int) -> Any:
    z = (load_lanes(_COUNTING, 0, _LANES) + offset) * 0x9E3779B97F4A7C15 + key
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


@inlined
def _seed(key: int) -> tuple[Any, Any, Any, Any]:
    a, b = _split_mix(key, 0), _split_mix(key, _LANES)
    return (
        convert(a, np.uint32),
        convert(a >> 32, np.uint32),
        convert(b, np.uint32),
        convert(b >> 32, np.uint32),
    )


@inlined
def _draw(state: tuple[Any, Any, Any, Any]) -> tuple[Any, tuple[Any, Any, Any, Any]]:
    a, b, c, d = state
    total = a + d
    word = ((total << 7) | (total >> 25)) + a
    c, d = c ^ a, d ^ b
    return word, (a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21))


@inlined
def box_muller(first: Any, second: Any) -> tuple[Any, Any]:
    """Two vectors of standard normal values from two of random uint32.

    The radius takes 40 of the 64 bits, so it reaches 7.5 sigma, and 16,000 of its values lie
    beyond 6. The angle takes the other 24.
    """
    coarse = convert(reinterpret(first >> 1, np.int32), np.float32)
    fine = convert(reinterpret(((first & 1) << 8) | (second & 0xFF), np.int32), np.float32)
    uniform = multiply_add(coarse, 2.0**-31, multiply_add(fine, 2.0**-40, 2.0**-41))
    radius = sqrt(abs(log(uniform) * 2.0))
    angle_bits = reinterpret(second, np.int32)
    step = math.pi / 2 / 2**22
    angle = multiply_add(convert((angle_bits << 2) >> 10, np.float32), step, step / 2)
    x, y = unit_circle(angle, angle_bits)
    return radius * x, radius * y


@inlined
def _powers(values: Any, paired: bool) -> Any:
    squares = values * values
    if paired:  # each odd lane is added to the even one below it
        return squares + reinterpret(reinterpret(squares, np.uint64) >> 32, np.float32)
    return squares


@kernel
def _gaussian_noise(
    samples: Array, sigma: float, key: int, paired: bool, noisy: Array
) -> tuple[float, float]:
    state = _seed(key)
    energy = 0.0
    size = samples.size
    whole = size - size % (2 * _LANES)
    peaks = zero = splat(0, convert(state[0], np.float32))
    # The energy is summed in float32 over a short stretch only.
    for stretch in range(0, whole, 1024):
        partial = zero
        for start in range(stretch, min(stretch + 1024, whole), 2 * _LANES):
            first, state = _draw(state)
            second, state = _draw(state)
            x, y = box_muller(first, second)
            a, b = load_lanes(samples, start, _LANES), load_lanes(samples, start + _LANES, _LANES)
            partial = multiply_add(a, a, multiply_add(b, b, partial))
            peaks = max(peaks, max(_powers(a, paired), _powers(b, paired)))
            store(noisy, start, multiply_add(x, sigma, a))
            store(noisy, start + _LANES, multiply_add(y, sigma, b))
        energy += lane_sum(partial)
    peak = float(lane_max(peaks))
    if whole < size:
        first, state = _draw(state)
        second, state = _draw(state)
        x, y = box_muller(first, second)
        store_part(noisy, whole, x * sigma, size - whole)
        store_part(noisy, whole + _LANES, y * sigma, size - whole - _LANES)
        for index in range(whole, size):
            noisy.flat[index] += samples.flat[index]
            energy += samples.flat[index] ** 2
            partner = samples.flat[index ^ 1] if paired else 0.0
            peak = max(peak, samples.flat[index] ** 2 + partner**2)
    return energy, peak


@kernel
def _random_bits(key: int, drawn: Array) -> None:
    state = _seed(key)
    for start in range(0, drawn.size, 32 * _LANES):
        word, state = _draw(state)
        for bit in range(8):
            store(
                drawn, start + 4 * _LANES * bit, reinterpret((word >> bit) & 0x01010101, np.uint8)
            )
