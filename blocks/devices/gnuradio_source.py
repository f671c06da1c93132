"""Taking a stream from GNU Radio."""

import logging
import re
import struct
from collections import deque
from contextlib import suppress
from time import monotonic
from typing import Any, Literal

import numpy as np
import zmq

from ...runtime import BITS, COMPLEX, LLR, REAL, Batch, Port, RunError, Signal, parameter
from ...runtime.ports import Array, Bits, Samples
from . import gnuradio_format
from .gnuradio_endpoint import MESSAGE_ITEMS, POLL_MS, Endpoint
from .gnuradio_format import Tag

log = logging.getLogger("loopwave")

_KINDS = {"complex": COMPLEX, "real": REAL, "llr": LLR, "bits": BITS}
_BATCH_ITEMS = 1 << 20
# Messages that are waiting are joined until a batch has this many items. A copy costs far less
# than a batch does, so a flowgraph that has fallen behind catches up.
_GATHERED_ITEMS = 1 << 17
_QUEUED_MESSAGES = 64
_LARGEST_VALUE = 1e30  # beyond it are only the bytes of some other type

NotFinite = Literal["refuse", "zero", "pass"]


class GnuradioSource(Endpoint, type_name="gnuradio_source"):
    """Takes a stream from a ZMQ PUSH, PUB or REP Sink, as frames of one item.

    The format has no end marker. The stream ends when the other side leaves, or has been silent
    for `timeout`. With `tags`, it counts the gaps in the offsets.

    Usage: address = "tcp://127.0.0.1:5556"
    """

    pattern: Literal["pull", "sub", "req", "srsran"] = parameter(
        "This end's socket. srsran is req, with srsRAN's request.", default="pull"
    )
    bind: bool = parameter("Listen, where GNU Radio's sources connect.", default=False)
    kind: Literal["complex", "real", "llr", "bits"] = parameter(
        "From complex, float, float or byte items.", default="complex"
    )
    sample_rate: float | None = parameter("For the blocks after it.", default=None, gt=0)
    not_finite: NotFinite | None = parameter(
        "For NaN and infinity. zero counts them, and is the default for srsran.", default=None
    )
    idle_ms: float | None = parameter(
        "Never end, and after each such silence send one zero with the tag idle.",
        default=None,
        ge=1,
        le=10_000,
    )

    outputs = (Port("out", COMPLEX, REAL, LLR, BITS),)

    def configure(self) -> Signal:
        self._gaps = self._dropped = self._zeroed = 0
        self._policy = self.not_finite or ("zero" if self.pattern == "srsran" else "refuse")
        rate = {"sample_rate": self.sample_rate} if self.sample_rate else {}
        return Signal(_KINDS[self.kind], 1, _BATCH_ITEMS, facts=rate)

    def start(self) -> None:
        # A tag is its place, key and value, and then its bytes.
        self._held: deque[tuple[Array, list[Tag]]] = deque()
        self._asked, self._received, self._heard_at = False, 0, 0.0
        self._vector, self._last = self.vector_length or 1, (0, 0)
        self._fault = ""
        if self.pattern == "sub":
            self._open(zmq.SUB, self.bind, subscribe=self.key.encode())
        elif self.pattern != "pull":
            self._open(zmq.REQ, self.bind)
        elif self.address.startswith("ipc://"):
            # With a full queue, ZeroMQ loses the tail of a local sender that leaves.
            self._open(zmq.PULL, self.bind)
        else:
            self._open(zmq.PULL, self.bind, rcvhwm=_QUEUED_MESSAGES)

    def work(self, batch: Batch) -> Samples | Bits | None:
        self._heard_at = self._heard_at or monotonic()
        parts, tags, count = [], [], 0
        enough = min(batch.frames, _GATHERED_ITEMS)
        while count < enough and (self._held or self._receive(wait=not count)):
            items, own = self._held.popleft()
            if len(items) > (room := batch.frames - count):
                later = [[place - room, *rest] for place, *rest in own if place >= room]
                self._held.appendleft((items[room:], later))
                items, own = items[:room], [tag for tag in own if tag[0] < room]
            tags += [[place + count, *rest] for place, *rest in own]
            parts.append(items)
            count += len(items)
        if not count and self.idle_ms and not self._fault:
            batch.tags["idle"] = True
            return np.zeros((1, 1), _KINDS[self.kind].dtype)
        if not count and self._has_ended():
            if not self._received:
                raise RunError(
                    self._fault
                    or f"nothing came from {self.address} in {monotonic() - self._heard_at:.0f} s"
                )
            return None
        if tags:
            batch.tags["gnuradio_tags"] = [tag[:3] for tag in tags]
            batch.tags["gnuradio_originals"] = [tag[3] for tag in tags]
        if len(parts) == 1:
            return parts[0][:, None]
        return np.concatenate(parts or [np.zeros(0, _KINDS[self.kind].dtype)])[:, None]

    def finish(self) -> None:
        """A bad message is told only now, so that what came before it is recorded whole."""
        if self._fault:
            raise RunError(self._fault)

    def report(self) -> dict[str, Any]:
        """Only a stream with tags has offsets, which show where items are missing."""
        gaps = {"gaps": self._gaps, "dropped": self._dropped} if self.tags else {}
        return gaps | ({"not_finite": self._zeroed} if self._policy == "zero" else {})

    def _has_ended(self) -> bool:
        # What the other side sent just before it left may still be on its way.
        left = self._peer_left() and not self._receive(wait=True)
        silent = monotonic() > self._heard_at + self.timeout
        return bool(self._fault) or left or silent

    def _ask(self) -> None:
        if self.pattern in ("req", "srsran") and not self._asked:
            request = b"\xff" if self.pattern == "srsran" else struct.pack("=I", MESSAGE_ITEMS)
            with suppress(zmq.Again):
                self._socket.send(request, zmq.NOBLOCK)
                self._asked = True

    def _screened(self, items: Array) -> Array:
        """`items` under the policy for values that no signal has."""
        if self._policy == "pass" or items.dtype.kind == "u":
            return items
        values = items.view(np.float32)
        with np.errstate(all="ignore"):
            if np.isfinite(values @ values) or (sound := np.abs(values) < _LARGEST_VALUE).all():
                return items
        if self._policy == "refuse":
            raise ValueError(
                f"a message has values that no signal has; is the wrong type sent for "
                f'{items.dtype}? If it only has NaN, set not_finite = "zero"'
            )
        whole = sound.reshape(len(items), -1).all(axis=1)
        self._zeroed += len(items) - int(whole.sum())
        return np.where(whole, items, 0)

    def _receive(self, wait: bool) -> bool:
        if self._fault:
            return False
        self._ask()
        if not self._socket.poll(int(self.idle_ms or POLL_MS) * wait):
            return False
        frames = [self._socket.recv(copy=False)]
        while frames[-1].more:
            frames.append(self._socket.recv(copy=False))
        self._asked = False
        self._ask()  # so that the other side prepares the next while this one is worked on
        parts = [frame.buffer for frame in frames]
        parts = parts[1:] if self._begins_with_a_key(parts) else parts
        message = parts[0] if len(parts) == 1 else b"".join(parts)
        try:
            items, tags, originals, offset = gnuradio_format.decode(
                message, _KINDS[self.kind].dtype, self.tags
            )
            items = self._screened(items)
        except ValueError as error:
            self._fault = f"from {self.address}: {error}"
            return False
        if offset is not None:
            self._follow_offset(offset, len(items))
        pairs = zip(tags, originals, strict=True)
        self._held.append((items, [[at * self._vector, *rest, raw] for (at, *rest), raw in pairs]))
        self._received, self._heard_at = self._received + 1, monotonic()
        return True

    def _begins_with_a_key(self, parts: list[memoryview]) -> bool:
        """A subscriber without a key hears every key, and knows one by its being text."""
        if len(parts) == 1 or self.pattern != "sub":
            return False
        return bool(self.key or re.fullmatch(rb"[ -~]{0,255}", parts[0]))

    def _follow_offset(self, offset: int, count: int) -> None:
        (last_offset, last_count), self._last = self._last, (offset, count)
        step = offset - last_offset
        if not self._received or step * self._vector == last_count:
            return
        if (
            self._received == 1
            and not self.vector_length
            and 0 < step < last_count
            and not last_count % step
        ):
            self._vector = last_count // step
            log.warning(
                "%s sends vectors of %d; set vector_length, or the first tags are out of place",
                *(self.address, self._vector),
            )
            return
        self._gaps += 1
        self._dropped += max(step * self._vector - last_count, 0)
