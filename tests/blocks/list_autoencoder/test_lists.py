import math

import numpy as np
import pytest
import torch

from loopwave.blocks.codes import CrcCode
from loopwave.blocks.learning.model_file import ModelFile
from loopwave.blocks.list_autoencoder import ListAutoencoder, ListCode, select_by_crc
from loopwave.blocks.list_autoencoder.distinct import distinct_candidates
from loopwave.blocks.list_autoencoder.losses import list_loss
from loopwave.runtime import Flowgraph, InputError
from loopwave.tools.train.recipe import learner_from, load_recipe
from loopwave.tools.train.trainer import Trainer

SMALL = {"k": 20, "list_size": 3, "iterations": 2, "encoder_width": 5, "decoder_width": 7}
SMALL |= {"steps": 4, "batch": 8, "final_batch": "", "encoder_steps": 1, "decoder_steps": 1}
SMALL |= {"calibration_frames": 3000, "validation_frames": 100}


def trained(path, recipe="list_start", **changes):
    Trainer(load_recipe(recipe, SMALL | changes), path, "cpu").run(lambda _: None)
    return path


def link(frames, **variables):
    return Flowgraph.load("list_link", **variables).run(frames=frames, fused=True, seed=808)


@pytest.mark.parametrize(
    ("recipe", "normalisation"),
    [("list_start", "batch"), ("list_paper", "symbol"), ("turbo_autoencoder_paper", "word")],
)
def test_the_fast_code_is_the_network_and_one_word_encodes_as_in_a_batch(
    tmp_path, recipe, normalisation
):
    path = trained(tmp_path / "m", recipe, normalisation=normalisation)
    code, network = ListAutoencoder(path), learner_from(ModelFile(path)).eval()
    bits = np.random.default_rng(0).integers(0, 2, (2000, 20))
    sent = code.encode(bits)
    received = sent[:37] + np.random.default_rng(1).standard_normal((37, 60), np.float32)
    with torch.no_grad():
        np.testing.assert_allclose(
            sent, network.send(torch.tensor(bits).float()).flatten(1), atol=2e-3
        )
        llr = network.candidates(torch.tensor(received).reshape(37, 20, 3)).numpy()
    assert (code.candidates(received) == (llr < 0))[np.abs(llr) > 1e-4].all()
    np.testing.assert_array_equal(code.encode(bits[5:6]), sent[5:6])
    axis = {"batch": None, "symbol": 0, "word": 1}[normalisation]
    np.testing.assert_allclose(np.mean(sent**2, axis), 1, atol=0.2 if axis == 0 else 0.02)


def test_the_three_losses():
    llr, bits = torch.tensor([[[0.0, 0.0], [30.0, -30.0], [-4.0, 4.0]]]), torch.tensor([[0.0, 1.0]])
    each = [math.log(2), 0, math.log1p(math.exp(4))]
    assert list_loss(llr, bits, "min") == pytest.approx(0, abs=1e-9)
    assert list_loss(llr, bits, "mean") == pytest.approx(sum(each) / 3)
    assert list_loss(llr, bits, "min_max", 0.5) == pytest.approx(each[2] / 2)


def test_the_encoder_and_the_decoder_take_turns_at_their_own_snr():
    changes = SMALL | {"imitate_until": 0, "snr_db": 40, "decoder_snr_db": [-20, -20]}
    learner, spreads = load_recipe("list_start", changes).learner(), []
    candidates = learner.candidates
    learner.candidates = lambda received: (
        spreads.append(received.std().item()),
        candidates(received),
    )[1]
    for step, moving in enumerate([{"encoders"}, {"decoders", "head"}]):
        learner.zero_grad()
        learner.prepare(step, 0.5)
        learner.loss(50, torch.Generator(), 0.5).backward()
        assert {
            n.split(".")[0] for n, p in learner.named_parameters() if p.grad is not None
        } == moving
    assert spreads == pytest.approx([1, 10], rel=0.1)


def test_a_list_grows_from_a_shorter_one_on_longer_words(tmp_path):
    start = trained(tmp_path / "a", list_size=1)
    grown = trained(tmp_path / "b", list_size=4, k=30, start_from=start, learning_rate=1e-9)
    before, after = (ModelFile(path).any_tensor("head.weight") for path in (start, grown))
    np.testing.assert_allclose(after[0], before[0], atol=1e-6)
    assert 0 < np.abs(after[1:] - before).max() < 0.2


def test_further_iterations_begin_by_changing_nothing(tmp_path):
    start = trained(tmp_path / "a")
    received = torch.randn(3, 20, 3)
    shallow, deep = (
        load_recipe("list_start", SMALL | {"iterations": each}).learner() for each in (2, 4)
    )
    for learner in (shallow, deep):
        learner.start_from(ModelFile(start))
    torch.testing.assert_close(deep.candidates(received), shallow.candidates(received))


def test_the_crc_picks_a_passing_candidate_and_flags_a_frame_with_none():
    crc = CrcCode(84, "1+x^2+x^5+x^16")
    words = crc.encode(np.random.default_rng(0).integers(0, 2, (2, 84)))
    lists = words[:, None] ^ np.eye(3, 100, dtype=np.uint8)
    lists[0, 2] = words[0]
    chosen, flagged = select_by_crc(lists, crc)
    assert flagged.tolist() == [False, True] and (chosen == words).all()


@pytest.mark.parametrize(
    ("snr_db", "frames", "bler", "settings"),
    [(0, 1500, 9.9e-2, {"model": "list-small", "distinct": False}), (0.25, 4000, 2.4e-2, {})],
)
def test_a_shipped_model_with_the_crc_is_near_the_genie(snr_db, frames, bler, settings):
    crc, genie = (link(frames, snr_db=snr_db, selector=by, **settings) for by in ("crc", "genie"))
    assert bler / 1.5 < crc["bler"] < 1.5 * bler
    assert genie["frame_errors"] <= crc["frame_errors"] <= 1.2 * genie["frame_errors"]
    assert crc["undetected_errors"] <= 0.05 * crc["frame_errors"] + 1
    assert crc["ebn0_db"] == pytest.approx(snr_db + 10 * math.log10(300 / 84 / 2))
    assert crc["mean_power"] == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(("size", "k"), [(1, 16), (8, 16), (64, 100), (1024, 16)])
def test_distinct_candidates_all_differ_and_keep_every_word_of_the_networks(size, k):
    rng = np.random.default_rng(size)
    llr = rng.normal(0, 3, (3, 1, k)) + rng.normal(0, 0.3, (3, size, k))
    for own, filled in zip(llr < 0, distinct_candidates(llr), strict=True):
        words = set(map(bytes, filled))
        assert len(words) == size and words >= set(map(bytes, own.view(np.uint8)))


@pytest.mark.parametrize("crc", ["1+x^2+x^5+x^16", "crc32"])
def test_mending_corrects_any_one_bit_and_flags_two(crc):
    check = CrcCode(40, crc)
    word = check.encode(np.random.default_rng(0).integers(0, 2, (1, 40)))
    spoilt = (word ^ np.eye(check.n, dtype=np.uint8))[:, None]
    assert select_by_crc(spoilt, check)[1].all()
    words, flagged = select_by_crc(spoilt, check, mend=True)
    assert (words == word).all() and not flagged.any()
    spoilt[1:, :, 0] ^= 1
    assert select_by_crc(spoilt[1:], check, mend=True)[1].all()


def test_a_constructed_encoder_is_the_classical_code():
    changes = {"imitate": ["13", "1", "177"], "start_as_code": True}
    learner, bits = load_recipe("list_start", changes).learner(), torch.randint(2, (4, 100)).float()
    np.testing.assert_allclose(learner.raw(bits).detach(), learner._classical(bits), atol=0.05)
    with pytest.raises(InputError, match="deep and wide enough"):
        load_recipe("list_start", changes | {"encoder_kernels": [7, 1]}).learner()


def test_each_aid_lowers_the_error_rate():
    plain, *aided = (
        link(1500, snr_db=-0.25, **aid)
        for aid in ({"distinct": False}, {}, {"distinct": False, "mend": True})
    )
    assert all(0 < each["frame_errors"] < 0.9 * plain["frame_errors"] for each in aided)


def test_longer_lists_do_better_at_equal_training():
    errors = [link(4000, snr_db=1.5, model=f"list-{size}")["frame_errors"] for size in (1, 8, 64)]
    assert errors == sorted(errors, reverse=True) and errors[0] > 3 * errors[2] > 0


def test_only_the_genie_is_wired_to_the_source():
    def inputs(selector):
        edges = Flowgraph.load("list_link", selector=selector).plan().edges
        return {edge.source for edge in edges if edge.target == "selector"}

    assert (inputs("crc"), inputs("genie")) == ({"decoder"}, {"decoder", "source"})
    graph = Flowgraph.load("list_link")
    graph.connect("source -> selector.sent")
    with pytest.raises(InputError, match="only the genie may see what was sent"):
        graph.check()


class Uncoded(ListCode):
    """The hard decisions, and the same with the weakest bit flipped."""

    k = n = 24
    list_size = 2

    def encode(self, bits):
        return 1 - 2 * bits.astype(np.float32)

    def candidates(self, received):
        weakest = np.abs(received) == np.abs(received).min(axis=1, keepdims=True)
        return np.stack([received < 0, (received < 0) ^ weakest], axis=1).astype(np.uint8)


def test_any_pair_works_and_a_weak_crc_lets_errors_through_unflagged():
    graph = Flowgraph.load("list_link", crc="x^3+x+1", snr_db=5)
    del graph._tables["shared"]["code"]
    graph._tables["shared"]["check"]["n"] = 24
    for name in ("encoder", "decoder"):
        graph._tables["blocks"][name]["code"] = Uncoded()
    summary = graph.run(frames=4000, fused=True)
    assert 0.1 < summary["undetected_errors"] / summary["frame_errors"] < 0.5
    assert summary["bler"] < 0.5  # 0.6 with no list
