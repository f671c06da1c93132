"""The error meter."""

from time import monotonic
from typing import Any

from ...runtime import BITS, Batch, Block, Port, Signal
from ...runtime.ports import Array
from .counts import ErrorCounts


class ErrorMeter(Block):
    """Counts the frames and bits that differ from those sent, and the information rate."""

    inputs = (Port("in", BITS), Port("sent", BITS))

    def configure(self, received: Signal, sent: Signal) -> None:
        if received.length != sent.length:
            raise ValueError(
                f'"in" is {received} but "sent" is {sent}; compare the source with the decoder'
            )
        self._information_share = sent.facts.get("information_bits", sent.length) / sent.length
        self._counts = ErrorCounts()
        self._began = self._latest = 0.0

    def warm_up(self, received: Array, sent: Array) -> None:
        ErrorCounts.between(sent, received)

    def work(self, batch: Batch, received: Array, sent: Array) -> None:
        self._counts += ErrorCounts.between(sent, received)
        self._began = self._began or batch.created
        self._latest = monotonic()

    def counts(self) -> ErrorCounts:
        return self._counts

    def report(self) -> dict[str, Any]:
        megabits = self._counts.bits * self._information_share / 1e6
        speed = megabits / (self._latest - self._began) if megabits else None
        return {**self._counts.rates(), "info_mbps": speed}
