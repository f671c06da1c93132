"""The life of one worker process, from the fork to its exit."""

import os
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

import msgpack

from ..errors import explain
from ..planning.plan import Plan
from ..streaming import wire
from ..streaming.gauges import Gauges
from ..streaming.machine import keep_freed_memory
from ..streaming.shared_arrays import SharedArrays
from ..streaming.transport import Transport, lanes_of
from .changes import Changes
from .copies import BatchNumbers
from .engine import Engine, blaming
from .hidden_state import check_first_batch

_IDLE_SECONDS = 0.25


class _Dismissed(BaseException):
    """The supervisor has ended the run, or has died."""


def serve(
    plan: Plan,
    process: int,
    gauges: Gauges,
    changes: Changes,
    numbers: BatchNumbers | None,
    seed: int,
    frames: int | None,
    folder: Path,
    shared: SharedArrays,
    supervisor: Connection,
    inherited: list[Connection],
) -> NoReturn:
    """Run one process of the plan. Tells the supervisor `ready`, `report`, `done` or `failed`."""
    # Ctrl-C and a hang-up reach the whole process group; the supervisor decides what follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _dismiss)
    for connection in inherited:
        connection.close()
    engine: Engine | None = None

    def tell(kind: str, content: Any = None) -> None:
        with suppress(OSError):
            supervisor.send_bytes(msgpack.packb((kind, content), default=wire.plain))

    def tell_reports() -> None:
        for name, report in (engine.reports() if engine else {}).items():
            with blaming(name):
                tell("report", {name: report})

    try:
        go = threading.Event()
        watching = (supervisor, go, folder, plan.close_seconds(process))
        threading.Thread(target=_listen, args=watching, daemon=True).start()
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        try:
            keep_freed_memory()
            with suppress(OSError):  # the name that top and ps show on Linux
                Path("/proc/self/comm").write_text("lw:" + "+".join(plan.processes[process]))
            shared.adopt(process)
            alone = not lanes_of(plan, process)
            transport = None if alone else Transport(folder, plan, process, shared)
            for name in plan.processes[process]:
                if plan.copies(name) > 1:
                    check_first_batch(plan.stages[name])
                changes.attach(name)
            engine = Engine(plan, process, gauges, seed, frames, transport, numbers=numbers)
            engine.start()
            if transport:
                transport.greet()
            tell_reports()
            tell("ready")
            go.wait()
            engine.run(tell_reports)
            tell_reports()
            tell("done", engine.verdicts())
        except Exception as error:
            tell("failed", explain(error))
        # Peers may not have received everything yet, so the sockets stay open until dismissal.
        while True:
            time.sleep(_IDLE_SECONDS)
    except _Dismissed:
        with suppress(Exception):
            tell_reports()
        if engine:
            engine.close()
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(Exception):
                stream.flush()
        os._exit(0)


def _dismiss(*_: object) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise _Dismissed


def _listen(supervisor: Connection, go: threading.Event, folder: Path, grace: float) -> NoReturn:
    """Wait for the word to start, and end the process if the supervisor disappears."""
    with suppress(EOFError, OSError):
        while True:
            supervisor.recv_bytes()
            go.set()
    shutil.rmtree(folder, ignore_errors=True)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(grace)
    os._exit(1)
