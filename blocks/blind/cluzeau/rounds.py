"""Cluzeau's own algorithm (2006), section III-E: search, weigh the checks, decode, and again."""

import math
from collections.abc import Iterator
from contextlib import suppress
from time import monotonic
from typing import NamedTuple

import numpy as np

from ....runtime.ports import Array, Bits
from ...kernels import gf2
from ..kernels import gallager
from ..search.basis import sparse_basis
from ..search.evidence import Evidence
from ..search.knowledge import Knowledge
from ..search.limits import Search
from ..statistics import first_of_each
from ..stream import BlockClaim, Cut, Stream
from . import valembois
from .canteaut_chabaud import LowWeightSearch

# Less likely candidates would only slow the decoder.
_MIN_LOG_ODDS = -5.0
_SPREAD = 5
_STEPS_AT_ONCE = 200


class Round(NamedTuple):
    """All the `candidates` so far, and the words after decoding with them."""

    candidates: Bits
    words: Bits


def by_the_paper(
    prior: str, crossover: float, stream: Stream, search: Search
) -> Iterator[BlockClaim]:
    """As a detector. The priors are ldpc, for a (3,6) code, and random, for one of rate 1/2."""
    stream = stream.but(cut=Cut(n := stream.length, stream.offset or 0))
    log_prior = valembois.ldpc_prior(n) if prior == "ldpc" else valembois.random_prior(n, n // 2)
    words, seconds = stream.words[stream.seen], min(n / 100, search.time_limit or n)
    # Too few different words do not suit its search.
    with suppress(ValueError):
        known = Knowledge(stream, search)
        for each in rounds(words, crossover, log_prior, seconds, search.seed):
            yield from [known.claim()] if known.accept(each.candidates) else []
            search.watch(f"length {n}: {len(known.checks):,} checks so far")
            if search.is_over():
                return


def without_4_cycles(checks: Bits) -> Array:
    """The numbers of the checks to keep, in turn, so that no two share two columns."""
    packed, kept = gf2.pack(checks), list[int]()
    for index in range(len(checks)):
        if (np.bitwise_count(packed[kept] & packed[index]).sum(axis=1) < 2).all():
            kept.append(index)
    return np.array(kept, int)


def rounds(
    words: Bits, crossover: float, prior: Array, seconds: float, seed: int, steps: float = math.inf
) -> Iterator[Round]:
    """Without end: search the last round's words, and decode the received ones.

    A search ends after `seconds` or `steps`. The `prior` has ln P(h is a check) for each weight.

    A dense code has almost no checks without 4-cycles, so with a prior that allows every weight
    the cycles stay and the lightest 4 n checks are used.
    """
    rng, raw, n = np.random.default_rng(seed), Evidence(words), words.shape[1]
    dense = bool(np.isfinite(prior[1:]).all())
    llr = math.log((1 - crossover) / crossover) * (1 - 2 * words.astype(np.float32))
    candidates, heaviest = np.zeros((0, n), np.uint8), np.isfinite(prior).nonzero()[0][-1]
    while True:
        deadline = monotonic() + seconds
        # The search reads only so many words, because each step touches them all.
        some = words[rng.permutation(len(words))[: max(2 * n, 512)]]
        threshold = int(len(some) / 2 - 3 * math.sqrt(len(some)))
        search = LowWeightSearch(some, threshold, 2 if n <= 256 else 1, rng)
        found, taken = [candidates], 0
        while not taken or (taken < steps and monotonic() < deadline):
            taken += _STEPS_AT_ONCE
            new = search.steps(_STEPS_AT_ONCE, n if len(search.exact) else heaviest)
            if len(search.exact):
                # On words this clean, what is found has any of the exact checks added to it.
                new = sparse_basis(np.vstack([*found, search.exact, new]), 2, taken)
            found.append(new[valembois.log_odds(new, raw, crossover, prior) > _MIN_LOG_ODDS])
            # Far heavier sums than those known are many, and add nothing to the decoding.
            heaviest = min(heaviest, found[-1].sum(axis=1).min(initial=n) + _SPREAD)
            if len(found) > 64:
                found = [_lightest_first(found), found[-1]]
        candidates = _lightest_first(found)
        used = candidates[: 4 * n] if dense else candidates[without_4_cycles(candidates)]
        odds = valembois.log_odds(used, raw, crossover, prior)
        odds = valembois.retest_doubtful(used, odds, raw, crossover)
        words = (gallager.decode(llr, used, odds)[0] < 0).view(np.uint8)
        yield Round(candidates, words)


def _lightest_first(parts: list[Bits]) -> Bits:
    stacked = np.vstack(parts)
    distinct = stacked[first_of_each(stacked)]
    return distinct[np.argsort(distinct.sum(axis=1), kind="stable")[: 16 * stacked.shape[1]]]
