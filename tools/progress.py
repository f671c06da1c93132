"""Following a run: a live view on a terminal, and a line a second anywhere else."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from ..runtime import Control
from .keyboard import Keyboard
from .pace import paces
from .summary_text import Summary, current_power_warning, figures, place, rate
from .terminal import printable, table

log = logging.getLogger("loopwave")

_BAR_WIDTH = 20


@contextmanager
def watching(stream: TextIO, control: Control) -> Iterator[Callable[[Summary], None]]:
    """A function to call with each new summary."""
    if not stream.isatty():
        yield _Lines(stream)
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    live = Live(
        console=Console(file=stream),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    keyboard = Keyboard(control)
    recent: deque[Summary] = deque(maxlen=6)

    def show(summary: Summary) -> None:
        recent.append(summary)
        live.start()
        view, prompt = live_text(recent[0], summary), keyboard.prompt(summary["live"])
        whole = _fitted(view, prompt.rstrip(), live.console.height)
        text = Text(whole, no_wrap=True, overflow="ellipsis")
        text.highlight_regex(r"\A.*|(?m:^block .*)", "bold")
        text.highlight_regex("#+", "cyan")
        live.update(text, refresh=True)

    def above(record: logging.LogRecord) -> bool:
        """Print a notice over the view, which would otherwise be torn by it."""
        if live.is_started:
            live.console.print(Text(f"loopwave: {printable(record.getMessage())}"))
        return not live.is_started

    log.addFilter(above)
    try:
        yield show
    finally:
        log.removeFilter(above)
        keyboard.close()
        live.stop()


def live_text(earlier: Summary, now: Summary) -> str:
    """The figures so far, and each block's pace and load since `earlier`."""
    rows = [["block", "pid", "frames/s", "load", ""]]
    for block, (speed, load, _) in zip(now["blocks"], paces(earlier, now), strict=True):
        bar = "#" * round(load * _BAR_WIDTH)
        rows.append([block["name"], place(block), f"{speed:,.0f}", f"{load:.0%}", bar])
    heading = f"{printable(now['title'] or 'Flowgraph')}  (Ctrl-C stops)"
    return f"{heading}\n\n{table(figures(now))}\n\n{table(rows, right=(1, 2, 3))}"


def _fitted(view: str, prompt: str, height: int) -> str:
    """The view is cut short on a low terminal, so that what is being typed stays in sight."""
    lines, below = view.splitlines(), ["", *prompt.splitlines()] if prompt else []
    if (room := max(height - len(below), 1)) < len(lines):
        lines[room - 1 :] = ["..."]
    return "\n".join(lines + below)


class _Lines:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._due = 0

    def __call__(self, summary: Summary) -> None:
        if summary["seconds"] < self._due:
            return
        if self._due:
            parts = [f"{summary['seconds']:.0f} s", f"{summary['frames']:,} frames"]
            parts += [
                f"{name.upper()} {rate(summary, name)}"
                for name in ("bler", "ber")
                if summary.get(name) is not None and summary.get(f"{name}_interval")
            ]
            if warning := current_power_warning(summary):
                parts.append(warning)
            if summary.get("info_mbps"):
                parts.append(f"{summary['info_mbps']:.3g} Mb/s")
        else:
            parts = ["running:", *(f"{b['name']}[{place(b)}]" for b in summary["blocks"])]
        print("  ".join(parts), file=self._stream, flush=True)
        self._due = int(summary["seconds"]) + 1
