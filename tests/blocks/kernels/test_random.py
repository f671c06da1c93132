import numba
import numpy as np
import pytest
from jig import assert_rate
from scipy import stats

from loopwave.blocks.kernels import random, simd


@numba.njit
def box_muller(first, second):
    x, y = np.empty(len(first), np.float32), np.empty(len(first), np.float32)
    for start in range(0, len(first), 8):
        pair = random.box_muller(simd.load_eight(first, start), simd.load_eight(second, start))
        simd.store(x, start, pair[0])
        simd.store(y, start, pair[1])
    return x, y


def test_gaussians_are_normal_and_independent():
    values = random.gaussian((1 << 21,), 1).astype(float)
    assert stats.kstest(values, "norm").pvalue > 1e-3
    limit = 4.5 / np.sqrt(len(values))
    others = [np.roll(values, lag) for lag in (1, 16, 32)] + [random.gaussian(values.shape, 2)]
    for other in others:
        assert abs(np.corrcoef(values, other)[0, 1]) < limit
        assert abs(np.corrcoef(values**2, other**2)[0, 1]) < limit


def test_the_tails_hold_when_counted():
    counts, size, keys = np.zeros(3, int), 1 << 18, 1200
    for key in range(keys):
        values = np.abs(random.gaussian((size,), key))
        far = values[values > 4]
        counts += [len(far), (far > 4.5).sum(), (far > 5).sum()]
    for count, sigmas in zip(counts, (4, 4.5, 5), strict=True):
        assert_rate(count, size * keys, 2 * stats.norm.sf(sigmas))


@pytest.mark.parametrize("sigmas", [5.5, 6, 6.5])
def test_the_far_tails_hold_among_the_draws_that_can_reach_them(sigmas):
    # Only a first word below 2^32 exp(-sigmas^2 / 2) gives so large a radius.
    ceiling = int(2**32 * np.exp(-(sigmas**2) / 2)) + 2
    rng = np.random.default_rng(0)
    count = 1 << 20
    words = rng.integers(0, ceiling, count, np.uint32), rng.integers(0, 2**32, count, np.uint32)
    expected = stats.norm.sf(sigmas) * 2**32 / ceiling
    for values in box_muller(*words):
        assert_rate((values > sigmas).sum(), count, expected)
        assert_rate((values < -sigmas).sum(), count, expected)


def test_the_extreme_words_give_finite_values():
    first = np.array([0, 0, 2**32 - 1, 2**32 - 1] * 2, np.uint32)
    radius = np.hypot(*box_muller(first, np.roll(first, 1)))
    assert radius.max() == pytest.approx(np.sqrt(2 * 41 * np.log(2)), rel=1e-5)
    assert radius.min() < 1e-3


def test_the_generator_is_xoshiro128_plus_plus():
    def split_mix(index):
        z = (5 + index * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    def rotate(word, by):
        return (word << by | word >> 32 - by) % 2**32

    s = [split_mix(index) >> shift & 0xFFFFFFFF for index in (1, 17) for shift in (0, 32)]
    drawn = random.bits((4, 8, 16, 4), 5)[:, :, 0]
    for bits in drawn:
        word = (rotate((s[0] + s[3]) % 2**32, 7) + s[0]) % 2**32
        assert bits.T.ravel().tolist() == [word >> place & 1 for place in range(32)]
        shifted = s[1] << 9 & 0xFFFFFFFF
        for target, source in (2, 0), (3, 1), (1, 2), (0, 3):
            s[target] ^= s[source]
        s[2], s[3] = s[2] ^ shifted, rotate(s[3], 11)


@pytest.mark.parametrize("size", [1, 15, 17, 32, 1057])
def test_any_size_gives_the_start_of_the_same_stream_and_its_energy(size):
    samples = np.linspace(1, 2, size, dtype=np.float32)[None]
    noisy, energy, _ = random.add_gaussian(samples, 0.5, 9)
    np.testing.assert_allclose(noisy, samples + 0.5 * random.gaussian((2048,), 9)[:size], atol=1e-6)
    assert energy == pytest.approx((samples.astype(float) ** 2).sum(), rel=1e-6)


@pytest.mark.parametrize("first", [0, 30, 48, 66])
def test_the_peak_is_of_real_values_or_of_pairs_anywhere_in_the_array(first):
    samples = np.ones((1, 70), np.float32)
    samples[0, first : first + 2] = 3, -4
    assert [random.add_gaussian(samples, 1.0, 0, paired)[2] for paired in (False, True)] == [16, 25]
