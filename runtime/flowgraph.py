"""A flowgraph as data: variables, shared objects, blocks and connections."""

import copy
import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from .block import Block, Shared
from .control import Control
from .errors import InputError, quote, time_limit, unknown
from .files import flowgraph_file
from .files.toml_file import Origin
from .planning.binding import Bindings
from .planning.budget import Budget
from .planning.choices import Chain, chosen_tables
from .planning.offering import offered
from .planning.plan import Plan
from .planning.planner import Placement, make_plan
from .planning.script import make_script
from .supervising.balancing import balanced
from .supervising.session import Session
from .supervising.supervisor import supervise

log = logging.getLogger("loopwave")

MAX_TABLES = 256

_SECTIONS = ("shared", "blocks", "groups", "hosts")


class Flowgraph:
    """Blocks and the edges between them, loaded from a file or built call by call.

    A parameter may be `"$name"` for a variable, `"@name"` for a shared object, or
    `"@name.attribute"` for one of its numbers. The empty string leaves it at its default.
    Paths and modules are looked for in `folder`, which for a loaded file is the file's own.

    >>> graph = Flowgraph("Uncoded bits", variables={"flips": 0.1})
    >>> graph.add("source", "random_bits", length=100)
    >>> graph.add("channel", "binary_symmetric", crossover="$flips")
    >>> graph.add("meter", "error_meter")
    >>> graph.connect("source -> channel -> meter", "source -> meter.sent")
    >>> round(graph.with_variables(flips=0.25).run(frames=1000)["ber"], 2)
    0.25
    """

    def __init__(
        self, title: str = "", variables: dict[str, Any] | None = None, *, folder: str | Path = "."
    ) -> None:
        self.title = title
        self.variables = dict(variables or {})
        self._origin = Origin("flowgraph", Path(folder).absolute())
        self._overridden: dict[str, Path] = {}  # a variable, and the folder its paths start from
        self._tables: dict[str, dict[str, dict[str, Any]]] = {key: {} for key in _SECTIONS}
        self._script: dict[str, list[Any]] = {"schedule": [], "expect": []}
        self._chains: list[Chain] = []

    @classmethod
    def load(cls, flowgraph: str | Path, /, **variables: Any) -> "Flowgraph":
        """Read a file, or a shipped flowgraph by name, with some variables changed."""
        document, origin = flowgraph_file.read(flowgraph_file.find(flowgraph))
        graph = cls(document.get("title", ""), document.get("vars"))
        graph._origin = origin
        for section in graph._tables:
            for name, table in document.get(section, {}).items():
                graph._declare(section, name, table)
        graph._script = {section: document.get(section, []) for section in graph._script}
        for entry in document["connect"]:
            if isinstance(entry, dict) and set(entry) - {"when", "unless"} == {"chain"}:
                graph.connect(entry["chain"], when=entry.get("when"), unless=entry.get("unless"))
            else:
                graph.connect(entry)
        return graph.with_variables(**variables)

    def add(self, name: str, kind: str | type[Block], /, **parameters: Any) -> None:
        """Add a block. Those of one `group` share a process, which may run in `copies`."""
        self._declare("blocks", name, {**parameters, "type": kind})

    def share(self, name: str, kind: str | type[Shared], /, **parameters: Any) -> None:
        """Describe an object, such as a code, that blocks take as `"@name"`."""
        self._declare("shared", name, {**parameters, "type": kind})

    def connect(
        self, *chains: str, when: dict[str, Any] | None = None, unless: dict[str, Any] | None = None
    ) -> None:
        """Add edges, written `"a -> b.port -> c"`. An edge written `~>` may drop batches.

        They exist only while the variables have every value in `when`, and none in `unless`.
        """
        for key, values in (("when", when), ("unless", unless)):
            if not isinstance(values, dict | None):
                raise self._origin.error(f'write {key} = {{ variable = "value" }}', rf"{key}\s*=")
            for name in (values or {}).keys() - self.variables.keys():
                raise self._origin.error(unknown("variable", name, self.variables), rf"{key}\s*=")
        for chain in chains:
            if not isinstance(chain, str):
                message = f'connect holds {quote(chain)}; write text such as "a -> b"'
                raise self._origin.error(message, r"connect\s*=")
        self._chains += [Chain(chain, when or {}, unless or {}) for chain in chains]

    def group(self, name: str, blocks: Iterable[str], copies: int | str = 1) -> None:
        """Put blocks in one process, whatever their own `group`, and run so many copies of it."""
        listed = blocks if isinstance(blocks, str) else list(blocks)
        self._declare("groups", name, {"blocks": listed, "copies": copies})

    def add_host(self, name: str, address: str, listen: str = "") -> None:
        """Name a machine, at `"HOST:PORT"`. Every block then needs a `host`."""
        self._declare("hosts", name, {"address": address, "listen": listen})

    def schedule(
        self,
        set: dict[str, Any],
        *,
        at_frames: int | None = None,
        at_seconds: float | None = None,
        over_frames: int = 0,
        over_seconds: float = 0.0,
    ) -> None:
        """Change live variables after so many frames, or so long: at once, or `over` a ramp."""
        when = {"at_frames": at_frames, "at_seconds": at_seconds}
        ramp = {"over_frames": over_frames, "over_seconds": over_seconds}
        self._script["schedule"].append({"set": set, **when, **ramp})

    def expect(
        self,
        *,
        at_most: dict[str, float] | None = None,
        at_least: dict[str, float] | None = None,
        segment: int | None = None,
    ) -> None:
        """Make the run fail unless figures of its summary, or of one segment, keep to limits."""
        bounds = {"at_most": at_most or {}, "at_least": at_least or {}}
        self._script["expect"].append({**bounds, "segment": segment})

    def with_variables(self, /, **variables: Any) -> "Flowgraph":
        """A copy with some variables changed. Paths start from the working folder."""
        graph = copy.copy(self)
        graph._branch_off(variables)  # noqa: SLF001 (a copy of this object)
        return graph

    def check(self) -> None:
        """Raise `InputError` if the flowgraph cannot run. Starts no process."""
        self.plan()

    def run(
        self,
        *,
        frames: int | None = None,
        duration: float | None = None,
        seed: int = 0,
        fused: bool = False,
        stall_timeout: float = 60.0,
        watch: Callable[[dict[str, Any]], None] | None = None,
        control: Control | None = None,
        host: str | None = None,
        key: str | Path | None = None,
        latency_ms: float | None = None,
        balance: bool = False,
        short_cut: bool = False,
    ) -> dict[str, Any]:
        """Run until the sources end, a limit is reached or Ctrl-C, and return the summary.

        `watch` is called a few times a second with the summary so far. A failure raises
        `RunError`, as does a block that spends `stall_timeout` seconds on one batch, or an
        expectation that is not met. With `host` and its `key` file, only that host's blocks run.
        `latency_ms` is a budget from the source to the end, to which the queues are kept.

        `balance` measures the blocks, and groups and copies them for this machine. It implies
        `short_cut`, with which small messages on one host go as datagrams and not by ZeroMQ.
        """
        if fused and balance:
            raise InputError("a run is either fused or balanced; ask for one of them")
        control = control or Control()
        plan = self.plan(fused, host, None if key is None else Path(key), latency_ms)
        control.session = Session(balanced(plan) if balance else replace(plan, short_cut=short_cut))
        try:
            return supervise(control.session, frames, duration, seed, stall_timeout, watch)
        finally:
            control.session = None

    def plan(
        self,
        fused: bool = False,
        host: str | None = None,
        key: Path | None = None,
        latency_ms: float | None = None,
    ) -> Plan:
        """Make and check every block. The plan is for Loopwave's own tools, and may change."""
        blocks, shared = chosen_tables(
            self._chains, self.variables, self._tables["blocks"], self._tables["shared"]
        )
        bindings = Bindings(self._origin, self.variables, self._overridden, shared)
        script = make_script(self._script, self.variables, self._origin)
        declared, groups = set(self._tables["blocks"]), self._tables["groups"]
        placement = Placement(fused, declared, groups, self._tables["hosts"], host, key)
        budget = Budget()
        if latency_ms is not None:
            budget = Budget(time_limit("latency_ms", latency_ms) / 1000, stated=True)
        plan = make_plan(self.title, bindings, blocks, self._chains, script, placement, budget)
        # Hosts, schedules and expectations take variables too.
        elsewhere = repr(
            [self._script, self._tables["hosts"], [t.get("host") for t in blocks.values()]]
        )
        for name in self._overridden.keys() - plan.used_variables:
            if repr(f"${name}") not in elsewhere:
                log.warning('variable "%s" feeds no block, so setting it changes nothing', name)
        return plan

    def _branch_off(self, variables: dict[str, Any]) -> None:
        """Give a shallow copy tables of its own, and these values."""
        for name in variables:
            if name not in self.variables:
                raise self._origin.error(unknown("variable", name, self.variables))
        self.variables = self.variables | variables
        self._overridden = self._overridden | dict.fromkeys(variables, Path.cwd())
        self._tables = {section: dict(tables) for section, tables in self._tables.items()}
        self._chains = list(self._chains)
        self._script = {section: list(entries) for section, entries in self._script.items()}

    def _declare(self, section: str, name: str, table: dict[str, Any]) -> None:
        tables = self._tables[section]
        if not re.fullmatch(r"\w+(-\w+)*", name) or len(name) > 64:
            problem = 'a name has up to 64 letters, digits, "_" and "-"'
        elif name in tables:
            problem = "the name is used twice"
        elif len(tables) >= MAX_TABLES:
            problem = f"more than the limit of {MAX_TABLES}"
        else:
            if section == "blocks":
                table = offered(name, table, self.variables, self._origin)
            tables[name] = table
            return
        raise self._origin.table_error(section, name, problem)
