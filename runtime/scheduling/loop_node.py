"""When a block with a feedback port may run."""

import math
from collections.abc import Generator
from time import monotonic
from typing import Any

import numpy as np

from ..batch import Answer, Batch
from ..errors import RunError
from ..planning.plan import Stage
from ..ports import private_copy
from ..streaming.edges import Edge
from ..streaming.gauges import Row
from ..streaming.latency import Latency
from .admission import batches_in_flight
from .nodes import Node

Rounds = Generator[Any, Any, Any]


class LoopNode(Node):
    """Keeps one generator for each batch in flight.

    Past the block's deadline a batch goes on without its answer, which is dropped when it comes.

    When a generator returns early, its batch skips to the last round and sends silence in it, which
    tells the other blocks that it is over. That waits for earlier batches, so all end in order.
    """

    def __init__(
        self,
        stage: Stage,
        inputs: list[Edge | None],
        feedback: Edge,
        outputs: list[list[Edge]],
        gauge: Row,
        stream: int,
    ) -> None:
        super().__init__(stage, inputs, outputs, gauge, stream)
        self.deadline = stage.block.answer_deadline() or math.inf
        self._feedback = feedback
        self._rounds = stage.outputs[0].rounds
        self._capacity = batches_in_flight(stage.outputs[0])
        # In the order in which they were sent.
        self._in_flight: dict[int, tuple[Batch, Rounds, float]] = {}
        # Each batch whose last round has yet to be sent. One that has returned has its result.
        self._open: dict[int, tuple[Batch, Any] | None] = {}
        self._overdue: dict[tuple[int, int], float] = {}
        self._round_trip = Latency()
        self._late = 0

    def due(self) -> float:
        """When the next deadline passes, if the node could then act on it."""
        if not self._in_flight or any(edge.credit <= 0 for edge in self._pushing_back):
            return math.inf
        return next(iter(self._in_flight.values()))[2] + self.deadline

    def step(self) -> bool:
        answers = self._feedback.queue
        if self._overdue and answers and answers[0][:2] in self._overdue:
            self._round_trip.record(monotonic() - self._overdue.pop(self._feedback.take()[:2]))
            return True
        for edge in self._pushing_back:
            if edge.credit <= 0:
                return False
        if self.deadline < math.inf and monotonic() > self.due():
            batch, generator, sent_at = self._in_flight.pop(next(iter(self._in_flight)))
            self._overdue[batch.number, batch.round] = sent_at
            self._late += batch.frames
            self._resume(batch, generator, Answer(None, {}))
            return True
        if answers:
            number, round_, _, tags, samples = self._feedback.take()
            if number not in self._in_flight or self._in_flight[number][0].round != round_:
                raise RunError(f"round {round_} of batch {number} was answered out of turn")
            batch, generator, sent_at = self._in_flight.pop(number)
            elapsed = monotonic() - sent_at
            samples = private_copy(samples) if self._isolated else samples
            self._resume(batch, generator, Answer(samples, tags))
            self._round_trip.record(elapsed)
            return True
        # A new batch waits for the loop to catch up, so that lateness does not feed on itself.
        if len(self._in_flight) >= self._capacity or self._overdue or self.finished:
            return False
        held = sum(map(bool, self._open.values()))
        return len(self._in_flight) + held < self._capacity and self._begin()

    def _begin(self) -> bool:
        """Start a new batch, or end the stream, if either is due."""
        for edge in self._connected:
            if not edge.queue:
                return edge.ended and not self._in_flight and self._run_out(edge)
        if taken := self._take():
            batch, arrays = taken
            self._frames += batch.frames
            self._open[batch.number] = None
            self._advance(batch, self._block.work(batch, *arrays), None)
        return True

    def report(self) -> dict[str, Any]:
        late = {"late": self._late} if self.deadline < math.inf else {}
        return {**super().report(), **late, "round_trip_us": self._round_trip.percentiles_us()}

    def part(self) -> dict[str, Any]:
        return super().part() | {"round_trips": self._round_trip.histogram()}

    def _resume(self, batch: Batch, generator: Rounds, answer: Answer) -> None:
        batch.next_round()
        self._advance(batch, generator, answer)

    def _advance(self, batch: Batch, generator: Rounds, answer: Answer | None) -> None:
        # The last round's message may still be queued in this process, and it holds the tags.
        batch.tags = batch.tags.copy()
        try:
            result = self._call(generator.send, (answer,))
        except StopIteration as returned:
            self._returned(batch, returned.value)
            return
        if result is None or batch.round == self._rounds:
            raise RunError(f"work() should yield an array in each of at most {self._rounds} rounds")
        self._in_flight[batch.number] = (batch, generator, monotonic())
        self._emit(batch, self._with_the_rest(result))
        if batch.round == self._rounds - 1:
            del self._open[batch.number]
            self._close_those_due()

    def _with_the_rest(self, result: Any) -> Any:
        """A lone array is for the first output, and the others wait for the generator's result."""
        others = len(self._outputs) - 1
        return (result, *[None] * others) if others and type(result) is np.ndarray else result

    def _returned(self, batch: Batch, result: Any) -> None:
        """`result` is for the outputs after the first."""
        if batch.round < self._rounds:
            self._open[batch.number] = batch, result
            self._close_those_due()
        elif result is not None:
            self._emit(batch, (None, *(result if type(result) is tuple else (result,))))

    def _close_those_due(self) -> None:
        while self._open and (oldest := next(iter(self._open.values()))):
            (batch, result), signal = oldest, self.stage.outputs[0]
            del self._open[batch.number]
            batch.round = self._rounds - 1
            self._in_flight[batch.number] = (batch, _last_round(result), monotonic())
            next(self._in_flight[batch.number][1])
            self._outputs[0].send(batch, np.zeros((batch.frames, signal.length), signal.kind.dtype))


def _last_round(result: Any) -> Rounds:
    yield None
    return result


class SourceLoopNode(LoopNode):
    """Runs a source that gets an answer to each batch.

    A generator that returns at once has nothing to send. It is asked again when every batch has
    been answered, and if it has nothing then, the stream ends.
    """

    def __init__(
        self,
        stage: Stage,
        feedback: Edge,
        outputs: list[list[Edge]],
        gauge: Row,
        stream: int,
        frames: int | None,
        stop: Row,
    ) -> None:
        super().__init__(stage, [], feedback, outputs, gauge, stream)
        self._limit, self._stop, self._idle = frames or math.inf, stop, False

    def report(self) -> dict[str, Any]:
        """Without the round trip, which would hide that of a loop inside this one."""
        return {key: value for key, value in super().report().items() if key != "round_trip_us"}

    def _begin(self) -> bool:
        frames = int(min(self.stage.outputs[0].batch, self._limit - self._frames))
        over = frames <= 0 or self._stop[0]
        if self._in_flight and (over or self._idle):
            return False
        if over:
            return self._finish()
        batch = Batch(self._next_number, 0, frames, monotonic(), None, self._stream)
        generator = self._block.work(batch)
        first = self._call(next, (generator, None))
        self._idle = first is None
        if self._idle:
            return False if self._in_flight else self._finish()
        self._in_flight[batch.number] = (batch, generator, monotonic())
        batch.frames = self._emit(batch, self._with_the_rest(first))
        if self._rounds > 1:
            self._open[batch.number] = None
        self._next_number += 1
        self._frames += batch.frames
        return True
