"""Running a flowgraph's batches one at a time, in this process."""

from dataclasses import replace
from typing import Any

from .errors import InputError, unknown, whole_number
from .flowgraph import Flowgraph
from .planning.plan import Group, Plan
from .planning.wiring import upstream
from .ports import Array
from .scheduling.engine import Engine, calibrate_loops, warm_up
from .streaming.gauges import Gauges
from .supervising.summary import headline


class Offline:
    """Runs any batch of a flowgraph on demand, without processes, and shows what each block sent.

    Batch number b has the random numbers that it has in a live run with the same `seed`, unless
    a `purpose` sets them apart. With `before`, only the blocks that lead to that one run.
    `blocks` has each by name. Schedules and expectations are ignored.

    >>> with Offline(Flowgraph.load("turbo_link", k=40, ebn0_db=9), seed=1) as link:
    ...     link.run(number=0, frames=8)
    ...     link.output("encoder").shape, link.report()["frame_errors"]
    ((8, 132), 0)
    """

    def __init__(
        self, graph: Flowgraph, seed: int = 0, *, before: str | None = None, purpose: str = ""
    ) -> None:
        self.plan = graph.plan(fused=True)
        self.blocks = {name: stage.block for name, stage in self.plan.stages.items()}
        part = self.plan if before is None else _leading_to(self.plan, before)
        for name in part.stages:
            if self.blocks[name].waits:
                problem = "it depends on the world outside, so Loopwave cannot repeat its batches"
                paced = hasattr(self.blocks[name], "paced")
                advice = "set paced = false" if paced else "use random_bits and a channel model"
                raise part.origin.table_error("blocks", name, f"{problem}; {advice}")
            answered_source = self.blocks[name].inputs and not part.stages[name].inputs
            if part.stages[name].keeps_state or answered_source:
                problem = "it keeps state from batch to batch, so no batch can run alone"
                advice = "; set each_batch = true" * hasattr(self.blocks[name], "each_batch")
                raise part.origin.table_error("blocks", name, problem + advice)
        warm_up(part)
        seed = whole_number("seed", seed, 0)
        self._engine = Engine(part, 0, Gauges(part), seed, frames=0, purpose=purpose)
        self._part, self._started = part, False

    def run(self, number: int, frames: int | None = None) -> None:
        """Take batch `number` from the sources to the end. By default it is a full batch."""
        if not self._started:
            calibrate_loops(self._part)
            self._engine.start()
            self._started = True
        full = self._part.stages[self._part.lead_source()].outputs[0].batch
        frames = full if frames is None else whole_number("frames", frames, 1)
        self._engine.run_batch(whole_number("number", number, 0), frames)

    def output(self, port: str) -> Array | None:
        """The last array `[frames, length]` that left `"block"` or `"block.port"`."""
        ports = {
            label: (name, each)
            for name, stage in self._part.stages.items()
            for each in reversed(stage.block.outputs)
            for label in (name, f"{name}.{each.name}")
        }
        if port not in ports:
            raise InputError(unknown("output", port, ports))
        return self._engine.last_sent(*ports[port])

    def report(self) -> dict[str, Any]:
        """What the blocks report of all batches so far, under the names of a run's summary."""
        return headline(self._part, self._engine.reports())

    def close(self) -> None:
        self._engine.close()

    def __enter__(self) -> "Offline":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _leading_to(plan: Plan, last: str) -> Plan:
    if last not in plan.stages:
        raise InputError(unknown("block", last, plan.stages))
    needed = {edge.source for edge in upstream(last, plan.edges)}
    stages = {name: stage for name, stage in plan.stages.items() if name in needed}
    edges = [edge for edge in plan.edges if {edge.source, edge.target} <= needed]
    return replace(plan, stages=stages, edges=edges, groups=[Group(None, list(stages))])
