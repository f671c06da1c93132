"""The `bench` command."""

import logging
import os
from contextlib import nullcontext
from dataclasses import asdict
from typing import Any

from ...runtime import InputError
from ...runtime.errors import time_limit, unknown
from ...runtime.streaming.machine import keep_freed_memory
from ..terminal import output_to_stderr, print_json
from . import bursts, channel, decoders, harq, learned, links, one_word, satellite, stations
from .figure import Figure, PeerError, Peers, Row
from .runtime import balance, dashboard, startup, streaming, sweeps

FORMAT = 1

log = logging.getLogger("loopwave")


def bench_command(
    names: list[str], peers: Peers, seconds: float, duration: float | None, as_json: bool
) -> None:
    if not 0 < seconds <= 3600:
        raise InputError(f"--seconds should be above 0 and at most 3600, not {seconds}")
    for option, program in (("aff3ct", peers.aff3ct), *(("le-gal", each) for each in peers.le_gal)):
        if program and not (program.is_file() and os.access(program, os.X_OK)):
            raise InputError(f"--{option} {program}: there is no program there")
    if peers.srsran and not peers.srsran.is_dir():
        raise InputError(f"--srsran {peers.srsran}: give the folder in which it was built")
    # The runtime comes first, while this process is small and has not loaded a peer.
    rows = [
        *streaming.rows(),
        *startup.rows(),
        *links.rows(peers.aff3ct),
        *balance.rows(),
        *bursts.rows(),
        *channel.rows(),
        *harq.rows(),
        *stations.rows(),
        *satellite.rows(),
        *dashboard.rows(),
        *sweeps.rows(),
        *learned.rows(),
        *one_word.rows(peers.srsran),
        *decoders.rows(peers),
    ]
    for name in names:
        if not any(row.name.startswith(name) for row in rows):
            raise InputError(unknown("benchmark", name, [row.name for row in rows]))
    rows = [row for row in rows if row.name.startswith(tuple(names) or "")]
    figures = sum(1 + len(row.peers) for row in rows)
    seconds = min(seconds, time_limit("--duration", duration) / figures)
    keep_freed_memory()
    with output_to_stderr() if as_json else nullcontext():
        results = [_run(row, seconds) for row in rows]
    if as_json:
        print_json({"format": FORMAT, "rows": results})


def _run(row: Row, seconds: float) -> dict[str, Any]:
    print(f"{row.name}: {row.work}")
    sides = {"Loopwave": row.ours, **row.peers}
    tries: dict[str, list[Figure]] = {name: [] for name in sides}
    # The sides take turns, so that a slow spell of the machine falls on all of them.
    for _ in range(row.tries):
        for name in list(tries):
            try:
                tries[name].append(sides[name](seconds / row.tries))
            except PeerError as error:
                log.warning("%s could not run %s: %s", name, row.name, error)
                del tries[name]
    rank = {"lowest": 0, "highest": -1, None: row.tries // 2}[row.best]
    figures = {name: sorted(each, key=lambda f: f.value)[rank] for name, each in tries.items()}
    ours = figures.pop("Loopwave")
    print(_line("Loopwave", ours, row.unit))
    peers = {}
    for name, theirs in figures.items():
        ratio = ours.value / theirs.value if theirs.value else float("inf")
        peers[name] = {**asdict(theirs), "ratio": ratio}
        print(f"{_line(name, theirs, row.unit):60}ours / theirs {ratio:,.2f}")
    return {"name": row.name, "work": row.work, "unit": row.unit, **asdict(ours), "peers": peers}


def _line(name: str, figure: Figure, unit: str) -> str:
    value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
    errors = ""
    if figure.bler is not None:
        errors = f"BLER {figure.bler:.2e}" if figure.bler else "no errors"
    further = [f"{k} {v:.4g}" for k, v in asdict(figure).items() if k not in ("value", "bler")]
    return (
        f"    {name:18}{value:>8} {unit:12}{', '.join(filter(None, [errors, *further]))}".rstrip()
    )
