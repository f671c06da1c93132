"""The commands that run a flowgraph, or check it."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from .options import (
    Duration,
    Json,
    Name,
    Seed,
    Settings,
    number,
    option,
)


def run(
    flowgraph: Name,
    settings: Settings = None,
    frames: Annotated[str | None, option("N", "Stop after N frames, such as 1e6.")] = None,
    duration: Duration = None,
    seed: Seed = 0,
    fused: Annotated[bool, typer.Option("--fused", help="Run all blocks in one process.")] = False,
    balance: Annotated[
        bool,
        typer.Option("--balance", help="Measure the blocks; group and copy them for the cores."),
    ] = False,
    short_cut: Annotated[
        bool, typer.Option("--short-cut", help="Send small messages as datagrams, not by ZeroMQ.")
    ] = False,
    stall_timeout: Annotated[
        float, option("S", "Fail if a block takes this long on one batch.")
    ] = 60.0,
    latency_ms: Annotated[
        float | None, option("MS", "Keep the queues to this budget; by default about 500.")
    ] = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve a local page to watch and change the link.")
    ] = False,
    port: Annotated[int | None, number("The dashboard's; by default a free one.")] = None,
    log: Annotated[Path | None, option("FILE", "Write the figures over time, as CSV.")] = None,
    host: Annotated[str | None, option("NAME", "Run only this host's blocks.")] = None,
    key: Annotated[Path | None, option("FILE", "From loopwave keys.")] = None,
    json: Json = False,
) -> None:
    """Stream a flowgraph until its source ends, a limit is reached, or Ctrl-C."""
    from ..arguments import count, load
    from ..run import run_command

    limit = None if frames is None else count("--frames", frames)
    options = {"frames": limit, "duration": duration, "seed": seed, "fused": fused}
    options |= {"latency_ms": latency_ms, "balance": balance, "short_cut": short_cut}
    where = {"stall_timeout": stall_timeout, "host": host, "key": key}
    port = 0 if dashboard and port is None else port
    run_command(lambda: load(flowgraph, settings), options | where, port, log, json)


def keys(
    out: Annotated[Path, option("FILE", "Where to write it.")] = Path("loopwave.key"),
) -> None:
    """Make the key that the hosts of a flowgraph share."""
    from ...runtime.files.key_file import write_key
    from ..terminal import printable

    write_key(out)
    print(printable(f"Wrote {out}. Copy it to each host, and keep it secret."))


def check(flowgraph: Name, settings: Settings = None) -> None:
    """Check a flowgraph without running it, and show what each edge carries."""
    from ..arguments import load
    from ..diagram import listing

    print(listing(load(flowgraph, settings).plan(), flowgraph))


def graph(
    flowgraph: Name,
    settings: Settings = None,
    format: Annotated[Literal["mermaid", "dot"], typer.Option(help="The language.")] = "mermaid",
) -> None:
    """Print a flowgraph as a Mermaid or Graphviz diagram."""
    from .. import diagram
    from ..arguments import load

    draw = diagram.dot if format == "dot" else diagram.mermaid
    print(draw(load(flowgraph, settings).plan()))
