"""How the supervisors of a flowgraph's hosts keep each other informed.

Each sends every other its state, failures, reports and gauges a few times a second. So each has the
whole summary, and silence means that a host is lost.
"""

import hashlib
import logging
import math
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from time import monotonic
from typing import Any

import msgpack
import zmq
from zmq.utils.monitor import recv_monitor_message

from ..errors import RunError
from ..planning.plan import Plan
from ..streaming import curve, wire
from ..streaming.gauges import DROPPED, HEARTBEAT, SENT, TAKEN, Gauges
from .summary import Reports

log = logging.getLogger("loopwave")

JOIN_SECONDS = 600.0
LOST_SECONDS = 5.0
_STATES = ("starting", "ready", "done")
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


class OtherHosts:
    """This host's line to the others. `reports` gathers what their blocks report."""

    def __init__(self, plan: Plan, gauges: Gauges, seed: int, frames: int | None) -> None:
        assert plan.network
        self._plan, self._gauges, self._here = plan, gauges, plan.network.here
        self.reports: Reports = {}
        self._failures: dict[str, list[str]] = {}
        self._run = {"Loopwave version": version("loopwave"), "--seed": seed, "--frames": frames}
        self._run["flowgraph or --set"] = _digest(plan)
        self._context: zmq.Context[curve.Socket] = zmq.Context()
        self._context.linger = 0
        curve.require_key(self._context, plan.network)
        self._inbox = self._context.socket(zmq.PULL)
        curve.listen(self._inbox, plan.network, self._here.port)
        self._outboxes, self._monitors = {}, {}
        for name, host in plan.hosts.items():
            if host != self._here:
                outbox = self._outboxes[name] = self._context.socket(zmq.PUSH)
                outbox.immediate, outbox.reconnect_ivl = True, 100
                self._monitors[name] = outbox.get_monitor_socket(_HANDSHAKE_FAILED)
                curve.connect(outbox, plan.network, host, host.port)
                log.info('waiting for host "%s" at %s:%d', name, host.address, host.port)
        self._states = dict.fromkeys(self._outboxes, "starting")
        self._refused: dict[str, float] = {}
        self._mismatch: tuple[float, str] | None = None
        self._heard: dict[str, float] = {}
        self._began, self._told = monotonic(), (0.0, "")

    def all_reached(self, state: str) -> bool:
        return all(each in _STATES[_STATES.index(state) :] for each in self._states.values())

    def all_joined(self) -> bool:
        return len(self._heard) == len(self._states)

    def any_silent(self) -> bool:
        return any(monotonic() > heard + 1 for heard in self._heard.values())

    def exchange(self, state: str, failures: list[str], reports: Reports) -> None:
        """Tell the others of this host, and hear of them. Raises `RunError` if one has failed."""
        self._send_status(state, failures, reports)
        self._receive_statuses()

    def leave(self, state: str, failures: list[str], reports: Reports) -> list[str]:
        """Send a last status, and return the failures that the other hosts' blocks found."""
        self._send_status(state, failures, reports)
        for outbox in self._outboxes.values():
            outbox.disable_monitor()
            outbox.close(linger=500)
        for each in (self._inbox, *self._monitors.values()):
            each.close()
        self._context.term()
        return [failure for failures in self._failures.values() for failure in failures]

    def _send_status(self, state: str, failures: list[str], reports: Reports) -> None:
        if monotonic() < self._told[0] + 0.1 and state == self._told[1]:
            return
        self._told = monotonic(), state
        mine = [stage.name for stage in self._plan.stages_here()]
        status = {
            "host": self._here.name,
            "run": self._run,
            "state": state,
            "failures": failures,
            "stop": self._gauges.stop[0],
            "reports": {name: reports[name] for name in mine if name in reports},
            "blocks": {name: self._gauges.block(name) for name in mine},
            "edges": [self._gauges.edge(index) for index in range(len(self._plan.edges))],
        }
        for outbox in self._outboxes.values():
            with suppress(zmq.Again):
                outbox.send(msgpack.packb(status, default=wire.plain), zmq.NOBLOCK)

    def _receive_statuses(self) -> None:
        while self._inbox.poll(0):
            try:
                self._take(msgpack.unpackb(self._inbox.recv(), strict_map_key=False))
            except (ValueError, TypeError, KeyError, IndexError) as error:
                raise RunError(f"a host sent a malformed status: {error!r}") from None
        # Not at once, or the other host might never hear of it.
        if self._mismatch and monotonic() > self._mismatch[0] + 2:
            raise RunError(self._mismatch[1])
        for name, monitor in self._monitors.items():
            host = self._plan.hosts[name]
            where = f'host "{name}" at {host.address}:{host.port}'
            while monitor.poll(0):
                recv_monitor_message(monitor)
                self._refused.setdefault(name, monotonic())
            if name in self._heard:
                if monotonic() > self._heard[name] + LOST_SECONDS and not self.all_reached("done"):
                    raise RunError(f"{where} is lost: it has been silent for {LOST_SECONDS:g} s")
            elif monotonic() > self._refused.get(name, math.inf) + LOST_SECONDS:
                raise RunError(f"{where} answers, but not with this key; copy one key to all hosts")
            elif monotonic() > self._began + JOIN_SECONDS:
                raise RunError(f"{where} did not join in {JOIN_SECONDS:g} s")

    def _take(self, status: dict[str, Any]) -> None:
        name = status["host"]
        for what, ours in self._run.items():
            if status["run"][what] != ours:
                problem = f'host "{name}" has another {what}; every host needs the same'
                self._mismatch = self._mismatch or (monotonic(), problem)
                return
        self._heard[name], self._states[name] = monotonic(), status["state"]
        self.reports |= status["reports"]
        self._failures[name] = [f'on host "{name}": {each}' for each in status["failures"]]
        self._gauges.stop[0] = max(self._gauges.stop[0], status["stop"])
        for block, values in status["blocks"].items():
            values[HEARTBEAT] = monotonic()
            for index, value in enumerate(values):
                self._gauges.blocks[block][0][index] = value
        for edge, (row, *_), theirs in zip(
            self._plan.edges, self._gauges.edges, status["edges"], strict=True
        ):
            if edge.source in status["blocks"]:
                row[SENT], row[DROPPED] = theirs[SENT], theirs[DROPPED]
            if edge.target in status["blocks"]:
                row[TAKEN] = theirs[TAKEN]
        if status["state"] == "left":
            raise RunError("\n".join(self._failures.pop(name)) or f'host "{name}" was stopped')


def _digest(plan: Plan) -> str:
    """A shared object's file counts by its content. A block's file is its own host's business."""

    def portable(section: str, value: Any) -> Any:
        if isinstance(value, Path) and section == "shared":
            return hashlib.sha256(value.read_bytes()).hexdigest() if value.is_file() else ""
        if isinstance(value, str | int | float | list):
            return value
        return getattr(value, "__name__", type(value).__name__)

    tables = [
        (name, key, portable(section, value))
        for section, named in plan.resolved.items()
        for name, table in named.items()
        for key, value in table.items()
        if section == "shared" or not isinstance(value, Path)
    ]
    homes = [(name, stage.host) for name, stage in plan.stages.items()]
    described = (sorted(tables), homes, [str(edge) for edge in plan.edges], plan.script.schedule)
    return hashlib.sha256(repr(described).encode()).hexdigest()
