"""Changing variables while a flowgraph runs, in a step or along a ramp.

A change belongs to a frame: every block takes it from the first batch that begins there or later,
whatever the time. Changes are rows in shared memory. The supervisor adds a row, and the first
source stamps it with the next batch that it makes, which no other block can have seen yet.
"""

import bisect
import math
import mmap
from typing import Any, NamedTuple

import numpy as np

from ..batch import Batch
from ..errors import InputError
from ..planning.plan import Plan, Stage
from ..planning.rehearsal import Rehearsal, wants_rehearsal
from ..ports import Array

MAX_CHANGES = 4096

_ADDED, _STAMPED, _LATEST_FRAME = range(3)
# A row begins with these, and goes on with each variable's value or NaN.
_FRAME, _TIME, _OVER_FRAMES, _OVER_SECONDS, _FIRST_FRAME, _VALUES = range(6)
# More than can be under way.
_REMEMBERED_BATCHES = 4096
# A loop is rehearsed anew only so many times along a ramp, as that takes long.
_REHEARSALS = 32


def _shared(*shape: int) -> Array:
    return np.frombuffer(mmap.mmap(-1, 8 * math.prod(shape))).reshape(shape)


class Changes:
    """Row i of `rows` begins segment i + 1.

    `shortfalls` has, for recent batches, by how many frames those before it fell short of full.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.full_batch = plan.stages[plan.lead_source()].outputs[0].batch
        self.rows = _shared(MAX_CHANGES, _VALUES + len(plan.live))
        self.counts: Any = _shared(3).data
        self.shortfalls: Any = _shared(_REMEMBERED_BATCHES).data

    def add(
        self,
        values: dict[str, float],
        at_frames: int | None = None,
        over_frames: int = 0,
        over_seconds: float = 0.0,
    ) -> int:
        """Return the segment's number. Those with `at_frames` must be added before the run."""
        if (count := int(self.counts[_ADDED])) == MAX_CHANGES:
            raise InputError(f"a run takes at most {MAX_CHANGES:,} changes")
        first_frame = -(-(at_frames or 0) // self.full_batch) * self.full_batch
        self.rows[count, :_VALUES] = at_frames or 0, 0, over_frames, over_seconds, first_frame
        self.rows[count, _VALUES:] = [values.get(name, np.nan) for name in self._plan.live]
        self.counts[_ADDED] = count + 1
        if at_frames is not None:
            self.counts[_STAMPED] = count + 1
        return count + 1

    def first_frame(self, segment: int) -> int | None:
        stamped = segment <= self.counts[_STAMPED]
        return int(self.rows[segment - 1, _FIRST_FRAME]) if stamped else None

    def stamp(self, number: int, created: float, shortfall: int = 0) -> None:
        """Let the changes that have been added begin with this batch, the source's next."""
        counts = self.counts
        self.shortfalls[number % _REMEMBERED_BATCHES] = shortfall
        frame = counts[_LATEST_FRAME] = number * self.full_batch - shortfall
        if (added := counts[_ADDED]) > counts[_STAMPED]:
            rows = self.rows[int(counts[_STAMPED]) : int(added)]
            rows[:, [_FRAME, _FIRST_FRAME]] = frame
            rows[:, _TIME] = created
            counts[_STAMPED] = added

    def attach(self, name: str) -> None:
        """Make a block of this process follow the changes, if they concern it."""
        plan, stage = self._plan, self._plan.stages[name]
        if plan.live:
            follower = _Follower(plan, stage, self)
            if follower.is_needed:
                vars(stage.block)["work"] = follower


def _joined(name: str, plan: Plan) -> set[str]:
    """The blocks that edges lead to from this one, in either direction."""
    found, ends = {name}, [{edge.source, edge.target} for edge in plan.edges]
    while more := {each for pair in ends if pair & found for each in pair} - found:
        found |= more
    return found


class _Ramp(NamedTuple):
    """A variable's way from `start` to `end`, from a frame and a time on. A step has no length."""

    start: Any
    end: Any
    frame: float = 0.0
    time: float = 0.0
    over_frames: float = 0.0
    over_seconds: float = 0.0

    def at(self, frame: float, time: float, steps: int = 0) -> Any:
        if isinstance(self.end, bool) or not (self.over_frames or self.over_seconds):
            return self.end
        if self.over_frames:
            share = (frame - self.frame) / self.over_frames
        else:
            share = max(time - self.time, 0) / self.over_seconds
        share = round(share * steps) / steps if steps and share < 1 else share
        if share >= 1 or not math.isfinite(self.end - self.start):
            return self.end
        value = self.start + (self.end - self.start) * share
        return round(value) if isinstance(self.end, int) else value


class _Follower:
    """Stands in for `work`. In a loop, batches on both sides of a change take turns.

    A batch for which one of the block's parameters has moved along a ramp gets the tag `ramp`.
    """

    def __init__(self, plan: Plan, stage: Stage, changes: Changes) -> None:
        self._plan, self._stage, self._work, self._changes = plan, stage, stage.block.work, changes
        self._variable_of = {
            key: variable
            for variable, uses in plan.live.items()
            for name, key in uses
            if name == stage.name
        }
        # For the copies of a source, `BatchNumbers` does it.
        self._stamps = stage.name == plan.lead_source() and plan.copies(stage.name) == 1
        # A stream that never meets the first source's has other batches, and follows its latest.
        self._is_apart = not plan.network and stage.name not in _joined(plan.lead_source(), plan)
        self._rehearses = wants_rehearsal(stage)
        self._tags = stage.block.counts_by_segment or not stage.outputs
        self.is_needed = any((self._variable_of, self._stamps, self._rehearses, self._tags))
        self._rows_read = self._place = self._shortfall = 0
        self._values = self._rehearsed = plan.live_values()
        # In the order of their frames: each segment's number, whether it ramps, and its variables.
        self._frames: list[float] = []
        self._segments = [(0, False, {name: _Ramp(v, v) for name, v in self._values.items()})]

    def __call__(self, batch: Batch, *arrays: Any) -> Any:
        if self._stamps:
            self._changes.stamp(batch.number, batch.created, self._shortfall)
        if self._changes.counts[_STAMPED]:
            self._follow(batch)
        result = self._work(batch, *arrays)
        if self._stamps and type(result) is np.ndarray and len(result):
            self._shortfall += self._changes.full_batch - len(result)
        return result

    def _first_frame(self, batch: Batch) -> float:
        shortfall: float = self._changes.shortfalls[batch.number % _REMEMBERED_BATCHES]
        return batch.number * self._changes.full_batch - shortfall

    def _follow(self, batch: Batch) -> None:
        if self._rows_read != (stamped := int(self._changes.counts[_STAMPED])):
            self._read_rows(stamped)
        frame = self._changes.counts[_LATEST_FRAME] if self._is_apart else self._first_frame(batch)
        place = bisect.bisect_right(self._frames, frame)
        segment, ramps, variables = self._segments[place]
        if self._stamps and self._shortfall:
            for reached, _, _ in self._segments[self._place + 1 : place + 1]:
                self._changes.rows[reached - 1, _FIRST_FRAME] = frame
        if ramps or place != self._place:
            self._take(batch, frame, variables, is_step=place != self._place)
            self._place = place
        if self._tags:
            batch.tags["segment"] = segment

    def _take(self, batch: Batch, frame: float, variables: dict[str, _Ramp], is_step: bool) -> None:
        block, before = self._stage.block, self._values
        self._values = {name: ramp.at(frame, batch.created) for name, ramp in variables.items()}
        if any(self._values[name] != before[name] for name in self._variable_of.values()):
            vars(block).update({key: self._values[name] for key, name in self._variable_of.items()})
            block.changed()
            if not is_step:
                batch.tags["ramp"] = True
        if self._rehearses:
            values = {
                name: v.at(frame, batch.created, _REHEARSALS) for name, v in variables.items()
            }
            if is_step or values != self._rehearsed:
                self._rehearsed = values
                block.calibrate_loop(Rehearsal(self._plan, self._stage.name, values))

    def _read_rows(self, count: int) -> None:
        rows = self._changes.rows
        order = np.argsort(rows[:count, _FRAME], kind="stable").tolist()
        self._rows_read, self._frames = count, rows[order, _FRAME].tolist()
        del self._segments[1:]
        for row in order:
            frame, time, over_frames, over_seconds, _, *values = rows[row].tolist()
            variables = dict(self._segments[-1][2])
            for name, value in zip(self._plan.live, values, strict=True):
                if not math.isnan(value):
                    start = variables[name].at(frame, time)
                    end = type(start)(value)
                    variables[name] = _Ramp(start, end, frame, time, over_frames, over_seconds)
            ramps = any(each.over_frames or each.over_seconds for each in variables.values())
            self._segments.append((row + 1, ramps, variables))
