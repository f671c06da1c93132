"""The burst modem in a flowgraph. A stream of samples has frames of one sample."""

import copy
import logging
import math
from time import monotonic
from typing import Any, Literal

import numpy as np

from ...runtime import COMPLEX, REAL, Batch, Block, Parcel, Port, RunError, Signal, parameter
from ...runtime.ports import ComplexSamples, Samples
from . import burst
from .assembly import Assembled, Assembler
from .burst import Header, HeaderCode
from .diagnosis import Diagnosis
from .receiver import Burst, BurstReceiver

log = logging.getLogger("loopwave")

_HALF = np.float32(0.5**0.5)
_LAST_BURSTS = 3
_PATIENCE_SECONDS = 5.0  # by the count of samples
# The samples on an edge, for a receiver that is told no batch size.
_USUAL_VALUES = 1 << 22


class BurstModulator(Block, type_name="burst_modulator"):
    """Sends frames as numbered bursts of root-raised-cosine pulses, at two samples a symbol.

    A burst holds whole frames, up to 16,384 real values. A symbol of unit power has unit energy, so
    a noise level means the same as on an ideal channel, and `ebn0_db` pays for the overhead. The
    stream ends with bursts that say so, and silence.
    """

    inputs = (Port("in", REAL, COMPLEX),)
    outputs = (Port("out", COMPLEX),)

    def configure(self, signal: Signal) -> Signal:
        self._code, self._signal = HeaderCode(), signal
        self._dimensions = dimensions = signal.zeros().view(np.float32).size
        for name, value, most in (
            ("real values in a frame", dimensions, burst.MAX_DIMENSIONS),
            ("frames in a batch", signal.batch, burst.MAX_FRAMES),
            ("rounds", signal.rounds, burst.MAX_ROUNDS),
        ):
            if value > most:
                raise ValueError(f"a burst takes at most {most:,} {name}, not {value:,}")
        self._last: Header | None = None
        energy, places = self._extent(self._headers(0, 0, signal.batch))
        samples = sum(each.samples for each in places)
        facts = {"burst_length": signal.length, "burst_batch": signal.batch}
        facts |= {"burst_complex": signal.kind == COMPLEX, "never_silent": 1}
        shares = {"uses_a_frame": 2 * energy * signal.rounds / signal.batch}
        if information := signal.facts.get("information_bits"):
            shares["information_bits"] = information * signal.batch / energy
        room = max(samples, _LAST_BURSTS * places[0].samples)
        return signal.but(kind=COMPLEX, length=1, batch=room, facts=facts | shares)

    def warm_up(self, symbols: Samples) -> None:
        self._samples(self._headers(0, 0, 1), symbols)

    def work(self, batch: Batch, symbols: Samples) -> ComplexSamples:
        headers = self._headers(batch.number, batch.round, len(symbols))
        self._last, samples = headers[-1], self._samples(headers, symbols)
        batch.tags["burst_frames"], batch.created = len(symbols), monotonic()
        batch.tags["burst_symbols"] = self._extent(headers)[0]
        return samples

    def finish(self) -> ComplexSamples | None:
        if not self._last or self._signal.rounds > 1:
            return None
        last = self._last._replace(number=self._last.number + 1, last=1)
        return self._samples([last] * _LAST_BURSTS, self._signal.zeros())

    def stand_in(self) -> Block:
        return copy.copy(self)

    def _extent(self, headers: list[Header]) -> tuple[int, list[burst.Layout]]:
        """How many symbols these bursts send, pilots included, and the layout of each."""
        symbols = [self._code.symbols + each.payload_symbols() for each in headers]
        places = [burst.layout(count) for count in symbols]
        return sum(symbols) + sum(len(each.fixed) for each in places), places

    def _headers(self, number: int, round_: int, frames: int) -> list[Header]:
        count = -(-frames // burst.frames_in_a_burst(self._dimensions))
        return [Header(number, round_, frames, index, self._dimensions) for index in range(count)]

    def _samples(self, headers: list[Header], symbols: Samples) -> ComplexSamples:
        values = symbols.view(np.float32)
        values = values if self._signal.kind == COMPLEX else values * _HALF
        parts = [burst.modulate(self._code.encode(h), values[h.span()].ravel()) for h in headers]
        return np.concatenate(parts)[:, None]


class BurstDemodulator(Block, type_name="burst_demodulator"):
    """Finds bursts in a stream of samples, and recovers timing, carrier, echoes, gain and noise.

    It removes DC and tones, takes carrier offsets to 12% of the sample rate, and follows fading.
    The frames of a missed burst come out as zeros, in their place, and the tag `missed` lists them.
    Behind a `burst_modulator` it needs no parameters, and is told which batches it should have
    heard, so that even the last is counted. Behind a source, it has only the headers.

    Usage: length = 1024
    """

    length: int | None = parameter(
        "Symbols in a frame.", default=None, ge=1, le=burst.MAX_DIMENSIONS
    )
    kind: Literal["real", "complex"] = parameter("BPSK and PAM are real.", default="real")
    batch: int | None = parameter(
        "The sender's, to compare with a source here.", default=None, ge=1
    )
    stop_at_end: bool = parameter("End the run at the sender's last burst.", default=True)

    inputs = (Port("in", COMPLEX),)
    outputs = (Port("out", REAL, COMPLEX),)
    may_be_copied = True  # unless it keeps state

    def configure(self, signal: Signal) -> Signal:
        facts = signal.facts
        length = int(self.length or facts.get("burst_length", 0))
        if not length:
            raise ValueError("no burst_modulator comes before it, so it needs the frames' length")
        self._from_source = "burst_length" not in facts
        # Behind a modulator each batch is whole bursts.
        vars(self)["keeps_state"] = self._from_source
        self._complex = bool(facts.get("burst_complex", self.kind == "complex"))
        usual = min(burst.MAX_FRAMES, _USUAL_VALUES // length)
        self._most_frames = int(self.batch or facts.get("burst_batch", usual))
        self._code = HeaderCode()
        self._receiver = BurstReceiver(self._code)
        self._assembler = Assembler(length << self._complex)
        self._heard: Burst | None = None
        self._diagnosis = Diagnosis(self._code)
        self._patience = _PATIENCE_SECONDS * abs(facts.get("sample_rate", 0)) * self._from_source
        kind = COMPLEX if self._complex else REAL
        return signal.but(kind=kind, length=length, batch=self._most_frames)

    def warm_up(self, samples: ComplexSamples) -> None:
        header = self._code.encode(Header(0, 0, 1, 0, 1))
        sent = np.pad(burst.modulate(header, np.ones(1, np.float32)), 2000)
        BurstReceiver(self._code).feed(sent + np.complex64(1))

    def work(self, batch: Batch, samples: ComplexSamples) -> list[Parcel]:
        if not np.isfinite(samples.view(np.float32)).all():
            raise RunError("its input has samples that are infinite or not a number")
        bursts = self._receiver.feed(samples.ravel())
        if not (bursts or self._heard):
            self._note_silence(samples.ravel())
        for used in ("burst_symbols", "noise_var_by_part"):
            batch.tags.pop(used, None)
        if (frames := batch.tags.pop("burst_frames", None)) is not None:
            bursts = self._checked(bursts + self._receiver.flush())
            return self._parcels(batch, [self._assembler.expected(batch, frames, bursts)])
        return self._parcels(
            batch, self._assembler.add(self._checked(bursts)) if self._from_source else []
        )

    def finish(self) -> list[Parcel]:
        if not self._from_source:
            if self._assembler.missed and not self._assembler.heard:
                log.warning(
                    "no burst was found: %s", self._diagnosis.reason(self._receiver.unreadable)
                )
            return []
        done = self._assembler.add(self._checked(self._receiver.flush())) + self._assembler.flush()
        if not self._assembler.heard and not self._assembler.ended:
            raise RunError(
                f"it found no burst: {self._diagnosis.reason(self._receiver.unreadable)}"
            )
        return self._parcels(Batch(created=monotonic()), done)

    def stand_in(self) -> Block:
        return copy.copy(self)

    def ends_run(self) -> bool:
        return self.stop_at_end and self._assembler.ended

    def report(self) -> dict[str, Any]:
        """Of the last burst. The carrier's offset is in cycles a sample."""
        heard = self._heard
        return {
            "bursts": self._assembler.heard,
            "missed_bursts": self._assembler.missed,
            "measured_snr_db": heard and -10 * math.log10(heard.noise_var + 1e-12),
            "measured_gain_db": heard and 20 * math.log10(abs(heard.gain) + 1e-30),
            "measured_carrier_offset": heard and heard.frequency,
            "measured_clock_drift_ppm": heard and heard.drift_ppm,
            "equalising": heard and heard.equalised,
        }

    def report_of_copy(self) -> dict[str, Any]:
        return {"report": self.report(), "batch": self._heard.header.number if self._heard else -1}

    def merge_reports(self, parts: list[dict[str, Any]]) -> dict[str, Any]:
        counts = {n: sum(p["report"][n] for p in parts) for n in ("bursts", "missed_bursts")}
        return {**max(parts, key=lambda part: part["batch"])["report"], **counts}

    def _note_silence(self, samples: ComplexSamples) -> None:
        """A radio's noise never ends, so the reason cannot wait for the end."""
        self._diagnosis.feed(samples)
        if 0 < self._patience <= len(samples):
            reason = self._diagnosis.reason(self._receiver.unreadable)
            log.warning("no burst in the first %g s: %s", _PATIENCE_SECONDS, reason)
        self._patience -= len(samples)

    def _checked(self, bursts: list[Burst]) -> list[Burst]:
        for each in bursts:
            if each.header.dimensions != self._assembler.dimensions:
                raise RunError(
                    f"the sender's frames have {each.header.dimensions} real values, and length "
                    f"and kind here make {self._assembler.dimensions}"
                )
            if each.header.frames > self._most_frames:
                raise RunError(
                    f"the sender's batches have {each.header.frames} frames; set batch to that"
                )
            if each.header.round and self._from_source:
                raise RunError(
                    "the sender has a feedback code, whose rounds cannot come from a source"
                )
            self._heard = self._heard if each.header.last else each
        return bursts

    def _parcels(self, batch: Batch, done: list[Assembled]) -> list[Parcel]:
        parcels = []
        for number, values, noise_var, missed, by_part in done:
            tags = batch.tags | {"noise_var": noise_var, "missed": missed}
            tags |= {"noise_var_by_part": by_part} if by_part else {}
            symbols = values.view(np.complex64) if self._complex else values / _HALF
            parcels.append(
                Parcel(Batch(number, batch.round, len(values), batch.created, tags), symbols)
            )
        return parcels
