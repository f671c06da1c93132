"""A linear encoder as a list of XORs, run with a frame in each lane."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...runtime.ports import Array, Bits
from ..kernels.arrays import scratch
from ..kernels.jit import quick_kernel
from ..kernels.processor import WIDTH
from ..kernels.simd import load, splat, store
from ..kernels.transpose import from_lanes, to_lanes

Step = tuple[int, Sequence[int]]

_GOES_ON = 2**32 - 1


class XorProgram:
    """Puts a message in the cells `inputs`, runs `steps`, and reads the cells `outputs`.

    A step `(target, sources)` sets one cell to the XOR of others. A cell is set before it is read.
    """

    def __init__(
        self, cells: int, inputs: Sequence[int], steps: Sequence[Step], outputs: Sequence[int]
    ) -> None:
        self._cells = cells + 1  # the last stays zero
        self._inputs, self._outputs = (_unless_in_order(each) for each in (inputs, outputs))
        self._pairs = _in_pairs(steps, zero=cells)

    def run(self, messages: Bits, codewords: Bits) -> None:
        """Fill `codewords[frames, n]` with the first n outputs."""
        outputs = self._outputs[: codewords.shape[1]]
        single = len(messages) == 1
        cells = scratch(np.uint8, self._cells, 1 if single else WIDTH)
        room = 0 if single else max(len(self._inputs), len(outputs))
        lanes = scratch(np.uint8, room, WIDTH, cleared=False) if room else cells
        _linear_encoder(messages, self._inputs, self._pairs, outputs, cells, lanes, codewords)


def _unless_in_order(cells: Sequence[int]) -> Array:
    """Empty for the first cells in their order, which need not be copied."""
    listed = np.array(cells, np.uint32)
    return listed[:0] if np.array_equal(listed, np.arange(len(listed))) else listed


def _in_pairs(steps: Sequence[Step], zero: int) -> Array:
    """Rows of two sources and a target, which is `_GOES_ON` until a step's last pair.

    One loop over these is much quicker than a short loop for each step.
    """
    counts = np.array([len(sources) for _, sources in steps], np.int64)
    rows = np.maximum((counts + 1) // 2, 1)
    padding = 2 * rows - counts
    sources = np.full(2 * rows.sum(), zero, np.uint32)
    places = np.arange(counts.sum()) + np.repeat(padding.cumsum() - padding, counts)
    sources[places] = np.fromiter(itertools.chain.from_iterable(s for _, s in steps), np.uint32)
    targets = np.full(rows.sum(), _GOES_ON, np.uint32)
    targets[rows.cumsum() - 1] = [target for target, _ in steps]
    return np.column_stack([sources.reshape(-1, 2), targets])


@quick_kernel
def _linear_encoder(
    messages: Array,
    inputs: Array,
    pairs: Array,
    outputs: Array,
    cells: Array,
    lanes: Array,
    codewords: Array,
) -> None:
    """`cells` and `lanes` are `[position, frame]`, one bit to a byte. One frame needs no lanes."""
    if len(messages) == 1:
        cell, bit = cells.flat, 0
        for position in range(messages.shape[1]):
            cell[inputs[position] if len(inputs) else position] = messages[0, position]
        for row in range(len(pairs)):
            bit ^= cell[pairs[row, 0]] ^ cell[pairs[row, 1]]
            if pairs[row, 2] != _GOES_ON:
                cell[pairs[row, 2]], bit = bit, 0
        for position in range(codewords.shape[1]):
            codewords[0, position] = cell[outputs[position] if len(outputs) else position]
        return
    for first in range(0, len(messages), WIDTH):
        to_lanes(messages, first, lanes if len(inputs) else cells)
        for position in range(len(inputs)):
            store(cells, inputs[position] * WIDTH, load(lanes, position * WIDTH))
        bits = splat(0, cells)
        for row in range(len(pairs)):
            bits ^= load(cells, pairs[row, 0] * WIDTH) ^ load(cells, pairs[row, 1] * WIDTH)
            if pairs[row, 2] != _GOES_ON:
                store(cells, pairs[row, 2] * WIDTH, bits)
                bits = splat(0, cells)
        for position in range(len(outputs)):
            store(lanes, position * WIDTH, load(cells, outputs[position] * WIDTH))
        from_lanes(lanes if len(outputs) else cells, codewords, first)
