"""What remains of a capture once some layers are off, and what may be claimed of it."""

import functools
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ...runtime.ports import Array, Bits, Llrs
from . import statistics
from .result import Framing, LineCode, Scrambler

MAX_LENGTH = 4096
# Up to this length, elimination is quick enough to try at every offset.
SHORT_WORD = 256

_MAX_WORDS, _LEAST_BITS, _MOST_BITS = 1 << 14, 1 << 18, 1 << 23
_UNSEEN_EVERY, _LEAST_UNSEEN = 1 << 17, 1 << 12  # bits
# Some systems add one of this many patterns to each word, in turn.
_USUAL_CYCLE = 4


def is_unseen(places: Array, total: int) -> Array:
    """Which of these places in a stream are kept from the detectors, for the judge.

    They are whole stretches, since the neighbours of a word that was seen are often much like it.
    """
    period = max(min(total // 2, _UNSEEN_EVERY), 1)
    share = np.clip(_LEAST_UNSEEN / max(total, 1), 1 / 12, 1 / 4)
    unseen: Array = (places - period // 2) % period < share * period
    return unseen


def most_words(n: int) -> int:
    """That are read."""
    return max(min(_MAX_WORDS, _MOST_BITS // n), _LEAST_BITS // n, 2 * n)


class Level(IntEnum):
    """How far a stream has been unwrapped. A layer is looked for only above its own level."""

    CAPTURE, LINE_CODE, SCRAMBLER, FRAMES, LENGTH, WORDS = range(6)


class Cut(NamedTuple):
    """From `offset` on, a frame has `blocks` of `rows` words, which were read by columns."""

    n: int = 0
    offset: int = 0
    rows: int = 1
    blocks: int = 1 << 30


@dataclass(frozen=True, eq=False)
class Stream:
    """`values[frames, length]` are positive for a 0. Without `framing` there is one frame.

    A frame begins with its marker, of `marker_bits`, and the first at place `first`. `length` and
    `offset` are those of the words, if they are known. A length that `is_given` by the caller
    is kept, even where shorter words would do. `check` has the places of one that holds at it.
    """

    values: Llrs
    longest: int = MAX_LENGTH
    length: int = 0
    offset: int | None = None
    is_given: bool = False
    check: tuple[int, ...] = ()
    line_code: LineCode | None = None
    scrambler: Scrambler | None = None
    framing: Framing | None = None
    marker_bits: int = 0
    first: int = 0
    cut: Cut = field(default_factory=Cut)

    def but(self, **changes: Any) -> "Stream":
        return replace(self, **changes)

    @property
    def layers(self) -> dict[str, Any]:
        return {"line_code": self.line_code, "scrambler": self.scrambler, "framing": self.framing}

    @property
    def level(self) -> Level:
        known = (True, *self.layers.values(), self.length, self.cut.n)
        return max(level for level in Level if known[level])

    @property
    def body_bits(self) -> int:
        return int(self.values.shape[1]) - self.marker_bits

    @functools.cached_property
    def frames(self) -> Bits:
        return np.signbit(self.values).view(np.uint8)

    @functools.cached_property
    def bits(self) -> Bits:
        """The frames end to end, without their markers."""
        return self.frames[:, self.marker_bits :].ravel()

    @functools.cached_property
    def sample(self) -> tuple[Bits, Array]:
        """The first of the bits, and which of them are unseen."""
        bits = self.bits[:_UNSEEN_EVERY]
        return bits, is_unseen(np.arange(len(bits)), len(self.bits))

    @functools.cached_property
    def soft_words(self) -> Llrs:
        """`[words, n]`, by the `cut`."""
        n, offset, rows, _ = self.cut
        blocks = self.values[:, offset:][:, : self.words_a_frame * n]
        blocks = blocks[: -(-most_words(n) // max(self.words_a_frame, 1))]
        return blocks.reshape(-1, n, rows).swapaxes(1, 2).reshape(-1, n)

    @functools.cached_property
    def words(self) -> Bits:
        return np.signbit(self.soft_words).view(np.uint8)

    @property
    def words_a_frame(self) -> int:
        n, offset, rows, count = self.cut
        room = max(self.values.shape[1] - offset, 0) // (n * rows)
        return int(rows * min(count, room, most_words(n) // rows))

    @property
    def cycle(self) -> int:
        """After so many words, any pattern that is added to them starts again."""
        return max(self.words_a_frame, 1) if self.framing else max(_USUAL_CYCLE, self.cut.rows)

    @functools.cached_property
    def unseen(self) -> Array:
        return is_unseen(self.cut.n * np.arange(len(self.words)), self.words.size)

    @functools.cached_property
    def seen(self) -> Array:
        """The places of the different words that detectors may use."""
        places = np.flatnonzero(~self.unseen)
        return places[statistics.telling(self.words[places])]


class BlockClaim(NamedTuple):
    """That the stream's words keep `checks[count, n]`, once some pattern has been added to them.

    That `pattern` is `[cycle, n]`, if it is known. `reed_solomon` is as `Recovered` has it.
    """

    stream: Stream
    checks: Bits
    pattern: Bits | None = None
    reed_solomon: dict[str, Any] | None = None
