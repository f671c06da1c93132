"""Real messages repeat themselves and have fields that hardly change. These are their habits."""

import numpy as np

from ...runtime.ports import Array
from ..kernels import gf2

_PIVOTS = 48
_COMMON_STRETCHES, _OFTEN = 512, 32
_LOOKED_AT = 1 << 18
# How many standard errors a bias must reach to count.
_SURE = 6.0


def windows(bits: Array, width: int) -> Array:
    """The `width` bits from each place on as a number, the first bit highest."""
    values, done = bits.astype(np.uint64), 1
    while done < width:
        step = min(done, width - done)
        values = values[:-step] << np.uint64(step) | values[step:] & np.uint64(2**step - 1)
        done += step
    return values


def novel_places(bits: Array, width: int) -> Array:
    """Where `width` bits stand for the first time."""
    return np.sort(np.unique(windows(bits, width), return_index=True)[1])


def fresh_places(bits: Array, width: int) -> Array:
    """Novel places, less those that are only a common stretch with a few errors."""
    values, places, counts = np.unique(windows(bits, width), return_index=True, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:_COMMON_STRETCHES]
    fresh = np.ones(len(values), bool)
    for common in values[commonest[counts[commonest] >= _OFTEN]]:
        fresh &= np.bitwise_count(values ^ common) > width // 12
    return np.sort(places[fresh])


def repeats_itself(bits: Array) -> bool:
    some = bits[:_LOOKED_AT]
    return len(some) > 64 and len(novel_places(some, 64)) < 0.97 * (len(some) - 63)


def most_noise(bits: Array) -> float:
    """A crossover above which stretches could not come again as exactly as they do."""
    values = windows(bits[:_LOOKED_AT], 64)
    # A bare carrier or a preamble may be cleaner than the signal.
    changes = np.bitwise_count(values ^ values >> np.uint64(1))
    busy = values[(changes > 8) & (changes < 56)]
    repeated = 1 - len(np.unique(busy)) / max(len(busy), 1)
    return float(1 - repeated ** (1 / 64))


def cut(bits: Array, n: int, offset: int, most: int = 1 << 14) -> Array:
    count = min(max(len(bits) - offset, 0) // n, most)
    return bits[offset : offset + count * n].reshape(count, n)


def first_of_each(rows: Array) -> Array:
    """Where each distinct row of bits first stands."""
    packed = np.packbits(rows, axis=1)
    return np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1]


def different(words: Array) -> Array:
    """The places of words that are neither repeats nor noisy copies of a common word."""
    if len(words) < 2:
        return np.arange(len(words))
    packed, radius = gf2.pack(words), max(2, words.shape[1] // 16)
    keys = packed.view(f"V{8 * packed.shape[1]}").ravel()
    _, places, counts = np.unique(keys, return_index=True, return_counts=True)
    # A long word may never repeat exactly, so some are also tried at random.
    common = places[np.argsort(-counts, kind="stable")[:_PIVOTS]][: int((counts > 2).sum())]
    spread = np.linspace(0, len(words) - 1, 8 if words.shape[1] >= 48 else 0).astype(int)
    kept = np.ones(len(places), bool)
    for pivot in (*common, *spread):
        near = kept & (np.bitwise_count(packed[places] ^ packed[pivot]).sum(axis=1) <= radius)
        if (weight := counts[near].sum()) > 2:
            kept[near] = False
            kept[np.flatnonzero(near)[counts[near].argmax()]] = weight > 0
    return np.sort(places[kept])


def column_bias(words: Array) -> Array:
    bias: Array = 1 - 2 * words.mean(axis=0)
    return bias


def has_biased_columns(words: Array) -> bool:
    """Apart from those that never change."""
    bias = np.abs(column_bias(words))
    return bool(((bias > _SURE / len(words) ** 0.5) & (bias < 0.9)).any())


def has_related_columns(words: Array) -> bool:
    signs = 1 - 2 * words[:2048, :1024].astype(np.float32)
    signs -= signs.mean(axis=0)
    return bool(np.abs(np.triu(signs.T @ signs, 1)).max() > (_SURE + 0.5) * len(signs) ** 0.5)


def flattened(words: Array) -> Array:
    """Different words; or where those are biased, sums of three, in which a habit fades.

    A sum of three codewords is a codeword with the same pattern on it, and three times the noise.
    """
    kept = words[different(words)]
    if len(kept) < 3 or not has_biased_columns(kept):
        return kept
    order = np.random.default_rng(0).permutation(len(kept))
    sums: Array = kept ^ kept[order] ^ kept[np.roll(order, 1)]
    return sums


def fixed_bits(words: Array, crossover: float = 0.0) -> str:
    """For each place, 0 or 1 if it changes no more than noise would make it, and else a dot."""
    changes = np.minimum(ones := words.sum(axis=0), len(words) - ones)
    expected = len(words) * crossover
    fixed = changes <= min(1.5 * expected + 4 * expected**0.5, 0.2 * len(words))
    return "".join(np.where(fixed, np.where(2 * ones > len(words), "1", "0"), "."))
