"""A look at what one edge last carried, through shared memory. It never holds the edge up."""

import mmap

import numpy as np

from ..ports import Array

MAX_VALUES = 8192

_EDGE, _ASKED, _SERVED, _COUNT = range(4)
_HEADER_BYTES = 64


class Tap:
    """The supervisor asks, and the edge's sender answers when it next publishes its gauges."""

    def __init__(self) -> None:
        memory = mmap.mmap(-1, _HEADER_BYTES + 8 * MAX_VALUES)
        self._header = memoryview(memory).cast("q")
        self._values = np.frombuffer(memory, np.complex64, offset=_HEADER_BYTES)

    def ask(self, edge: int) -> None:
        self._header[_EDGE] = edge
        self._header[_ASKED] += 1

    def wanted(self) -> tuple[int, int] | None:
        """The edge and the number of a request that is still open."""
        asked = self._header[_ASKED]
        return (self._header[_EDGE], asked) if asked > self._header[_SERVED] else None

    def serve(self, request: int, array: Array) -> None:
        values = array.reshape(-1)[:MAX_VALUES]
        self._values[: len(values)] = values
        self._header[_COUNT], self._header[_SERVED] = len(values), request

    def answer(self) -> Array | None:
        return None if self.wanted() else self._values[: self._header[_COUNT]].copy()
