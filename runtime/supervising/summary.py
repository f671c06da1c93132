"""A run's counters and its blocks' reports as one dictionary."""

import numbers
import os
from typing import Any

from ..planning.plan import Plan
from ..streaming.gauges import BUSY_SECONDS, DROPPED, FRAMES, SENT, TAKEN, Gauges
from .costs import ReturnPath, costs

FORMAT = 1
# In every summary, and None where the flowgraph has no block that measures them.
_ALWAYS = (
    *("bits", "frame_errors", "bit_errors", "bler", "ber", "bler_interval", "ber_interval"),
    *("mean_power", "peak_db", "info_mbps", "mean_channel_uses", "goodput"),
)


Reports = dict[str, dict[str, Any]]


def headline(plan: Plan, reports: Reports) -> dict[str, Any]:
    """Every reported name, with its value from the first block in flow order to give it.

    Built-in blocks go first, so that a user's own `frames` cannot pass for the meter's.
    """
    merged: dict[str, Any] = {}
    for name in sorted(plan.stages, key=lambda name: not plan.stages[name].reports_as_built_in):
        for key, value in reports.get(name, {}).items():
            merged.setdefault(key, value)
    # What a channel measured in each segment joins the meter's counts for it.
    measured = {each["segment"]: each for each in merged.pop("power_by_segment", [])}
    sent, back = plan.stages[plan.lead_source()].outputs[0], ReturnPath.of(plan, reports)
    bits = sent.facts.get("information_bits", sent.length)
    if measured and isinstance(segments := merged.get("segments"), list):
        joined = [measured.get(each["segment"], {}) | each for each in segments]
        merged["segments"] = [each | costs(each, bits, None) for each in joined]
    if back and back.channels:
        merged["return_power"] = reports[back.channels[0]].get("mean_power")
    return merged | costs(merged, bits, back)


def summarise(
    plan: Plan,
    gauges: Gauges,
    reports: Reports,
    pids: dict[str, int | None],
    seed: int,
    seconds: float,
    status: str,
) -> dict[str, Any]:
    """The summary that `Flowgraph.run` returns and `run --json` prints."""
    blocks = [
        {
            "name": name,
            "type": stage.type_name,
            "pid": pids.get(name),
            **({"host": stage.host} if plan.network else {}),
            "frames": int(gauges.blocks[name][FRAMES]),
            "load": min(1.0, gauges.blocks[name][BUSY_SECONDS] / seconds) if seconds else 0.0,
            "report": reports.get(name, {}),
        }
        for name, stage in plan.stages.items()
    ]
    edges = [
        {
            "edge": str(edge),
            "queued": max(0, int(row[SENT] - row[TAKEN])),
            "dropped": int(row[DROPPED]),
        }
        for edge, row in zip(plan.edges, gauges.edges, strict=True)
    ]

    def total(key: str) -> int:
        return sum(report.get(key, 0) for report in reports.values())

    own = {
        "format": FORMAT,
        "title": plan.title,
        "status": status,
        "seed": seed,
        "seconds": seconds,
        "variables": {name: _plain(value) for name, value in plan.variables.items()},
    }
    counts = {
        "dropped": total("dropped") + int(sum(row[DROPPED] for row in gauges.edges)),
        "late": total("late"),
        "blocks": blocks,
        "edges": edges,
    }
    # Without a block that counts frames, they are the frames that reached the end of the graph.
    arrived = {"frames": blocks[-1]["frames"]}
    return own | arrived | dict.fromkeys(_ALWAYS) | headline(plan, reports) | own | counts


def _plain(value: Any) -> Any:
    """A path, or an object such as a code, as text."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    is_data = value is None or isinstance(value, str | numbers.Number | list | tuple | dict)
    return value if is_data else str(value)
