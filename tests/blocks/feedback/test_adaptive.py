import functools
import subprocess
import sys

import numpy as np
import pytest
import torch
from jig import ROOT

from loopwave.blocks.feedback import Adaptive, load_model
from loopwave.blocks.feedback.ends import Receiver, Transmitter
from loopwave.blocks.learning.model_file import ModelFile
from loopwave.runtime import Flowgraph, InputError
from loopwave.tools.train.recipe import learner_from, load_recipe
from loopwave.tools.train.trainer import Trainer

MODEL = ROOT / "flowgraphs/models/adaptive.safetensors"


def link(frames, name="feedback_link", fused=True, **variables):
    graph = Flowgraph.load(name, **{"code": "adaptive", "snr_db": 0, "batch": frames} | variables)
    return graph.run(frames=frames, fused=fused, seed=8)


@functools.cache
def code_for(snr_db=0, feedback_noise_var=0.01, doubt=None):
    return Adaptive(n=64, snr_db=snr_db, feedback_noise_var=feedback_noise_var, doubt=doubt)


def exchange(code, frames, noise_var=1.0, return_noise_var=0.01, loss=0.0):
    """Both ends after a batch, what each sent `[round, frame]`, and which words are wrong."""
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (frames, 6), np.uint8)
    transmitter, receiver, sent = Transmitter(code, bits), Receiver(code, frames), []
    while (symbols := transmitter.send()) is not None:
        noise = rng.standard_normal((2, frames, 1), np.float32)
        receiver.receive(symbols + noise_var**0.5 * noise[0], noise_var)
        variances = np.where(rng.random(symbols.shape) < loss, np.inf, return_noise_var)
        transmitter.receive(receiver.answer() + return_noise_var**0.5 * noise[1], variances)
        sent.append([symbols[:, 0], receiver.answer()[:, 0]])
    wrong = (receiver.decode() != bits).any(axis=1)
    return transmitter, receiver, np.swapaxes(sent, 0, 1), wrong


@pytest.mark.parametrize(
    ("snr_db", "return_snr_db", "uses"), [(0, 20, 18), (0, 10, 18), (6, 5, None)]
)
def test_one_model_keeps_unit_power_both_ways_and_takes_18_uses_at_0_db(
    snr_db, return_snr_db, uses, caplog
):
    summary = link(2000, snr_db=snr_db, feedback_noise_var=10 ** (-return_snr_db / 10))
    assert summary["frame_errors"] <= 2 and not caplog.text
    assert [summary["mean_power"], summary["return_power"]] == pytest.approx([1, 1], abs=0.03)
    assert uses is None or summary["mean_channel_uses"] == pytest.approx(uses, abs=0.5)


def test_decode_gives_what_the_receiver_decided_as_it_answered():
    code, bits = code_for(), np.random.default_rng(0).integers(0, 2, (3000, 6))
    assert code.level_for(code.stated_channel).gain != 1
    assert np.array_equal(code.decode(code.simulate(bits, 0, 0.01)[1]), bits)


def test_a_better_channel_than_it_knows_makes_words_no_longer():
    best_known, better = (link(500, snr_db=each) for each in (6, 12))
    assert better["mean_channel_uses"] < 0.8 * best_known["mean_channel_uses"]
    assert better["return_power"] < 1 and not better["frame_errors"]


def test_peaks_are_within_6_db_each_way():
    _, _, sent, _ = exchange(code_for(), 1000)
    peaks = abs(sent).max(axis=(1, 2))
    assert (peaks > 1.5).all() and (peaks <= 10 ** (6 / 20) + 1e-6).all()


def test_the_streamed_code_does_what_training_measured_and_errs_less_than_its_doubt():
    _, receiver, _, wrong = exchange(code_for(0, 0.1, 0.05), 6000, return_noise_var=0.1)
    network = learner_from(ModelFile(MODEL))
    trained = network.measure(0, 10, 0.05, 4000, torch.Generator().manual_seed(1))
    assert receiver.rounds_taken().mean() == pytest.approx(trained.uses[1] + 1, rel=0.03)
    assert wrong.mean() == pytest.approx(trained.bler, rel=0.3) and wrong.mean() < 0.05


def test_on_a_noisy_return_path_it_is_shorter_than_posterior_matching_at_the_same_doubt():
    channel = {"feedback_noise_var": 0.1, "doubt": 1e-4}
    ours, theirs = link(2000, **channel), link(2000, code="posterior_matching", **channel)
    assert ours["mean_channel_uses"] < theirs["mean_channel_uses"] - 1 and ours["frame_errors"] < 2


def test_the_transmitter_learns_of_the_end_only_from_the_return_path():
    transmitter, receiver, _, _ = exchange(code_for(), 200)
    assert (transmitter.rounds_taken() - receiver.rounds_taken()).mean() < 0.2
    transmitter, receiver, _, wrong = exchange(code_for(), 200, loss=1)
    assert transmitter.rounds_taken().mean() > receiver.rounds_taken().mean() + 10
    assert wrong.mean() < 0.3  # without answers, it still sends a code


def test_lost_answers_and_a_worse_channel_cost_uses_and_not_words():
    usual = exchange(code_for(), 500)[0].uses()
    for trouble in ({"loss": 0.3}, {"noise_var": 1.5}, {"return_noise_var": 0.1}):
        transmitter, _, _, wrong = exchange(code_for(), 500, **trouble)
        assert wrong.sum() <= 1 and transmitter.uses() > usual


def test_a_word_depends_on_no_other_in_its_batch():
    rng = np.random.default_rng(0)
    bits, noise = rng.integers(0, 2, (9, 6), np.uint8), rng.normal(size=(6, 9, 1))

    def sent(words):
        transmitter, receiver = (
            Transmitter(code_for(), bits[words]),
            Receiver(code_for(), len(words)),
        )
        for each in noise[:, words].astype(np.float32):
            receiver.receive(transmitter.send() + each)
            transmitter.receive(receiver.answer())
        return transmitter.send()

    assert sent([7, 2]) == pytest.approx(sent(range(9))[[7, 2]], abs=1e-3)


@pytest.mark.parametrize("noise_var", [0.0, 1e-30, 1.0, 1e30])
def test_no_sample_makes_a_symbol_that_is_not_a_number(noise_var):
    rng, code = np.random.default_rng(0), code_for()
    transmitter, receiver = Transmitter(code, np.ones((60, 6), np.uint8)), Receiver(code, 60)
    while (symbols := transmitter.send()) is not None:
        wild = rng.choice(np.float32([0, 1, -3, 1e3, -1e30]), (2, 60, 1))
        receiver.receive(wild[0], noise_var)
        transmitter.receive(wild[1], noise_var)
        assert (abs(symbols) < 2).all() and (abs(receiver.answer()) < 2).all()


def test_in_slow_fading_it_has_a_tenth_of_the_compact_codes_errors(monkeypatch):
    monkeypatch.setattr("loopwave.blocks.feedback.adaptive.code._FADED_WORDS", 1024)
    air = {"snr_db": 5, "k_factor": 0, "doppler_hz": 1e3}
    ours = link(4000, "faded_feedback_link", doubt=0.01, **air)
    assert ours["mean_channel_uses"] < 19 and ours["mean_power"] == pytest.approx(1, abs=0.06)
    assert ours["bler"] < link(4000, "faded_feedback_link", code="compact", **air)["bler"] / 10


def test_chunks_end_one_by_one_with_the_same_counts_apart_and_fused():
    fused, apart = (link(400, fused=each, k=20, snr_db=6, doubt=0.1) for each in (True, False))
    assert fused["code"].startswith("4 chunks") and 0 < fused["bler"] < 0.3
    assert 4 * 6 < fused["mean_channel_uses"] < 4 * 9
    for name in ("bit_errors", "mean_channel_uses", "disagreements"):
        assert fused[name] == apart[name]


def test_a_file_crosses_with_lost_answers_and_without_torch(tmp_path):
    (tmp_path / "in").write_bytes(bytes(range(256)) * 4)
    script = """import sys
from loopwave.runtime import Flowgraph
settings = dict(code="adaptive", input="in", output="out", snr_db=4, answer_loss=0.05)
summary = Flowgraph.load("file_feedback_link", frame_bits=240, **settings).run(fused=True)
assert summary["lost_feedback"] and "torch" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()


def test_a_file_crosses_the_stations_in_fading_on_a_return_path_too_poor_for_an_echo():
    air = {"profile": "EVA", "doppler_hz": 20, "snr_db": 8, "return_snr_db": 10}
    summary = Flowgraph.load("station_link", code="adaptive", bytes=1000, **air).run(fused=True)
    assert summary["file_whole"] and summary["mean_power"] == pytest.approx(1, abs=0.15)


def test_a_channel_worse_than_any_in_training_is_named(caplog):
    Adaptive(snr_db=0, feedback_noise_var=1)
    assert "a return SNR of 5 dB or more, and not for 0 and 0 dB" in caplog.text


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"k": 4}, "sends 6 bits or more"),
        ({"n": 3}, "from 6 to 1024"),
        ({"k": 12, "n": 51}, "try n = 52"),
        ({"pam_bits": 2}, "no PAM symbols"),
        ({"feedback_delay": 1}, "delay = 0"),
    ],
)
def test_what_it_cannot_do_is_refused(variables, message):
    with pytest.raises(InputError, match=message):
        link(1, **variables)


def test_each_kind_of_model_is_refused_as_the_other():
    with pytest.raises(InputError, match="is not an adaptive code"):
        Adaptive(MODEL.with_stem("compact-1"), snr_db=0)
    with pytest.raises(InputError, match="of fixed length"):
        load_model(MODEL)


def test_training_lowers_the_loss_and_makes_a_model_of_another_size(tmp_path, monkeypatch):
    for name, value in (("_SEARCH_STEPS", 3), ("_MEASURED_WORDS", 150), ("_SETTLING_ROUNDS", 12)):
        monkeypatch.setattr(f"loopwave.blocks.feedback.adaptive.network.{name}", value)
    sizes = {
        "k": 3,
        "width": 8,
        "mean_uses": 9,
        "calibration_frames": 100,
        "validation_frames": 100,
    }
    schedule = {"steps": 20, "batch": 96, "final_batch": 96, "warm_up": 2, "learning_rate": 0.01}
    recipe, out = load_recipe("adaptive", sizes | schedule), tmp_path / "mine.safetensors"
    Trainer(recipe, out, "cpu").run(lambda _: None)
    before, after = recipe.learner(), learner_from(ModelFile(out))
    after.multipliers, after.excess = before.multipliers.clone(), before.excess.clone()
    losses = [each.loss(500, torch.Generator().manual_seed(1), 1) for each in (before, after)]
    assert losses[1] < 0.95 * losses[0]
    summary = link(1000, code=out)
    assert summary["bits"] == 3000 and summary["bler"] < 0.05
    assert summary["mean_channel_uses"] == pytest.approx(9, abs=2)
