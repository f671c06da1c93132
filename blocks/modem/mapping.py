"""The modem's kernels. All of them take flat arrays."""

import numpy as np

from ...runtime.ports import Array
from ..kernels.arrays import scratch
from ..kernels.elementary import exp, log
from ..kernels.jit import kernel, quick_kernel
from ..kernels.quantise import CERTAIN
from ..kernels.simd import load_lanes, select, splat, store

_LANES = 16


@quick_kernel
def antipodal_symbols(bits: Array, level: np.float32, symbols: Array) -> None:
    for index in range(len(bits)):
        symbols[index] = -level if bits[index] else level


@quick_kernel
def antipodal_llr(samples: Array, factor: np.float32, llr: Array) -> bool:
    """Returns whether a sample was NaN."""
    limit, nans = np.float32(CERTAIN), np.int32(0)
    for index in range(len(samples)):
        nans |= np.int32(np.isnan(samples[index]))
        llr[index] = min(max(samples[index] * factor, -limit), limit)
    return bool(nans)


@kernel
def table_symbols(bits: Array, bits_per_symbol: int, points: Array, symbols: Array) -> None:
    position = np.uint64(0)
    for index in range(len(symbols)):
        label = 0
        for _ in range(bits_per_symbol):
            label = 2 * label + bits[position]
            position += np.uint64(1)
        symbols[index] = points[label]


def pam_llr(matched: Array, power: Array, precision: np.float32, levels: Array) -> Array:
    """LLRs `[bit, sample]` on one axis, from gain * sample, gain^2 and 1 / sigma^2."""
    count = len(matched)
    inputs = scratch(np.float32, 2, count + -count % _LANES)
    inputs[0, :count], inputs[1, :count] = matched, power
    planes = np.empty((len(levels).bit_length() - 1, inputs.shape[1]), np.float32)
    _soft_demodulator(
        inputs, precision, levels, scratch(np.float32, 2, len(levels), _LANES), planes
    )
    return planes[:, :count]


@kernel
def _soft_demodulator(
    inputs: Array, precision: np.float32, levels: Array, table: Array, planes: Array
) -> None:
    """`table` holds each level's log-likelihood, then its likelihood relative to the best."""
    size, count, bits = len(levels), inputs.shape[1], len(planes)
    for start in range(0, count, _LANES):
        linear = load_lanes(inputs, start, _LANES) * precision
        square = load_lanes(inputs, count + start, _LANES) * precision * 0.5
        lowest = best = splat(-np.inf, linear)
        for label in range(size):
            metric = (linear - square * levels[label]) * levels[label]
            store(table, label * _LANES, metric)
            best = max(best, metric)
        for label in range(size):
            relative = load_lanes(table, label * _LANES, _LANES) - best
            store(table, (size + label) * _LANES, exp(relative))
        for bit in range(bits):
            best_zero = best_one = lowest
            sum_zero = sum_one = splat(0, linear)
            for label in range(size):
                metric = load_lanes(table, label * _LANES, _LANES)
                likelihood = load_lanes(table, (size + label) * _LANES, _LANES)
                if label >> (bits - 1 - bit) & 1:
                    best_one, sum_one = max(best_one, metric), sum_one + likelihood
                else:
                    best_zero, sum_zero = max(best_zero, metric), sum_zero + likelihood
            # Where a sum would underflow, its largest term stands for it.
            rough = best_zero - best_one
            llr = select(abs(rough) < 60.0, log(sum_zero) - log(sum_one), rough)
            store(planes, bit * count + start, min(max(llr, -CERTAIN), CERTAIN))
