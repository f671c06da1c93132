"""Frames as bytes in a file."""

from pathlib import Path
from typing import Any

import numpy as np

from ...runtime import BITS, Batch, Block, Port, Signal, parameter
from ...runtime.ports import Array
from ..framing.packets import MAX_PACKET_BYTES, PACKETS, as_rows, packet_signal, packets_in
from .packet_files import WRITERS, read_packets
from .recorder import Recorder

_BATCH = 16


class FrameSink(Recorder, type_name="frame_sink"):
    """Writes frames end to end, highest bit first, each filled with zeros to whole bytes.

    Packets keep their borders in a .kiss file, and their times too in .jsonl, where each line has
    `seconds` and `hex`.

    Usage: path = "frames.bin"
    """

    inputs = (Port("in", BITS, PACKETS),)

    def configure(self, signal: Signal) -> None:
        self._frames, self._takes_packets = 0, signal.kind == PACKETS
        self._writer = WRITERS.get(self.path.suffix.lower()) if self.path else None
        varying = self._takes_packets and not signal.facts.get("fixed_length")
        if varying and self.path and not self._writer:
            raise ValueError(
                f"{self.path}: packets differ in length, so name the file .kiss or .jsonl"
            )

    def work(self, batch: Batch, frames: Array) -> None:
        self._frames += len(frames)
        if not self._takes_packets:
            self._write(np.packbits(frames, axis=1).tobytes())
        elif self._writer:
            self._write(b"".join(map(self._writer, packets_in(frames))))
        else:
            self._write(b"".join(packet.data for packet in packets_in(frames)))

    def report(self) -> dict[str, Any]:
        return {"frames": self._frames}


class PacketSource(Block, type_name="packet_source"):
    """Sends the packets of a .kiss or .jsonl file.

    Usage: path = "packets.kiss"
    """

    path: Path = parameter("KISS, or JSON lines with each packet in `hex`.")
    max_bytes: int = parameter("Of a packet.", default=2048, ge=1, le=MAX_PACKET_BYTES)

    outputs = (Port("out", PACKETS),)
    keeps_state = True

    def configure(self) -> Signal:
        self._signal = packet_signal(self.max_bytes, _BATCH)
        return self._signal

    def preflight(self) -> None:
        self._packets, self._sent = read_packets(self.path), 0
        if not self._packets:
            raise ValueError(f"{self.path}: it holds no packet")
        if (longest := max(len(packet.data) for packet in self._packets)) > self.max_bytes:
            raise ValueError(f"{self.path}: a packet has {longest:,} bytes; raise max_bytes")

    def work(self, batch: Batch) -> Array | None:
        packets = self._packets[self._sent : self._sent + batch.frames]
        self._sent += len(packets)
        return as_rows(packets, self._signal.length) if packets else None
