"""The `recover` command."""

import itertools
import logging
import os
import shlex
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import typer

from ..blocks.blind import Recovered, recover
from ..blocks.blind.paper_recovery import recover_by_the_paper
from ..blocks.blind.unwrapping import flowgraph_text
from ..blocks.codes.ldpc.files import write_alist
from ..blocks.io.captures import Capture
from ..runtime import InputError
from ..runtime.files.clashes import check_not_an_input, exclusive, same_file
from ..runtime.files.output import check_writable, write_whole
from ..runtime.ports import Array
from . import dask_client
from .recovery_report import report
from .terminal import (
    INTERRUPTED,
    StatusLine,
    duration,
    print_json,
    printable,
    stop_on_signals,
)

log = logging.getLogger("loopwave")

FORMAT = 1
MAX_BITS = 1 << 25


class Options(NamedTuple):
    length: int | None
    offset: int | None
    max_length: int
    time_limit: float | None
    paper: Any
    crossover: float | None
    workers: int | None
    scheduler: str | None
    seed: int


def recover_command(
    path: Path,
    format: str | None,
    out: Path,
    flowgraph: Path | None,
    options: Options,
    as_json: bool,
) -> None:
    began, capture, status = monotonic(), Capture(path, format), StatusLine()
    for each in filter(None, (out, flowgraph)):
        check_writable(each)
        check_not_an_input(each, [path])
    if flowgraph and same_file(flowgraph, out):
        raise InputError(f"{out}: the matrix and the flowgraph need a file each")
    if len(capture) > MAX_BITS:
        log.info("reading the first %s of %s bits", f"{MAX_BITS:,}", f"{len(capture):,}")
    if capture.width and options.length is None:
        options = options._replace(length=capture.width, offset=options.offset or 0)
    stop_on_signals()

    def watch(text: str) -> None:
        status.show(f"{monotonic() - began:.0f} s: {text}")

    with exclusive(out):
        try:
            found = _search(capture.read(0, MAX_BITS), options, watch)
        finally:
            status.clear()
        if found.parity_check is not None:
            write_alist(out, found.parity_check)
    matrix = out if found.parity_check is not None else None
    decoder = _write_flowgraph(found, path, format, out, flowgraph)
    seconds = monotonic() - began
    if as_json:
        files = {"out": matrix and str(matrix), "flowgraph": decoder and str(decoder)}
        print_json({"format": FORMAT, **found.summary(), **files, "seconds": seconds})
    else:
        print(report(found))
        if written := " and ".join(str(each) for each in (matrix, decoder) if each):
            print(printable(f"Wrote {written} in {duration(seconds)}."))
        if decoder:
            print(printable(f"To decode the capture: loopwave run {shlex.quote(str(decoder))}"))
    if found.interrupted:
        raise typer.Exit(INTERRUPTED)
    if not found.has_code:
        raise typer.Exit(1)


def _write_flowgraph(
    found: Recovered, capture: Path, format: str | None, out: Path, place: Path | None
) -> Path | None:
    """Unless its `place` was given, it goes beside the matrix and replaces no other file."""
    if not found.has_code or (out.exists() and not out.is_file()):
        return None
    later = (out.with_name(f"{out.stem}-{number}.toml") for number in itertools.count(2))
    for path in [place] if place else itertools.chain([out.with_suffix(".toml")], later):
        text = flowgraph_text(found, capture, format, out, path).encode(errors="replace")
        is_same = path.is_file() and path.stat().st_size == len(text) and path.read_bytes() == text
        if place or is_same or not os.path.lexists(path):
            write_whole(path, text)
            return path
    return None


def _search(values: Array, options: Options, watch: Callable[[str], None]) -> Recovered:
    length, offset, max_length, limit, paper, crossover, workers, scheduler, seed = options
    if workers is not None and (paper or scheduler):
        raise InputError("--workers cannot go with --paper or --scheduler; leave it out")
    if paper:
        if length is None or crossover is None or scheduler:
            raise InputError("--paper needs --length and --crossover, and runs on this machine")
        limit = 60.0 if limit is None else limit
        return recover_by_the_paper(
            values, length, offset or 0, crossover, paper, limit, seed, watch
        )
    if crossover is not None:
        raise InputError("--crossover is for --paper; the usual method measures it")
    settings: dict[str, Any] = {"length": length, "offset": offset, "max_length": max_length}
    settings |= {"time_limit": limit, "seed": seed, "watch": watch}
    if not scheduler:
        return recover(values, workers=workers, **settings)
    with dask_client.connect(scheduler) as client:
        if not (threads := sum(client.nthreads().values())):
            raise InputError(f"the scheduler at {scheduler} has no workers")
        return recover(
            values, workers=threads, executor=client.get_executor(pure=False), **settings
        )
