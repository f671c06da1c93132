"""Judging the checks of a block code."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit, gammaln

from ....runtime.ports import Array, Bits
from ...codes import polynomials
from ...framing.blocks import word_bits
from ...kernels import gf2
from .. import statistics
from ..decoding.correcting import decoder_for, reed_solomon_code
from ..doubts import Doubt, Doubts
from ..kernels.dependences import dependences
from ..recognisers.cyclic import generator_of, shared_divisor
from ..result import Recovered, written
from ..search.basis import lightest, sparse_basis
from ..statistics import SURE, calibrated, column_bias, keys, syndromes, telling
from ..stream import BlockClaim, Stream
from .remainder import Messages, examine, is_noise, ripple
from .verdict import LEAST_EVIDENCE, Verdict, require

# No code of a useful rate corrects more, so weaker regularities belong to the data.
_MAX_CROSSOVER = 0.15
# The fields of a message may tie so many bits together, but hardly more.
_HEAVIEST_MESSAGE_RULE = 4
# A bit with this bias is missed in a check nearly as easily as a fixed one.
_NEARLY_FIXED = 0.73
# Many a code has a few equal bits, as a turbo code does at its start.
_EQUAL_SHARE = 1 / 20
_TRIAL_WORDS, _TRIAL_BITS, _ITERATIONS, _TABLE = 1024, 1 << 17, 20, 1 << 13
_AFTER_A_BURST, _PACKETS = 32, 128


def judged(claim: BlockClaim) -> Verdict:
    stream, doubts = claim.stream, Doubts()
    require(stream.unseen.any() and not stream.unseen.all(), Doubt.FAILS_UNSEEN)
    claim = claim._replace(pattern=_pattern(claim)) if claim.pattern is None else claim
    claim = _without_the_messages_rules(_failing_as_noise(claim, doubts), doubts)
    require(not _is_the_scramblers_own(claim), Doubt.MESSAGE_RULES)
    checks, pattern, structured = claim.checks, np.asarray(claim.pattern), _is_structured(claim)
    words = stream.words ^ (added := np.resize(pattern, stream.words.shape))
    require(stream.is_given or _has_borders(checks, words), Doubt.NO_BORDERS)
    holding = column_bias(syndromes(checks, words).T)
    require(ripple(holding) <= 0.15 * abs(holding.mean()), Doubt.UNEVEN)
    messages, codewords, crossover = _decoded(claim, added)
    evidence, decoded = _evidence(checks, words, codewords, stream.unseen), messages.cost < np.inf
    require(evidence >= LEAST_EVIDENCE, Doubt.FAILS_UNSEEN)
    flips = (codewords != words)[decoded].sum(axis=0)
    require(flips.max() <= 0.1 * decoded.sum() + 3 * flips.mean() + SURE, Doubt.NOT_NOISE)
    # Bits that are merely correlated keep each check well, but lie far from any codeword.
    is_near = flips.mean() <= 3 * crossover * decoded.sum() + 1
    is_decoded = 5 * decoded.mean() + 0.05 >= np.isfinite(messages.trial_cost).mean()
    require(is_near and is_decoded, Doubt.NOT_NOISE)
    evidence = min(evidence, _variety(checks, words, codewords[decoded], structured))
    require(evidence >= LEAST_EVIDENCE, Doubt.LITTLE_VARIETY)
    fixed, values = _fixed_bits((codewords ^ added)[decoded], (checks.sum(0) == 0) * crossover)
    doubts |= {Doubt.FIXED_BITS: fixed.sum()} if fixed.any() else {}
    facts = _laid_out(stream, pattern, messages.bits, doubts)
    rows = facts.interleaver_rows or 1
    remainder = examine(messages, codewords[decoded], int(fixed.sum()), doubts, rows)
    bits_a_word = stream.values.shape[1] / stream.words_a_frame if stream.framing else len(fixed)
    redundancy = len(checks) / bits_a_word * (1 - 2 * crossover)
    # At a length that was given, a fixed bit is a part of the word, and keeps its row.
    units = fixed & ~checks.any(axis=0) & stream.is_given
    facts = replace(
        facts,
        parity_check=np.vstack([checks, np.diag(units)[units]]),
        pattern=np.where(units, values, pattern).ravel(),
        crossover=crossover,
        polynomial=generator_of(checks),
        reed_solomon=claim.reed_solomon,
        fixed_bits="".join(np.where(fixed, values.astype(str), ".")) if fixed.any() else None,
    )
    return Verdict(facts, stream, remainder, evidence, redundancy, structured)


def _is_structured(claim: BlockClaim) -> bool:
    """Fields that repeat share a polynomial too, but one in a power of x, or of a short period."""
    if not (generator := generator_of(claim.checks)):
        return bool(claim.reed_solomon)
    is_short = polynomials.order(generator, min(claim.checks.shape[1] - 2, 100))
    is_repetition = not generator & generator + 1
    return not (is_short or is_repetition) and math.gcd(*polynomials.exponents(generator)) == 1


def _is_the_scramblers_own(claim: BlockClaim) -> bool:
    """Undoing a scrambler turns fixed or equal bits on the air into checks, or its multiples."""
    if not (scrambler := claim.stream.scrambler) or scrambler.start_bits:
        return False
    taps = polynomials.of_text(scrambler.polynomial) or 1
    on_air = (polynomials.product(polynomials.of_bits(each), taps) for each in claim.checks)
    is_its_multiple = generator_of(claim.checks) == polynomials.reciprocal(taps)
    return is_its_multiple or all(each.bit_count() <= 2 for each in on_air)


def _pattern(claim: BlockClaim) -> Bits:
    """What is added to the words in turn, over the shortest cycle that fits."""
    stream, places = claim.stream, np.flatnonzero(~claim.stream.unseen)[: statistics.SAMPLE_WORDS]
    sums, options = syndromes(claim.checks, stream.words[places]), []
    for cycle in sorted({1, stream.cycle, 1 + (stream.cycle % 2 == 0)}):
        usual = statistics.usual_sums(sums, places % cycle, cycle)
        passing = (sums == usual[places % cycle]).all(axis=1).sum()
        # Each pattern is fitted to a few of the words, which pass for that reason alone.
        options.append((passing - 3 * cycle, -cycle, usual))
    return statistics.pattern_for(claim.checks, max(options, key=lambda each: each[:2])[2])


def _narrowed(claim: BlockClaim, checks: Bits, otherwise: Doubt) -> BlockClaim:
    require(len(checks), otherwise)
    pattern = statistics.pattern_for(checks, syndromes(checks, np.asarray(claim.pattern)))
    return BlockClaim(claim.stream, checks, pattern)


def _failing_as_noise(claim: BlockClaim, doubts: Doubts) -> BlockClaim:
    """The checks that one channel explains. Its errors fall anywhere, so no syndrome stands out.

    One that does is of words that were sent, and the checks are narrowed to let them pass.
    """
    while True:
        checks, words = claim.checks, claim.stream.words
        sums = syndromes(checks, words ^ np.resize(np.asarray(claim.pattern), words.shape))
        fits = statistics.fit_one_channel(column_bias(sums), checks.sum(axis=1), len(sums), 0.5)
        if not fits.all():
            claim = _narrowed(claim, checks[fits], Doubt.NOT_NOISE)
            continue
        failed = sums[sums.any(axis=1)]
        labels, first, counts = np.unique(keys(failed), return_index=True, return_counts=True)
        causes = (labels[:, None] == keys(checks.T)).sum(axis=1)
        share = np.maximum(causes, 1) / checks.any(axis=0).sum() + 0.5 ** len(checks)
        excess = counts - 2 * share * len(failed) - 4 * (share * len(failed)) ** 0.5 - 3
        if excess.max(initial=0) <= 0:
            return claim
        worst = excess.argmax()
        is_rare = 3 * counts[worst] < len(sums) - len(failed) and not causes[worst]
        if is_rare and _is_structured(claim):
            doubts[Doubt.OTHER_WORDS] = None
            return claim
        broken = failed[first[worst]] == 1
        rest = np.vstack([checks[~broken], checks[broken][1:] ^ checks[broken][0]])
        claim = _narrowed(claim, sparse_basis(rest, patience=1), Doubt.NOT_NOISE)


def _without_the_messages_rules(claim: BlockClaim, doubts: Doubts) -> BlockClaim:
    """A fixed bit is no check. Nor is a light one, unless the checks protect all bits alike."""
    words, columns = claim.stream.words, keys(gf2.null_space(claim.checks).T)
    if (is_fixed := columns == 0).any():
        claim = _narrowed(claim, lightest(claim.checks * ~is_fixed), Doubt.MESSAGE_RULES)
    parts = statistics.parts_of(claim.checks)
    sizes = np.unique(parts[parts >= 0], return_counts=True)[1]
    ranks = np.unique(parts[claim.checks.argmax(axis=1)], return_counts=True)[1]
    are_alike = len(sizes) == len(ranks) and not np.ptp(sizes) and not np.ptp(ranks)
    uncovered = np.sum(np.abs(column_bias(words[claim.stream.seen]))[parts < 0] <= _NEARLY_FIXED)
    if are_alike and not uncovered:
        equal = (~is_fixed).sum() - len(set(columns[~is_fixed].tolist()))
        doubts |= {Doubt.EQUAL_BITS: equal} if equal > _EQUAL_SHARE * len(parts) else {}
        return claim
    light = sparse_basis(claim.checks, patience=1)
    if (weights := light.sum(axis=1)).min() <= _HEAVIEST_MESSAGE_RULE:
        claim = _narrowed(claim, light[weights > _HEAVIEST_MESSAGE_RULE], Doubt.MESSAGE_RULES)
        return _without_the_messages_rules(claim, doubts)
    # Where the length was given, a bit within the word belongs to it even if no check has it.
    if not (claim.stream.is_given and len(sizes) == 1 and parts[0] == parts[-1] == 0):
        doubts |= {Doubt.UNCOVERED: uncovered} if uncovered else {Doubt.UNLIKE_PARTS: len(sizes)}
    return claim


def _has_borders(checks: Bits, words: Bits) -> bool:
    """Checks that hold a part of a word later too are those of shorter words, or of a stream."""
    n, bits = words.shape[1], words[: statistics.SAMPLE_WORDS // 4].ravel()

    def strength(shift: int) -> Array:
        some = statistics.cut(bits, n, shift)
        return np.abs(column_bias(syndromes(checks, some[telling(some)])))

    least = np.maximum(0.75 * strength(0), 4 * (n / len(bits)) ** 0.5)
    # A cyclic code's checks still hold when moved over a fixed header, so each move is a long one.
    shifts = {n // 2 // period * period for period in range(1, n) if not n % period}
    return not any((strength(shift) > least).all() for shift in shifts)


def _decoded(claim: BlockClaim, added: Bits) -> tuple[Messages, Bits, float]:
    """The messages, the words as far as they could be corrected, and the crossover."""
    checks, n, rng = claim.checks, claim.checks.shape[1], np.random.default_rng(0)
    values = np.where(added, -claim.stream.soft_words, claim.stream.soft_words)
    light = checks[np.argsort(checks.sum(axis=1), kind="stable")[: (len(checks) + 1) // 2]]
    bias = column_bias(syndromes(light, heard := np.signbit(values)))
    # The lighter half of the checks show the crossover, unless they are too heavy to have a bias.
    shows = np.median(bias) >= 3 / len(values) ** 0.5
    crossover = float(np.median(statistics.implied_crossover(bias, light.sum(axis=1))))
    code = reed_solomon_code(claim.reed_solomon) if claim.reed_solomon else None
    decode = decoder_for(checks, code, _ITERATIONS, _TABLE)

    def with_costs(llrs: Array) -> tuple[Bits, Array]:
        words, sizes = decode(llrs), np.abs(llrs)
        cost = np.where(words != np.signbit(llrs), sizes, np.exp(-sizes)).sum(axis=1)
        return words, np.where(syndromes(checks, words).any(axis=1), np.inf, cost.round(2))

    codewords, cost = with_costs(calibrated(values, crossover if shows else 0.01))
    if not shows:
        flips = (codewords != heard)[cost < np.inf]
        crossover, cost[cost < np.inf] = float(flips.sum() / max(flips.size, 1)), 0
    require(crossover <= _MAX_CROSSOVER, Doubt.FAILS_UNSEEN)
    require(is_noise(crossover, claim.stream.sample[0]), Doubt.NOT_NOISE)
    trial = np.resize(values, (max(_TRIAL_WORDS, _TRIAL_BITS // n), n))
    sizes = np.abs(calibrated(trial, crossover))
    is_wrong = rng.random(sizes.shape, np.float32) < expit(-sizes)
    wrong_bits, trial_cost = with_costs(np.where(is_wrong, -sizes, sizes))
    trial_cost[trial_cost < np.inf] *= cost[cost < np.inf].any()
    # The first bits that fix a word, which are its message if the code is systematic.
    bits = np.delete(codewords, -1 - gf2.echelon(checks[:, ::-1])[1], axis=1).copy()
    return Messages(bits, n, cost, trial_cost, wrong_bits.max(1)), codewords, crossover


def _evidence(checks: Bits, words: Bits, decoded: Bits, unseen: Array) -> float:
    """-ln of the chance that the `unseen` words would keep the checks so well by accident.

    By accident, a check is as biased as its two parts are together, wherever it is cut. The figure
    is by each check's failures, or by the words that lie near a codeword, whichever says more.
    """
    covered, some = checks.any(axis=0), words[: statistics.SAMPLE_WORDS // 8]
    kept = np.flatnonzero(unseen)[telling(words[unseen][:, covered])]
    some, by_chance = some[telling(some[:, covered])], np.zeros(len(checks))
    words, decoded = words[kept], decoded[kept]
    # A fixed bit is no part: without it, the rest of a check is as biased as the whole.
    varying = checks * ~statistics.steady(some)
    for index, check in enumerate(np.where(varying.max(1, keepdims=True), varying, checks) == 1):
        sums: Bits = np.bitwise_xor.accumulate(some[:, check], axis=1)
        parts = column_bias(sums[:, :-1]) * column_bias(sums[:, :-1] ^ sums[:, -1:])
        by_chance[index] = max(1 - np.abs(parts).max(initial=0), 1e-6) / 2
    nats = statistics.divergence(syndromes(checks, words).mean(axis=0), by_chance)
    # Each check's own share of failures was fitted, which is worth about a nat.
    by_checks = len(words) * nats.sum() - len(checks)
    n, flips = words.shape[1], (words != decoded).sum(axis=1)
    near = gammaln(n + 1) - gammaln(flips + 1) - gammaln(n - flips + 1) + flips
    ratios = np.where(syndromes(checks, decoded).any(axis=1), -np.inf, -near)
    ratios -= np.log1p(-by_chance).sum()
    shares = (np.logaddexp(math.log(p) + ratios, math.log(1 - p)).sum() for p in (0.1, 0.9))
    return float(max(by_checks, *shares))


def _variety(checks: Bits, words: Bits, codewords: Bits, structured: bool) -> float:
    """-ln of the chance that as many different words would keep some such checks by accident."""
    covered = checks.any(axis=0)
    some, k = codewords[:, covered], covered.sum() - len(checks)
    some = some[statistics.first_of_each(some)]
    if len(some) == 2 ** int(k):
        return math.inf
    # Any k + 1 words keep some checks, and any one word is a multiple of some polynomial.
    spare = gf2.rank(some[:256] ^ some[:1]) - 1 if structured else 0
    # Where few words can be decoded, the others count for the checks that they keep.
    failing = words[syndromes(checks, words).any(axis=1)]
    count = len(some) if 2 * len(failing) < len(words) else len(statistics.different(words))
    return float(max(spare, count - k - 1) * len(checks) * math.log(2))


def _fixed_bits(words: Bits, noise: Array) -> tuple[Array, Bits]:
    """Which places change no more than their noise would make them, and their usual values."""
    is_varied = len(set(keys(words).tolist())) >= min(statistics.SHORT, 2 ** (len(noise) // 8))
    values, expected = (column_bias(words) < 0).view(np.uint8), len(words) * noise
    most = np.minimum(1.5 * expected + 4 * expected**0.5, 0.2 * len(words))
    return ((words != values).sum(axis=0) <= most) & is_varied, values


def _laid_out(stream: Stream, pattern: Bits, messages: Bits, doubts: Doubts) -> Recovered:
    """The layers, with the frames as the words divide them, and the place of the first word."""
    (n, start, rows, _), framing, frames = stream.cut, stream.framing, stream.frames
    facts = Recovered("partial", offset=stream.first + start, words=len(messages), **stream.layers)
    facts = replace(facts, interleaver_rows=rows if rows > 1 else None)
    if not framing or not start:
        return replace(facts, framing=None, offset=(stream.first + start) % frames.shape[1])
    size, end = min(start, stream.marker_bits), start + n * stream.words_a_frame
    varies = np.abs(column_bias(frames)) <= _NEARLY_FIXED
    outside = varies[size:start].sum() + (varies[end:].sum() if framing.period else 0)
    if not framing.period and (after := frames[:, end - n : end + _AFTER_A_BURST]).shape[1] > n:
        # What follows a burst is noise, unless it is tied to the last word.
        rules = dependences(after[statistics.different(after)][: 2 * n + 128], 16)
        outside += (rules[:, n:].any(axis=1) & (rules.sum(axis=1) > 2)).sum()
    doubts |= {Doubt.REST_OF_FRAME: outside} if outside else {}
    # A CRC over a whole frame shows in far fewer frames than a test of their rank needs.
    packets = messages.reshape(len(messages) // stream.words_a_frame, -1)[:_PACKETS]
    if stream.words_a_frame > 1 and shared_divisor(packets, 0, [packets.shape[1]], LEAST_EVIDENCE):
        doubts[Doubt.LINKED_WORDS] = end - start
    marker = word_bits(framing.marker)[:size]
    # Fixed bits before a word would leave a pattern on it, unless they were all alike.
    is_plain = not np.ptp(pattern) and np.ptp(np.append(marker[-4:], pattern[0, 0]))
    if not (framing.name or stream.words_a_frame > rows or is_plain):
        doubts[Doubt.MARKER_OR_HEADER] = None
    framing = framing._replace(body_bits=end - size, header_bits=start - size)
    return replace(facts, framing=framing._replace(marker=written(marker)))
