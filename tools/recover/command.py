"""The `recover` command."""

import itertools
import logging
import os
import shlex
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import typer

from ...blocks.blind import Recovered, recover
from ...blocks.blind.decoding.unwrapping import Blocks
from ...blocks.codes.ldpc.files import write_alist
from ...blocks.io.captures import Capture
from ...blocks.recordings.reader import RAW_TYPES
from ...blocks.recordings.sound_files import MARKS, named_for_its_content
from ...runtime import Flowgraph, InputError
from ...runtime.files.clashes import check_not_an_input, exclusive, same_file
from ...runtime.files.output import check_writable, write_whole
from ...runtime.ports import Array
from .. import dask_client
from ..terminal import (
    INTERRUPTED,
    StatusLine,
    duration,
    print_json,
    printable,
    stop_on_signals,
)
from .flowgraph import flowgraph_text
from .report import report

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


class Source(NamedTuple):
    """A capture, or with a `modulation` and a `baud` a recording."""

    path: Path
    format: str | None
    modulation: str | None
    baud: float | None
    sample_rate: float | None

    def blocks(self, path: str) -> Blocks:
        """Those that turn the file into bits or LLRs."""
        if self.modulation is None and self.baud is None and self.sample_rate is None:
            if not self.format and self._is_a_recording():
                raise InputError(
                    f"{self.path}: it is a recording of samples, not bits; give its --modulation "
                    "and --baud, such as --modulation fsk --baud 9600"
                )
            return {"source": {"type": "capture_source", "path": path, "format": self.format}}
        if self.modulation is None or self.baud is None or self.format:
            raise InputError("a recording needs both --modulation and --baud, and no --format")
        receiver = {"type": "stream_demodulator", "modulation": self.modulation, "baud": self.baud}
        source = {"type": "iq_source", "path": path, "sample_rate": self.sample_rate}
        return {"source": source, "demodulator": receiver}

    def read(self) -> tuple[Array, int | None]:
        """Its first values, and the length of its rows if it has them."""
        if "demodulator" not in (blocks := self.blocks(str(self.path.absolute()))):
            return _first_values(Capture(self.path, self.format))
        with tempfile.TemporaryDirectory() as folder:
            graph, symbols = Flowgraph(), Path(folder, "symbols.f32")
            blocks["sink"] = {"type": "capture_sink", "path": symbols}
            for name, settings in blocks.items():
                given = {key: value for key, value in settings.items() if value is not None}
                graph.add(name, given.pop("type"), **given)
            graph.connect(" -> ".join(blocks))
            if graph.run(fused=True)["status"] != "done":
                raise KeyboardInterrupt
            if not symbols.exists():
                raise InputError(f"{self.path}: it is too short to hold a symbol")
            return _first_values(Capture(symbols, "f32"))

    def _is_a_recording(self) -> bool:
        suffix = self.path.suffix.lower()
        is_named = suffix in {*MARKS, *RAW_TYPES} - {".f32"} or suffix.startswith(".sigmf")
        is_readable = self.path.is_file() and os.access(self.path, os.R_OK)
        return is_readable and bool(is_named or named_for_its_content(self.path))


def _first_values(capture: Capture) -> tuple[Array, int | None]:
    if len(capture) > MAX_BITS:
        log.info("reading the first %s of %s bits", f"{MAX_BITS:,}", f"{len(capture):,}")
    return capture.read(0, MAX_BITS), capture.width


def recover_command(
    source: Source, out: Path, flowgraph: Path | None, options: Options, as_json: bool
) -> None:
    began, status = monotonic(), StatusLine()
    for each in filter(None, (out, flowgraph)):
        check_writable(each)
        check_not_an_input(each, [source.path])
    if flowgraph and same_file(flowgraph, out):
        raise InputError(f"{out}: the matrix and the flowgraph need a file each")
    values, width = source.read()
    if width and options.length is None:
        options = options._replace(length=width, offset=options.offset or 0)
    stop_on_signals()

    def watch(text: str) -> None:
        status.show(f"{monotonic() - began:.0f} s: {text}")

    with exclusive(out):
        try:
            found = _search(values, options, watch)
        finally:
            status.clear()
        if found.parity_check is not None:
            write_alist(out, found.parity_check)
    matrix = out if found.parity_check is not None else None
    decoder = _write_flowgraph(found, source, out, flowgraph)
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
    found: Recovered, source: Source, out: Path, place: Path | None
) -> Path | None:
    """Unless its `place` was given, it goes beside the matrix and replaces no other file."""
    if not found.has_code or (out.exists() and not out.is_file()):
        return None
    later = (out.with_name(f"{out.stem}-{number}.toml") for number in itertools.count(2))
    for path in [place] if place else itertools.chain([out.with_suffix(".toml")], later):
        text = flowgraph_text(found, source.path, source.blocks("$capture"), out, path).encode(
            errors="replace"
        )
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
    elif crossover is not None:
        raise InputError("--crossover is for --paper; the usual method measures it")
    settings: dict[str, Any] = {"length": length, "offset": offset, "max_length": max_length}
    settings |= {"time_limit": limit, "seed": seed, "watch": watch}
    if paper and crossover is not None:
        return recover(values, paper=(paper, crossover), workers=1, **settings)
    if not scheduler:
        return recover(values, workers=workers, **settings)
    with dask_client.connect(scheduler) as client:
        if not (threads := sum(client.nthreads().values())):
            raise InputError(f"the scheduler at {scheduler} has no workers")
        return recover(
            values, workers=threads, executor=client.get_executor(pure=False), **settings
        )
