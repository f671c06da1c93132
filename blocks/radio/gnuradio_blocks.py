"""Sources and sinks that talk to GNU Radio's ZeroMQ stream blocks."""

import logging
import struct
from collections import deque
from time import monotonic
from typing import Any, Literal

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from ...runtime import BITS, COMPLEX, LLR, REAL, Batch, Block, Port, RunError, Signal, parameter
from ...runtime.parameters import ParameterError
from ...runtime.planning.hosts import split_address
from ...runtime.ports import Array
from . import gnuradio_format
from .gnuradio_format import Tag

log = logging.getLogger("loopwave")

_KINDS = {"complex": COMPLEX, "real": REAL, "llr": LLR, "bits": BITS}
_MESSAGE_ITEMS = 1 << 15
_BATCH_ITEMS = 1 << 20
_MAX_MESSAGE_BYTES = 256 << 20
_POLL_MS = 50


class _Endpoint(Block):
    address: str = parameter('Such as "tcp://127.0.0.1:5555", or an ipc:// path.')
    key: str = parameter("The first frame of each PUB/SUB message, if any.", default="")
    tags: bool = parameter(
        "As GNU Radio's pass_tags. They are the tag gnuradio_tags: [item, key, value].",
        default=False,
    )
    timeout: float = parameter("Seconds to wait for the other side.", default=60.0, gt=0)

    waits = True

    def _check(self) -> None:
        if not self.address.startswith("ipc://"):
            try:
                host, port = split_address(self.address.replace("*", "0.0.0.0"))
            except ValueError as error:
                raise ParameterError("address", str(error)) from None
            self.address = f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port}"

    def _open(self, kind: int, bind: bool, **options: Any) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(kind)
        for name, value in {"linger": 0, "maxmsgsize": _MAX_MESSAGE_BYTES, **options}.items():
            setattr(self._socket, name, value)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._monitor, self._peers, self._met = self._socket.get_monitor_socket(events), 0, False
        try:
            (self._socket.bind if bind else self._socket.connect)(self.address)
        except zmq.ZMQError as error:
            verb = "listen at" if bind else "connect to"
            raise RunError(
                f"cannot {verb} {self.address}: {zmq.strerror(error.errno or 0)}"
            ) from None
        log.info("%s %s", "listening at" if bind else "connecting to", self.address)

    def _peer_left(self) -> bool:
        while self._monitor.poll(0):
            joined = recv_monitor_message(self._monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._peers = max(0, self._peers + (1 if joined else -1))
            self._met = self._met or joined
        return self._met and not self._peers

    def close(self) -> None:
        self._context.destroy(linger=0)


class GnuradioSink(_Endpoint, type_name="gnuradio_sink"):
    """Sends a stream to a ZMQ PULL, SUB or REQ Source, as complex, float or byte items.

    It waits for the other side to connect, and pushes back where GNU Radio's PUB would drop.

    Usage: address = "tcp://127.0.0.1:5555"
    """

    pattern: Literal["push", "pub", "rep"] = parameter("This end's socket.", default="push")
    bind: bool = parameter("Listen, as GNU Radio's sinks do.", default=True)

    inputs = (Port("in", COMPLEX, REAL, LLR, BITS),)

    def start(self) -> None:
        self._sent = self._subscribers = 0
        if self.pattern == "pub":
            self._open(zmq.XPUB, self.bind, sndhwm=16, xpub_nodrop=1)
        else:
            self._open(
                zmq.PUSH if self.pattern == "push" else zmq.REP, self.bind, sndhwm=16, immediate=1
            )

    def work(self, batch: Batch, values: Array) -> None:
        items, tags, start = values.ravel(), batch.tags.get("gnuradio_tags", []), 0
        while start < len(items):
            stop = min(start + self._room(), len(items))
            own = [[place - start, *rest] for place, *rest in tags if start <= place < stop]
            message = gnuradio_format.encode(
                items[start:stop], own if self.tags else None, self._sent
            )
            self._wait(lambda: self._send([self.key.encode()] * bool(self.key) + [message]))  # noqa: B023
            self._sent, start = self._sent + stop - start, stop

    def finish(self) -> None:
        """Return once everything has left, or its taker has."""
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close(linger=int(min(self.timeout, 1e6) * 1000))
        self._context.term()

    def _room(self) -> int:
        """The most items for the next message, once someone is there to take it."""
        if self.pattern == "pub":
            self._wait(self._subscribed)
        elif self.pattern == "rep":
            self._wait(lambda: bool(self._socket.poll(_POLL_MS)))
            if len(request := self._socket.recv_multipart()[0]) == 4:
                return int(max(1, min(struct.unpack("=I", request)[0], _MESSAGE_ITEMS)))
        return _MESSAGE_ITEMS

    def _subscribed(self) -> bool:
        while self._socket.poll(0 if self._subscribers else _POLL_MS):
            if self.key.encode().startswith((event := self._socket.recv())[1:]):
                self._subscribers += 1 if event[:1] == b"\1" else -1
        return self._subscribers > 0

    def _send(self, frames: list[bytes]) -> bool:
        self._socket.sndtimeo = _POLL_MS
        try:
            self._socket.send_multipart(frames if self.pattern == "pub" else frames[-1:])
        except zmq.Again:
            return False
        return True

    def _wait(self, ready: Any) -> None:
        deadline = monotonic() + self.timeout
        while not ready():
            if self._peer_left():
                raise RunError(
                    f"the program at {self.address} has gone, with samples still to send"
                )
            if monotonic() > deadline:
                what = "took nothing" if self._met else "did not connect"
                raise RunError(f"the program at {self.address} {what} for {self.timeout:g} s")


class GnuradioSource(_Endpoint, type_name="gnuradio_source"):
    """Takes a stream from a ZMQ PUSH, PUB or REP Sink, as frames of one item.

    The format has no end marker. The stream ends when the other side leaves, or has been silent
    for `timeout`.

    Usage: address = "tcp://127.0.0.1:5556"
    """

    pattern: Literal["pull", "sub", "req"] = parameter("This end's socket.", default="pull")
    bind: bool = parameter("Listen, where GNU Radio's sources connect.", default=False)
    kind: Literal["complex", "real", "llr", "bits"] = parameter(
        "From complex, float, float or byte items.", default="complex"
    )

    outputs = (Port("out", COMPLEX, REAL, LLR, BITS),)

    def configure(self) -> Signal:
        return Signal(_KINDS[self.kind], 1, _BATCH_ITEMS)

    def start(self) -> None:
        self._held: deque[tuple[Array, list[Tag]]] = deque()
        self._asked, self._received, self._heard_at = False, 0, 0.0
        if self.pattern == "sub":
            self._open(zmq.SUB, self.bind, subscribe=self.key.encode())
        else:
            self._open(zmq.PULL if self.pattern == "pull" else zmq.REQ, self.bind)

    def work(self, batch: Batch) -> Array | None:
        self._heard_at = self._heard_at or monotonic()
        left, parts, tags, count = self._peer_left(), [np.zeros(0, _KINDS[self.kind].dtype)], [], 0
        while count < batch.frames and (self._held or self._receive(wait=not count)):
            items, own = self._held.popleft()
            if len(items) > (room := batch.frames - count):
                later = [[place - room, *rest] for place, *rest in own if place >= room]
                self._held.appendleft((items[room:], later))
                items, own = items[:room], [tag for tag in own if tag[0] < room]
            tags += [[place + count, *rest] for place, *rest in own]
            parts.append(items)
            count += len(items)
        if not count and (left or monotonic() > self._heard_at + self.timeout):
            if not self._received:
                raise RunError(
                    f"nothing came from {self.address} in {monotonic() - self._heard_at:.0f} s"
                )
            return None
        if tags:
            batch.tags["gnuradio_tags"] = tags
        return np.concatenate(parts)[:, None]

    def _receive(self, wait: bool) -> bool:
        if self.pattern == "req" and not self._asked and self._socket.poll(0, zmq.POLLOUT):
            self._socket.send(struct.pack("=I", _MESSAGE_ITEMS))
            self._asked = True
        if not self._socket.poll(_POLL_MS * wait):
            return False
        message, self._asked = self._socket.recv_multipart()[-1], False
        try:
            self._held.append(gnuradio_format.decode(message, _KINDS[self.kind].dtype, self.tags))
        except ValueError as error:
            raise RunError(f"from {self.address}: {error}") from None
        self._received, self._heard_at = self._received + 1, monotonic()
        return True
