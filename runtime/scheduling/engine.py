"""The blocks of one process, and the loop that runs them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

from ..batch import stream_key
from ..errors import RunError, explain
from ..planning.plan import Plan, Stage
from ..planning.rehearsal import Rehearsal, wants_rehearsal
from ..planning.wiring import Connection
from ..ports import Array, Port
from ..streaming.edge_ends import EdgeEnds
from ..streaming.gauges import CALLS, DROPPED, SENT, TAKEN, WORKING, Gauges
from ..streaming.transport import TICK_SECONDS, Transport
from .admission import Admission
from .copies import BatchNumbers, CopiedSource, DroppedBatches
from .loop_node import LoopNode, SourceLoopNode
from .nodes import ChainNode, Node, SourceNode
from .stalls import stall_message

# A process that always has work of its own still reads its inbox after this many passes.
_PASSES_BETWEEN_READS = 16
_PUBLISH_SECONDS = 0.02


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn a failure of a block's code into a `RunError` that names the block."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise RunError(f'block "{name}": {explain(error)}') from error


def warm_up(plan: Plan) -> None:
    """Load every kernel once, so that the workers share it and start at full speed."""
    for stage in plan.stages_here():
        with blaming(stage.name):
            stage.block.warm_up(*(signal.zeros() if signal else None for signal in stage.inputs))


def calibrate_loops(plan: Plan) -> None:
    """Let the blocks that ask for it calibrate on their loop."""
    for stage in filter(wants_rehearsal, plan.stages_here()):
        with blaming(stage.name):
            stage.block.calibrate_loop(Rehearsal(plan, stage.name, plan.live_values()))


class Engine:
    """Runs process number `process` of a plan. It needs a `transport` if it has neighbours.

    With a `purpose`, the blocks get other random numbers than a run with the same seed has.
    The copies of a source need the `numbers` that they share.
    """

    def __init__(
        self,
        plan: Plan,
        process: int,
        gauges: Gauges,
        seed: int,
        frames: int | None,
        transport: Transport | None = None,
        purpose: str = "",
        numbers: BatchNumbers | None = None,
    ) -> None:
        self._plan = plan
        self._gauges = gauges
        self._transport = transport
        self._numbers = numbers
        self._started: list[Stage] = []
        self._names, self._copy = plan.processes[process], plan.copy_number(process)
        self._is_copy = plan.copies(self._names[0]) > 1
        self._ends = EdgeEnds(plan, process, transport)
        self._edges = self._ends.edges
        self._nodes = [
            self._node(plan.stages[name], stream_key(seed, name + purpose), frames)
            for name in self._names
        ]
        self._sources = [node for node in self._nodes if isinstance(node, SourceNode)]
        self._others = [node for node in self._nodes if not isinstance(node, SourceNode)]
        self._admission, self._progress = self._admit_through(plan.budget.spanning), -1.0
        # A source that waits would hold up what arrives for the other blocks of its process.
        waits = self._others and any(node.stage.block.waits for node in self._sources)
        self._passes_between_reads = 1 if waits else _PASSES_BETWEEN_READS
        self._timed = [n for n in self._nodes if isinstance(n, LoopNode) and n.deadline < math.inf]
        copied = next((node for node in self._sources if isinstance(node, CopiedSource)), None)
        self._copy_keeper = (
            (copied or DroppedBatches(self._edges, self._names)) if self._is_copy else None
        )

    def start(self) -> None:
        for node in self._nodes:
            gauge = self._gauges.blocks[node.stage.name][self._copy]
            gauge[WORKING] = 1
            with blaming(node.stage.name):
                node.stage.block.start()
            gauge[WORKING] = 0
            self._started.append(node.stage)

    def run(self, tick: Callable[[], None]) -> None:
        """Work until every block has finished, calling `tick` a few times a second."""
        nodes = self._nodes
        next_publish = next_tick = 0.0
        passes = 0
        while True:
            moved = False
            for node in nodes:
                try:
                    moved |= node.step()
                except (Exception, SystemExit):
                    with blaming(node.stage.name):
                        raise
            if not moved and self._copy_keeper:
                with blaming(self._names[0]):
                    moved = self._copy_keeper.when_idle()
            if moved:
                passes += 1
                if passes == self._passes_between_reads:
                    passes = 0
                    self._ends.catch_up()
            elif node.finished and all(node.finished for node in nodes):
                return
            else:
                passes = 0
                self._wait()
            if (now := monotonic()) >= next_publish:
                next_publish = now + _PUBLISH_SECONDS
                self._publish()
                if now >= next_tick:
                    next_tick = now + TICK_SECONDS
                    tick()

    def run_batch(self, number: int, frames: int) -> None:
        """Take one batch from each source through a plan that has no other process."""
        node = self._nodes[0]
        try:
            for node in self._sources:
                node.send_one(number, frames)
            moved = True
            while moved:
                moved = False
                for node in self._others:
                    moved |= node.step()
        except (Exception, SystemExit):
            with blaming(node.stage.name):
                raise

    def last_sent(self, name: str, port: Port) -> Array | None:
        return self._nodes[self._names.index(name)].last_sent(port)

    def close(self) -> None:
        while self._started:
            # The run's outcome is settled by now, and the other blocks must get their turn.
            with suppress(Exception):
                self._started.pop().block.close()

    def reports(self) -> dict[str, dict[str, Any]]:
        """Each block's report, or from a copy, its part of that."""
        self._publish()
        found = {}
        for node in self._nodes:
            with blaming(node.stage.name):
                found[node.stage.name] = node.part() if self._is_copy else node.report()
        return found

    def verdicts(self) -> list[str]:
        """What the blocks found wrong at the end of the stream."""
        return [f'block "{n.stage.name}": {n.verdict}' for n in self._nodes if n.verdict]

    def _publish(self) -> None:
        for node in self._nodes:
            node.publish()
            if node.stage.block.ends_run():
                self._gauges.stop[0] = 1
        if not self._copy and (wanted := self._gauges.tap.wanted()):
            tapped = self._plan.edges[wanted[0]]
            if tapped.source in self._names:
                last = self.last_sent(tapped.source, tapped.output)
                if last is not None:
                    self._gauges.tap.serve(wanted[1], last)
        for edge, rows in zip(self._edges, self._gauges.edges, strict=True):
            if edge.connection.source in self._names:
                rows[self._copy][SENT], rows[self._copy][DROPPED] = edge.sent, edge.dropped
            if edge.connection.target in self._names:
                rows[self._copy][TAKEN] = edge.taken

    def _wait(self) -> None:
        if self._transport is None:
            if self._admission and self._admission.widen():
                return
            self._publish()
            raise RunError(stall_message(self._plan, self._gauges))
        seconds = TICK_SECONDS
        if self._timed:
            seconds = min(max(min(node.due() for node in self._timed) - monotonic(), 0), seconds)
        if not self._ends.receive(seconds) and seconds == TICK_SECONDS:
            self._ends.flush()
            if self._admission and self._nothing_moves():
                self._admission.widen()

    def _admit_through(self, spanning: Connection | None) -> Admission | None:
        for node in self._sources if spanning and not self._plan.network else ():
            for edge in self._edges:
                if edge.connection == spanning and edge.connection.source == node.stage.name:
                    node.admission = Admission(self._plan, edge)
                    return node.admission
        return None

    def _nothing_moves(self) -> bool:
        """Since the last look. A source that listens to the outside is always at work."""
        inside = [name for name, stage in self._plan.stages.items() if stage.inputs]
        rows = [self._gauges.block(name) for name in inside]
        before, self._progress = self._progress, sum(row[CALLS] for row in rows)
        return before == self._progress and not any(row[WORKING] for row in rows)

    def _node(self, stage: Stage, stream: int, frames: int | None) -> Node:
        edges = self._edges
        block, gauge = stage.block, self._gauges.blocks[stage.name][self._copy]
        arriving = {e.connection.input: e for e in edges if e.connection.target == stage.name}
        leaving = [edge for edge in edges if edge.connection.source == stage.name]
        outputs = [[e for e in leaving if e.connection.output is port] for port in block.outputs]
        inputs = [arriving.get(port) for port in block.inputs if not port.feedback]
        feedback = next((edge for port, edge in arriving.items() if port.feedback), None)
        if feedback and inputs:
            return LoopNode(stage, inputs, feedback, outputs, gauge, stream)
        if feedback:
            limits = frames, self._gauges.stop
            return SourceLoopNode(stage, feedback, outputs, gauge, stream, *limits)
        if not inputs:
            # Beside a source of frames, a stream of samples runs until the flowgraph ends it.
            lead = self._plan.stages[self._plan.lead_source()]
            frames = None if stage.outputs[0].length == 1 < lead.outputs[0].length else frames
            source = (stage, outputs, gauge, stream, frames, self._gauges.stop)
            if self._is_copy and self._numbers:
                return CopiedSource(self._numbers, edges, *source)
            return SourceNode(*source)
        kind = ChainNode if len(inputs) == 1 and not stage.isolated else Node
        return kind(stage, inputs, outputs, gauge, stream)
