"""The worker processes of one run: forking them, hearing from them, and ending them."""

import multiprocessing
import shutil
import signal
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from time import monotonic

import msgpack
import threadpoolctl

from ..errors import RunError, explain
from ..scheduling import worker
from ..scheduling.copies import BatchNumbers
from ..streaming.gauges import WORKING
from ..streaming.shared_arrays import SharedArrays
from .merging import merged_report
from .session import Session
from .summary import Reports

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

# Between a process's pipe closing and its exit status being known.
_EXIT_SECONDS = 0.5


class WorkerDiedError(RunError):
    """A worker's process has ended without saying why."""


@dataclass
class Worker:
    """`state` goes from starting to ready to done. `reports` has each of its blocks' latest."""

    names: list[str]
    process: BaseProcess
    pipe: Connection
    state: str = "starting"
    reports: Reports = field(default_factory=dict)


class Workers(list[Worker]):
    """`failures` is what blocks found wrong at the end."""

    def __init__(self, session: Session) -> None:
        self._merged: Reports = {}
        self.failures: list[str] = []
        self._session = session
        self._socket_folder: Path | None = None

    def fork(self, seed: int, frames: int | None) -> None:
        context, session = multiprocessing.get_context("fork"), self._session
        plan = session.plan
        # A worker sets its own handlers before it lets these signals in.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
        try:
            # A socket's path may have about 100 characters.
            parent = None if len(tempfile.gettempdir().encode()) < 70 else "/tmp"
            folder = self._socket_folder = Path(tempfile.mkdtemp(prefix="loopwave-", dir=parent))
            shared, is_dealt = SharedArrays(plan), plan.copies(plan.lead_source()) > 1
            numbers = BatchNumbers(session.changes) if is_dealt else None
            with threadpoolctl.threadpool_limits(1):
                for index, names in enumerate(plan.processes):
                    ours, theirs = context.Pipe()
                    inherited = [ours, *(other.pipe for other in self)]
                    job = (plan, index, session.gauges, session.changes, numbers, seed, frames)
                    arguments = (*job, folder, shared, theirs, inherited)
                    process = context.Process(target=worker.serve, args=arguments)
                    process.start()
                    theirs.close()
                    self.append(Worker(names, process, ours))
        except OSError as error:
            raise RunError(f"cannot start the workers: {explain(error)}") from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    @property
    def reports(self) -> Reports:
        """Each block's latest, with those of its copies merged."""
        for name, stage in self._session.plan.stages.items():
            parts = [each.reports[name] for each in self if name in each.reports]
            if parts and name not in self._merged:
                is_copied = self._session.plan.copies(name) > 1
                self._merged[name] = merged_report(stage, parts) if is_copied else parts[0]
        return dict(self._merged)

    def running(self, name: str) -> list[Worker]:
        return [each for each in self if name in each.names]

    def state(self) -> str:
        """That of the worker that is furthest behind."""
        return min((each.state for each in self), key=("starting", "ready", "done").index)

    def say_go(self) -> None:
        # Connected sockets need no names, so from here on even kill -9 leaves no file.
        self._remove_socket_folder()
        for each in self:
            with suppress(OSError):
                each.pipe.send_bytes(b"go")

    def receive(self, timeout: float) -> None:
        """Take in what they say for up to `timeout`. Raises `RunError` if one has failed."""
        ready = wait([each.pipe for each in self], max(0.0, timeout))
        for each in self:
            try:
                while each.pipe in ready and each.pipe.poll():
                    self._read_message(each)
            except (EOFError, OSError):
                raise WorkerDiedError(self._cause_of_exit(each)) from None
            if not each.process.is_alive():
                raise WorkerDiedError(self._cause_of_exit(each))

    def terminate(self) -> None:
        """End every process, after giving each a moment to close its blocks and report."""
        for each in self:
            each.process.terminate()
        began = monotonic()
        for index, each in enumerate(self):
            deadline = began + self._session.plan.close_seconds(index)
            with suppress(EOFError, OSError):
                while each.pipe.poll(max(0.0, deadline - monotonic())):
                    with suppress(RunError):  # the run's outcome is settled by now
                        self._read_message(each)
        for each in self:
            each.process.kill()
            each.process.join()
            each.pipe.close()
        self._remove_socket_folder()

    def _read_message(self, sender: Worker) -> None:
        kind, content = msgpack.unpackb(sender.pipe.recv_bytes(), strict_map_key=False)
        if kind == "failed":
            raise RunError(content)
        if kind == "report":
            sender.reports.update(content)
            for name in content:
                self._merged.pop(name, None)
        else:
            sender.state = kind
            self.failures += content or []

    def _cause_of_exit(self, dead: Worker) -> str:
        dead.process.join(_EXIT_SECONDS)
        code = dead.process.exitcode or -signal.SIGTERM
        how = f"exited with status {code}"
        if code < 0:
            how = f"was killed by signal {-code} ({signal.strsignal(-code)})"
        if len(dead.names) == 1:
            return f'block "{dead.names[0]}" (pid {dead.process.pid}) {how}'
        copy, rows = self._session.plan.copy_number(self.index(dead)), self._session.gauges.blocks
        inside = [name for name in dead.names if rows[name][copy][WORKING]]
        where = f' while in block "{inside[0]}"' if inside else ""
        return f"the process of {', '.join(dead.names)} (pid {dead.process.pid}) {how}{where}"

    def _remove_socket_folder(self) -> None:
        if self._socket_folder:
            shutil.rmtree(self._socket_folder, ignore_errors=True)
            self._socket_folder = None
