"""What the blocks that follow a stream share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ...runtime import Batch, Block, Signal, parameter
from ...runtime.ports import Array


class Process(Protocol):
    """Takes a stream in pieces of any size, and gives the same result for any."""

    def feed(self, values: Array) -> Iterable[Array]: ...

    def flush(self) -> Iterable[Array]: ...


class StreamBlock(Block):
    """A block around the `Process` that `begin` makes."""

    each_batch: bool = parameter(
        "Take each batch as a whole stream of its own, as a sweep needs.", default=False
    )

    may_be_copied = True  # unless it keeps state

    if TYPE_CHECKING:
        _process: Process

    def begin(self) -> Process:
        raise NotImplementedError

    def work(self, batch: Batch, values: Array) -> Any:
        parts = list(self._process.feed(values))
        if self.each_batch:
            parts += self._process.flush()
            self._process = self.begin()
        return self._joined(parts)

    def finish(self) -> Any:
        return None if self.each_batch else self._joined(list(self._process.flush()))

    def _prepare(self, signal: Signal, output: Signal, frames_too: bool = False) -> Signal:
        """Call this at the end of `configure`, which returns what it returns."""
        expect_stream(signal, frames_too)
        vars(self)["keeps_state"] = not self.each_batch
        self._length = output.length
        self._process = self.begin()
        return output

    def _joined(self, parts: list[Array]) -> Any:
        return np.concatenate(parts).reshape(-1, self._length) if parts else None


def expect_stream(signal: Signal, frames_too: bool = False) -> None:
    if signal.rounds > 1 or (signal.length > 1 and not frames_too):
        raise ValueError(f"it takes a stream, not {signal}; put a regroup of length 1 before it")


def stretched(signal: Signal, factor: float, **changes: Any) -> Signal:
    """A stream with `factor` values for each of `signal`'s, which share the information."""
    facts = dict(changes.pop("facts", {}))
    if "information_bits" in signal.facts:
        facts["information_bits"] = signal.facts["information_bits"] / factor
    return signal.but(batch=max(round(signal.batch * factor), 1), facts=facts, **changes)
