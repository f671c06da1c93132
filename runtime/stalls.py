"""Noticing that a run has stopped moving, and saying where."""

from .gauges import FINISHED, SENT, TAKEN, WORKING, Gauges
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
    """Name the blocks that have taken more than they gave, or have left work untouched."""
    rows = list(zip(plan.edges, gauges.edges, strict=True))
    silent, deaf = [], []
    for name, stage in plan.stages.items():
        if gauges.blocks[name][FINISHED]:
            continue
        arriving = [(edge, row) for edge, row in rows if edge.target == name]
        leaving = [(edge, row) for edge, row in rows if edge.source == name]
        if all(row[SENT] > row[TAKEN] for _, row in arriving) and all(
            row[SENT] == row[TAKEN] for _, row in leaving
        ):
            deaf.append(f'block "{name}" has work to do and does not run')
        elif arriving and leaving and not any(port.feedback for port in stage.block.inputs):
            taken = min(row[TAKEN] // plan.signal(edge).rounds for edge, row in arriving)
            sent = min(row[SENT] // plan.signal(edge).rounds for edge, row in leaving)
            unanswered = min(row[TAKEN] for _, row in arriving) - min(r[SENT] for _, r in leaving)
            same_pace = plan.signal(arriving[0][0]).rounds == plan.signal(leaving[0][0]).rounds
            if (missing := unanswered if same_pace else taken - sent) > 0:
                silent.append(f'block "{name}" sent nothing for {missing:.0f} of its messages')
    waiting = ", ".join(name for name in plan.stages if not gauges.blocks[name][FINISHED])
    return "the run stalled: " + ("; ".join(deaf + silent) or f"{waiting} wait for each other")
