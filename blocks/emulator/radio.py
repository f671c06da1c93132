"""A pair of radios and the air between them."""

import math
from typing import Any

import numpy as np

from ...runtime import COMPLEX, Batch, Block, Port, Signal, parameter
from ...runtime.parameters import schema
from ...runtime.ports import ComplexSamples, Samples
from ..channel.air import Channel
from ..channel.fading import run_key
from ..channel.noise import Awgn
from ..channel.settings import ChannelSettings, PathSettings
from ..dsp.filters import SAMPLES_PER_SYMBOL, TAPS
from ..kernels.random import gaussian
from .clock import Clock
from .front_end import FrontEndSettings, receive, transmit
from .impairments import Oscillators

_SECOND_STREAM = 1 << 62


class EmulatedRadio(PathSettings, FrontEndSettings, Awgn, type_name="emulated_radio"):
    """A transmitter, a channel, white noise and a receiver, paced by a sample clock.

    The defaults are those of an inexpensive 12-bit radio. An underrun is a gap on the air because
    samples came late. An overrun drops samples that waited longer than the buffer holds. Between
    the rounds of a feedback code, the air is idle and no underrun is counted.

    Usage: ebn0_db = 4.0, carrier_offset_hz = 5000.0
    """

    sample_rate: float = parameter("Samples a second.", default=2e6, ge=1e3, le=1e10)
    paced: bool = parameter("Keep to the clock. A sweep needs false.", default=True)
    gain_db: float = parameter("Of the whole path.", default=0.0, ge=-100, le=100)
    carrier_offset_hz: float = parameter(
        "Between the two.", default=2000.0, ge=-1e10, le=1e10, live=True
    )
    clock_drift_ppm: float = parameter(
        "How much faster the receiver samples.", default=20.0, ge=-1000, le=1000, live=True
    )
    bursts: bool = parameter("Whether samples from outside are a station's bursts.", default=False)
    latency_ms: float = parameter("From end to end.", default=1.0, ge=0, le=60_000)
    buffer_ms: float = parameter("At the receiver.", default=250.0, ge=0)

    inputs = (Port("in", COMPLEX),)
    outputs = (Port("out", COMPLEX),)
    # Its channel's delay lines go on from one burst to the next.
    may_be_copied = False

    def configure(self, signal: Signal) -> Signal:
        if signal.length != 1:
            raise ValueError(f"it takes samples, not {signal}; put a burst_modulator before it")
        vars(self)["waits"] = self.paced
        self._in_bursts = self.bursts or "burst_length" in signal.facts
        # Samples that come from a source are as many as happen to have arrived.
        self._samples_a_batch = signal.batch * signal.rounds * ("burst_length" in signal.facts)
        self._level = SAMPLES_PER_SYMBOL**-0.5 if self._in_bursts else 1.0
        self._rounds, self._frames_a_batch = signal.rounds, signal.facts.get("burst_batch")
        super().configure(signal)
        self._channel: Channel | None = None
        self._in_rounds, self._clock = self.bursts or signal.rounds > 1, Clock()
        self._oscillators: Oscillators | None = None
        self._counts = dict.fromkeys(("underruns", "overruns", "dropped", "clipped"), 0)
        return signal.but(
            batch=math.ceil(signal.batch * 1.002) + TAPS, facts={"sample_rate": self.sample_rate}
        )

    def changed(self) -> None:
        super().changed()
        path = {name: getattr(self, name) for name in schema(PathSettings).model_fields}
        taps = {"taps": self.taps or "1"}
        self._path = ChannelSettings(**path | taps, signal_power=self._level**2)
        self._path.check_rate(self.sample_rate)

    def preflight(self) -> None:
        Channel(self._path, self.sample_rate)

    def warm_up(self, samples: Samples) -> None:
        super().warm_up(samples)
        faded = Channel(self._path, self.sample_rate).run(samples.ravel())
        Oscillators(Batch().rng).run(faded, 1.0, 0.0, 0.0, gaussian((TAPS,), 0))

    def work(self, batch: Batch, samples: Samples) -> ComplexSamples | None:
        if batch.tags.get("idle"):
            return None
        sent = samples.view(np.complex64).ravel()
        if not self.paced:
            return self._impaired(batch, sent)
        seconds = len(samples) / self.sample_rate
        latency = (self.latency_ms + self.delay_ms * ("burst_frames" in batch.tags)) / 1000
        begins, dry = self._clock.book(seconds, batch.created)
        self._counts["underruns"] += dry and not self._in_rounds
        if self._clock.now() > begins + latency + self.buffer_ms / 1000:
            self._counts["overruns"] += 1
            self._counts["dropped"] += len(samples)
            # One silent sample keeps the batch's place.
            return np.zeros((1, 1), np.complex64)
        received = self._impaired(batch, sent)
        self._clock.sleep_until(begins + seconds + latency)
        return received

    def stand_in(self) -> Block:
        unpaced = super().stand_in()
        vars(unpaced)["paced"] = False
        return unpaced

    def report(self) -> dict[str, Any]:
        report = super().report() | self._counts
        if self._channel:
            figures = self._channel.figures()
            report["channel_response"] = figures["channel_response"]
            if report["true_snr_db"] is not None:
                report["true_snr_db"] += figures["mean_gain_db"] or 0.0
        return report

    def seconds_per_batch(self) -> float:
        return self._samples_a_batch / self.sample_rate * self.paced

    def _impaired(self, batch: Batch, samples: ComplexSamples) -> ComplexSamples:
        # Whole bursts get a fresh delay and phase, so that no batch depends on another.
        if not self._oscillators or "burst_frames" in batch.tags:
            self._oscillators = Oscillators(batch.rng)
        if "burst_symbols" in batch.tags:
            self._measure_samples(batch, samples, batch.tags["burst_symbols"], SAMPLES_PER_SYMBOL)
        elif not self._in_bursts:
            self._measure_samples(batch, samples, len(samples))
        sent, clipped = transmit(self, samples, self._level)
        channel = self._channel_for(batch, len(samples))
        if "burst_frames" in batch.tags:
            # Bursts stay in their batch, and their delay is waited out by the clock.
            late = channel.whole_delay
            sent = channel.run(np.pad(sent, (0, late)) if late else sent)[late:]
        else:
            sent = channel.run(sent)
        sent = self._oscillators.run(
            sent,
            1 / (1 + self.clock_drift_ppm * 1e-6),
            self.carrier_offset_hz / self.sample_rate,
            2 * math.pi * self.linewidth_hz / self.sample_rate,
            gaussian((math.ceil(len(sent) * 1.002) + TAPS,), batch.key ^ _SECOND_STREAM),
        )
        noisy = self._add_noise(batch, sent[:, None])[0].view(np.complex64)
        # The receiver's gain is set for all that it hears.
        level = math.sqrt(self._level**2 * (1 + channel.disturbance) + self._variance)
        received, clipped_again = receive(self, noisy, level)
        self._counts["clipped"] += clipped + clipped_again
        if self.gain_db:
            received *= np.float32(10 ** (self.gain_db / 20))
        return received

    def _channel_for(self, batch: Batch, samples: int) -> Channel:
        """The channel with the present settings, at the batch's time on the air."""
        if not self._channel:
            self._channel = Channel(self._path, self.sample_rate, run_key(batch))
        if frames := batch.tags.get("burst_frames"):
            a_full_round = round(samples * (self._frames_a_batch or frames) / frames)
            self._channel.seek((batch.number * self._rounds + batch.round) * a_full_round)
        self._channel.change(self._path)
        return self._channel
