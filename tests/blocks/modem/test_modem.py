import numpy as np
import pytest
from jig import run_block
from scipy.special import logsumexp

from loopwave.blocks.modem import Modem
from loopwave.blocks.modem.blocks import Demodulator, HardDecision, Modulator
from loopwave.blocks.modem.modem import Modulation
from loopwave.runtime import BITS, COMPLEX, LLR, REAL
from loopwave.runtime.parameters import choices

EVERY_MODULATION = pytest.mark.parametrize("modulation", choices(Modulation))


def labels(modem):
    return np.arange(len(modem.points))[:, None] >> np.arange(modem.bits_per_symbol)[::-1] & 1


@EVERY_MODULATION
def test_points_have_unit_power_and_gray_labels(modulation):
    modem = Modem(modulation)
    points = modem.modulate(labels(modem))[:, 0]
    np.testing.assert_array_equal(points, modem.points)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1, rel=1e-6)
    distance = np.abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(distance, np.sort(distance[0])[1], rtol=1e-4))
    assert set(np.bitwise_count(first ^ second)) == {1}


def test_the_maps_are_those_of_ts_38_211_section_5_1():
    assert Modem("bpsk").points.tolist() == [1, -1]
    s = 1 - 2 * labels(Modem("qam64")).T
    expected = s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))
    np.testing.assert_allclose(Modem("qam64").points, expected / np.sqrt(42), rtol=1e-6)


@EVERY_MODULATION
@pytest.mark.parametrize("faded", [False, True])
@pytest.mark.parametrize("noise_var", [2.0, 0.05, 0.002])
def test_llrs_match_the_sum_over_the_constellation(modulation, faded, noise_var):
    modem, rng = Modem(modulation), np.random.default_rng(0)
    axes = 1 + np.iscomplexobj(modem.points)
    samples = rng.standard_normal((3, 37 * axes), np.float32).view(modem.points.dtype)
    gain = rng.rayleigh(0.7, samples.shape) if faded else np.ones(samples.shape)
    distance = np.abs(samples[..., None] - gain[..., None] * modem.points) ** 2
    metric = -distance * axes / (2 * noise_var)
    expected = [
        logsumexp(metric[..., bit == 0], -1) - logsumexp(metric[..., bit == 1], -1)
        for bit in labels(modem).T
    ]
    expected = np.clip(np.stack(expected, -1).reshape(3, -1), -1e4, 1e4)
    llr = modem.demodulate(samples, noise_var, gain if faded else None)
    modest = np.abs(expected) < 55
    np.testing.assert_allclose(llr[modest], expected[modest], atol=2e-3)
    np.testing.assert_allclose(llr[~modest], expected[~modest], rtol=0.03)


@EVERY_MODULATION
def test_the_blocks_pad_and_trim_and_stay_finite_at_zero_noise(modulation):
    bits = np.random.default_rng(0).integers(0, 2, (9, 101), np.uint8)
    symbols = run_block(Modulator(modulation=modulation), [BITS], bits)
    llr = run_block(
        Demodulator(modulation=modulation),
        [COMPLEX if np.iscomplexobj(symbols) else REAL, REAL],
        symbols,
        None,
        tags={"noise_var": 0.0},
        facts={"modulated_bits": 101},
    )
    assert np.isfinite(llr).all()
    np.testing.assert_array_equal(run_block(HardDecision(), [LLR], llr), bits)
