"""The block that learns a stream's code and then corrects it."""

import copy
import logging
import math
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime import BITS, LLR, Batch, Block, Parcel, Port, Signal, parameter
from ...runtime.files.output import check_writable
from ...runtime.parameters import Files
from ...runtime.ports import Array
from ..codes import LdpcCode, LdpcDecoder
from ..codes.ldpc.files import write_alist
from .knowledge import MAX_LENGTH
from .recovery import recover
from .result import Recovered

log = logging.getLogger("loopwave")


class BlindDecoder(Block, type_name="blind_decoder"):
    """Listens to a stream, learns its block code, and from then on corrects it.

    Frames need not be words. What it hears while listening passes uncorrected, and the stream
    waits while it learns. It gives codewords: which bits are the message, and how they were
    mapped, cannot be learned from a capture. If it finds no code, it listens again.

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
        self._decoder: LdpcDecoder | None = None
        self._corrected = 0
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
            "corrected_bits": self._corrected,
        }

    def _learn(self) -> None:
        heard, self._heard = np.concatenate(self._heard), []
        self._found = found = recover(
            heard if heard.min() < 0 else heard < 0, length=self.length, time_limit=self.time_limit
        )
        if found.parity_check is None or found.pattern is None:
            log.warning("no code found: %s", found.reason)
            return
        if self.path:
            write_alist(self.path, found.parity_check)
        whole_words = copy.copy(LdpcCode(found.parity_check))
        n = whole_words.k = whole_words.n
        whole_words.information_columns = whole_words.sent_columns
        self._decoder = LdpcDecoder(
            whole_words, algorithm="sum_product", iterations=self.iterations
        )
        crossover = max(found.crossover or 0, 1e-4)
        scale = 1 if self._soft else math.log((1 - crossover) / crossover)
        self._pattern = found.pattern
        self._scale = scale * (1 - 2 * found.pattern.astype(np.float32))
        # The word in progress began in bits that have gone out already.
        self._gone = (len(heard) - (found.offset or 0)) % n
        self._undecoded = heard[len(heard) - self._gone :]

    def _correct(self, decoder: LdpcDecoder, soft: Array) -> None:
        pending, n = np.append(self._undecoded, soft), decoder.code.n
        words, self._undecoded = np.split(pending, [len(pending) // n * n])
        decided = (decoder.decode(words.reshape(-1, n) * self._scale) ^ self._pattern).ravel()
        self._corrected += int((decided != np.signbit(words)).sum())
        gone, self._gone = (self._gone, 0) if len(words) else (0, self._gone)
        self._decided = np.append(self._decided, decided[gone:])

    def _ready(self) -> list[Parcel]:
        parcels = []
        while self._waiting and len(self._decided) >= self._waiting[0].frames * self._frame:
            batch = self._waiting.popleft()
            bits, self._decided = np.split(self._decided, [batch.frames * self._frame])
            parcels.append(Parcel(batch, bits.reshape(batch.frames, -1)))
        return parcels
