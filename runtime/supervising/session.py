"""What the outside can do to one run: change it, look into it and stop it."""

import logging
import threading
from time import monotonic, sleep
from typing import Any

from ..errors import InputError
from ..planning.live import ONE_HOST, checked_change
from ..planning.plan import Plan
from ..ports import Array
from ..scheduling.changes import Changes
from ..streaming.gauges import FRAMES, Gauges

log = logging.getLogger("loopwave")

_LOOKS, _LOOK_SECONDS = 20, 0.03


class Session:
    """The changes of one run, scheduled or not. `values` has the live variables as they now are."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.gauges, self.changes = plan, Gauges(plan), Changes(plan)
        self.values = plan.live_values()
        self.log: list[dict[str, Any]] = []
        self._looking, self._changing = threading.Lock(), threading.RLock()
        self._pending: dict[int, dict[str, float]] = {}
        self._timed: list[tuple[float, dict[str, Any], float]] = []
        for frames, seconds, values, over_frames, over_seconds in plan.script.schedule:
            if seconds is None:
                checked = checked_change(plan, values)
                self._pending[self.changes.add(checked, frames, over_frames)] = checked
            else:
                self._timed.append((seconds, values, over_seconds))

    def change(self, values: dict[str, Any], over_seconds: float = 0.0) -> int:
        if self.plan.network:
            raise InputError(ONE_HOST)
        checked = checked_change(self.plan, values)
        with self._changing:
            segment = self.changes.add(checked, over_seconds=over_seconds)
            self._pending[segment] = checked
        return segment

    def stop(self) -> None:
        self.gauges.stop[0] = 1

    def look(self, edge: int) -> Array | None:
        """The first values of what an edge last carried, if its sender answers soon."""
        with self._looking:
            self.gauges.tap.ask(edge)
            for _ in range(_LOOKS):
                sleep(_LOOK_SECONDS)
                if (values := self.gauges.tap.answer()) is not None:
                    return values
        return None

    def advance(self, began: float) -> None:
        """Make the changes whose time has come, and log those that the source has reached."""
        seconds = monotonic() - began
        while self._timed and self._timed[0][0] <= seconds:
            self.change(*self._timed.pop(0)[1:])
        sent = self.gauges.block(self.plan.lead_source())[FRAMES]
        with self._changing:
            firsts = [(self.changes.first_frame(segment), segment) for segment in self._pending]
        for frame, segment in sorted((f, s) for f, s in firsts if f is not None):
            if frame < sent:
                self.values |= (values := self._pending.pop(segment))
                self.log.append(
                    {"segment": segment, "frame": frame, "seconds": seconds, "set": values}
                )
                settings = ", ".join(f"{k} = {str(v).lower()}" for k, v in values.items())
                log.info("segment %d, from frame %s: %s", segment, f"{frame:,}", settings)
