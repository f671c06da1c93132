"""Noticing that a run has stopped moving, and saying where."""

from time import monotonic

from .gauges import FINISHED, HEARTBEAT, SENT, TAKEN, WORKING, Gauges
from .plan import Plan

# With no block at work, only a message in transit can bring progress, and that takes far less.
_DEADLOCK_SECONDS = 3.0


class StallWatch:
    """Follows the gauges for the supervisor."""

    def __init__(self, plan: Plan, gauges: Gauges, timeout: float) -> None:
        self._plan = plan
        self._gauges = gauges
        self._timeout = timeout
        self._progress = -1.0
        self._idle_for = 0.0
        self._calls: dict[str, tuple[float, float]] = {}

    def check(self, elapsed: float) -> str | None:
        """What is stuck, `elapsed` seconds after the last check, if anything is."""
        working, progress = self._gauges.working(), self._gauges.progress()
        self._idle_for = 0.0 if working or progress != self._progress else self._idle_for + elapsed
        self._progress = progress
        if self._idle_for >= _DEADLOCK_SECONDS:
            return stall_message(self._plan, self._gauges)
        before, self._calls = self._calls, {}
        for name in working:
            call = self._gauges.blocks[name][WORKING]
            earlier, spent = before.get(name, (-1.0, 0.0))
            spent = spent + elapsed if call == earlier else 0.0
            self._calls[name] = (call, spent)
            if spent >= self._timeout and not self._plan.stages[name].block.waits:
                return (
                    f'the run stalled: block "{name}" has been in one call for {spent:.0f} s; '
                    "if it needs that long, raise the stall timeout or shrink the batch"
                )
        return None


def stall_message(plan: Plan, gauges: Gauges) -> str:
    """Name the blocks whose process is frozen, or else those that took more than they gave."""
    live = [name for name in plan.stages if not gauges.blocks[name][FINISHED]]
    silent_since = monotonic() - _DEADLOCK_SECONDS / 2
    faults = [
        f'block "{name}" does not respond; was its process suspended?'
        for name in live
        if gauges.blocks[name][HEARTBEAT] < silent_since
    ] or [
        f'block "{name}" sent nothing for {missing} of its messages'
        for name in live
        if (missing := _unanswered(name, plan, gauges)) > 0
    ]
    return "the run stalled: " + ("; ".join(faults) or f"{', '.join(live)} wait for each other")


def _unanswered(name: str, plan: Plan, gauges: Gauges) -> int:
    rows = list(zip(plan.edges, gauges.edges, strict=True))
    taken = [(row[TAKEN], plan.signal(edge).rounds) for edge, row in rows if edge.target == name]
    sent = [(row[SENT], plan.signal(edge).rounds) for edge, row in rows if edge.source == name]
    if not taken or not sent or any(port.feedback for port in plan.stages[name].block.inputs):
        return 0
    (count_in, rounds_in), (count_out, rounds_out) = min(taken), min(sent)
    return int(count_in * rounds_out // rounds_in - count_out)
