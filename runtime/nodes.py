"""When a block may run, and what happens to its results: sources, plain blocks and loops."""

from collections.abc import Generator
from time import monotonic
from typing import Any

import numpy as np

from .batch import Answer, Batch, Message, stream_key
from .edges import Edge
from .errors import RunError
from .gauges import BUSY_SECONDS, CALLS, FINISHED, FRAMES, WORKING, Row
from .latency import Latency
from .plan import Stage
from .ports import Array, Signal

BATCHES_IN_FLIGHT = 4


class Node:
    """Runs a block whenever each input has a message and each output has room."""

    def __init__(
        self,
        stage: Stage,
        inputs: list[Edge | None],
        outputs: list[list[Edge]],
        gauge: Row,
        seed: int,
    ) -> None:
        self.stage = stage
        self.finished = False
        # A failure at the end of the stream, kept so that the other blocks can end in peace.
        self.verdict: str | None = None
        self._block = stage.block
        self._inputs = inputs
        self._connected = [edge for edge in inputs if edge]
        self._outputs = list(zip(stage.outputs, outputs, strict=True))
        self._pushing_back = [e for edges in outputs for e in edges if not e.connection.lossy]
        self._gauge = gauge
        self._stream = stream_key(seed, stage.name)
        self._next_number = 0

    def step(self) -> bool:
        """Do one piece of work if possible, and say whether anything changed."""
        if self.finished:
            return False
        for edge in self._connected:
            if not edge.queue:
                return edge.ended and self._run_out(edge)
        if not self._has_room():
            return False
        if taken := self._take():
            batch, arrays = taken
            self._emit(batch, self._call(self._block.work, batch, *arrays))
            if not batch.round:
                self._gauge[FRAMES] += batch.frames
        return True

    def report(self) -> dict[str, Any]:
        return dict(self._block.report())

    def _has_room(self) -> bool:
        for edge in self._pushing_back:  # noqa: SIM110 (all() costs a microsecond a hop)
            if edge.outstanding >= edge.window:
                return False
        return True

    def _take(self) -> tuple[Batch, list[Array | None]] | None:
        """The next batch from every input, or None after skipping one that an input lacks."""
        if len(self._connected) == 1:
            tags = self._connected[0].queue[0].tags.copy()
        elif self._aligned():
            tags = {}
            for edge in reversed(self._connected):
                tags.update(edge.queue[0].tags)
        else:
            return None
        number, round_, created, _, first = self._connected[0].queue[0]
        self._next_number = number + 1
        arrays = [edge.take().array if edge else None for edge in self._inputs]
        return Batch(number, round_, len(first), created, tags, self._stream), arrays

    def _aligned(self) -> bool:
        heads = [edge.queue[0] for edge in self._connected]
        if len({(head.number, head.round, len(head.array)) for head in heads}) == 1:
            return True
        newest = max(head.number for head in heads)
        behind = [edge for edge in self._connected if edge.queue[0].number < newest]
        if not (behind and self.stage.after_loss):
            found = " and ".join(
                f'"{edge.connection.input.name}" has batch {head.number} of {len(head.array)} frames'
                for edge, head in zip(self._connected, heads, strict=True)
            )
            raise RunError(f"its inputs are out of step: {found}")
        for edge in behind:
            edge.take()
        return False

    def _run_out(self, empty: Edge) -> bool:
        """One input has ended: finish once the others have, and refuse anything they bring."""
        for edge in self._connected:
            if edge.queue:
                if not self.stage.after_loss:
                    raise RunError(
                        f'input "{empty.connection.input.name}" has ended, but '
                        f'"{edge.connection.input.name}" goes on'
                    )
                edge.take()
                return True
        return all(edge.ended for edge in self._connected) and self._finish()

    def _finish(self) -> bool:
        try:
            last = self._call(self._block.finish)
        except RunError as error:
            self.verdict = str(error)
        else:
            self._emit(Batch(self._next_number, created=monotonic()), last)
        for _, edges in self._outputs:
            for edge in edges:
                edge.end()
        self.finished = True
        self._gauge[FINISHED] = 1
        return True

    def _call(self, method: Any, *arguments: Any) -> Any:
        gauge = self._gauge
        gauge[WORKING] = 1
        began = monotonic()
        try:
            return method(*arguments)
        finally:
            gauge[BUSY_SECONDS] += monotonic() - began
            gauge[CALLS] += 1
            gauge[WORKING] = 0

    def _emit(self, batch: Batch, result: Any) -> int:
        """Send what a block returned, and count its frames."""
        if result is None:
            return 0
        results = result if type(result) is tuple else (result,)
        if len(results) != len(self._outputs):
            raise RunError(f"it returned {len(results)} arrays for {len(self._outputs)} output(s)")
        frames = 0
        for (signal, edges), array in zip(self._outputs, results, strict=True):
            if array is not None and edges and len(array := _conform(array, signal)):
                frames = len(array)
                round_ = batch.round if signal.rounds > 1 else 0
                message = Message(batch.number, round_, batch.created, batch.tags, array)
                for edge in edges:
                    edge.put(message)
        return frames


class SourceNode(Node):
    """Runs a block that has no inputs, until it ends, its frames are sent or `stop` is set."""

    def __init__(
        self,
        stage: Stage,
        outputs: list[list[Edge]],
        gauge: Row,
        seed: int,
        frames: int | None,
        stop: Row,
    ) -> None:
        super().__init__(stage, [], outputs, gauge, seed)
        self._remaining = float("inf") if frames is None else frames
        self._stop = stop

    def step(self) -> bool:
        if self.finished:
            return False
        if self._remaining <= 0 or self._stop[0]:
            return self._finish()
        if not self._has_room():
            return False
        frames = int(min(self.stage.outputs[0].batch, self._remaining))
        batch = Batch(self._next_number, 0, frames, monotonic(), None, self._stream)
        result = self._call(self._block.work, batch)
        if result is None:
            return self._finish()
        if sent := self._emit(batch, result):
            if sent > frames:
                raise RunError(f"it returned {sent} frames when batch.frames asked for {frames}")
            self._next_number += 1
            self._remaining -= sent
            self._gauge[FRAMES] += sent
        return True


class LoopNode(Node):
    """Runs a block with a feedback port: one generator for each batch in flight."""

    def __init__(
        self,
        stage: Stage,
        inputs: list[Edge | None],
        feedback: Edge,
        outputs: list[list[Edge]],
        gauge: Row,
        seed: int,
    ) -> None:
        super().__init__(stage, inputs, outputs, gauge, seed)
        self._feedback = feedback
        self._rounds = stage.outputs[0].rounds
        # A batch of one asks for the true symbol-by-symbol loop, with nothing queued ahead.
        self._capacity = 1 if stage.outputs[0].batch == 1 else BATCHES_IN_FLIGHT
        self._in_flight: dict[int, tuple[Batch, Generator[Any, Any, None], float]] = {}
        self._round_trip = Latency()

    def step(self) -> bool:
        if self.finished or not self._has_room():
            return False
        if self._feedback.queue:
            number, round_, _, tags, samples = self._feedback.take()
            if number not in self._in_flight or self._in_flight[number][0].round != round_:
                raise RunError(f"round {round_} of batch {number} was answered out of turn")
            batch, generator, sent_at = self._in_flight.pop(number)
            self._round_trip.record(monotonic() - sent_at)
            batch.round += 1
            self._advance(batch, generator, Answer(samples, tags))
            return True
        if len(self._in_flight) >= self._capacity:
            return False
        for edge in self._connected:
            if not edge.queue:
                return edge.ended and not self._in_flight and self._run_out(edge)
        if taken := self._take():
            batch, arrays = taken
            self._gauge[FRAMES] += batch.frames
            self._advance(batch, self._block.work(batch, *arrays), None)
        return True

    def report(self) -> dict[str, Any]:
        return {**super().report(), "round_trip_us": self._round_trip.percentiles_us()}

    def _advance(
        self, batch: Batch, generator: Generator[Any, Any, None], answer: Answer | None
    ) -> None:
        # The last round's message may still be queued in this process, and it holds the tags.
        batch.tags = batch.tags.copy()
        try:
            result = self._call(generator.send, answer)
        except StopIteration:
            result = None
        if (result is None) != (batch.round == self._rounds):
            raise RunError(f"work() should yield an array in each of {self._rounds} rounds")
        if result is not None:
            self._in_flight[batch.number] = (batch, generator, monotonic())
            self._emit(batch, result)


def _conform(result: Any, signal: Signal) -> Array:
    """A block's result as the contiguous, read-only array that its signal promises."""
    array: Array = result
    dtype = signal.kind.dtype
    if type(array) is not np.ndarray or array.dtype != dtype or not array.flags.c_contiguous:
        array = np.asarray(result)
        if array.dtype.kind not in {"u": "biu", "f": "biuf", "c": "biufc"}[dtype.kind]:
            raise RunError(f"it returned {array.dtype} values for an output of {signal.kind.name}")
        array = np.ascontiguousarray(array, dtype)
    if array.ndim != 2 or array.shape[1] != signal.length:
        raise RunError(
            f"it returned an array shaped {list(array.shape)}, not [frames, {signal.length}]; "
            "a block that changes the length says so in configure()"
        )
    array.setflags(write=False)
    return array
