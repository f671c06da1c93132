"""Each thing that the judge refuses or doubts, on a claim that is put to it directly."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from loopwave.blocks.blind.doubts import Doubt
from loopwave.blocks.blind.judge import bears_out, judge
from loopwave.blocks.blind.judge.remainder import ripple
from loopwave.blocks.blind.judge.verdict import Refused
from loopwave.blocks.blind.layers import scramblers
from loopwave.blocks.blind.recognisers.convolutional import Code, ConvolutionalClaim
from loopwave.blocks.blind.result import Framing, LineCode
from loopwave.blocks.blind.stream import BlockClaim, Cut, Stream, is_unseen
from loopwave.blocks.codes import ConvolutionalCode, ReedSolomonCode, polynomials
from loopwave.blocks.framing.scrambling import Recursion
from loopwave.blocks.kernels import gf2

HAMMING, GOLAY = polynomials.parity_check(0x13, 15), polynomials.parity_check(0xC75, 23)
# In another order of its bits, no polynomial vouches for a code.
SHUFFLED = GOLAY[:, [1, 0, *range(2, 23)]]
MARKER = polynomials.as_bits(0x9D2C5681, 32)
SEVEN_FIVE = Code((7, 5), 3, "11")


def random(*shape, ones=0.5, seed=0):
    return (np.random.default_rng([seed, *shape]).random(shape) < ones).view(np.uint8)


def encoded(checks, messages):
    """With the message first."""
    generator = gf2.null_space(checks[:, ::-1])[::-1, ::-1]
    return (messages.astype(int) @ generator % 2).astype(np.uint8)


def words_of(checks, count=2000):
    return encoded(checks, random(count, checks.shape[1] - len(checks)))


def unseen_words(count, n):
    return is_unseen(n * np.arange(count), n * count)


def stream_of(bits, crossover=0.0, **fields):
    heard = bits ^ random(*bits.shape, ones=crossover, seed=1)
    values = 1 - 2 * heard.astype(np.float32)
    return Stream(values if "framing" in fields else values.reshape(1, -1), **fields)


def claim(words, checks, crossover=0.002, **facts):
    return BlockClaim(stream_of(words, crossover, cut=Cut(words.shape[1], 0)), checks, **facts)


def in_frames(bodies, checks, period=True, count=1, crossover=0.002):
    frames = np.hstack([np.tile(MARKER, (len(bodies), 1)), bodies])
    length = frames.shape[1]
    framing = Framing(
        "0x9D2C5681", None, len(frames), length if period else None, length - 32, 0, 0, 0
    )
    cut = Cut(checks.shape[1], 32, 1, count)
    return BlockClaim(
        stream_of(frames, crossover, framing=framing, marker_bits=32, cut=cut), checks
    )


def convolved(message):
    outputs = [np.convolve(message, taps)[: len(message)] % 2 for taps in ([1, 1, 1], [1, 0, 1])]
    return np.column_stack(outputs).ravel().astype(np.uint8)


def as_seven_five(bits, crossover=0.005):
    return ConvolutionalClaim(stream_of(bits, crossover), SEVEN_FIVE, np.arange(len(bits)))


def refusal(made):
    with pytest.raises(Refused) as refused:
        judge(made)
    return refused.value.args[0]


def doubts(made):
    return set(judge(made).found.doubts)


def test_a_true_claim_on_random_messages_is_complete():
    for made in (claim(words_of(HAMMING), HAMMING), as_seven_five(convolved(random(8000)))):
        assert judge(made).found.status == "complete"
    assert not doubts(in_frames(words_of(GOLAY, 600), GOLAY))


def test_the_confidence_falls_with_the_noise():
    checks = np.ones((1, 16), np.uint8)
    clean, noisy = (judge(claim(words_of(checks, 8000), checks, p)).found for p in (0.001, 0.005))
    assert clean.status == noisy.status == "complete"
    assert 0.95 < noisy.confidence < clean.confidence < 1


def test_checks_that_hold_only_on_the_words_that_were_seen_are_refused():
    words = words_of(GOLAY)
    words[unseen_words(*words.shape)] = random(unseen_words(*words.shape).sum(), 23)
    assert refusal(claim(words, GOLAY)) == Doubt.FAILS_UNSEEN


def test_generators_that_hold_only_on_the_bits_that_were_seen_are_refused():
    bits = convolved(random(8000))
    bits[unseen_words(len(bits), 1)] = random(unseen_words(len(bits), 1).sum())
    assert refusal(as_seven_five(bits)) == Doubt.FAILS_UNSEEN


def test_a_check_that_is_only_two_slow_fields_is_refused():
    slow = np.repeat(random(300, 2), 2, axis=1) ^ random(300, 4, ones=0.01)
    made = BlockClaim(stream_of(slow, cut=Cut(4, 0), is_given=True), np.ones((1, 4), np.uint8))
    assert refusal(made) == Doubt.FAILS_UNSEEN


def test_the_span_of_a_few_words_is_refused():
    few = random(12, 40)
    checks = gf2.null_space(few ^ few[0])
    words = few[np.random.default_rng(0).integers(12, size=1000)]
    assert refusal(claim(words, checks, 0)) == Doubt.LITTLE_VARIETY


def test_a_claim_with_no_unseen_word_is_refused():
    assert refusal(claim(words_of(GOLAY, 1), GOLAY)) == Doubt.FAILS_UNSEEN


def test_generators_that_hold_for_a_small_part_of_the_stream_are_refused():
    bits = random(40_000)
    bits[8000:16_000] = convolved(random(4000))
    assert refusal(as_seven_five(bits)) == Doubt.FAILS_UNSEEN


def test_checks_in_more_noise_than_a_code_corrects_are_refused():
    words = words_of(checks := np.ones((1, 3), np.uint8), 20_000)
    assert refusal(claim(words, checks, 0.2)) == Doubt.FAILS_UNSEEN


def test_generators_in_more_noise_than_they_correct_are_refused():
    assert refusal(as_seven_five(convolved(random(20_000)), 0.11)) == Doubt.FAILS_UNSEEN


def test_a_check_that_fails_far_more_than_the_others_is_dropped():
    """The words are so long that no syndrome comes twice."""
    checks = block_diag(*[HAMMING] * 40, np.ones((1, 6), np.uint8))
    words = words_of(checks, 700)
    words[:, -6:] ^= random(700, 6, ones=0.2)
    made = BlockClaim(stream_of(words, 0.015, cut=Cut(606, 0), is_given=True), checks)
    assert len(judge(made).found.parity_check) == len(checks) - 1


def test_a_syndrome_that_keeps_coming_narrows_the_checks_to_let_it_pass():
    hamming = HAMMING[:, [1, 0, *range(2, 15)]]
    even = np.vstack([hamming, np.ones(15, np.uint8)])
    words = words_of(even)
    words[random(2000, ones=0.03) == 1] ^= 1
    found = judge(claim(words, even)).found.parity_check
    assert len(found) == gf2.rank(np.vstack([found, hamming])) == 4


def test_words_that_are_cut_a_symbol_off_are_refused():
    code = ReedSolomonCode(43, 20, field=0x43)
    words = code.encode(random(120, code.k)).ravel()[6:-372].reshape(-1, 378)
    about = {"message": 43, "parity": 20, "field": "0x43", "basis": "conventional"}
    checks = gf2.null_space(code.encode(np.eye(code.k, dtype=np.uint8)))
    made = claim(words, checks, 0.006, pattern=np.zeros((1, 378), np.uint8), reed_solomon=about)
    assert refusal(made) == Doubt.NOT_NOISE


def runs_as_a_repetition_code(n, changes):
    words = (random(1000, n, ones=changes).cumsum(axis=1) + random(1000, 1)).astype(np.uint8) % 2
    checks = np.eye(n - 1, n, dtype=np.uint8) | np.eye(n - 1, n, 1, dtype=np.uint8)
    return BlockClaim(stream_of(words, cut=Cut(n, 0), is_given=True), checks)


def test_runs_that_lie_far_from_the_words_they_decode_to_are_refused():
    assert refusal(runs_as_a_repetition_code(13, 0.03)) == Doubt.NOT_NOISE


def test_runs_that_hardly_ever_decode_are_refused():
    assert refusal(runs_as_a_repetition_code(300, 0.012)) == Doubt.NOT_NOISE


def test_noise_that_exact_repeats_rule_out_is_refused():
    noisy = convolved(random(2000)) ^ random(4000, ones=0.06)
    assert refusal(as_seven_five(np.tile(noisy, 8), 0)) == Doubt.NOT_NOISE


def test_errors_that_come_again_exactly_are_refused():
    noisy = words_of(GOLAY, 400) ^ random(400, 23, ones=0.07)
    assert refusal(claim(np.tile(noisy, (3, 1)), GOLAY, 0)) == Doubt.NOT_NOISE


def test_two_words_taken_as_one_are_refused():
    checks = polynomials.parity_check(0xC75, 46)
    assert refusal(claim(words_of(GOLAY).reshape(-1, 46), checks)) == Doubt.NO_BORDERS


def test_generators_that_hold_at_every_phase_are_refused():
    assert refusal(as_seven_five(random(16_000, ones=0.02))) == Doubt.NO_BORDERS


def test_checks_that_hold_for_every_third_word_are_refused():
    words = words_of(GOLAY, 1500)
    words[np.arange(1500) % 3 > 0] = random(1000, 23)
    assert refusal(claim(words, GOLAY)) == Doubt.UNEVEN


def test_generators_that_fail_at_the_same_places_of_a_word_are_refused():
    words = np.concatenate([convolved(each) for each in random(400, 20)])
    assert refusal(as_seven_five(words)) == Doubt.UNEVEN


def test_generators_that_fail_where_frames_meet_leave_it_partial():
    frames = np.array([convolved(each) for each in random(400, 20)])
    stream = stream_of(frames, framing=Framing("0x9D2C", None, 400, 40, 40, 0, 0, 0))
    assert Doubt.UNEVEN in doubts(ConvolutionalClaim(stream, SEVEN_FIVE, np.arange(frames.size)))


def test_sums_that_no_inverted_output_explains_are_refused():
    code = ConvolutionalCode(9000, "7,5", termination="truncated", puncturing="110110")
    bits = code.encode(random(1, 9000)).ravel()
    bits[::4] ^= 1
    made = ConvolutionalClaim(stream_of(bits), Code((7, 5), 3, "110110"), np.arange(bits.size))
    assert refusal(made) == Doubt.NOT_NOISE


def test_fixed_bits_beside_a_code_are_no_checks_and_leave_its_light_ones():
    checks = polynomials.parity_check(0xB, 7)
    words = np.pad(words_of(checks), ((0, 0), (0, 2)))
    found = judge(claim(words, gf2.null_space(words))).found
    assert len(found.parity_check) == 3 and found.fixed_bits == ".......00"


def test_light_rules_on_a_few_bits_of_a_word_are_refused():
    words = random(2000, 24)
    words[:, 5], words[:, 9] = 0, words[:, 3] ^ words[:, 4]
    assert refusal(claim(words, gf2.null_space(words))) == Doubt.MESSAGE_RULES


def test_bits_in_no_check_leave_it_partial():
    words = np.hstack([words_of(GOLAY), random(2000, 6)])
    assert doubts(claim(words, np.pad(GOLAY, ((0, 0), (0, 6))))) == {Doubt.UNCOVERED}


def test_two_codes_side_by_side_leave_it_partial():
    words = np.hstack([words_of(GOLAY), words_of(HAMMING)])
    assert doubts(claim(words, gf2.null_space(words))) == {Doubt.UNLIKE_PARTS}


def test_a_fixed_field_leaves_it_partial_and_is_counted():
    messages = random(2000, 12)
    messages[:, :2] = 1, 0
    found = judge(claim(encoded(SHUFFLED, messages), SHUFFLED)).found
    assert Doubt.FIXED_BITS in found.doubts and found.confidence == 0
    assert (found.fixed_bits[:3], found.unsettled_dimensions) == ("10.", 2)


def test_repetition_alone_is_partial():
    words = np.tile(random(2000, 8), 3)
    assert doubts(claim(words, gf2.null_space(words))) == {Doubt.EQUAL_BITS}


def test_too_few_words_for_full_rank_leave_it_partial():
    checks = polynomials.parity_check(0x11021, 96)
    found = judge(claim(words_of(checks, 60), checks, 0)).found
    assert (found.doubts, found.unsettled_dimensions) == ((Doubt.TOO_FEW_WORDS,), 80 - 59)


def test_noise_in_which_a_check_could_hide_leaves_it_partial():
    checks = np.ones((1, 16), np.uint8)
    assert doubts(claim(words_of(checks, 8000), checks, 0.025)) == {Doubt.TOO_NOISY}


def test_a_missing_check_leaves_it_partial():
    checks = polynomials.parity_check(0x11021, 64)
    assert doubts(claim(words_of(checks), checks[1:] ^ checks[:1])) == {Doubt.FURTHER_RULES}


def test_a_parity_over_neighbouring_words_leaves_it_partial_and_gives_its_period():
    messages = random(700, 3, 11)
    messages[:, 2, 0] = messages.reshape(700, -1)[:, :22].sum(axis=1) % 2
    verdict = judge(claim(encoded(HAMMING, messages.reshape(-1, 11))[1:], HAMMING))
    assert (verdict.found.doubts, verdict.remainder.lead) == ((Doubt.LINKED_WORDS,), 45)


def test_a_rule_over_the_border_of_two_long_words_leaves_it_partial():
    checks, messages = polynomials.parity_check(0x11021, 96), random(250, 80)
    messages[1:, 0] = messages[:-1, 70] ^ messages[:-1, 75]
    assert doubts(claim(encoded(checks, messages), checks, 0)) == {Doubt.LINKED_WORDS}


def test_the_columns_of_a_product_code_show_in_a_short_capture():
    messages = words_of(GOLAY, 11 * 30).reshape(30, 11, 23).swapaxes(1, 2).reshape(-1, 11)
    assert doubts(claim(encoded(HAMMING, messages), HAMMING, 0)) == {Doubt.LINKED_WORDS}


def test_a_code_under_a_convolutional_one_leaves_it_partial():
    outer = words_of(polynomials.parity_check(0x107, 64), 300)
    assert doubts(as_seven_five(convolved(outer.ravel()))) == {Doubt.LINKED_WORDS}


@pytest.mark.parametrize("marker", [[0, 1, 0, 0, 0, 1, 1, 1], polynomials.as_bits(0x1ACFFC1D, 32)])
def test_frames_under_a_convolutional_code_leave_it_partial(marker):
    frames = random(20 if len(marker) == 8 else 3, 1632)
    frames[:, : len(marker)] = marker
    assert doubts(as_seven_five(convolved(frames.ravel()))) == {Doubt.NOT_RANDOM}


def test_failures_that_come_in_clumps_are_told_from_a_period():
    clumps = np.convolve(random(6000, ones=0.04), np.ones(9, int), "valid") % 2
    assert ripple(clumps) <= 0 < ripple(clumps + 0.2 * (np.arange(len(clumps)) % 20 < 10))


def test_an_added_sequence_over_a_convolutional_code_leaves_no_doubt():
    plain = as_seven_five(convolved(random(8000)), 0)
    scrambled = scramblers.without(plain.stream, "1+x^4+x^7", "1011101")
    assert not doubts(plain._replace(stream=scramblers.without(scrambled, "1+x^4+x^7", "1011101")))


def test_a_scrambler_over_a_convolutional_code_may_be_a_part_of_a_longer_one():
    coded = convolved(random(8000))
    assert not doubts(plain := as_seven_five(coded, 0))
    undone = scramblers.without(stream_of(next(Recursion([4, 13]).feed(coded))), "1+x^4+x^13")
    assert doubts(plain._replace(stream=undone)) == {Doubt.SCRAMBLER_OR_CODE}


def test_fixed_bits_that_a_descrambler_turns_into_a_parity_are_refused():
    words = random(2000, 16)
    words[:, -1] = 0
    undone = scramblers.without(stream_of(words), "1+x").but(cut=Cut(16, 0))
    assert refusal(BlockClaim(undone, np.ones((1, 16), np.uint8))) == Doubt.MESSAGE_RULES


@pytest.mark.parametrize("kind", ["biased", "related", "slow", "repeated", "common"])
def test_messages_that_are_not_random_leave_it_partial(kind):
    messages, rare = random(2000, 12), random(2000, ones=0.35, seed=2)
    if kind == "repeated":
        messages[1000:1050] = messages[:50]
    elif kind == "common":
        messages[random(2000, ones=0.025) == 1] = messages[0]
    else:
        options = {"biased": rare, "related": messages[:, 1] ^ rare, "slow": rare.cumsum() % 2}
        messages[:, 0] = options[kind]
    assert doubts(claim(encoded(GOLAY, messages), GOLAY)) == {Doubt.NOT_RANDOM}


def test_words_of_another_kind_among_a_crcs_leave_it_partial():
    checks = polynomials.parity_check(0x11021, 48)
    words = words_of(checks)
    words[random(2000, ones=0.05) == 1, -16:] ^= MARKER[:16]
    assert doubts(claim(words, checks)) == {Doubt.OTHER_WORDS}


def test_bits_of_a_frame_beside_the_words_leave_it_partial():
    bodies = np.hstack([words_of(GOLAY, 600), random(600, 8)])
    assert doubts(in_frames(bodies, GOLAY)) == {Doubt.REST_OF_FRAME}


def test_a_parity_bit_after_a_burst_leaves_it_partial():
    words = words_of(GOLAY, 600)
    bodies = np.hstack(
        [words, words.sum(axis=1, keepdims=True, dtype=np.uint8) % 2, random(600, 8)]
    )
    assert doubts(in_frames(bodies, GOLAY, period=False)) == {Doubt.REST_OF_FRAME}


def test_a_header_that_was_taken_for_the_marker_leaves_it_partial():
    checks = polynomials.parity_check(0x11021, 56)
    words = encoded(checks, np.hstack([np.tile(MARKER[-8:], (600, 1)), random(600, 32)]))
    assert doubts(in_frames(words[:, 8:], checks[:, 8:])) == {Doubt.MARKER_OR_HEADER}


def test_a_crc_over_each_frames_messages_leaves_it_partial():
    packets = words_of(polynomials.parity_check(0x11021, 12 * 40), 16)
    bodies = encoded(GOLAY, packets.reshape(-1, 12)).reshape(16, -1)
    assert doubts(in_frames(bodies, GOLAY, count=40, crossover=0)) == {Doubt.LINKED_WORDS}


def test_interleaved_words_are_not_complete_until_all_the_rows_were_tested_together():
    words = words_of(GOLAY, 640)
    made = claim(words.reshape(-1, 16, 23).swapaxes(1, 2).reshape(-1, 23), GOLAY, 0)
    woven = made._replace(stream=made.stream.but(cut=Cut(23, 0, rows=16)))
    assert not doubts(claim(words, GOLAY, 0)) and doubts(woven) == {Doubt.TOO_FEW_WORDS}


def test_a_code_is_not_complete_beside_a_claim_with_more_checks():
    product = words_of(GOLAY, 11 * 300).reshape(300, 11, 23).swapaxes(1, 2).reshape(-1, 11)
    words = encoded(HAMMING, product).reshape(300, -1)
    more = judge(claim(words, gf2.null_space(words), 0))
    complete = judge(claim(words_of(HAMMING), HAMMING))
    assert more.found.doubts and not complete.found.doubts and not complete.is_better_than(more)


def test_a_descrambler_that_only_hides_a_fixed_bit_is_no_better_than_none():
    plain = claim(
        np.pad(words_of(SHUFFLED), ((0, 0), (0, 1))), np.pad(SHUFFLED, ((0, 0), (0, 1))), 0
    )
    undone = scramblers.without(plain.stream, "1+x")
    hidden = judge(BlockClaim(undone, gf2.null_space(undone.words)))
    assert not hidden.found.doubts and not hidden.is_better_than(judge(plain))


def test_an_output_that_no_check_covers_leaves_generators_partial():
    bits = np.column_stack([convolved(random(8000)).reshape(-1, 2), random(8000, seed=5)]).ravel()
    # As a punctured code, whose second output is the message of every other step.
    made = ConvolutionalClaim(stream_of(bits), Code((0o25, 0o21), 5, "1101"), np.arange(len(bits)))
    assert Doubt.UNCOVERED in doubts(made)


def test_a_descramblers_own_multiples_are_refused():
    words = random(2000, 64)
    words[:, 40:] = 0
    undone = scramblers.without(stream_of(words), "1+x^18+x^23").but(cut=Cut(64, 0))
    made = BlockClaim(undone, polynomials.parity_check(0x800021, 64))
    assert refusal(made) == Doubt.MESSAGE_RULES


def test_a_fixed_header_takes_nothing_from_the_evidence_for_a_crc():
    checks, messages = polynomials.parity_check(0x11021, 56), random(600, 40)
    messages[:, :10] = 1
    assert Doubt.FIXED_BITS in doubts(claim(encoded(checks, messages), checks, 0))


def test_a_marker_is_borne_out_only_if_it_is_regular_and_comes_in_the_unseen_part():
    frames = np.hstack([np.tile(MARKER, (100, 1)), random(100, 168)])
    framing = Framing("0x9D2C5681", None, 100, 200, 168, 0, 0, 0)
    outer = stream_of(frames)
    assert bears_out(outer, outer.but(framing=framing))
    assert not bears_out(outer, outer.but(framing=framing._replace(period=None)))
    outer = stream_of(frames.ravel() * ~unseen_words(frames.size, 1))
    assert not bears_out(outer, outer.but(framing=framing))


def test_a_layer_is_borne_out_only_by_a_stream_that_has_it():
    sparse = random(20_000, ones=0.2)
    scrambled = stream_of(next(Recursion([12, 17]).feed(sparse)))
    assert bears_out(scrambled, scramblers.without(scrambled, "1+x^12+x^17"))
    assert not bears_out(scrambled, scramblers.without(scrambled, "1+x^4+x^7"))
    for bits, is_so in ((random(10_000).repeat(2), True), (random(20_000, ones=0.05), False)):
        outer = stream_of(bits, 0.01)
        assert bears_out(outer, outer.but(line_code=LineCode("00", 0))) == is_so
