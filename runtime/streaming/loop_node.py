"""When a block with a feedback port may run."""

import math
from collections.abc import Generator
from time import monotonic
from typing import Any

from ..batch import Answer, Batch
from ..errors import RunError
from ..planning.plan import Stage
from .edges import Edge
from .gauges import Row
from .latency import Latency
from .nodes import Node

BATCHES_IN_FLIGHT = 4


class LoopNode(Node):
    """Keeps one generator for each batch in flight.

    Past the block's deadline a batch goes on without its answer, which is dropped when it comes.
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
        # A batch of one asks for the true symbol-by-symbol loop, with nothing queued ahead.
        self._capacity = 1 if stage.outputs[0].batch == 1 else BATCHES_IN_FLIGHT
        # In the order in which they were sent.
        self._in_flight: dict[int, tuple[Batch, Generator[Any, Any, None], float]] = {}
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
            self._resume(batch, generator, Answer(samples, tags))
            self._round_trip.record(elapsed)
            return True
        # A new batch waits for the loop to catch up, so that lateness does not feed on itself.
        if len(self._in_flight) >= self._capacity or self._overdue or self.finished:
            return False
        for edge in self._connected:
            if not edge.queue:
                return edge.ended and not self._in_flight and self._run_out(edge)
        if taken := self._take():
            batch, arrays = taken
            self._frames += batch.frames
            self._advance(batch, self._block.work(batch, *arrays), None)
        return True

    def report(self) -> dict[str, Any]:
        late = {"late": self._late} if self.deadline < math.inf else {}
        return {**super().report(), **late, "round_trip_us": self._round_trip.percentiles_us()}

    def _resume(self, batch: Batch, generator: Generator[Any, Any, None], answer: Answer) -> None:
        batch.round += 1
        batch._rng = None
        self._advance(batch, generator, answer)

    def _advance(
        self, batch: Batch, generator: Generator[Any, Any, None], answer: Answer | None
    ) -> None:
        # The last round's message may still be queued in this process, and it holds the tags.
        batch.tags = batch.tags.copy()
        try:
            result = self._call(generator.send, (answer,))
        except StopIteration:
            result = None
        if (result is None) != (batch.round == self._rounds):
            raise RunError(f"work() should yield an array in each of {self._rounds} rounds")
        if result is not None:
            self._in_flight[batch.number] = (batch, generator, monotonic())
            self._emit(batch, result)
