"""Unit power away from a code's design point, and the mark where it is not."""

import copy

import numpy as np
import pytest
from jig import assert_rate

from loopwave.blocks.feedback import (
    ChanceLove,
    Chunked,
    FeedbackCode,
    ModuloSk,
    load_model,
    power_control,
)
from loopwave.blocks.feedback.ends import Level, Transmitter
from loopwave.runtime import REAL, Block, Flowgraph, InputError, Port
from loopwave.tools import cli
from loopwave.tools.summary_text import summary_text

FRAMES = {"compact": 30_000, "robust_gru": 10_000, "def_lstm": 1200, "def": 1200, "deepcode": 1200}


@pytest.fixture(autouse=True)
def short_calibrations(monkeypatch):
    """Two batches are within these tests' tolerances. Those of the shipped models have all."""
    monkeypatch.setattr(power_control, "_MAX_BATCHES", 2)


def run(name="feedback_link", frames=30_000, **variables):
    return Flowgraph.load(name, **variables).run(frames=frames, fused=True, seed=21)


def link(code, channel="awgn", **level):
    graph = Flowgraph()
    graph.add("source", "random_bits", length=code.k)
    for name, kind in (("encoder", "feedback_encoder"), ("power", "power_normaliser")):
        graph.add(name, kind, code=code)
    graph.add("decoder", "feedback_decoder", code=code)
    graph.add("forward", channel, **level)
    graph.add("echo", "feedback_echo")
    graph.add("meter", "error_meter")
    graph.connect("source -> encoder -> power -> forward -> decoder -> meter")
    graph.connect("forward -> echo -> encoder.feedback", "source -> meter.sent")
    return graph


CHANNELS = [
    ("feedback_link", {"snr_db": -2.5}),
    ("feedback_link", {"snr_db": 5}),
    ("faded_feedback_link", {"k_factor": 5}),
]


@pytest.mark.parametrize(
    ("code", "name", "channel"),
    [(code, *channel) for code in ("compact", "robust_gru", "def_lstm") for channel in CHANNELS]
    # These two run on def_lstm's class.
    + [("def", *CHANNELS[0]), ("deepcode", *CHANNELS[1])],
)
def test_each_learned_family_keeps_unit_power(code, name, channel):
    summary = run(name, FRAMES[code], code=code, **channel)
    assert summary["mean_power"] == pytest.approx(1, abs=0.02) and not summary["off_power"]


@pytest.mark.parametrize("code", ["compact-0.01", "chance_love", "schalkwijk_kailath"])
@pytest.mark.parametrize("channel", [{"feedback_delay": 3}, {"feedback_bits": 2}])
def test_delay_and_a_quantiser_keep_it_and_frozen_statistics_do_not(code, channel):
    assert run(code=code, **channel)["mean_power"] == pytest.approx(1, abs=0.015)
    assert run(code=code, power="frozen", **channel)["off_power"]


def test_a_radio_each_way_keeps_it():
    summary = run("radio_feedback_link", 32_768, paced=False, snr_db=0.5)
    assert summary["mean_power"] == pytest.approx(1, abs=0.02)


def test_the_design_point_keeps_the_very_counts_of_frozen_statistics():
    unit, frozen = (run(feedback_noise_var=0.1, power=each) for each in ("unit", "frozen"))
    assert unit["mean_power"] == frozen["mean_power"] and unit["bit_errors"] == frozen["bit_errors"]
    assert 12 < unit["peak_db"] < 25


def test_each_segment_has_unit_power_and_the_same_counts_apart_and_fused():
    graph = Flowgraph.load("feedback_link", code="compact-0.01", batch=10_000)
    graph.schedule({"snr_db": -2}, at_frames=30_000)
    graph.schedule({"snr_db": 4, "feedback_noise_var": 0.5}, at_frames=60_000)
    apart, fused = (graph.run(frames=90_000, fused=each)["segments"] for each in (False, True))
    assert apart == fused and [each["snr_db"] for each in fused] == [1, -2, 4]
    assert [each["mean_power"] for each in fused] == pytest.approx([1, 1, 1], abs=0.02)
    assert fused[1]["bler"] > 0.05  # rate 1/3 is near capacity there


def test_one_word_at_a_time_is_sent_at_the_same_level():
    summary = run(frames=400, code="compact-0.01", snr_db=-3, batch=1)
    assert summary["mean_power"] == pytest.approx(1, abs=0.06) and summary["bler"] > 0.25


@pytest.mark.parametrize("level", [Level(1, 0.7, 3.0), Level(1.4, 1, 3.0)])
def test_a_symbol_depends_only_on_its_own_word_and_on_earlier_echoes(level):
    code, rng = load_model("compact-0.1"), np.random.default_rng(0)
    bits, noise = rng.integers(0, 2, (5, 6), np.uint8), rng.normal(0, 0.5, (18, 5, 1))

    def sent(noise):
        transmitter = Transmitter(code, bits, level)
        for each in noise.astype(np.float32):
            transmitter.receive(transmitter.send() + each)
        return np.array([transmitter.symbols(round_) for round_ in range(18)])

    other = noise.copy()
    other[7, 2] += 0.5
    moved = sent(noise) != sent(other)
    assert moved[8:, 2].any() and moved.sum() == moved[8:, 2].sum()


def test_an_amplified_linear_code_does_as_well_as_theory_says():
    code = ChanceLove(6, 18, snr_db=-2, feedback_noise_var=0.0)
    summary = link(code, snr_db=-1).run(frames=200_000, fused=True)
    # It works as designed on a channel that is quieter by the gain, whose power follows from F.
    noise_gain = (code._f**2).sum() / code.rounds
    noise_var = 10**0.1 * (1 - 10**0.2 * noise_gain) / (1 - 10**0.1 * noise_gain)
    code._design = lambda _, error_var=code._error_var: (0, 0, 0, error_var * noise_var / 10**0.2)
    assert summary["mean_power"] == pytest.approx(1, abs=0.01)
    assert_rate(summary["frame_errors"], summary["frames"], code.theoretical_bler())


@pytest.mark.parametrize("code", [load_model("compact-0.1"), Chunked(load_model("compact-1"), 20)])
@pytest.mark.parametrize(("snr_db", "least", "most"), [(-3, 0.1, 1), (6, 0, 1e-3)])
def test_simulate_keeps_it_too(code, snr_db, least, most):
    bits = np.random.default_rng(0).integers(0, 2, (20_000, code.k))
    sent, received = code.simulate(bits, snr_db, feedback_noise_var=0.1)
    assert np.mean(sent**2) == pytest.approx(1, abs=0.02)
    assert least <= (code.decode(received) != bits).any(axis=1).mean() <= most


class Laplace(Block):
    inputs = (Port("in", REAL),)
    outputs = (Port("out", REAL),)

    def work(self, batch, samples):
        return samples + batch.rng.laplace(0, 1, samples.shape)


class RehearsedLaplace(Laplace):
    def stand_in(self):
        return copy.copy(self)


@pytest.mark.parametrize(("kind", "is_off"), [(Laplace, True), (RehearsedLaplace, False)])
def test_a_users_channel_is_calibrated_for_only_if_it_has_a_stand_in(kind, is_off):
    code, graph = load_model("compact-0.01"), Flowgraph()
    graph.add("source", "random_bits", length=6)
    graph.add("encoder", "feedback_encoder", code=code)
    graph.add("power", "power_normaliser", code=code)
    graph.add("probe", "awgn", noise_var=0)
    graph.add("forward", kind)
    graph.add("decoder", "feedback_decoder", code=code)
    graph.add("end", "null_sink")
    graph.connect("source -> encoder -> power -> probe -> forward -> decoder -> end")
    graph.connect("forward -> encoder.feedback")
    assert graph.run(frames=30_000, fused=True)["off_power"] == is_off


class Loud(FeedbackCode):
    k, n, rounds, width = 1, 3, 3, 1
    power_offset, power_gain = np.zeros((3, 1)), np.full((3, 1), 2.0)

    def transmit(self, bits):
        for _ in range(3):
            yield 1 - 2 * bits.astype(np.float32)

    def decode(self, received):
        return received.sum(axis=1, keepdims=True) < 0


def test_a_users_code_is_left_alone_and_marked():
    summary = link(Loud(), snr_db=-3).run(frames=100)
    assert (summary["mean_power"], summary["peak_db"], summary["off_power"]) == (4, 0, True)
    assert summary["true_snr_db"] == pytest.approx(3.02, abs=0.001)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"power_gain": np.ones((1, 1))}, r"which is \[3, 1\], not \[3, 1\] and \[1, 1\]"),
        ({"power_offset": 0.0}, "should be arrays"),
        ({"power_gain": np.full((3, 1), np.nan)}, "should be finite"),
        ({"n": 4}, "rounds times width"),
    ],
)
def test_a_code_that_contradicts_itself_is_refused_before_the_run(change, message):
    with pytest.raises(InputError, match=message):
        link(type("Odd", (Loud,), change)(), snr_db=0).check()


@pytest.mark.parametrize(
    "code",
    [ChanceLove(6, 18, snr_db=1), ModuloSk(6, 18, snr_db=1), load_model("compact-1")],
    ids=str,
)
def test_samples_that_are_not_a_number_are_refused(code):
    received = np.ones((3, 18), np.float32)
    received[1, 4] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        code.decode(received)


@pytest.mark.parametrize("code", [ChanceLove(6, 18, snr_db=1), load_model("compact-1")], ids=str)
def test_no_array_of_the_wrong_shape_reaches_a_kernel(code):
    with pytest.raises(ValueError, match="should be shaped"):
        next(code.transmit(np.ones((4, 12), np.uint8)))
    for feedback in ((0, np.zeros((2, code.width), np.float32)), (99, np.zeros((400, code.width)))):
        next(transmission := code.transmit(np.ones((400, 6), np.uint8)))
        with pytest.raises((ValueError, IndexError)):
            transmission.send(feedback)


def test_every_view_of_a_result_gives_the_true_snr(tmp_path, monkeypatch, capsys):
    def shown(*arguments):
        cli.app(arguments, standalone_mode=False)
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    summary = run(frames=100_000, code="compact-0.01", power="frozen", snr_db=-3)
    assert summary["true_snr_db"] == pytest.approx(1.6, abs=0.05)
    assert f"NOT 1, so the true SNR is {summary['true_snr_db']:.2f} dB" in summary_text(summary)
    frozen = ["feedback_link", "--set=code=compact-0.01", "--set=power=frozen", "--workers=1"]
    table = shown("sweep", *frozen, "--over=snr_db=-3,1", "--max-frames=1e5", "--out=r.csv")
    assert [("true SNR is 1." in line) for line in table.split("\n")[1:3]] == [True, False]
    assert "r at -3 has a true SNR 1.6 dB" in shown("plot", "r.csv")
    shown("plot", "r.csv", "--out=r.svg")
    assert (tmp_path / "r.svg").read_text().count("true SNR") == 1
