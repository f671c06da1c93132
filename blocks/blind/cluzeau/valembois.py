"""Valembois's tests of a check, and Cluzeau's probability that it is one. All are in logarithms."""

import math

import numpy as np
from numpy.linalg import matrix_power
from scipy.linalg import convolution_matrix, hadamard
from scipy.special import xlog1py

from ....runtime.ports import Array, Bits
from ...kernels import gf2
from ..search.evidence import Evidence

# Below these log-odds a check gets a test of the second order, if it is among the first so many.
_SURE, _MAX_DOUBTS = 5.0, 500
# The paper leaves out heavier words of an LDPC code's dual.
_MAX_ROWS_SUMMED = 4


def first_order(checks: Bits, words: Evidence, crossover: float) -> Array:
    """ln P(X | h is a check) / P(X), for each of `checks[count, n]`."""
    failed = np.rint(words.count * (1 - words.bias(checks)) / 2)
    bias = (1 - 2 * crossover) ** checks.sum(axis=1)
    ratio: Array = xlog1py(words.count - failed, bias) + xlog1py(failed, -bias)
    return ratio


def higher_order(checks: Bits, words: Evidence, crossover: float) -> float:
    """ln P(X | the space that independent `checks` span is in the dual) / P(X)."""
    powers = 1 << np.arange(order := len(checks))
    span = ((np.arange(1 << order)[:, None] & powers) > 0) @ checks.astype(int) % 2
    # The sum over the span, for every syndrome at once, is a Walsh-Hadamard transform.
    ratios = hadamard(1 << order, np.int8) @ (1 - 2 * crossover) ** span.sum(axis=1)
    syndromes = powers @ gf2.unpack(gf2.product(checks, words.columns), words.count)
    return float(np.log(np.maximum(ratios[syndromes], 1e-300)).sum())


def log_odds(checks: Bits, words: Evidence, crossover: float, log_prior: Array) -> Array:
    """Equation 1, that each is a check. `log_prior` has ln P(h is a check) for each weight."""
    prior = log_prior[checks.sum(axis=1)]
    odds: Array = first_order(checks, words, crossover) + prior - np.log1p(-np.exp(prior))
    return odds


def retest_doubtful(checks: Bits, odds: Array, words: Evidence, crossover: float) -> Array:
    """`odds`, with each doubtful check tested beside the sure one that it overlaps most."""
    sure, revised = checks[odds >= _SURE], odds.copy()
    for index in np.flatnonzero(odds < _SURE)[: _MAX_DOUBTS if len(sure) else 0]:
        pair = np.stack([checks[index], sure[(sure & checks[index]).sum(axis=1).argmax()]])
        apart = first_order(pair, words, crossover).sum()
        revised[index] += higher_order(pair, words, crossover) - apart
    return revised


def random_prior(n: int, k: int) -> Array:
    return np.full(n + 1, -k * math.log(2))


def ldpc_prior(n: int) -> Array:
    """The mean over all (3,6)-regular graphs, from the sums of up to four rows.

    j rows take j `row_degree` of the columns' sockets at random, and their sum has a one wherever
    a column gives an odd number.
    """
    column_degree, row_degree = 3, 6
    rows, top = n * column_degree // row_degree, _MAX_ROWS_SUMMED * row_degree

    # A column's ways to give an even and an odd number, in x / n, which keeps the powers in range.
    even, odd = (
        [math.comb(column_degree, i) * (i % 2 == parity) / n**i for i in range(column_degree + 1)]
        for parity in (0, 1)
    )
    # Multiplying by a polynomial, up to the power `top`.
    by_even, by_odd = (convolution_matrix(each, top + 1)[: top + 1] for each in (even, odd))
    prior = np.full(n + 1, -np.inf)
    for weight in range(1, min(top, n) + 1):
        ways = matrix_power(by_odd, weight) @ matrix_power(by_even, n - weight)[:, 0]
        for j in range(1, min(_MAX_ROWS_SUMMED, rows) + 1):
            if ways[sockets := j * row_degree] > 0:
                chance = math.log(ways[sockets]) + sockets * math.log(n)
                chance += math.log(math.comb(rows, j) / math.comb(n * column_degree, sockets))
                prior[weight] = np.logaddexp(prior[weight], chance)
    return prior.clip(max=-math.log(2))
