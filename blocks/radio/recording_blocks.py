"""Recording and replaying samples."""

import hashlib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ...runtime import COMPLEX, REAL, Batch, Block, Port, Signal, parameter
from ...runtime.files.output import write_whole
from ...runtime.ports import Array
from ..io.recorder import Recorder
from .recordings import ARCHIVE, DATA, META, RAW_TYPES, Recording

_BATCH = 1 << 17


class IqSource(Block, type_name="iq_source"):
    """Replays a SigMF recording or a raw file, as frames of one sample.

    Usage: path = "heard.sigmf-meta"
    """

    path: Path = parameter("A .sigmf-meta, .sigmf-data or .sigmf; or raw, such as .cf32 or .cu8.")
    datatype: str | None = parameter('A raw file\'s, as in SigMF: "ci16_le".', default=None)
    channel: int = parameter("Of several.", default=0, ge=0)

    outputs = (Port("out", COMPLEX, REAL),)
    waits = True

    def configure(self) -> Signal:
        # The file may be on another host.
        real = not self._recording().is_complex if self.path.exists() else False
        return Signal(REAL if real or (self.datatype or "").startswith("r") else COMPLEX, 1, _BATCH)

    def preflight(self) -> None:
        next(self._recording().pieces(_BATCH), None)

    def start(self) -> None:
        self._pieces = self._recording().pieces(_BATCH)

    def work(self, batch: Batch) -> Array | None:
        piece = next(self._pieces, None)
        return None if piece is None else piece[: batch.frames, None]

    def _recording(self) -> Recording:
        return Recording(self.path, self.datatype, self.channel)


class IqSink(Recorder, type_name="iq_sink"):
    """Records samples as float32: SigMF for a name in .sigmf-meta or .sigmf-data, else raw.

    Usage: path = "heard.sigmf-meta", sample_rate = 2e6
    """

    sample_rate: float | None = parameter("For the metadata.", default=None, gt=0, le=1e12)
    frequency_hz: float | None = parameter("For the metadata.", default=None, ge=-1e12, le=1e12)

    inputs = (Port("in", COMPLEX, REAL),)

    def configure(self, signal: Signal) -> None:
        self._datatype = "cf32_le" if signal.kind == COMPLEX else "rf32_le"
        suffix = self.path.suffix.lower() if self.path else ""
        if suffix == ARCHIVE or RAW_TYPES.get(suffix, self._datatype) != self._datatype:
            raw = ".cf32" if signal.kind == COMPLEX else ".f32"
            raise ValueError(f"it writes {self._datatype}; name the file {META} or {raw}")
        self._described, self._digest = suffix in (META, DATA), hashlib.sha512()

    def work(self, batch: Batch, samples: Array) -> None:
        if self.path:
            if not self._written:
                self._began = datetime.now(UTC)
            self._write(data := samples.view(np.float32).astype("<f4").tobytes())
            if self._described:
                self._digest.update(data)

    def finish(self) -> None:
        super().finish()
        if self.path and self._described:
            write_whole(self.path.with_suffix(META), self._metadata().encode())

    def _data_path(self, path: Path) -> Path:
        return path.with_suffix(DATA) if self._described else path

    def _metadata(self) -> str:
        import sigmf

        about = {"core:datatype": self._datatype, "core:recorder": "Loopwave"}
        about |= {"core:sha512": self._digest.hexdigest()}
        rate = {"core:sample_rate": self.sample_rate} if self.sample_rate else {}
        meta = sigmf.SigMFFile(global_info=about | rate)
        capture = {} if self.frequency_hz is None else {"core:frequency": self.frequency_hz}
        began = {"core:datetime": f"{self._began:%Y-%m-%dT%H:%M:%S.%fZ}"}
        meta.add_capture(0, capture | began)
        return str(meta.dumps()) + "\n"
