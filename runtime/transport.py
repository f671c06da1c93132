"""A worker's ZeroMQ sockets: one inbox for all its edges, and one socket to each peer.

With a single inbox a worker waits in one blocking receive and never polls.
"""

import functools
from pathlib import Path

import zmq
from zmq.backend import Socket as BareSocket

from . import wire
from .errors import RunError
from .ports import Array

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


class Transport:
    """The sockets of worker number `process`, in the run's private `folder`."""

    def __init__(self, folder: Path, process: int, peers: set[int]) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.linger = 0
        self._inbox = self._socket(zmq.PULL)
        self._inbox.rcvtimeo = int(TICK_SECONDS * 1000)
        self._inbox.bind(f"ipc://{folder}/{process}")
        self.peers: dict[int, Peer] = {}
        for peer in peers:
            socket = self._socket(zmq.PUSH)
            socket.reconnect_ivl = 5
            socket.reconnect_ivl_max = 100
            socket.sndbuf = _SEND_BUFFER_BYTES
            socket.connect(f"ipc://{folder}/{peer}")
            self.peers[peer] = Peer(socket)

    def greet(self) -> None:
        """Return once every peer has connected to this inbox."""
        for peer in self.peers.values():
            peer.send(wire.pack_control(wire.HELLO, 0, 0))
        waiting = len(self.peers)
        while waiting:
            waiting -= self.receive(wait=True) is not None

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
