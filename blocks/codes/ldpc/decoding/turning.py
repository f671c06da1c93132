"""Layered min-sum for short circulants, which turn within a vector.

A block column of Z beliefs is dealt out in turn to a few `parts`, so that a circulant takes each
part to another, rotated. A vector has `slots` for that part of several frames, as `[slot, index]`.
An edge writes it back in the order of its own rows, and the next reader makes up for that rotation.
Between iterations each vector is at rest, as its last edge left it. Then a frame that is done gives
its slot to the next, so that none waits for a slower one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .....runtime.ports import Array, Bits, Llrs
from ....kernels.arrays import scratch
from ....kernels.jit import inlined, quick_kernel
from ....kernels.lanes import lane_mask, lanes_where, permute
from ....kernels.moves import Moves, move, moves
from ....kernels.processor import LOOKS_UP_BYTES, WIDTH
from ....kernels.quantise import quantise
from ....kernels.simd import convert, load, prefetch, select, splat, store
from ..code import LdpcCode
from ..structure import Circulants, Structure
from .min_sum import MAX_CHANNEL
from .pipelined import LIGHT, Graph, Turns, graph_of, sweep, turned
from .propagation import Settings

# With more parts the messages would outgrow the first cache.
_MOST_PARTS = 4
_FLOATS_IN_A_LINE = 16
# So many edges of a row are checked without a loop.
_UNROLLED = 8


class Layout(NamedTuple):
    """A part has `size` indices. `slot_lanes` has a bit for each lane of each slot.

    `updates` and `checks` turn the beliefs in an iteration and at rest. `ways_in[vector]` picks a
    vector's indices from its column. `ways_out[vector]` has the lane of the first slot that each
    index of the column is in, or -1; it covers the columns that hold the message.
    """

    parts: int
    size: int
    slot_lanes: Array
    graph: Graph
    updates: Turns
    checks: Turns
    ways_in: Array
    ways_out: Array


class Memory(NamedTuple):
    """One frame on its way in or out, and each slot's frame with the iterations that it has had."""

    received: Array
    word: Array
    bits: Array
    frames: Array
    ages: Array


def can_turn(edges: Circulants) -> bool:
    """Whether this kernel suits the processor and the matrix. It is slow on rows with few ones."""
    are_plain = edges.present.all() and not edges.repeats().any()
    are_short = edges.present.shape[1] <= WIDTH
    return bool(LOOKS_UP_BYTES and are_plain and are_short and edges.degrees().min() >= LIGHT[0])


class TurningMinSum:
    def __init__(
        self, code: LdpcCode, structure: Structure, edges: Circulants, settings: Settings
    ) -> None:
        lifting, _, places = structure
        self._edges, self._settings = edges, settings
        self._columns = int(places.max()) // lifting + 1
        self._kept = int(places[code.information_columns].max()) // lifting + 1
        self._in = moves(np.arange(code.n), places[code.sent_columns])
        self._out = moves(places[code.information_columns], np.arange(code.k))
        self._memory = Memory(
            received=scratch(np.int8, 1, code.n),
            word=scratch(np.int8, self._columns * lifting + WIDTH),
            bits=scratch(np.uint8, self._kept * lifting + WIDTH),
            frames=np.zeros(WIDTH, np.int64),
            ages=np.zeros(WIDTH, np.int64),
        )
        divisors = [parts for parts in range(1, _MOST_PARTS + 1) if lifting % parts == 0]
        self._slots = {parts: WIDTH // (lifting // parts) for parts in divisors}
        self._arguments = dict[int, tuple[Any, ...]]()

    def __call__(self, llr: Llrs, messages: Bits, outcomes: Array) -> None:
        frames, slots = len(llr), self._slots
        parts = min(slots, key=lambda p: p * math.ceil(frames / slots[p])) if frames > 1 else 1
        arguments = self._arguments.get(parts) or self._prepare(parts)
        _short_circulant_decoder(llr, messages, outcomes, *arguments)

    def _prepare(self, parts: int) -> tuple[Any, ...]:
        layout = _lay_out(self._edges, self._columns, self._kept, parts)
        self._arguments[parts] = self._in, self._out, layout, self._memory, self._settings
        return self._arguments[parts]


def _lay_out(edges: Circulants, columns: int, kept_columns: int, parts: int) -> Layout:
    size = edges.present.shape[1] // parts
    rows, rotations = list[list[int]](), list[int]()
    for layer in np.split(np.arange(len(edges.layers)), np.flatnonzero(np.diff(edges.layers)) + 1):
        for part in range(parts):
            rotation, met = np.divmod(edges.shifts[layer] + part, parts)
            rows.append((edges.blocks[layer] * parts + met).tolist())
            rotations += rotation.tolist()
    vectors = [vector for row in rows for vector in row]
    # The first of two iterations only finds how each vector is left at rest.
    left, turns = np.zeros(columns * parts, int), []
    for vector, turn in 2 * list(zip(vectors, rotations, strict=True)):
        turns.append(turn - left[vector])
        left[vector] = turn

    lanes, own_part = np.arange(WIDTH), np.arange(len(left))[:, None] % parts
    ways_in = (lanes + left[:, None]) % size * parts + own_part
    ways_out = np.where(lanes % parts == own_part, (lanes // parts - left[:, None]) % size, -1)
    orders = lanes - lanes % size + (lanes + np.arange(size)[:, None]) % size
    updates, checks = (
        Turns((each % size * WIDTH).astype(np.uint32), _aligned(orders))
        for each in (np.array(turns[len(vectors) :]), rotations - left[vectors])
    )
    slot_lanes = [(2**size - 1) << slot * size for slot in range(WIDTH // size)]
    return Layout(
        parts,
        size,
        np.array(slot_lanes, np.uint64).view(np.int64),
        graph_of(rows, len(left)),
        updates,
        checks,
        _aligned(ways_in),
        _aligned(ways_out[: kept_columns * parts]),
    )


def _aligned(lane_numbers: Array) -> Array:
    table = scratch(np.int8, *lane_numbers.shape)
    table[:] = lane_numbers
    return table


@quick_kernel
def _short_circulant_decoder(
    llr: Array,
    messages: Array,
    outcomes: Array,
    way_in: Moves,
    way_out: Moves,
    layout: Layout,
    memory: Memory,
    settings: Settings,
) -> None:
    """`busy` and the like have a bit for each lane."""
    slot_lanes, frames, ages = layout.slot_lanes, memory.frames, memory.ages
    waiting = busy = 0
    while busy or waiting < len(llr):
        old, last = busy, 0
        for slot in range(len(slot_lanes)):
            if waiting < len(llr) and not busy & slot_lanes[slot]:
                quantise(llr, waiting, settings.level, MAX_CHANNEL, memory.received)
                move(way_in, memory.received[0], memory.word)
                _put_in(layout, memory.word, slot_lanes[slot])
                frames[slot], ages[slot], waiting = waiting, 0, waiting + 1
                busy |= slot_lanes[slot]
            ages[slot] += 1
            last |= slot_lanes[slot] if ages[slot] == settings.iterations else 0
        # LLRs that another core wrote are slow to come, so the next frame loads meanwhile.
        for line in range(0, llr.shape[1] if busy != old else 0, _FLOATS_IN_A_LINE):
            prefetch(llr, waiting * llr.shape[1] + line)
        sweep(layout.graph, layout.updates, settings.rule, old)
        checked = (~last if settings.early_stop else 0) | (last if len(outcomes) else 0)
        passed = _passing(layout, busy & checked)
        for slot in range(len(slot_lanes)):
            if busy & (passed | last) & slot_lanes[slot]:
                _take_out(layout, slot, memory.bits)
                move(way_out, memory.bits, messages[frames[slot]])
                if len(outcomes) and passed & slot_lanes[slot]:
                    outcomes[frames[slot]] = ages[slot]
                busy &= ~slot_lanes[slot]


@inlined
def _put_in(layout: Layout, word: Array, lanes: int) -> None:
    """Start some lanes from the channel's values."""
    posterior, parts = layout.graph.posterior, layout.parts
    here = lanes_where(lanes, splat(0, word))
    for first in range(0, len(posterior), parts):
        column = load(word, first * layout.size)
        for part in range(_MOST_PARTS):
            if part < parts:
                at = (first + part) * WIDTH
                picked = permute(column, load(layout.ways_in, at))
                store(posterior, at, select(here, picked, load(posterior, at)))


@inlined
def _take_out(layout: Layout, slot: int, bits: Array) -> None:
    """The signs of a slot's first columns, in their own order."""
    posterior, parts = layout.graph.posterior, layout.parts
    for first in range(0, len(layout.ways_out), parts):
        column = splat(0, posterior)
        for part in range(_MOST_PARTS):
            if part < parts:
                at = (first + part) * WIDTH
                order = load(layout.ways_out, at)
                picked = permute(load(posterior, at), order + slot * layout.size)
                column = select(order < 0, column, picked)
        store(bits, first * layout.size, convert(column < 0, np.uint8))


@inlined
def _passing(layout: Layout, lanes: int) -> int:
    """Of the `lanes` of some slots, those whose frames satisfy every check."""
    graph, first = layout.graph, 0
    for run in range(len(graph.runs)):
        if not lanes:
            break
        degree, odd = graph.runs[run, 0], splat(0, graph.posterior)
        for _ in range(graph.runs[run, 1]):
            parity = splat(0, odd)
            for edge in range(_UNROLLED):
                if edge < degree:
                    parity ^= turned(graph, layout.checks, first + edge)
            for edge in range(_UNROLLED, degree):
                parity ^= turned(graph, layout.checks, first + edge)
            first, odd = first + degree, odd | parity
        failing = lane_mask(odd < 0) & lanes
        if failing:
            lanes &= ~_whole_slots(layout, failing)
    return lanes


@inlined
def _whole_slots(layout: Layout, lanes: int) -> int:
    """All the lanes of each slot that has one of these."""
    found = 0
    for own in layout.slot_lanes:
        if own & lanes:
            found |= own
    return found
