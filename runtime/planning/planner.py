"""Checking a flowgraph, and making its plan."""

import inspect
from pathlib import Path
from typing import Any, NamedTuple

from ..batch import MAX_ROUNDS
from ..block import Block
from ..errors import InputError, unknown
from ..files.clashes import check_not_an_input, same_file
from ..files.key_file import read_key
from ..files.toml_file import Origin
from ..parameters import Files
from ..ports import Port, Signal
from . import wiring
from .binding import Bindings, live_variables, used_variables
from .budget import Budget, spanning_edge
from .choices import Chain
from .hosts import Host, Network, host_from
from .live import ONE_HOST, checked_change
from .placement import declared_groups, placed
from .plan import Group, Plan, Stage, lead_source
from .script import Script, figure_names
from .wiring import Connection

MAX_BATCH_BYTES = 256 << 20
# From a bit of a message to its samples: four bytes each, at a code rate of 1/64.
_MOST_GROWTH = 256


class Placement(NamedTuple):
    """The `[groups]` and `[hosts]` tables, and with `here` and its `key` file, the part to run.

    `declared` names every block, with those that the variables have switched off.
    """

    fused: bool
    declared: set[str]
    groups: dict[str, dict[str, Any]]
    hosts: dict[str, dict[str, Any]]
    here: str | None
    key: Path | None


def make_plan(
    title: str,
    bindings: Bindings,
    tables: dict[str, dict[str, Any]],
    chains: list[Chain],
    script: Script,
    placement: Placement,
    budget: Budget,
) -> Plan:
    """Check everything that can be checked without running, or raise `InputError`."""
    origin = bindings.origin
    if not tables:
        raise origin.error("there are no blocks; describe each in a [blocks.NAME] table")
    hosts = {
        name: host_from(name, bindings.filled("hosts", name, table), origin)
        for name, table in placement.hosts.items()
    }
    network = _network(placement, hosts, origin)
    homes = {name: _home(name, table, hosts, bindings) for name, table in tables.items()}
    if hosts:
        tables = {n: {k: v for k, v in t.items() if k != "host"} for n, t in tables.items()}
    made = {name: bindings.block(name, table) for name, table in tables.items()}
    for name, (block, _, _) in made.items():
        with bindings.blame("blocks", name, tables[name]):
            _check_declaration(block)
    connected = [chain.text for chain in chains if chain.is_on(bindings.variables)]
    edges = wiring.connections(connected, {name: made[name][0] for name in made}, origin)

    def configured() -> dict[str, Stage]:
        stages: dict[str, Stage] = {}
        for name in wiring.flow_order(list(made), edges, origin):
            block, type_name, _ = made[name]
            feeding = {e.input: e for e in edges if e.target == name and not e.input.feedback}
            signals = {port: _arriving(edge, stages, origin) for port, edge in feeding.items()}
            inputs = tuple(signals.get(port) for port in block.inputs if not port.feedback)
            with bindings.blame("blocks", name, tables[name]):
                _check_in_step(signals)
                outputs = _configure(block, inputs)
                if not network or homes[name] == network.here.name:
                    block.preflight()
            after_loss = any(edge.lossy for edge in wiring.upstream(name, edges))
            stages[name] = Stage(name, type_name, block, inputs, outputs, after_loss, homes[name])
        return stages

    stages = configured()
    lead = lead_source(stages)
    budget = budget._replace(spanning=spanning_edge(lead.name, edges))
    if (excess := _paced_seconds(stages) / budget.batch_seconds(edges)) > 1:
        frames = max(int(lead.outputs[0].batch / excess), 1)
        stages = configured() if lead.block.limit_batch(frames) else stages
    budget = budget.for_pace(_paced_seconds(stages), edges)
    for edge in edges:
        if edge.input.feedback:
            _check_loop(edge, edges, stages, origin)

    for name in hosts.keys() - homes.values():
        raise origin.table_error("hosts", name, f'no block has host = "{name}"')
    live = live_variables(tables, {name: stage.block for name, stage in stages.items()})
    used = used_variables([*tables.values(), *placement.groups.values()], bindings.shared_tables)
    used.update(name for chain in chains for name in chain.when | chain.unless)
    here = [stage for stage in stages.values() if not network or stage.host == network.here.name]
    files = _files(here, bindings, placement.key)
    graph = (title, bindings.variables, stages, edges, together := [Group(None, list(stages))])
    plan = Plan(
        *graph, bindings.resolved, live, script, hosts, network, origin, used, files, budget
    )
    placings = {name: placing for name, (_, _, placing) in made.items()}
    groups = declared_groups(plan, bindings, placings, placement.groups, placement.declared)
    plan = placed(plan, together if placement.fused else groups)
    _check_script(plan)
    return plan


def _paced_seconds(stages: dict[str, Stage]) -> float:
    """How long a batch lasts at the slowest block that keeps to a clock."""
    return max(stage.block.seconds_per_batch() for stage in stages.values())


def _files(stages: list[Stage], bindings: Bindings, key: Path | None) -> Files:
    """What a run reads and writes, once no output is an input or is written twice."""
    read = [*bindings.files_read, *([key] if key else [])]
    read += [path for stage in stages for path in stage.block.files_used().read]
    written: list[Path] = []
    for stage in stages:
        for path in stage.block.files_used().written:
            with bindings.blame("blocks", stage.name, {}):
                check_not_an_input(path, read)
                if any(same_file(path, other) for other in written):
                    raise ValueError(f"another block writes {path} too; give each its own file")
            written.append(path)
    return Files(read, written)


def _network(placement: Placement, hosts: dict[str, Host], origin: Origin) -> Network | None:
    if placement.here is None and placement.key is None:
        return None
    if placement.here is None or placement.key is None:
        raise InputError("one host's part needs both its name and the key that loopwave keys makes")
    if placement.here not in hosts:
        raise origin.error(unknown("host", placement.here, hosts))
    return Network(hosts[placement.here], *read_key(placement.key))


def _home(
    name: str, table: dict[str, Any], hosts: dict[str, Host], bindings: Bindings
) -> str | None:
    if not hosts:
        return None
    home = bindings.filled("blocks", name, {"host": table.get("host", "")})["host"]
    if not isinstance(home, str) or home not in hosts:
        problem = unknown("host", home, hosts) if home else f"it needs a host: {' or '.join(hosts)}"
        raise bindings.origin.table_error("blocks", name, problem, "host")
    return home


def _check_declaration(block: Block) -> None:
    for ports in (block.inputs, block.outputs):
        if not isinstance(ports, tuple | list) or not all(isinstance(p, Port) for p in ports):
            raise ValueError('inputs and outputs should be tuples, such as (Port("in", REAL),)')
    if type(block).work is Block.work:
        raise ValueError(f"{type(block).__name__} needs a work() method")
    loops = sum(port.feedback for port in block.inputs)
    if loops != inspect.isgeneratorfunction(block.work):
        raise ValueError("work() is a generator exactly when the block has one feedback port")
    if loops and (not block.outputs or (block.inputs[0].feedback and len(block.inputs) > 1)):
        raise ValueError("a block with a feedback port needs an output, and its other inputs first")


def _arriving(edge: Connection, stages: dict[str, Stage], origin: Origin) -> Signal:
    signal = stages[edge.source].signal(edge.output)
    if signal.kind not in edge.input.kinds:
        raise edge.error(
            origin,
            f'"{edge.source}" sends {signal.kind.name} but "{edge.target}" takes '
            f"{edge.input.accepts}; put a block between them that turns one into the other",
        )
    if edge.lossy and signal.rounds > 1:
        raise edge.error(origin, 'an edge that carries rounds cannot be lossy; write "->"')
    return signal


def _check_in_step(signals: dict[Port, Signal]) -> None:
    if len({(signal.batch, signal.rounds) for signal in signals.values()}) > 1:
        found = " and ".join(
            f'"{port.name}" has batches of {signal.batch} in {signal.rounds} round(s)'
            for port, signal in signals.items()
        )
        raise ValueError(f"its inputs must keep step, but {found}")


def _configure(block: Block, inputs: tuple[Signal | None, ...]) -> tuple[Signal, ...]:
    returned = block.configure(*inputs)
    outputs = returned if isinstance(returned, tuple) else () if returned is None else (returned,)
    if len(outputs) != len(block.outputs) or not all(isinstance(s, Signal) for s in outputs):
        raise ValueError(f"configure() should return {len(block.outputs)} Signal(s)")
    for port, signal in zip(block.outputs, outputs, strict=True):
        if signal.kind not in port.kinds:
            raise ValueError(f'output "{port.name}" carries {port.accepts}, not {signal}')
        if min(signal.length, signal.batch) < 1 or not 1 <= signal.rounds <= MAX_ROUNDS:
            raise ValueError(f'output "{port.name}" cannot be {signal.batch} frames of {signal}')
        frame_bytes = signal.length * signal.rounds * signal.kind.dtype.itemsize
        if signal.batch * frame_bytes > MAX_BATCH_BYTES:
            # Later edges may carry the same frames as samples, which take more room.
            fitting = MAX_BATCH_BYTES // frame_bytes // _MOST_GROWTH
            advice = f"try batch = {max(fitting, 1)}" if signal.batch > 1 else "use shorter frames"
            raise ValueError(
                f"a batch of {signal.batch} frames of {signal} is over the limit of "
                f"{MAX_BATCH_BYTES >> 20} MiB; {advice}"
            )
    return outputs


def _check_loop(
    closing: Connection, edges: list[Connection], stages: dict[str, Stage], origin: Origin
) -> None:
    answer, sent = _arriving(closing, stages, origin), stages[closing.target].outputs[0]
    path = wiring.leading_to(closing, edges)
    if closing.target not in {edge.source for edge in path}:
        raise closing.error(origin, f'feedback must come from what "{closing.target}" sends')
    if answer.rounds != sent.rounds:
        raise closing.error(
            origin,
            f'"{closing.target}" sends {sent} and needs an answer to each round, not {answer}',
        )
    try:
        stages[closing.target].block.configure_feedback(answer)
    except ValueError as error:
        raise closing.error(origin, f'"{closing.target}" {error}') from None
    before = wiring.upstream(closing.target, edges)
    for edge in path:
        if edge.lossy and edge not in before:
            raise edge.error(origin, 'an edge of a loop cannot be lossy; write "->"')


def _check_script(plan: Plan) -> None:
    """Refuse a schedule that could not be followed, and a figure that no block reports."""
    schedule, origin = plan.script.schedule, plan.origin
    for index, change in enumerate(schedule):
        earlier = schedule[max(index - 1, 0)]
        try:
            checked_change(plan, change.values)
            mixed = (earlier.at_frames is None) != (change.at_frames is None)
            if mixed or earlier[:2] > change[:2]:
                raise InputError("list the changes in order, all by frames or all by seconds")
            if plan.network and change.at_frames is None:
                raise InputError(ONE_HOST)
        except InputError as error:
            raise origin.error(f"schedule {index + 1}: {error}", r"\bschedule\b") from None
    # Another's block may not know what it reports until it has started.
    if plan.script.limits and all(stage.reports_as_built_in for stage in plan.stages.values()):
        known: dict[str, Any] = {"frames": 0, "seconds": 0, "dropped": 0, "late": 0}
        for stage in plan.stages.values():
            known |= stage.block.report()
        if any(edge.input.feedback for edge in plan.edges):
            known["round_trip_us"] = {"p50": None, "p99": None}
        for limit in plan.script.limits:
            if limit.figure not in (names := figure_names(known)):
                raise origin.error(
                    f"expect: {unknown('figure', limit.figure, names)}", r"\bexpect\b"
                )
