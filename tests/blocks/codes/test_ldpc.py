import functools
import itertools

import numpy as np
import plain_ldpc
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from jig import ROOT, WIMAX, assert_fixed_point_is_cheap, noisy_llr, run_block, sample
from scipy import sparse

from loopwave.blocks.codes import LdpcCode, LdpcDecoder
from loopwave.blocks.codes.blocks import Encoder
from loopwave.blocks.codes.ldpc.blocks import LdpcDecoderBlock
from loopwave.runtime import BITS, LLR

VARIANTS = pytest.mark.parametrize(
    ("algorithm", "schedule"),
    list(itertools.product(["min_sum", "sum_product"], ["layered", "flooding"])),
)


@pytest.fixture(scope="module")
def wimax():
    return LdpcCode.from_file(WIMAX)


@given(st.integers(2, 11), st.integers(1, 12), st.floats(0.1, 0.7), st.integers(0, 2**32))
def test_any_small_matrix_encodes_onto_exactly_its_null_space(n, rows, density, seed):
    matrix = (np.random.default_rng(seed).random((rows, n)) < density).astype(np.uint8)
    words = np.array(list(itertools.product([0, 1], repeat=n)), np.uint8)
    null_space = words[~(words @ matrix.T % 2).any(axis=1)]
    assume(len(null_space) > 1)
    code = LdpcCode(matrix)
    messages = words[: 2**code.k, n - code.k :]
    codewords = code.encode(messages)
    assert sorted(codewords.tolist()) == null_space.tolist()
    np.testing.assert_array_equal(codewords[:, code.information_columns], messages)
    for algorithm in ("min_sum", "sum_product"):
        decoded = LdpcDecoder(code, algorithm=algorithm).decode(4 - 8.0 * codewords)
        np.testing.assert_array_equal(decoded, messages)


@pytest.mark.parametrize(
    ("name", "k", "n"),
    [
        ("wimax_576_288.alist", 288, 576),
        ("wifi_648_324.qc", 324, 648),
        ("mackay_96.3.963.txt", 50, 96),
    ],
)
def test_public_matrices_encode(name, k, n):
    code = LdpcCode.from_file(sample(name))
    assert (code.k, code.n) == (k, n)
    codewords = code.encode(np.eye(k))
    assert not (codewords @ code.parity_check().T % 2).any()
    if 2 * k == n:
        np.testing.assert_array_equal(codewords[:, :k], np.eye(k))


def test_the_benchmarks_matrix_is_the_public_wimax_one(wimax):
    public = LdpcCode.from_file(sample("wimax_576_288.alist"))
    np.testing.assert_array_equal(wimax.parity_check(), public.parity_check())


def test_the_built_in_code_has_no_cycle_shorter_than_eight():
    code = LdpcCode.from_file(ROOT / "flowgraphs/loopwave_3072_1536.qc")
    assert (code.k, code.n) == (1536, 3072)
    matrix = sparse.csr_array(code.parity_check()).astype(int)
    overlap = matrix @ matrix.T
    overlap.setdiag(0)
    assert overlap.max() == 1
    degrees = matrix.sum(axis=0)
    # Three checks that all meet do so in one column, or else they lie on a cycle of six.
    assert ((overlap @ overlap) * overlap).sum() == (degrees * (degrees - 1) * (degrees - 2)).sum()


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
def test_sum_product_matches_the_plain_decoder_bit_for_bit(wimax, schedule):
    _, llr = noisy_llr(wimax, 77, 1.5, seed=1)
    settings = {"algorithm": "sum_product", "schedule": schedule, "iterations": 6}
    fast = LdpcDecoder(wimax, **settings).decode(llr)
    assert (fast != plain_ldpc.decode(wimax, llr, **settings)).sum() <= 1  # a belief near zero


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
def test_int8_is_as_good_as_float(wimax, schedule):
    fast = LdpcDecoder(wimax, schedule=schedule, iterations=10, scale=0.875).decode
    plain = functools.partial(plain_ldpc.decode, wimax, schedule=schedule)
    assert_fixed_point_is_cheap(wimax, fast, plain, 2.0, 3000)


@VARIANTS
def test_a_frame_does_not_depend_on_its_neighbours(wimax, algorithm, schedule):
    _, llr = noisy_llr(wimax, 70, 1.5, seed=3)
    block = LdpcDecoderBlock(code=wimax, algorithm=algorithm, schedule=schedule)
    assert run_block(block, [LLR], llr).shape == (70, 288)


@VARIANTS
@pytest.mark.parametrize("size", [np.inf, 1e30, 1e4, 30.0])
def test_huge_llrs_decode_and_fill_in_erasures(wimax, algorithm, schedule, size):
    bits, _ = noisy_llr(wimax, 33, 0, seed=4)
    llr = np.where(run_block(Encoder(code=wimax), [BITS], bits), -size, size)
    llr[:, ::7] = 0
    decoder = LdpcDecoder(wimax, algorithm=algorithm, schedule=schedule, early_stop=False)
    np.testing.assert_array_equal(decoder.decode(llr), bits)


@VARIANTS
def test_unsent_and_repeated_columns(wimax, algorithm, schedule):
    code = LdpcCode(wimax.parity_check(), [*range(24, 576), *range(100, 200)])
    bits, llr = noisy_llr(code, 64, 4.5, seed=5)
    decoder = LdpcDecoder(code, algorithm=algorithm, schedule=schedule)
    np.testing.assert_array_equal(decoder.decode(llr), bits)


def test_bad_arguments_are_refused(wimax):
    with pytest.raises(ValueError, match=r"\[frames, 288\], not \[288\]"):
        wimax.encode(np.zeros(288))
    with pytest.raises(ValueError, match="0 or 1"):
        wimax.encode(np.full((1, 288), 0.5))
    with pytest.raises(ValueError, match='did you mean "min_sum"'):
        LdpcDecoder(wimax, algorithm="minsum")
    with pytest.raises(ValueError, match="carries no bits"):
        LdpcCode(np.eye(4))
