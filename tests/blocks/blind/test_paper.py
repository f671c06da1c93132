"""Cluzeau's method, piece by piece, against slow and obvious twins."""

import itertools
import math

import numpy as np
import pytest

from loopwave.blocks.blind.cluzeau import rounds as cluzeau
from loopwave.blocks.blind.cluzeau import valembois
from loopwave.blocks.blind.cluzeau.canteaut_chabaud import LowWeightSearch
from loopwave.blocks.blind.kernels import gallager
from loopwave.blocks.blind.search.evidence import Evidence
from loopwave.blocks.codes import RegularLdpcCode
from loopwave.tools.reproduce.blind_recovery import capture

CODE, SENT, HEARD = capture("ldpc", 100, 0.02, 1024, seed=21)
TRUE = CODE.parity_check()
FALSE = np.roll(TRUE, 1, axis=1)


@pytest.mark.parametrize("p", [1, 2])
def test_the_search_returns_only_light_words_and_finds_true_checks(p):
    _, _, heard = capture("ldpc", 100, 0.01, 400, seed=21)
    found = LowWeightSearch(heard, 120, p, np.random.default_rng(0)).steps(20_000 // p**3, 6)
    assert ((found.astype(int) @ heard.T % 2).sum(axis=1) <= 120).all()
    assert (found[:, None] == TRUE).all(axis=2).any(axis=0).sum() > 20


def test_first_order_is_the_papers_ratio_in_logarithms():
    failed, bias = int((HEARD[:50].astype(int) @ TRUE[0] % 2).sum()), 0.96**6
    ratio = (1 + bias) ** 50 * ((1 - bias) / (1 + bias)) ** failed
    assert valembois.first_order(TRUE[:1], Evidence(HEARD[:50]), 0.02) == pytest.approx(
        math.log(ratio)
    )


def test_higher_order_is_the_sum_over_the_span_and_sees_one_false_check():
    words, checks, total = HEARD[:30].astype(int), TRUE[:3].astype(int), 0.0
    for word in words:
        sums = [np.array(b) @ checks % 2 for b in itertools.product((0, 1), repeat=3)]
        total += math.log(sum((-1) ** (h @ word) * 0.96 ** h.sum() for h in sums))
    assert valembois.higher_order(TRUE[:3], Evidence(HEARD[:30]), 0.02) == pytest.approx(total)
    evidence, mixed = Evidence(HEARD), np.vstack([TRUE[:2], FALSE[:1]])
    spaces = [valembois.higher_order(each, evidence, 0.02) for each in (mixed, TRUE[:2], TRUE[:3])]
    assert spaces == sorted(spaces)


def test_the_priors_count_the_duals_light_words():
    counts = np.exp(valembois.ldpc_prior(1000)[:13]) * [
        float(math.comb(1000, w)) for w in range(13)
    ]
    assert counts[6] == pytest.approx(500, rel=0.05)
    # Each column joins three pairs of rows, and about five rows meet a column twice.
    assert counts[10] == pytest.approx(3 * 1000 + 5 * 500, rel=0.1) and counts[7] == 0
    for prior in (valembois.ldpc_prior(100), valembois.random_prior(100, 50)):
        odds = [valembois.log_odds(each, Evidence(HEARD), 0.02, prior) for each in (TRUE, FALSE)]
        assert odds[0].min() > 100 > -100 > odds[1].max()


def test_4_cycles_are_removed():
    checks = np.vstack([TRUE, TRUE[0] ^ TRUE[1:20]])
    assert cluzeau.without_4_cycles(checks).tolist() == list(range(50))


def test_one_iteration_matches_a_plain_decoder():
    llr = np.random.default_rng(0).normal(2, 2, (8, 100))
    beliefs = llr.copy()
    for row in map(np.flatnonzero, TRUE):
        signs = np.tanh(beliefs[:, row] / 2)
        beliefs[:, row] += 2 * np.arctanh(0.75 * signs.prod(axis=1, keepdims=True) / signs)
    decoded, _ = gallager.decode(llr, TRUE, np.full(50, math.log(3)), iterations=1)
    np.testing.assert_allclose(decoded, beliefs, atol=1e-3)


def test_decoding_learns_which_checks_are_false_and_is_not_harmed_by_them():
    llr, checks = 3.9 * (1.0 - 2.0 * HEARD), np.vstack([FALSE[:20], TRUE])
    decoded, log_odds = gallager.decode(llr, checks, np.zeros(70))
    assert log_odds[:20].max() < -20 and log_odds[20:].min() > 20
    trusting, _ = gallager.decode(llr, checks, np.full(70, 1e9))
    assert ((decoded < 0) != SENT).mean() < 2e-3 < 0.02 < ((trusting < 0) != SENT).mean()


def test_rounds_of_search_and_decoding_clean_the_words():
    rounds = cluzeau.rounds(HEARD, 0.02, valembois.ldpc_prior(100), np.inf, seed=0, steps=8000)
    assert any((each.words != SENT).mean() < 1e-3 for each in itertools.islice(rounds, 30))


def test_a_second_test_raises_a_true_check_and_lowers_a_false_one():
    code, rng = RegularLdpcCode(48, seed=1), np.random.default_rng(1)
    words = code.encode(rng.integers(0, 2, (4000, code.k))) ^ (rng.random((4000, 48)) < 0.05)
    sure = np.zeros(48, np.uint8)
    sure[code.sparse_matrix.rows[0]] = 1
    other = np.zeros(48, np.uint8)
    other[next(row for row in code.sparse_matrix.rows[1:] if sure[row].any())] = 1
    false = sure.copy()
    false[[sure.argmax(), sure.argmin()]] ^= 1
    odds = np.array([99.0, 0, 0])
    revised = valembois.retest_doubtful(np.stack([sure, other, false]), odds, Evidence(words), 0.05)
    assert revised[0] == 99 and revised[1] > 0 > revised[2]
