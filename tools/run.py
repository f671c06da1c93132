"""The `run` command."""

import sys
from collections.abc import Callable
from contextlib import nullcontext

import typer

from ..runtime import Flowgraph, RunError
from .progress import watching
from .summary_text import summary_text
from .terminal import INTERRUPTED, output_to_stderr, print_json

# Promised in the JSON of every run, and null where the flowgraph has no block that measures them.
_ALWAYS = (
    "bits",
    "frame_errors",
    "bit_errors",
    "bler",
    "ber",
    "bler_interval",
    "ber_interval",
    "mean_power",
    "info_mbps",
)


def run_command(
    load: Callable[[], Flowgraph],
    frames: int | None,
    duration: float | None,
    seed: int,
    fused: bool,
    stall_timeout: float,
    as_json: bool,
) -> None:
    failure = None
    try:
        with (
            output_to_stderr() if as_json else nullcontext(),
            watching(sys.stderr if as_json else sys.stdout) as watch,
        ):
            summary = load().run(
                frames=frames,
                duration=duration,
                seed=seed,
                fused=fused,
                stall_timeout=stall_timeout,
                watch=watch,
            )
    except RunError as error:
        failure, summary = error, error.summary
    if as_json:
        for key in _ALWAYS:
            summary.setdefault(key, None)
    elif summary.get("seconds"):
        print(summary_text(summary))
    if failure:
        raise failure
    if as_json:
        print_json(summary)
    if summary["status"] == "interrupted":
        raise typer.Exit(INTERRUPTED)
