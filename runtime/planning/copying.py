"""Which blocks can run in copies, each of which takes some of the batches."""

import graphlib
from collections.abc import Collection

from ..block import Block
from .plan import Group, Plan, Stage
from .wiring import Connection

# A block that has one of these deals with the stream as a whole.
_WHOLE_STREAM_METHODS = ("start", "finish", "ends_run")


def refusal(plan: Plan, names: Collection[str]) -> tuple[str, str] | None:
    """The block that keeps these from being copied as one group, and why."""
    sources = [name for name, stage in plan.stages.items() if not stage.inputs]
    for name in names:
        if reason := _own_reason(plan.stages[name]):
            return name, reason
        if name in sources and len(sources) > 1:
            return name, "it is one of several sources, which have to keep step"
    arriving = [e for e in plan.edges if e.target in names and e.source not in names]
    leaving = [e for e in plan.edges if e.source in names and e.target not in names]
    for edge in (*arriving, *leaving):
        inside = edge.target if edge.target in names else edge.source
        if is_in_a_loop(plan, edge):
            loop = ", ".join(loop_around(plan, inside))
            return inside, f"it is in a loop, which is copied whole; make one group of {loop}"
        if plan.stages[edge.source].host != plan.stages[edge.target].host:
            return inside, f"{edge} goes between hosts; leave the block at its end uncopied"
        if edge.lossy and inside == edge.source:
            return inside, f"{edge} may drop batches, which then cannot be put back in order"
        if len(arriving) > 1 and plan.stages[inside].after_loss:
            return inside, "it follows a lossy edge, so its inputs cannot be dealt out alike"
    return None


def tangled(plan: Plan, copied: list[Group]) -> tuple[str, str] | None:
    """A block through which a batch leaves a copied group and comes back, and what to do.

    A copy finishes one batch before it takes the next, so it would wait for itself.
    """
    first = {name: group.blocks[0] for group in copied for name in group.blocks}
    sorter: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for edge in plan.edges:
        source, target = (first.get(end, end) for end in (edge.source, edge.target))
        if source != target and not edge.input.feedback:
            sorter.add(target, source)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][1:]
        inside = next(name for name in circle if name in first)
        others = ", ".join(name for name in circle if name != inside)
        return inside, f"a batch leaves its copies and comes back; put {others} in its group too"
    return None


def is_in_a_loop(plan: Plan, edge: Connection) -> bool:
    """The blocks at both ends of such an edge hold a batch from one round to the next."""
    return edge.input.feedback or plan.signal(edge).rounds > 1


def loop_around(plan: Plan, name: str) -> list[str]:
    """The block, and those that a loop ties to it, in flow order."""
    found = {name}
    ties = [{edge.source, edge.target} for edge in plan.edges if is_in_a_loop(plan, edge)]
    while more := {each for pair in ties if pair & found for each in pair} - found:
        found |= more
    return [each for each in plan.stages if each in found]


def _own_reason(stage: Stage) -> str | None:
    block = stage.block
    if block.keeps_state or stage.says_it_may_be_copied is False:
        return "it keeps state from batch to batch"
    if block.waits or (block.inputs and not stage.inputs):
        return "it deals with the world outside, which needs its batches in order"
    for method in () if stage.says_it_may_be_copied else _WHOLE_STREAM_METHODS:
        owner = next(kind for kind in type(block).__mro__ if method in vars(kind))
        if owner is not Block and not getattr(owner, "may_be_copied", None):
            advice = "; if each copy may call that, set may_be_copied = True in its class"
            return f"it keeps state for its {method}(){advice * (not stage.is_built_in)}"
    return None
