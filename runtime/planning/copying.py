"""Which blocks can run in copies, each of which takes some of the batches."""

from collections.abc import Collection

from .plan import Plan, Stage
from .wiring import Connection

IF_IT_MAY = "; if copies do no harm, set may_be_copied = True in its class"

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
    # Any free copy of a source makes the next batch, so nothing knows where to send it back to.
    for edge in arriving if set(sources) & set(names) else ():
        problem = f'its group has the source, and batches would come back from "{edge.source}"'
        return edge.target, f"{problem}; put the blocks between in the group too"
    for edge in leaving if set(sources) & set(names) else ():
        if edge.lossy:
            return edge.source, f"its group has the source, and {edge} may drop batches"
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
    if stage.keeps_state or block.may_be_copied is False:
        return "it keeps state from batch to batch"
    if block.waits or (block.inputs and not stage.inputs):
        return "it deals with the world outside, which needs its batches in order"
    for method in filter(stage.deals_with_whole_stream, _WHOLE_STREAM_METHODS):
        return f"it keeps state for its {method}(){IF_IT_MAY * (not stage.is_built_in)}"
    if any(block.files_used()) and not stage.is_trusted:
        return f"it uses a file{IF_IT_MAY}"
    return None
