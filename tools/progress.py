"""Following a run: a live view on a terminal, and a line a second anywhere else."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from .summary_text import Summary, figures, rate
from .terminal import printable, table

_BAR_WIDTH = 20


@contextmanager
def watching(stream: TextIO) -> Iterator[Callable[[Summary], None]]:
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
    recent: deque[Summary] = deque(maxlen=6)

    def show(summary: Summary) -> None:
        recent.append(summary)
        live.start()
        text = Text(live_text(recent[0], summary), no_wrap=True, overflow="ellipsis")
        text.highlight_regex(r"\A.*|(?m:^block .*)", "bold")
        text.highlight_regex("#+", "cyan")
        live.update(text, refresh=True)

    try:
        yield show
    finally:
        live.stop()


def live_text(earlier: Summary, now: Summary) -> str:
    """The figures so far, and each block's pace and load since `earlier`."""
    rows = [["block", "pid", "frames/s", "load", ""]]
    since = earlier["seconds"] if earlier is not now else 0.0
    span = now["seconds"] - since
    for before, block in zip(earlier["blocks"], now["blocks"], strict=True):
        frames = block["frames"] - (before["frames"] if since else 0)
        load = min(1.0, max(0.0, (block["load"] * now["seconds"] - before["load"] * since) / span))
        bar = "#" * round(load * _BAR_WIDTH)
        rows.append([block["name"], str(block["pid"]), f"{frames / span:,.0f}", f"{load:.0%}", bar])
    heading = f"{printable(now['title'] or 'Flowgraph')}  (Ctrl-C stops)"
    return f"{heading}\n\n{table(figures(now))}\n\n{table(rows, right=(1, 2, 3))}"


class _Lines:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._due = 0

    def __call__(self, summary: Summary) -> None:
        if summary["seconds"] < self._due:
            return
        if self._due:
            parts = [f"{summary['seconds']:.0f} s", f"{summary['frames']:,} frames"]
            if summary.get("bler") is not None and "ber_interval" in summary:
                parts += [f"BLER {rate(summary, 'bler')}", f"BER {rate(summary, 'ber')}"]
            if summary.get("info_mbps"):
                parts.append(f"{summary['info_mbps']:.3g} Mb/s")
        else:
            parts = ["running:", *(f"{b['name']}[{b['pid']}]" for b in summary["blocks"])]
        print("  ".join(parts), file=self._stream, flush=True)
        self._due = int(summary["seconds"]) + 1
