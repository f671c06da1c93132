"""Sending a file as numbered, checked frames."""

import copy
import os
from pathlib import Path

from ...runtime import Batch, Block, Signal, parameter
from ...runtime.ports import Array
from ..io.sources import BitSource
from .frames import Framing


class FileSource(BitSource, type_name="file_source"):
    """Sends a file in frames that carry an index, a size and a CRC-32, for a `file_sink`.

    Those take 80 bits of each frame, and only the rest counts as information.

    Usage: path = "photo.jpg", length = 1536
    """

    path: Path = parameter("The file, or a pipe.")

    waits = True

    def configure(self) -> Signal:
        self._framing = Framing(self.length)
        return self._signal(8 * self._framing.capacity)

    def preflight(self) -> None:
        check_readable(self.path)

    def start(self) -> None:
        self._file = open(self.path, "rb")  # noqa: SIM115 (closed in close)
        self._index = 0

    def work(self, batch: Batch) -> Array | None:
        return self._read_frames(batch.frames)

    def _read_frames(self, count: int) -> Array | None:
        if self._file.closed:
            return None
        wanted = count * self._framing.capacity
        data = self._file.read(wanted)
        if last := len(data) < wanted:
            self._file.close()
        bits = self._framing.pack(data, self._index, last)
        self._index += len(bits)
        return bits

    def close(self) -> None:
        self._file.close()

    def stand_in(self) -> Block:
        """It sends zeros without end, since a pipe can be read only once."""
        endless = copy.copy(self)
        vars(endless)["path"] = Path("/dev/zero")
        endless.configure()
        endless.start()
        return endless


def check_readable(path: Path) -> None:
    if not path.exists():
        raise ValueError(f"{path}: there is no such file")
    if path.is_dir():
        raise ValueError(f"{path}: this is a folder; name one file")
    if not os.access(path, os.R_OK):
        raise ValueError(f"{path}: permission to read it is denied")
