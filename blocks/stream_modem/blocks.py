"""Continuous transmitters and receivers in a flowgraph."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from ...runtime import BITS, COMPLEX, LLR, REAL, Batch, Port, Signal, parameter
from ...runtime.parameters import ParameterError
from ...runtime.ports import Array, Samples
from ..dsp.stream_block import StreamBlock, stretched
from ..dsp.timeline import Mark, MarkingBlock, Timeline
from .demodulation import receiver_for, soft_bits
from .fsk import afsk_tones
from .receiver import MAX_SAMPLES_PER_SYMBOL, MIN_SAMPLES_PER_SYMBOL, StreamReceiver, Tuning
from .transmitter import Modulation, Transmitter, Waveform

_SYNONYMS = {"gfsk": "fsk", "gmsk": "fsk", "msk": "fsk", "qam4": "qpsk"}
_AFSK_DEVIATION_HZ = 3000.0


def spelled(name: object) -> str:
    return _SYNONYMS.get(str(name).lower(), str(name).lower())


class _Continuous(StreamBlock):
    modulation: Annotated[Modulation, BeforeValidator(spelled)] = parameter(
        "fsk has two levels, and covers GFSK and GMSK.", default="bpsk"
    )
    baud: float = parameter("Symbols a second.", gt=0, le=1e10)
    roll_off: float = parameter("Of PSK's root raised cosine.", default=0.35, ge=0.1, le=1)
    mark_hz: float | None = parameter(
        "One of AFSK's tones; by default 1,200 at 1,200 baud, and 1,600 at 300.", default=None, gt=0
    )
    space_hz: float | None = parameter("The other; 2,200 and 1,800.", default=None, gt=0)

    def _tones_hz(self, sample_rate: float) -> tuple[float, float]:
        mark, space = afsk_tones(self.baud, self.mark_hz, self.space_hz)
        if self.modulation == "afsk" and (
            abs(mark - space) < self.baud / 4 or max(mark, space) >= sample_rate / 2
        ):
            raise ValueError(
                f"tones of {mark:g} and {space:g} Hz should be at least baud / 4 apart, and below "
                "half the sample rate; are baud, mark_hz and space_hz right?"
            )
        return mark, space

    def _samples_per_symbol(self, sample_rate: float) -> float:
        if (
            not MIN_SAMPLES_PER_SYMBOL
            <= (ratio := sample_rate / self.baud)
            <= MAX_SAMPLES_PER_SYMBOL
        ):
            raise ValueError(
                f"{sample_rate:,.0f} samples a second give {ratio:.3g} for each symbol, and it "
                f"takes from {MIN_SAMPLES_PER_SYMBOL} to {MAX_SAMPLES_PER_SYMBOL}; are baud and "
                "the rate right?"
            )
        return ratio

    def _bits_per_symbol(self) -> int:
        return 2 if self.modulation == "qpsk" else 1


class StreamModulator(_Continuous, type_name="stream_modulator"):
    """Sends a stream of bits as continuous BPSK, QPSK, FSK or AFSK, in samples of unit power.

    Usage: modulation = "bpsk", baud = 9600, sample_rate = 48000
    """

    sample_rate: float = parameter("Samples a second.", gt=0, le=1e11)
    deviation_hz: float | None = parameter(
        "By default baud / 4, and 3 kHz for the FM that carries AFSK.", default=None, gt=0
    )
    audio: bool = parameter(
        "Send real samples for a radio's audio input: FM for FSK and AFSK, and sideband for PSK.",
        default=False,
    )
    offset_hz: float = parameter("Of the carrier, at the start.", default=0.0, ge=-1e11, le=1e11)
    doppler_hz_per_s: float = parameter("How fast that changes.", default=0.0, ge=-1e9, le=1e9)
    clock_drift_ppm: float = parameter("How much faster it sends.", default=0.0, ge=-1e4, le=1e4)

    inputs = (Port("in", BITS),)
    outputs = (Port("out", COMPLEX, REAL),)

    def configure(self, signal: Signal) -> Signal:
        rate = self.sample_rate
        samples = self._samples_per_symbol(rate) / (1 + self.clock_drift_ppm * 1e-6)
        usual = _AFSK_DEVIATION_HZ if self.modulation == "afsk" else self.baud / 4
        deviation, (mark, space) = (self.deviation_hz or usual) / rate, self._tones_hz(rate)
        if self.audio and self.modulation.endswith("psk") and self.offset_hz < self.baud / 2:
            raise ParameterError("offset_hz", "PSK as audio needs an offset_hz above baud / 2")
        self._waveform = Waveform(
            *(self.modulation, samples, self.roll_off, deviation),
            frequency=self.offset_hz / rate,
            doppler_rate=self.doppler_hz_per_s / rate**2,
            tones=(mark / rate, space / rate),
            audio=self.audio,
        )
        kind = REAL if self.audio else COMPLEX
        facts = {"sample_rate": rate}
        if information := signal.facts.get("frame_information"):
            facts["uses_a_frame"] = information / signal.facts["information_bits"]
        output = stretched(signal, samples / self._bits_per_symbol(), kind=kind, facts=facts)
        return self._prepare(signal, output)

    def begin(self) -> Transmitter:
        return Transmitter(self._waveform)


class StreamDemodulator(_Continuous, MarkingBlock, type_name="stream_demodulator"):
    """Finds BPSK, QPSK, FSK or AFSK, follows its carrier, clock and level, and gives LLRs.

    Real samples hold PSK on an audio carrier, or FSK and AFSK as an FM receiver gives them. DC and
    steady tones are taken out. The polarity is not known. `symbols` shows the constellation.
    A .s file holds soft symbols already, and they are passed on.

    Usage: modulation = "bpsk", baud = 9600
    """

    sample_rate: float | None = parameter("By default, the source's.", default=None, gt=0)
    centre_hz: float | None = parameter(
        "The signal nearest to this is taken; by default, the strongest.", default=None
    )
    search_hz: float | None = parameter(
        "How far from there; by default all of an audio band, or 15 kHz or a symbol rate.",
        default=None,
        ge=0,
    )
    deviation_hz: float | None = parameter(
        "FSK's, in complex samples; by default it is found.", default=None, gt=0
    )
    figures: bool = parameter(
        "Report the baud, carrier and Es/N0. Without, a deframer gives those of its frames.",
        default=True,
    )

    inputs = (Port("in", COMPLEX, REAL),)
    outputs = (Port("out", LLR), Port("symbols", COMPLEX, optional=True))

    def configure(self, signal: Signal) -> tuple[Signal, Signal]:
        self._timeline, self._has_symbols = Timeline(), bool(signal.facts.get("soft_symbols"))
        if self._has_symbols:
            return signal.but(kind=LLR), signal.but(kind=COMPLEX)
        if not (rate := self.sample_rate or signal.facts.get("sample_rate")):
            raise ValueError("its source states no sample rate; set sample_rate")
        samples, is_complex = self._samples_per_symbol(rate), signal.kind == COMPLEX
        if not (-rate / 2 if is_complex else 0) <= (self.centre_hz or 0) <= rate / 2:
            raise ValueError(
                f"centre_hz = {self.centre_hz:g} is outside the band; it counts from the tuning"
            )
        self._tuning = Tuning(
            rate, self.baud, is_complex, self.centre_hz, self.search_hz, *self._tones_hz(rate)
        )
        bits = self._bits_per_symbol()
        output = stretched(signal, bits / samples, kind=LLR, facts={"bits_a_symbol": bits})
        return self._prepare(signal, output), output.but(kind=COMPLEX)

    def begin(self) -> StreamReceiver:
        self._receiver = receiver_for(
            self.modulation, self._tuning, self.roll_off, self.deviation_hz
        )
        return self._receiver

    def warm_up(self, samples: Samples) -> None:
        if not self._has_symbols:
            _ = [*self._process.feed(samples), *self._process.flush()]
            self._process = self.begin()

    def work(self, batch: Batch, values: Samples) -> Any:
        if self._has_symbols:
            return values, values
        receiver, result = self._receiver, super().work(batch, values)
        if self.each_batch:
            self._measured(receiver)
        return result

    def finish(self) -> Any:
        return None if self._has_symbols else super().finish()

    def report(self) -> dict[str, Any]:
        """Of the last seconds that held a signal."""
        return self._timeline.figures() if self.figures else {}

    def merge_reports(self, parts: list[dict[str, Any]]) -> dict[str, Any]:
        return parts[-1]

    def _measured(self, receiver: StreamReceiver) -> list[Mark]:
        marks, receiver.marks = receiver.marks, []
        self._timeline.add(marks)
        self._timeline.forget_before(np.inf)
        return marks

    def _marks(self, arrived: list[Sequence[float]]) -> list[Mark]:
        bits = self._bits_per_symbol()
        return [
            mark._replace(position=mark.position * bits, step=mark.step / bits)
            for mark in self._measured(self._receiver)
        ]

    def _joined(self, parts: list[Array]) -> Any:
        if not parts:
            return None
        rows = np.concatenate(parts)
        return soft_bits(rows, self.modulation)[:, None], rows[:, :1]
