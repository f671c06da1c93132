"""Edges to or from copies. Such an edge has a lane from each sender to each receiver.

Of N receivers, number `b % N` gets batch b, so all the inputs of one batch meet in one copy. A
receiver takes its batches in the order of their numbers. So that it never waits for one that was
dropped, a message also names the sender's numbers that will not come, and may have no frames.
"""

from collections import deque

import numpy as np

from ..batch import Message
from ..errors import RunError
from ..planning.budget import Budget
from .edges import Edge, RemoteEdge

_ABSENT = "absent batches"
_NO_FRAMES: Message = (-1, 0, 0.0, {}, np.zeros((0, 1), np.uint8))


class _Lanes(Edge):
    def __init__(self, lanes: list[RemoteEdge], budget: Budget, copy: int, copies: int) -> None:
        super().__init__(lanes[0].connection, 1, budget)
        self._lanes, self._copies = lanes, copies
        # The first of this process's batches that this end has not dealt with.
        self.next_number = copy

    def accept(self, lane: RemoteEdge, kind: int, count: int, message: Message | None) -> None:
        lane.accept(kind, count, message)
        self._update()

    def _update(self) -> None:
        raise NotImplementedError


class DealingEdge(_Lanes):
    """The sending end, in one of so many `copies`. It has credit while every lane has."""

    def __init__(self, lanes: list[RemoteEdge], budget: Budget, copy: int, copies: int) -> None:
        super().__init__(lanes, budget, copy, copies)
        self.window = sum(lane.window for lane in lanes)
        self._update()

    def under_way(self) -> int:
        return sum(lane.under_way() for lane in self._lanes)

    def put(self, message: Message) -> None:
        number, *_, array = message
        if number < self.next_number or (number - self.next_number) % self._copies:
            raise RunError(
                f"{self.connection}: batch {number} is out of turn; in copies or just before them, "
                "a block must send each batch at most once, in order"
            )
        if self.credit <= 0 and self.connection.lossy:
            self.dropped += len(array)
            return
        self._send(number, {self._lanes[number % len(self._lanes)]: message})
        self.next_number += self._copies
        self.sent += 1

    def give_up_before(self, number: int) -> None:
        """Say, if there is room, that no earlier batch is still to come."""
        if number > self.next_number and self.credit > 0:
            self._send(number, {})

    def end(self) -> None:
        self.ended = True
        for lane in self._lanes:
            lane.end()

    def _send(self, before: int, messages: dict[RemoteEdge, Message]) -> None:
        absent, lanes = range(self.next_number, before, self._copies), self._lanes
        notices = {lanes[each % len(lanes)]: _NO_FRAMES for each in absent[: len(lanes)]}
        named = {_ABSENT: (absent.start, absent.stop, absent.step)}
        for lane, (number, round_, created, tags, array) in (notices | messages).items():
            lane.put((number, round_, created, tags | named, array))
        self.next_number += len(absent) * self._copies
        self._update()

    def _update(self) -> None:
        self.credit = min(lane.credit for lane in self._lanes)


class GatheringEdge(_Lanes):
    """The receiving end, in one of so many `copies`."""

    def __init__(self, lanes: list[RemoteEdge], budget: Budget, copy: int, copies: int) -> None:
        super().__init__(lanes, budget, copy, copies)
        self._came_by: deque[RemoteEdge] = deque()

    def take(self) -> Message:
        self._came_by.popleft().note_taken()
        self.taken += 1
        return self.queue.popleft()

    def _update(self) -> None:
        while self._settle_next():
            self.next_number += self._copies
        self.ended = all(lane.ended and not lane.queue for lane in self._lanes)

    def _settle_next(self) -> bool:
        """Queue the batch that is due, or learn that it will not come. False if it still may."""
        may_come = waiting = False
        for lane in self._lanes:
            while lane.queue:
                number, _, _, tags, frames = lane.queue[0]
                absent = range(*tags[_ABSENT])
                if self.next_number in absent:
                    return True
                if number == self.next_number:
                    del tags[_ABSENT]
                    self.queue.append(lane.queue.popleft())
                    self._came_by.append(lane)
                    return True
                if len(frames) or self.next_number < absent.stop:
                    waiting = True
                    break
                lane.take()
            may_come |= not (lane.queue or lane.ended)
        return waiting and not may_come
