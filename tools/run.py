"""The `run` command."""

import logging
import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import typer

from ..runtime import Control, Flowgraph, RunError
from .progress import watching
from .summary_text import Summary, summary_text
from .terminal import INTERRUPTED, output_to_stderr, print_json

log = logging.getLogger("loopwave")


def run_command(
    load: Callable[[], Flowgraph], options: dict[str, Any], port: int | None, as_json: bool
) -> None:
    """`options` go to `Flowgraph.run`. With a `port`, the dashboard is served there."""
    failure, control = None, Control()
    try:
        with ExitStack() as stack:
            if as_json:
                stack.enter_context(output_to_stderr())
            watchers = [
                stack.enter_context(watching(sys.stderr if as_json else sys.stdout, control))
            ]
            graph = load()
            if port is not None:
                from .dashboard.server import Dashboard

                dashboard = stack.enter_context(Dashboard(control, port))
                watchers.append(dashboard.watch)
                log.info("the dashboard is at %s", dashboard.url)

            def watch(summary: Summary) -> None:
                for each in watchers:
                    each(summary)

            summary = graph.run(**options, watch=watch, control=control)
    except RunError as error:
        failure, summary = error, error.summary
    if not as_json and summary.get("seconds"):
        print(summary_text(summary))
    if failure:
        raise failure
    if as_json:
        print_json(summary)
    if summary["status"] == "interrupted":
        raise typer.Exit(INTERRUPTED)
