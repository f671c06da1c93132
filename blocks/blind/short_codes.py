"""Codes so short that every word can be counted.

A word that is too frequent to be a noisy copy of its neighbours was really sent. The code is what
those words span, however unevenly they occur.
"""

import functools
from dataclasses import replace

import numpy as np

from ...runtime.ports import Array
from ..kernels import gf2
from . import habits, polynomials
from .algebra import pattern_for, structured, syndromes
from .basis import sparse_basis
from .naming import matrix_name, polynomial_name
from .result import Recovered
from .verdict import separate_words

MIN_LENGTH, MAX_LENGTH = 6, 16

_MAX_CROSSOVER = 0.03


def at_any_offset(bits: Array, n: int) -> Recovered | None:
    found = [
        replace(each, offset=offset)
        for offset in range(n)
        if (each := in_words(habits.cut(bits, n, offset)))
    ]
    return min(found, key=lambda each: each.crossover or 0, default=None)


def in_words(words: Array) -> Recovered | None:
    n = words.shape[1]
    if not MIN_LENGTH <= n <= MAX_LENGTH or len(words) < 100:
        return None
    values = words @ (1 << np.arange(n)[::-1])
    counts = np.bincount(values, minlength=2**n)
    flips = 1 << np.arange(n)
    crossover = min(
        float(np.median(counts[counts.argmax() ^ flips]) + 1) / counts.max(), _MAX_CROSSOVER
    )
    seen = np.flatnonzero(counts > 2)
    copies = crossover * counts[seen[:, None] ^ flips].sum(axis=1) + 0.1
    sent = seen[counts[seen] > 2 * copies + 4 * copies**0.5]
    rows = (sent[:, None] >> np.arange(n)[::-1] & 1).astype(np.uint8)
    if len(sent) < 8 or not len(checks := gf2.null_space(rows ^ rows[0])):
        return None
    k, sums = n - len(checks), syndromes(checks, rows[:1])[0]
    valid = (syndromes(checks, words) == sums).all(axis=1)
    # Enough words to make the rules no accident, and the others no more than their noisy copies.
    strays = values[~valid]
    near = (counts[strays[:, None] ^ flips] > 0).any(axis=1)
    unexplained = (~near).sum() > 0.002 * len(words) + 0.5 * len(strays) * (k > 8)
    if (
        (len(sent) - 1 - k) * len(checks) < 24
        or valid.mean() < (1 - _MAX_CROSSOVER) ** n
        or unexplained
    ):
        return None
    generator = functools.reduce(polynomials.gcd, (sent ^ sent[0]).tolist())
    cyclic = polynomials.degree(generator) == len(checks) > 2 and checks.any(axis=0).all()
    name = (polynomial_name(generator, n) if cyclic else None) or matrix_name(checks)
    # A fixed bit or two equal ones may be a habit, and a bit in no check may be another word's.
    light = sparse_basis(checks, n, np.random.default_rng(0), 4)
    if light.sum(axis=1).min() < 3 or not checks.any(axis=0).all():
        return None
    if cyclic and not name and polynomials.order(generator, n - 1):
        return None  # a part of a stronger cyclic code, which shows even where it is cut wrongly
    if not name and (len(sent) < 2**k or separate_words(light)):
        return None  # the rules may be habits, or those of shorter words
    found = {"name": name, "polynomial": generator if cyclic else None}
    return structured(light, pattern_for(checks, sums), words, valid, "", **found)
