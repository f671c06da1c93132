"""Cyclic codes, shortened ones and CRCs: every word is a multiple of one polynomial.

That polynomial is the greatest common divisor of a few words without errors. No habit of the
messages changes it, and a couple of dozen different words settle it.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...runtime.ports import Array
from . import habits, polynomials
from .algebra import pattern_for, structured, syndromes, variety
from .naming import polynomial_name
from .polynomials import degree, gcd
from .result import Recovered

MIN_LENGTH, MAX_DEGREE = 15, 256

_LEAST_DEGREE = 4
_TRIED_WORDS = 24
# Some systems add one of a few patterns to each word, in turn.
_CYCLES, _WORDS_A_PATTERN = (1, 2, 4), 12
# With this variety of words, a chance factor is rarer than one in 8,000; or in 500, if it must
# also leave a code that has a name.
_ENOUGH, _ENOUGH_IF_NAMED = 14, 10


def in_words(words: Array) -> Recovered | None:
    """For `[count, n]`, which are aligned."""
    n = words.shape[1]
    for some in (words[habits.different(words)], words[::4][habits.different(words[::4])]):
        values = [polynomials.of_bits(word) for word in some[: max(2 * _TRIED_WORDS, min(n, 256))]]
        if n >= MIN_LENGTH and (found := _best(words, values, len(values))):
            return found
    return None


def at_any_offset(bits: Array, n: int) -> Recovered | None:
    # Every fourth, so that all have the same pattern.
    pairs = habits.cut(bits, 4 * n, 0, 1024)[:, : 2 * n]
    both = [polynomials.of_bits(each) for each in pairs[habits.different(pairs)[:_TRIED_WORDS]]]
    found = []
    for offset in range(n):
        values = list(dict.fromkeys(each >> n - offset & 2**n - 1 for each in both))
        if each := _best(habits.cut(bits, n, offset, 4096), values, 3 + n // 8):
            found.append(replace(each, offset=offset))
    # A cyclic code that is cut one bit off still passes for some of its words.
    return min(found, key=lambda each: each.crossover or 0, default=None)


def _best(words: Array, values: list[int], trials: int) -> Recovered | None:
    """The code with most checks, with or without a last bit of parity."""
    found = []
    for extended in (False, True):
        for generator in _candidates([each >> extended for each in values], trials):
            if each := verified(words, generator, extended):
                found.append(each)
                break
    return with_most_checks(found) if found else None


def with_most_checks(found: list[Recovered]) -> Recovered:
    """Among those that need about the least noise. A false check makes the words seem noisier."""
    least = min(each.crossover or 0 for each in found)
    clean = [each for each in found if (each.crossover or 0) <= 1.5 * least + 0.002]
    return max(clean, key=lambda each: len(np.asarray(each.parity_check)))


def _candidates(values: list[int], trials: int) -> Iterator[int]:
    """Divisors that three words suggest, and that others share."""
    tried, offered = set(), set()
    for index in range(min(trials, len(values) - 2)):
        first, second, third = values[index : index + 3]
        divisors = [(gcd(first ^ second, first ^ third), first)]
        # Two clean words are likelier than three, but serve only where no pattern is added.
        divisors += [(gcd(first, second), 0)] if trials > _TRIED_WORDS else []
        for divisor, base in divisors:
            # So many trials are only for long words, which have more checks than chance gives.
            least = _LEAST_DEGREE if index < _TRIED_WORDS // 2 or len(values) <= 64 else 10
            if degree(divisor) >= least and divisor not in tried:
                tried.add(divisor)
                shared = Counter(gcd(each ^ base, divisor) for each in values if each != base)
                enough = max(4, min(len(values) // 4, 6))
                often = [each for each, count in shared.items() if count >= enough]
                best = max(often, default=1)
                if _LEAST_DEGREE <= degree(best) <= MAX_DEGREE and best not in offered:
                    offered.add(best)
                    yield best


def verified(words: Array, generator: int, extended: bool = False) -> Recovered | None:
    """The code of a divisor of `generator`, if the words bear it out."""
    n, kept = words.shape[1], habits.different(words)
    generator = _without_chance_factors(words[kept, : n - extended], generator)
    name = polynomial_name(generator, n - extended) if degree(generator) >= 3 else None
    if not name and not _could_be_a_generator(generator, n - extended):
        return None
    checks = np.pad(polynomials.parity_check(generator, n - extended), ((0, 0), (0, extended)))
    checks = np.vstack([checks, np.ones((int(extended), n), np.uint8)])
    sums, valid = _usual_sums(syndromes(checks, words), kept)
    clean, chance = words[kept][valid[kept]], 2.0 ** -len(checks)
    seen, k = variety(clean), n - len(checks)
    # Habits can make half of the words pass a few checks, so few checks need nearly all.
    least = max(0.02 if n > 128 else 0.3, 0.75 if len(checks) < 8 else 0, 4 * chance)
    gaps = np.diff(np.flatnonzero(polynomials.as_bits(generator, 1)))
    # A few words of each pattern pass by chance, or were used to choose it.
    evidence = (len(clean) - 3 * len(sums)) * len(checks)
    if valid[kept].mean() < least or evidence < 64 or seen <= gaps.max():
        return None
    if (clean[:, -1] == clean[0, -1]).all() or (
        extended and _has_a_free_last_bit(checks, words[kept])
    ):
        return None
    if _fails_alike(syndromes(checks, words[kept][~valid[kept]])) or _fails_in_turn(valid):
        return None
    if _is_several_words(clean[:, : n - extended], generator) or _ends_alike(clean, len(checks)):
        return None
    if seen < k < len(clean) - 32 and not _shows_habits(clean[:, :k]):
        return None  # random messages with further checks belong to a stronger code
    doubt = ""
    if seen < min(k, _ENOUGH_IF_NAMED if name else _ENOUGH):
        doubt = (
            f"the words differ in only {seen} ways, so the polynomial may have a factor too many"
        )
    elif _pass_only_when_idle(clean, words[kept][~valid[kept]]):
        doubt = "only words with a long idle stretch pass, so the true words may be shorter"
    pattern = np.concatenate([pattern_for(checks, each) for each in sums])
    name = name or "a cyclic code or CRC"
    name = f"{name}, with a parity bit" if extended else name
    return structured(checks, pattern, words, valid, doubt, name=name, polynomial=generator)


def _could_be_a_generator(generator: int, n: int) -> bool:
    """Fields that repeat give a short period, or a polynomial in a power of x."""
    powers = np.flatnonzero(polynomials.as_bits(generator, 1)).tolist()
    return (
        degree(generator) >= _LEAST_DEGREE
        and math.gcd(*powers) == 1
        and not polynomials.order(generator, n - 1)
    )


def _without_chance_factors(words: Array, generator: int) -> int:
    """A factor of the code's own leaves the words that pass nearly as they are."""

    def passing(polynomial: int) -> float:
        sums = syndromes(polynomials.parity_check(polynomial, words.shape[1]), words)
        return float(np.unique(np.packbits(sums, axis=1), axis=0, return_counts=True)[1].max())

    for factor in polynomials.small_factors(generator, 6):
        while not (parts := polynomials.divided(generator, factor))[1] and degree(parts[0]) >= 3:
            if passing(generator) > 0.75 * passing(parts[0]):
                break
            generator = parts[0]
    return generator


def _usual_sums(sums: Array, kept: Array) -> tuple[Array, Array]:
    """The syndrome at each place of the shortest cycle that fits, and which words have theirs."""
    _, first, labels = np.unique(
        np.packbits(sums, axis=1), axis=0, return_index=True, return_inverse=True
    )
    labels, fits = labels.ravel(), []
    for cycle in (each for each in _CYCLES if each == 1 or len(kept) >= _WORDS_A_PATTERN * each):
        usual = np.array(
            [
                np.bincount(labels[kept[kept % cycle == at]], minlength=1).argmax()
                for at in range(cycle)
            ]
        )
        fits.append((sums[first[usual]], labels == np.resize(usual, len(labels))))
    most = max(valid[kept].sum() for _, valid in fits)
    return next(each for each in fits if each[1][kept].sum() >= 0.8 * most or sums.shape[1] < 8)


def _fails_alike(sums: Array) -> bool:
    """Errors fall anywhere. A word that is cut wrongly fails in the same way each time."""
    counts = np.unique(np.packbits(sums, axis=1), axis=0, return_counts=True)[1]
    return bool(counts.max(initial=0) > 5 + 0.3 * len(sums))


def _fails_in_turn(valid: Array) -> bool:
    """Then only one cut in every few falls on a word."""
    for turn in range(2, min(len(valid) // 8, 8) + 1):
        passing = valid[: len(valid) // turn * turn].reshape(-1, turn).mean(axis=0)
        if passing.min() < passing.max() / 3 and np.ptp(passing) > 2 * (turn / len(valid)) ** 0.5:
            return True
    return False


def _is_several_words(clean: Array, generator: int) -> bool:
    """Words end to end are a multiple of the polynomial too, but so is the first of them."""
    some, size = clean[:64], degree(generator)
    terms = polynomials.parity_check(generator, some.shape[1]).T
    remainders = np.bitwise_xor.accumulate(some[:, :, None] * terms, axis=1)
    alike = (remainders == remainders[len(some) // 2]).all(axis=2).mean(axis=0) > 0.9
    return any(
        len(habits.first_of_each(some[:, : last + 1])) >= max(8, len(some) // 4)
        for last in np.flatnonzero(alike[:-size]).tolist()
    )


def _pass_only_when_idle(clean: Array, failing: Array) -> bool:
    """Noise leaves a fixed field nearly as it is in the words that fail, too."""
    if len(failing) < max(16, len(clean) // 4):
        return False
    steady = np.abs(habits.column_bias(clean)) > 0.9
    return bool((steady & (np.abs(habits.column_bias(failing)) < 0.75)).mean() > 0.15)


def _ends_alike(clean: Array, parity_bits: int) -> bool:
    """Different messages have different parity. Several words, mostly idle, often end the same."""
    counts = np.unique(np.packbits(clean[:, -parity_bits:], axis=1), axis=0, return_counts=True)[1]
    return parity_bits >= 8 and bool(counts.max() > 3 + 0.25 * len(clean))


def _has_a_free_last_bit(checks: Array, words: Array) -> bool:
    sums = syndromes(checks, words)
    _, labels, counts = np.unique(sums[:, :-1], axis=0, return_inverse=True, return_counts=True)
    return bool(0.15 < sums[labels.ravel() == counts.argmax(), -1].mean() < 0.85)


def _shows_habits(messages: Array) -> bool:
    return bool((np.abs(habits.column_bias(messages)) > 5 / len(messages) ** 0.5).any())
