"""A block's output: what it returns is held to its signal, and put on each edge."""

from typing import Any

import numpy as np

from ..batch import Batch
from ..errors import RunError
from ..ports import Array, Signal
from ..streaming.edges import Edge
from ..streaming.shared_arrays import output_array

_CONVERTIBLE = {"u": "biu", "f": "biuf", "c": "biufc"}


class Outlet:
    """One output port and the edges that leave it."""

    def __init__(self, signal: Signal, edges: list[Edge]) -> None:
        self.edges = edges
        self.last: Array | None = None
        self._kind = signal.kind
        self._dtype = signal.kind.dtype
        self._frame_shape = (signal.length,)
        self._in_rounds = signal.rounds > 1

    def send(self, batch: Batch, array: Any) -> int:
        """Send `array`, contiguous and from now on read-only, and count its frames."""
        if (
            type(array) is not np.ndarray
            or array.dtype is not self._dtype
            or array.shape[1:] != self._frame_shape
            or not array.flags.c_contiguous
        ):
            array = self._converted(array)
        array.setflags(False)
        if frames := len(array):
            self.last = array
            round_ = batch.round if self._in_rounds else 0
            message = (batch.number, round_, batch.created, batch.tags, array)
            for edge in self.edges:
                edge.put(message)
        return frames

    def _converted(self, result: Any) -> Array:
        array = np.asarray(result)
        if array.dtype.kind not in _CONVERTIBLE[self._dtype.kind]:
            raise RunError(f"it returned {array.dtype} values for an output of {self._kind.name}")
        if array.shape[1:] != self._frame_shape:
            raise RunError(
                f"it returned an array shaped {list(array.shape)}, not "
                f"[frames, {self._frame_shape[0]}]; a block that changes the length says so in "
                "configure()"
            )
        return np.ascontiguousarray(array, self._dtype)


class CopyingOutlet(Outlet):
    """For a block that may write into an array again after it has returned it."""

    def send(self, batch: Batch, array: Any) -> int:
        checked = self._converted(array)
        copy = output_array(checked.shape, checked.dtype)
        copy[...] = checked
        return super().send(batch, copy)
