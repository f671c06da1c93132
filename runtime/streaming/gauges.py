"""Counters in memory that the supervisor shares with its workers.

Each has one writer and costs no message, so they can be read even from a worker that has hung or
died. WORKING is always current; workers publish the rest many times a second.
"""

import mmap
from collections.abc import MutableSequence
from typing import cast

from ..planning.plan import Plan
from .tap import Tap

Row = MutableSequence[float]

# A block's row. WORKING is the time at which the block's own code was entered, or else 0.
# HEARTBEAT is the time at which the row was last published.
CALLS, FRAMES, BUSY_SECONDS, WORKING, FINISHED, HEARTBEAT = range(6)
# An edge's row, in messages; DROPPED counts frames.
SENT, TAKEN, DROPPED = range(3)

_ROW_BYTES = 64  # a cache line, so that blocks do not slow each other


class Gauges:
    """One row for each block and each edge, and the flag that tells sources to stop."""

    def __init__(self, plan: Plan) -> None:
        count = 1 + len(plan.stages) + len(plan.edges)
        memory = memoryview(mmap.mmap(-1, count * _ROW_BYTES))
        rows = (
            cast(Row, memory[start : start + _ROW_BYTES].cast("d"))
            for start in range(0, len(memory), _ROW_BYTES)
        )
        self.stop = next(rows)
        self.blocks = {name: next(rows) for name in plan.stages}
        self.edges = list(rows)
        self.tap = Tap()

    def progress(self) -> float:
        """A number that grows whenever any block does anything."""
        return sum(row[CALLS] + row[FINISHED] for row in self.blocks.values())

    def working(self) -> list[str]:
        """The blocks that are inside their own code now."""
        return [name for name, row in self.blocks.items() if row[WORKING]]
