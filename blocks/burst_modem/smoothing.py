"""A burst's gain and frequency, from its known symbols added up in bins of one pilot each.

`matched` is what was heard over what was sent, for symbols at the rising places `at`.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...runtime.ports import Array
from ..dsp.mixing import LANES, load_samples, store_samples
from ..kernels.jit import called, inlined
from .burst import PILOT_SPACING

# Half widths, in bins, among which the phase's smoothing is chosen.
WINDOWS = (6, 24, 96, 2048)


class Bins(NamedTuple):
    """`sums` and `counts` run up to each bin. `gains` is a bin's mean over `near` symbols."""

    sums: Array
    counts: Array
    gains: Array
    near: Array
    spectrum: Array
    twiddles: Array


def bins_for(last_place: int) -> Bins:
    count = last_place // PILOT_SPACING + 1
    size = 4 << count.bit_length()
    sums, counts = np.empty((2, count + 1), complex), np.empty((2, count + 1))
    return Bins(
        sums[0], counts[0], sums[1], counts[1], np.empty(size, np.complex64), twiddles(size)
    )


@functools.lru_cache(16)
def twiddles(size: int) -> Array:
    """From `half` on, those of the FFT's stage whose pairs are `half` apart."""
    halves = 1 << np.arange(size.bit_length() - 1)
    stages = [np.exp(-1j * np.pi * np.arange(half) / half) for half in halves]
    return np.concatenate([[0], *stages]).astype(np.complex64)


@inlined
def bin_of(place: Any) -> Any:
    return np.uint32(place) // np.uint32(PILOT_SPACING)


@inlined
def power(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@called
def add_up(matched: Array, at: Array, bins: Bins) -> int:
    """Fill in the running sums, and return the number of bins."""
    total, filled = 0j, 0
    for index in range(len(at)):
        while filled <= bin_of(at[index]):
            bins.sums[filled], bins.counts[filled], filled = total, index, filled + 1
        total += matched[index]
    bins.sums[filled], bins.counts[filled] = total, len(at)
    return filled


@called
def smooth(bins: Bins, count: int, window: int) -> None:
    for index in range(count):
        low, high = max(index - window, 0), min(index + window + 1, count)
        bins.near[index] = bins.counts[high] - bins.counts[low]
        bins.gains[index] = (bins.sums[high] - bins.sums[low]) * (1 / bins.near[index]) + 1e-30


@called
def smooth_best(matched: Array, at: Array, bins: Bins) -> Any:
    """The window that best predicts each symbol from the others suits the phase noise there is."""
    count, best, least = add_up(matched, at, bins), WINDOWS[0], np.inf
    for window in WINDOWS:
        smooth(bins, count, window)
        error = 0.0
        for index in range(len(at)):
            near, gain = bins.near[bin_of(at[index])], bins.gains[bin_of(at[index])]
            error += power(matched[index] - gain) * (near / max(near - 1, 1)) ** 2
        if error < least:
            best, least = window, error
        if window >= count:
            break
    smooth(bins, count, best)
    return count


@called
def strongest_frequency(bins: Bins, count: int) -> float:
    """In cycles a symbol, from the peak of the periodogram."""
    stages = 3
    while count >> stages - 2:
        stages += 1
    size, spectrum = 1 << stages, bins.spectrum
    for index in range(size):
        spectrum[index] = bins.sums[index + 1] - bins.sums[index] if index < count else 0
    transform(spectrum[:size], bins.twiddles)
    peak, highest = 0, np.float32(0)
    for index in range(size):
        if power(spectrum[index]) > highest:
            peak, highest = index, power(spectrum[index])
    peak = reversed_bits(peak, stages)
    before = abs(spectrum[reversed_bits(peak - 1, stages)])
    after = abs(spectrum[reversed_bits(peak + 1, stages)])
    place = peak + (after - before) / (2 * (2 * np.sqrt(highest) - before - after) + 1e-30)
    return float((place / size + 0.5) % 1 - 0.5) / PILOT_SPACING


@inlined
def transform(values: Array, turns: Array) -> None:
    """The FFT in place, which leaves each frequency at its number's bits reversed."""
    half, parts, turn_parts = len(values) // 2, values.view(np.float32), turns.view(np.float32)
    while half >= LANES:
        for start in range(0, len(values), 2 * half):
            for index in range(0, half, LANES):
                (a, b), (c, d) = (
                    load_samples(parts, start + index),
                    load_samples(parts, start + half + index),
                )
                cosine, sine = load_samples(turn_parts, half + index)
                store_samples(parts, start + index, a + c, b + d)
                x, y = a - c, b - d
                store_samples(
                    parts, start + half + index, x * cosine - y * sine, x * sine + y * cosine
                )
        half //= 2
    # Runs this short would spend their time on beginning, so here the inner loop strides.
    while half:
        for index in range(half):
            turn = turns[half + index]
            for start in range(index, len(values), 2 * half):
                low, high = np.uint64(start), np.uint64(start + half)
                first, second = values[low], values[high]
                values[low], values[high] = first + second, (first - second) * turn
        half //= 2


@inlined
def reversed_bits(number: int, bits: int) -> int:
    result = 0
    for bit in range(bits):
        result = result << 1 | number >> bit & 1
    return result
