"""What the judge says."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from ..doubts import NOT_TESTED_BEYOND, UNSETTLED, Doubt
from ..result import Recovered
from ..statistics import SHORT
from ..stream import SHORT_WORD, Stream
from .remainder import Remainder

# A claim needs evidence that chance would give once in e^this.
LEAST_EVIDENCE = 16.0

_CLAIMS_TRIED = 100
_MESSAGES_RULES = {Doubt.FIXED_BITS, Doubt.EQUAL_BITS, Doubt.NOT_RANDOM}
_UNSURE = {Doubt.FIXED_BITS, Doubt.EQUAL_BITS, Doubt.REST_OF_FRAME}
PIECEMEAL = {Doubt.UNCOVERED, Doubt.UNLIKE_PARTS, Doubt.UNEVEN}


class Refused(Exception):
    """Its argument is the `Doubt`."""


def require(holds: Any, otherwise: Doubt) -> None:
    if not holds:
        raise Refused(otherwise)


class Verdict(NamedTuple):
    """Of a claim that passed. `redundancy` is the share of the bits that its checks explain.

    It is `structured` if its checks follow from a few parameters, which no rule of the messages
    would. `evidence` is -ln of the chance that they hold by accident. The `facts` are what was
    measured of the code, and `found` adds the judgement to them.
    """

    facts: Recovered
    stream: Stream
    remainder: Remainder
    evidence: float
    redundancy: float
    structured: bool

    @property
    def is_whole(self) -> bool:
        """Whether it protects every bit, as a code does and the rules of uncoded data do not."""
        return PIECEMEAL.isdisjoint(self.remainder.doubts)

    @property
    def is_sure(self) -> bool:
        """Beside fixed or equal bits, or in a piece of a frame, rules of the messages pass too."""
        return self.structured or _UNSURE.isdisjoint(self.remainder.doubts)

    @property
    def may_hide_a_code(self) -> bool:
        """An algebraic one shows in far fewer words than a test of their rank needs."""
        is_short = self.remainder.reach < SHORT_WORD and self.remainder.messages.shape[1] <= SHORT
        return bool(self.facts.convolutional or (is_short and not self.remainder.doubts))

    def is_better_than(self, other: "Verdict") -> bool:
        """Of two that are about as good, the earlier stays. None is complete beside more checks."""
        # Across a fixed bit, undoing a scrambler only writes the same words another way.
        adds_a_scrambler = self.stream.scrambler and not other.stream.scrambler
        is_alike = 0 < self.stream.cut.n == other.stream.cut.n
        if adds_a_scrambler and is_alike and self.remainder.rank >= other.remainder.rank:
            return self.structured > other.structured
        if not self.remainder.doubts:
            return self.redundancy > 0.95 * other.redundancy
        mine, theirs = (each.redundancy * (1 + each.structured / 4) for each in (self, other))
        theirs *= 1 if self.stream.cut == other.stream.cut else 1.02
        return (self.is_whole, self.is_sure, mine) > (other.is_whole, other.is_sure, theirs)

    @property
    def found(self) -> Recovered:
        left, (chips, skip) = self.remainder, self.stream.line_code or ("0", 0)
        confidence = 1 - min(_CLAIMS_TRIED * math.exp(-self.evidence), 1)
        if not left.doubts:
            confidence *= 1 - left.chance_of_missing
        elif self.structured:
            # The likeliest false factor, x + 1, divides each independent word by an even chance.
            confidence *= 1 - 2.0**-left.rank
        elif _MESSAGES_RULES.intersection(left.doubts):
            confidence = 0.0
        doubts = tuple(each for each in Doubt if each in left.doubts)
        notes = [] if left.doubts else [NOT_TESTED_BEYOND.format(left.reach)]
        notes += [UNSETTLED.format(left.unsettled)] if left.unsettled else []
        return replace(
            self.facts,
            status="partial" if left.doubts else "complete",
            reason="; ".join(each.value.format(left.doubts[each]) for each in doubts),
            offset=skip + (self.facts.offset or 0) * len(chips),
            confidence=confidence,
            doubts=doubts,
            unsettled=notes + self.facts.unsettled,
            unsettled_dimensions=left.unsettled,
        )
