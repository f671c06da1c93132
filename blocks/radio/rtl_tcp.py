"""Samples from an RTL-SDR behind rtl_tcp."""

import socket
import struct

import numpy as np

from ...runtime import COMPLEX, Batch, Block, Port, RunError, Signal, parameter
from ...runtime.planning.hosts import split_address
from ...runtime.ports import Array

_BATCH = 1 << 16
_FREQUENCY, _SAMPLE_RATE, _GAIN_MODE, _GAIN = 1, 2, 3, 4
_GREETING_BYTES = 12


class RtlTcpSource(Block, type_name="rtl_tcp_source"):
    """Tunes an rtl_tcp server and takes its samples, scaled to ±1, until it closes.

    Usage: frequency_hz = 433.92e6
    """

    address: str = parameter("The server's.", default="127.0.0.1:1234")
    frequency_hz: float = parameter("The centre.", ge=0, lt=1 << 32)
    sample_rate: float = parameter("Samples a second.", default=2.048e6, gt=0, lt=1 << 32)
    gain_db: float | None = parameter("By default, automatic.", default=None, ge=0, le=100)
    timeout: float = parameter("Seconds to wait for the server.", default=10.0, gt=0, le=1e6)

    outputs = (Port("out", COMPLEX),)
    waits = True

    def configure(self) -> Signal:
        self._server, self._partial = split_address(self.address), 0
        return Signal(COMPLEX, 1, _BATCH)

    def start(self) -> None:
        commands = [(_SAMPLE_RATE, self.sample_rate), (_FREQUENCY, self.frequency_hz)]
        commands.append((_GAIN_MODE, self.gain_db is not None))
        if self.gain_db is not None:
            commands.append((_GAIN, 10 * self.gain_db))
        try:
            self._socket = socket.create_connection(self._server, self.timeout)
            self._stream = self._socket.makefile("rb")
            if not self._read(_GREETING_BYTES).startswith(b"RTL0"):
                raise RunError(f"the server at {self.address} is not rtl_tcp: it did not say RTL0")
            self._socket.sendall(b"".join(struct.pack(">BI", c, round(v)) for c, v in commands))
        except OSError as error:
            raise RunError(
                f"cannot reach rtl_tcp at {self.address}: {error.strerror or error}"
            ) from None

    def work(self, batch: Batch) -> Array | None:
        data = self._read(2 * batch.frames)
        self._partial = len(data) % 2 or self._partial
        values = np.frombuffer(data, np.uint8, len(data) // 2 * 2) / np.float32(128) - 1
        return values.view(np.complex64)[:, None] if len(values) else None

    def finish(self) -> None:
        if self._partial:
            raise RunError(f"the stream from {self.address} ended in a partial sample")

    def close(self) -> None:
        self._stream.close()
        self._socket.close()

    def _read(self, count: int) -> bytes:
        try:
            return self._stream.read(count)
        except TimeoutError:
            raise RunError(
                f"the server at {self.address} was silent for {self.timeout:g} s"
            ) from None
