"""A checked flowgraph: its blocks made, every edge's signal known, and each block placed."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ..block import Block
from ..files.toml_file import Origin
from ..parameters import Files
from ..ports import Port, Signal
from .budget import Budget
from .hosts import Host, Network
from .script import Script
from .wiring import Connection

_PLAIN_VALUES = (str, int, float, Path, list, tuple, dict, type(None))


@dataclass(frozen=True)
class Stage:
    """One block with its signals. Unconnected inputs are None, and feedback is left out."""

    name: str
    type_name: str
    block: Block
    inputs: tuple[Signal | None, ...]
    outputs: tuple[Signal, ...]
    # Whether batches may be missing from an input, because an edge on the way may drop them.
    after_loss: bool
    host: str | None

    @property
    def is_built_in(self) -> bool:
        return _is_built_in(type(self.block))

    @property
    def is_trusted(self) -> bool:
        """Whether what it says of its state can be relied on.

        A user's class does not inherit a built-in one's word, as it may have added state.
        """
        has_spoken = not _is_built_in(self.definer("may_be_copied"))
        return self.is_built_in or (has_spoken and bool(self.block.may_be_copied))

    @property
    def keeps_state(self) -> bool:
        """A built-in block may find that it keeps none, but it cannot speak for a subclass."""
        declarer = self.definer("keeps_state")
        return self.block.keeps_state or (declarer.keeps_state and not _is_built_in(declarer))

    @property
    def reports_as_built_in(self) -> bool:
        return _is_built_in(self.block.report)

    @property
    def isolated(self) -> bool:
        """Whether the block works on copies, because it or a shared object of its is a user's.

        Arrays are shared between blocks, and torch and C ignore NumPy's read-only flag.
        """
        values = self.block.parameter_values().values()
        objects = [self.block, *(each for each in values if not isinstance(each, _PLAIN_VALUES))]
        return not (self.block.shares_arrays or all(_is_built_in(type(each)) for each in objects))

    def definer(self, attribute: str) -> type[Block]:
        """The class from which the block has an attribute."""
        return next(kind for kind in type(self.block).__mro__ if attribute in vars(kind))

    def deals_with_whole_stream(self, method: str) -> bool:
        """Whether it has this method from a class that does not say that each copy may call it."""
        definer = self.definer(method)
        is_excused = self.is_trusted or _is_built_in(definer)
        return definer is not Block and not (is_excused and self.block.may_be_copied)

    def signal(self, output: Port) -> Signal:
        return self.outputs[self.block.outputs.index(output)]


def _is_built_in(definition: Any) -> bool:
    return bool(definition.__module__.startswith(__name__.partition(".")[0] + "."))


def lead_source(stages: dict[str, Stage]) -> Stage:
    """The source that counts the run's frames. Streams of single samples come last."""
    sources = [stage for stage in stages.values() if not stage.inputs]
    return min(sources, key=lambda stage: stage.outputs[0].length == 1)


class Group(NamedTuple):
    """Blocks that share a process, of which so many `copies` run."""

    name: str | None
    blocks: list[str]
    copies: int = 1


@dataclass(frozen=True)
class Plan:
    """What the supervisor runs. `stages` are in flow order, and `groups` say who shares a process.

    With a `network`, those are only this host's. `live` has each variable that may change during
    the run, with the blocks and parameters that it sets. `used_variables` are those that reach a
    block or a connection, and `files` is what this host reads and writes.
    """

    title: str
    variables: dict[str, Any]
    stages: dict[str, Stage]
    edges: list[Connection]
    groups: list[Group]
    resolved: dict[str, dict[str, dict[str, Any]]]
    live: dict[str, list[tuple[str, str]]]
    script: Script
    hosts: dict[str, Host]
    network: Network | None
    origin: Origin
    used_variables: set[str]
    files: Files
    budget: Budget
    # Whether small messages on one host go as datagrams, and not by ZeroMQ.
    short_cut: bool = False

    @cached_property
    def processes(self) -> list[list[str]]:
        """The blocks of each. A group's copies follow each other."""
        return [group.blocks for group in self.groups for _ in range(group.copies)]

    def processes_of(self, name: str) -> list[int]:
        """Those that run a block, which are none if it is on another host."""
        return [index for index, names in enumerate(self.processes) if name in names]

    def copies(self, name: str) -> int:
        return next((group.copies for group in self.groups if name in group.blocks), 1)

    def copy_number(self, process: int) -> int:
        return process - self.processes.index(self.processes[process])

    def is_here(self, name: str) -> bool:
        return not self.network or self.stages[name].host == self.network.here.name

    def stages_here(self) -> list[Stage]:
        return [self.stages[name] for group in self.groups for name in group.blocks]

    def lead_source(self) -> str:
        return lead_source(self.stages).name

    def close_seconds(self, process: int) -> float:
        """How long the blocks of a process may take to close, once it has been told to go."""
        return max(self.stages[name].block.close_seconds for name in self.processes[process])

    def listening_address(self, name: str) -> tuple[Host, int]:
        """Where a block listens for its edges from other hosts."""
        host = self.hosts[self.stages[name].host or ""]
        crossing = [
            e for e in self.edges if self.stages[e.source].host != self.stages[e.target].host
        ]
        ends = {end for edge in crossing for end in (edge.source, edge.target)}
        border = sorted(end for end in ends if self.stages[end].host == host.name)
        return host, host.port + 1 + border.index(name)

    def live_values(self) -> dict[str, Any]:
        """The value of each live variable, as its first block has it."""
        return {
            variable: getattr(self.stages[name].block, key)
            for variable, ((name, key), *_) in self.live.items()
        }

    def stages_of(self, kind: type[Block]) -> list[Stage]:
        """Those whose block is of a class, in flow order."""
        return [stage for stage in self.stages.values() if isinstance(stage.block, kind)]

    def signal(self, edge: Connection) -> Signal:
        return self.stages[edge.source].signal(edge.output)
