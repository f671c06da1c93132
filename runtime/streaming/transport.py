"""A worker's ZeroMQ sockets: one inbox for all its edges, and one socket to each peer.

With a single inbox a worker waits in one blocking receive and never polls.
"""

import functools
import math
from pathlib import Path

import zmq
from zmq.backend import Socket as BareSocket

from ..errors import RunError
from ..planning.plan import Plan
from ..ports import Array
from . import curve, wire

TICK_SECONDS = 0.2

_SEND_BUFFER_BYTES = 4 << 20


class Peer:
    """The way to another worker's inbox."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        # The Python wrapper around send adds a tenth to a loop's round trip.
        self.send = functools.partial(BareSocket.send, socket)

    def send_pair(self, header: bytes, array: Array) -> None:
        self._socket.send(header, zmq.SNDMORE)
        self._socket.send(array.data, copy=False)


def neighbours(plan: Plan, process: int) -> dict[int, int | str]:
    """For each edge that leaves or enters a process, the other process or other host's block."""
    home = {name: index for index, names in enumerate(plan.processes) for name in names}
    ends = [{home.get(end, end) for end in (edge.source, edge.target)} for edge in plan.edges]
    return {
        index: (pair - {process}).pop()
        for index, pair in enumerate(ends)
        if process in pair and len(pair) == 2
    }


class Transport:
    """The sockets of worker number `process`. Local ones are in the run's private `folder`."""

    def __init__(self, folder: Path, plan: Plan, process: int) -> None:
        self._crossing = neighbours(plan, process)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.linger = 0
        self._inbox = self._socket(zmq.PULL)
        self._inbox.rcvtimeo = int(TICK_SECONDS * 1000)
        self._inbox.bind(f"ipc://{folder}/{process}")
        abroad = [plan.edges[i] for i, peer in self._crossing.items() if isinstance(peer, str)]
        if abroad and plan.network:
            curve.require_key(self._context, plan.network)
            ends = {end for edge in abroad for end in (edge.source, edge.target)}
            for name in ends.intersection(plan.processes[process]):
                curve.listen(self._inbox, plan.network, plan.listening_address(name)[1])
        self.peers: dict[int | str, Peer] = {}
        for peer in set(self._crossing.values()):
            socket = self._socket(zmq.PUSH)
            socket.reconnect_ivl = 5
            socket.reconnect_ivl_max = 100
            socket.sndbuf = _SEND_BUFFER_BYTES
            if isinstance(peer, str) and plan.network:
                curve.connect(socket, plan.network, *plan.listening_address(peer))
            else:
                socket.connect(f"ipc://{folder}/{peer}")
            self.peers[peer] = Peer(socket)

    def greet(self) -> None:
        """Return once the other end of every edge has connected to this inbox."""
        for edge, peer in self._crossing.items():
            self.peers[peer].send(wire.pack_control(wire.HELLO, edge, 0))
        waiting = len(self._crossing)
        while waiting:
            waiting -= self.receive(wait=True) is not None

    def poll(self, seconds: float) -> bool:
        """Whether a packet comes within `seconds`, which are rounded up to a millisecond."""
        return bool(self._inbox.poll(max(0, math.ceil(1000 * seconds))))

    def receive(self, wait: bool) -> wire.Packet | None:
        """The next packet, or None if there is none now (or within a tick, with `wait`)."""
        try:
            first = self._inbox.recv() if wait else self._inbox.recv(zmq.NOBLOCK)
        except zmq.Again:
            return None
        return wire.unpack(first, self._next_frame)

    def _next_frame(self) -> zmq.Frame:
        if not self._inbox.rcvmore:
            raise RunError("a malformed message arrived: its samples are missing")
        return self._inbox.recv(copy=False)

    def _socket(self, kind: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(kind)
        socket.hwm = 0  # credit bounds the queues
        return socket
