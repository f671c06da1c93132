"""Measuring bits and words, where messages repeat themselves and have fields that hardly change."""

import numpy as np
from scipy.special import expit, rel_entr

from ...runtime.ports import Array, Bits, Llrs
from ..kernels import gf2

SAMPLE_WORDS = 4096
# Words up to this length repeat because there are few of them.
SHORT = 16
# How many standard errors a bias must reach to count, among the many that are looked at.
SURE = 6.0
# The bias of a bit that only noise changes.
STEADY = 0.85

_PIVOTS = 48


def windows(bits: Bits, width: int) -> Array:
    """The `width` bits from each place on as a number, the first bit highest."""
    values, done = bits.astype(np.uint64), 1
    while done < width:
        step = min(done, width - done)
        values = values[:-step] << np.uint64(step) | values[step:] & np.uint64(2**step - 1)
        done += step
    return values


def cut(bits: Array, n: int, offset: int, most: int = SAMPLE_WORDS) -> Array:
    count = min(max(len(bits) - offset, 0) // n, most)
    return bits[offset : offset + count * n].reshape(count, n)


def keys(rows: Bits) -> Array:
    """A uint64 for each row. The key of a sum is the sum of the keys, and only 0 has the key 0."""
    weights = np.random.default_rng(0).integers(1 << 64, size=(rows.shape[1], 1), dtype=np.uint64)
    return gf2.product(rows, weights).ravel()


def first_of_each(rows: Bits) -> Array:
    """Where each distinct row first stands, in order."""
    return np.sort(np.unique(keys(rows), return_index=True)[1])


def different(words: Bits) -> Array:
    """The places of words that are neither repeats nor noisy copies of a common word."""
    if len(words) < 2:
        return np.arange(len(words))
    packed, radius = gf2.pack(words), max(2, words.shape[1] // 16)
    _, places, counts = np.unique(keys(words), return_index=True, return_counts=True)
    # A long word may never repeat exactly, so some are also tried at random.
    common = places[np.argsort(-counts, kind="stable")[:_PIVOTS]][: int((counts > 2).sum())]
    spread = np.linspace(0, len(words) - 1, 8 if words.shape[1] >= 48 else 0).astype(int)
    kept, distinct = np.ones(len(places), bool), packed[places]
    for pivot in (*common, *spread):
        near = kept & (np.bitwise_count(distinct ^ packed[pivot]).sum(axis=1) <= radius)
        if counts[near].sum() > 2:
            kept[near] = False
            kept[np.flatnonzero(near)[counts[near].argmax()]] = True
    return np.sort(places[kept])


def telling(words: Bits) -> Array:
    """The places of the words that each add evidence. Of short ones, that is all but the idle."""
    if words.shape[1] > SHORT or not len(words):
        return different(words)
    values = words @ (1 << np.arange(words.shape[1]))
    idle = (counts := np.bincount(values)).argmax()
    if counts[idle] < 0.6 * len(words):
        return np.arange(len(words))
    is_far = np.bitwise_count(values ^ idle) > 1
    return np.union1d(np.flatnonzero(is_far), (values == idle).argmax())


def column_bias(words: Bits) -> Array:
    """The share of the words in which each column is 0, less the share of the rest."""
    return np.asarray(1 - 2 * words.sum(axis=0, dtype=np.int32) / max(len(words), 1))


def steady(words: Bits) -> Array:
    return np.abs(column_bias(words)) >= STEADY


def divergence(share: Array, by_chance: Array | float) -> Array:
    """For each trial, -ln of the chance that a `share` of failures is so far below the usual."""
    share = np.minimum(share, by_chance)
    return np.asarray(rel_entr(share, by_chance) + rel_entr(1 - share, 1 - by_chance))


def folded(bits: Bits, period: int, most: int) -> Array:
    """The square of each place's bias, in standard errors, over the first so many periods."""
    rows = cut(bits, period, 0, most)
    bias = column_bias(rows)
    return np.asarray(np.square(bias - bias.mean()) * len(rows))


def syndromes(checks: Bits, words: Bits) -> Bits:
    """`[words, checks]`."""
    return gf2.unpack(gf2.product(words, gf2.pack(checks.T)), len(checks))


def usual_sums(sums: Bits, phases: Array, cycle: int) -> Bits:
    """`[cycle, checks]`: each phase's commonest syndrome, or if none recurs, each check's value."""
    usual, labels = np.zeros((cycle, sums.shape[1]), np.uint8), keys(sums)
    for phase in np.unique(phases):
        own = sums[phases == phase]
        _, first, counts = np.unique(labels[phases == phase], return_index=True, return_counts=True)
        usual[phase] = own[first[counts.argmax()]] if counts.max() > 2 else column_bias(own) < 0
    return usual


def pattern_for(checks: Bits, sums: Bits) -> Bits:
    """Words with these `sums[cycle, checks]`: only one if that will do, and if so zeros or ones."""
    n, sums = checks.shape[1], sums if (sums != sums[0]).any() else sums[:1]
    for constant in (0, 1):
        if (checks.sum(axis=1) * constant % 2 == sums).all():
            return np.full((1, n), constant, np.uint8)
    # Worked from the last column, so that a systematic code's message is left as it is.
    reduced, pivots = gf2.echelon(np.hstack([checks[:, ::-1], sums.T]).astype(np.uint8))
    pattern = np.zeros((len(sums), n), np.uint8)
    pattern[:, n - 1 - pivots] = reduced[:, n:].T
    return pattern


def calibrated(values: Llrs, crossover: float) -> Llrs:
    """Soft values, or signs, scaled so that they claim this share of wrong bits."""
    sample = np.abs(values.ravel()[: 1 << 14]).astype(np.float64)
    sample = sample if np.ptp(sample) else sample[:1]
    scales = np.geomspace(0.25, 64, 48)[:, None] / (sample.mean() + 1e-30)
    claimed = expit(-scales * sample).mean(axis=1)
    scale = np.interp(-max(crossover, 1e-4), -claimed, scales[:, 0])
    return np.asarray(np.clip(values * np.float32(scale), -20, 20))


def implied_crossover(bias: Array, weights: Array) -> Array:
    """A check of weight w has the bias (1 - 2 crossover)^w."""
    return np.asarray((1 - np.clip(bias, 0, 1) ** (1 / np.maximum(weights, 1))) / 2)


def fit_one_channel(bias: Array, weights: Array, count: int, quantile: float) -> Array:
    """Which checks need no more than thrice the noise of those at this quantile, but for chance."""
    slack = 4 * np.sqrt((1 - bias**2 + 4 / count) / count)
    most = np.quantile(implied_crossover(bias - slack / 2, weights), quantile)
    fits: Array = implied_crossover(bias + slack, weights) <= 3 * most
    return fits


def parts_of(checks: Bits) -> Array:
    """For each bit, the first one that checks tie it to; or -1 if it is in none."""
    reduced, n = gf2.echelon(checks)[0].view(bool), checks.shape[1]
    labels = np.arange(n, dtype=np.int16)
    while True:
        of_rows = np.where(reduced, labels, n).min(axis=1, keepdims=True)
        merged = np.where(reduced, of_rows, labels).min(axis=0)
        if np.array_equal(merged, labels):
            return np.where(reduced.any(axis=0), labels, -1)
        labels = merged[merged]
