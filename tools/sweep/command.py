"""The `sweep` command: its arguments, progress and closing table."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import typer

from ...runtime import InputError
from ..arguments import like, load, split_settings
from ..summary_text import off_power_text
from ..terminal import (
    INTERRUPTED,
    StatusLine,
    duration,
    output_to_stderr,
    print_json,
    printable,
    stop_on_signals,
    table,
)
from .driver import Rows, sweep
from .grid import combinations, parse_over
from .record import FORMAT


def sweep_command(
    flowgraph: str,
    settings: list[str] | None,
    over: list[str],
    out: Path,
    as_json: bool,
    **options: Any,
) -> None:
    graph = load(flowgraph, settings)
    values: dict[str, list[Any]] = {}
    for name, found in map(parse_over, over):
        if name in values or name in split_settings(settings):
            raise InputError(f'variable "{name}" is given twice; list its values in one --over')
        default = graph.variables.get(name)
        values[name] = [like(default, v) if isinstance(v, str) else v for v in found]
    stop_on_signals()
    progress, interrupted = _Progress(list(values)), False
    try:
        with output_to_stderr() if as_json else nullcontext():
            sweep(graph, values, out=out, watch=progress, **options)
    except KeyboardInterrupt:
        interrupted = True
    finally:
        progress.status.clear()
    if as_json:
        status = "interrupted" if interrupted else "done"
        print_json({"format": FORMAT, "status": status, "rows": progress.rows})
    elif progress.rows:
        print(_table(list(values), progress.rows))
        if not interrupted and (left_out := len(combinations(values)) - len(progress.rows)) > 0:
            print(f"Left out {left_out} point(s) that come after the target was reached.")
        advice = "The same command resumes." if interrupted else f"To see it: loopwave plot {out}"
        print(printable(f"Wrote {out}. {advice}"))
    if interrupted:
        raise typer.Exit(INTERRUPTED)


class _Progress:
    """Keeps the latest rows, and says how far they are."""

    def __init__(self, names: list[str]) -> None:
        self.rows: Rows = []
        self._names = names
        self.status = StatusLine()

    def __call__(self, rows: Rows, seconds_left: float | None) -> None:
        self.rows = rows
        if seconds_left == 0:
            return
        unfinished = [row for row in rows if row["stopped"] == "unfinished"]
        parts = [f"{len(rows) - len(unfinished)} points done"]
        for row in unfinished[:1]:
            where = " ".join(f"{name}={row[name]}" for name in self._names)
            parts.append(f"{where}: {row['frame_errors']:,} errors in {row['frames']:,} frames")
        if seconds_left is not None:
            parts.append(f"about {duration(seconds_left)} left")
        self.status.show("; ".join(parts))


def _table(names: list[str], rows: Rows) -> str:
    def rate(row: dict[str, Any], name: str) -> str:
        return f"{row[name]:.3e}" if row[name] else f"< {row[f'{name}_high']:.1e}"

    lines = [[*names, "frames", "errors", "BLER", "95% interval", "BER", "stopped on"]]
    # Where every frame takes the same uses, the BLER says it all.
    if lengths_vary := any(row.get("mean_channel_uses") != row.get("channel_uses") for row in rows):
        lines[0] += ["mean uses", "goodput"]
    if any_off := any(row["off_power"] is True for row in rows):
        lines[0].append("power")
    for row in rows:
        interval = f"{row['bler_low']:.2e} to {row['bler_high']:.2e}" if row["bler"] else ""
        counts = [f"{row['frames']:,}", f"{row['frame_errors']:,}"]
        values = [printable(row[name]) for name in names]
        lines.append(
            [*values, *counts, rate(row, "bler"), interval, rate(row, "ber"), row["stopped"]]
        )
        if lengths_vary:
            lines[-1] += [
                f"{row.get('mean_channel_uses') or 0:,.1f}",
                f"{row.get('goodput', 0):.4f}",
            ]
        if any_off:
            lines[-1].append(_power_note(row))
    return table(lines, right=tuple(range(len(names) + 5)))


def _power_note(row: dict[str, Any]) -> str:
    return f"{row['mean_power']:.3f}{off_power_text(row)}" if row["off_power"] else ""
