"""Cutting a chain of blocks into groups, and copying some, for the highest rate on some cores."""

import functools
import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

# Costs are rough, so a smaller gain is not worth more processes.
_WORTHWHILE = 1.15
# A group that can be copied gets this much more than it seems to need.
_HEADROOM = 1.2
_PRECISION = 1.001


class Crossing(NamedTuple):
    """An edge between two blocks, and the `seconds` that each end pays if they are apart."""

    first: int
    second: int
    seconds: float


class Part(NamedTuple):
    blocks: range
    copies: int


class Balance(NamedTuple):
    """`period` is the time in which these `parts` get through the work that was measured."""

    parts: list[Part]
    period: float


def balance(
    seconds: Sequence[float],
    crossings: Sequence[Crossing],
    cores: int,
    may_copy: Callable[[range], bool],
    alone: Collection[int] = (),
) -> Balance:
    """The best groups of neighbours, for blocks in flow order that take so many `seconds`.

    Those that are `alone` share no process. There may be more processes than cores, so the period
    is that of the slowest part, or all the work spread over the cores, whichever is longer.

    >>> balance([1, 9, 1], [], cores=4, may_copy=lambda blocks: 0 not in blocks).parts
    [Part(blocks=range(0, 1), copies=1), Part(blocks=range(1, 3), copies=4)]
    """
    costs = _costs(seconds, crossings, alone)
    may_copy = functools.cache(may_copy)

    def cheapest(period: float) -> list[range]:
        """The cut with the least work in which each part keeps to the period, if any does.

        Of two that are about as good, it is the one with the longer parts at its end.
        """
        best: dict[int, tuple[float, list[range]]] = {0: (0.0, [])}
        for blocks, cost in costs.items():
            if blocks.start in best and cost <= period * cores:
                work, cut = best[blocks.start]
                is_better = (work + cost) * _PRECISION < best.get(blocks.stop, (math.inf,))[0]
                if is_better and (cost <= period or may_copy(blocks)):
                    best[blocks.stop] = work + cost, [*cut, blocks]
        work, cut = best.get(len(seconds), (0.0, []))
        return cut if work <= period * cores else []

    fewest = cheapest(math.inf)
    works = [costs[blocks] for blocks in fewest]
    plain = max(*works, sum(works) / cores)
    low, high = sum(seconds) / cores, plain / _WORTHWHILE
    if not (high and cheapest(high)):
        return Balance([Part(blocks, 1) for blocks in fewest], plain)
    while high > low * _PRECISION:
        middle = (low + high) / 2
        low, high = (low, middle) if cheapest(middle) else (middle, high)
    wanted = {blocks: math.ceil(_HEADROOM * costs[blocks] / high) for blocks in cheapest(high)}
    parts = [
        Part(blocks, min(copies, cores) if copies > 1 and may_copy(blocks) else 1)
        for blocks, copies in wanted.items()
    ]
    return Balance(parts, high)


def _costs(
    seconds: Sequence[float], crossings: Sequence[Crossing], alone: Collection[int]
) -> dict[range, float]:
    """Of each run of neighbours that may share a process, with the edges that cross its border."""
    costs = {}
    for start in range(len(seconds)):
        cost = 0.0
        for last in range(start, len(seconds)):
            if last > start and (last in alone or start in alone):
                break
            cost += seconds[last]
            for first, second, each in crossings:
                if last in (first, second):
                    other = first if last == second else second
                    has_come_inside = start <= other < last
                    cost += -each if has_come_inside else each
            costs[range(start, last + 1)] = max(cost, 0.0)
    return costs
