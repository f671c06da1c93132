"""The power that reaches a channel, and whether the stated SNR is therefore the true one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...runtime import Batch, Signal
from ...runtime.ports import Array

# A mean power further than this from 1 is marked wherever a result is shown.
POWER_TOLERANCE = 0.02
# Chance explains this many standard errors of a mean power.
_STANDARD_ERRORS = 2.5
# Energy is summed in whole units, so that the total does not depend on the order of the batches.
_UNITS = 2**60


def is_off(mean_power: float | None, chance: float = 0.0) -> bool:
    """Whether a power is further from 1 than the tolerance, and than `chance` explains."""
    return mean_power is not None and abs(mean_power - 1) > max(POWER_TOLERANCE, chance)


def decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


@dataclass
class PowerTally:
    """The `energy` of some `samples`, and the `peak` power of one. Both are in whole units.

    `silent` counts the samples that frames saved by finishing early.
    """

    energy: int = 0
    samples: int = 0
    peak: int = 0
    silent: int = 0

    def count(self, energy: float, samples: int, peak: float) -> None:
        self.energy += int(energy * _UNITS)
        self.samples += samples
        self.peak = max(self.peak, int(peak * _UNITS))

    def __add__(self, other: "PowerTally") -> "PowerTally":
        peak = max(self.peak, other.peak)
        samples, silent = self.samples + other.samples, self.silent + other.silent
        return PowerTally(self.energy + other.energy, samples, peak, silent)

    def spent(self, most: dict[str, float]) -> dict[str, Any]:
        """The mean uses, and the Eb/N0, of frames that could have taken the `most`."""
        share = self.samples / (self.samples + self.silent) if self.samples else None
        found = {"mean_channel_uses": share and share * most["channel_uses"]}
        if share and self.silent and "ebn0_db" in most:
            found["ebn0_db"] = most["ebn0_db"] + decibels(share)
        return found

    def figures(self, snr_db: float | None) -> dict[str, Any]:
        """As a summary and a sweep's row name them, for a channel that states `snr_db`."""
        power = self.energy / _UNITS / self.samples if self.samples else None
        return {
            "mean_power": power,
            "peak_db": decibels(self.peak / _UNITS / power) if power and self.peak else None,
            "off_power": is_off(power, self._chance(power or 0.0)),
            "true_snr_db": snr_db + decibels(power) if power and snr_db is not None else None,
        }

    def _chance(self, power: float) -> float:
        """Powers from 0 to the peak, with this mean, have at most this variance."""
        variance = power * max(self.peak / _UNITS - power, 0.0)
        return _STANDARD_ERRORS * math.sqrt(variance / max(self.samples, 1))


class AirTime:
    """Tallies the frames of a loop once they have finished, since a code's rounds differ in power.

    Unless the signal is `never_silent`, each frame is on the air until its last round of sound.
    So is each of its `words`, where it has several side by side.
    """

    def __init__(self, signal: Signal) -> None:
        self._length, self._rounds = signal.length, signal.rounds
        self._may_finish = not signal.facts.get("never_silent")
        self._words = int(signal.facts.get("words", 1))
        self._open: dict[int, tuple[PowerTally, Array]] = {}

    def count(
        self, batch: Batch, samples: Array, energy: float, peak: float, symbols: int = 0
    ) -> PowerTally | None:
        """Take in a round of `symbols`. After the last one, returns the whole batch's tally."""
        words = len(samples) * self._words if self._may_finish else 0
        if not batch.round or batch.number not in self._open:
            self._open[batch.number] = PowerTally(), np.zeros(words, np.int64)
        tally, rounds_taken = self._open[batch.number]
        tally.count(energy, symbols, peak)
        if words and words == len(rounds_taken):
            rounds_taken[_sounding(samples.reshape(words, -1))] = batch.round + 1
        elif words:
            rounds_taken[:] = batch.round + 1
        if batch.round < self._rounds - 1:
            return None
        del self._open[batch.number]
        if self._may_finish:
            width = self._length // self._words
            tally.samples = int(rounds_taken.sum()) * width
            tally.silent = len(rounds_taken) * self._rounds * width - tally.samples
        return tally


def _sounding(words: Array) -> Array | slice:
    """An index of the words that are not all zeros. Their first samples usually show it."""
    if np.count_nonzero(words[:, :1]) == len(words):
        return slice(None)
    found: Array = (words != 0).any(axis=1)
    return found
