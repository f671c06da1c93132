import subprocess
import sys

import numpy as np
import pytest
from scipy.special import softmax

from loopwave.blocks.feedback import PosteriorMatching
from loopwave.blocks.feedback.designed import posterior_odds
from loopwave.blocks.feedback.ends import Receiver, Transmitter
from loopwave.blocks.feedback.measured import MeasuredLink
from loopwave.runtime import Flowgraph, InputError


def link(frames, name="feedback_link", fused=True, **variables):
    graph = Flowgraph.load(name, **{"code": "posterior_matching", "snr_db": 0} | variables)
    return graph.run(frames=frames, fused=fused, seed=8)


@pytest.mark.parametrize("seed", range(6))
def test_the_sets_are_even_and_a_word_ends_only_when_bayes_rule_says_so(seed):
    """The plain twin: one transmitter for each message, all given the same answers."""
    code, rng = PosteriorMatching(4, snr_db=-2, doubt=1e-3), np.random.default_rng(seed)
    messages = np.arange(16)[:, None] >> np.arange(4)[::-1] & 1
    transmitters = [Transmitter(code, bits[None]) for bits in messages]
    receiver, scores = Receiver(code, 1), np.zeros(16)
    while not receiver.is_done():
        symbols = np.array([each.send().item() for each in transmitters])
        chances, noise_var = softmax(scores), rng.uniform(0.7, 3)
        assert set(symbols) == {-1, 1}
        assert abs(chances @ symbols) < max(2 * chances.max(), 0.7)
        sample = np.float32(symbols[seed] + noise_var**0.5 * rng.standard_normal())
        scores += sample * symbols / noise_var
        receiver.receive(np.full((1, 1), sample), noise_var)
        for each in transmitters:
            each.receive(receiver.answer())
    assert 1 - softmax(scores).max() <= 1e-3
    assert (receiver.decode() == messages[scores.argmax()]).all()
    assert not any(np.any(each.send()) for each in transmitters)


@pytest.mark.parametrize(("k", "snr_db", "uses"), [(6, 0, 18), (12, -1, 37)])
def test_a_word_is_short_at_unit_power_both_ways(k, snr_db, uses):
    summary = link(36_000 // k, k=k, snr_db=snr_db)
    assert summary["mean_channel_uses"] < uses and summary["frame_errors"] <= 2
    assert (summary["mean_power"], summary["peak_db"]) == (1, 0)
    assert summary["return_power"] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_the_error_rate_follows_the_doubt_apart_and_fused(noise):
    fused, apart = (
        link(6000, fused=each, doubt=0.03, feedback_noise_var=noise, batch=2000)
        for each in (True, False)
    )
    assert 0.005 < fused["bler"] < 0.03
    for name in ("bit_errors", "mean_channel_uses", "disagreements"):
        assert fused[name] == apart[name]


def test_misread_answers_are_mended_and_the_rest_counted():
    # At 10 dB one word in 25 has an answer misread.
    summary = link(10_000, feedback_noise_var=0.1)
    assert summary["frame_errors"] <= 5 and 10 < summary["disagreements"] < 80


@pytest.mark.parametrize("trouble", ["lost", "misread"])
def test_a_transmitter_finds_its_way_back_after_a_bad_answer(trouble):
    code, rng = PosteriorMatching(6, snr_db=3, feedback_noise_var=0.01), np.random.default_rng(0)
    bits = rng.integers(0, 2, (2000, 6), np.uint8)
    transmitter, receiver = Transmitter(code, bits), Receiver(code, 2000)
    while (symbols := transmitter.send()) is not None:
        receiver.receive(symbols + 0.7 * rng.standard_normal(symbols.shape, np.float32))
        answer = receiver.answer()
        if transmitter.round != 2:
            transmitter.receive(answer)
        elif trouble == "misread":  # just past halfway to the next point
            transmitter.receive(answer - np.float32(0.5) * np.sign(answer))
    assert (receiver.decode() != bits).any(axis=1).sum() <= 10


def test_a_word_with_more_readings_than_are_kept_goes_on_to_its_last_round():
    code = PosteriorMatching(12, 14, snr_db=0)
    transmitter = Transmitter(code, np.ones((3, 12), np.uint8))
    while (symbols := transmitter.send()) is not None:
        assert set(symbols.ravel()) <= {-1, 0, 1}
    assert 4**transmitter.round > posterior_odds.READINGS and transmitter.round == 13


def test_a_long_message_goes_in_chunks_that_end_one_by_one():
    whole, chunk = link(600, k=40, snr_db=3), link(2400, k=10, snr_db=3)
    assert whole["code"].startswith("4 chunks") and whole["frame_errors"] <= 2
    assert whole["mean_channel_uses"] == pytest.approx(4 * chunk["mean_channel_uses"], rel=0.03)


def test_n_is_the_most_that_a_word_takes():
    summary = link(3000, n=12)
    assert summary["mean_channel_uses"] <= 12 and summary["bler"] > 0.02


def test_a_file_crosses_with_lost_answers_and_without_torch(tmp_path):
    (tmp_path / "in").write_bytes(bytes(range(256)) * 8)
    script = """import sys
from loopwave.runtime import Flowgraph
settings = dict(code="posterior_matching", input="in", output="out", snr_db=2, answer_loss=0.03)
summary = Flowgraph.load("file_feedback_link", frame_bits=240, **settings).run(fused=True)
assert summary["lost_feedback"] and "torch" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()


def test_a_measured_link_carries_it_through_fades_and_lost_rounds():
    link, rng = MeasuredLink("posterior_matching", 96, 3, 20), np.random.default_rng(0)
    bits = rng.integers(0, 2, (100, 96), np.uint8)
    transmitter, receiver = link.transmitter(bits, link.level(), 7), link.receiver(100, 1.0, 7)
    while (symbols := transmitter.send()) is not None:
        noise_var = 0.5 / rng.exponential()
        noisy = symbols + noise_var**0.5 * rng.standard_normal(symbols.shape, np.float32)
        receiver.receive(None if transmitter.round % 5 == 4 else noisy, noise_var)
        transmitter.receive(receiver.answer(), 0.01)
    assert receiver.is_done() and (receiver.decode() != bits).any(axis=1).sum() <= 1


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"feedback_noise_var": 0.3}, "needs a feedback SNR of 9 dB"),
        ({"snr_db": -25}, "needs a higher snr_db"),
        ({"n": 3}, "from 6 to 1024"),
        ({"doubt": 0.7}, "doubt"),
        ({"feedback_delay": 1}, "delay = 0"),
    ],
)
def test_what_it_cannot_do_is_refused(variables, message):
    with pytest.raises(InputError, match=message):
        link(1, **variables)


def test_in_fading_both_ends_weigh_each_sample_by_its_own_gain():
    summary = link(3000, "faded_feedback_link", k_factor=3, snr_db=1)
    assert summary["frame_errors"] <= 2 and summary["mean_channel_uses"] < 18


def test_a_doubt_beside_a_code_that_is_already_built_gets_a_notice(caplog):
    Flowgraph.load("feedback_link", code=PosteriorMatching(6, snr_db=1), doubt=0.2).plan()
    assert "doubt = 0.2 has no effect" in caplog.text
