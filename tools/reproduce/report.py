"""Measuring for one paper, and writing its page, tables and plots."""

import csv
import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...runtime import Flowgraph
from ...runtime.files.output import write_whole
from ..plot import plot
from ..sweep import sweep
from ..terminal import StatusLine, table

Row = dict[str, Any]

# A quick run asks for fewer errors too, but it is the time that usually ends a point.
_ERRORS, _QUICK_ERRORS = 400, 100


class LeftOut(str):
    """Why a table or a figure of a paper is not reproduced."""


DRAWING = LeftOut("a drawing, with nothing to measure")


class Report:
    """`effort` scales every time limit: 1 in full, and less when quick. `long` adds slow rows."""

    def __init__(
        self, name: str, title: str, folder: Path, effort: float, seed: int, long: bool = False
    ) -> None:
        self.long = long
        self._name, self.folder, self.effort, self.seed = name, folder, effort, seed
        self.errors = _ERRORS if effort == 1 else _QUICK_ERRORS
        self._page, self.status = [f"# {title}"], StatusLine()
        print(f"{title}\n")

    def curve(
        self,
        flowgraph: str | Flowgraph,
        over: dict[str, Any],
        seconds: float,
        depth: float = 1,
        **variables: Any,
    ) -> list[Row]:
        """Sweep on all cores, for up to `seconds` and `depth` times the usual errors a point."""
        graph = Flowgraph.load(flowgraph) if isinstance(flowgraph, str) else flowgraph
        self.status.show(f"measuring {graph.title}: {variables | over}")
        return sweep(
            graph.with_variables(**variables),
            over,
            min_errors=round(self.errors * depth),
            max_frames=10**10,
            max_seconds=seconds * self.effort,
            seed=self.seed,
        )

    def point(
        self, flowgraph: str | Flowgraph, seconds: float, depth: float = 1, **variables: Any
    ) -> Row:
        name = "snr_db" if "snr_db" in variables else "ebn0_db"
        return self.curve(flowgraph, {name: [variables.pop(name)]}, seconds, depth, **variables)[0]

    def table(self, name: str, caption: str, header: list[str], rows: list[list[str]]) -> None:
        self.status.clear()
        print(f"{caption}\n\n{table([header, *rows])}\n")
        sys.stdout.flush()
        lines = [header, ["---"] * len(header), *rows]
        self._add(caption, "\n".join(f"| {' | '.join(line)} |" for line in lines))
        text = io.StringIO()
        csv.writer(text).writerows([header, *rows])
        write_whole(self.folder / f"{self._name}-{name}.csv", text.getvalue().encode())

    def contents(self, items: dict[str, str | LeftOut]) -> None:
        """List the paper's tables and figures, each with what became of it here."""
        rows = [
            [item, "left out" if isinstance(outcome, LeftOut) else "reproduced", str(outcome)]
            for item, outcome in items.items()
        ]
        header = ["In the paper", "Here", "Where, or why not"]
        self.table("contents", "The paper's tables and figures.", header, rows)

    def if_long(self, where: str, why: str) -> str | LeftOut:
        return where if self.long else LeftOut(f"{why}; give --long")

    def plot(
        self, name: str, title: str, curves: dict[str, list[Row]], x: str, y: str = "bler"
    ) -> None:
        kept = (
            x,
            y,
            "frames",
            "frame_errors",
            "bits",
            "bit_errors",
            f"{y}_low",
            f"{y}_high",
            "mean_power",
            "snr_db",
            "stopped",
        )
        bare = [
            [{key: row[key] for key in kept if key in row} for row in rows]
            for rows in curves.values()
        ]
        plot(*bare, out=self.picture(name, title), x=x, y=y, labels=list(curves), title=title)

    def picture(self, name: str, title: str) -> Path:
        """Where to save a picture that the page then shows."""
        self._add(f"![{title}]({self._name}-{name}.png)")
        return self.folder / f"{self._name}-{name}.png"

    def _add(self, *paragraphs: str) -> None:
        self._page += paragraphs
        write_whole(self.folder / f"{self._name}.md", "\n\n".join(self._page).encode() + b"\n")


def number(value: float, digits: int = 2) -> str:
    """
    >>> number(0.000123)
    '1.23e-4'
    """
    mantissa, _, exponent = f"{value:.{digits}e}".partition("e")
    return f"{mantissa}e{int(exponent)}"


def measured(row: Row, rate: str = "bler") -> str:
    """A rate and its 95% interval, or its upper bound. `~` marks an estimate."""
    low, high = row.get(f"{rate}_interval") or (row[f"{rate}_low"], row[f"{rate}_high"])
    if not row[rate]:
        return f"below {number(high, 1)}"
    mark = "~" * (row.get("stopped") == "estimated")
    return f"{mark}{number(row[rate])} ({number(low, 1)} to {number(high, 1)})"


def published(x: str, places: Sequence[float], y: str, rates: Sequence[float]) -> list[Row]:
    return [{x: place, y: rate} for place, rate in zip(places, rates, strict=True)]
