import numpy as np
import pytest

from loopwave.blocks.dsp.filters import INTERPOLATOR, MATCHED, shaped
from loopwave.blocks.emulator.impairments import Oscillators


@pytest.mark.parametrize("count", [17, 24, 25, 500])
def test_shaped_symbols_are_impulses_through_the_matched_filter(count):
    symbols = np.random.default_rng(count).normal(size=2 * count).astype("f4").view("c8")
    impulses = np.zeros(2 * count + 2, np.complex64)
    impulses[:-2:2] = symbols
    expected = MATCHED.at(impulses, np.arange(16.0, 2 * count - 16))
    np.testing.assert_allclose(shaped(symbols), expected, atol=1e-5)


@pytest.mark.parametrize("drift_ppm", [0, 20, -20, 90, -130, 1000])
def test_resampling_in_runs_is_the_filter_read_at_each_time(drift_ppm):
    rng, step = np.random.default_rng(0), 1 + drift_ppm * 1e-6
    samples = rng.standard_normal(200_000, np.float32).view(np.complex64)
    oscillators = Oscillators(rng)
    start, oscillators._cycles = oscillators._time, 0.0
    found = oscillators.run(samples, step, 0.0, 0.0, np.zeros(101_000, np.float32))
    times = start + step * np.arange(len(found))
    np.testing.assert_allclose(found, INTERPOLATOR.at(np.pad(samples, (32, 0)), times), atol=1e-5)
