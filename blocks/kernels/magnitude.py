"""The typical magnitude of a frame's LLRs, by which a fixed-point decoder scales the frame.

It is their geometric mean, without the values that only mark a bit as known or erased. Tools write
those marks as inf and 0, or as 9999 and 1e-5, on LLRs of any overall scale. So a mark is told by
standing apart from the rest, and not by its size.

All the work is on logarithms: the top 16 bits of a float32 grow by 128 for each doubling.
"""

from typing import Any

import numpy as np

from ...runtime.ports import Array
from .jit import called, inlined
from .lanes import lane_mask, lane_max, lane_sum
from .simd import convert, load_eight, reinterpret, select, splat

_OCTAVE = 128
_ONE = 127 * _OCTAVE
_USUAL = _ONE + 2 * _OCTAVE
# Beyond about 1e-30 and 1e30, a value is as good as zero or infinite.
_MIN_LOG, _MAX_LOG = _ONE - 100 * _OCTAVE, _ONE + 100 * _OCTAVE
# In a frame without marks, the largest value is seldom further above the mean.
_MAX_PLAIN_REACH = 11 * _OCTAVE // 4
# How far from the rest a group must lie: one value repeated above it or below it, or any other.
_KNOWN_GAP, _ERASED_GAP, _GROUP_GAP = 2 * _OCTAVE, 5 * _OCTAVE, 13 * _OCTAVE // 2
# Fewer values than this cannot set a frame's scale against the others.
_MIN_GROUP = 4
_LANES = 8

# The count of some logarithms, then their mean, the lowest and the highest.
Group = tuple[int, int, int, int]
_COUNT, _MEAN, _LOWEST, _HIGHEST = range(4)
_ABOVE_LOWEST, _BELOW_HIGHEST, _AT_MEAN, _BETWEEN_MEANS = range(4)


@inlined
def typical_magnitude(llr: Array, frame: int) -> float:
    group, ends_repeat = _survey(llr, frame, _MIN_LOG, _MAX_LOG)
    logarithm = group[_MEAN] if llr.shape[1] >= _LANES else _short_frame_mean(llr, frame)
    if group[_COUNT] and (ends_repeat or group[_HIGHEST] - group[_MEAN] > _MAX_PLAIN_REACH):
        logarithm = _mean_without_marks(llr, frame, group)
    return float(np.int32(logarithm << 16).view(np.float32))


@inlined
def _survey(llr: Array, frame: int, low: int, high: int) -> tuple[Any, bool]:
    """The sampled logarithms from `low` to `high`, and whether an end of theirs seems to repeat."""
    length = llr.shape[1]
    total = count = highest = reinterpret(splat(0, load_eight(llr, 0)), np.int32)
    lowest = splat(_MAX_LOG, total)
    # An odd stride samples about 128 values of a long frame, spread over all of it.
    for start in range(0, length - _LANES + 1, _LANES * (length // 128 | 1)):
        logs = reinterpret(abs(load_eight(llr, frame * length + start)), np.int32) >> 16
        inside = reinterpret(logs - low, np.uint32) <= high - low
        counted = select(inside, logs, 0)
        total, count = total + counted, count + convert(inside, np.int32)
        highest, lowest = max(highest, counted), min(lowest, select(inside, logs, _MAX_LOG))
    # One sum serves both, since there are under 512 values of under 2^15.
    sums = np.int64(lane_sum(reinterpret(total + (count << 23), np.uint32)))
    number, top, bottom = sums >> 23, np.int64(lane_max(highest)), np.int64(-lane_max(-lowest))
    mean = int((sums & (1 << 23) - 1) / number) if number else _USUAL
    at_top, at_bottom = lane_mask(highest == top), lane_mask(lowest == bottom)
    return (number, mean, bottom, top), (at_top & (at_top - 1)) | (at_bottom & (at_bottom - 1)) != 0


@called
def _mean_without_marks(llr: Array, frame: int, group: Any) -> Any:
    """Try cuts in turn. Where one shows a wide gap, keep one side of it and begin again."""
    attempt, lower, upper = _ABOVE_LOWEST, group, group
    while attempt <= _BETWEEN_MEANS and group[_HIGHEST] - group[_LOWEST] >= _KNOWN_GAP:
        if attempt == _ABOVE_LOWEST:
            cut, gap = group[_LOWEST], _ERASED_GAP
        elif attempt == _BELOW_HIGHEST:
            cut, gap = group[_HIGHEST] - 1, _KNOWN_GAP
        elif attempt == _AT_MEAN:
            cut, gap = group[_MEAN], _MAX_LOG  # it only shows where to cut next
        else:
            cut, gap = (lower[_MEAN] + upper[_MEAN]) // 2, _GROUP_GAP
        # A loop, so that the survey is compiled once.
        low, high = group[_LOWEST], cut
        while low <= group[_HIGHEST]:
            lower, upper = upper, _survey(llr, frame, low, high)[0]
            low, high = high + 1, group[_HIGHEST]
        # The few values at the ends of a plain frame are far from its mean too, and are no marks.
        if min(lower[_COUNT], upper[_COUNT]) < min(_MIN_GROUP, group[_COUNT] // 4 + 1):
            gap = 2 * gap if attempt == _BETWEEN_MEANS else _MAX_LOG
        attempt += 1
        if upper[_MEAN] - lower[_MEAN] >= gap:
            group, attempt = _signal_of(lower, upper), _ABOVE_LOWEST
    return group[_MEAN]


@inlined
def _signal_of(lower: Group, upper: Group) -> Group:
    """Marks are few, or all alike, or else the further from LLRs of the usual size."""
    if min(lower[_COUNT], upper[_COUNT]) < _MIN_GROUP:
        return lower if lower[_COUNT] > upper[_COUNT] else upper
    lower_varies, upper_varies = lower[_LOWEST] < lower[_HIGHEST], upper[_LOWEST] < upper[_HIGHEST]
    if lower_varies != upper_varies:
        return lower if lower_varies else upper
    return lower if abs(lower[_MEAN] - _USUAL) < abs(upper[_MEAN] - _USUAL) else upper


@inlined
def _short_frame_mean(llr: Array, frame: int) -> int:
    """So few values cannot show which are marks."""
    total = count = 0
    for position in range(llr.shape[1]):
        logarithm = np.int64(np.float32(abs(llr[frame, position])).view(np.int32) >> 16)
        if _MIN_LOG <= logarithm <= _MAX_LOG:
            total, count = total + int(logarithm), count + 1
    return total // count if count else _USUAL
