"""Bounded queues between blocks, in one process or across two.

A sender starts with `window` credits and spends one on each message. Across processes the
receiver returns them half a window at a time, so the bound holds whatever the sockets buffer.
"""

from collections import deque
from collections.abc import Callable
from time import monotonic

from ..batch import Message
from ..errors import RunError
from ..planning.budget import WINDOW, Budget
from ..planning.wiring import Connection
from . import wire
from .shared_arrays import SharedArrays
from .transport import Peer

_MAX_HELD = 24


class Edge:
    """Both ends of an edge, in one process. It counts messages, and `dropped` frames."""

    def __init__(self, connection: Connection, rounds: int, budget: Budget) -> None:
        self.connection = connection
        # Rounds are small and frequent. A window must also exceed twice the batches that a loop
        # keeps in flight, or the loop could wait for its own credit.
        self.window = self.credit = (
            64 if rounds > 1 else WINDOW if connection.lossy else budget.window
        )
        self.queue: deque[Message] = deque()
        self.ended = False
        self.sent = self.taken = self.dropped = 0

    def under_way(self) -> int:
        return self.window - self.credit

    def put(self, message: Message) -> None:
        if self.credit <= 0 and self.connection.lossy:
            self.dropped += len(message[-1])
            return
        self.credit -= 1
        self.sent += 1
        self.queue.append(message)

    def end(self) -> None:
        self.ended = True

    def take(self) -> Message:
        self.credit += 1
        self.taken += 1
        return self.queue.popleft()


class RemoteEdge(Edge):
    """One end of an edge whose other end is in the process `peer`. `index` is its lane's.

    Unless a loop waits for it (`urgent`), small rounds go out together with a frame's last. Waking
    a decoder for each would take its time from the loop.
    """

    def __init__(
        self,
        connection: Connection,
        rounds: int,
        budget: Budget,
        index: int,
        peer: Peer,
        catch_up: Callable[[], None],
        urgent: bool,
        shared: SharedArrays | None = None,
    ) -> None:
        super().__init__(connection, rounds, budget)
        self._index = index
        self._peer = peer
        self._catch_up = catch_up
        self._shared = shared
        # Messages that overtook an earlier one. None is the end marker.
        self._early: dict[int, Message | None] = {}
        self._arrived = self._repaid = 0
        # The source learns from this edge's credit when each batch has arrived.
        self._repay_at = self._repay_after = (
            1 if connection == budget.spanning else self.window // 2
        )
        self._hold_before = 0 if urgent else rounds - 1
        self._held: list[bytes] = []

    def put(self, message: Message) -> None:
        array = message[4]
        if self.credit <= 0 and self.connection.lossy:
            self._catch_up()  # credit may be waiting in the inbox
            if self.credit <= 0:
                self.dropped += len(array)
                return
        inline = array.nbytes <= wire.INLINE_BYTES
        slot = self._shared.lend(array, self._index) if self._shared and not inline else None
        header = wire.pack_data(self._index, self.sent, message, inline, slot)
        if message[1] < self._hold_before and inline and len(self._held) < _MAX_HELD:
            self._held.append(header)
        else:
            if self._held:
                self.flush()
            if inline or slot is not None:
                self._peer.send(header)
            else:
                self._peer.send_pair(header, array)
        self.sent += 1
        self.credit -= 1

    def end(self) -> None:
        self.flush()
        self._peer.send(wire.pack_control(wire.END, self._index, self.sent))

    def take(self) -> Message:
        self.note_taken()
        return self.queue.popleft()

    def note_taken(self) -> None:
        self.taken += 1
        if self.taken >= self._repay_at:
            self.flush()

    def flush(self) -> None:
        """Send the rounds held back, and the credit for what has been consumed."""
        for header in self._held:
            self._peer.send(header)
        self._held.clear()
        if owed := self.taken - self._repaid:
            self._peer.send(wire.pack_control(wire.CREDIT, self._index, owed))
            self._repaid = self.taken
            self._repay_at = self.taken + self._repay_after

    def accept(self, kind: int, count: int, message: Message | None) -> None:
        """Handle a packet from the other end."""
        if kind == wire.CREDIT:
            self.credit += count
        elif count == self._arrived:
            self._arrive(message)
            while self._arrived in self._early:
                self._arrive(self._early.pop(self._arrived))
        elif self._arrived < count <= self._arrived + self.window and self._peer.short_cut:
            self._early[count] = message
        else:
            raise RunError(
                f"{self.connection}: message {count} arrived when {self._arrived} was due, "
                "so data was lost"
            )

    def _arrive(self, message: Message | None) -> None:
        if message is None:
            self.ended = True
        else:
            self._arrived += 1
            self.queue.append(message)


class ForeignEdge(RemoteEdge):
    """One end of an edge to another host, whose clock means nothing here."""

    def accept(self, kind: int, count: int, message: Message | None) -> None:
        if message:
            message = (message[0], message[1], monotonic(), message[3], message[4])
        super().accept(kind, count, message)
