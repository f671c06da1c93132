import numpy as np
import pytest
from scipy.signal import resample_poly

from loopwave.blocks.dsp.tones import ToneRemover, _line_finder

TIME = np.arange(100_000)


def signal(seed=5, samples_per_symbol=2):
    symbols = np.random.default_rng(seed).choice([1, 1j, -1, -1j], len(TIME) // samples_per_symbol)
    return resample_poly(symbols, samples_per_symbol, 1).astype(np.complex64)


def tone(frequency, level_db):
    return 10 ** (level_db / 20) * np.exp(2j * np.pi * frequency * TIME + 1j)


def left_db(tones, wanted, first=25_000):
    cleaned = ToneRemover().feed((wanted + tones).astype(np.complex64))
    return 10 * np.log10(np.mean(np.abs(cleaned - wanted)[first:] ** 2, dtype=float))


@pytest.mark.parametrize(
    ("tones", "most_db"),
    [
        pytest.param(tone(0, -10), -35, id="weak DC"),
        pytest.param(tone(0, 40), -35, id="strong DC"),
        pytest.param(tone(0, 10) + tone(0.002, 10) + tone(-0.31, 30), -28, id="several"),
        pytest.param(tone(0.1, 20) * np.where(TIME < 24_100, 1, -1j), -25, id="jumping"),
        pytest.param(tone(0.1, 20) * (TIME < 24_100), -25, id="ending"),
        pytest.param(tone(0.1, 20) * (TIME > 6000), -30, id="beginning"),
        pytest.param(tone(0.1 + 1e-10 * TIME, 20), -20, id="drifting"),
    ],
)
def test_tones_go_and_the_signal_stays(tones, most_db):
    assert left_db(tones, signal()) < most_db


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_the_level_does_not_matter(scale):
    assert (
        left_db(scale * tone(0.2, 10), scale * signal().astype(complex)) < 20 * np.log10(scale) - 35
    )


@pytest.mark.parametrize("samples_per_symbol", [1, 2, 8, 40])
def test_a_signal_without_tones_is_not_touched(samples_per_symbol):
    steady = signal(6, samples_per_symbol)
    for samples in (steady, steady * (TIME % 9000 < 2000)):
        np.testing.assert_array_equal(ToneRemover().feed(samples), samples)


@pytest.mark.parametrize("period", [400, 777, 1000])
def test_a_burst_that_is_repeated_is_not_taken_for_tones(period):
    samples = np.resize(signal(7)[:period], len(TIME))
    np.testing.assert_array_equal(ToneRemover().feed(samples), samples)


def test_it_does_not_matter_where_the_stream_is_cut():
    samples = (signal() + tone(0, 10) + tone(0.3, 20) * (TIME > 30_000)).astype(np.complex64)
    cuts, remover = np.sort(np.random.default_rng(0).integers(0, len(TIME), 300)), ToneRemover()
    parts = [remover.feed(part) for part in np.split(samples, [0, 1, *cuts])]
    np.testing.assert_array_equal(np.concatenate(parts), ToneRemover().feed(samples))


def test_a_gap_stays_silent_and_the_tone_is_still_known_after_it():
    gap = (TIME >= 30_100) & (TIME < 70_000)
    remover, samples = ToneRemover(), np.where(gap, 0, signal() + tone(0, 20)).astype(np.complex64)
    remover.prime(samples)
    errors = np.abs(remover.feed(samples) - np.where(gap, 0, signal())) ** 2
    assert not errors[30_116:70_000].any()
    assert errors[:500].mean() < 0.02 and errors[70_000:70_500].mean() < 1


def test_each_bin_is_compared_with_the_louder_of_its_far_sides_round_the_circle():
    bins = np.fft.fft(signal()[:512] + tone(-2 / 512, 10)[:512]).astype(np.complex64)
    power, far = np.empty((2, 512))
    assert _line_finder(bins, np.empty(512 + 263), power, far) == 1
    places, offsets = np.arange(512)[:, None], 4 + np.arange(128)
    sides = [(abs(bins) ** 2).take(places + way * offsets, mode="wrap").mean(1) for way in (-1, 1)]
    np.testing.assert_allclose(far, np.maximum(*sides), rtol=1e-4)
