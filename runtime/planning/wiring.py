"""From connection text to edges between ports, and the order in which blocks can start."""

import graphlib
import re
from dataclasses import dataclass, replace

from ..block import Block
from ..errors import InputError, quote, unknown
from ..files.toml_file import Origin
from ..ports import Port

MAX_EDGES = 1024


@dataclass(frozen=True)
class Connection:
    """An edge from an output of `source` to an input of `target`."""

    source: str
    output: Port
    target: str
    input: Port
    lossy: bool
    chain: str

    def __str__(self) -> str:
        arrow = "~>" if self.lossy else "->"
        return f"{self.source}.{self.output.name} {arrow} {self.target}.{self.input.name}"

    def error(self, origin: Origin, message: str) -> InputError:
        return origin.error(f"{self}: {message}", re.escape(self.chain))


def connections(chains: list[str], blocks: dict[str, Block], origin: Origin) -> list[Connection]:
    """Every edge of `chains`, once each input has one edge and no needed port is left open."""
    found: dict[tuple[str, Port], Connection] = {}
    for chain in chains:
        try:
            parsed = _parse(chain, blocks)
        except InputError as error:
            raise origin.error(f"connect {quote(chain)}: {error}", re.escape(chain)) from None
        for edge in parsed:
            if other := found.get((edge.target, edge.input)):
                free = [p.name for p in blocks[edge.target].inputs if (edge.target, p) not in found]
                advice = f'; did you mean "{edge.target}.{free[0]}"?' if free else ""
                raise edge.error(origin, f'"{other.source}" already feeds that input{advice}')
            found[edge.target, edge.input] = edge
        if len(found) > MAX_EDGES:
            raise origin.error(f"more than the limit of {MAX_EDGES} edges")
    edges = list(found.values())
    for name, block in blocks.items():
        if problem := _open_port(name, block, edges):
            raise origin.table_error("blocks", name, problem)
    return edges


def flow_order(names: list[str], edges: list[Connection], origin: Origin) -> list[str]:
    """The blocks, each after those it must wait for. Feedback inputs are not waited for."""
    sorter: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter(dict.fromkeys(names, ()))
    for edge in edges:
        if not edge.input.feedback:
            sorter.add(edge.target, edge.source)
    try:
        return list(sorter.static_order())
    except graphlib.CycleError as error:
        raise origin.error(
            f"the loop {' -> '.join(error.args[1])} cannot start, because each block waits for the "
            "one before it; close a loop at a feedback port, such as a feedback_encoder's",
            r"connect\s*=",
        ) from None


def upstream(name: str, edges: list[Connection]) -> list[Connection]:
    """Every edge that leads to a block without passing a feedback port."""
    reached, pending, found = {name}, [name], []
    while pending:
        target = pending.pop()
        for edge in edges:
            if edge.target == target and not edge.input.feedback:
                found.append(edge)
                if edge.source not in reached:
                    reached.add(edge.source)
                    pending.append(edge.source)
    return found


def downstream(name: str, edges: list[Connection]) -> set[str]:
    """Every block that a block feeds, directly or not, without passing a feedback port."""
    reversed_edges = [replace(edge, source=edge.target, target=edge.source) for edge in edges]
    return {edge.source for edge in upstream(name, reversed_edges)}


def leading_to(last: Connection, edges: list[Connection]) -> list[Connection]:
    """An edge and those upstream of it."""
    return [last, *upstream(last.source, edges)]


def _parse(chain: str, blocks: dict[str, Block]) -> list[Connection]:
    parts = [part.strip() for part in re.split(r"(->|~>)", chain, maxsplit=MAX_EDGES)]
    stops, arrows = parts[::2], parts[1::2]
    if not arrows or not all(stops):
        raise InputError('write block names with an arrow between them, as in "a -> b"')
    ends = []
    for position, stop in enumerate(stops):
        name, _, port = stop.partition(".")
        if name not in blocks:
            raise InputError(unknown("block", name, blocks))
        sides = {"input": blocks[name].inputs, "output": blocks[name].outputs}
        if position == 0:
            del sides["input"]
        if position == len(arrows):
            del sides["output"]
        ends.append((name, _pick(name, port, sides)))
    return [
        Connection(source, out["output"], target, into["input"], arrow == "~>", chain)
        for (source, out), (target, into), arrow in zip(ends, ends[1:], arrows, strict=False)
    ]


def _pick(name: str, wanted: str, sides: dict[str, tuple[Port, ...]]) -> dict[str, Port]:
    """The port on each side of a block: the named one where it has it, else the first."""
    for side, ports in sides.items():
        if not ports:
            raise InputError(f'block "{name}" has no {side}')
    names = [port.name for ports in sides.values() for port in ports]
    if wanted and wanted not in names:
        raise InputError(f'block "{name}" has {unknown(" or ".join(sides), wanted, names)}')
    return {
        side: next((port for port in ports if port.name == wanted), ports[0])
        for side, ports in sides.items()
    }


def _open_port(name: str, block: Block, edges: list[Connection]) -> str | None:
    fed = [edge.input for edge in edges if edge.target == name]
    drained = [edge.output for edge in edges if edge.source == name]
    if not fed and not drained:
        return "it is not connected; add it to connect, or remove it"
    for port in block.inputs:
        if port not in fed and (not port.optional or port is block.inputs[0]):
            return f'input "{port.name}" is not connected; add "... -> {name}.{port.name}"'
    for port in block.outputs:
        if port not in drained and not (port.optional and drained):
            return f'output "{port.name}" is not connected; add "{name}.{port.name} -> ..."'
    return None
