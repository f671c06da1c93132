"""The command that finds the code behind a capture."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from .options import (
    Json,
    Scheduler,
    Workers,
    argument,
    number,
    option,
)


def recover(
    capture: Annotated[
        Path, argument("CAPTURE", "Noisy bits (.bin, .u8, .txt, .f32, .npy) or a recording.")
    ],
    out: Annotated[Path, option("H.alist", "Where to write the code.")],
    flowgraph: Annotated[
        Path | None, option("F.toml", "Where to write its decoder; by default beside the code.")
    ] = None,
    length: Annotated[int | None, number("Bits in a word.")] = None,
    offset: Annotated[int | None, number("Where a word begins.")] = None,
    max_length: Annotated[int, number("The longest to look for.")] = 1024,
    time_limit: Annotated[
        float | None,
        typer.Option(
            "--duration",
            "--time-limit",
            metavar="S",
            help="By default, a minute after the last find.",
        ),
    ] = None,
    format: Annotated[str | None, option("NAME", "bin, u8, txt, f32 or npy.")] = None,
    modulation: Annotated[str | None, option("NAME", "A recording's, such as bpsk or fsk.")] = None,
    baud: Annotated[float | None, option("RATE", "A recording's symbols a second.")] = None,
    sample_rate: Annotated[float | None, option("RATE", "If a recording does not say.")] = None,
    paper: Annotated[
        Literal["ldpc", "random"] | None,
        typer.Option(help="Use Cluzeau's own method, with this prior."),
    ] = None,
    crossover: Annotated[float | None, option("P", "For --paper.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Annotated[int, number("Of the search.")] = 0,
    json: Json = False,
) -> None:
    """Find the code behind a capture of noisy bits."""
    from ..recover.command import Options, Source, recover_command

    options = (length, offset, max_length, time_limit, paper, crossover, workers, scheduler, seed)
    source = Source(capture, format, modulation, baud, sample_rate)
    recover_command(source, out, flowgraph, Options(*options), json)
