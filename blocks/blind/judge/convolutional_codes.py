"""Judging the generators of a convolutional code, whose checks hold all along the stream."""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....runtime.ports import Array, Bits
from ...codes import ConvolutionalCode, ConvolutionalDecoder
from ...dsp.best_path import best_path
from .. import statistics
from ..doubts import CHANGES_OF_PHASE, MAPPING_IS_A_GUESS, Doubt, Doubts
from ..recognisers.convolutional import Code, ConvolutionalClaim, checks_of
from ..result import Convolutional, Recovered
from .remainder import Messages, examine, is_noise, ripple
from .verdict import LEAST_EVIDENCE, Verdict, require

_BLOCK = 32  # periods that are scored together when the phase is followed
_SWITCH_COST = 12.0
# The crossover that a code can correct is about this times its redundancy.
_CORRECTED = 0.18
_DECODED_STEPS, _TRIAL_STEPS = 1 << 15, 1 << 13
# The stream is decoded in pieces, whose ends are decided on little evidence and left out.
_PIECE, _END = 512, 96


def judged(claim: ConvolutionalClaim) -> Verdict:
    stream, code, places = claim
    is_recursive = stream.scrambler and not stream.scrambler.start_bits
    doubts: Doubts = {Doubt.SCRAMBLER_OR_CODE: None} if is_recursive else {}
    checks, (bits, is_unseen) = checks_of(code), stream.sample
    weights = np.array([len(each) for each in checks])
    places = places[places < (count := len(bits) - checks[-1][-1])]
    # Each check's sum, were it to begin at each place.
    sums = np.array([np.bitwise_xor.reduce([bits[at:][:count] for at in each]) for each in checks])
    state = _followed(1 - 2 * sums[0].astype(np.float32), places, code.period)[:count]
    in_phase = state // 2 == np.arange(count) % code.period
    starts = places[in_phase[places]]
    require(len(starts) > 0.25 * len(places) / code.period, Doubt.FAILS_UNSEEN)
    # A check of odd weight changes with the polarity. A lone one stands for any change of sign.
    odd = (weights % 2 | (len(checks) == 1)).astype(np.uint8)
    signs = 1 - 2.0 * (sums ^ (state % 2).astype(np.uint8) * odd[:, None])
    biases = signs[:, starts].mean(axis=1)
    signs *= np.sign(biases)[:, None]
    crossover = float(statistics.implied_crossover(np.abs(biases), weights).mean())
    redundancy = 1 - code.steps / code.period
    unseen = starts[is_unseen[starts]]
    failing = (signs[:, unseen] < 0).sum(axis=1) / max(len(unseen), 1)
    evidence = len(unseen) * float(statistics.divergence(failing, 0.5).min())
    # Following the phase finds some bias in any stream.
    evidence -= _SWITCH_COST * np.count_nonzero(np.diff(state[unseen])) / 2
    require(evidence >= LEAST_EVIDENCE and crossover <= _CORRECTED * redundancy, Doubt.FAILS_UNSEEN)
    others = (places[in_phase[places - shift]] for shift in range(1, code.period))
    elsewhere = max(np.abs(signs[:, at].sum(axis=1)).min() / max(len(at), 1) for at in others)
    require(elsewhere <= 0.5 * np.abs(biases).min(), Doubt.NO_BORDERS)
    require(is_noise(crossover, bits), Doubt.NOT_NOISE)
    # A block code's check may hold at most places of a word, but it fails at the same ones.
    if ripple(signs.mean(axis=0)[in_phase]) > 0.02 * np.abs(biases).mean():
        require(stream.framing, Doubt.UNEVEN)
        doubts[Doubt.UNEVEN] = None  # where one frame's bits meet the next's
    if uncovered := code.period - len({*np.concatenate(checks) % code.period}):
        doubts[Doubt.UNCOVERED] = uncovered
    stretches = np.split(np.arange(count), np.flatnonzero(np.diff(state)) + 1)
    longest = max((each for each in stretches if state[each[0]] >= 0), key=len)
    start = longest[0] + (state[longest[0]] // 2 - longest[0]) % code.period
    inverted = _inverted_outputs(code, checks, (biases < 0) ^ (odd * (state[start] % 2) > 0))
    messages = _decoded(code, bits[start : longest[-1]], inverted, crossover)
    remainder = examine(messages, messages.bits, 0, doubts)._replace(rank=len(starts), lead=0)
    puncturing = code.puncturing if "0" in code.puncturing else "1"
    changes = int(np.count_nonzero(np.diff(state[starts] // 2)))
    facts = Recovered(
        "partial",
        offset=stream.first + stream.marker_bits + int(starts[0] % code.period),
        crossover=crossover,
        name=f"convolutional, rate {code.steps}/{code.period}, constraint length {code.length}",
        convolutional=Convolutional(code.octal, "".join(map(str, inverted)), puncturing),
        unsettled=[MAPPING_IS_A_GUESS] + [CHANGES_OF_PHASE.format(changes)] * (changes > 0),
        **stream.layers,
    )
    return Verdict(facts, stream, remainder, evidence, redundancy * (1 - 2 * crossover), True)


def _followed(signs: Array, places: Array, period: int) -> Array:
    """At each place, twice the phase at which a check holds, plus 1 if it sums to 1; or -1."""
    blocks = -(-len(signs) // (size := _BLOCK * period))
    evidence = np.zeros(blocks * size, np.float32)
    evidence[places] = signs[places]
    sums, counts = (each.reshape(blocks, -1, period).sum(1) for each in (evidence, evidence**2))
    scores = np.stack([sums, -sums], axis=2) * 0.25 - 0.03 * counts[:, :, None]
    path = best_path(np.column_stack([np.zeros(blocks), scores.reshape(blocks, -1)]), _SWITCH_COST)
    return (path - 1).repeat(size)


def _inverted_outputs(code: Code, checks: list[Array], sums: Array) -> Array:
    """The fewest that give the checks their sums, the last outputs first."""
    outputs = code.sources(int(checks[-1][-1]) + 1)[1]
    patterns = np.array(sorted(itertools.product((0, 1), repeat=len(code.generators)), key=sum))
    fit = sums == np.array([patterns[:, outputs[each]].sum(axis=1) % 2 for each in checks]).T
    require(fit.all(axis=1).any(), Doubt.NOT_NOISE)
    return np.asarray(patterns[fit.all(axis=1).argmax()])


def _decoded(code: Code, bits: Bits, inverted: Array, crossover: float) -> Messages:
    piece = ConvolutionalCode(_PIECE + 2 * _END, code.octal, termination="truncated")
    decoder = ConvolutionalDecoder(piece, algorithm="bcjr")

    def decode(heard: Bits, added: Array) -> Bits:
        steps, outputs = code.sources(len(heard))
        llrs = np.zeros((steps[-1] + piece.k, len(inverted)), np.float32)
        llrs[steps, outputs] = 4 - 8.0 * (heard ^ added[outputs])
        pieces = sliding_window_view(llrs.ravel(), piece.n)[:: _PIECE * len(inverted)]
        return decoder.decode(pieces)[:, _END:-_END].ravel()[: max(steps[-1] - 2 * _END, 1)]

    n = code.period / code.steps
    message = decode(bits[: round(_DECODED_STEPS * n)], inverted)
    noise = np.random.default_rng(0).random(round(_TRIAL_STEPS * n)) < crossover
    wrong = decode(noise.view(np.uint8), 0 * inverted)
    return Messages(message[:, None], n, np.zeros(len(message)), np.zeros(len(wrong)), wrong)
