"""Whether the checks that a search found are the code's, or may be the messages' habits.

Words span only a part of their code if the messages keep a linear rule of their own. Such rules
come with fixed or equal bits, so a result is complete only where those would have been seen.
"""

import functools
from dataclasses import replace

import numpy as np

from ...runtime.ports import Array
from ..kernels import gf2
from . import habits, polynomials
from .algebra import syndromes
from .conclusion import LEFT_OUT
from .evidence import implied_crossover
from .naming import matrix_name
from .result import MAX_CONFIDENCE, Recovered, no_code

UNCODED = (
    "some bits are fixed or repeated, but none is a sum of others; this looks like uncoded data"
)

_MAX_LINKED_BITS, _TRIES = 320, 16
# A bit with this bias is missed in a check nearly as easily as a fixed one.
_NEARLY_FIXED = 0.73


def judged(
    found: Recovered, words: Array, keep_length: bool, has_marker: bool = False
) -> Recovered:
    """`words` are the capture's, from the result's offset on.

    With `keep_length`, each fixed bit keeps its row of the matrix. `has_marker` says that bits
    before the word were taken for a marker, though they may be a header within it.
    """
    checks, varied = np.asarray(found.parity_check), words
    if words.shape[1] - len(checks) > 14:
        varied = words[habits.different(words)]
    weights, bias = checks.sum(axis=1), np.abs(habits.column_bias(varied))
    crossover = _crossover(checks[weights > 1], words) if (weights > 1).any() else 0.0
    fixed = habits.fixed_bits(varied, max(crossover, 1e-4))
    steady, biased = bias > _NEARLY_FIXED, habits.has_biased_columns(varied)
    repeats_only = weights.max() <= 2
    if repeats_only and (biased or steady.any() or not checks.any(axis=0).all()):
        return no_code(UNCODED)
    name = None if steady.any() or found.status != "complete" else matrix_name(checks)
    doubt = ""
    if steady.any():
        doubt = f"{steady.sum()} bits hardly change, so it cannot be seen which checks they are in"
    elif found.reason == LEFT_OUT or (
        weights.min() <= 2 and not repeats_only and (biased or not name)
    ):
        doubt = found.reason or "some bits repeat others, as fields of a message may"
    elif not name and biased and not checks.any(axis=0).all():
        doubt = "the messages are not random, and some bits are in no check"
    elif not name and _share_a_scramblers_factor(checks):
        doubt = "all checks are multiples of one polynomial, as a scrambler would make them"
    elif not (name or biased or repeats_only) and _hides_habits(checks, words, varied):
        doubt = "the messages are neither random nor sent as they are, so a fixed field may hide"
    elif not name and _holds_unevenly(checks[weights > 1], words):
        doubt = "some checks fail more often than the noise explains, as a habit would"
    elif has_marker and not name and weights.min() < weights.max():
        doubt = "the marker may be a header within the word, of which this would be the rest"
    if doubt and not keep_length:
        checks = checks[weights > 1]
    sure = 0.0 if doubt else min(found.confidence or 0, MAX_CONFIDENCE)
    unsettled = (
        []
        if name or doubt or biased
        else ["A fixed field would not show if the code mixes every bit of its message."]
    )
    return replace(
        found,
        status="partial" if doubt else found.status,
        reason="; ".join(dict.fromkeys(filter(None, [found.reason, doubt]))),
        parity_check=checks,
        crossover=crossover,
        confidence=sure,
        words=len(words),
        name=name,
        fixed_bits=fixed if fixed.strip(".") else None,
        unsettled=unsettled if weights.max() > words.shape[1] // 8 else [],
    )


def _crossover(checks: Array, words: Array) -> float:
    light = checks[np.argsort(checks.sum(axis=1), kind="stable")[: (len(checks) + 1) // 2]]
    bias = np.abs(habits.column_bias(syndromes(light, words)))
    return float(np.median(1 - bias ** (1 / light.sum(axis=1))) / 2)


def _share_a_scramblers_factor(checks: Array) -> bool:
    common = functools.reduce(polynomials.gcd, map(polynomials.of_bits, checks))
    return len(checks) > 1 and common.bit_count() > 2


def _holds_unevenly(checks: Array, words: Array) -> bool:
    bias, weights = np.abs(habits.column_bias(syndromes(checks, words))), checks.sum(axis=1)
    slack = 4.5 * np.sqrt((1 - bias**2 + 4 / len(words)) / len(words))
    least = implied_crossover(np.minimum(bias + slack, 1), weights)
    most = implied_crossover(np.maximum(bias - slack, 0), weights)
    return bool(least.max() > 1.25 * most.min())


def _hides_habits(checks: Array, words: Array, varied: Array) -> bool:
    """For words whose single bits look fair."""
    k = checks.shape[1] - len(checks)
    if k > 14:
        return checks.sum(axis=1).min() > 2 and habits.has_related_columns(varied)
    # Random messages would bring each codeword about as often as the next.
    sums = syndromes(checks, words)
    valid = words[(sums == (2 * sums.mean(axis=0) > 1)).all(axis=1)]
    if not len(valid):
        return True
    counts = np.unique(valid, axis=0, return_counts=True)[1]
    expected = len(valid) / 2**k
    return bool((counts**2).sum() / expected - len(valid) > 2**k + 8 * 2 ** ((k + 1) / 2))


def link_between_words(checks: Array, words: Array) -> Array | None:
    """The places of a check over several words, such as a scrambler or an interleaver leaves.

    A counter's lowest bit, or a field that stays for a while, is no such link.
    """
    n, sums = words.shape[1], syndromes(checks, words)
    free = np.setdiff1d(np.arange(n), n - 1 - gf2.echelon(checks[:, ::-1])[1])
    valid, rng = (sums == (2 * sums.mean(axis=0) > 1)).all(axis=1), np.random.default_rng(0)
    for count in (each for each in (2, 4, 8) if 0 < each * len(free) <= _MAX_LINKED_BITS):
        starts = np.flatnonzero(np.convolve(valid, np.ones(count), "valid") == count)
        runs = words[:, free][starts[:, None] + np.arange(count)].reshape(-1, count * len(free))
        runs, size = runs[habits.different(runs)], count * len(free) + 24
        for _ in range(_TRIES if len(runs) >= 2 * size else 0):
            some = runs[rng.choice(len(runs), size, replace=False)]
            for rule in gf2.null_space(some ^ some[0]):
                places: Array = (n * np.arange(count)[:, None] + free).ravel()[rule == 1]
                is_link = len(places) > 2 and places[0] // n < places[-1] // n
                if is_link and abs(1 - 2 * (runs @ rule & 1).mean()) > 0.8:
                    return places
    return _check_across_a_border(checks, words)


def _check_across_a_border(checks: Array, words: Array) -> Array | None:
    """One of the checks, moved by a part of a word, that holds as well over the word's end."""
    n, pairs = words.shape[1], np.hstack([words[:-1], words[1:]])[:2048]
    pairs = pairs[habits.different(pairs)]

    def bias(places: Array) -> float:
        return abs(1 - 2 * float(np.bitwise_xor.reduce(pairs[:, places], axis=1).mean()))

    shifts = [each for each in range(1, n) if not n % each] if len(pairs) > 200 else []
    for places in map(np.flatnonzero, checks[checks.sum(axis=1) > 2][:_TRIES]):
        for step in shifts:
            moved: Array = places + (n - 1 - (places[0] + places[-1]) // 2) // step * step
            if moved[0] < n <= moved[-1] < 2 * n:
                # Parts that hold alone are checks of each word.
                apart = bias(moved[moved < n]) * bias(moved[moved >= n])
                if bias(moved) > max(0.8 * bias(places), apart + 0.3):
                    return moved
    return None


def separate_words(checks: Array) -> tuple[int, int] | None:
    """Where the checks fall into shorter words: their length, and how many are interleaved."""
    length, rows = checks.shape[1], [np.flatnonzero(each) for each in checks if each.sum() > 1]
    if len(rows) < 2:
        return None
    first, last = np.array([(each[0], each[-1]) for each in rows]).T
    depth = int(np.gcd.reduce(np.concatenate([np.diff(each) for each in rows])))
    for span in range(3 * depth, length + 1, depth):
        inside = (first // span == last // span).all() and last.max() < length // span * span
        if inside and (depth > 1 or len(set(first // span)) > 1):
            return span // depth, depth
    return None
