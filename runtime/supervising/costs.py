"""What a link spends on what it delivers, in both directions.

A channel is a block that reports `channel_uses`, the most real uses that a frame can take.
"""

import math
from typing import Any, NamedTuple

from ..planning.plan import Plan
from ..planning.wiring import downstream, leading_to
from ..ports import COMPLEX


class ReturnPath(NamedTuple):
    """Its channels, and its real uses for a frame. Those `in_rounds` end when the frame does."""

    channels: list[str]
    in_rounds: float
    once: float

    @classmethod
    def of(cls, plan: Plan, reports: dict[str, dict[str, Any]]) -> "ReturnPath | None":
        if not (closing := [edge for edge in plan.edges if edge.input.feedback]):
            return None
        sinks = {name for name, stage in plan.stages.items() if not stage.outputs}
        channels = [name for name in plan.stages if "channel_uses" in reports.get(name, {})]
        channels = [name for name in channels[1:] if not sinks & downstream(name, plan.edges)]
        in_rounds = once = 0.0
        for edge in closing:
            answer, sent = plan.signal(edge), plan.stages[edge.target].outputs[0]
            uses = answer.length * answer.rounds * (2 if answer.kind == COMPLEX else 1)
            for name in {each.source for each in leading_to(edge, plan.edges)} & set(channels):
                uses = reports[name]["channel_uses"]
            if answer.rounds > 1:
                in_rounds += uses * answer.batch / sent.batch
            else:
                once += uses * answer.batch / sent.batch
        return cls(channels, in_rounds, once)


def costs(
    figures: dict[str, Any], information_bits: float, back: ReturnPath | None
) -> dict[str, Any]:
    """`goodput` and what goes with it, for the figures of a run, a segment or a sweep's point."""
    frames, uses = figures.get("frames"), figures.get("mean_channel_uses")
    if not frames or not uses:
        return {}
    found = {}
    if back and figures.get("channel_uses"):
        found["mean_return_uses"] = back.in_rounds * uses / figures["channel_uses"] + back.once
    # Where frames are resent, only the receiver knows how many were new.
    delivered = figures.get("delivered_frames")
    if delivered and figures.get("ebn0_db") is not None:
        found["ebn0_db"] = figures["ebn0_db"] + 10 * math.log10(frames / delivered)
    if delivered is not None and figures.get("info_mbps"):
        found["info_mbps"] = figures["info_mbps"] * delivered / frames
    if delivered is None and figures.get("frame_errors") is not None:
        delivered = frames - figures["frame_errors"]
    if delivered is not None:
        found["goodput"] = delivered * information_bits / (frames * uses)
    return found
