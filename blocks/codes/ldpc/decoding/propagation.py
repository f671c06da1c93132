"""The LDPC kernels for any matrix, with a frame in each lane: min-sum, and sum-product.

Both schedules are one sweep over the rows that reads `beliefs` and adds the new messages to
`posterior`. Flooding starts the second from the channel; in layered they are the same array.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .....runtime.ports import Array, Bits, Llrs
from ....kernels.arrays import read_only, scratch
from ....kernels.elementary import exp, log
from ....kernels.jit import inlined, kernel
from ....kernels.lanes import lane_mask
from ....kernels.processor import FLOATS, WIDTH
from ....kernels.quantise import MAX_CHANNEL_LLR
from ....kernels.reception import Reception, copy, fill, receive_float32, receive_int8, reception
from ....kernels.simd import (
    add_saturating,
    convert,
    lanes_of,
    load,
    load_lanes,
    multiply_add,
    reinterpret,
    select,
    splat,
    store,
    subtract_saturating,
)
from ....kernels.transpose import from_lanes
from ...soft_outputs import posterior_of
from ..code import LdpcCode
from .min_sum import MAX_CHANNEL, Shrinking, answers, empty_check, message_to, with_input

NO_OUTCOMES = np.zeros(0, np.int32)


class Graph(NamedTuple):
    """Row r meets the columns whose vectors begin at `offsets[starts[r]:starts[r + 1]]`."""

    starts: Array
    offsets: Array
    information: Array


class Settings(NamedTuple):
    """For min-sum, `level` is where a typical LLR lands in int8."""

    iterations: int
    flooding: bool
    early_stop: bool
    level: float
    rule: Shrinking


class Memory(NamedTuple):
    """Scratch, laid out `[position, frame]`."""

    posterior: Array
    beliefs: Array
    check_to_variable: Array
    row: Array
    decided: Array


class Propagation:
    """Decodes with `dtype`: int8 is min-sum, and float32 is sum-product."""

    def __init__(self, code: LdpcCode, dtype: type, settings: Settings) -> None:
        matrix, lanes = code.sparse_matrix, WIDTH // np.dtype(dtype).itemsize
        posterior = scratch(dtype, matrix.width, lanes)
        self._kernel = _min_sum_decoder if dtype is np.int8 else _sum_product_decoder
        self._arguments = (
            reception(scratch(dtype, matrix.width, lanes), code.sent_columns),
            Graph(matrix.starts, matrix.columns * lanes, code.information_columns),
            Memory(
                posterior=posterior,
                beliefs=scratch(dtype, matrix.width, lanes) if settings.flooding else posterior,
                check_to_variable=scratch(dtype, len(matrix.columns), lanes),
                row=scratch(dtype, 3 * max(map(len, matrix.rows), default=0), lanes),
                decided=scratch(np.uint8, code.k, WIDTH),
            ),
            settings,
        )

    def __call__(self, llr: Llrs, messages: Bits, outcomes: Array) -> None:
        """Unless `outcomes` is empty, it takes the iteration at which each frame succeeded."""
        self._kernel(read_only(llr), *self._arguments, messages, outcomes)

    def posterior(self, llr: Llrs) -> Llrs:
        _, graph, memory, settings = self._arguments
        level = settings.level if memory.posterior.dtype == np.int8 else None
        decode = partial(self, outcomes=NO_OUTCOMES)
        return posterior_of(decode, llr, memory.posterior, graph.information, level)


@kernel
def _min_sum_decoder(
    llr: Array,
    front: Reception,
    graph: Graph,
    memory: Memory,
    settings: Settings,
    messages: Array,
    outcomes: Array,
) -> None:
    iterations, flooding, early_stop = settings.iterations, settings.flooding, settings.early_stop
    for first in range(0, len(llr), WIDTH):
        receive_int8(llr, first, settings.level, MAX_CHANNEL, front)
        pending = _begin(front.channel, memory)
        for iteration in range(1, iterations + 1):
            _turn_over(front.channel, memory, flooding)
            _min_sum_sweep(graph, memory, flooding, settings.rule)
            if early_stop or iteration == iterations:
                last = iteration == iterations
                failing = _settle(graph, memory, pending, last, len(outcomes) > 0, 0)
                note(outcomes, first, lane_mask(pending ^ failing), iteration)
                pending = failing
                if not lane_mask(pending):
                    break
        from_lanes(memory.decided, messages, first)


@kernel
def _sum_product_decoder(
    llr: Array,
    front: Reception,
    graph: Graph,
    memory: Memory,
    settings: Settings,
    messages: Array,
    outcomes: Array,
) -> None:
    iterations, flooding, early_stop = settings.iterations, settings.flooding, settings.early_stop
    for group in range(0, len(llr), WIDTH):
        for first in range(group, min(group + WIDTH, len(llr)), FLOATS):
            receive_float32(llr, first, MAX_CHANNEL_LLR, front)
            pending = _begin(front.channel, memory)
            for iteration in range(1, iterations + 1):
                _turn_over(front.channel, memory, flooding)
                _sum_product_sweep(graph, memory, flooding)
                if early_stop or iteration == iterations:
                    last = iteration == iterations
                    failing = _settle(
                        graph, memory, pending, last, len(outcomes) > 0, first - group
                    )
                    note(outcomes, first, lane_mask(pending ^ failing), iteration)
                    pending = failing
                    if not lane_mask(pending):
                        break
        from_lanes(memory.decided, messages, group)


@inlined
def _min_sum_sweep(graph: Graph, memory: Memory, flooding: bool, rule: Shrinking) -> None:
    offsets, posterior, row = graph.offsets, memory.posterior, memory.row
    beliefs, check_to_variable = memory.beliefs, memory.check_to_variable
    for check in range(len(graph.starts) - 1):
        start, stop = np.uint64(graph.starts[check]), np.uint64(graph.starts[check + 1])
        known = empty_check(posterior)
        for edge in range(start, stop):
            old = load(check_to_variable, np.int64(edge) * WIDTH)
            value = subtract_saturating(load(beliefs, offsets[edge]), old)
            store(row, np.int64(edge - start) * WIDTH, value)
            known = with_input(known, value)
        answer = answers(known, rule)
        for edge in range(start, stop):
            value = load(row, np.int64(edge - start) * WIDTH)
            before = load(posterior, offsets[edge]) if flooding else value
            after = add_saturating(before, message_to(value, answer))
            store(posterior, offsets[edge], after)
            store(check_to_variable, np.int64(edge) * WIDTH, after - before)


@inlined
def _sum_product_sweep(graph: Graph, memory: Memory, flooding: bool) -> None:
    """Works on p, the chance that a sign is wrong, which keeps its precision where tanh is 1."""
    offsets, posterior, row = graph.offsets, memory.posterior, memory.row
    beliefs, check_to_variable = memory.beliefs, memory.check_to_variable
    zero = splat(0, posterior)
    for check in range(len(graph.starts) - 1):
        start, stop = np.int64(graph.starts[check]), np.int64(graph.starts[check + 1])
        parity, earlier = reinterpret(zero, np.int32), zero
        for edge in range(start, stop):
            slot = 3 * (edge - start) * FLOATS
            value = load(beliefs, offsets[np.uint64(edge)]) - load(check_to_variable, edge * FLOATS)
            wrong = 1.0 / (1.0 + exp(min(abs(value), 40.0)))
            store(row, slot, value)
            store(row, slot + FLOATS, wrong)
            store(row, slot + 2 * FLOATS, earlier)
            parity ^= reinterpret(value, np.int32)
            earlier = _one_of(earlier, wrong)
        later = zero
        for edge in range(stop - 1, start - 1, -1):
            slot, offset = 3 * (edge - start) * FLOATS, offsets[np.uint64(edge)]
            value = load(row, slot)
            wrong = max(_one_of(load(row, slot + 2 * FLOATS), later), 1e-18)
            later = _one_of(later, load(row, slot + FLOATS))
            size = reinterpret(log((1.0 - wrong) / wrong), np.int32)
            sign = (reinterpret(value, np.int32) ^ parity) & -(1 << 31)
            message = reinterpret(size ^ sign, np.float32)
            store(posterior, offset, (load(posterior, offset) if flooding else value) + message)
            store(check_to_variable, edge * FLOATS, message)


@inlined
def _one_of(p: Any, q: Any) -> Any:
    """The chance that exactly one of two independent events happens."""
    return multiply_add(p, multiply_add(q, -2.0, 1.0), q)


@inlined
def _begin(channel: Array, memory: Memory) -> Any:
    """Set the beliefs from what was received, and return a mask of every lane."""
    fill(memory.check_to_variable, 0)
    copy(channel, memory.posterior)
    return splat(0, channel) == 0


@inlined
def _turn_over(channel: Array, memory: Memory, flooding: bool) -> None:
    if flooding:
        copy(memory.posterior, memory.beliefs)
        copy(channel, memory.posterior)


@inlined
def note(outcomes: Array, first: int, lanes: int, iteration: int) -> None:
    """Write down the iteration at which the frames in some lanes satisfied every check."""
    for frame in range(first, min(first + WIDTH, len(outcomes))):
        if lanes >> (frame - first) & 1:
            outcomes[frame] = iteration


@inlined
def _settle(
    graph: Graph, memory: Memory, pending: Any, last: bool, always_check: bool, first_lane: int
) -> Any:
    """Decide the pending frames that satisfy every check (all, if `last`). Return the failing."""
    posterior = memory.posterior
    failing = pending ^ pending
    for check in range(0 if last and not always_check else len(graph.starts) - 1):
        odd = pending ^ pending
        for edge in range(np.uint64(graph.starts[check]), np.uint64(graph.starts[check + 1])):
            odd ^= load(posterior, graph.offsets[edge]) < 0
        failing |= odd & pending
        if check & 15 == 15 and lane_mask(failing) == lane_mask(pending):
            break
    settled = pending if last else pending ^ failing
    if lane_mask(settled):
        lanes = lanes_of(posterior)
        for position in range(len(graph.information)):
            bit = convert(load(posterior, graph.information[position] * lanes) < 0, np.uint8)
            place = position * WIDTH + first_lane
            store(
                memory.decided, place, select(settled, bit, load_lanes(memory.decided, place, bit))
            )
    return failing
