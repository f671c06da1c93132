"""When a block may run, and what happens to its results: sources and plain blocks."""

from time import monotonic
from typing import Any

import numpy as np

from ..batch import Batch, Parcel
from ..errors import RunError
from ..planning.plan import Stage
from ..ports import Array, Port, private_copies
from ..streaming.edges import Edge
from ..streaming.gauges import BUSY_SECONDS, CALLS, FINISHED, FRAMES, HEARTBEAT, WORKING, Row
from .admission import Admission
from .outlet import CopyingOutlet, Outlet


class Node:
    """Runs a block whenever each input has a message and each output has room."""

    def __init__(
        self,
        stage: Stage,
        inputs: list[Edge | None],
        outputs: list[list[Edge]],
        gauge: Row,
        stream: int,
    ) -> None:
        self.stage = stage
        self.finished = False
        # A failure at the end of the stream, kept so that the other blocks can end in peace.
        self.verdict: str | None = None
        self._block = stage.block
        self._inputs = inputs
        self._connected = [edge for edge in inputs if edge]
        self._isolated = stage.isolated
        outlet = CopyingOutlet if self._isolated else Outlet
        self._outputs = [outlet(*pair) for pair in zip(stage.outputs, outputs, strict=True)]
        self._pushing_back = [e for edges in outputs for e in edges if not e.connection.lossy]
        self._gauge = gauge
        self._stream = stream
        self._next_number = self._calls = self._frames = 0
        self._busy = 0.0

    def step(self) -> bool:
        """Do one piece of work if possible, and say whether anything changed."""
        for edge in self._connected:
            if not edge.queue:
                return edge.ended and not self.finished and self._run_out(edge)
        for edge in self._pushing_back:
            if edge.credit <= 0:
                return False
        if taken := self._take():
            batch, arrays = taken
            self._emit(batch, self._call(self._block.work, (batch, *arrays)))
            if not batch.round:
                self._frames += batch.frames
        return True

    def last_sent(self, port: Port) -> Array | None:
        return self._outputs[self._block.outputs.index(port)].last

    def report(self) -> dict[str, Any]:
        return dict(self._block.report())

    def part(self) -> dict[str, Any]:
        """What a copy adds to its block's report."""
        reports = {"own": self.report(), "to_merge": self._block.report_of_copy()}
        return reports | {"next_batch": self._next_number}

    def publish(self) -> None:
        """Copy the counts to the gauges."""
        gauge = self._gauge
        gauge[CALLS], gauge[FRAMES], gauge[BUSY_SECONDS] = self._calls, self._frames, self._busy
        gauge[FINISHED], gauge[HEARTBEAT] = self.finished, monotonic()

    def _take(self) -> tuple[Batch, list[Array | None]] | None:
        """The next batch from every input, or None after skipping one that an input lacks."""
        if not self._aligned():
            return None
        messages = [edge.take() if edge else None for edge in self._inputs]
        tags: dict[str, Any] = {}
        created = min(message[2] for message in messages if message)
        for message in reversed(messages):
            if message:
                number, round_, _, arrived, array = message
                tags.update(arrived)
        self._next_number = number + 1
        arrays = [message[-1] if message else None for message in messages]
        arrays = private_copies(arrays) if self._isolated else arrays
        return Batch(number, round_, len(array), created, tags, self._stream), arrays

    def _aligned(self) -> bool:
        heads = [(*edge.queue[0][:2], len(edge.queue[0][-1])) for edge in self._connected]
        if len(set(heads)) == 1:
            return True
        behind = [edge for edge in self._connected if edge.queue[0][0] < max(heads)[0]]
        if not (behind and self.stage.after_loss):
            found = " and ".join(
                f'"{edge.connection.input.name}" has batch {number} of {frames} frames'
                for edge, (number, _, frames) in zip(self._connected, heads, strict=True)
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
            last = self._call(self._block.finish, ())
        except RunError as error:
            self.verdict = str(error)
        else:
            self._emit(Batch(self._next_number, created=monotonic()), last)
            self.verdict = self._block.failure_after_finish()
        for outlet in self._outputs:
            for edge in outlet.edges:
                edge.end()
        self.finished = True
        return True

    def _call(self, method: Any, arguments: tuple[Any, ...]) -> Any:
        self._gauge[WORKING] = began = monotonic()
        try:
            return method(*arguments)
        finally:
            self._gauge[WORKING] = 0.0
            self._busy += monotonic() - began
            self._calls += 1

    def _emit(self, batch: Batch, result: Any) -> int:
        """Send what a block returned, and count its frames."""
        if result is None:
            return 0
        if type(result) is np.ndarray and len(self._outputs) == 1:
            return self._outputs[0].send(batch, result)
        if type(result) is list and all(type(each) is Parcel for each in result):
            return sum(self._emit(*parcel) for parcel in result)
        results = result if type(result) is tuple else (result,)
        if len(results) != len(self._outputs):
            raise RunError(f"it returned {len(results)} arrays for {len(self._outputs)} output(s)")
        frames = 0
        for outlet, array in zip(self._outputs, results, strict=True):
            if array is not None:
                frames = max(frames, outlet.send(batch, array))
        return frames


class ChainNode(Node):
    """A `Node` with one input that it need not copy, in half the instructions.

    Most blocks are of this kind. After a switch of process every instruction runs from cold caches,
    so their number decides a loop's round trip.
    """

    def step(self) -> bool:
        source = self._connected[0]
        if not source.queue:
            return source.ended and super().step()
        for edge in self._pushing_back:
            if edge.credit <= 0:
                return False
        number, round_, created, tags, array = source.take()
        batch = Batch(number, round_, len(array), created, tags.copy(), self._stream)
        self._gauge[WORKING] = began = monotonic()
        result = self._block.work(batch, array)
        ended = monotonic()
        self._emit(batch, result)
        self._gauge[WORKING] = 0.0
        self._busy += ended - began
        self._calls += 1
        self._next_number = number + 1
        if not round_:
            self._frames += batch.frames
        return True


class SourceNode(Node):
    """Runs a block that has no inputs, until it ends, its frames are sent or `stop` is set."""

    def __init__(
        self,
        stage: Stage,
        outputs: list[list[Edge]],
        gauge: Row,
        stream: int,
        frames: int | None,
        stop: Row,
    ) -> None:
        super().__init__(stage, [], outputs, gauge, stream)
        self._remaining = float("inf") if frames is None else frames
        self._stop, self._batch = stop, stage.outputs[0].batch
        self.admission: Admission | None = None

    def send_one(self, number: int, frames: int) -> None:
        """Send batch `number` out of turn, with any number of frames."""
        self._next_number, self._remaining, self._batch = number, frames, frames
        self.admission = None
        self.step()

    def step(self) -> bool:
        if self.finished:
            return False
        if self._remaining <= 0 or self._stop[0]:
            return self._finish()
        return self._may_send() and self._send()

    def _may_send(self) -> bool:
        for edge in self._pushing_back:
            if edge.credit <= 0:
                return False
        return not self.admission or self.admission.is_open()

    def _send(self) -> bool:
        frames = int(min(self._batch, self._remaining))
        batch = Batch(self._next_number, 0, frames, monotonic(), None, self._stream)
        result = self._call(self._block.work, (batch,))
        if result is None:
            return self._finish()
        if sent := self._emit(batch, result):
            if sent > frames:
                raise RunError(f"it returned {sent} frames when batch.frames asked for {frames}")
            if self.admission:
                self.admission.note_sent()
            self._next_number += 1
            self._remaining -= sent
            self._frames += sent
        return True
