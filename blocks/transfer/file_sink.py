"""Putting a file together again, and refusing to call a damaged one whole."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime import BITS, Batch, Block, Port, RunError, Signal, parameter
from ...runtime.files.output import Output, check_writable
from ...runtime.parameters import Files
from ...runtime.ports import Array
from .frames import Framing


class FileSink(Block, type_name="file_sink"):
    """Checks the frames of a `file_source` and writes the file.

    The file gets its name only if every frame arrived intact. Otherwise the run fails, a file
    already at `path` stays as it was, and what arrived is left beside it as `NAME.partial`.

    Usage: path = "copy.jpg"
    """

    path: Path | None = parameter("Where to write; without it, only check.", default=None)

    inputs = (Port("in", BITS),)

    def configure(self, signal: Signal) -> None:
        vars(self)["waits"] = bool(self.path)
        self._framing = Framing(signal.length)
        self._output: Output | None = None
        self._frames = self._bad = self._missing = self._bytes = 0
        self._ended = self._judged = self._whole = False

    def files_used(self) -> Files:
        return Files([], [self.path] if self.path else [])

    def preflight(self) -> None:
        if self.path:
            check_writable(self.path)

    def start(self) -> None:
        self._output = Output(self.path) if self.path else None

    def work(self, batch: Batch, bits: Array) -> None:
        frames = self._framing.unpack(bits)
        good = np.flatnonzero(frames.good)
        data = frames.payloads.tobytes()
        if len(good):
            last = good[-1]
            self._missing = int(frames.indices[last] - self._frames - last) % 2**32
            if frames.sizes[last] < self._framing.capacity:
                self._ended = True
                data = data[: last * self._framing.capacity + int(frames.sizes[last])]
        self._frames += len(bits)
        self._bad += len(bits) - len(good)
        self._bytes += len(data)
        if self._output:
            self._output.write(data)

    def finish(self) -> None:
        faults = []
        if self._bad:
            faults.append(f"{self._bad:,} of {self._frames:,} frames are bad")
        if self._missing:
            faults.append(f"{self._missing:,} frames are missing")
        if not self._ended and not self._bad:
            faults.append(f"the stream stopped after {self._bytes:,} bytes, before the file's end")
        self._judged = True
        if faults:
            outcome = "the file is not whole"
            if self._output and self._output.partial and self._bytes:
                outcome = f"{self.path} was not written; what arrived is in {self._output.partial}"
            raise RunError(f"{' and '.join(faults)}, so {outcome}")
        if self._output:
            self._output.commit()
        self._whole = True

    def close(self) -> None:
        if self._output:
            # A partial file stays only if the run's error has told the user of it.
            self._output.close() if self._judged and self._bytes else self._output.discard()

    def stand_in(self) -> Block:
        checking = copy.copy(self)
        vars(checking).update(path=None, _output=None)
        return checking

    def report(self) -> dict[str, Any]:
        return {
            "file_bytes": self._bytes,
            "bad_frames": self._bad + self._missing,
            "file_whole": self._whole,
            "file_written": str(self.path) if self._whole and self.path else None,
        }
