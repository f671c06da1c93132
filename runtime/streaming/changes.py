"""Changing variables while a flowgraph runs.

A change belongs to a batch number: every block takes the new value from that batch on, whatever
the time. Changes are rows in shared memory. The supervisor adds a row, and the first source stamps
it with the next batch that it makes, which no other block can have seen yet.
"""

import bisect
import math
import mmap
from typing import Any

import numpy as np

from ..batch import Batch
from ..block import Block
from ..errors import InputError
from ..planning.plan import Plan

MAX_CHANGES = 4096

_ADDED, _STAMPED = range(2)


class Changes:
    """Row i begins segment i + 1. It holds its first batch, then each variable's value or NaN."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        shape = (1 + MAX_CHANGES, max(2, 1 + len(plan.live)))
        memory = mmap.mmap(-1, 8 * math.prod(shape))
        self._counts = memoryview(memory).cast("d")
        self._rows = np.frombuffer(memory).reshape(shape)[1:]

    def add(self, values: dict[str, float], first_batch: int | None = None) -> int:
        """Return the segment's number. Those with a `first_batch` must be added before the run."""
        if (count := int(self._counts[_ADDED])) == MAX_CHANGES:
            raise InputError(f"a run takes at most {MAX_CHANGES:,} changes")
        self._rows[count] = [
            first_batch or 0,
            *(values.get(v, np.nan) for v in self._plan.live),
        ]
        self._counts[_ADDED] = count + 1
        if first_batch is not None:
            self._counts[_STAMPED] = count + 1
        return count + 1

    def first_batch(self, segment: int) -> int | None:
        return int(self._rows[segment - 1, 0]) if segment <= self._counts[_STAMPED] else None

    def attach(self, name: str) -> None:
        """Make a block of this process follow the changes, if they concern it."""
        plan, block = self._plan, self._plan.stages[name].block
        columns = {
            key: 1 + index
            for index, uses in enumerate(plan.live.values())
            for user, key in uses
            if user == name
        }
        leads = name == plan.lead_source()
        if plan.live and (columns or leads or not block.outputs):
            vars(block)["work"] = _Follower(block, columns, leads, self._counts, self._rows)


class _Follower:
    """Stands in for `work`. In a loop, batches on both sides of a change take turns."""

    def __init__(
        self, block: Block, columns: dict[str, int], leads: bool, counts: Any, rows: Any
    ) -> None:
        self._block, self._work, self._columns, self._leads = block, block.work, columns, leads
        self._counts, self._rows, self._is_sink = counts, rows, not block.outputs
        self._seen = self._place = 0
        self._firsts: list[float] = []
        self._segments = [(0, {key: getattr(block, key) for key in columns})]

    def __call__(self, batch: Batch, *arrays: Any) -> Any:
        counts = self._counts
        if self._leads and (added := counts[_ADDED]) > counts[_STAMPED]:
            self._rows[int(counts[_STAMPED]) : int(added), 0] = batch.number
            counts[_STAMPED] = added
        if counts[_STAMPED]:
            self._follow(batch)
        return self._work(batch, *arrays)

    def _follow(self, batch: Batch) -> None:
        if self._seen != (stamped := int(self._counts[_STAMPED])):
            order = np.argsort(self._rows[:stamped, 0], kind="stable").tolist()
            self._seen, self._place, self._firsts = stamped, -1, self._rows[order, 0].tolist()
            del self._segments[1:]
            for row in order:
                values = dict(self._segments[-1][1])
                for key, column in self._columns.items():
                    if not math.isnan(value := self._rows[row, column]):
                        values[key] = type(values[key])(value)
                self._segments.append((row + 1, values))
        place = bisect.bisect_right(self._firsts, batch.number)
        if place != self._place and self._columns:
            vars(self._block).update(self._segments[place][1])
            self._block.changed()
        self._place = place
        if self._is_sink:
            batch.tags["segment"] = self._segments[place][0]
