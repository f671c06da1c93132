"""The blocks that learn a stream's code and then decode it."""

import logging
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from ....runtime import BITS, LLR, Batch, Block, Parcel, Port, Signal, parameter
from ....runtime.files.output import check_writable
from ....runtime.parameters import Files, ParameterError
from ....runtime.ports import Array, Bits
from ...codes.ldpc.files import write_alist
from ...dsp.stream_block import StreamBlock
from ..doubts import Doubt
from ..recovery import recover
from ..result import Recovered
from ..stream import MAX_LENGTH
from .correcting import Corrector
from .unwrapping import Unwrapping

log = logging.getLogger("loopwave")


@dataclass
class _Listener:
    """Gathers `listen_bits` and learns from them, again and again until it has `found` a code.

    With `words_only`, that must be a plain row of words, of `length` if that is given.
    """

    listen_bits: int
    time_limit: float
    words_only: bool = False
    length: int | None = None
    heard: list[Array] = field(default_factory=list)
    last_try: str | None = None
    found: Recovered | None = None

    def hear(self, values: Array, is_last: bool = False) -> Array | None:
        """Returns what it learned from, once it has."""
        self.heard.append(values.ravel())
        if sum(map(len, self.heard)) < (1 if is_last else self.listen_bits):
            return None
        heard, self.heard = np.concatenate(self.heard), []
        capture = heard if heard.dtype == np.uint8 or not heard.min() >= 0 else heard < 0
        found = recover(capture, length=self.length, time_limit=self.time_limit)
        if self.words_only and found.framing and 0 < (found.framing.period or 0) <= MAX_LENGTH:
            # Every bit keeps its place here, so the marker counts as a part of a longer word.
            found = recover(capture, length=found.framing.period, time_limit=self.time_limit)
        self.last_try = found.reason
        is_wrapped = found.framing or found.scrambler or found.line_code or found.convolutional
        if found.has_code and self.words_only and is_wrapped:
            self.last_try = "it is not a plain row of words; use a blind_stream_decoder"
        elif found.has_code and (self.words_only or Doubt.STOPPED not in found.doubts):
            self.found = found
            return heard
        log.warning("listening again: %s", self.last_try)
        return None

    def report(self, *keys: str) -> dict[str, Any]:
        if not self.found:
            return {"state": "listening", "last_try": self.last_try}
        return {key: value for key, value in self.found.summary().items() if key in keys}


class BlindDecoder(Block, type_name="blind_decoder"):
    """Listens to a stream, learns its block code, and from then on corrects it.

    Frames need not be words. What it hears while listening passes uncorrected, and the stream
    waits while it learns. It gives codewords: which bits are the message, and how they were
    mapped, cannot be learned from a capture. If it finds no code, it listens again. Bursts,
    scramblers and convolutional codes need a `blind_stream_decoder`.

    Usage: listen_bits = 200_000, path = "found.alist"
    """

    listen_bits: int = parameter("How much to learn from.", default=1 << 20, ge=256, le=1 << 26)
    length: int | None = parameter("Bits in a word, if known.", default=None, ge=2, le=MAX_LENGTH)
    time_limit: float = parameter("Seconds for each try.", default=30.0, gt=0)
    iterations: int = parameter("Of the decoder.", default=30, ge=1, le=10_000)
    path: Path | None = parameter("Where to write the code, as an alist.", default=None)

    inputs = (Port("in", BITS, LLR),)
    outputs = (Port("out", BITS),)
    waits = True

    def configure(self, signal: Signal) -> Signal:
        if signal.rounds > 1:
            raise ValueError("it takes whole frames, not rounds")
        self._frame, self._soft = signal.length, signal.kind == LLR
        self._listener = _Listener(self.listen_bits, self.time_limit, True, self.length)
        self._decoder: Corrector | None = None
        # Batches wait here for the end of their last word.
        self._waiting: deque[Batch] = deque()
        self._undecoded, self._decided = np.zeros(0, np.float32), np.zeros(0, np.uint8)
        return signal.but(kind=BITS)

    def files_used(self) -> Files:
        return Files([], [self.path] if self.path else [])

    def preflight(self) -> None:
        if self.path:
            check_writable(self.path)

    def work(self, batch: Batch, values: Array) -> list[Parcel]:
        soft = (values if self._soft else 1 - 2 * values.astype(np.float32)).ravel()
        batch.tags["phase"] = "correcting" if self._decoder else "listening"
        self._waiting.append(batch)
        if self._decoder:
            self._correct(self._decoder, soft)
        else:
            self._decided, heard = np.signbit(soft).view(np.uint8), self._listener.hear(soft)
            if heard is not None and self._listener.found:
                self._begin_correcting(self._listener.found, heard)
        return self._ready()

    def finish(self) -> list[Parcel]:
        self._decided = np.append(self._decided, np.signbit(self._undecoded))
        return self._ready()

    def report(self) -> dict[str, Any]:
        facts = self._listener.report("n", "k", "crossover")
        if not (found := self._listener.found) or not self._decoder:
            return facts | dict.fromkeys(("n", "k", "crossover", "corrected_bits"))
        corrected = self._decoder.counts["corrected_bits"]
        return {"state": f"correcting, {found.status} code", **facts, "corrected_bits": corrected}

    def _begin_correcting(self, found: Recovered, heard: Array) -> None:
        if self.path and found.parity_check is not None:
            write_alist(self.path, found.parity_check)
        self._decoder = Corrector(found, self.iterations)
        # The word in progress began in bits that have gone out already.
        self._gone = (len(heard) - (found.offset or 0)) % self._decoder.span
        self._undecoded = heard[len(heard) - self._gone :]

    def _correct(self, decoder: Corrector, soft: Array) -> None:
        pending = np.append(self._undecoded, soft)
        words, self._undecoded = np.split(pending, [len(pending) // decoder.span * decoder.span])
        decided = decoder.in_place(words if self._soft else np.signbit(words).view(np.uint8))
        gone, self._gone = (self._gone, 0) if len(words) else (0, self._gone)
        self._decided = np.append(self._decided, decided[gone:])

    def _ready(self) -> list[Parcel]:
        parcels = []
        while self._waiting and len(self._decided) >= self._waiting[0].frames * self._frame:
            batch = self._waiting.popleft()
            bits, self._decided = np.split(self._decided, [batch.frames * self._frame])
            parcels.append(Parcel(batch, bits.reshape(batch.frames, -1)))
        return parcels


class BlindStreamDecoder(StreamBlock, type_name="blind_stream_decoder"):
    """Learns a stream's layers and code, and then decodes it from the start.

    It gives a block code's corrected words end to end, or a convolutional code's message. If it
    finds no code in time, it drops what it heard, with a warning, and listens again.

    Usage: listen_bits = 200_000
    """

    listen_bits: int = parameter("How much to learn from.", default=1 << 18, ge=256, le=1 << 26)
    time_limit: float = parameter("Seconds for each try.", default=30.0, gt=0)

    inputs = (Port("in", BITS, LLR),)
    outputs = (Port("out", BITS),)
    waits = True

    def configure(self, signal: Signal) -> Signal:
        if self.each_batch:
            raise ParameterError("each_batch", "it cannot learn afresh from each batch")
        self._signal = signal
        return self._prepare(signal, signal.but(kind=BITS))

    def begin(self) -> Self:
        self._listener = _Listener(self.listen_bits, self.time_limit)
        self._chain: Unwrapping | None = None
        return self

    def feed(self, values: Array, is_last: bool = False) -> list[Bits]:
        if self._chain:
            return self._chain.feed(values)
        if (heard := self._listener.hear(values, is_last)) is None or not self._listener.found:
            return []
        self._chain = Unwrapping(self._listener.found, self._signal)
        return self._chain.feed(heard)

    def flush(self) -> list[Bits]:
        last = self.feed(self._signal.zeros()[:0], is_last=True)
        return last + (self._chain.feed(None) if self._chain else [])

    def report(self) -> dict[str, Any]:
        facts = self._listener.report("name", "n", "k", "marker", "polynomial", "generators")
        if not self._chain:
            return facts
        facts["generators"] = ",".join(facts["generators"] or ())
        return {"state": "decoding"} | {k: v for k, v in facts.items() if v} | self._chain.report()
