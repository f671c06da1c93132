"""A worker's sockets: one ZeroMQ inbox for all its edges, and one socket to each peer.

A ZeroMQ message wakes three threads on its way. With the plan's `short_cut`, small packets on one
host go by a datagram socket beside the inbox, which wakes one. What does not fit goes by ZeroMQ.
"""

import itertools
import math
import select
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import zmq

from ..errors import RunError
from ..planning.plan import Plan
from ..ports import Array
from . import curve, wire
from .shared_arrays import SharedArrays

TICK_SECONDS = 0.2

_SEND_BUFFER_BYTES = 4 << 20
_DATAGRAM_BYTES = 48 << 10


class Peer:
    """The way to another worker's inbox. With a `short_cut`, packets may overtake each other."""

    def __init__(self, pusher: zmq.Socket[bytes]) -> None:
        self._pusher = pusher
        self.short_cut: socket.socket | None = None

    def send(self, packet: bytes) -> None:
        if self.short_cut and len(packet) <= _DATAGRAM_BYTES:
            try:
                self.short_cut.send(packet)
                return
            except OSError:  # it is full
                pass
        self._pusher.send(packet)

    def send_pair(self, header: bytes, array: Array) -> None:
        self._pusher.send(header, zmq.SNDMORE)
        self._pusher.send(array.data, copy=False)


def lanes_of(plan: Plan, process: int) -> dict[int, int | str]:
    """For each lane that leaves or enters a process, the other process or other host's block.

    A lane joins one sender of an edge to one receiver. Its number modulo the count of edges is its
    edge's, and those of one edge come in the order of the other end's copies.
    """
    found, here = {}, plan.processes[process]
    for index, edge in enumerate(plan.edges):
        if (edge.source in here) != (edge.target in here):
            ends: list[Sequence[int | str]] = [
                plan.processes_of(end) or [end] for end in (edge.source, edge.target)
            ]
            for pair, (sender, receiver) in enumerate(itertools.product(*ends)):
                if process in (sender, receiver):
                    other = receiver if sender == process else sender
                    found[index + pair * len(plan.edges)] = other
    return found


class Transport:
    """The sockets of worker number `process`. Local ones are in the run's private `folder`."""

    def __init__(self, folder: Path, plan: Plan, process: int, shared: SharedArrays) -> None:
        self.shared, self._folder, self._crossing = shared, folder, lanes_of(plan, process)
        self._takes_short_cut = plan.short_cut
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.linger = 0
        self._inbox = self._socket(zmq.PULL)
        self._inbox.bind(f"ipc://{folder}/{process}")
        self._datagrams = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        if plan.short_cut:
            self._datagrams.bind(f"{folder}/{process}.short")
        self._poller, self._inbox_signal = select.poll(), self._inbox.FD
        self._poller.register(self._inbox_signal, select.POLLIN)
        if plan.short_cut:
            self._poller.register(self._datagrams, select.POLLIN)
        # ZeroMQ signals only a change, so the inbox must be found empty before each wait.
        self._inbox_may_hold = True
        abroad = [plan.edges[i] for i, peer in self._crossing.items() if isinstance(peer, str)]
        if abroad and plan.network:
            curve.require_key(self._context, plan.network)
            ends = {end for edge in abroad for end in (edge.source, edge.target)}
            for name in ends.intersection(plan.processes[process]):
                curve.listen(self._inbox, plan.network, plan.listening_address(name)[1])
        self.peers: dict[int | str, Peer] = {}
        for peer in set(self._crossing.values()):
            pusher = self._socket(zmq.PUSH)
            pusher.reconnect_ivl = 5
            pusher.reconnect_ivl_max = 100
            pusher.sndbuf = _SEND_BUFFER_BYTES
            if isinstance(peer, str) and plan.network:
                curve.connect(pusher, plan.network, *plan.listening_address(peer))
            else:
                pusher.connect(f"ipc://{folder}/{peer}")
            self.peers[peer] = Peer(pusher)

    def greet(self) -> None:
        """Return once the other end of every edge has connected to this inbox."""
        for lane, other in self._crossing.items():
            self.peers[other].send(wire.pack_control(wire.HELLO, lane, 0))
        waiting = len(self._crossing)
        while waiting:
            waiting -= self.receive(TICK_SECONDS) is not None
        for name, peer in self.peers.items():
            if self._takes_short_cut and isinstance(name, int):
                peer.short_cut = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
                peer.short_cut.setblocking(False)
                peer.short_cut.connect(f"{self._folder}/{name}.short")

    def receive(self, seconds: float) -> wire.Packet | None:
        """The next packet, or None if none comes within `seconds`, in whole milliseconds."""
        while True:
            if self._inbox_may_hold:
                if self._inbox.get(zmq.EVENTS):
                    return wire.unpack(self._inbox.recv(), self._next_frame, self.shared.take)
                self._inbox_may_hold = False
            ready = self._poller.poll(math.ceil(1000 * seconds))
            if not ready:
                return None
            if len(ready) > 1 or ready[0][0] == self._inbox_signal:
                self._inbox_may_hold = True
            else:
                return wire.unpack(
                    self._datagrams.recv(_DATAGRAM_BYTES), _nothing, self.shared.take
                )

    def _next_frame(self) -> zmq.Frame:
        return self._inbox.recv(copy=False) if self._inbox.rcvmore else _nothing()

    def _socket(self, kind: int) -> zmq.Socket[bytes]:
        made = self._context.socket(kind)
        made.hwm = 0  # credit bounds the queues
        return made


def _nothing() -> NoReturn:
    raise RunError("a malformed message arrived: its samples are missing")
