"""What the page shows, worked out from the run's summaries."""

from collections import deque
from typing import Any

import numpy as np

from ...runtime import COMPLEX, Control
from ...runtime.planning.plan import Plan
from ...runtime.ports import Array
from ..pace import paces
from ..summary_text import Summary, current_power_warning, figures

_POINT_SECONDS = 0.5
_MAX_POINTS = 2000
_CONSTELLATION_POINTS = 1024
_SPECTRUM_BINS = 256


class Board:
    """`watch` is called by the supervisor, and the rest by the server's threads."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self._recent: deque[Summary] = deque(maxlen=6)
        self._span: tuple[Summary, Summary] | None = None
        self._points: list[list[Any]] = []
        self._spacing = _POINT_SECONDS

    def watch(self, summary: Summary) -> None:
        self._recent.append(summary)
        self._span = self._recent[0], summary
        if not self._points or summary["seconds"] >= self._points[-1][0] + self._spacing:
            if len(self._points) == _MAX_POINTS:
                self._points, self._spacing = self._points[::2], 2 * self._spacing
            self._points.append(_point(summary))

    def graph(self) -> dict[str, Any]:
        plan = self._plan()
        depth: dict[str, int] = {}
        for name in plan.stages:
            feeding = [e.source for e in plan.edges if e.target == name and not e.input.feedback]
            depth[name] = max((depth[each] + 1 for each in feeding), default=0)
        return {
            "title": plan.title or "Flowgraph",
            "blocks": [
                {"name": name, "type": stage.type_name, "column": depth[name]}
                for name, stage in plan.stages.items()
            ],
            "edges": [
                {
                    "label": f"{edge}  ({plan.signal(edge)})",
                    "source": edge.source,
                    "target": edge.target,
                    "feedback": edge.input.feedback,
                    "kind": plan.signal(edge).kind.name,
                }
                for edge in plan.edges
            ],
        }

    def state(self, since: float) -> dict[str, Any]:
        """With the points of the history that are later than `since`."""
        assert self._span
        (earlier, now), plan = self._span, self._plan()
        blocks = [pace._asdict() | {"queue": 0} for pace in paces(earlier, now)]
        names = list(plan.stages)
        for edge, counts in zip(plan.edges, now["edges"], strict=True):
            blocks[names.index(edge.target)]["queue"] += counts["queued"]
        return {
            "seconds": now["seconds"],
            "figures": figures(now),
            "power_warning": current_power_warning(now),
            "counts": {key: now.get(key) for key in ("frames", "frame_errors", "dropped", "late")},
            "blocks": blocks,
            "live": now["live"],
            "changes": now["changes"][-8:],
            "points": [point for point in self._points if point[0] > since],
        }

    def look(self, edge: int) -> dict[str, Any]:
        """What the edge last carried, or nothing if its sender does not answer soon."""
        plan = self._plan()
        if not 0 <= edge < len(plan.edges):
            raise ValueError(f"there is no edge {edge}")
        values = self._control._running().look(edge)
        if values is None or not len(values):
            return {}
        values = np.nan_to_num(values, posinf=0, neginf=0)
        is_complex = plan.signal(plan.edges[edge]).kind == COMPLEX
        # Real values are drawn against the one after them.
        pairs = values if is_complex else values.real[:-1:2] + 1j * values.real[1::2]
        points = np.sort_complex(pairs[:: max(1, len(pairs) // _CONSTELLATION_POINTS)])
        return {
            "constellation": [_short(points.real), _short(points.imag)],
            "spectrum": _spectrum(values),
        }

    def _plan(self) -> Plan:
        return self._control._running().plan


def _point(summary: Summary) -> list[Any]:
    """The time, then the current segment's rates with their intervals, then the latencies."""
    counts, point = (summary.get("segments") or [summary])[-1], [summary["seconds"]]
    for name in ("bler", "ber"):
        known = counts.get(name) is not None and f"{name}_interval" in counts
        point += [
            each or None
            for each in ([counts[name], *counts[f"{name}_interval"]] if known else [0] * 3)
        ]
    times = summary.get("round_trip_us") or summary.get("latency_us") or {}
    return [*point, *(times.get(key) and times[key] / 1000 for key in ("p50", "p99"))]


def _spectrum(values: Array) -> list[list[float]]:
    """Welch's estimate in dB, against cycles a sample."""
    size = min(_SPECTRUM_BINS, len(values))
    pieces = values[: len(values) // size * size].reshape(-1, size).astype(complex)
    window = np.hanning(size + 2)[1:-1]
    power = (np.abs(np.fft.fft(pieces * window)) ** 2).mean(axis=0) / (window @ window)
    return [
        _short(np.fft.fftshift(each))
        for each in (np.fft.fftfreq(size), 10 * np.log10(power + 1e-12))
    ]


def _short(values: Array) -> list[float]:
    return [float(f"{value:.4g}") for value in values.tolist()]
