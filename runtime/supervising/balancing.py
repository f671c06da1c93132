"""Choosing a run's groups and copies from what its blocks cost."""

import json
import logging
from dataclasses import replace

from ..planning.balance import Balance, Crossing, balance
from ..planning.copying import loop_around, refusal
from ..planning.placement import MAX_COPIES, placed
from ..planning.plan import Group, Plan, Stage
from ..scheduling.engine import calibrate_loops, warm_up
from ..streaming.machine import usable_cores
from .profile import Profile, profile

log = logging.getLogger("loopwave")

# What each end pays for a message between processes, and for each of its bytes.
_MESSAGE_SECONDS, _BYTE_SECONDS = 45e-6, 1e-10


def balanced(plan: Plan) -> Plan:
    """The plan with the groups that suit this machine, in place of its own."""
    warm_up(plan)
    calibrate_loops(plan)
    order, cores = _order(plan), _cores()
    groups = []
    for blocks, copies in _best(plan, order, profile(plan), cores).parts:
        names = [name for name in plan.stages if name in order[blocks.start : blocks.stop]]
        if not all(plan.stages[name].is_trusted for name in names) and not refusal(plan, names):
            copies = min(map(plan.copies, names))
        groups.append(Group(f"from-{names[0]}"[:64], names, copies))
    if unknown := [f'"{name}"' for name in order if not plan.stages[name].is_trusted]:
        log.info("%s: not measured or copied, without may_be_copied = True", ", ".join(unknown))
    log.info(
        "balanced for %d core(s). To keep this, run with --short-cut, and end the file with this "
        "table in place of any that it has:\n%s",
        *(cores, as_toml(groups)),
    )
    return replace(placed(plan, groups), short_cut=True)


def likely_gain(plan: Plan, measured: Profile, seconds: float) -> float | None:
    """How many times faster a run that took so long would be if balanced.

    None if the world outside or a clock sets its pace.
    """
    if plan.network or any(map(_needs_own_process, plan.stages.values())):
        return None
    waiting = (name for name, stage in plan.stages.items() if stage.block.waits)
    if any(measured.seconds[name] > seconds / 2 for name in waiting):
        return None
    period = _best(plan, _order(plan), measured, _cores()).period
    return seconds / period if period else None


def as_toml(groups: list[Group]) -> str:
    lines = ["[groups]"]
    for name, blocks, copies in groups:
        listed = json.dumps(blocks, ensure_ascii=False)
        key = name if name and name.isascii() else f'"{name}"'
        lines.append(f"{key} = {{ blocks = {listed}, copies = {copies} }}")
    return "\n".join(lines)


def _cores() -> int:
    return min(usable_cores(), MAX_COPIES)


def _best(plan: Plan, order: list[str], measured: Profile, cores: int) -> Balance:
    place = {name: index for index, name in enumerate(order)}
    crossings = []
    for edge, messages in zip(plan.edges, measured.messages, strict=True):
        if edge.source in place and edge.target in place:
            signal = plan.signal(edge)
            size = signal.batch * signal.length * signal.kind.dtype.itemsize
            seconds = messages * (_MESSAGE_SECONDS + size * _BYTE_SECONDS)
            crossings.append(Crossing(place[edge.source], place[edge.target], seconds))

    def may_copy(blocks: range) -> bool:
        names = order[blocks.start : blocks.stop]
        return all(plan.stages[name].is_trusted for name in names) and not refusal(plan, names)

    # A block that could not be measured may be the heaviest.
    alone = {
        place[name]
        for name in order
        if _needs_own_process(stage := plan.stages[name]) or (cores > 1 and not stage.is_trusted)
    }
    return balance([measured.seconds[name] for name in order], crossings, cores, may_copy, alone)


def _needs_own_process(stage: Stage) -> bool:
    """A block that waits for a clock or a device would hold up the others. A file is quick."""
    return stage.block.waits and not any(stage.block.files_used())


def _order(plan: Plan) -> list[str]:
    """This host's blocks in an order of flow that keeps each loop's together."""
    order: list[str] = []
    begun: set[str] = set()

    def add(name: str) -> None:
        if name not in begun:
            begun.update(loop := loop_around(plan, name))
            for edge in plan.edges:
                if edge.target in loop:
                    add(edge.source)
            order.extend(loop)

    for name in plan.stages:
        add(name)
    return [name for name in order if plan.is_here(name)]
