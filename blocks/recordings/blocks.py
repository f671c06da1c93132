"""Recording and replaying samples."""

import functools
import hashlib
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...runtime import COMPLEX, REAL, Batch, Block, Files, Port, RunError, Signal, parameter
from ...runtime.files.output import Output
from ...runtime.ports import Samples
from ..io.recorder import Recorder
from .reader import RAW_TYPES, Recording
from .sigmf_files import DATA, META, is_archive
from .sound_files import MARKS, SoundFile, named_for_its_content
from .wav_layout import MAX_WAV_BYTES, wav_header

_BATCH = 1 << 17


class IqSource(Block, type_name="iq_source"):
    """Replays a SigMF recording, a WAV file or raw samples, as frames of one sample.

    It checks the metadata's hash first, and passes its rate and frequency on to an `iq_sink`.

    Usage: path = "heard.sigmf-meta"
    """

    path: Path = parameter("SigMF, also as an archive; .wav, .flac or .ogg; or raw, such as .cf32.")
    datatype: str | None = parameter('A raw file\'s, as in SigMF: "ci16_le".', default=None)
    channel: int = parameter("Of several.", default=0, ge=0)
    recording: str | None = parameter("Which, if an archive holds several.", default=None)
    iq: bool | None = parameter("Whether a sound file's two channels are I and Q.", default=None)
    sample_rate: float | None = parameter("By default, what the file states.", default=None, gt=0)
    not_finite: Literal["refuse", "zero", "pass"] = parameter(
        "What to do with NaN and infinity.", default="refuse"
    )

    outputs = (Port("out", COMPLEX, REAL),)
    waits = True

    def configure(self) -> Signal:
        self._zeroed = 0
        # The file may be on another host.
        rate = {"sample_rate": self.sample_rate} if self.sample_rate else {}
        if not self.path.exists():
            return Signal(
                REAL if (self.datatype or "").startswith("r") else COMPLEX, 1, _BATCH, facts=rate
            )
        kind = COMPLEX if self._recording.is_complex else REAL
        return Signal(kind, 1, _BATCH, facts=self._recording.facts | rate)

    def preflight(self) -> None:
        self._recording.verify()
        next(self._recording.pieces(_BATCH, self.not_finite == "refuse"), None)

    def start(self) -> None:
        self._pieces = self._recording.pieces(_BATCH, self.not_finite == "refuse")

    def work(self, batch: Batch) -> Samples | None:
        if (piece := next(self._pieces, None)) is None:
            return None
        if self.not_finite == "zero":
            finite = np.isfinite(piece)
            piece, self._zeroed = np.where(finite, piece, 0), self._zeroed + int((~finite).sum())
        return piece[: batch.frames, None]

    def report(self) -> dict[str, Any]:
        return {"not_finite": self._zeroed} if self.not_finite == "zero" else {}

    def files_used(self) -> Files:
        return Files(self._recording.files, [])

    @functools.cached_property
    def _recording(self) -> Recording | SoundFile:
        if self.path.suffix.lower() in MARKS and not self.datatype:
            return SoundFile(self.path, self.channel, self.iq)
        readable = self.path.is_file() and os.access(self.path, os.R_OK)
        if readable and self.path.suffix != DATA and (ending := named_for_its_content(self.path)):
            raise ValueError(f"{self.path}: its content is {ending}; name it so, with no datatype")
        return Recording(self.path, self.datatype, self.channel, self.recording)


class IqSink(Recorder, type_name="iq_sink"):
    """Records samples as float32: SigMF for a name in .sigmf-meta or .sigmf-data, else raw.

    Usage: path = "heard.sigmf-meta", sample_rate = 2e6
    """

    sample_rate: float | None = parameter("By default, the source's.", default=None, gt=0, le=1e12)
    frequency_hz: float | None = parameter(
        "By default, the source's.", default=None, ge=-1e12, le=1e12
    )

    inputs = (Port("in", COMPLEX, REAL),)
    may_be_copied = True  # while it has no file to wait for

    def configure(self, signal: Signal) -> None:
        self._datatype = "cf32_le" if signal.kind == COMPLEX else "rf32_le"
        suffix = self.path.suffix.lower() if self.path else ""
        if (
            suffix in MARKS
            or (self.path and is_archive(self.path))
            or RAW_TYPES.get(suffix, self._datatype) != self._datatype
        ):
            raw = ".cf32" if signal.kind == COMPLEX else ".f32"
            raise ValueError(
                f"it writes {self._datatype}; name the file {META} or {raw}, or use a wav_sink"
            )
        self._described, self._digest = suffix in (META, DATA), hashlib.sha512()
        # Frames of symbols no longer have the rate of the samples that they came from.
        self._facts = signal.facts if signal.length == 1 else {}

    def work(self, batch: Batch, samples: Samples) -> None:
        if self.path:
            if not self._written:
                self._began = datetime.now(UTC)
            self._write(data := samples.view(np.float32).astype("<f4").tobytes())
            if self._described:
                self._digest.update(data)

    def finish(self) -> None:
        if not (self.path and self._described and self._written):
            return super().finish()
        # Written first, so that a full disk cannot leave new samples under old metadata.
        meta = Output(self.path.with_suffix(META))
        try:
            meta.write(self._metadata().encode())
            super().finish()
            meta.commit()
        finally:
            meta.discard()

    def files_used(self) -> Files:
        if self.path and self._described:
            return Files([], [self.path.with_suffix(DATA), self.path.with_suffix(META)])
        return super().files_used()

    def _data_path(self, path: Path) -> Path:
        return path.with_suffix(DATA) if self._described else path

    def _metadata(self) -> str:
        import sigmf

        about = {"core:datatype": self._datatype, "core:recorder": "Loopwave"}
        about |= {"core:sha512": self._digest.hexdigest()}
        sample_rate = self.sample_rate or abs(self._facts.get("sample_rate", 0))
        frequency = (
            self._facts.get("frequency_hz") if self.frequency_hz is None else self.frequency_hz
        )
        rate = {"core:sample_rate": sample_rate} if sample_rate else {}
        meta = sigmf.SigMFFile(global_info=about | rate)
        capture = {} if frequency is None else {"core:frequency": frequency}
        began = {"core:datetime": f"{self._began:%Y-%m-%dT%H:%M:%S.%fZ}"}
        meta.add_capture(0, capture | began)
        return str(meta.dumps()) + "\n"


class WavSink(Recorder, type_name="wav_sink"):
    """Records samples as a 16-bit WAV file: mono, or I and Q. It counts those that it `clipped`.

    Usage: path = "audio.wav"
    """

    sample_rate: float | None = parameter("By default, the source's.", default=None, gt=0)
    full_scale: float = parameter("The largest value that it can hold.", default=2.0, gt=0)

    inputs = (Port("in", REAL, COMPLEX),)

    def configure(self, signal: Signal) -> None:
        rate = self.sample_rate or signal.facts.get("sample_rate", 0)
        if rate % 1 or not 1 <= rate < 1e9:
            raise ValueError("a WAV file needs a whole number of samples a second; set sample_rate")
        self._form, self._clipped = (int(rate), 2 if signal.kind == COMPLEX else 1), 0

    def work(self, batch: Batch, samples: Samples) -> None:
        if not self._written:
            self._write(wav_header(*self._form, MAX_WAV_BYTES))
        values = samples.view(np.float32) * (2**15 / self.full_scale)
        held = np.clip(np.nan_to_num(values), -(2**15), 2**15 - 1)
        self._clipped += int((held != values).sum())
        if self._written + 2 * held.size > MAX_WAV_BYTES:
            raise RunError("a WAV file holds at most 4 GiB; record with an iq_sink")
        self._write(held.round().astype("<i2").tobytes())

    def finish(self) -> None:
        # A pipe keeps the first header, whose length says that it is not known.
        if self._output and self._output.partial and self._written:
            with open(self._output.partial, "r+b") as file:
                file.write(wav_header(*self._form, self._written - len(wav_header(1, 1, 0))))
        super().finish()

    def report(self) -> dict[str, Any]:
        return {"clipped": self._clipped}
