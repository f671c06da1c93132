"""What every command shares about its output: notices, errors and JSON."""

import io
import json
import logging
import math
import os
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

INTERRUPTED = 130

_LINE_SECONDS = 5.0


def prepare() -> None:
    """Send notices to standard error, and let no character be unprintable."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("loopwave: %(message)s"))
    log = logging.getLogger("loopwave")
    log.addFilter(_FirstTimeOnly())
    log.addHandler(handler)
    log.setLevel(logging.INFO)


class _FirstTimeOnly(logging.Filter):
    """A flowgraph may be planned many times, as in a sweep, and its warnings are the same."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        is_new = record.getMessage() not in self._seen
        self._seen.add(record.getMessage())
        return is_new


def stop_on_signals() -> None:
    """Raise `KeyboardInterrupt` on Ctrl-C and on SIGTERM, in a background job too."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)


def printable(text: object) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def report_failure(error: Exception, as_json: bool) -> int:
    """Print an error and return the exit status. LOOPWAVE_DEBUG=1 shows the traceback."""
    from ..runtime.errors import InputError, RunError, explain

    if os.environ.get("LOOPWAVE_DEBUG"):
        raise error
    message = explain(error)
    with suppress(OSError):
        for line in message.split("\n"):
            print(f"loopwave: {printable(line)}", file=sys.stderr)
        if as_json:
            summary = error.summary if isinstance(error, RunError) else {}
            print_json({**summary, "status": "failed", "error": message})
    try:
        sys.stdout.flush()
    except OSError:  # or Python would try again, and complain, as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 2 if isinstance(error, InputError) else 1


def print_json(document: dict[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(finite(document), indent=2, default=str))


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """Keep standard output clean of whatever blocks and libraries print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


class StatusLine:
    """One line on standard error: rewritten on a terminal, and added now and then elsewhere."""

    def __init__(self) -> None:
        self._due = monotonic() + 1

    def show(self, text: str, now: bool = False) -> None:
        if sys.stderr.isatty():
            line = printable(text)[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)
        elif now or monotonic() >= self._due:
            print(printable(text), file=sys.stderr)
            self._due = monotonic() + _LINE_SECONDS

    def clear(self) -> None:
        if sys.stderr.isatty():
            self.show("")


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


def table(rows: list[list[str]], right: tuple[int, ...] = ()) -> str:
    """Rows in columns. Those numbered in `right` are aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if index in right else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def finite(value: Any) -> Any:
    """With None for each number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
