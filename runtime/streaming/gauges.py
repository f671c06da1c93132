"""Counters in memory that the supervisor shares with its workers.

Each has one writer and costs no message, so they can be read even from a worker that has hung or
died. WORKING is always current; workers publish the rest many times a second.
"""

import mmap
from collections.abc import MutableSequence
from itertools import islice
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
    """A row for each copy of each block and edge, and the flag that tells sources to stop."""

    def __init__(self, plan: Plan) -> None:
        at_blocks = {name: plan.copies(name) for name in plan.stages}
        at_edges = [max(at_blocks[edge.source], at_blocks[edge.target]) for edge in plan.edges]
        count = 1 + sum(at_blocks.values()) + sum(at_edges)
        memory = memoryview(mmap.mmap(-1, count * _ROW_BYTES))
        rows = (
            cast(Row, memory[start : start + _ROW_BYTES].cast("d"))
            for start in range(0, len(memory), _ROW_BYTES)
        )
        self.stop = next(rows)
        self.blocks = {name: [*islice(rows, copies)] for name, copies in at_blocks.items()}
        self.edges = [[*islice(rows, copies)] for copies in at_edges]
        self.tap = Tap()

    def block(self, name: str) -> list[float]:
        """Its copies as one. The counts are sums, and the rest is that of the furthest behind."""
        calls, frames, busy, working, finished, heartbeat, *_ = zip(*self.blocks[name], strict=True)
        entered = min(filter(None, working), default=0.0)
        return [sum(calls), sum(frames), sum(busy), entered, min(finished), min(heartbeat)]

    def edge(self, index: int) -> list[float]:
        return [sum(row[each] for row in self.edges[index]) for each in (SENT, TAKEN, DROPPED)]

    def progress(self) -> float:
        """A number that grows whenever any block does anything."""
        return sum(row[CALLS] + row[FINISHED] for rows in self.blocks.values() for row in rows)

    def working(self) -> list[str]:
        """The blocks that are inside their own code now."""
        return [name for name, rows in self.blocks.items() if any(row[WORKING] for row in rows)]
