"""Large arrays between the processes of one host, in memory that they all map.

The memory has no name, so even a killed run leaves nothing behind. Each process fills slots of its
own, and a slot's number travels in place of its array. A block that takes its result from
`output_array` writes straight into a slot, and an array that a block only passes on stays where it
is. Any other is copied once. With no slot free, an array goes by socket.

Each slot has a flag for its owner and one for each edge. A flag is set while an array at the end of
that edge, or any view of it, is alive. A slot with no flag set is free.
"""

import math
import mmap
import os
import threading
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..planning.budget import WINDOW
from ..planning.plan import Plan
from ..ports import Array
from .wire import INLINE_BYTES

MAX_SLOT_BYTES = 8 << 20
# For each edge, beyond its window, since blocks keep an array or two.
_SPARE_SLOTS = 4


class SharedArrays:
    """Make it before the fork, and `adopt` it after. Slots that are never used cost no memory."""

    def __init__(self, plan: Plan) -> None:
        self._edges, self._flag_bytes = len(plan.edges), 1 + len(plan.edges)
        self._most_lanes = self._edges * max(group.copies for group in plan.groups) ** 2
        self._no_flags = bytes(self._flag_bytes)
        # Each slot's first byte and size, and each process's slots, the smallest first.
        self._slots: list[tuple[int, int]] = []
        self._owned: list[range] = []
        end = 0
        for names in plan.processes:
            slots = max(plan.budget.window // plan.copies(names[0]), WINDOW) + _SPARE_SLOTS
            first = len(self._slots)
            for size in _leaving_sizes(plan, names):
                self._slots += [(end + index * size, size) for index in range(slots)]
                end += slots * size
            self._owned.append(range(first, len(self._slots)))
        self._flags = mmap.mmap(-1, len(self._slots) * self._flag_bytes + 1)
        try:
            self._memory = memoryview(mmap.mmap(-1, end + 1))
        except OSError:  # a limit on memory only loses the speed
            self._owned = [range(0)] * len(self._owned)
        self._own, self._choosing = range(0), threading.Lock()
        self._alive: dict[int, tuple[int, weakref.ref[Array]]] = {}
        self._inherited: dict[int, Array | None] = {}

    def adopt(self, process: int) -> None:
        global _adopted
        self._own, _adopted = self._owned[process], self
        os.register_at_fork(before=self._keep_for_child, after_in_child=self._disown)

    def _keep_for_child(self) -> None:
        """A process that a block forks may read these at any time, so they are never freed."""
        self._inherited |= {key: array() for key, (_, array) in list(self._alive.items())}

    def _disown(self) -> None:
        """A process that a block forks must neither fill slots nor free them."""
        self._own, self._choosing = range(0), threading.Lock()
        self._alive.clear()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike, size: int) -> Array | None:
        """In the first free slot, which is the likeliest to be in the cache."""
        with self._choosing:
            for slot in self._own:
                first = slot * self._flag_bytes
                flags = self._flags[first : first + self._flag_bytes]
                if flags == self._no_flags and size <= self._slots[slot][1]:
                    self._flags[first] = 1
                    return self._array(slot, first, shape, dtype)
        return None

    def lend(self, array: Array, lane: int) -> int | None:
        """The slot from which the other end of a lane can `take` a contiguous array."""
        slot, edge = self._slot_of(array), lane % self._edges
        if slot is None or self._flags[slot * self._flag_bytes + 1 + edge]:
            copy = self.empty(array.shape, array.dtype, array.nbytes)
            if copy is None:
                return None
            copy[...], slot = array, self._alive[id(copy)][0]
        self._flags[slot * self._flag_bytes + 1 + edge] = 1
        return slot

    def take(self, slot: int, lane: int, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        flag = slot * self._flag_bytes + 1 + lane % self._edges
        if not (0 <= slot < len(self._slots) and 0 <= lane < self._most_lanes):
            raise ValueError(f"there is no slot {slot}")
        array = self._array(slot, flag, shape, dtype)
        array.setflags(write=False)
        return array

    def _array(self, slot: int, flag: int, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        start, size = self._slots[slot]
        array: Array = np.ndarray(shape, dtype, self._memory[start : start + size])
        key = id(array)

        def release(_: Any) -> None:
            del self._alive[key]
            self._flags[flag] = 0

        self._alive[key] = slot, weakref.ref(array, release)
        return array

    def _slot_of(self, array: Array) -> int | None:
        """If the array is one of ours, or a view of all of one."""
        whole = array.base if isinstance(array.base, np.ndarray) else array
        known = self._alive.get(id(whole))
        return known[0] if known and whole.nbytes == array.nbytes else None


_adopted: SharedArrays | None = None


def output_array(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Like `np.empty`, for a result that may leave this process."""
    if _adopted and (size := math.prod(shape) * np.dtype(dtype).itemsize) > INLINE_BYTES:
        array = _adopted.empty(shape, dtype, size)
        if array is not None:
            return array
    return np.empty(shape, dtype)


def _leaving_sizes(plan: Plan, names: list[str]) -> list[int]:
    """The bytes of a batch, in whole pages, on each edge that takes large ones from a process."""
    leaving = [edge for edge in plan.edges if edge.source in names and edge.target not in names]
    sizes = (
        min(signal.batch * signal.length * signal.kind.dtype.itemsize, MAX_SLOT_BYTES)
        for signal in map(plan.signal, leaving)
    )
    return sorted(size + -size % mmap.PAGESIZE for size in sizes if size > INLINE_BYTES)
