import numpy as np
import pytest
from jig import noisy_llr

from loopwave.blocks.codes import LdpcDecoder, NrLdpcCode, PolarCode, PolarDecoder
from loopwave.runtime import Flowgraph, InputError


@pytest.mark.parametrize("algorithm", ["min_sum", "sum_product"])
def test_ldpc_tells_which_frames_it_decoded_and_when(algorithm):
    code = NrLdpcCode(200, 400)
    bits, llr = noisy_llr(code, 301, 1.3, seed=1)
    decoder = LdpcDecoder(code, algorithm=algorithm, iterations=12)
    decoded, succeeded, iterations = decoder.decode_with_status(llr)
    np.testing.assert_array_equal(decoded, decoder.decode(llr))
    right = (decoded == bits).all(axis=1)
    assert right[succeeded].all()
    assert 30 < (~succeeded).sum() < 1.3 * (~right).sum()
    shorter = LdpcDecoder(code, algorithm=algorithm, iterations=6).decode_with_status(llr)
    np.testing.assert_array_equal(shorter.succeeded, succeeded & (iterations <= 6))
    assert (iterations[~succeeded] == 12).all()


def test_polar_tells_success_only_where_it_has_a_crc():
    code = PolarCode(64, 128, crc="crc16")
    bits, llr = noisy_llr(code, 300, 2, seed=1)
    decoded, succeeded, _ = PolarDecoder(code).decode_with_status(llr)
    np.testing.assert_array_equal(succeeded, (decoded == bits).all(axis=1))
    assert 20 < succeeded.sum() < 280
    assert PolarDecoder(code, algorithm="sc").decode_with_status(llr).succeeded is None


def test_a_decoder_block_flags_its_failures():
    graph = Flowgraph()
    graph.share("code", "ldpc", k=200, n=400)
    graph.add("source", "random_bits", length=200)
    graph.add("encoder", "encoder", code="@code")
    graph.add("channel", "binary_symmetric", crossover=0.08)
    graph.add("decoder", "ldpc_decoder", code="@code", status=True)
    graph.add("meter", "error_meter")
    graph.connect("source -> encoder -> channel.llr -> decoder -> meter", "source -> meter.sent")
    graph.connect("decoder.flag -> meter.flag")
    summary = graph.run(frames=500, fused=True)
    assert summary["frame_errors"] == summary["failed_decodes"] > 20
    assert 3 < summary["mean_iterations"] < 20


def test_a_frozen_set_of_ones_own_makes_reed_muller(tmp_path):
    frozen = [i for i in range(32) if i.bit_count() < 4]
    code = PolarCode(6, 32, crc="none", frozen=frozen)
    messages = np.arange(1, 64)[:, None] >> np.arange(6) & 1
    assert set(code.encode(messages).sum(axis=1)) == {16, 32}
    for algorithm in ("sc", "scl", "bp"):
        decoded = PolarDecoder(code, algorithm=algorithm).decode(4 - 8.0 * code.encode(messages))
        np.testing.assert_array_equal(decoded, messages)
    (tmp_path / "mask").write_text(str(code.frozen.astype(int).tolist()), "utf-16")
    graph = Flowgraph.load("polar_link", k=6, n=32, crc="none", frozen=tmp_path / "mask")
    assert (graph.plan().stages["encoder"].block.code.frozen == code.frozen).all()
    with pytest.raises(InputError, match="try k = 6"):
        graph.with_variables(k=7).check()


@pytest.mark.parametrize("seed", range(6))
def test_any_frozen_set_decodes(seed):
    rng = np.random.default_rng(seed)
    code = PolarCode(24, 64, crc="crc6", frozen=rng.permutation(64)[:34])
    bits = rng.integers(0, 2, (40, 24))
    for algorithm in ("sc", "scl"):
        decoded = PolarDecoder(code, algorithm=algorithm).decode(4 - 8.0 * code.encode(bits))
        np.testing.assert_array_equal(decoded, bits)
