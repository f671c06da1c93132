"""Noticing that a run has stopped moving."""

from ..planning.plan import Plan
from ..scheduling.stalls import DEADLOCK_SECONDS, stall_message
from ..streaming.gauges import WORKING, Gauges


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
        if self._idle_for >= DEADLOCK_SECONDS:
            return stall_message(self._plan, self._gauges)
        before, self._calls = self._calls, {}
        for name in working:
            call = self._gauges.block(name)[WORKING]
            earlier, spent = before.get(name, (-1.0, 0.0))
            spent = spent + elapsed if call == earlier else 0.0
            self._calls[name] = (call, spent)
            if spent >= self._timeout and not self._plan.stages[name].block.waits:
                return (
                    f'the run stalled: block "{name}" has been in one call for {spent:.0f} s; '
                    "if it needs that long, raise the stall timeout or shrink the batch"
                )
        return None
