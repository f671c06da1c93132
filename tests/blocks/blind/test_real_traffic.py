"""Captures that others made, and seeded ones with their habits."""

import numpy as np
import pytest
from jig import sample

from loopwave.blocks.blind import recover
from loopwave.blocks.blind.doubts import Doubt
from loopwave.blocks.codes import (
    BchCode,
    ConvolutionalCode,
    CrcCode,
    PolarCode,
    RandomLinearCode,
    ReedSolomonCode,
)
from loopwave.blocks.framing.scrambling import Recursion, scrambler_sequence
from loopwave.blocks.io.captures import Capture
from loopwave.tools.reproduce.traffic import traffic


def recovered(name):
    file = Capture(sample(f"air/{name}"))
    given = {"length": file.width, "offset": 0} if file.width else {}
    return recover(file.read(0, len(file)), work_limit=0.5, **given).summary()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("pocsag_words.npy", {"n": 32, "k": 21, "polynomial": "0x769"}),
        ("pocsag1200.u8", {"n": 32, "k": 21, "marker": "0x7CD215D8"}),
        ("by701_symbols.f32", {"generators": ["171", "133"], "inverted": "01"}),
        ("modes_words.npy", {"n": 112, "k": 88, "polynomial": "0x1FFF409"}),
    ],
)
def test_real_captures_give_their_codes(name, expected):
    found = recovered(name)
    assert found["confidence"] > 0.99 and {key: found[key] for key in expected} == expected


def test_fixed_fields_are_told_apart_from_the_checks():
    found = recovered("modes_words.npy")
    assert found["fixed_bits"].startswith("10001") and found["checks"] == 24


RANDOM = {
    "bursts": 45,
    "Reed-Solomon": 11206,
    "an additive scrambler": 11107,
    "an interleaver": 20175,
}
HABITS = {
    "a convolutional code that is idle": 9,
    "headers at rate 1/3": 10,
    "text under a punctured code": 11,
    "a punctured code that is idle": 50187,
    "repeats in bursts": 43,
    "repeats that are inverted": 58,
    "repeats under a self-synchronising scrambler": 46,
    "repeats of a random code under an additive scrambler": 11208,
    "text that is interleaved": 57,
    "text in bursts": 13090,
    "counters that pass for a marker": 60,
    "counters under a CRC": 5003,
    "counters over several short words": 9030,
    "idle words of a random code": 36,
    "idle words of a CRC behind a marker": 61,
    "idle words through slips": 1,
    "idle BCH words in bursts": 9145,
    "idle Reed-Solomon words in bursts": 62,
    "Reed-Solomon behind a header that the marker swallows": 11136,
    "a CRC behind a header that the marker swallows": 7047,
    "a header in bursts": 11202,
    "a marker with a loose end": 20106,
}
# Here the code is not found, and claims of something else reach the judge.
TRAPS = {
    "uncoded idle frames": 68,
    "counters under an additive scrambler": 5013,
    "a CRC that is mostly zeros": 31057,
    "an LDPC code with few busy words": 20069,
}


# Most are found by the quick detectors. These need the slower ones, and so this much work.
WORK = {11107: 3, 11208: 2, 11136: 2, 46: 1.5, 62: 1.2, 60: 1.2, 61: 1.5, 9145: 1.2, 11202: 1.2}


def tried(seed):
    sent, work_limit = traffic(seed), WORK.get(seed, 0.7)
    longest = 32 if sent.code and sent.code.n <= 32 and sent.layout != "interleaved" else 64
    return sent, recover(sent.bits[:40_000], max_length=longest, work_limit=work_limit, workers=1)


@pytest.mark.parametrize("name", RANDOM)
def test_random_messages_give_their_code_as_complete(name):
    sent, found = tried(RANDOM[name])
    assert sent.is_exact(found) and found.status == "complete"


@pytest.mark.parametrize("name", HABITS)
def test_messages_with_habits_give_their_code_as_partial(name):
    sent, found = tried(HABITS[name])
    assert sent.is_exact(found) and Doubt.NOT_RANDOM in found.doubts


@pytest.mark.parametrize("name", TRAPS)
def test_habits_that_pass_for_a_code_are_not_called_complete(name):
    found = tried(TRAPS[name])[1]
    assert found.status == "partial" or "Some checks were proposed" in found.reason


def noisy(bits, crossover=0.003):
    return bits.ravel() ^ (np.random.default_rng(1).random(bits.size) < crossover)


def random_words(code, count):
    return code.encode(np.random.default_rng(0).integers(0, 2, (count, code.k)))


def test_a_polar_code_is_not_taken_for_the_parity_of_its_bytes():
    found = recover(
        noisy(random_words(PolarCode(32, 64), 900))[16:], max_length=64, work_limit=2, workers=1
    )
    assert (found.status, found.parity_check.shape, found.offset) == ("complete", (32, 64), 48)


def test_a_product_code_is_not_taken_for_its_rows():
    rows, columns = BchCode(11, 15), CrcCode(9, "x^4+x+1")
    blocks = random_words(rows, 600 * 9).reshape(600, 9, 15).swapaxes(1, 2).reshape(-1, 9)
    bits = columns.encode(blocks).reshape(600, 15, 13).swapaxes(1, 2)
    found = recover(noisy(bits, 0.002), max_length=32, work_limit=3, workers=1)
    assert (found.status, found.parity_check.shape) == ("complete", (96, 195))


@pytest.mark.parametrize("chips", [[0, 1], [0, 0, 0], [0, 0, 1, 1]])
def test_a_line_code_is_taken_off(chips):
    bits = random_words(BchCode(4, 7), 2000).reshape(-1, 1) ^ np.uint8(chips)
    found = recover(noisy(bits)[1:], max_length=32, work_limit=2, workers=1)
    assert (found.status, found.name, len(found.line_code.chips)) == (
        "complete",
        "Hamming",
        len(chips),
    )
    assert found.offset == 7 * len(chips) - 1


def framed(bodies, marker="1acffc1d"):
    head = np.unpackbits(np.frombuffer(bytes.fromhex(marker), np.uint8))
    return np.hstack([np.tile(head, (len(bodies), 1)), bodies])


def has_the_checks_of(found, code):
    generator, checks = code.encode(np.eye(code.k, dtype=np.uint8)), found.parity_check
    return checks.shape == (code.n - code.k, code.n) and not (generator @ checks.T % 2).any()


def test_reed_solomon_is_found_under_a_convolutional_code():
    outer = ReedSolomonCode(64, 32, field=0x187)
    frames = framed(random_words(outer, 12) ^ scrambler_sequence("ccsds", outer.n))
    bits = ConvolutionalCode(frames.size, "171,133").encode(frames.reshape(1, -1))
    found = recover(noisy(bits, 0.01), max_length=32, work_limit=2, workers=1)
    assert (found.status, found.convolutional.generators) == ("partial", ["171", "133"])
    assert (
        has_the_checks_of(found.outer, outer) and found.summary()["outer"]["name"] == "Reed-Solomon"
    )


def test_a_long_outer_code_with_no_marker_keeps_generators_from_being_complete():
    outer = ReedSolomonCode(239, 16, field=0x11D, first_root=0)
    words = random_words(outer, 16)
    bits = ConvolutionalCode(words.size, "7,5").encode(words.reshape(1, -1))
    found = recover(bits, max_length=32, work_limit=2, workers=1)
    assert found.doubts == (Doubt.OUTER_CODE,) and has_the_checks_of(found.outer, outer)


def test_an_outer_code_shows_where_the_words_are_too_few_to_test_their_rank():
    outer, inner = CrcCode(104, "crc16"), BchCode(4, 7)
    bits = inner.encode(random_words(outer, 50).reshape(-1, 4))
    found = recover(bits, max_length=128, work_limit=2, workers=1)
    assert (found.name, found.doubts) == ("Hamming", (Doubt.OUTER_CODE,))
    assert has_the_checks_of(found.outer, outer)


def test_a_frame_of_one_long_word_needs_few_more_frames_than_its_dimension():
    code = RandomLinearCode(100, 150, seed=1)
    found = recover(framed(random_words(code, 160)), work_limit=0.6, workers=1)
    assert has_the_checks_of(found, code) and found.framing.name == "CCSDS"


def test_a_bit_of_filling_is_left_out_of_a_cyclic_code():
    words = np.pad(random_words(BchCode(57, 63), 600), ((0, 0), (0, 1)))
    found = recover(noisy(framed(words.reshape(100, -1))), max_length=64, work_limit=1, workers=1)
    assert found.parity_check.shape == (6, 64) and found.parity_check.any(axis=0).sum() == 63
    assert found.name == "Hamming"


def test_a_scrambler_that_is_no_standard_one_is_found_over_random_messages():
    code = CrcCode(23, "x^5+x^2+1")
    bits = next(Recursion([2, 11]).feed(random_words(code, 800).ravel()))
    found = recover(bits, max_length=64, work_limit=4, workers=1)
    assert found.scrambler.polynomial == "1+x^2+x^11" and has_the_checks_of(found, code)


def test_noiseless_telemetry_has_a_marker_and_no_code():
    count, rng = np.arange(48), np.random.default_rng(3)
    fields = [0xEB90 + 0 * count, 700 + count, 10 * count, 3000 + rng.integers(-3, 4, 48).cumsum()]
    bits = np.unpackbits(
        np.array([*fields, rng.integers(256, size=48)], ">u2").T.copy().view(np.uint8)
    )
    found = recover(bits, max_length=80, work_limit=2.5, workers=1)
    assert found.parity_check is None and found.reason.startswith("nothing found")
    assert found.framing.period == 80


def test_a_scrambler_is_reported_with_no_code_under_it():
    letters = np.random.default_rng(0).choice(list(b"   eeettaaoinshrdlu."), 4000)
    text = np.unpackbits(letters.astype(np.uint8))
    found = recover(next(Recursion([12, 17]).feed(text)), max_length=32, work_limit=0.7)
    assert (found.status, found.scrambler.polynomial) == ("no code found", "1+x^12+x^17")


@pytest.mark.parametrize("generators", ["171,133", "753,561", "25,33,37"])
def test_generators_are_found_in_heavy_noise(generators):
    rng, code = np.random.default_rng(0), ConvolutionalCode(25_000, generators)
    bits = code.encode(rng.integers(0, 2, (2, code.k))).ravel()[1:100_001]
    found = recover(bits ^ (rng.random(len(bits)) < 0.05), work_limit=0.15)
    assert ",".join(found.convolutional.generators) == generators


def test_a_cut_that_falls_on_a_word_only_in_turn_is_not_complete():
    rng, code = np.random.default_rng(0), CrcCode(32, "x^8+x^2+x+1")
    head = np.unpackbits(np.frombuffer(b"\x55" * 4 + b"\x2d\xd4", np.uint8))
    frames = np.hstack([np.tile(head, (57, 1)), code.encode(rng.integers(0, 2, (57, 32)))])
    found = recover(frames.ravel()[29:], max_length=88, work_limit=0.6, workers=1)
    # The head may be taken for a marker or for a fixed field, but not for a word.
    assert found.status != "complete" or found.parity_check.shape in ((8, 40), (8, 88))


def test_a_scramblers_taps_on_a_fixed_field_are_not_a_complete_code():
    words = np.random.default_rng(0).integers(0, 2, (1250, 16), np.uint8)
    words[:, :4] = 0, 1, 1, 0
    bits = next(Recursion([4, 7]).feed(words.ravel()))
    assert recover(bits[26:], max_length=32, work_limit=1, workers=1).status != "complete"
