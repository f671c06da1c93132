"""Bounded queues between blocks, in one process or across two.

A sender may have `window` messages outstanding. Across processes the receiver returns credit
for each half window it consumes, so the bound holds whatever the sockets buffer.
"""

from collections import deque
from collections.abc import Callable

from . import wire
from .batch import Message
from .errors import RunError
from .gauges import DROPPED, SENT, TAKEN, Row
from .transport import Peer
from .wiring import Connection


class Edge:
    """Both ends of an edge, in one process."""

    def __init__(self, connection: Connection, rounds: int, gauge: Row) -> None:
        self.connection = connection
        # Rounds are small and frequent. Their window must also exceed twice the batches that a
        # loop keeps in flight, or the loop could wait for its own credit.
        self.window = 12 if rounds == 1 else 64
        self.gauge = gauge
        self.queue: deque[Message] = deque()
        self.outstanding = 0
        self.ended = False

    def put(self, message: Message) -> None:
        if self.outstanding >= self.window and self.connection.lossy:
            self.gauge[DROPPED] += len(message.array)
            return
        self.outstanding += 1
        self.gauge[SENT] += 1
        self.queue.append(message)

    def end(self) -> None:
        self.ended = True

    def take(self) -> Message:
        self.outstanding -= 1
        self.gauge[TAKEN] += 1
        return self.queue.popleft()


class RemoteEdge(Edge):
    """One end of an edge whose other end is in the process `peer`."""

    def __init__(
        self,
        connection: Connection,
        rounds: int,
        gauge: Row,
        index: int,
        peer: Peer,
        catch_up: Callable[[], None],
    ) -> None:
        super().__init__(connection, rounds, gauge)
        self._index = index
        self._peer = peer
        self._catch_up = catch_up
        self._sequence = 0
        self._owed = 0

    def put(self, message: Message) -> None:
        if self.outstanding >= self.window and self.connection.lossy:
            self._catch_up()  # credit may be waiting in the inbox
            if self.outstanding >= self.window:
                self.gauge[DROPPED] += len(message.array)
                return
        header, follows = wire.pack_data(self._index, self._sequence, message)
        self._sequence += 1
        self.outstanding += 1
        self.gauge[SENT] += 1
        if follows:
            self._peer.send_pair(header, message.array)
        else:
            self._peer.send(header)

    def end(self) -> None:
        self._peer.send(wire.pack_control(wire.END, self._index, self._sequence))

    def take(self) -> Message:
        self.gauge[TAKEN] += 1
        self._owed += 1
        if 2 * self._owed >= self.window:
            self.repay()
        return self.queue.popleft()

    def repay(self) -> None:
        """Return the credit for what has been consumed."""
        if self._owed:
            self._peer.send(wire.pack_control(wire.CREDIT, self._index, self._owed))
            self._owed = 0

    def accept(self, kind: int, count: int, message: Message | None) -> None:
        """Handle a packet from the other end."""
        if kind == wire.CREDIT:
            self.outstanding -= count
        elif count != self._sequence:
            raise RunError(
                f"{self.connection}: message {count} arrived when {self._sequence} was due, "
                "so data was lost"
            )
        elif message is None:
            self.ended = True
        else:
            self._sequence += 1
            self.queue.append(message)
