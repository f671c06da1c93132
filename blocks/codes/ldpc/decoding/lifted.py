"""Layered min-sum within a word, for a matrix of circulants."""

from typing import Any

import numpy as np

from .....runtime.ports import Array, Bits, Llrs
from ....kernels.arrays import scratch
from ....kernels.jit import inlined, quick_kernel
from ....kernels.lanes import evens, lanes_where, odds, zipped
from ....kernels.moves import Moves, move, moves
from ....kernels.processor import WIDTH
from ....kernels.quantise import quantise
from ....kernels.reception import fill
from ....kernels.simd import (
    convert,
    load,
    prefetch,
    select,
    splat,
    store,
)
from ..code import LdpcCode
from ..structure import Circulants, Structure
from .layers import Memory, failing_frames, update_layer
from .lifted_layout import BUFFERS, FIRST_ITERATION, LATER, STARTING_BUFFER, Layout, lay_out
from .min_sum import MAX_CHANNEL
from .propagation import Settings, note

# Frames are grouped until this share of the lanes is in use.
_FULL_ENOUGH = 0.85
# The floats in a cache line, and the iterations over which the next group is fetched.
_LINE, _FEW_ITERATIONS = 16, 4


class LiftedMinSum:
    def __init__(
        self, code: LdpcCode, structure: Structure, edges: Circulants, settings: Settings
    ) -> None:
        self._code, self._structure, self._edges, self._settings = code, structure, edges, settings
        places = structure.column_places
        self._in = moves(np.arange(code.n), places[code.sent_columns])
        self._out = moves(places[code.information_columns], np.arange(code.k))
        self._group, self._arguments = 1, dict[int, tuple[Any, ...]]()
        while (size := structure.lifting * self._group) < _FULL_ENOUGH * _whole(size):
            self._group *= 2

    def __call__(self, llr: Llrs, messages: Bits, outcomes: Array) -> None:
        group = min(self._group, 1 << (len(llr) - 1).bit_length())
        arguments = self._arguments.get(group) or self._prepare(group)
        _quasi_cyclic_decoder(llr, messages, outcomes, *arguments)

    def _prepare(self, group: int) -> tuple[Any, ...]:
        lifting, _, places = self._structure
        columns = int(places.max()) // lifting + 1
        kept = int(places[self._code.information_columns].max()) // lifting + 1
        layout = lay_out(self._edges, columns, kept, group)
        memory = Memory(
            received=scratch(np.int8, group, self._code.n),
            words=scratch(np.int8, 3, group * _whole(columns * lifting + WIDTH)),
            posterior=scratch(np.int8, BUFFERS, columns, layout.vectors + 1, WIDTH),
            check_to_variable=scratch(np.int8, len(layout.writes), WIDTH),
            values=scratch(np.int8, layout.layers[:, 2].max() * layout.vectors, WIDTH),
            answers=scratch(np.int8, layout.vectors, 3, WIDTH),
            decided=scratch(np.uint8, 2, group * _whole(kept * lifting + WIDTH)),
        )
        self._arguments[group] = self._in, self._out, layout, memory, self._settings
        return self._arguments[group]


def _whole(size: int) -> int:
    return size + -size % WIDTH


@quick_kernel
def _quasi_cyclic_decoder(
    llr: Array,
    messages: Array,
    outcomes: Array,
    way_in: Moves,
    way_out: Moves,
    layout: Layout,
    memory: Memory,
    settings: Settings,
) -> None:
    """`pending` and the like have a bit for each frame of the group."""
    lines = layout.group * llr.shape[1] // (_LINE * _FEW_ITERATIONS * len(layout.layers)) + 1
    for first in range(0, len(llr), layout.group):
        count = min(layout.group, len(llr) - first)
        quantise(llr, first, settings.level, MAX_CHANNEL, memory.received)
        _receive(way_in, layout, memory)
        pending, ahead = (2 << count - 1) - 1, (first + count) * llr.shape[1]
        end = min(ahead + count * llr.shape[1], llr.size)
        for iteration in range(1, settings.iterations + 1):
            kind = FIRST_ITERATION if iteration == 1 else LATER
            for layer in range(len(layout.layers)):
                update_layer(layout, memory, layer, kind, settings.rule)
                # LLRs that another core wrote are slow to come, so the next load meanwhile.
                for _ in range(lines if ahead < end else 0):
                    prefetch(llr, ahead)
                    ahead += _LINE
            last = iteration == settings.iterations
            if not (last or settings.early_stop):
                continue
            failing = (
                failing_frames(layout, memory.posterior, pending)
                if len(outcomes) or not last
                else 0
            )
            note(outcomes, first, pending ^ failing, iteration)
            if settled := pending if last else pending ^ failing:
                _decide(layout, memory, settled)
            pending = failing
            if not pending:
                break
        _deliver(way_out, layout.group, memory.decided, messages, first, count)


@inlined
def _decide(layout: Layout, memory: Memory, frames: int) -> None:
    """Copy the signs of some frames to `decided[0]`, as `[place, frame]`."""
    span, decided = layout.group, memory.decided[0]
    while span < WIDTH:
        frames, span = frames | frames << span, 2 * span
    chosen = lanes_where(frames, splat(0, decided))
    for column in range(len(layout.results)):
        for vector in range(layout.vectors):
            bits = convert(load(memory.posterior, layout.results[column, vector]) < 0, np.uint8)
            at = column * layout.size + vector * WIDTH
            store(decided, at, select(chosen, bits, load(decided, at)))


@inlined
def _receive(way_in: Moves, layout: Layout, memory: Memory) -> None:
    """Start from the channel's values. Each shuffle brings twice as many frames together."""
    words, posterior = memory.words, memory.posterior[STARTING_BUFFER]
    length, half = words.shape[1] // layout.group, words.shape[1] // 2
    for frame in range(layout.group):
        move(way_in, memory.received[frame], words[0, frame * length :])
    row, together = 0, 1
    while together < layout.group:
        source, target = words[row], words[1 + row % 2]
        for at in range(0, half, WIDTH):
            store(target, 2 * at, zipped(load(source, at), load(source, half + at)))
        row, together = 1 + row % 2, 2 * together
    for column in range(len(posterior)):
        start, to = column * layout.size, column * posterior.shape[1] * WIDTH
        for at in range(0, layout.size, WIDTH):
            store(posterior, to + at, load(words[row], start + at))
        store(posterior, to + layout.size, load(words[row], start))
    fill(memory.check_to_variable, 0)


@inlined
def _deliver(
    way_out: Moves, group: int, decided: Array, messages: Array, first: int, count: int
) -> None:
    length, half = decided.shape[1] // group, decided.shape[1] // 2
    row, together = 0, group
    while together > 1:
        source, target = decided[row], decided[1 - row]
        for at in range(0, half, WIDTH):
            low, high = load(source, 2 * at), load(source, 2 * at + WIDTH)
            store(target, at, evens(low, high))
            store(target, half + at, odds(low, high))
        row, together = 1 - row, together // 2
    for frame in range(count):
        move(way_out, decided[row, frame * length :], messages[first + frame])
