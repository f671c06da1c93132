"""What a copy does when none of its blocks can move: account for dropped batches, and get more."""

import mmap
import multiprocessing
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
    """Sends a batch only when the last has gone through all the blocks of its copy."""

    def __init__(self, numbers: BatchNumbers, edges: list[Edge], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._numbers, self._limit = numbers, self._remaining
        self._leaving = [edge for edge in edges if isinstance(edge, DealingEdge)]
        self._claimed = -1

    def step(self) -> bool:
        return False

    def when_idle(self) -> bool:
        """Give up what is left of the last batch, and begin the next. False if nothing moved."""
        if self.finished or not self._has_room():
            return False
        for edge in self._leaving:
            edge.give_up_before(self._claimed + 1)
        if self._stop[0]:
            return self._finish()
        # A notice may have taken the last room.
        return self._has_room() and self._may_send() and self._send_claimed()

    def _has_room(self) -> bool:
        """With that, nothing holds a batch up on its way through the copy."""
        return all(edge.credit > 0 for edge in self._leaving)

    def _send_claimed(self) -> bool:
        number = self._claimed = self._next_number = self._numbers.claim()
        for edge in self._leaving:
            edge.next_number = number
        self._remaining = self._limit - number * self._batch
        wanted, before = min(self._batch, self._remaining), self._frames
        if wanted <= 0:
            return self._finish()
        self._send()
        if not self.finished and self._frames - before != wanted:
            raise RunError("in copies, it has to return batch.frames frames, or None at its end")
        return True


class DroppedBatches:
    """For a copy whose batches arrive by edges. One that no queue holds has been dropped."""

    def __init__(self, edges: list[Edge], names: list[str]) -> None:
        leaving = [edge for edge in edges if isinstance(edge, DealingEdge)]
        self._before = {edge: _leading_to(edge, edges, names) for edge in leaving}

    def when_idle(self) -> bool:
        for leaving, before in self._before.items():
            held = [message[0] for edge in before for message in edge.queue]
            to_come = [edge.next_number for edge in before if isinstance(edge, GatheringEdge)]
            if not leaving.ended:
                leaving.give_up_before(min(held + to_come))
        return False


def _leading_to(last: Edge, edges: list[Edge], names: list[str]) -> list[Edge]:
    """Those that lead to an edge through these blocks alone, a loop's too."""
    found, pending = [], [last]
    while pending:
        if (sender := pending.pop().connection.source) in names:
            more = [e for e in edges if e.connection.target == sender and e not in found]
            found += more
            pending += more
    return found
