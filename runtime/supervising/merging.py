"""One report from those of a block's copies."""

from typing import Any

from ..block import Block
from ..errors import explain
from ..planning.plan import Stage
from ..streaming.latency import Latency


def merged_report(stage: Stage, parts: list[dict[str, Any]]) -> dict[str, Any]:
    """From the part that each copy sent."""
    parts = sorted(parts, key=lambda part: part["next_batch"])
    block, merger = stage.block, stage.definer("merge_reports")
    try:
        report = dict(block.merge_reports([part["to_merge"] for part in parts]))
        if merges_by_default(stage) and merger is not Block:
            # What a subclass adds to the report is unknown to the merge that it inherits.
            known = merger.report(block)
            report = Block.merge_reports(block, [part["own"] for part in parts]) | known
    except Exception as error:
        return {"error": f"its copies' reports could not be merged: {explain(error)}"}
    if "round_trips" in parts[0]:
        late = [part["own"]["late"] for part in parts if "late" in part["own"]]
        report |= {"late": sum(late)} if late else {}
        report["round_trip_us"] = Latency(*(p["round_trips"] for p in parts)).percentiles_us()
    return report


def merges_by_default(stage: Stage) -> bool:
    """Whether the block reports something that no merge of its own was written for."""
    return not issubclass(stage.definer("merge_reports"), stage.definer("report"))
