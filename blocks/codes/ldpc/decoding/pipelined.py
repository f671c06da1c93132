"""One iteration of layered min-sum, for processors that look bytes up in one instruction.

Every load and store is a whole aligned vector, and beliefs are updated in place. Rows that share no
belief form a run, in which each is read while the one before it is written: reading alone would
wait for loads, and writing alone for stores.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .....runtime.ports import Array
from ....kernels.arrays import scratch
from ....kernels.jit import inlined
from ....kernels.lanes import lanes_where, look_up, permute, second_if_negative
from ....kernels.processor import WIDTH
from ....kernels.simd import (
    add_saturating,
    load,
    registers,
    reinterpret,
    select,
    splat,
    store,
    subtract_saturating,
)
from .min_sum import MAX_MESSAGE, Shrinking

# Between reading a row and writing it, each edge keeps a vector for its value, one for its sign and
# one for the least size of the others.
_SIGN, _LEAST, _KEPT = WIDTH, 2 * WIDTH, 3 * WIDTH
# The degrees of the rows that stay in registers.
LIGHT = range(5, 9)
_LIGHT_ROW = LIGHT[-1] * _KEPT // WIDTH


class Graph(NamedTuple):
    """`runs` has rows of (degree, count). An edge's beliefs begin at `posterior[places[edge]]`.

    `check_to_variable` has a vector for each edge, and `row` is scratch for a heavy row.
    """

    runs: Array
    places: Array
    posterior: Array
    check_to_variable: Array
    row: Array


class Turns(NamedTuple):
    """An edge reads its beliefs in the order of lanes that begins at `orders[starts[edge]]`."""

    starts: Array
    orders: Array


def graph_of(rows: Iterable[Sequence[int]], vectors: int) -> Graph:
    """From which of so many `vectors` of beliefs each row meets."""
    runs, edges, met = list[list[int]](), list[int](), set[int]()
    for row in filter(len, rows):
        if not runs or runs[-1][0] != len(row) or not met.isdisjoint(row):
            runs.append([len(row), 0])
            met.clear()
        runs[-1][1] += 1
        met.update(row)
        edges += row
    return Graph(
        np.array(runs, np.int64),
        WIDTH * np.array(edges, np.uint32),
        scratch(np.int8, vectors, WIDTH),
        scratch(np.int8, len(edges), WIDTH),
        scratch(np.int8, max(degree for degree, _ in runs), _KEPT),
    )


@inlined
def sweep(graph: Graph, turns: Turns | None, rule: Shrinking, old_lanes: int) -> None:
    """`old_lanes` has a bit for each lane that has had an iteration. The rest have no messages."""
    table, first = reinterpret(load(rule.table, 0), np.int8), 0
    has_heard = lanes_where(old_lanes, table)
    for run in range(len(graph.runs)):
        degree, count = graph.runs[run, 0], graph.runs[run, 1]
        rows = graph, table, has_heard, first, count
        # With a constant degree, the loops over a row unroll and it stays in registers.
        if degree == 5:
            _update_light_rows(rows, turns, np.int64(5))
        elif degree == 6:
            _update_light_rows(rows, turns, np.int64(6))
        elif degree == 7:
            _update_light_rows(rows, turns, np.int64(7))
        elif degree == 8:
            _update_light_rows(rows, turns, np.int64(8))
        else:
            _update_rows(rows, turns, degree, graph.row)
        first += degree * count


@inlined
def _update_light_rows(rows: Any, turns: Turns | None, degree: int) -> None:
    _update_rows(rows, turns, degree, registers(rows[0].posterior, _LIGHT_ROW))


@inlined
def _update_rows(rows: Any, turns: Turns | None, degree: int, row: Array) -> None:
    graph, table, has_heard, first, count = rows
    parity = splat(0, row)
    for edge in range(degree):
        value = _value(graph, turns, first + edge, has_heard)
        parity ^= _keep(row, edge, value)
    _find_least_of_others(row, degree)
    for _ in range(count - 1):
        next_parity = splat(0, row)
        for edge in range(degree):
            value = _value(graph, turns, first + degree + edge, has_heard)
            _answer(graph, first, edge, row, parity, table)
            next_parity ^= _keep(row, edge, value)
        _find_least_of_others(row, degree)
        first, parity = first + degree, next_parity
    for edge in range(degree):
        _answer(graph, first, edge, row, parity, table)


@inlined
def turned(graph: Graph, turns: Turns | None, edge: int) -> Any:
    """The beliefs that an edge meets, each in the lane of its row."""
    beliefs = load(graph.posterior, graph.places[np.uint64(edge)])
    if turns is None:
        return beliefs
    return permute(beliefs, load(turns.orders, turns.starts[np.uint64(edge)]))


@inlined
def _value(graph: Graph, turns: Turns | None, edge: int, has_heard: Any) -> Any:
    """A belief without what this edge last added to it."""
    belief, old = turned(graph, turns, edge), load(graph.check_to_variable, edge * WIDTH)
    return select(has_heard, subtract_saturating(belief, old), belief)


@inlined
def _keep(row: Array, edge: int, value: Any) -> Any:
    """Returns the sign, in the bit above those of a size, so that both look a message up."""
    sign = second_if_negative(value)
    store(row, edge * _KEPT, value)
    store(row, edge * _KEPT + _SIGN, sign)
    return sign


@inlined
def _find_least_of_others(row: Array, degree: int) -> None:
    """Edges go in pairs. The others are an edge's partner, the earlier pairs and the later ones."""
    earlier, later = splat(MAX_MESSAGE, row), splat(-1, row)
    for pair in range(degree // 2):
        store(row, 2 * pair * _KEPT + _LEAST, earlier)
        earlier = _less(earlier, _less(_size(row, 2 * pair), _size(row, 2 * pair + 1)))
    if degree & 1:
        store(row, (degree - 1) * _KEPT + _LEAST, earlier)
        later = _size(row, degree - 1)
    for back in range(degree // 2):
        edge = 2 * (degree // 2 - 1 - back)
        own, partner = _size(row, edge), _size(row, edge + 1)
        outside = _less(load(row, edge * _KEPT + _LEAST), later)
        store(row, edge * _KEPT + _LEAST, _less(partner, outside))
        store(row, (edge + 1) * _KEPT + _LEAST, _less(own, outside))
        later = _less(later, _less(own, partner))


@inlined
def _size(row: Array, edge: int) -> Any:
    return abs(load(row, edge * _KEPT))


@inlined
def _less(a: Any, b: Any) -> Any:
    """Of two sizes, read as unsigned so that the size of -128 is large."""
    return reinterpret(min(reinterpret(a, np.uint8), reinterpret(b, np.uint8)), np.int8)


@inlined
def _answer(graph: Graph, first: int, edge: int, row: Array, parity: Any, table: Any) -> None:
    value = load(row, edge * _KEPT)
    others = load(row, edge * _KEPT + _LEAST) ^ load(row, edge * _KEPT + _SIGN) ^ parity
    after = add_saturating(value, look_up(table, -table, others))
    store(graph.posterior, graph.places[np.uint64(first + edge)], after)
    store(graph.check_to_variable, (first + edge) * WIDTH, after - value)
