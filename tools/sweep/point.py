"""A point's counts, and when it has enough.

Batches are counted strictly in order, and a point stops at the first that meets a limit. So its
counts do not depend on how the batches were cut into units, nor on who ran them when.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from ...blocks.channel.noise import mean_power
from ...blocks.meters import ErrorCounts
from .link import FRAME_ERRORS, FRAMES, TALLY, Link, Outcome, Unit

_UNIT_SECONDS = 0.25
# Finished units wait for a slow earlier one. This bounds their memory.
_MAX_WAITING = 256


@dataclass(frozen=True)
class Limits:
    min_errors: int
    max_frames: int
    max_seconds: float
    target_bler: float
    target_ber: float


def _nothing() -> list[int]:
    return [0] * len(TALLY)


@dataclass
class Point:
    """`whole` sums the full batches. A last short one is kept apart, to be redone on deepening."""

    values: dict[str, Any]
    link: Link
    identity: dict[str, Any]
    whole: list[int] = field(default_factory=_nothing)
    tail: list[int] = field(default_factory=_nothing)
    seconds: float = 0.0
    seconds_this_call: float = 0.0
    out_of_time: bool = False
    stopped: str = ""

    def __post_init__(self) -> None:
        self.running = 0  # units under way
        self.frames_a_second = 0.0  # of one worker
        self._issued = 0  # frames, counted or under way
        self._waiting: dict[int, Outcome] = {}

    def total(self, column: int) -> int:
        return self.whole[column] + self.tail[column]

    def reopen(self, limits: Limits) -> None:
        """Judge stored counts by today's limits."""
        self.judge(limits)
        if not self.stopped:
            self.tail = _nothing()
        self._issued = self.whole[FRAMES]

    def judge(self, limits: Limits) -> None:
        self.stopped = ""
        if self.total(FRAME_ERRORS) >= limits.min_errors:
            self.stopped = "errors"
        elif self.total(FRAMES) >= limits.max_frames:
            self.stopped = "frames"
        elif (self.out_of_time or self.seconds >= limits.max_seconds) and self.total(FRAMES):
            self.stopped = "time"

    def ends_curve(self, limits: Limits) -> bool:
        return bool(self.stopped) and (
            self.total(FRAME_ERRORS) < limits.target_bler * self.total(FRAMES)
            or self.counts().bit_errors < limits.target_ber * self.counts().bits
        )

    def frames_expected(self, limits: Limits) -> float:
        """How many it will have when it stops, by its errors so far."""
        errors, frames = self.total(FRAME_ERRORS), self.total(FRAMES)
        return min(limits.max_frames, max(frames, 1) * limits.min_errors / max(errors, 0.5))

    def wants_work(self, limits: Limits, eager: bool) -> bool:
        """Whether more is surely needed or, if a worker is `eager` for any, might be."""
        if self.stopped or self._issued >= limits.max_frames or len(self._waiting) > _MAX_WAITING:
            return False
        return eager or not self.running or self._issued < self.frames_expected(limits)

    def next_unit(self, index: int, limits: Limits, workers: int) -> Unit:
        batch = self.link.batch
        share = (self.frames_expected(limits) - self.total(FRAMES)) / workers
        wanted = min(share, self.frames_a_second * min(_UNIT_SECONDS, limits.max_seconds / 4))
        frames = min(batch * max(1, math.ceil(wanted / batch)), limits.max_frames - self._issued)
        errors = limits.min_errors - self.total(FRAME_ERRORS)
        unit = Unit(index, self._issued // batch, frames, errors)
        self._issued += frames
        self.running += 1
        return unit

    def accept(self, unit: Unit, outcome: Outcome, limits: Limits) -> None:
        self.running -= 1
        frames = sum(tally[FRAMES] for tally in outcome.tallies)
        self.frames_a_second = frames / max(outcome.seconds, 1e-6)
        self._waiting[unit.first] = outcome
        batch = self.link.batch
        while not self.stopped and (ready := self._waiting.pop(self.whole[FRAMES] // batch, None)):
            for tally in ready.tallies:
                if tally[FRAMES] == batch:
                    self.whole = [sum(pair) for pair in zip(self.whole, tally, strict=True)]
                else:
                    self.tail = tally
                if self.total(FRAME_ERRORS) >= limits.min_errors:
                    break
            self.judge(limits)
        if self.stopped:
            self._waiting.clear()

    def counts(self) -> ErrorCounts:
        return ErrorCounts(*map(self.total, range(5)))

    def row(self) -> dict[str, Any]:
        """One row of the results."""
        row = self.counts().rates()
        for name in ("bler", "ber"):
            row[f"{name}_low"], row[f"{name}_high"] = row.pop(f"{name}_interval")
        power = mean_power(self.total(TALLY.index("energy")), self.total(TALLY.index("samples")))
        row |= {"mean_power": power, **self.link.facts, "stopped": self.stopped or "unfinished"}
        return self.values | {key: value for key, value in row.items() if key not in self.values}
