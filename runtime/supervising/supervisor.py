"""The course of a run: start, follow and stop, leaving nothing behind however it ends."""

import logging
import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from ..errors import RunError, time_limit, whole_number
from ..files.clashes import exclusive
from ..planning.script import judge
from ..scheduling.engine import calibrate_loops, warm_up
from ..streaming.transport import TICK_SECONDS
from .balancing import likely_gain
from .merging import merges_by_default
from .other_hosts import OtherHosts
from .profile import Profile
from .session import Session
from .stall_watch import StallWatch
from .summary import Process, summarise
from .workers import ENDING_SIGNALS, WorkerDiedError, Workers

log = logging.getLogger("loopwave")

# After Ctrl-C, how long the batches under way may take to arrive.
_DRAIN_SECONDS = 1.0
_START_SECONDS = 60.0
# A shorter run says too little of what its blocks cost.
_TELLING_SECONDS = 1.5

Watch = Callable[[dict[str, Any]], None]


def supervise(
    session: Session,
    frames: int | None,
    duration: float | None,
    seed: int,
    stall_timeout: float,
    watch: Watch | None,
) -> dict[str, Any]:
    """Run a session's plan and return its summary, or raise `RunError`."""
    seed = whole_number("seed", seed, 0)
    frames = None if frames is None else whole_number("frames", frames, 1)
    duration = time_limit("duration", duration)
    stall_timeout = time_limit("stall timeout", stall_timeout)
    warm_up(session.plan)
    calibrate_loops(session.plan)
    for stage in session.plan.stages_here():
        if (
            session.plan.copies(stage.name) > 1
            and merges_by_default(stage)
            and not stage.reports_as_built_in
        ):
            log.warning(
                'block "%s" has no merge_reports(), so the whole numbers that its copies report '
                "are added up as counts, and other figures that change are left out",
                stage.name,
            )
    supervisor = _Supervisor(session, seed)
    with exclusive(*session.plan.files.written), _noting_signals(supervisor.signal_times):
        try:
            supervisor.launch(frames)
            if supervisor.wait_until_ready(max(stall_timeout, _START_SECONDS)):
                supervisor.follow(duration, stall_timeout, watch)
        finally:
            supervisor.shut_down()
    summary, failures = supervisor.summary(), supervisor.failures
    if (limits := session.plan.script.limits) and summary["status"] == "done":
        summary["expectations"] = verdicts = [judge(each, summary) for each in limits]
        failures = [f"expected {v['expected']}: {v['found']}" for v in verdicts if not v["met"]]
    if failures:
        raise RunError("\n".join(failures), summary | {"status": "failed"})
    return summary


class _Supervisor:
    def __init__(self, session: Session, seed: int) -> None:
        self._session, self._plan, self._gauges = session, session.plan, session.gauges
        self._seed, self._workers = seed, Workers(session)
        self._others: OtherHosts | None = None
        self.failures = self._workers.failures
        self.signal_times: list[float] = []
        self._began = self._ended = 0.0

    def launch(self, frames: int | None) -> None:
        self._workers.fork(self._seed, frames)
        if self._plan.network:
            self._others = OtherHosts(self._plan, self._gauges, self._seed, frames)

    def wait_until_ready(self, timeout: float) -> bool:
        """Wait until every block has started and every edge is connected. False if that fails."""
        deadline = monotonic() + timeout
        while not self._all_reached("ready"):
            if self.signal_times or not self._receive(TICK_SECONDS):
                return False
            starting = self._gauges.working()
            if self._others and not self._others.all_joined():
                deadline = monotonic() + timeout
            may_wait = any(self._plan.stages[name].block.waits for name in starting)
            if monotonic() > deadline and not may_wait:
                late = starting or [e.names[0] for e in self._workers if e.state != "ready"]
                problem = f'block "{late[0]}" did not start' if late else "a host did not start"
                advice = "; are the ports just above each host's own open?" if self._others else ""
                self.failures.append(f"{problem} in {timeout:.0f} s{advice}")
                return False
        return True

    def follow(self, duration: float, stall_timeout: float, watch: Watch | None) -> None:
        """Start the stream, and return when it is done, has failed or has been interrupted."""
        stalls, signals = StallWatch(self._plan, self._gauges, stall_timeout), self.signal_times
        self._workers.say_go()
        self._began = last_tick = monotonic()
        while not self._all_reached("done"):
            deadline = math.inf if self._gauges.stop[0] else self._began + duration
            if not self._receive(min(last_tick + TICK_SECONDS, deadline) - monotonic()):
                return
            now = monotonic()
            if signals or now >= deadline:
                self._session.stop()
            if signals and (len(signals) > 1 or now > signals[0] + _DRAIN_SECONDS):
                return
            if now >= last_tick + TICK_SECONDS:
                # Capped, because time spent suspended is no stall. Nor is waiting for a lost host.
                elapsed = min(now - last_tick, 2 * TICK_SECONDS)
                if stall := stalls.check(
                    0 if self._others and self._others.any_silent() else elapsed
                ):
                    self.failures.append(stall)
                    return
                last_tick = now
                self._session.advance(self._began)
                if watch:
                    watch(self.summary())

    def shut_down(self) -> None:
        if self._began:
            self._session.advance(self._began)
        self._ended = monotonic()
        if self._others:
            state = "done" if self._all_reached("done") else "left"
            self.failures += self._others.leave(state, self.failures, self._workers.reports)
        self._workers.terminate()

    def summary(self) -> dict[str, Any]:
        seconds = (self._ended or monotonic()) - self._began if self._began else 0.0
        processes = {
            name: [
                Process(w.process.pid, w.reports.get(name, {})) for w in self._workers.running(name)
            ]
            for name in self._plan.stages
        }
        status = "done" if self._ended else "running"
        if self.failures or self.signal_times:
            status = "failed" if self.failures else "interrupted"
        reports = self._workers.reports | (self._others.reports if self._others else {})
        run = (self._seed, seconds, status)
        summary = summarise(self._plan, self._gauges, reports, processes, *run)
        if self._ended and seconds >= _TELLING_SECONDS:
            measured = Profile.of(self._plan, self._gauges)
            summary["balance_gain"] = likely_gain(self._plan, measured, seconds)
        return summary | {"live": dict(self._session.values), "changes": list(self._session.log)}

    def _receive(self, timeout: float) -> bool:
        """Hear from the workers and the other hosts. False once any has failed."""
        try:
            self._workers.receive(timeout)
            if self._others:
                self._others.exchange(self._workers.state(), self.failures, self._workers.reports)
        except RunError as error:
            # A signal to the whole process group kills the workers too, and that is no failure.
            if not (self.signal_times and isinstance(error, WorkerDiedError)):
                self.failures.append(str(error))
            return False
        return True

    def _all_reached(self, state: str) -> bool:
        elsewhere = not self._others or self._others.all_reached(state)
        return elsewhere and self._workers.state() == state


@contextmanager
def _noting_signals(times: list[float]) -> Iterator[None]:
    """While active, a signal that would end the process only adds its time to `times`."""
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in ENDING_SIGNALS:
            # Under nohup, a hang-up stays ignored.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                previous[number] = signal.signal(number, lambda *_: times.append(monotonic()))
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
