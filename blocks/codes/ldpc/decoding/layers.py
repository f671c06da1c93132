"""Updating and checking the layers of a quasi-cyclic code. The lanes are the rows of a layer."""

from typing import Any, NamedTuple

import numpy as np

from .....runtime.ports import Array
from ....kernels.jit import inlined
from ....kernels.lanes import lane_mask
from ....kernels.processor import WIDTH
from ....kernels.simd import add_saturating, load, select, splat, store, subtract_saturating
from .lifted_layout import AT_REST, FIRST_AGAIN, Layout
from .min_sum import Shrinking, answers, empty_check, message_to, with_input

# Stores are what limits the speed, so a layer of up to this many edges stays in registers.
_LIGHT = 8


class Memory(NamedTuple):
    """`words[0]` is `[frame, place]`. Its other rows, and `decided[1]`, are for transposing."""

    received: Array
    words: Array
    posterior: Array
    check_to_variable: Array
    values: Array
    answers: Array
    decided: Array


@inlined
def update_layer(layout: Layout, memory: Memory, layer: int, kind: int, rule: Shrinking) -> None:
    first, plain, degree, _ = _layer(layout, layer)
    reads, writes, posterior = layout.reads[kind], layout.writes, memory.posterior
    for vector in range(layout.vectors):
        if plain == degree and degree <= _LIGHT:
            _update_light_rows(memory, reads, writes, first + vector * degree, degree, rule)
        else:
            _update_rows(layout, memory, reads, layer, vector, rule)
    for slot in range(first, first + plain):
        place = np.int64(writes[np.uint64(slot)])
        store(posterior, place + layout.size, load(posterior, place))
    for edge in range(plain, degree):
        _answer_special(layout, memory, layout.reads[FIRST_AGAIN + kind], layer, edge)


@inlined
def _update_light_rows(
    memory: Memory, reads: Array, writes: Array, slot: int, degree: int, rule: Shrinking
) -> None:
    known = empty_check(memory.posterior)
    a, known = _hear_if(True, memory, reads, slot, known)
    b, known = _hear_if(degree > 1, memory, reads, slot + 1, known)
    c, known = _hear_if(degree > 2, memory, reads, slot + 2, known)
    d, known = _hear_if(degree > 3, memory, reads, slot + 3, known)
    e, known = _hear_if(degree > 4, memory, reads, slot + 4, known)
    f, known = _hear_if(degree > 5, memory, reads, slot + 5, known)
    g, known = _hear_if(degree > 6, memory, reads, slot + 6, known)
    h, known = _hear_if(degree > 7, memory, reads, slot + 7, known)
    answer, values = answers(known, rule), (a, b, c, d, e, f, g, h)
    for edge in range(_LIGHT):
        if edge < degree:
            _tell(memory, writes, slot + edge, values[edge], answer)


@inlined
def _hear_if(there: bool, memory: Memory, reads: Array, slot: int, known: Any) -> tuple[Any, Any]:
    if not there:
        return known[0], known
    value = _belief_without(memory, reads, slot)
    return value, with_input(known, value)


@inlined
def _update_rows(
    layout: Layout, memory: Memory, reads: Array, layer: int, vector: int, rule: Shrinking
) -> None:
    """Special edges are read here, and answered later from the `values` and `answers` kept."""
    first, plain, degree, _ = _layer(layout, layer)
    known, start = empty_check(memory.posterior), vector * degree
    for at in range(start, start + plain):
        value = _belief_without(memory, reads, first + at)
        store(memory.values, at * WIDTH, value)
        known = with_input(known, value)
    answer = answers(_hear_special(layout, memory, reads, layer, vector, known), rule)
    for part in range(3):
        store(memory.answers, (3 * vector + part) * WIDTH, answer[part])
    for at in range(start, start + plain):
        _tell(memory, layout.writes, first + at, load(memory.values, at * WIDTH), answer)


@inlined
def _tell(memory: Memory, writes: Array, slot: int, value: Any, answer: Any) -> None:
    after = add_saturating(value, message_to(value, answer))
    store(memory.posterior, writes[np.uint64(slot)], after)
    store(memory.check_to_variable, slot * WIDTH, after - value)


@inlined
def _hear_special(
    layout: Layout, memory: Memory, reads: Array, layer: int, vector: int, known: Any
) -> Any:
    first, plain, degree, first_absent = _layer(layout, layer)
    for edge in range(plain, degree):
        at, absent = vector * degree + edge, _absent(layout, first_absent, edge - plain, vector)
        value = select(absent, 127, _belief_without(memory, reads, first + at))
        store(memory.values, at * WIDTH, value)
        known = with_input(known, value)
    return known


@inlined
def _answer_special(layout: Layout, memory: Memory, reads: Array, layer: int, edge: int) -> None:
    """Add an edge's messages to the beliefs as they are now."""
    first, plain, degree, first_absent = _layer(layout, layer)
    place = np.int64(layout.writes[first + edge])
    for vector in range(layout.vectors):
        at = vector * degree + edge
        before = _belief_without(memory, reads, first + at)
        message = message_to(load(memory.values, at * WIDTH), _answer(memory, vector))
        absent = _absent(layout, first_absent, edge - plain, vector)
        after = add_saturating(before, select(absent, 0, message))
        store(memory.posterior, place + vector * WIDTH, after)
        store(memory.check_to_variable, (first + at) * WIDTH, after - before)
    store(memory.posterior, place + layout.size, load(memory.posterior, place))


@inlined
def _layer(layout: Layout, layer: int) -> tuple[int, int, int, int]:
    row = layout.layers[np.uint64(layer)]
    return row[0], row[1], row[2], row[3]


@inlined
def _belief_without(memory: Memory, reads: Array, slot: int) -> Any:
    belief = load(memory.posterior, reads[np.uint64(slot)])
    return subtract_saturating(belief, load(memory.check_to_variable, slot * WIDTH))


@inlined
def _absent(layout: Layout, first: int, special: int, vector: int) -> Any:
    return load(layout.absent, (first + special * layout.vectors + vector) * WIDTH) < 0


@inlined
def _answer(memory: Memory, vector: int) -> tuple[Any, Any, Any]:
    kept, at = memory.answers, 3 * vector * WIDTH
    return load(kept, at), load(kept, at + WIDTH), load(kept, at + 2 * WIDTH)


@inlined
def failing_frames(layout: Layout, posterior: Array, pending: int) -> int:
    """Those of the pending frames that fail a check."""
    reads, failing = layout.reads[AT_REST], 0
    in_last_vector = (2 << (layout.size - 1) % WIDTH) - 1
    for layer in range(len(layout.layers)):
        first, plain, degree, first_absent = _layer(layout, layer)
        lanes = 0
        for vector in range(layout.vectors):
            parity, start = splat(0, posterior), first + vector * degree
            for slot in range(start, start + plain):
                parity ^= load(posterior, reads[np.uint64(slot)])
            for edge in range(plain, degree):
                absent = _absent(layout, first_absent, edge - plain, vector)
                parity ^= select(absent, 0, load(posterior, reads[np.uint64(start + edge)]))
            odd = lane_mask(parity < 0)
            lanes |= odd & in_last_vector if vector == layout.vectors - 1 else odd
        half = WIDTH // 2
        while half >= layout.group:
            lanes, half = (lanes | lanes >> half) & (1 << half) - 1, half // 2
        failing |= lanes & pending
        if failing == pending:
            break
    return failing
