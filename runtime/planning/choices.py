"""The parts of a flowgraph that its variables switch on and off."""

import re
from typing import Any, NamedTuple

from .binding import shared_used_by

Tables = dict[str, dict[str, Any]]


class Chain(NamedTuple):
    """It is connected if the variables have every value in `when`, and none in `unless`."""

    text: str
    when: dict[str, Any]
    unless: dict[str, Any]

    def is_on(self, variables: dict[str, Any]) -> bool:
        barred = any(variables[name] == value for name, value in self.unless.items())
        return self.when.items() <= variables.items() and not barred

    def blocks(self) -> set[str]:
        return {stop.strip().partition(".")[0] for stop in re.split("->|~>", self.text)}


def chosen_tables(
    chains: list[Chain], variables: dict[str, Any], blocks: Tables, shared: Tables
) -> tuple[Tables, Tables]:
    """Without the blocks whose chains are all off, and the shared objects that only those use."""
    named = {name for chain in chains for name in chain.blocks()}
    on = {name for chain in chains if chain.is_on(variables) for name in chain.blocks()}
    kept = {name: table for name, table in blocks.items() if name in on or name not in named}
    idle = shared_used_by(blocks.values(), shared) - shared_used_by(kept.values(), shared)
    return kept, {name: table for name, table in shared.items() if name not in idle}
