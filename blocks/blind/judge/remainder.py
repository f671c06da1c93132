"""What a code leaves: noise that a channel could make, and messages with no further structure."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln, xlogy

from ....runtime.ports import Array, Bits
from ...framing.blocks import word_bits
from ...kernels import gf2
from .. import statistics
from ..doubts import Doubt, Doubts
from ..kernels.dependences import SPARE_WORDS, dependences
from ..layers.markers import MARKERS, matches
from ..statistics import SHORT, SURE

# A complete result has been tested for rules over at least so many bits on the air, and the chance
# that noise hid one there is at most this.
LEAST_REACH, MAX_MISSING = 72, 0.05

_MAX_DIMENSION, _MAX_STRIDE, _MAX_PRODUCT_ROWS = 512, 256, 32
_TRIES = (1, 4, 32, 512)
_STRETCH, _BAND = 24, 256  # bits that are looked for again, and bins that share a noise level
_CORRELATED_WORDS, _LOOKED_AT, _ONE_ERROR = 1024, 1 << 17, 0.04
# Eight squared standard errors sum to this once in 10^10.
_FIXED_BYTE = 64


class Messages(NamedTuple):
    """`bits[words, k]` as decoded, each from `n` bits on the air.

    A word's `cost` grows with the doubt of it, and is infinite if it could not be decoded.
    `trial_cost` and `trial_wrong` are of known words that were sent through the same noise.
    """

    bits: Bits
    n: float
    cost: Array
    trial_cost: Array
    trial_wrong: Array


class Remainder(NamedTuple):
    """The `messages` span `rank` dimensions, and leave the others `unsettled`.

    Rules over up to `reach` bits on the air were looked for. `lead` is the period at which the
    densest were found that tie several bits together, or 0.
    """

    messages: Bits
    doubts: Doubts
    rank: int
    unsettled: int
    chance_of_missing: float
    reach: int
    lead: int


def examine(
    messages: Messages, codewords: Bits, fixed: int, known: Doubts, rows: int = 1
) -> Remainder:
    """`codewords` are the words that were decoded, of which so many bits are known to be `fixed`.

    It looks less hard once there are doubts, beside those that are `known`. It must reach over all
    the `rows` of an interleaver, since on the air those words are mixed.
    """
    (count, k), decoded = messages.bits.shape, messages.bits[messages.cost < np.inf]
    doubts = known | ({} if _look_random(decoded, codewords) else {Doubt.NOT_RANDOM: None})
    needed, densities = max(math.ceil(LEAST_REACH / messages.n), rows), np.zeros(_MAX_STRIDE + 1)
    some = decoded[statistics.first_of_each(decoded)[: 2 * k + 64]]
    rank, missing, reach = gf2.rank(some ^ some[:1]), 0.0, 0
    for stride in range(1, _MAX_STRIDE + 1):
        for runs, width, wrong in _runs(messages, stride):
            is_thorough = stride == 1 or (stride <= needed and not doubts)
            chances = [_chance_of_missing(runs, wrong, each) for each in _TRIES]
            most = 2 + (runs.shape[1] <= _MAX_DIMENSION // 2) if is_thorough else 1
            enough = min(sum(each > MAX_MISSING / 50**is_thorough for each in chances), most)
            rules = dependences(runs, _TRIES[enough])
            if width == 1:
                rank = min(rank, k - len(rules))
            elif width:
                # A rule of single words would show here at every stride.
                rules = rules[rules.reshape(-1, width, k).any(axis=2).sum(axis=1) > (rank < k)]
                reach += reach == stride - 1
            if len(rules) and width != 1:
                doubts.setdefault(Doubt.LINKED_WORDS, round(max(stride, 2) * messages.n))
            density = (rules.sum(axis=1) > 2).sum() / runs.shape[1]
            densities[stride] = max(density, densities[stride])
            missing = max(missing, chances[enough]) if is_thorough and width else missing
        if stride >= max(_MAX_PRODUCT_ROWS, needed) and (doubts or reach < stride):
            break
    if reach < needed:
        doubts[Doubt.TOO_FEW_WORDS if len(decoded) > 0.8 * count else Doubt.TOO_NOISY] = count
    elif missing > MAX_MISSING:
        doubts[Doubt.TOO_NOISY] = None
    if (reach or len(some) > k + SPARE_WORDS) and k - rank > fixed:
        doubts[Doubt.FURTHER_RULES] = k - rank - fixed
    lead = int((densities > densities.max() / 2).argmax())
    in_bits = round(reach * messages.n), round(lead * messages.n)
    return Remainder(messages.bits, doubts, rank, k - rank, missing, *in_bits)


def ripple(values: Array) -> float:
    """How much these, less what chance explains, go up and down in turn. Slow changes are fades."""
    spectrum = np.abs(np.fft.rfft(values - values.mean(), 4 << len(values).bit_length()))[1:]
    # Checks that share bits fail together, so chance is stronger in some bands than in others.
    bands = spectrum.reshape(max(len(spectrum) // _BAND, 1), -1)
    chance = np.maximum(1.2 * np.median(bands, 1, keepdims=True), values.std() * len(values) ** 0.5)
    return float((bands - SURE * 0.75 * chance).ravel()[len(spectrum) // 128 :].max() / len(values))


def is_noise(crossover: float, bits: Bits) -> bool:
    """Whether stretches could come again as exactly as they do, through so much noise."""
    # Among repeats, what is new is mostly a copy with one error, which looks like a little noise.
    if crossover <= _ONE_ERROR:
        return True
    values = statistics.windows(bits, 64)
    # A bare carrier or a preamble may be cleaner than the signal.
    changes = np.bitwise_count(values ^ values >> np.uint64(1))
    busy = np.sort(values[(changes > 8) & (changes < 56)])
    return bool((busy[1:] == busy[:-1]).sum() <= len(busy) * (1 - crossover) ** 64)


def _runs(messages: Messages, stride: int) -> Iterator[tuple[Bits, int, float]]:
    """Rows of consecutive messages, among whose columns any rule of this period would show.

    Each comes with the number of messages in a row, and the share of its rows that may be wrong.
    That number is 0 where a row has the same bit of each, as the columns of a product code do.
    """
    count, k = messages.bits.shape
    fitting = min(count // stride - SPARE_WORDS - 4, _MAX_DIMENSION) // k
    # A longer run holds a whole period at more of its phases, but is less often decoded throughout.
    widths = dict.fromkeys([min(2 * stride - 1, fitting), stride] * (fitting >= stride))
    # Single words are followed by pairs, in which a rule over the words' border shows.
    for width in widths if stride > 1 else (1, 2):
        phases = range(0, stride, width - stride + 1)
        chosen = [_best_runs(messages, stride, width, phase, width * k) for phase in phases]
        if all(len(runs) > width * k + SPARE_WORDS for runs, _ in chosen):
            yield from ((runs, width, wrong) for runs, wrong in chosen)
            if stride > 1:
                return
    if 1 < stride <= _MAX_PRODUCT_ROWS and k > 1:
        runs, wrong = _best_runs(messages, stride, width := 2 * stride - 1, 0, 4 * width // k)
        columns = runs.reshape(-1, width, k).swapaxes(1, 2).reshape(-1, width)
        if len(columns := columns[statistics.telling(columns)]) > 2 * width + SPARE_WORDS:
            yield columns[: 4 * width + 64], 0, wrong


def _best_runs(
    messages: Messages, stride: int, width: int, phase: int, rank: int
) -> tuple[Bits, float]:
    """Enough to test that `rank`, with the share of them that may be wrong."""
    bits, cost, wanted = messages.bits[phase:], messages.cost[phase:], 2 * rank + 64
    if len(cost) < width:
        return np.zeros((0, width * bits.shape[1]), np.uint8), 1.0
    worst = sliding_window_view(cost, width)[::stride].max(axis=1)
    best = np.argsort(worst, kind="stable")[: min(np.isfinite(worst).sum(), 4 * wanted)]
    runs = sliding_window_view(bits.ravel(), width * bits.shape[1])[best * stride * bits.shape[1]]
    kept = statistics.first_of_each(runs) if runs.shape[1] > SHORT else np.arange(len(runs))
    wrong = messages.trial_wrong[messages.trial_cost <= worst[best[kept[:wanted]]].max(initial=0)]
    return runs[kept[:wanted]], 1 - (1 - (wrong.sum() + 0.2) / (len(wrong) + 1)) ** width


def _chance_of_missing(runs: Bits, wrong: float, tries: int) -> float:
    """That in every try some pivot was a row that fails the rule, as half of the wrong ones do."""
    count, dimension = runs.shape
    # More failures than this are not told from chance.
    most = max((count - dimension - SURE * (count - dimension) ** 0.5) // 2, 0)
    failing, mean = np.arange(most + 1), count * wrong / 2
    chances = np.exp(xlogy(failing, mean) - mean - gammaln(failing + 1))
    found = 1 - (1 - (1 - dimension / count) ** failing) ** tries
    return max(float(1 - chances @ found), 0.0)


def _look_random(messages: Bits, codewords: Bits) -> bool:
    """No bit is biased, or follows another or the last word's, and no stretch comes too often."""
    if len(messages) < 2:
        return True
    signs = 1 - 2 * codewords[:_CORRELATED_WORDS, :_CORRELATED_WORDS].astype(np.float32)
    related, bits = np.abs(signs.T @ signs), messages.ravel()[:_LOOKED_AT]
    biases = map(statistics.column_bias, (codewords, codewords[1:] ^ codewords[:-1]))
    return not (
        # Bits that are always equal are a rule of the code.
        ((related > (SURE + 0.5) * len(signs) ** 0.5) & (related < len(signs))).any()
        or any(np.abs(each).max() * len(codewords) ** 0.5 > SURE for each in biases)
        or (messages.shape[1] <= SHORT and _has_frames(bits))
        # One stretch that comes again by chance brings its neighbours with it, thrice the variance.
        or _recur(statistics.windows(bits, _STRETCH), _STRETCH, 3)
        or _recur(statistics.keys(messages), messages.shape[1], 1)
    )


def _has_frames(bits: Bits) -> bool:
    """Short messages may be a stream, with a marker that has a name or a byte that keeps coming."""
    squares = (statistics.folded(bits, each, 48) for each in range(8, min(len(bits) // 8, 4096), 8))
    has_marker = any(len(matches(bits, word_bits(each), 0)[0]) for each in MARKERS)
    return has_marker or any(np.convolve(each, np.ones(8)).max() > _FIXED_BYTE for each in squares)


def _recur(values: Array, bits: int, clumping: int) -> bool:
    """Whether more pairs are equal than among random numbers of so many bits."""
    counts = np.unique(values, return_counts=True)[1].astype(float)
    pairs, expected = counts @ (counts - 1) / 2, math.comb(len(values), 2) * 0.5**bits
    # The last terms are for the long tails of few pairs, and of few possible values.
    spread = (clumping * expected) ** 0.5 + clumping + expected / max(len(values), 1) * 4
    return bool(pairs > expected + SURE * spread)
