"""Saying where a run has stopped moving."""

from time import monotonic

from ..planning.plan import Plan
from ..streaming.gauges import FINISHED, HEARTBEAT, SENT, TAKEN, Gauges

# With no block at work, only a message in transit can bring progress, and that takes far less.
DEADLOCK_SECONDS = 3.0


def stall_message(plan: Plan, gauges: Gauges) -> str:
    """Name the blocks whose process is frozen, or else those that took more than they gave."""
    live = [name for name in plan.stages if not gauges.block(name)[FINISHED]]
    silent_since = monotonic() - DEADLOCK_SECONDS / 2
    faults = [
        f'block "{name}" does not respond; was its process suspended?'
        for name in live
        if gauges.block(name)[HEARTBEAT] < silent_since
    ] or [
        f'block "{name}" sent nothing for {missing} of its messages'
        for name in live
        if (missing := _unanswered(name, plan, gauges)) > 0
    ]
    return "the run stalled: " + ("; ".join(faults) or f"{', '.join(live)} wait for each other")


def _unanswered(name: str, plan: Plan, gauges: Gauges) -> int:
    rows = [(edge, gauges.edge(index)) for index, edge in enumerate(plan.edges)]
    taken = [(row[TAKEN], plan.signal(edge).rounds) for edge, row in rows if edge.target == name]
    sent = [(row[SENT], plan.signal(edge).rounds) for edge, row in rows if edge.source == name]
    if not taken or not sent or any(port.feedback for port in plan.stages[name].block.inputs):
        return 0
    (count_in, rounds_in), (count_out, rounds_out) = min(taken), min(sent)
    return int(count_in * rounds_out // rounds_in - count_out)
