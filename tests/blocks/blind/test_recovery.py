import functools
import itertools
import time

import numpy as np
import pytest
from jig import ROOT, sample

from loopwave.blocks import blind
from loopwave.blocks.blind.search.knowledge import Knowledge
from loopwave.blocks.blind.search.limits import Search
from loopwave.blocks.blind.stream import Cut, Stream
from loopwave.blocks.codes import ConvolutionalCode, LdpcCode, RandomLinearCode, RegularLdpcCode
from loopwave.blocks.kernels import gf2
from loopwave.runtime import Flowgraph, InputError

HAMMING = LdpcCode([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
# A seed, a number of workers and a count of work fix what is found, on any machine.
recover = functools.partial(blind.recover, workers=2)
LIMIT = 4


def words(code, count, crossover, seed=0, ones=0.5):
    rng = np.random.default_rng(seed)
    sent = code.encode(rng.random((count, code.k)) < ones)
    return sent ^ (rng.random(sent.shape) < crossover)


def only_true_checks(found, code):
    generator = code.encode(np.eye(code.k, dtype=np.uint8)).astype(int)
    return not (generator @ found.parity_check.T % 2).any()


def assert_whole(found, code, offset=0):
    assert (found.status, found.offset) == ("complete", offset)
    assert found.parity_check.shape == (code.n - code.k, code.n)
    assert gf2.rank(found.parity_check) == code.n - code.k and only_true_checks(found, code)
    assert found.confidence > 0.9


@pytest.mark.parametrize(
    ("code", "crossover", "count"),
    [
        (RegularLdpcCode(100, seed=11), 0.03, 4096),
        (RegularLdpcCode(100, seed=12), 0.06, 4096),
        (RegularLdpcCode(100, seed=13), 0.0, 200),
        (RandomLinearCode(50, 100, seed=14), 0.01, 4096),
        (RandomLinearCode(90, 100, seed=15), 0.002, 2000),
        (HAMMING, 0.01, 4000),
    ],
)
def test_the_dual_is_recovered_exactly(code, crossover, count):
    found = recover(words(code, count, crossover), length=code.n, work_limit=LIMIT)
    assert_whole(found, code)
    assert found.crossover == pytest.approx(crossover, rel=0.25)


@pytest.mark.parametrize("name", ["wimax_576_288.alist", "wifi_648_324.qc", "mackay_96.3.963.txt"])
def test_the_standards_codes_come_back_nearly_as_sparse_as_they_are(name):
    code = LdpcCode.from_file(sample(name))
    found = recover(words(code, 2048, 0.002), length=code.n, offset=0, work_limit=LIMIT)
    assert_whole(found, code)
    assert found.parity_check.sum() <= 1.02 * code.parity_check().sum()


@pytest.mark.parametrize(
    ("code", "cut"),
    [(RegularLdpcCode(128, seed=3), 61), (RegularLdpcCode(50, seed=4), 1), (HAMMING, 3)],
)
def test_the_length_and_the_offset_are_found_unaided(code, cut):
    found = recover(words(code, 4096, 0.01).ravel()[cut:], max_length=2 * code.n, work_limit=LIMIT)
    assert_whole(found, code, offset=code.n - cut)


def test_inversion_and_a_fixed_scrambler_are_seen_through():
    code = RegularLdpcCode(100, row_degree=5, seed=5)
    heard, mask = words(code, 2000, 0.01), np.random.default_rng(1).integers(0, 2, 100, np.uint8)
    for added, polarity in ((0, "normal"), (1, "inverted"), (mask, "scrambled")):
        found = recover(heard ^ np.uint8(added), length=100, work_limit=LIMIT)
        assert_whole(found, code)
        assert found.summary()["polarity"] == polarity
        assert not (found.parity_check.astype(int) @ (found.pattern ^ added) % 2).any()


def test_soft_values_let_the_best_words_go_first():
    """Nine words in ten are too noisy to use, and only their magnitudes say which."""
    code, rng = RandomLinearCode(50, 100, seed=6), np.random.default_rng(6)
    strength = np.where(rng.random((4096, 1)) < 0.1, 4.0, 1.2)
    soft = strength * (1.0 - 2.0 * words(code, 4096, 0)) + rng.standard_normal((4096, 100))
    found = recover(soft, length=100, work_limit=0.5)
    assert gf2.rank(found.parity_check) == 50 and only_true_checks(found, code)
    assert found.confidence > 0.9
    assert recover(soft < 0, length=100, work_limit=0.5).status == "no code found"


def test_a_marker_between_words_and_biased_messages_do_no_harm():
    code, marker = RegularLdpcCode(96, seed=7), np.tile(np.uint8([1, 0, 1, 1]), (4096, 1))
    framed = np.hstack([marker, words(code, 4096, 0, ones=0.4)])
    heard = framed ^ (np.random.default_rng(7).random(framed.shape) < 0.01)
    found = recover(heard, length=100, offset=0, work_limit=0.5)
    assert found.summary()["k"] == code.k
    assert not ((framed ^ found.pattern).astype(int) @ found.parity_check.T % 2).any()


def test_an_interruption_keeps_what_was_found():
    code = RegularLdpcCode(400, seed=8)

    def interrupt(progress):
        if int(progress.split()[2]) >= 5:
            raise KeyboardInterrupt

    found = recover(words(code, 2048, 0.015), length=400, offset=0, watch=interrupt)
    assert (found.status, found.reason[:18], found.interrupted) == (
        "partial",
        "it was interrupted",
        True,
    )
    assert 5 <= len(found.parity_check) < 200 and only_true_checks(found, code)


def test_too_few_words_for_the_rest_give_a_partial_result():
    code = RegularLdpcCode(200, seed=9)
    found = recover(words(code, 110, 0), length=200, offset=0, work_limit=0.7)
    assert found.status == "partial" and "too few" in found.reason and only_true_checks(found, code)


def not_codes():
    rng, count = np.random.default_rng(10), 40_000
    text = b"".join(path.read_bytes() for path in sorted((ROOT / "runtime").glob("*.py")))
    return {
        "random": rng.integers(0, 2, count),
        "biased": rng.random(count) < 0.1,
        "slightly biased": rng.random(count) < 0.45,
        "one pattern": np.resize([1, 0, 0, 1, 1], count) ^ (rng.random(count) < 0.01),
        "runs": np.cumsum(rng.random(count) < 0.05) % 2,
        "text": np.unpackbits(np.frombuffer(text, np.uint8))[:count],
        "a few words again and again": np.tile(rng.integers(0, 2, 2000), 20),
    }


@pytest.mark.parametrize("length", [None, 100])
@pytest.mark.parametrize("name", not_codes())
def test_no_code_is_invented(name, length):
    found = recover(not_codes()[name], length=length, work_limit=0.3)
    assert (found.status, found.parity_check) == ("no code found", None)
    assert found.reason.startswith("nothing found") and "try more time" in found.reason


@pytest.mark.parametrize(
    ("bits", "why"), [([], "too short"), ([0, 1] * 50, "too short"), ([0.0] * 999, "constant")]
)
def test_a_hopeless_capture_is_named_as_such(bits, why):
    assert why in recover(bits).reason


def test_a_convolutional_stream_is_named_as_such():
    stream = words(ConvolutionalCode(20_000, (7, 5)), 1, 0.01)
    assert recover(stream, work_limit=LIMIT).convolutional.generators == ["7", "5"]


@pytest.mark.parametrize(
    ("capture", "options", "message"),
    [
        ([0, 1, 2], {}, "value 2 of the capture is 2"),
        ([0.5, np.nan], {}, "not a number"),
        ([0, 1], {"length": 5000}, "from 2 to 4096"),
        ([0, 1], {"time_limit": 0}, "more than 0"),
    ],
)
def test_bad_input(capture, options, message):
    with pytest.raises(InputError, match=message):
        recover(capture, **options)


def test_the_receiver_listens_learns_and_then_corrects(tmp_path):
    graph = Flowgraph.load("blind_receiver", output=tmp_path / "h.alist", listen_bits=100_000)
    listening, correcting = graph.run(frames=20_000)["segments"]
    assert listening["ber"] == pytest.approx(0.02, rel=0.1) and correcting["ber"] < 2e-4
    assert listening["frames"] + correcting["frames"] == 20_000
    assert LdpcCode.from_file(tmp_path / "h.alist").k == RegularLdpcCode(128, seed=1).k


def test_a_capture_that_starts_anywhere_is_corrected_across_batches(tmp_path):
    code = RegularLdpcCode(90, seed=2)
    sent, heard = (words(code, 5000, p).ravel()[37:] for p in (0, 0.005))
    heard.tofile(tmp_path / "in.u8")
    graph = Flowgraph()
    graph.add("source", "capture_source", path=tmp_path / "in.u8")
    graph.add("receiver", "blind_decoder", listen_bits=1 << 17)
    graph.add("sink", "capture_sink", path=tmp_path / "out.u8")
    graph.connect("source -> receiver -> sink")
    graph.run()
    corrected = np.fromfile(tmp_path / "out.u8", np.uint8)
    np.testing.assert_array_equal(corrected, np.append(heard[: 1 << 17], sent[1 << 17 :]))


def test_linear_algebra_against_enumeration():
    rng = np.random.default_rng(0)
    vectors = np.array(list(itertools.product((0, 1), repeat=9)))
    for rows in range(1, 12):
        matrix = (rng.random((rows, 9)) < 0.3).astype(np.uint8)
        null = gf2.null_space(matrix)
        assert 2 ** len(null) == (~(vectors @ matrix.T % 2).any(axis=1)).sum()
        assert (
            gf2.rank(null) == len(null) == 9 - gf2.rank(matrix) and not (null @ matrix.T % 2).any()
        )
    left, right = rng.integers(0, 2, (70, 130), np.uint8), rng.integers(0, 2, (130, 200), np.uint8)
    assert (
        gf2.unpack(gf2.product(left, gf2.pack(right)), 200) == left.astype(int) @ right % 2
    ).all()
    assert (left.astype(int) @ gf2.right_inverse(left) % 2 == np.eye(70)).all()


def test_an_offset_beyond_the_first_word_is_reported_as_it_was_given():
    code, rng = RegularLdpcCode(48, seed=1), np.random.default_rng(1)
    words = code.encode(rng.integers(0, 2, (500, code.k)))
    found = recover(np.append(rng.integers(0, 2, 1000), words), length=48, offset=1000)
    assert (found.status, found.offset) == ("complete", 1000)


def test_a_cut_one_bit_off_does_not_pass_for_the_whole_code():
    code, rng = RegularLdpcCode(96, seed=5), np.random.default_rng(0)
    bits = code.encode(rng.integers(0, 2, (2000, code.k))).ravel()[17:]
    bits ^= rng.random(len(bits)) < 0.02
    for seed in range(3):
        found = recover(bits, length=96, seed=seed)
        assert (found.status, found.offset, len(found.parity_check)) == ("complete", 79, 48)


def test_a_bit_that_no_known_check_covers_does_not_hide_the_last_check():
    code, rng = RegularLdpcCode(100, seed=3), np.random.default_rng(3)
    words = code.encode(rng.integers(0, 2, (4096, code.k))) ^ (rng.random((4096, 100)) < 0.03)
    checks = np.zeros((50, 100), np.uint8)
    for check, row in zip(checks, code.sparse_matrix.rows, strict=True):
        check[row] = 1
    first, *others = checks[checks[:, 0] == 1]
    without_bit_0 = np.vstack([checks[checks[:, 0] == 0], *(first ^ each for each in others)])
    for seed in range(3):
        stream = Stream(1 - 2 * words.reshape(1, -1).astype(np.float32), offset=0, cut=Cut(100))
        known = Knowledge(stream, Search(None, 1, seed, print, None, None, 1))
        assert known.accept(without_bit_0) == 49
        known.clean(0)
        assert known.eliminate() and len(known.checks) == 50


def test_a_slow_machine_finds_the_very_same_checks():
    heard = words(RegularLdpcCode(400, seed=8), 2048, 0.02)
    fast, slow = (
        recover(heard, length=400, offset=0, work_limit=0.4, watch=lambda _, s=s: time.sleep(s))
        for s in (0, 0.01)
    )
    assert fast.status == "partial" and "work limit" in fast.reason
    np.testing.assert_array_equal(fast.parity_check, slow.parity_check)
