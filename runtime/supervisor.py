"""Starts the workers, watches them, and leaves nothing behind however the run ends."""

import itertools
import math
import multiprocessing
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from time import monotonic
from typing import Any

import msgpack
import threadpoolctl

from . import worker
from .control import Control, Session
from .engine import blaming
from .errors import InputError, RunError, explain, quote, whole_number
from .gauges import Gauges
from .hosts import OtherHosts
from .plan import Plan
from .script import judge
from .stalls import StallWatch
from .summary import summarise
from .transport import TICK_SECONDS

# After Ctrl-C, how long the batches under way may take to arrive.
_DRAIN_SECONDS = 1.0
_START_SECONDS = 60.0
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

Watch = Callable[[dict[str, Any]], None]


def supervise(
    plan: Plan,
    frames: int | None,
    duration: float | None,
    seed: int,
    stall_timeout: float,
    watch: Watch | None,
    control: Control,
) -> dict[str, Any]:
    """Run a plan and return its summary, or raise `RunError`."""
    seed = whole_number("seed", seed, 0)
    frames = None if frames is None else whole_number("frames", frames, 1)
    for name, seconds in (("duration", duration), ("stall timeout", stall_timeout)):
        if seconds is not None and not seconds > 0:
            raise InputError(f"{name} should be more than 0 seconds, not {quote(seconds)}")
    warm_up(plan)
    supervisor = _Supervisor(plan, seed, control)
    with _noting_signals(supervisor.signals):
        try:
            supervisor.launch(frames and int(frames))
            supervisor.follow(duration or math.inf, stall_timeout, watch)
        finally:
            supervisor.dismiss()
    summary, failures = supervisor.summary(), supervisor.failures
    if plan.script.limits and summary["status"] == "done":
        summary["expectations"] = verdicts = [judge(each, summary) for each in plan.script.limits]
        failures = [f"expected {v['expected']}: {v['found']}" for v in verdicts if not v["met"]]
    if failures:
        raise RunError("\n".join(failures), summary | {"status": "failed"})
    return summary


def warm_up(plan: Plan) -> None:
    """Load every kernel once, so that the workers share it and start at full speed."""
    for name in itertools.chain(*plan.processes):
        stage = plan.stages[name]
        with blaming(name):
            stage.block.warm_up(*(signal.zeros() if signal else None for signal in stage.inputs))


@dataclass
class _Worker:
    names: list[str]
    process: BaseProcess
    pipe: Connection
    state: str = "starting"


class _Supervisor:
    def __init__(self, plan: Plan, seed: int, control: Control) -> None:
        self.failures: list[str] = []
        self.signals: list[float] = []  # when each ending signal came
        self._plan = plan
        self._seed = seed
        self._gauges = Gauges(plan)
        self._control, self._session = control, Session(plan, self._gauges)
        self._others: OtherHosts | None = None
        self._workers: list[_Worker] = []
        self._reports: dict[str, dict[str, Any]] = {}
        self._folder: Path | None = None
        self._began: float | None = None
        self._ended: float | None = None

    def launch(self, frames: int | None) -> None:
        context = multiprocessing.get_context("fork")
        # A worker sets its own handlers before it lets these signals in.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING_SIGNALS)
        try:
            # A socket's path may have about 100 characters.
            short = len(tempfile.gettempdir().encode()) < 70
            self._folder = Path(tempfile.mkdtemp(prefix="loopwave-", dir=None if short else "/tmp"))
            with threadpoolctl.threadpool_limits(1):
                for index, names in enumerate(self._plan.processes):
                    ours, theirs = context.Pipe()
                    inherited = [ours, *(other.pipe for other in self._workers)]
                    shared = (self._gauges, self._session.changes)
                    run = (self._plan, index, *shared, self._seed, frames, self._folder)
                    process = context.Process(target=worker.serve, args=(*run, theirs, inherited))
                    process.start()
                    theirs.close()
                    self._workers.append(_Worker(names, process, ours))
        except OSError as error:
            raise RunError(f"cannot start the workers: {explain(error)}") from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self._control._session = self._session
        if self._plan.network:
            self._others = OtherHosts(self._plan, self._gauges, self._seed, frames)

    def follow(self, duration: float, stall_timeout: float, watch: Watch | None) -> None:
        if not self._get_ready(max(stall_timeout, _START_SECONDS)):
            return
        stalls = StallWatch(self._plan, self._gauges, stall_timeout)
        self._began = last_tick = monotonic()
        while not self._all("done"):
            deadline = math.inf if self._gauges.stop[0] else self._began + duration
            if not self._listen(min(last_tick + TICK_SECONDS, deadline) - monotonic()):
                return
            now = monotonic()
            if self.signals or now >= deadline:
                self._gauges.stop[0] = 1
            if self.signals and (len(self.signals) > 1 or now > self.signals[0] + _DRAIN_SECONDS):
                return
            if now >= last_tick + TICK_SECONDS:
                # Capped, because time spent suspended is no stall.
                elapsed = min(now - last_tick, 2 * TICK_SECONDS)
                if stall := stalls.check(0 if self._others and self._others.silent() else elapsed):
                    self.failures.append(stall)
                    return
                last_tick = now
                self._advance()
                if watch:
                    watch(self.summary())

    def dismiss(self) -> None:
        self._advance()
        self._ended, self._control._session = monotonic(), None
        if self._others:
            self._others.tell("done" if self._all("done") else "left", self.failures, self._reports)
            self._others.close()
            self.failures += itertools.chain(*self._others.verdicts.values())
        for each in self._workers:
            each.process.terminate()
        deadline = monotonic() + worker.GRACE_SECONDS
        for each in self._workers:
            with suppress(EOFError, OSError):
                while each.pipe.poll(max(0.0, deadline - monotonic())):
                    kind, content = msgpack.unpackb(each.pipe.recv_bytes(), strict_map_key=False)
                    if kind == "report":
                        self._reports.update(content)
        for each in self._workers:
            each.process.kill()
            each.process.join()
            each.pipe.close()
        self._remove_folder()

    def summary(self) -> dict[str, Any]:
        seconds = (self._ended or monotonic()) - self._began if self._began else 0.0
        pids = {name: each.process.pid for each in self._workers for name in each.names}
        status = "done" if self._ended else "running"
        status = "failed" if self.failures else "interrupted" if self.signals else status
        reports = self._reports | (self._others.reports if self._others else {})
        summary = summarise(self._plan, self._gauges, reports, pids, self._seed, seconds, status)
        return summary | {"live": dict(self._session.values), "changes": list(self._session.log)}

    def _advance(self) -> None:
        with self._control._lock:
            if self._began:
                self._session.advance(self._began)

    def _get_ready(self, timeout: float) -> bool:
        """Wait until every block has started and every edge is connected, then say go."""
        deadline = monotonic() + timeout
        while not self._all("ready"):
            if self.signals or not self._listen(TICK_SECONDS):
                return False
            starting = self._gauges.working()
            if self._others and not self._others.joined():
                deadline = monotonic() + timeout
            if monotonic() > deadline and not any(
                self._plan.stages[name].block.waits for name in starting
            ):
                late = starting or [e.names[0] for e in self._workers if e.state != "ready"]
                problem = f'block "{late[0]}" did not start' if late else "a host did not start"
                ports = "; are the ports just above each host's own open?" * bool(self._others)
                self.failures.append(f"{problem} in {timeout:.0f} s{ports}")
                return False
        # Connected sockets need no names, so from here on even kill -9 leaves no file.
        self._remove_folder()
        for each in self._workers:
            with suppress(OSError):
                each.pipe.send_bytes(b"go")
        return True

    def _listen(self, timeout: float) -> bool:
        """Take in what the workers say for up to `timeout`. False once one has failed."""
        ready = wait([each.pipe for each in self._workers], max(0.0, timeout))
        for each in self._workers:
            try:
                while each.pipe in ready and each.pipe.poll():
                    kind, content = msgpack.unpackb(each.pipe.recv_bytes(), strict_map_key=False)
                    if kind == "report":
                        self._reports.update(content)
                    elif kind == "failed":
                        self.failures.append(content)
                        return False
                    else:
                        each.state = kind
                        self.failures += content or []
                alive = each.process.is_alive()
            except (EOFError, OSError):
                alive = False
            if not alive:
                # A signal to the whole process group reaches the workers too.
                if not self.signals:
                    self.failures.append(self._obituary(each))
                return False
        return self._confer(self._others) if self._others else True

    def _confer(self, others: OtherHosts) -> bool:
        states = {each.state for each in self._workers}
        state = next(each for each in ("starting", "ready", "done") if each in states)
        others.tell(state, self.failures, self._reports)
        try:
            others.hear()
        except RunError as error:
            self.failures.append(str(error))
            return False
        return True

    def _obituary(self, dead: _Worker) -> str:
        dead.process.join(worker.GRACE_SECONDS)
        code = dead.process.exitcode or -signal.SIGTERM
        how = f"exited with status {code}"
        if code < 0:
            how = f"was killed by signal {-code} ({signal.strsignal(-code)})"
        if len(dead.names) == 1:
            return f'block "{dead.names[0]}" (pid {dead.process.pid}) {how}'
        inside = [name for name in self._gauges.working() if name in dead.names]
        where = f' while in block "{inside[0]}"' if inside else ""
        return f"the process of {', '.join(dead.names)} (pid {dead.process.pid}) {how}{where}"

    def _all(self, state: str) -> bool:
        elsewhere = not self._others or self._others.reached(state)
        return elsewhere and all(each.state == state for each in self._workers)

    def _remove_folder(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder = None


@contextmanager
def _noting_signals(times: list[float]) -> Iterator[None]:
    """While active, a signal that would end the process only adds its time to `times`."""
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in _ENDING_SIGNALS:
            # Under nohup, a hang-up stays ignored.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                previous[number] = signal.signal(number, lambda *_: times.append(monotonic()))
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
