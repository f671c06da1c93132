import numpy as np
import pytest

from loopwave.blocks.dsp.filters import MATCHED, shaped


@pytest.mark.parametrize("count", [17, 24, 25, 500])
def test_shaped_symbols_are_impulses_through_the_matched_filter(count):
    symbols = np.random.default_rng(count).normal(size=2 * count).astype("f4").view("c8")
    impulses = np.zeros(2 * count + 2, np.complex64)
    impulses[:-2:2] = symbols
    expected = MATCHED.at(impulses, np.arange(16.0, 2 * count - 16))
    np.testing.assert_allclose(shaped(symbols), expected, atol=1e-5)
