"""The table of detectors, and the loop that takes one layer off and looks at what remains."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

from . import doubts
from .doubts import Doubt
from .judge import Claim, bears_out, judge
from .judge.verdict import PIECEMEAL, Refused, Verdict
from .layers import cuts, line_codes, markers, packets, scramblers
from .recognisers import convolutional, cyclic, reed_solomon
from .recognisers.naming import named
from .result import Recovered
from .search import checks, period
from .search.limits import Search
from .stream import MAX_LENGTH, BlockClaim, Cut, Level, Stream


class Effort(IntEnum):
    """All that is cheaper is tried first."""

    QUICK, SLOWER, SEARCH, LONGER, THE_REST = range(5)


class Detector(NamedTuple):
    """It proposes the stream with one more layer off, or a code for it. It decides nothing.

    It may also pause, by yielding None, and then goes on at the next `Effort`. Under a layer that
    it only `guesses`, no more than the quick detectors are tried.
    """

    propose: Callable[[Stream, Search], Iterator[Stream | Claim | None]]
    levels: Sequence[int]
    effort: Effort
    guesses: bool = False


_FRAMES, _LENGTH, _WORDS = [Level.FRAMES], [Level.LENGTH], [Level.WORDS]
_SCRAMBLED, _UNFRAMED, _UNCUT = range(Level.SCRAMBLER), range(Level.FRAMES), range(Level.LENGTH)

DETECTORS = [
    Detector(line_codes.by_transitions, [Level.CAPTURE], Effort.QUICK),
    Detector(convolutional.in_the_stream, _UNCUT, Effort.QUICK),
    Detector(markers.by_markers, _UNFRAMED, Effort.QUICK),
    Detector(packets.in_frames, _FRAMES, Effort.QUICK),
    Detector(cuts.side_by_side, _UNCUT, Effort.QUICK),
    Detector(cuts.given, _LENGTH, Effort.QUICK),
    Detector(reed_solomon.in_words, _WORDS, Effort.QUICK),
    Detector(cyclic.in_words, _WORDS, Effort.QUICK),
    Detector(checks.by_elimination, _WORDS, Effort.QUICK),
    Detector(scramblers.by_the_messages, _SCRAMBLED, Effort.SLOWER),
    Detector(checks.by_collisions, _LENGTH, Effort.SLOWER),
    Detector(markers.by_a_period, _UNFRAMED, Effort.SLOWER),
    Detector(cuts.longer_words, _UNCUT, Effort.SLOWER),
    Detector(cuts.interleaved, _UNCUT, Effort.SLOWER),
    Detector(scramblers.usual, [*_SCRAMBLED, *_LENGTH], Effort.SLOWER, guesses=True),
    Detector(period.by_a_check, _UNCUT, Effort.SLOWER),
    Detector(packets.by_symbols, _UNCUT, Effort.SLOWER),
    Detector(scramblers.by_a_check, _LENGTH, Effort.SEARCH),
]

# What a detector of words, and one of a whole stream, count as towards a limit on the work.
_WORK = {True: 0.01, False: 0.1}
_LEADS, _SHORT = 2, 32


@dataclass(order=True)
class _Task:
    """The cheapest is done first; of those the deepest; and of those the first in the table."""

    effort: int
    height: int
    number: int
    proposals: Iterator[Stream | Claim | None]
    stream: Stream
    most: Effort
    guesses: bool


class _Loop:
    def __init__(self, capture: Stream, search: Search, detectors: Sequence[Detector]) -> None:
        self._search, self._detectors, self._numbers = search, detectors, itertools.count()
        self._agenda: list[_Task] = []
        self._streams: dict[tuple[int, int, Cut], Stream] = {}
        # The deepest stream whose layers the judge has borne out, even if no code is under them.
        self._unwrapped = capture
        self._leads = _LEADS
        self._refusal: Doubt | None = None
        self.best: Verdict | None = None
        self._schedule(capture, 0, Effort.THE_REST)

    def run(self) -> Recovered:
        try:
            while self._agenda and (task := min(self._agenda)).effort <= self._worthwhile():
                # A search that is cut short still has its checks to hand in.
                if not self._advance(task) and self._search.is_over():
                    break
        except KeyboardInterrupt:
            self._search.interrupted = True
        stream, stopped = self._unwrapped, self._search.is_over()
        if not self.best:
            reason = doubts.nothing_found(self._refusal, stopped, stream.length, stream.longest)
            found = Recovered("no code found", reason, **stream.layers)
        else:
            if stopped and self._worthwhile() == Effort.THE_REST:
                self.best.remainder.doubts[Doubt.STOPPED] = stopped
            found = named(self.best.found)
        return replace(found, interrupted=self._search.interrupted)

    def _advance(self, task: _Task) -> bool:
        """Whether it claimed a code."""
        proposal = next(task.proposals, task)
        if isinstance(proposal, _Task) or (proposal is None and task.most == Effort.QUICK):
            self._agenda.remove(task)
            self._search.work += _WORK[bool(task.stream.cut.n)]
        elif proposal is None:
            task.effort, task.number = min(task.effort + 1, Effort.THE_REST), next(self._numbers)
            # In the end, all searches take turns.
            task.height *= task.effort < Effort.THE_REST
        elif isinstance(proposal, Stream):
            self._take_off(task, proposal)
        elif isinstance(proposal, BlockClaim):
            for claim in cuts.shortest_first(proposal):
                self._weigh(task, claim)
        else:
            self._weigh(task, proposal)
        return isinstance(proposal, Claim)

    def _worthwhile(self) -> int:
        """The most effort. A code that lacks nothing but random messages gains from no search."""
        if not (best := self.best):
            return Effort.THE_REST
        left, lead = set(best.remainder.doubts), best.remainder.lead
        if not left or (best.facts.convolutional and best.is_whole):
            return -1
        # Where words are short, noise or their number limits only the tests across words.
        is_untested = best.stream.cut.n > _SHORT and left & {Doubt.TOO_NOISY, Doubt.TOO_FEW_WORDS}
        is_explained = best.structured or left & {Doubt.NOT_RANDOM, Doubt.FIXED_BITS}
        if not best.is_whole or ((Doubt.FURTHER_RULES in left or is_untested) and not is_explained):
            return Effort.THE_REST
        if best.structured and Doubt.REST_OF_FRAME not in left:
            return Effort.QUICK if Doubt.NOT_RANDOM in left or not lead else Effort.SEARCH
        return Effort.LONGER if lead and not best.structured else Effort.SLOWER

    def _schedule(self, stream: Stream, height: int, most: Effort) -> bool:
        """Whether the stream is a new one."""
        key = (id(stream.values), 0 if stream.cut.n else stream.length, stream.cut)
        is_new = self._streams.setdefault(key, stream) is stream
        for each in self._detectors:
            if is_new and stream.level in each.levels and each.effort <= most:
                work = each.propose(stream, self._search), stream, most, each.guesses
                self._agenda.append(_Task(each.effort, height, next(self._numbers), *work))
        return is_new

    def _take_off(self, task: _Task, stream: Stream) -> None:
        most = task.most
        if not bears_out(task.stream, stream):
            most = Effort.QUICK if task.guesses or stream.level == Level.FRAMES else most
        elif most > Effort.QUICK:
            self._unwrapped = max(self._unwrapped, stream, key=lambda each: each.level)
            # The slower work outside a layer waits; and all of it, if that is never an accident.
            is_sure = stream.level == Level.LINE_CODE or (stream.framing and stream.framing.name)
            for each in self._agenda:
                if each.stream is task.stream and each is not task and (is_sure or each.effort):
                    each.effort = max(each.effort, Effort.LONGER if is_sure else Effort.SEARCH)
        self._schedule(stream, task.height - 1, most)

    def _weigh(self, task: _Task, claim: Claim) -> None:
        if self._worthwhile() < 0:
            return
        try:
            verdict = judge(claim)
        except Refused as refused:
            # Generators are proposed on the off chance, so their refusal says nothing.
            self._refusal = self._refusal or (refused.args[0] if claim.stream.cut.n else None)
            return
        # A layer that was only guessed must be earned by a code that is beyond doubt one.
        is_earned = verdict.is_whole and verdict.is_sure and verdict.found.confidence
        if task.most == Effort.QUICK and verdict.stream.scrambler and not is_earned:
            return
        if self.best and not verdict.is_better_than(self.best):
            return
        self.best, lead = verdict, verdict.remainder.lead
        if self._leads and 0 < lead <= MAX_LENGTH and not verdict.stream.is_given:
            # What remains under the code has rules of its own, so try words of their period.
            most = Effort.QUICK if Doubt.NOT_RANDOM in verdict.remainder.doubts else Effort.SEARCH
            longer = verdict.stream.but(cut=Cut(), length=lead, check=())
            self._leads -= self._schedule(longer, task.height - 1, most)


def explore(capture: Stream, search: Search, detectors: Sequence[Detector]) -> Recovered:
    """A code of short messages is a layer too, under which the quick detectors look for another."""
    if problem := doubts.why_hopeless(capture.bits[capture.offset :]):
        return Recovered("no code found", problem)
    found = (loop := _Loop(capture, search, detectors)).run()
    if not (best := loop.best) or not best.may_hide_a_code or search.is_over():
        return found
    messages = Stream(1 - 2 * best.remainder.messages.reshape(1, -1).astype("f4"), capture.longest)
    quick = [each for each in detectors if not each.effort or each.propose is packets.by_symbols]
    outer = explore(messages, search, quick)
    if not outer.confidence or PIECEMEAL.intersection(outer.doubts):
        return found
    best.remainder.doubts[Doubt.OUTER_CODE] = None
    return replace(named(best.found), outer=outer)
