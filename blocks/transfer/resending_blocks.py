"""The two ends of a file link that resends what did not arrive."""

from collections.abc import Generator
from typing import Any

import numpy as np

from ...runtime import BITS, REAL, Answer, Batch, Port, RunError, Signal, parameter
from ...runtime.ports import Array
from ...runtime.scheduling.admission import BATCHES_IN_FLIGHT
from .file_sink import FileSink
from .file_source import FileSource
from .receipt import Receipt
from .resending import Inbox, Outbox


class FileSender(FileSource, type_name="file_sender"):
    """Sends a file as `file_source` does, and each frame again until a `file_receiver` confirms it.

    Usage: path = "photo.jpg", length = 1536
    """

    max_attempts: int = parameter(
        "Give up when one frame has been sent so often.", default=200, ge=1
    )
    max_unanswered: int = parameter(
        "Give up when so many receipts in a row cannot be read.", default=32, ge=1
    )

    inputs = (Port("receipt", REAL, feedback=True),)

    def configure(self) -> Signal:
        signal = super().configure()
        self._receipt = Receipt(signal.batch)
        self._outbox = Outbox(self._read_frames, self.max_attempts)
        # The batches that are not settled yet, each with the receiver's word once that has come.
        self._sent: dict[int, list[int]] = {}
        self._answers: dict[int, Array | None] = {}
        self._lost = self._lost_in_a_row = 0
        return signal

    def warm_up(self) -> None:
        self._receipt.decode(self._receipt.encode(np.ones(1, bool)))

    def work(self, batch: Batch) -> Generator[Array, Answer, None]:  # type: ignore[override]
        # Newer answers may or may not have come, so using them would make the run depend on timing.
        self._settle(before=batch.number - BATCHES_IN_FLIGHT + 1)
        numbers, bits = self._take(batch.frames)
        if not numbers and len(self._answers) == len(self._sent):
            self._settle(before=batch.number)
            numbers, bits = self._take(batch.frames)
        if numbers:
            self._sent[batch.number] = numbers
            samples = (yield bits).samples
            self._answers[batch.number] = None if samples is None else self._receipt.decode(samples)

    def finish(self) -> None:
        if self._outbox.failure:
            raise RunError(self._outbox.failure)

    def report(self) -> dict[str, Any]:
        return {"resent_frames": self._outbox.resent, "lost_receipts": self._lost}

    def configure_feedback(self, signal: Signal) -> None:
        if signal.length != self._receipt.n:
            raise ValueError(
                f"needs a file_receiver's receipt, real[{self._receipt.n}], not {signal}"
            )

    def _take(self, frames: int) -> tuple[list[int], Array]:
        return self._outbox.take(0 if self._outbox.failure else frames)

    def _settle(self, before: int) -> None:
        for number in [each for each in self._sent if each < before]:
            arrived = self._answers.pop(number)
            self._outbox.settle(self._sent.pop(number), arrived)
            self._lost += arrived is None
            self._lost_in_a_row = self._lost_in_a_row + 1 if arrived is None else 0
            if self._lost_in_a_row >= self.max_unanswered:
                self._outbox.failure = (
                    f"the return path is dead: the last {self._lost_in_a_row} receipts could not "
                    "be read, so it cannot tell what has arrived"
                )


class FileReceiver(FileSink, type_name="file_receiver"):
    """Writes a `file_sender`'s file, and answers each batch with a receipt for its good frames.

    Usage: path = "copy.jpg"
    """

    inputs = (Port("in", BITS),)
    outputs = (Port("receipt", REAL),)

    def configure(self, signal: Signal) -> Signal:  # type: ignore[override]
        super().configure(signal)
        self._receipt, self._inbox = Receipt(signal.batch), Inbox(self._framing)
        return Signal(REAL, self._receipt.n, 1)

    def work(self, batch: Batch, bits: Array) -> Array:  # type: ignore[override]
        good, in_order = self._inbox.add(bits)
        if len(in_order):
            super().work(batch, in_order)
        batch.tags = {}
        return self._receipt.encode(good)

    def report(self) -> dict[str, Any]:
        return super().report() | {"delivered_frames": self._inbox.delivered}
