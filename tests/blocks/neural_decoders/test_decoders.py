import numpy as np
import pytest
import torch
from jig import ROOT, WIMAX, noisy_llr

from loopwave.blocks.codes import (
    ConvolutionalDecoder,
    LdpcCode,
    LdpcDecoder,
    NrLdpcCode,
    PolarCode,
    PolarDecoder,
)
from loopwave.blocks.kernels import gf2
from loopwave.blocks.learning.model_file import ModelFile, write_model
from loopwave.blocks.neural_decoders.ecct import Ecct, parity_check, sparse_basis
from loopwave.blocks.neural_decoders.ldpc import LdpcPropagation
from loopwave.blocks.neural_decoders.polar import PolarPropagation
from loopwave.blocks.neural_decoders.trained import NeuralDecoder
from loopwave.runtime import Flowgraph, InputError
from loopwave.tools.reproduce.ecct import codeword_errors
from loopwave.tools.train.recipe import load_recipe
from loopwave.tools.train.trainer import Trainer

MODELS = [
    *("neural_bp-polar_64", "neural_bp-ldpc_64", "neural_bp-polar_512"),
    *("ecct-polar_64", "neural_bcjr", "neural_bcjr-bursty"),
]


def decided(network, llr):
    with torch.no_grad():
        return network.messages(torch.tensor(llr)).numpy()


def bit_errors(decode, code, frames, ebn0_db):
    bits, llr = noisy_llr(code, frames, ebn0_db, seed=31)
    return (decode(llr) != bits).sum()


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize(("algorithm", "share"), [("sum_product", 0.998), ("min_sum", 0.9)])
@pytest.mark.parametrize("code", [NrLdpcCode(32, 64), NrLdpcCode(20, 150)], ids=["64", "repeats"])
def test_ldpc_with_gradients_decides_as_the_fast_decoder(code, algorithm, share, schedule):
    """The fast min-sum is int8, so it fails in other ways, and on other marginal frames."""
    settings = {"algorithm": algorithm, "schedule": schedule, "iterations": 3}
    bits, llr = noisy_llr(code, 2000, 3.5, seed=1)
    fast = LdpcDecoder(code, early_stop=False, **settings).decode(llr)
    twin = decided(LdpcPropagation(code, **settings), llr)
    assert (fast != bits).sum() == pytest.approx((twin != bits).sum(), rel=0.1)
    assert (fast != bits).sum() > 50
    alike = (fast == twin).all(axis=1)
    if algorithm == "min_sum":
        alike |= (fast != bits).any(axis=1) & (twin != bits).any(axis=1)
    assert alike.mean() > share


@pytest.mark.parametrize(
    "code", [PolarCode(32, 64, crc="none"), PolarCode(40, 90)], ids=["64", "nr"]
)
def test_polar_with_gradients_decides_as_the_fast_decoder(code):
    bits, llr = noisy_llr(code, 2000, 3.0, seed=1)
    fast = PolarDecoder(code, algorithm="bp", iterations=3).decode(llr)
    assert (fast != bits).sum() > 50
    assert (fast == decided(PolarPropagation(code, iterations=3), llr)).all(axis=1).mean() > 0.995


def networks():
    ldpc = NrLdpcCode(32, 64)
    yield from (
        LdpcPropagation(ldpc, iterations=3),
        PolarPropagation(PolarCode(32, 64, crc="none")),
    )
    yield LdpcPropagation(ldpc, algorithm="min_sum", schedule="layered", iterations=3)
    yield from (NeuralDecoder(name).network for name in MODELS if "512" not in name)


def test_gradients_match_finite_differences():
    for network in networks():
        llr = torch.tensor(noisy_llr(network.code, 2, 2.0, seed=3)[1], dtype=torch.float64)
        assert torch.autograd.gradcheck(network.double(), llr.requires_grad_(), fast_mode=True)


@pytest.mark.parametrize("scale", [0.0, 1e-20, 1.0, 30.0, 1e6, np.inf])
def test_gradients_are_finite_and_decisions_right_at_any_snr(scale):
    for network in networks():
        bits, llr = noisy_llr(network.code, 8, 14.0, seed=3)
        scaled = torch.tensor(np.sign(llr) * np.float32(scale) * 8).requires_grad_()
        output = network(scaled)
        torch.nn.functional.softplus(output).sum().backward()
        assert output.isfinite().all() and scaled.grad.isfinite().all()
        assert scale < 1 or (decided(network, scaled.detach().numpy()) == bits).all()


@pytest.mark.parametrize(
    ("model", "ebn0_db", "frames"),
    [
        ("neural_bp-polar_64", 4, 20_000),
        ("neural_bp-ldpc_64", 4, 20_000),
        ("neural_bp-polar_512", 3, 3000),
    ],
)
def test_neural_bp_beats_bp_at_equal_iterations(model, ebn0_db, frames):
    neural = NeuralDecoder(model)
    code, iterations = neural.code, len(neural.network.factors)
    if isinstance(code, PolarCode):
        plain = PolarDecoder(code, algorithm="bp", iterations=iterations)
    else:
        plain = LdpcDecoder(
            code, algorithm="sum_product", schedule="flooding", iterations=iterations
        )
    ours, theirs = (bit_errors(each.decode, code, frames, ebn0_db) for each in (neural, plain))
    assert 300 < ours < 0.95 * theirs


def test_ecct_keeps_its_error_rate_between_those_of_flooding_and_layered_bp():
    counts = codeword_errors(5.0, 500, 100, seed=31)
    ours, flooding, layered = (-np.log(each.rates()["ber"]) for each in counts)
    assert flooding < 5.4 < ours < layered < 6.5


def test_a_sparse_basis_spans_the_same_checks():
    checks = parity_check(PolarCode(32, 64, crc="none"))
    sparse = sparse_basis(checks)
    assert (checks.sum(), sparse.sum()) == (576, 272)
    assert gf2.rank(sparse) == gf2.rank(np.vstack([checks, sparse])) == 32


def test_an_ecct_file_brings_its_matrix_and_one_without_has_the_plain_checks(tmp_path):
    file = ModelFile(ROOT / "flowgraphs/models/ecct-polar_64.safetensors")
    tensors = {name: file.any_tensor(name) for name in file.names()}
    del file.about["recipe"]["model"]["sparse"]

    def ones(**changes):
        kept = {name: each for name, each in (tensors | changes).items() if each is not None}
        write_model(tmp_path / "m", file.about, kept)
        return NeuralDecoder(tmp_path / "m").network.checks.sum()

    assert (ones(), ones(**{"decoder.checks": None})) == (272, 576)
    with pytest.raises(InputError, match="not a parity-check matrix of its code"):
        ones(**{"decoder.checks": np.eye(32, 64, dtype=np.float32)})
    with pytest.raises(InputError, match=r'needs a float32 tensor "decoder\.embedding"'):
        ones(**{"decoder.embedding": None})


def test_neural_bcjr_is_within_half_a_decibel_of_bcjr():
    neural = NeuralDecoder("neural_bcjr")
    exact = ConvolutionalDecoder(neural.code, algorithm="bcjr")
    for ebn0_db in (2.0, 4.0):
        ours = bit_errors(neural.decode, neural.code, 4000, ebn0_db)
        assert 300 < ours < bit_errors(exact.decode, neural.code, 4000, ebn0_db - 0.5)


@pytest.mark.parametrize(
    "code", [PolarCode(32, 64, crc="none"), PolarCode(20, 50), NrLdpcCode(32, 64)]
)
def test_ecct_has_the_whole_dual_of_any_code_and_undoes_its_encoder(code):
    checks, (bits, llr) = parity_check(code), noisy_llr(code, 20, 30.0, seed=1)
    assert gf2.rank(checks) == code.n - code.k
    assert not (code.encode(bits).astype(int) @ checks.T % 2).any()
    network = Ecct(code, 1, 8, 2)
    network.flips.bias.data += 100
    assert (decided(network, llr) == bits).all()


def test_a_model_is_refused_for_another_code_or_job():
    with pytest.raises(InputError, match=r"trained for another code than this \(64,32\) one"):
        NeuralDecoder("neural_bp-polar_64", NrLdpcCode(32, 64))
    with pytest.raises(InputError, match='did you mean "ecct-polar_64"'):
        Flowgraph.load("neural_link", model="ecct-polar64").check()


def test_a_decoder_can_be_trained_for_a_matrix_file(tmp_path):
    changes = {"matrix": WIMAX, "iterations": 2, "steps": 3, "batch": 8, "validation_frames": 100}
    Trainer(load_recipe("neural_bp-ldpc_64", changes), tmp_path / "m", "cpu").run(lambda _: None)
    decoder = NeuralDecoder(tmp_path / "m", LdpcCode.from_file(WIMAX))
    assert bit_errors(decoder.decode, decoder.code, 10, 9.0) == 0
    with pytest.raises(InputError, match='describe that code with type = "ldpc"'):
        Flowgraph.load("neural_link", model=tmp_path / "m").check()
