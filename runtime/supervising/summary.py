"""A run's counters and its blocks' reports as one dictionary."""

import numbers
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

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


class Process(NamedTuple):
    """One that runs a block, and what it last sent of it."""

    pid: int | None
    sent: dict[str, Any]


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
    processes: dict[str, list[Process]],
    seed: int,
    seconds: float,
    status: str,
) -> dict[str, Any]:
    """The summary that `Flowgraph.run` returns and `run --json` prints."""
    blocks = []
    for name, stage in plan.stages.items():
        running, rows = processes[name] or [Process(None, {})], gauges.blocks[name]
        block: dict[str, Any] = {"name": name, "type": stage.type_name, "pid": running[0].pid}
        block |= {"host": stage.host} if plan.network else {}
        block |= _work(gauges.block(name), seconds * len(rows)) | {"report": reports.get(name, {})}
        if len(rows) > 1:
            block["copies"] = [
                {"pid": each.pid, **_work(row, seconds), "report": each.sent.get("own", {})}
                for each, row in zip(running, rows, strict=False)
            ]
        blocks.append(block)
    edge_rows = [gauges.edge(index) for index in range(len(plan.edges))]
    edges = [
        {
            "edge": str(edge),
            "queued": max(0, int(row[SENT] - row[TAKEN])),
            "dropped": int(row[DROPPED]),
        }
        for edge, row in zip(plan.edges, edge_rows, strict=True)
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
    named = [group for group in plan.groups if group.name]
    counts = {
        "dropped": total("dropped") + int(sum(row[DROPPED] for row in edge_rows)),
        "late": total("late"),
        "blocks": blocks,
        "edges": edges,
        "transport": _transport(plan),
        "groups": {each.name: {"blocks": each.blocks, "copies": each.copies} for each in named},
    }
    # Without a block that counts frames, they are the frames that reached the end of the graph.
    arrived = {"frames": blocks[-1]["frames"]}
    return own | arrived | dict.fromkeys(_ALWAYS) | headline(plan, reports) | own | counts


def _work(row: Sequence[float], seconds: float) -> dict[str, Any]:
    load = min(1.0, row[BUSY_SECONDS] / seconds) if seconds else 0.0
    return {"frames": int(row[FRAMES]), "load": load}


def _transport(plan: Plan) -> str | None:
    """What carries the messages between processes, if there are any."""
    if len(plan.groups) == 1 and not plan.network:
        return None
    return "datagrams" if plan.short_cut and len(plan.groups) > 1 else "zeromq"


def _plain(value: Any) -> Any:
    """A path, or an object such as a code, as text."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    is_data = value is None or isinstance(value, str | numbers.Number | list | tuple | dict)
    return value if is_data else str(value)
