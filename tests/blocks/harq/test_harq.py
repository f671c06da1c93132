import numpy as np
import pytest
from jig import assert_rate, need

from loopwave.blocks.harq.blocks import SharedHarq
from loopwave.blocks.harq.scheme import Combiner, information_in
from loopwave.runtime import REAL, Block, Flowgraph, InputError, Offline, Port
from loopwave.tools.plot import plot
from loopwave.tools.sweep import sweep


def link(frames=64, fused=True, **variables):
    return Flowgraph.load("harq_link", **variables).run(frames=frames, fused=fused, seed=5)


def bpsk_capacity(snr_db):
    snr = 10 ** (snr_db / 10)
    noise, weights = np.polynomial.hermite_e.hermegauss(80)
    loss = np.logaddexp(0, -2 * snr - 2 * snr**0.5 * noise) / np.log(2)
    return 1 - weights @ loss / weights.sum()


@pytest.mark.parametrize(("snr_db", "share"), [(-6, 0.8), (0, 0.87), (6, 0.87)])
def test_incremental_redundancy_follows_capacity_without_being_told_the_snr(snr_db, share):
    summary = link(32, snr_db=snr_db)
    assert summary["frame_errors"] == 0
    assert share < summary["goodput"] / bpsk_capacity(snr_db) < 1
    assert summary["mean_power"] == 1


class Listener(Block):
    """Counts what is on the air, and knows nothing of rounds or of who has finished."""

    inputs = (Port("in", REAL),)
    outputs = (Port("out", REAL),)
    _energy = _sounding = 0

    def work(self, batch, samples):
        self._sounding += np.count_nonzero(samples)
        self._energy += float(np.square(samples, dtype=float).sum())
        return samples


@pytest.mark.parametrize("delay", [0, 3])
def test_bits_uses_and_energy_match_an_independent_count(delay):
    graph = Flowgraph()
    graph.share("harq", "harq", k=200, modulation="pam4", algorithm="min_sum", rounds=50)
    graph.add("source", "random_bits", length=200, batch=40)
    graph.add("sender", "harq_sender", scheme="@harq")
    graph.add("listener", Listener)
    graph.add("forward", "awgn", snr_db=3)
    graph.add("receiver", "harq_receiver", scheme="@harq")
    graph.add("late", "feedback_echo", delay=delay)
    graph.add("meter", "error_meter")
    graph.connect("source -> sender -> listener -> forward -> receiver -> meter")
    graph.connect("receiver.answer -> late -> sender.answer", "source -> meter.sent")
    with Offline(graph, seed=2) as offline:
        right = 0
        for number in range(3):
            offline.run(number)
            right += (offline.output("source") == offline.output("receiver")).all(axis=1).sum()
        report, heard = offline.report(), offline.blocks["listener"]
    assert right > 0
    assert report["mean_channel_uses"] * 120 == pytest.approx(heard._sounding)
    assert report["goodput"] == pytest.approx(200 * right / heard._sounding)
    assert report["mean_return_uses"] * 120 == pytest.approx(heard._sounding / 7)
    spent = 10 * np.log10(heard._energy / (120 * 200) / (2 * 10**-0.3))
    assert report["ebn0_db"] + 10 * np.log10(report["mean_power"]) == pytest.approx(spent)


@pytest.mark.parametrize(("k", "n", "bits"), [(1008, 1500, 1), (284, 320, 4), (3984, 4800, 2)])
def test_redundancy_versions_are_sionnas(k, n, bits):
    import importlib.util

    need(importlib.util.find_spec("sionna"), "Sionna")
    import torch
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    modulation = {1: "bpsk", 2: "qam4", 4: "qam16"}[bits]
    scheme = SharedHarq(k=k, n=n, redundancy="versions", crc="none", modulation=modulation).build()
    messages = np.random.default_rng(k).integers(0, 2, (2, k), np.uint8)
    theirs = LDPC5GEncoder(k, n, num_bits_per_symbol=bits)(
        torch.tensor(messages, dtype=torch.float32), rv=[0, 2, 3, 1]
    )
    buffers = scheme.mother.encode(messages)
    for round_ in range(4):
        np.testing.assert_array_equal(buffers[:, scheme.positions(round_)], theirs[:, round_])


def test_new_parity_beats_repetition_and_finer_steps_beat_both():
    found = [
        link(k=256, snr_db=-1, redundancy=each, algorithm="min_sum")
        for each in ("chase", "versions", "steps")
    ]
    assert [each["frame_errors"] for each in found] == [0, 0, 0]
    assert found[0]["goodput"] < found[1]["goodput"] < found[2]["goodput"]


def test_a_larger_constellation_goes_on_rising():
    goodputs = [link(32, modulation="qam16", snr_db=each)["goodput"] for each in (6, 10, 14)]
    assert 0.85 < goodputs[0] < goodputs[1] - 0.3 < goodputs[2] - 0.45


@pytest.mark.parametrize(
    "settings",
    [
        {"k": 24, "code": "polar"},
        {"k": 24, "code": "polar", "redundancy": "chase"},
        {"k": 20, "modulation": "qam4"},
        {"k": 41, "redundancy": "versions", "n": 700},
        {"k": 1},
        {"k": 300, "k_factor": 0, "snr_db": 6},
        {"k": 300, "k_factor": 0, "coherence": 1000, "redundancy": "versions", "snr_db": 8},
    ],
    ids=str,
)
def test_every_kind_delivers(settings):
    summary = link(200, algorithm="min_sum", **settings)
    assert summary["frame_errors"] <= 1
    assert 0.03 < summary["goodput"] < 1


def test_a_few_bits_stop_at_the_stated_doubt():
    summary = link(40_000, k=6, doubt=0.01, snr_db=0)
    assert 0.002 < summary["bler"] < 0.01
    assert summary["undetected_errors"] > 0.95 * summary["frame_errors"]


def test_a_corrupted_answer_parts_the_two_ends_and_that_is_counted():
    settings = {"k": 64, "redundancy": "chase", "snr_db": 0, "rounds": 2, "algorithm": "min_sum"}
    clean, noisy = (link(2000, answer_error_rate=each, **settings) for each in (0, 0.1))
    assert clean["abandoned_frames"] == clean["unconfirmed_frames"] == 0
    # A frame that never arrives has two chances of a false yes.
    assert_rate(
        noisy["abandoned_frames"] - noisy["frame_errors"] + clean["frame_errors"],
        clean["frame_errors"],
        0.19,
    )
    assert noisy["unconfirmed_frames"] > 0
    assert noisy["frame_errors"] > clean["frame_errors"]


def test_confirmations_guard_against_a_false_yes():
    settings = {"k": 256, "snr_db": 0, "answer_error_rate": 0.02, "algorithm": "min_sum"}
    hasty, careful = (link(300, confirmations=each, **settings) for each in (1, 3))
    assert careful["frame_errors"] <= 1 < 60 < hasty["frame_errors"]


def test_a_late_answer_costs_its_rounds():
    prompt, late = (link(k=256, answer_delay=each, algorithm="min_sum") for each in (0, 4))
    assert late["mean_channel_uses"] == prompt["mean_channel_uses"] + 4 * 16


@pytest.mark.parametrize(
    "settings",
    [{"n": 90}, {"n": 700}, {"modulation": "qam16", "redundancy": "versions"}],
    ids=["laps of the buffer", "a round longer than it", "interleaved"],
)
def test_rounds_are_sent_from_their_places_and_added_up_there(settings):
    scheme, rng = SharedHarq(k=60, rounds=12, **settings).build(), np.random.default_rng(0)
    buffers = scheme.mother.encode(rng.integers(0, 2, (5, 60)))
    combiner, sums = Combiner(scheme, 5), np.zeros(buffers.shape, np.float32)
    for round_ in range(scheme.rounds):
        positions, rows = scheme.positions(round_), np.flatnonzero(rng.random(5) < 0.7)
        expected = scheme.modem.modulate(buffers[:, positions])
        np.testing.assert_array_equal(scheme.round_symbols(buffers, round_), expected)
        assert scheme.reach(round_) == positions.max() + 1
        # Quarters add up exactly, and often to 0.
        llr = rng.integers(-2, 3, (len(rows), scheme.n)).astype(np.float32) / 4
        np.add.at(sums, np.ix_(rows, positions), llr)
        combiner.add(round_, rows, llr)
    np.testing.assert_array_equal(combiner._llr, sums)
    np.testing.assert_array_equal(combiner._nonzero, np.count_nonzero(sums, axis=1))
    np.testing.assert_allclose(combiner._information, information_in(sums), atol=1e-3)


def test_batches_that_end_at_different_rounds_stay_in_order_apart_and_fused():
    runs = [link(81, fused, k=8, batch=2, answer_error_rate=0.02) for fused in (True, False)]
    keys = ("frames", "frame_errors", "goodput", "abandoned_frames", "ebn0_db")
    assert [runs[0][key] for key in keys] == [runs[1][key] for key in keys]
    assert runs[0]["frames"] == 81


def test_a_sweep_has_the_figures_of_a_run_and_plots_them(tmp_path):
    graph = Flowgraph.load("harq_link", k=8, batch=100)
    rows = sweep(graph, {"snr_db": [0, 3]}, max_frames=250, seed=5, out=tmp_path / "a.csv")
    run = link(250, k=8, batch=100, snr_db=3)
    for key in ("goodput", "mean_channel_uses", "mean_return_uses", "ebn0_db"):
        assert rows[1][key] == pytest.approx(run[key])
    axes = plot(tmp_path / "a.csv", y="goodput", capacity=True).axes[0]
    assert list(axes.lines[0].get_ydata()) == pytest.approx([row["goodput"] for row in rows])
    assert axes.get_yscale() == "linear"
    with pytest.raises(InputError, match="vary in length"):
        plot(rows, capacity=True)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"modulation": "qam16", "n": 65}, "try 68"),
        ({"redundancy": "chase", "n": 100}, "1040 or more"),
        ({"rounds": 3}, "cannot carry"),
        ({"k": 30, "crc": "none"}, "needs a CRC"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        Flowgraph.load("harq_link", **settings).check()
