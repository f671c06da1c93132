import math

import numpy as np
import pytest
from jig import assert_rate, run_block
from scipy import stats

from loopwave.blocks.channel.binary import BinarySymmetric
from loopwave.blocks.channel.fading import Rayleigh, Rician
from loopwave.blocks.channel.noise import Awgn
from loopwave.runtime import BITS, COMPLEX, REAL, Flowgraph, RunError

Q = stats.norm.sf
EBN0 = 10**0.4


def uncoded(channel, modulation="bpsk", **parameters):
    graph = Flowgraph()
    graph.add("source", "random_bits", length=1200)
    graph.add("modulator", "modulator", modulation=modulation)
    graph.add("channel", channel, ebn0_db=4, **parameters)
    graph.add("demodulator", "demodulator", modulation=modulation)
    graph.add("decision", "hard_decision")
    graph.add("meter", "error_meter")
    graph.connect("source -> modulator -> channel -> demodulator -> decision -> meter")
    graph.connect("source -> meter.sent")
    if channel in ("rayleigh", "rician"):
        graph.connect("channel.gain -> demodulator.gain")
    return graph.run(frames=3000, fused=True, seed=11)


def gray_16qam(ebn0):
    d = math.sqrt(0.8 * ebn0)
    return (3 * Q(d) + 2 * Q(3 * d) - Q(5 * d)) / 4


def rician(k):
    return stats.rice(math.sqrt(2 * k), scale=math.sqrt(0.5 / (k + 1)))


@pytest.mark.parametrize(
    ("channel", "modulation", "parameters", "ber"),
    [
        ("awgn", "bpsk", {}, Q(math.sqrt(2 * EBN0))),
        ("awgn", "qam4", {}, Q(math.sqrt(2 * EBN0))),
        ("rayleigh", "bpsk", {}, (1 - math.sqrt(EBN0 / (1 + EBN0))) / 2),
        ("rayleigh", "bpsk", {"side_information": False}, (1 - math.sqrt(EBN0 / (1 + EBN0))) / 2),
        ("rician", "bpsk", {"k_factor": 3}, rician(3).expect(lambda g: Q(g * math.sqrt(2 * EBN0)))),
        (
            "bursty_noise",
            "bpsk",
            {"burst_probability": 0.1, "burst_noise_var": 4},
            0.9 * Q(math.sqrt(2 * EBN0)) + 0.1 * Q(1 / math.sqrt(4 + 0.5 / EBN0)),
        ),
    ],
)
def test_uncoded_links_agree_with_theory(channel, modulation, parameters, ber):
    summary = uncoded(channel, modulation, **parameters)
    assert_rate(summary["bit_errors"], summary["bits"], ber)
    assert summary["mean_power"] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("modulation", ["qam16", "pam4"])
def test_higher_orders_agree_with_theory(modulation):
    summary = uncoded("awgn", modulation)
    # Exact LLRs move the thresholds a little from halfway, which can only help.
    assert 0.98 < summary["ber"] / gray_16qam(EBN0) < 1.005
    assert summary["mean_power"] == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize("level", ["snr_db", "esn0_db", "ebn0_db", "noise_var"])
@pytest.mark.parametrize(("kind", "esn0_db"), [(REAL, 6.9897), (COMPLEX, 10.0)])
def test_each_way_to_state_the_level_gives_the_same_noise(level, kind, esn0_db):
    levels = {"snr_db": 10.0, "esn0_db": esn0_db, "ebn0_db": esn0_db + 3.0103, "noise_var": 0.1}
    block, sent = Awgn(**{level: levels[level]}), np.full((100, 1000), 2, kind.dtype)
    noisy = run_block(block, [kind], sent, facts={"information_bits": 500}, pieces=False)
    expected = levels | {"mean_power": 4, "peak_db": 0}
    assert {key: block.report()[key] for key in expected} == pytest.approx(expected, abs=1e-4)
    assert np.var(noisy) == pytest.approx(0.1, rel=4 * math.sqrt(2 / noisy.size))


def test_samples_that_are_not_numbers_stop_the_run():
    with pytest.raises(RunError, match="not a number"):
        run_block(Awgn(snr_db=0), [REAL], np.full((1, 4), np.nan, np.float32))


@pytest.mark.parametrize(("cls", "k"), [(Rayleigh, {}), (Rician, {"k_factor": 5})])
def test_the_gain_output_is_the_truth_or_only_its_mean(cls, k):
    ones, law = np.ones((200, 500), np.float32), rician(k.get("k_factor", 0))
    faded, gain = run_block(cls(noise_var=0, **k), [REAL], ones, pieces=False)
    np.testing.assert_array_equal(faded, gain)
    assert stats.kstest(gain.ravel(), law.cdf).pvalue > 1e-3
    blind = cls(noise_var=0, side_information=False, **k)
    same, mean = run_block(blind, [REAL], ones, pieces=False)
    np.testing.assert_array_equal(same, faded)
    np.testing.assert_allclose(mean, law.mean(), rtol=1e-6)


def test_the_binary_symmetric_channel_flips_and_states_its_llr():
    zeros = np.zeros((100, 1000), np.uint8)
    bits, llr = run_block(BinarySymmetric(crossover=0.1), [BITS], zeros, pieces=False)
    assert_rate(bits.sum(), bits.size, 0.1)
    np.testing.assert_allclose(llr, math.log(9) * (1 - 2.0 * bits), rtol=1e-6)
    for crossover in (0, 1):
        _, llr = run_block(BinarySymmetric(crossover=crossover), [BITS], zeros, pieces=False)
        assert (llr == 1e4).all()
