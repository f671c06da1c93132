"""What a worker does for one point: count batches, or make a run of an estimate."""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ...blocks.channel.noise import Awgn
from ...blocks.channel.power import PowerTally
from ...blocks.meters.figures import Sums, as_sums
from ...runtime import Flowgraph, Offline, RunError
from ...runtime.scheduling.engine import blaming
from .columns import REPLACEABLE, STANDARD
from .link import meter_of, return_path_of
from .rare.annealing import anneal
from .rare.estimate import Trial
from .rare.kept import packed
from .rare.steered import SteeredLink
from .tally import Tally


class Unit(NamedTuple):
    """`frames` frames of a point from batch `first` on. It ends early once it has `errors`."""

    point: int
    first: int
    frames: int
    errors: int


Task = Unit | Trial


class Outcome(NamedTuple):
    """As JSON, a tally for each batch of a unit or the run of a trial; and the time they took."""

    results: list[dict[str, Any]]
    seconds: float


class Runner:
    """Runs units of one link. Batch b has the random numbers that it has in a live run."""

    def __init__(self, graph: Flowgraph, seed: int) -> None:
        self._graph, self._seed, self._offline = graph, seed, Offline(graph, seed)
        self._steered: SteeredLink | None = None
        meter = meter_of(self._offline.plan)
        channels = self._offline.plan.stages_of(Awgn)
        self._meter: Any = meter.block
        self._channel: Any = channels[0].block if channels else None
        back = return_path_of(self._offline.plan)
        self._back: Any = back and back.channels and self._offline.blocks[back.channels[0]]
        self._batch = next(iter(self._offline.plan.stages.values())).outputs[0].batch

    def run(self, task: Task) -> Outcome:
        began = perf_counter()
        results = self._count(task) if isinstance(task, Unit) else [self._try(task)]
        return Outcome(results, perf_counter() - began)

    def _try(self, trial: Trial) -> dict[str, Any]:
        if not (link := self._steered):
            link = self._steered = SteeredLink(self._graph)
            link.check_independence()
        rng = np.random.default_rng([self._seed, trial.level, trial.number, trial.rate > 0])
        link.number = int(rng.integers(1 << 30))
        run, frames = anneal(link, trial.effort(), rng)
        return {"run": list(run), "errors": packed(link, frames) if trial.keeps else None}

    def _count(self, unit: Unit) -> list[dict[str, Any]]:
        tallies, errors = [], 0
        for index, start in enumerate(range(0, unit.frames, self._batch)):
            tally = self.tally(unit.first + index, min(self._batch, unit.frames - start))
            tallies.append(tally.as_json())
            if (errors := errors + tally.counts.frame_errors) >= unit.errors:
                break
        return tallies

    def tally(self, number: int, frames: int) -> Tally:
        """Run one batch."""
        self._offline.run(number, frames)
        counts = self._meter.take_counts()
        if counts.frames != frames:
            raise RunError(
                f"{counts.frames} of a batch's {frames} frames reached the meter; "
                "a sweep needs each batch to pass through whole"
            )
        channels = self._channel, self._back
        forward, back = (each.take_power() if each else PowerTally() for each in channels)
        return Tally(counts, forward, back, self._figures())

    def _figures(self) -> Sums:
        """Of two blocks that give one name, the first in flow order is shown."""
        found: Sums = {}
        for name, block in self._offline.blocks.items():
            if take := getattr(block, "take_figures", None):
                with blaming(name):
                    figures = as_sums(take())
                    for taken in (figures.keys() & STANDARD).difference(REPLACEABLE):
                        raise RunError(f'a sweep has a column "{taken}"; rename this figure')
                found |= {key: parts for key, parts in figures.items() if key not in found}
        return found

    def close(self) -> None:
        self._offline.close()
        if self._steered:
            self._steered.close()
