"""Benchmarks of sweeps, on the work of `link_fused`."""

import functools
from time import perf_counter

from ....runtime import Flowgraph
from ....runtime.streaming.machine import usable_cores
from ...sweep import sweep
from ..figure import Figure, Row
from ..links import ldpc_link
from ..peers.aff3ct import WIMAX


def rows() -> list[Row]:
    one, two = functools.partial(_sweep, 1), functools.partial(_sweep, 2)
    fused = functools.partial(ldpc_link, True)
    found = [Row("sweep_one", "one worker, call to return", "Mb/s", one, {"fused link": fused})]
    if usable_cores() > 1:
        found.append(
            Row("sweep_two", "two workers, call to return", "Mb/s", two, {"one worker": one})
        )
    return found


def _sweep(workers: int, seconds: float) -> Figure:
    graph = Flowgraph.load("ldpc_link", matrix=WIMAX, iterations=10)
    began = perf_counter()
    (row,) = sweep(
        graph,
        {"ebn0_db": [2.0]},
        min_errors=10**12,
        max_frames=10**12,
        max_seconds=3 * seconds,
        workers=workers,
    )
    return Figure(row["bits"] / (perf_counter() - began) / 1e6, row["bler"])
