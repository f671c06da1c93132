"""Sources of bits."""

import os
from pathlib import Path

from ...runtime import BITS, Batch, Block, Port, Signal, parameter
from ...runtime.ports import Array
from ..kernels import random
from .framing import Framing

# Enough that a message's fixed cost is small, and few enough that a batch stays in the cache.
_BATCH_BITS = 1 << 16


class _BitSource(Block):
    length: int = parameter('Bits in a frame, such as "@code.k".', ge=1, le=1 << 24)
    batch: int | None = parameter(
        "Frames in a batch; by default about 65,536 bits, or what a paced link's latency allows.",
        default=None,
        ge=1,
    )

    outputs = (Port("out", BITS),)
    _most_frames = 1 << 62

    def _signal(self, information_bits: int) -> Signal:
        batch = self.batch or 32 * max(1, round(_BATCH_BITS / self.length / 32))
        batch = min(batch, self._most_frames)
        return Signal(BITS, self.length, batch, facts={"information_bits": information_bits})

    def _limit_batch(self, frames: int) -> bool:
        if not self.batch:
            self._most_frames = frames
        return not self.batch


class RandomBits(_BitSource, type_name="random_bits"):
    """Sends frames of fair random bits without end.

    Usage: length = 512
    """

    def configure(self) -> Signal:
        return self._signal(self.length)

    def warm_up(self) -> None:
        random.bits((1, 1), 0)

    def work(self, batch: Batch) -> Array:
        return random.bits((batch.frames, self.length), batch.key)


class FileSource(_BitSource, type_name="file_source"):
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
        if not self.path.exists():
            raise ValueError(f"{self.path}: there is no such file")
        if self.path.is_dir():
            raise ValueError(f"{self.path}: this is a folder; name one file")
        if not os.access(self.path, os.R_OK):
            raise ValueError(f"{self.path}: permission to read it is denied")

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
