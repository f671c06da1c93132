"""The block that learns a stream's code and then corrects it."""

import logging
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime import BITS, LLR, Batch, Block, Parcel, Port, Signal, parameter
from ...runtime.files.output import check_writable
from ...runtime.parameters import Files
from ...runtime.ports import Array
from ..codes.ldpc.files import write_alist
from .correcting import Corrector, as_llrs
from .knowledge import MAX_LENGTH
from .recovery import recover
from .result import Recovered, no_code
from .unwrapping import corrector_for

log = logging.getLogger("loopwave")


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
        self._heard: list[Array] = []
        self._found: Recovered | None = None
        self._decoder: Corrector | None = None
        # Batches wait here for the end of their last word.
        self._waiting: deque[Batch] = deque()
        self._undecoded, self._decided = np.zeros(0, np.float32), np.zeros(0, np.uint8)
        return signal.but(kind=BITS)

    def _files(self) -> Files:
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
            self._decided = np.signbit(soft).view(np.uint8)
            self._heard.append(soft)
            if sum(map(len, self._heard)) >= self.listen_bits:
                self._learn()
        return self._ready()

    def finish(self) -> list[Parcel]:
        self._decided = np.append(self._decided, np.signbit(self._undecoded))
        return self._ready()

    def report(self) -> dict[str, Any]:
        if not self._found or not self._decoder:
            unknown = dict.fromkeys(("n", "k", "crossover", "corrected_bits"))
            return {"state": "listening", "last_try": self._found and self._found.reason, **unknown}
        summary = self._found.summary()
        facts = {key: summary[key] for key in ("n", "k", "crossover")}
        return {
            "state": f"correcting, {summary['status']} code",
            **facts,
            "corrected_bits": self._decoder.counts["corrected_bits"],
        }

    def _learn(self) -> None:
        heard, self._heard = np.concatenate(self._heard), []
        capture = heard if heard.min() < 0 else heard < 0
        found = recover(capture, length=self.length, time_limit=self.time_limit)
        if found.framing and 0 < (found.framing.period or 0) <= MAX_LENGTH:
            # Every bit keeps its place here, so the marker counts as a part of a longer word.
            found = recover(capture, length=found.framing.period, time_limit=self.time_limit)
        if found.has_code and (found.framing or found.scrambler or found.convolutional):
            found = no_code("it is not a plain row of words; use a blind_stream_decoder")
        self._found = found
        if found.parity_check is None:
            log.warning("no code found: %s", found.reason)
            return
        if self.path:
            write_alist(self.path, found.parity_check)
        self._decoder = corrector_for(found, self.iterations)
        self._scale = 1 if self._soft else as_llrs(np.zeros(1, np.uint8), found.crossover or 0)
        # The word in progress began in bits that have gone out already.
        self._gone = (len(heard) - (found.offset or 0)) % self._decoder.span
        self._undecoded = heard[len(heard) - self._gone :]

    def _correct(self, decoder: Corrector, soft: Array) -> None:
        pending = np.append(self._undecoded, soft)
        words, self._undecoded = np.split(pending, [len(pending) // decoder.span * decoder.span])
        decided = decoder.in_place(words * self._scale)
        gone, self._gone = (self._gone, 0) if len(words) else (0, self._gone)
        self._decided = np.append(self._decided, decided[gone:])

    def _ready(self) -> list[Parcel]:
        parcels = []
        while self._waiting and len(self._decided) >= self._waiting[0].frames * self._frame:
            batch = self._waiting.popleft()
            bits, self._decided = np.split(self._decided, [batch.frames * self._frame])
            parcels.append(Parcel(batch, bits.reshape(batch.frames, -1)))
        return parcels
