"""What a burst carries of a round or of its answer."""

import enum
import math

import numpy as np

from ....runtime.ports import ComplexSamples, RealSamples
from ...ofdm.receiver import Burst

# No batch starts this far ahead of one that is still open, so the receiver may forget older ones.
SPAN = 128
BATCH_BITS, ROUND_BITS, RUN_BITS, GAIN_BITS = 9, 10, 10, 11
# Copies are combined until their noise is within this factor of the design's, or there are so many.
_TOLERANCE, _MAX_COPIES = 1.5, 12
# A value in a deep fade is as good as lost. Its noise counts as this many times the design's.
_LOST = 10.0
_HALF = np.float32(0.5**0.5)


class Step(enum.IntEnum):
    """What a burst says of a round. Only `VALUES` has a payload."""

    VALUES = 0
    AGAIN = 1  # what came was too noisy
    OVER = 2  # from the sender: every word has ended; from the receiver: it has decoded


class Copies:
    """Copies of the same `[frames, width]` values, each weighted by its SNR."""

    def __init__(self, shape: tuple[int, ...], snr_db: float) -> None:
        self._shape, self._designed = shape, 10 ** (-snr_db / 10)
        self._sum = self._snrs = np.zeros(math.prod(shape), np.float32)
        self._count = 0

    def add(self, burst: Burst) -> bool:
        """Whether they are now good enough."""
        if (count := len(self._sum)) > 2 * len(burst.cells):
            return False
        snrs = np.repeat(burst.snrs, 2)[:count]
        self._sum = self._sum + snrs * burst.cells.view(np.float32)[:count] / _HALF
        self._snrs, self._count = self._snrs + snrs, self._count + 1
        noise = np.minimum(1 / self._snrs, _LOST * self._designed).mean()
        return bool(noise <= _TOLERANCE * self._designed) or self._count >= _MAX_COPIES

    def combined(self) -> tuple[RealSamples, RealSamples]:
        """The values, and the variance of each one's noise."""
        noise: RealSamples = np.reciprocal(self._snrs).reshape(self._shape)
        return self._sum.reshape(self._shape) * noise, noise


def as_cells(values: RealSamples) -> ComplexSamples:
    even = np.append(values, np.zeros(values.size % 2, np.float32))
    return (even * _HALF).astype(np.float32).view(np.complex64)


def gain_of(field: int) -> float:
    return math.exp((field - 1024) / 256)


def gain_field(gain: float) -> int:
    return min(max(round(1024 + 256 * math.log(gain)), 0), (1 << GAIN_BITS) - 1)
