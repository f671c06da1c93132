"""The outcome of a recovery."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ...runtime.ports import Bits
from .doubts import Doubt


class LineCode(NamedTuple):
    """From place `skip` on, a 0 is sent as `chips` and a 1 as their inverse."""

    chips: str
    skip: int


class Framing(NamedTuple):
    """Each of `frames` is the `marker` and then `body_bits`, and begins `period` after the last.

    The period is None for bursts. `preamble_bits` of 0101... or the like come before each marker.
    The body's first `header_bits` are outside the code's words.
    """

    marker: str
    name: str | None
    frames: int
    period: int | None
    body_bits: int
    preamble_bits: int
    slips: int
    polarity_changes: int
    header_bits: int = 0


class Scrambler(NamedTuple):
    """`polynomial` is in delays. An additive one's sequence begins with `start_bits`."""

    kind: Literal["additive", "self-synchronising"]
    polynomial: str
    start_bits: str | None = None


class Convolutional(NamedTuple):
    """As a `stream_viterbi` takes them."""

    generators: list[str]
    inverted: str
    puncturing: str


@dataclass(frozen=True)
class Recovered:
    """What `recover` found. `parity_check` is `[checks, n]`, or None, and `reason` may say why.

    `pattern`, added to the words from bit `offset` on, gives codewords. It may span several.
    `confidence` estimates the chance that every check is the code's own and, if the result is
    complete, that none is missing. It is 0 where a check may be a rule of the messages.
    `doubts` are why a result is partial. `unsettled` lists what the capture cannot show, such as
    the `unsettled_dimensions` of the code, which its words do not span.

    A receiver takes off any `line_code`, then `scrambler`, then `framing`, and then finds
    `interleaver_rows` words that are read by columns. `fixed_bits` has 0 or 1 where a word never
    changes, and else a dot. A `convolutional` code has no matrix. Any `outer` code was found in
    the decoded messages, end to end, and is a result of its own.

    >>> from loopwave.blocks.blind import recover
    >>> recover([0] * 1000).reason
    'the capture is constant: every bit is 0'
    """

    status: Literal["complete", "partial", "no code found"]
    reason: str = ""
    parity_check: Bits | None = None
    offset: int | None = None
    pattern: Bits | None = None
    crossover: float | None = None
    confidence: float | None = None
    words: int | None = None
    interrupted: bool = False
    name: str | None = None
    polynomial: int | None = None
    reed_solomon: dict[str, Any] | None = None
    convolutional: Convolutional | None = None
    fixed_bits: str | None = None
    framing: Framing | None = None
    scrambler: Scrambler | None = None
    interleaver_rows: int | None = None
    unsettled: list[str] = field(default_factory=list)
    line_code: LineCode | None = None
    doubts: tuple[Doubt, ...] = ()
    unsettled_dimensions: int | None = None
    outer: "Recovered | None" = None

    @property
    def has_code(self) -> bool:
        return self.status != "no code found"

    def summary(self) -> dict[str, Any]:
        """Plain values for JSON."""
        found: dict[str, Any] = dict.fromkeys(("n", "k", "checks", "row_weights", "polarity"))
        if self.parity_check is not None and self.pattern is not None:
            (checks, n), weights = self.parity_check.shape, self.parity_check.sum(axis=1)
            polarity = "inverted" if self.pattern.all() else "scrambled"
            if not self.pattern.any():
                polarity = "normal" if (weights % 2).any() else "either"
            span = [int(weights.min()), int(weights.max())]
            found = {"n": n, "k": n - checks, "checks": checks, "row_weights": span}
            found |= {"polarity": polarity, "pattern": "".join(map(str, self.pattern))}
        found |= dict.fromkeys(Convolutional._fields)
        found |= self.convolutional._asdict() if self.convolutional else {}
        plain = ("offset", "crossover", "confidence", "words", "interrupted", "name", "fixed_bits")
        plain_too = ("reed_solomon", "interleaver_rows", "unsettled", "unsettled_dimensions")
        found |= {key: getattr(self, key) for key in (*plain, *plain_too)}
        return {
            "status": self.status,
            "complete": self.status == "complete",
            "reason": self.reason,
            **found,
            "polynomial": f"0x{self.polynomial:X}" if self.polynomial else None,
            "marker": self.framing and self.framing.marker,
            "framing": self.framing and self.framing._asdict(),
            "scrambler": self.scrambler and self.scrambler._asdict(),
            "line_code": self.line_code and self.line_code._asdict(),
            "outer": self.outer and self.outer.summary(),
            "doubts": [each.name.lower() for each in self.doubts],
        }


def written(marker: Bits) -> str:
    """In hex, if it fills whole digits."""
    digits = "".join(map(str, marker))
    return digits if len(marker) % 4 else f"0x{int(digits, 2):0{len(marker) // 4}X}"
