"""Decoding within a word gives exactly what decoding with a frame in each lane does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jig import WIMAX, frame_errors, noisy_llr

from loopwave.blocks import codes
from loopwave.blocks.codes.ldpc.decoding.lifted import LiftedMinSum
from loopwave.blocks.codes.ldpc.decoding.propagation import Propagation
from loopwave.blocks.codes.ldpc.decoding.turning import TurningMinSum
from loopwave.blocks.codes.ldpc.matrix import Matrix
from loopwave.blocks.codes.two_paths import TwoPaths
from loopwave.blocks.kernels.arrays import as_frames
from loopwave.blocks.kernels.processor import LOOKS_UP_BYTES
from loopwave.tools.bench.dvb_s2 import half_rate_code

SEEDS = st.integers(0, 2**32)


def hostile_llr(code, frames, seed):
    """From clean words to noise, with ties, erasures and certainties."""
    rng = np.random.default_rng(seed)
    symbols = 1 - 2.0 * code.encode(rng.integers(0, 2, (frames, code.k)))
    llr = symbols + rng.normal(size=symbols.shape) * rng.uniform(0, 1.6, (frames, 1))
    llr[::3] = np.sign(llr[::3])
    llr[1::4] *= rng.choice([0, 1, 1, 1, 1, 1e30], llr[1::4].shape)
    return as_frames(llr, np.float32, code.n, "llr")


def assert_paths_agree(decoder, seed):
    llr = hostile_llr(decoder.code, 9, seed)
    across, within = np.zeros((2, len(llr), decoder.code.k), np.uint8)
    decoder._run.across(llr, across)
    decoder._run.within(llr, within)
    np.testing.assert_array_equal(within, across)


def assert_ldpc_kernels_agree(code, seed, frames, **options):
    """The decoder's own choice of kernels, and the one for any circulants, against the plainest."""
    decoder = codes.LdpcDecoder(code, iterations=6, **options)
    llr = hostile_llr(code, frames, seed)

    def results(kernel):
        bits, outcomes = np.full((frames, code.k), 2, np.uint8), np.zeros(frames, np.int32)
        kernel(llr, bits, outcomes)
        return bits, outcomes

    expected = results(Propagation(code, np.int8, decoder._settings))
    np.testing.assert_equal(results(decoder._run_with_outcomes), expected)
    if not isinstance(decoder._run_with_outcomes, LiftedMinSum):
        lifted = LiftedMinSum(code, decoder._structure, decoder._edges, decoder._settings)
        np.testing.assert_equal(results(lifted), expected)
    np.testing.assert_array_equal(decoder.decode(llr), expected[0])
    np.testing.assert_array_equal(decoder.decode(llr[-1:]), expected[0][-1:])
    return decoder


@settings(max_examples=40)
@given(st.integers(1, 1500), st.floats(1, 7), st.sampled_from([1, 4]), st.booleans(), SEEDS)
def test_5g_ldpc_of_any_size(k, redundancy, bits_per_symbol, early_stop, seed):
    n = 4 * int(k * redundancy / 4 + 1)
    code = codes.NrLdpcCode(k, n, bits_per_symbol=bits_per_symbol, base_graph=1 + seed % 2)
    assert_ldpc_kernels_agree(code, seed, 1 + seed % 19, early_stop=early_stop)


@settings(max_examples=25)
@given(st.integers(8, 140), SEEDS)
def test_any_matrix_of_circulants_is_recognised(lifting, seed):
    rng = np.random.default_rng(seed)
    shifts = np.where(rng.random((3, 12)) < 0.3, -1, rng.integers(0, lifting, (3, 12)))
    code = codes.LdpcCode(Matrix.lifted(shifts.tolist(), lifting).dense())
    assert code.circulant_structure.lifting == lifting
    assert_ldpc_kernels_agree(code, seed, 11, scale=0.75)


@settings(max_examples=40)
@given(st.integers(8, 64), st.sampled_from([8, 8, 13]), st.integers(1, 140), st.booleans(), SEEDS)
def test_short_circulants_in_batches_of_any_size(lifting, columns, frames, early_stop, seed):
    rng = np.random.default_rng(seed)
    shifts = rng.integers(0, lifting, (3, columns))
    for layer in shifts:
        layer[rng.choice(columns, rng.integers(4), replace=False)] = -1
    # Some bits are not sent, and some are sent twice.
    sent = rng.integers(0, columns * lifting, columns * lifting).tolist() if seed % 2 else None
    code = codes.LdpcCode(Matrix.lifted(shifts.tolist(), lifting), sent)
    decoder = assert_ldpc_kernels_agree(code, seed, frames, scale=0.75, early_stop=early_stop)
    assert isinstance(decoder._run_with_outcomes, TurningMinSum) == LOOKS_UP_BYTES


def test_a_frame_in_each_lane_keeps_the_order_of_layers_whose_rows_take_turns():
    matrix = codes.LdpcCode.from_file(WIMAX).parity_check()
    rows, columns = (np.arange(size).reshape(-1, 24).T.ravel() for size in matrix.shape)
    code = codes.LdpcCode(matrix[rows][:, columns])
    decoder = codes.LdpcDecoder(code, iterations=3, scale=0.75, early_stop=False)
    assert isinstance(decoder._run, TwoPaths) == LOOKS_UP_BYTES
    llr = hostile_llr(code, 64, seed=7)
    np.testing.assert_array_equal(decoder.decode(llr), decoder.decode_with_status(llr).bits)


def test_circulants_are_found_when_columns_take_turns_and_not_when_shuffled():
    matrix = codes.LdpcCode.from_file(WIMAX).parity_check()
    rows, columns = (np.arange(size).reshape(-1, 24).T.ravel() for size in matrix.shape)
    code = codes.LdpcCode(matrix[rows][:, columns])
    assert code.circulant_structure.lifting == 24
    bits, llr = noisy_llr(code, 200, 3.0, seed=1)
    assert frame_errors(codes.LdpcDecoder(code).decode(llr), bits) == 0
    assert (
        codes.LdpcCode(matrix[:, np.random.default_rng(0).permutation(576)]).circulant_structure
        is None
    )


def test_two_circulants_in_every_block_are_split_into_smaller_ones():
    rng, ring = np.random.default_rng(3), np.eye(13 * 17, dtype=np.uint8)
    pairs = [[rng.choice(len(ring), 2, replace=False) for _ in range(6)] for _ in range(2)]
    code = codes.LdpcCode(
        np.block([[sum(np.roll(ring, s, 1) for s in each) for each in row] for row in pairs])
    )
    assert code.circulant_structure.lifting == 17
    bits, llr = noisy_llr(code, 100, 4.5, seed=2)
    assert frame_errors(codes.LdpcDecoder(code).decode(llr), bits) == 0


def test_dvb_s2_is_decoded_within_a_word_and_truly_checked():
    code = half_rate_code()
    decoder = codes.LdpcDecoder(code, iterations=30)
    assert decoder._structure.lifting == 360
    for ebn0_db, works in ((0.5, False), (1.3, True), (8, True)):
        bits, llr = noisy_llr(code, 6, ebn0_db, seed=4)
        decoded = decoder.decode_with_status(llr)
        assert (
            (decoded.bits == bits).all(axis=1).tolist() == decoded.succeeded.tolist() == [works] * 6
        )


def test_the_longest_5g_word_at_rate_one_third():
    code = codes.NrLdpcCode(8448, 25344)
    bits, llr = noisy_llr(code, 400, 1.0, seed=5)
    assert frame_errors(codes.LdpcDecoder(code, iterations=10).decode(llr), bits) < 0.04 * 400


@settings(max_examples=60)
@given(
    st.sampled_from(["3,1", "7,5", "15,17,13", "53,75", "133,171", "132,71,165", "561,753"]),
    st.integers(1, 150),
    st.sampled_from(["terminated", "tail_biting", "truncated"]),
    st.sampled_from(["1", "1110"]),
    SEEDS,
)
def test_viterbi(generators, k, termination, puncturing, seed):
    code = codes.ConvolutionalCode(k, generators, termination=termination, puncturing=puncturing)
    assert_paths_agree(codes.ConvolutionalDecoder(code), seed)


@settings(max_examples=60)
@given(st.integers(1, 12), st.floats(0, 1), st.booleans(), SEEDS)
def test_polar_sc(stages, rate, rate_matched, seed):
    n = 1 << stages
    code = codes.PolarCode(max(int(rate**3 * n), 1), n, crc="none")
    if rate_matched:
        code = codes.PolarCode(k := 12 + int(200 * rate), k + 20 + seed % 1500)
    assert_paths_agree(codes.PolarDecoder(code, algorithm="sc"), seed)


@pytest.mark.parametrize(
    ("k", "n"),
    [
        (1, None),
        (40, None),
        (129, None),
        (131, None),
        (512, 800),
        (1000, None),
        (1056, 3000),
        (6144, None),
    ],
)
def test_turbo(k, n):
    assert_paths_agree(codes.TurboDecoder(codes.TurboCode(k, n=n), iterations=4), k)


@pytest.mark.parametrize("frames", [0, 1, 2, 17, 64, 66, 100])
def test_a_batch_of_any_size_is_shared_between_the_paths(frames):
    bits, llr = noisy_llr(code := codes.TurboCode(48), 100, 7, seed=6)
    np.testing.assert_array_equal(codes.TurboDecoder(code).decode(llr[:frames]), bits[:frames])
