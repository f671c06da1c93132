"""Which blocks share a process, and how many copies of that process run."""

from dataclasses import replace
from typing import Any

from ..errors import quote, unknown, whole_number
from .binding import Bindings
from .copying import refusal
from .plan import Group, Plan

MAX_COPIES = 256

Tables = dict[str, dict[str, Any]]


def declared_groups(
    plan: Plan, bindings: Bindings, placings: Tables, group_tables: Tables, declared: set[str]
) -> list[Group]:
    """From each block's own `group` and `copies`, over which a `[groups]` table goes.

    Such a table may name `declared` blocks that the variables have switched off.
    """
    listed: dict[str, tuple[str, int | None]] = {}
    for group, table in group_tables.items():
        filled = bindings.filled("groups", group, table)
        with bindings.blame("groups", group, table):
            for name in _members(filled, declared):
                if name in listed:
                    raise ValueError(f'block "{name}" is in group "{listed[name][0]}" already')
                listed[name] = group, _copies(filled)
    members: dict[str | tuple[str], list[str]] = {}
    copies: dict[str | tuple[str], int] = {}
    for name in plan.stages:
        placing = bindings.filled("blocks", name, placings[name])
        with bindings.blame("blocks", name, placings[name]):
            if not isinstance(own := placing.get("group", ""), str):
                raise ValueError(f"group should be a name, not {quote(own)}")
            group, count = listed.get(name) or (own, _copies(placing))
            key = group or (name,)
            members.setdefault(key, []).append(name)
            if count and copies.setdefault(key, count) != count:
                raise ValueError(f'copies = {count}, but its group "{group}" has {copies[key]}')
    return [
        Group(key if isinstance(key, str) else None, names, copies.get(key, 1))
        for key, names in members.items()
    ]


def placed(plan: Plan, groups: list[Group]) -> Plan:
    """The plan with its blocks in these groups, or `InputError` if one cannot be copied."""
    for group in groups:
        if group.copies > 1 and (refused := refusal(plan, group.blocks)):
            name, reason = refused
            raise plan.origin.table_error("blocks", name, f"it cannot run in copies: {reason}")
    if plan.network:
        groups = [
            group._replace(blocks=here)
            for group in groups
            if (here := [name for name in group.blocks if plan.is_here(name)])
        ]
        # All hosts must agree on the windows.
        return replace(plan, groups=groups)
    budget = plan.budget.for_copies(max(group.copies for group in groups))
    return replace(plan, groups=groups, budget=budget)


def _members(table: dict[str, Any], declared: set[str]) -> list[str]:
    for key in table.keys() - {"blocks", "copies"}:
        raise ValueError(unknown("setting", key, ["blocks", "copies"]))
    names = table.get("blocks")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError('it needs a list of names, such as blocks = ["demodulator", "decoder"]')
    for name in set(names) - declared:
        raise ValueError(unknown("block", name, declared))
    return names


def _copies(table: dict[str, Any]) -> int | None:
    if (value := table.get("copies", "")) in ("", None):
        return None
    if isinstance(value, bool):
        raise ValueError(f"copies should be a number, not {quote(value)}")
    return whole_number("copies", value, 1, MAX_COPIES)
