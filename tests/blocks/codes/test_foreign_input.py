"""LLRs, polynomials and matrices in other tools' conventions."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from jig import WIMAX, frame_errors, noisy_llr

from loopwave.blocks.codes import (
    ConvolutionalCode,
    ConvolutionalDecoder,
    CrcCode,
    LdpcCode,
    LdpcDecoder,
    NrLdpcCode,
    PolarCode,
    PolarDecoder,
    RegularLdpcCode,
    TurboCode,
    TurboDecoder,
)
from loopwave.blocks.modem import Modem
from loopwave.runtime import Flowgraph, InputError

FIXED_POINT = pytest.mark.parametrize(
    "decoder",
    [
        LdpcDecoder(NrLdpcCode(256, 512)),
        TurboDecoder(TurboCode(160)),
        ConvolutionalDecoder(ConvolutionalCode(200)),
        PolarDecoder(PolarCode(200, 512, crc="none"), algorithm="sc"),
    ],
    ids=lambda decoder: type(decoder).__name__,
)
HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


@FIXED_POINT
@pytest.mark.parametrize(
    ("known", "erased", "hard"),
    [(0.3, 0, False), (0, 0.2, False), (0.25, 0.25, False), (0.3, 0.1, True), (0.1, 0.35, False)],
)
def test_marks_for_known_and_erased_bits_act_as_infinity_and_zero(decoder, known, erased, hard):
    chance = np.random.default_rng(4).random((512, decoder.code.n))

    def errors(large, small, scale=1.0):
        heard = 3 * np.sign(llr) if hard else llr
        heard = np.where(chance > 1 - erased, small * np.sign(llr), heard)
        heard = np.where(chance < known, large * (1.0 - 2.0 * decoder.code.encode(bits)), heard)
        return frame_errors(decoder.decode(scale * heard), bits)

    for ebn0_db in range(12, -12, -1):
        bits, llr = noisy_llr(decoder.code, 512, ebn0_db, seed=3)
        if (ideal := errors(np.inf, 0)) > 10:
            break
    assert 10 < ideal < 400
    for marks in ((9999, 1e-5), (127, 1e-9), (1e9, 1e-2), *([] if hard else [(9999, 1e-5, 1e7)])):
        assert errors(*marks) == pytest.approx(ideal, abs=3 + 0.1 * ideal), marks


@FIXED_POINT
def test_a_frames_overall_scale_does_not_matter(decoder):
    _, llr = noisy_llr(decoder.code, 64, 1.0, seed=5)
    for scale in (2.0**-60, 2.0**14, 2.0**60):
        np.testing.assert_array_equal(decoder.decode(llr * scale), decoder.decode(llr))


@pytest.mark.parametrize(
    "decoder",
    [
        LdpcDecoder(NrLdpcCode(512, 1024), algorithm="sum_product"),
        LdpcDecoder(NrLdpcCode(512, 1024)),
        PolarDecoder(PolarCode(256, 1024, crc="none"), algorithm="bp"),
        ConvolutionalDecoder(ConvolutionalCode(512), algorithm="bcjr"),
    ],
)
@pytest.mark.parametrize("size", [50, 1e4])
def test_a_few_confident_wrong_bits_are_overruled(decoder, size):
    bits, llr = noisy_llr(decoder.code, 64, 60, seed=6)
    llr = size * np.sign(llr)
    llr[:, 7::200] *= -1
    assert frame_errors(decoder.decode(llr), bits) == 0


def test_bits_are_not_taken_for_llrs_or_samples(caplog):
    code = ConvolutionalCode(20)
    words = code.encode(np.random.default_rng(0).integers(0, 2, (3, 20)))
    for take in (ConvolutionalDecoder(code).decode, lambda x: Modem().demodulate(x, 1.0)):
        for bits in (words, words.astype(bool), words.astype(int), 1 - 2 * words):
            with pytest.raises(ValueError, match="look like bits"):
                take(bits)
    assert not ConvolutionalDecoder(code).decode(np.ones((1, code.n), np.int8)).any()
    assert not caplog.text
    ConvolutionalDecoder(code).decode(words.astype(np.float32))
    assert "all 0 or 1" in caplog.text


@pytest.mark.parametrize(
    "generators", ["[5 7 1; 1 2 3]", "[[5,7,1],[1,2,3]]", "5 7 1\n1 2 3", [[5, 7, 1], [1, 2, 3]]]
)
def test_a_generator_matrix_of_several_inputs_is_refused(generators):
    with pytest.raises(ValueError, match="2 rows"):
        ConvolutionalCode(100, generators)


def test_one_row_of_generators_may_be_written_any_way(caplog):
    for generators in ("[133; 171]", "133,\n171", np.array([133, 171]), "[[133, 171]]"):
        assert ConvolutionalCode(10, generators).n == 32
    assert not caplog.text
    ConvolutionalCode(10, "111,101")
    assert "if they are binary, write 7,5" in caplog.text


@pytest.mark.parametrize(
    ("crc", "bits", "meant"),
    [
        ("0x1021", 12, "0x11021"),
        (0x8005, 15, "0x18005"),
        ("0x07", 2, "0x107"),
        ("0x04C11DB7", 26, "0x104C11DB7"),
        ("0x11021", 16, None),
        ("0xE21", 11, None),
        ("x^12+x^5+1", 12, None),
    ],
)
def test_a_crc_that_may_lack_its_leading_term_gets_a_warning(crc, bits, meant, caplog):
    assert CrcCode(72, crc).n == 72 + bits
    assert f"give {meant}." in caplog.text if meant else not caplog.text


def test_gains_of_another_shape_do_not_reach_the_kernel():
    with pytest.raises(ValueError, match="gains are shaped"):
        Modem().demodulate(np.ones((1, 8)), 1.0, gain=np.ones((500, 8)))


def test_the_base_graph_can_be_the_standards():
    for k, n, size in ((3840, 7680, 3824), (304, 400, 288)):
        assert [NrLdpcCode(k, n, transport_block_bits=a).base_graph for a in (None, size)] == [1, 2]
    assert NrLdpcCode(3000, 6000, transport_block_bits=9000).base_graph == 1
    with pytest.raises(ValueError, match="transport_block_bits should be from 280"):
        NrLdpcCode(304, 400, transport_block_bits=100)


SAVERS = {
    "spaces": lambda file: np.savetxt(file, HAMMING, "%d"),
    "floats": lambda file: np.savetxt(file, HAMMING),
    "csv": lambda file: np.savetxt(file, HAMMING, "%d", ";", "\r\n"),
    "joined": lambda file: np.savetxt(file, HAMMING, "%d", ""),
    "printed": lambda file: file.write(str(HAMMING.astype(float)).encode("utf-16")),
    "matlab": lambda file: file.write(b"H = [1 1 0 1 1 0 0; 1 0 1 1 0 1 0\n0 1 1 1 0 0 1];"),
    "npy": lambda file: np.save(file, np.asfortranarray(HAMMING > 0)),
    "npz": lambda file: np.savez(file, G=np.eye(4), H=HAMMING),
    "sparse npz": lambda file: scipy.sparse.save_npz(file, scipy.sparse.csc_matrix(HAMMING)),
    "mat": lambda file: scipy.io.savemat(file, {"rate": 0.5, "checks": HAMMING.astype(float)}),
    "sparse mat": lambda file: scipy.io.savemat(
        file, {"H": scipy.sparse.csc_matrix(HAMMING * 1.0)}
    ),
}


def saved(folder, save):
    with open(folder / "matrix", "wb") as file:
        save(file)
    return folder / "matrix"


@pytest.mark.parametrize("form", SAVERS)
def test_a_matrix_reads_however_it_was_saved(form, tmp_path):
    np.testing.assert_array_equal(
        LdpcCode.from_file(saved(tmp_path, SAVERS[form])).parity_check(), HAMMING
    )


def test_a_sparse_matrix_and_a_tiny_dense_one_are_taken(tmp_path):
    np.testing.assert_array_equal(LdpcCode(scipy.sparse.coo_array(HAMMING)).parity_check(), HAMMING)
    assert LdpcCode.from_file(saved(tmp_path, lambda file: file.write(b"1 1 1\n0 1 1\n"))).k == 1


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda file: file.write(b"1 1 0 1\n1 0 1\n"), "matrix:2: this row has 3 entries"),
        (lambda file: file.write(b"1 1 0 1\n1 0 -1 0\n"), 'matrix:2: .* cannot hold "-"'),
        (lambda file: file.write(b"1 1 0 1\n1 0 10 0\n"), "matrix:2: this row has 5 entries"),
        (lambda file: np.save(file, 2 * HAMMING), "has 2 in row 1, column 1"),
        (lambda file: np.save(file, HAMMING.T), "is it transposed"),
        (lambda file: np.savez(file, A=HAMMING, B=HAMMING), 'the matrices "A", "B"'),
    ],
)
def test_a_matrix_that_cannot_be_read_says_why(save, message, tmp_path):
    with pytest.raises(InputError, match=message):
        LdpcCode.from_file(saved(tmp_path, save))


@given(st.sampled_from([*SAVERS][:9]), st.integers(0, 500), st.binary(max_size=3))
def test_any_damage_to_a_matrix_is_an_input_error_or_still_a_code(tmp_path_factory, form, at, junk):
    data = (path := saved(tmp_path_factory.getbasetemp(), SAVERS[form])).read_bytes()
    path.write_bytes(data[: at % len(data)] + junk + data[at % len(data) + 2 :])
    try:
        assert LdpcCode.from_file(path).k > 0
    except InputError as error:
        assert str(path) in str(error)


def test_min_sum_finds_a_scale_that_suits_heavy_checks_and_keeps_the_usual_one_for_wimax():
    assert LdpcDecoder(LdpcCode.from_file(WIMAX), iterations=10).scale == 0.875
    code = RegularLdpcCode(2048, column_degree=6, row_degree=32)
    bits, llr = noisy_llr(code, 1024, 3.5, seed=8)
    found, *fixed = (
        frame_errors(LdpcDecoder(code, scale=scale).decode(llr), bits)
        for scale in (None, 0.875, 0.75, 0.625, 0.5)
    )
    assert 0 < found <= 1.3 * min(fixed) < fixed[0] / 3


def test_ldpc_link_takes_a_scale_and_a_base_graph_and_numbers_like_1e3():
    def errors(**variables):
        graph = Flowgraph.load("ldpc_link", ebn0_db=1.5, batch="1e2", **variables)
        return graph.run(frames=500, fused=True)["frame_errors"]

    assert errors(scale="0.4") > 2 * errors() != 2 * errors(base_graph="1")
