"""The `recover` command."""

import logging
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

import typer

from ..blocks.blind import Recovered, recover
from ..blocks.blind.paper_recovery import recover_by_the_paper
from ..blocks.codes.ldpc.files import write_alist
from ..blocks.io.captures import Capture
from ..runtime import InputError
from ..runtime.files.clashes import check_not_an_input, exclusive
from ..runtime.files.output import check_writable
from ..runtime.ports import Array
from . import dask_client
from .terminal import (
    INTERRUPTED,
    StatusLine,
    duration,
    print_json,
    printable,
    stop_on_signals,
    table,
)

log = logging.getLogger("loopwave")

FORMAT = 1
MAX_BITS = 1 << 25

_POLARITY = {
    "normal": "normal",
    "inverted": "inverted; flip every bit before decoding",
    "either": "cannot be told, since an inverted word is a codeword too",
    "scrambled": "a fixed pattern is added to each word; --json gives one that undoes it",
}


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
    path: Path, format: str | None, out: Path, options: Options, as_json: bool
) -> None:
    began, capture, status = monotonic(), Capture(path, format), StatusLine()
    check_writable(out)
    check_not_an_input(out, [path])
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
    written, seconds = str(out) if found.parity_check is not None else None, monotonic() - began
    if as_json:
        print_json({"format": FORMAT, **found.summary(), "out": written, "seconds": seconds})
    elif written:
        print(_report(found.summary()))
        print(printable(f"Wrote {out} in {duration(seconds)}."))
    else:
        print(f"no code found: {found.reason}")
    if found.interrupted:
        raise typer.Exit(INTERRUPTED)
    if not written:
        raise typer.Exit(1)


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


def _report(found: dict[str, Any]) -> str:
    (lightest, heaviest), confidence = found["row_weights"], found["confidence"]
    weight = f"{lightest} to {heaviest}" if heaviest > lightest else f"{lightest}"
    rows = [
        ["result", ": ".join(filter(None, [found["status"], found["reason"]]))],
        ["n", str(found["n"])],
        ["k", str(found["k"]) if found["complete"] else f"at most {found['k']}"],
        ["checks", f"{found['checks']}, of weight {weight}"],
        ["offset", f"the first whole word begins at bit {found['offset']}"],
        ["noise", f"crossover {found['crossover']:.2g}, over {found['words']:,} words"],
        ["polarity", _POLARITY[found["polarity"]]],
        ["confidence", f"{confidence:.4f}" if confidence < 0.9999 else "over 0.9999"],
    ]
    return (
        table(rows)
        + "\n\nThis is the set of codewords; a capture cannot show how messages map to them."
    )
