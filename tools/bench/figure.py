"""What a benchmark gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Literal


@dataclass(frozen=True)
class Figure:
    """One side's result. `bler` shows that two decoders did the same work."""

    value: float
    bler: float | None = None


@dataclass(frozen=True)
class Row:
    """One benchmark. Each function takes the seconds that it may spend."""

    name: str
    work: str
    unit: str
    ours: Callable[[float], Figure]
    peers: dict[str, Callable[[float], Figure]] = field(default_factory=dict)
    # Which of several tries counts, since other load only ever does harm. None takes the median.
    best: Literal["highest", "lowest"] | None = "highest"
    tries: int = 3


class PeerError(Exception):
    """A peer is installed, but could not do the work."""


def seconds_per_call(function: Callable[[], object], seconds: float) -> float:
    """The mean time of `function`, after one call that is not counted."""
    function()
    calls, began = 0, perf_counter()
    while True:
        function()
        calls += 1
        if (elapsed := perf_counter() - began) >= seconds:
            return elapsed / calls
