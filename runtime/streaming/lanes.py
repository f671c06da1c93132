"""Edges to or from copies. Such an edge has a lane from each sender to each receiver.

An edge's batches are numbered in turns, and of N receivers, number `turn % N` gets each. A copy
sends exactly one message in each of its turns: if it has no frames to send, an empty one. So a
receiver always knows which turn is due, and the batches come back in order.
"""

from collections import deque

import numpy as np

from ..batch import Message
from ..errors import RunError
from ..planning.budget import Budget
from .edges import Edge, RemoteEdge

_TURN = "turn of the copies"
_NO_FRAMES = np.zeros((0, 1), np.uint8)


class _Lanes(Edge):
    def __init__(self, lanes: list[RemoteEdge], budget: Budget) -> None:
        super().__init__(lanes[0].connection, 1, budget)
        self._lanes = lanes

    def accept(self, lane: RemoteEdge, kind: int, count: int, message: Message | None) -> None:
        lane.accept(kind, count, message)
        self._update()

    def _update(self) -> None:
        raise NotImplementedError


class DealingEdge(_Lanes):
    """The sending end. A copy has to `begin_turn`; any other sender's turns follow each other."""

    def __init__(self, lanes: list[RemoteEdge], budget: Budget, is_copy: bool) -> None:
        super().__init__(lanes, budget)
        self._turn, self._is_copy = None if is_copy else 0, is_copy
        self.window = sum(lane.window for lane in lanes)
        self.has_room = True
        self._update()

    def under_way(self) -> int:
        return sum(lane.under_way() for lane in self._lanes)

    def begin_turn(self, turn: int) -> None:
        self._turn = turn

    def end_turn(self) -> None:
        if self._is_copy and self._turn is not None:
            self._send((0, 0, 0.0, {}, _NO_FRAMES))

    def put(self, message: Message) -> None:
        self.sent += self._send(message)

    def end(self) -> None:
        self.end_turn()
        for lane in self._lanes:
            lane.end()

    def _send(self, message: Message) -> bool:
        if (turn := self._turn) is None:
            raise RunError("in copies, it can send one array for each batch and hold none back")
        lane = self._lanes[turn % len(self._lanes)]
        number, round_, created, tags, array = message
        before = lane.sent
        lane.put((number, round_, created, tags | {_TURN: turn}, array))
        if lane.sent == before:  # a lossy edge with no room
            self.dropped += len(array)
            return False
        self._turn = None if self._is_copy else turn + 1
        self._update()
        return True

    def _update(self) -> None:
        if self._is_copy or self._turn is None:
            # A turn begins only with room on every lane, and nothing holds it up after that.
            self.has_room = all(lane.credit > 0 for lane in self._lanes)
        else:
            self.credit = self._lanes[self._turn % len(self._lanes)].credit


class GatheringEdge(_Lanes):
    """The receiving end for one of so many `copies`. A copy has to `admit` each of its turns."""

    def __init__(self, lanes: list[RemoteEdge], budget: Budget, copy: int, copies: int) -> None:
        super().__init__(lanes, budget)
        self.turn, self._copies = copy, copies
        self._came_by: deque[RemoteEdge] = deque()

    def due(self) -> RemoteEdge | None:
        """The lane on which the next turn has arrived."""
        for lane in self._lanes:
            if lane.queue and lane.queue[0][3][_TURN] == self.turn:
                return lane
        return None

    def is_drained(self) -> bool:
        return all(lane.ended and not lane.queue for lane in self._lanes)

    def admit(self) -> bool:
        """Queue the next turn's frames for the block, if that turn has arrived."""
        if not (lane := self.due()):
            return False
        message = lane.queue.popleft()
        self.turn += self._copies
        del message[3][_TURN]
        if len(message[4]):
            self.queue.append(message)
            self._came_by.append(lane)
        else:
            lane.note_taken()
        return True

    def take(self) -> Message:
        self._came_by.popleft().note_taken()
        self.taken += 1
        return self.queue.popleft()

    def _update(self) -> None:
        if self._copies == 1:
            while self.admit():
                pass
            self.ended = self.is_drained()
