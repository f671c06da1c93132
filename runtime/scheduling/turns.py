"""The life of a copy: it takes one batch at a time through all its blocks."""

import math
import mmap
import multiprocessing
from collections.abc import Callable
from time import monotonic
from typing import Any

from ..errors import RunError
from ..streaming.edges import Edge
from ..streaming.lanes import DealingEdge, GatheringEdge
from .changes import Changes
from .nodes import SourceNode


class BatchNumbers:
    """Deals numbers to the copies of a source, to whichever is free. Made before the fork."""

    def __init__(self, changes: Changes) -> None:
        self._changes, self._next = changes, memoryview(mmap.mmap(-1, 8)).cast("q")
        self._lock = multiprocessing.get_context("fork").Lock()

    def claim(self) -> int:
        # Under the lock, so that no copy is past the batch at which a change begins.
        with self._lock:
            number = self._next[0]
            self._next[0] = number + 1
            self._changes.stamp(number, monotonic())
        return number


class CopiedSource(SourceNode):
    """A source that sends only when `Turns` asks it to."""

    def __init__(self, numbers: BatchNumbers, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._numbers, self._limit = numbers, self._remaining

    def step(self) -> bool:
        return False

    def take_turn(self, begin: Callable[[int], None]) -> bool:
        self._remaining = math.inf
        if self.finished or self._stop[0] or not self._may_send():
            return super().step()
        number = self._next_number = self._numbers.claim()
        begin(number)
        self._remaining = self._limit - number * self._batch
        wanted, before = min(self._batch, self._remaining), self._frames
        if wanted <= 0:
            return self._finish()
        self._send()
        if not self.finished and self._frames - before != wanted:
            raise RunError("in copies, it has to return batch.frames frames, or None at its end")
        return True


class Turns:
    """The batch comes from the group's `source`, or else by the edges that arrive."""

    def __init__(self, edges: list[Edge], source: CopiedSource | None) -> None:
        self._arriving = [edge for edge in edges if isinstance(edge, GatheringEdge)]
        self._leaving = [edge for edge in edges if isinstance(edge, DealingEdge)]
        self._source = source

    def next(self) -> bool:
        """End a turn, once no block can move, and say whether another has begun."""
        for leaving in self._leaving:
            leaving.end_turn()
        if not all(edge.has_room for edge in self._leaving):
            return False
        if self._source:
            return self._source.take_turn(self._begin)
        if not all(edge.due() or edge.is_drained() for edge in self._arriving):
            return False
        moved = False
        for edge in self._arriving:
            if edge.due():
                self._begin(edge.turn)
                moved = edge.admit()
            elif not edge.ended:
                moved = edge.ended = True
        return moved

    def _begin(self, turn: int) -> None:
        for edge in self._leaving:
            edge.begin_turn(turn)
