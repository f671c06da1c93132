"""What each round of HARQ sends, and what its receiver makes of it."""

import math
from typing import Literal

import numpy as np

from ...runtime.ports import Array, Bits, Llrs, Samples
from ..kernels.elementary import exp, log
from ..kernels.jit import inlined, quick_kernel
from ..kernels.lanes import lane_sum
from ..kernels.simd import load_part, splat
from ..modem import Modem
from .mothers import Mother

Redundancy = Literal["steps", "versions", "chase"]

_VERSION_ORDER = (0, 2, 3, 1)
# After a failure, the decoder rests until the information has grown by this share.
_RETRY_AFTER = 0.015
_AS_GOOD_AS_CERTAIN, _NATS_IN_A_BIT = 30.0, math.log(2)
_LANES = 16


class Harq:
    """Messages of `k` bits, in up to `rounds` rounds of `n` coded bits, or `symbols` symbols."""

    def __init__(
        self, k: int, mother: Mother, redundancy: Redundancy, n: int, rounds: int, modem: Modem
    ) -> None:
        self.k, self.n, self.rounds, self.symbols = k, n, rounds, n // modem.bits_per_symbol
        self.mother, self.modem, self._redundancy = mother, modem, redundancy
        # The standard's bit interleaver, which gives the earliest bits the safest places.
        self._order = np.arange(n).reshape(modem.bits_per_symbol, -1).T.ravel()

    def __str__(self) -> str:
        return (
            f"HARQ by {self._redundancy}, k = {self.k}, up to {self.rounds} rounds of {self.n} bits"
        )

    def positions(self, round_: int) -> Array:
        """The place in the circular buffer of each bit of a round."""
        start, size = self._start(round_), self.mother.size
        return start + self._order if start + self.n <= size else (start + self._order) % size

    def reach(self, round_: int) -> int:
        """The end of the part of the buffer that a round draws from."""
        return min(self._start(round_) + self.n, self.mother.size)

    def round_symbols(self, buffers: Bits, round_: int) -> Samples:
        start = self._start(round_)
        if self.modem.bits_per_symbol == 1 and start + self.n <= self.mother.size:
            return self.modem.modulate(buffers[:, start : start + self.n])
        return self.modem.modulate(buffers.take(self.positions(round_), axis=1))

    def _start(self, round_: int) -> int:
        if self._redundancy == "versions":
            return self.mother.version_start(_VERSION_ORDER[round_ % 4]) % self.mother.size
        return round_ * self.n % self.mother.size if self._redundancy == "steps" else 0


class Combiner:
    """The receiver of one batch. `bits` has its best messages so far, and `done` the trusted."""

    def __init__(self, scheme: Harq, frames: int) -> None:
        self._scheme, self._reach = scheme, 0
        self._llr = np.zeros((frames, scheme.mother.size), np.float32)
        self._nonzero = np.zeros(frames, np.int64)
        self._information = np.zeros(frames)
        self._due = np.full(frames, scheme.mother.least_information * scheme.mother.checked_bits)
        self.bits = np.zeros((frames, scheme.k), np.uint8)
        self.done = np.zeros(frames, bool)

    def add(self, round_: int, rows: Array, llr: Llrs) -> None:
        """Take in a round's LLRs `[rows, n]`, and decode the frames that have a chance."""
        scheme, positions = self._scheme, self._scheme.positions(round_)
        if llr.shape != (len(rows), scheme.n):
            raise ValueError(f"llr should be shaped {[len(rows), scheme.n]}, not {list(llr.shape)}")
        self._reach = max(self._reach, scheme.reach(round_))
        if scheme.n > scheme.mother.size:
            positions, bits = np.unique(positions, return_inverse=True)
            summed = np.zeros((len(positions), len(rows)), np.float32)
            np.add.at(summed, bits, llr.T)
            llr = summed.T
        llr, rows = np.ascontiguousarray(llr, np.float32), np.ascontiguousarray(rows, np.int64)
        held, ready = (self._llr, self._nonzero, self._information), np.empty_like(rows)
        scratch = np.empty((2, len(positions)), np.float32)
        self._decode(ready[: _add_round(llr, rows, positions, *held, self._due, scratch, ready)])

    def give_up(self) -> None:
        """Make a best guess at the frames that are not done."""
        self._decode(np.flatnonzero(~self.done))

    def _decode(self, rows: Array) -> None:
        mother = self._scheme.mother
        if len(rows):
            llr = self._llr[rows, : mother.bits_read(self._reach)]
            self.bits[rows], trusted = mother.decode(llr, self._reach)
            # From too few LLRs a decoder makes the zero word, which passes a CRC.
            self.done[rows] = trusted & (self._nonzero[rows] >= self._scheme.k)
            if mother.least_information:
                # Repeats of a few bits add little to this measure, and may still be what decides.
                gained = self._information[rows] + _RETRY_AFTER * mother.checked_bits
                self._due[rows] = np.minimum(gained, self._reach - 1)


@quick_kernel
def _add_round(
    llr: Llrs,
    rows: Array,
    positions: Array,
    buffers: Llrs,
    nonzero: Array,
    information: Array,
    due: Array,
    scratch: Llrs,
    ready: Array,
) -> int:
    """Add to some rows and positions of `buffers`, and keep their `information` up to date.

    `nonzero` counts the values of each row that are not 0. The rows whose information has reached
    what is `due` go to `ready`, and their count is returned.
    """
    old, new, count = scratch[0], scratch[1], 0
    for index in range(len(rows)):
        row = rows[index]
        buffer = buffers[row]
        for bit in range(len(positions)):
            position = np.uint64(positions[bit])
            old[bit] = buffer[position]
            buffer[position] = new[bit] = old[bit] + llr[index, bit]
        had = has = 0
        for bit in range(len(positions)):
            had, has = had + (old[bit] != 0), has + (new[bit] != 0)
        nonzero[row] += has - had
        information[row] += _carried(new) - (_carried(old) if had else 0.0)
        ready[count] = row
        count += information[row] >= due[row]
    return count


@inlined
def _carried(llr: Llrs) -> float:
    """`information_in` for one frame. The lanes beyond its end are 0, and carry nothing."""
    nats = splat(0, load_part(llr, 0, _LANES, 0))
    for first in range(0, len(llr), _LANES):
        size = min(abs(load_part(llr, first, _LANES, len(llr) - first)), _AS_GOOD_AS_CERTAIN)
        odds = exp(-size)
        nats += _NATS_IN_A_BIT - log(1.0 + odds) - size * odds / (1.0 + odds)
    return float(lane_sum(nats)) / _NATS_IN_A_BIT


def information_in(llr: Array) -> Array:
    """The bits that each frame's LLRs carry, if they are true ones."""
    size = np.minimum(np.abs(llr), _AS_GOOD_AS_CERTAIN)
    odds = np.exp(-size)
    entropy = np.log1p(odds) + size * odds / (1 + odds)
    carried: Array = llr.shape[1] - entropy.sum(axis=1) / _NATS_IN_A_BIT
    return carried
