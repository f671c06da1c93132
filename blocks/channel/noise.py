"""Channels that add Gaussian noise, and the ways to state its level."""

import copy
import math
from dataclasses import astuple
from typing import Any, ClassVar

import numpy as np

from ...runtime import COMPLEX, REAL, Batch, Block, Port, RunError, Signal, parameter
from ...runtime.ports import Samples
from ..kernels.random import add_gaussian
from .power import AirTime, PowerTally, decibels

LEVELS = ("snr_db", "ebn0_db", "esn0_db", "noise_var")


class Awgn(Block, type_name="awgn"):
    """Adds white Gaussian noise: y = x + z.

    Give one of the four levels. Each assumes symbols of unit power, and the summary shows the
    power that was measured. The variance is added to the tag `noise_var`. In a loop, a frame that
    sends only zeros from some round on has finished, and those rounds cost it nothing.

    Usage: ebn0_db = 2.0
    """

    snr_db: float | None = parameter("1 / noise_var.", default=None, ge=-100, live=True)
    ebn0_db: float | None = parameter("Per information bit.", default=None, ge=-100, live=True)
    esn0_db: float | None = parameter("Per symbol.", default=None, ge=-100, live=True)
    noise_var: float | None = parameter(
        "The mean of |z|^2 in a sample.", default=None, ge=0, le=1e10, live=True
    )

    inputs = (Port("in", REAL, COMPLEX),)
    outputs: ClassVar[tuple[Port, ...]] = (Port("out", REAL, COMPLEX),)
    counts_by_segment = True

    def configure(self, signal: Signal) -> Any:
        self._axes = 2 if signal.kind == COMPLEX else 1
        # Each level is snr_db plus an offset, since N0 is twice the variance on one axis.
        offsets = {"snr_db": 0.0, "esn0_db": decibels(self._axes / 2)}
        if information := signal.facts.get("information_bits"):
            symbols_per_bit = signal.length * signal.rounds / information
            offsets["ebn0_db"] = offsets["esn0_db"] + decibels(symbols_per_bit)
        self._offsets = offsets
        self._uses: float = signal.length * signal.rounds * self._axes
        if signal.length == 1:
            self._uses = signal.facts.get("uses_a_frame", self._uses)
        self._air_time = AirTime(signal) if signal.rounds > 1 else None
        # For each segment, its stated SNR unless that ramped, and the power that came in.
        self._segments: dict[int, tuple[float | None, PowerTally]] = {}
        self.changed()
        return signal

    def changed(self) -> None:
        offsets = self._offsets
        given = {name: value for name in LEVELS if (value := getattr(self, name)) is not None}
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(f"set exactly one of {', '.join(LEVELS)}; it has {found}")
        ((name, value),) = given.items()
        if name == "noise_var":
            self._variance, snr_db = value, -decibels(value)
        elif name in offsets:
            snr_db = value - offsets[name]
            self._variance = 10 ** (-snr_db / 10)
        else:
            raise ValueError("its input carries no count of information bits; set snr_db instead")
        levels = {name: snr_db + offset for name, offset in offsets.items()}
        self._levels = levels | {"noise_var": self._variance} | given
        self._sigma = math.sqrt(self._variance / self._axes)

    def warm_up(self, samples: Samples) -> None:
        add_gaussian(samples.view(np.float32), 0.0, 0)

    def work(self, batch: Batch, samples: Samples) -> Any:
        noisy, energy, peak = self._add_noise(batch, samples)
        self._measure(batch, samples, energy, samples.size, peak)
        return noisy

    def stand_in(self) -> Block:
        return copy.copy(self)

    def report(self) -> dict[str, Any]:
        total, uses = self._total(), {"channel_uses": self._uses}
        most = self._levels | uses
        report = total.figures(self._levels["snr_db"]) | most | total.spent(most)
        if self._segments.keys() - {0}:
            report["power_by_segment"] = [
                {"segment": number, "snr_db": snr_db, **tally.figures(snr_db), **tally.spent(uses)}
                for number, (snr_db, tally) in self._segments.items()
            ]
        return report

    def report_of_copy(self) -> dict[str, Any]:
        # An energy has more digits than a message's whole numbers.
        segments = [(n, snr, [*map(str, astuple(t))]) for n, (snr, t) in self._segments.items()]
        return {"segments": segments, "levels": self._levels}

    def merge_reports(self, parts: list[dict[str, Any]]) -> dict[str, Any]:
        self._levels, self._segments = parts[-1]["levels"], {}
        segments = [each for part in parts for each in part["segments"]]
        for number, snr_db, tally in sorted(segments, key=lambda each: each[0]):
            stated, before = self._segments.get(number, (snr_db, PowerTally()))
            whole = before + PowerTally(*map(int, tally))
            self._segments[number] = snr_db if snr_db == stated else None, whole
        return self.report()

    def take_power(self) -> PowerTally:
        """What has come in since the last call."""
        total, self._segments = self._total(), {}
        return total

    def _total(self) -> PowerTally:
        return sum((tally for _, tally in self._segments.values()), PowerTally())

    def _add_noise(self, batch: Batch, samples: Samples) -> tuple[Samples, float, float]:
        """The noisy samples, and the energy and peak power of the clean ones."""
        batch.tags["noise_var"] = batch.tags.get("noise_var", 0.0) + self._variance
        if batch.supplied:  # an estimate of rare errors, which measures no power
            parts = samples.view(np.float32)
            noisy = parts + batch.supplied.normal(0, self._sigma, parts.shape)
            return noisy.view(samples.dtype), 0.0, 0.0
        if self._axes == 1:
            return add_gaussian(samples, self._sigma, batch.key)
        noisy, energy, peak = add_gaussian(samples.view(np.float32), self._sigma, batch.key, True)
        return noisy.view(np.complex64), energy, peak

    def _measure(
        self, batch: Batch, samples: Samples, energy: float, count: int, peak: float
    ) -> None:
        if not math.isfinite(energy):
            raise RunError("its input has samples that are infinite or not a number")
        if (segment := batch.tags.get("segment", 0)) not in self._segments:
            self._segments[segment] = self._levels["snr_db"], PowerTally()
        snr_db, tally = self._segments[segment]
        if snr_db != self._levels["snr_db"]:
            self._segments[segment] = (snr_db := None), tally
        if not self._air_time:
            tally.count(energy, count, peak)
            return
        if done := self._air_time.count(batch, samples, energy, peak, count):
            self._segments[segment] = snr_db, tally + done

    def _measure_samples(
        self, batch: Batch, samples: Samples, symbols: int, oversampling: int = 1
    ) -> None:
        peak = float(np.abs(samples).max(initial=0)) ** 2 * oversampling
        self._measure(batch, samples, float(np.vdot(samples, samples).real), symbols, peak)


class BurstyNoise(Awgn, type_name="bursty_noise"):
    """Adds white noise, and now and then a burst: y = x + z + w.

    Each sample is hit independently. The receiver is told only of z.

    Usage: snr_db = 6.0, burst_probability = 0.01
    """

    burst_probability: float = parameter(
        "The chance of a hit.", default=0.05, ge=0, le=1, live=True
    )
    burst_noise_var: float = parameter(
        "The mean of |w|^2 in a hit.", default=10.0, ge=0, le=1e10, live=True
    )

    def work(self, batch: Batch, samples: Samples) -> Samples:
        noisy: Samples = super().work(batch, samples)
        hit = np.flatnonzero(batch.rng.random(noisy.size) < self.burst_probability)
        if batch.supplied:  # each sample has a burst of its own, whether it is hit or not
            bursts = batch.rng.standard_normal((noisy.size, self._axes), np.float32)[hit].ravel()
        else:
            bursts = batch.rng.standard_normal(len(hit) * self._axes, np.float32)
        bursts *= math.sqrt(self.burst_noise_var / self._axes)
        noisy.ravel()[hit] += bursts.view(noisy.dtype)
        return noisy
