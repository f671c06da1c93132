"""The power that reaches a channel, and whether the stated SNR is therefore the true one."""

import math
from dataclasses import dataclass
from typing import Any

# A mean power further than this from 1 is marked wherever a result is shown.
POWER_TOLERANCE = 0.02
# Energy is summed in whole units, so that the total does not depend on the order of the batches.
_UNITS = 2**60


def is_off(mean_power: float | None) -> bool:
    return mean_power is not None and abs(mean_power - 1) > POWER_TOLERANCE


def decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


@dataclass
class PowerTally:
    """The `energy` of some `samples`, and the `peak` power of one. Both are in whole units."""

    energy: int = 0
    samples: int = 0
    peak: int = 0

    def count(self, energy: float, samples: int, peak: float) -> None:
        self.energy += int(energy * _UNITS)
        self.samples += samples
        self.peak = max(self.peak, int(peak * _UNITS))

    def __add__(self, other: "PowerTally") -> "PowerTally":
        peak = max(self.peak, other.peak)
        return PowerTally(self.energy + other.energy, self.samples + other.samples, peak)

    def figures(self, snr_db: float | None) -> dict[str, Any]:
        """As a summary and a sweep's row name them, for a channel that states `snr_db`."""
        power = self.energy / _UNITS / self.samples if self.samples else None
        return {
            "mean_power": power,
            "peak_db": decibels(self.peak / _UNITS / power) if power and self.peak else None,
            "off_power": is_off(power),
            "true_snr_db": snr_db + decibels(power) if power and snr_db is not None else None,
        }
