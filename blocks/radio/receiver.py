"""From a stream of samples, however it is cut, to the bursts in it."""

from typing import NamedTuple

import numpy as np

from ...runtime.ports import Array
from .burst import Header, HeaderCode, layout, scrambled
from .detection import Sighting, find_preamble
from .filters import SAMPLES_PER_SYMBOL, TAPS
from .tracking import Lock

# Beyond a burst's last symbol, for the filter's reach and the clock's drift.
_MARGIN = TAPS // 2 + 4


class Burst(NamedTuple):
    """`values` is the real payload. `frequency` is in cycles a sample."""

    header: Header
    values: Array
    noise_var: float
    gain: float
    frequency: float
    drift_ppm: float


class BurstReceiver:
    def __init__(self) -> None:
        self._code = HeaderCode()
        self._forget()

    def flush(self) -> list[Burst]:
        """End the stream, and return a burst that only waited for its last samples."""
        bursts = self.feed(np.zeros(2 * TAPS, np.complex64))
        self._forget()
        return bursts

    def _forget(self) -> None:
        self._samples = np.zeros(TAPS, np.complex64)
        self._needed = 0

    def feed(self, samples: Array) -> list[Burst]:
        """The bursts that these samples complete."""
        self._samples = held = np.concatenate([self._samples, samples])
        if len(held) < self._needed:
            return []
        bursts, cursor, self._needed = [], TAPS, 0
        last_start = len(held) - SAMPLES_PER_SYMBOL * layout(self._code.symbols).length - _MARGIN
        while sighting := find_preamble(held, cursor, last_start):
            # A false sighting may have no gain at all, and then fails the header's CRC.
            with np.errstate(all="ignore"):
                outcome = self._read(sighting)
            if outcome is None:
                cursor = sighting.sample + 8
            elif isinstance(outcome, int):
                last_start = cursor = max(sighting.sample - 8, TAPS)
                self._needed = outcome - (cursor - TAPS)
            else:
                bursts.append(outcome[0])
                cursor = outcome[1]
        self._samples = held[min(max(cursor, last_start), len(held)) - TAPS :]
        return bursts

    def _read(self, sighting: Sighting) -> tuple[Burst, int] | int | None:
        """A burst and where it ends; or the samples that it still needs; or None if it is false."""
        lock, head = Lock(self._samples, sighting), layout(self._code.symbols)
        lock.refine(head.fixed_at, head.fixed)
        symbols = lock.symbols(head.fixed_at, head.fixed, head.data_at)[0]
        if not (header := self._code.decode(np.nan_to_num(symbols))):
            return None
        places = layout(self._code.symbols + header.payload_symbols())
        if len(self._samples) < (needed := lock.end(places.length) + _MARGIN):
            return needed
        at = np.append(places.fixed_at, head.data_at)
        known, order = np.append(places.fixed, self._code.encode(header)), np.argsort(at)
        at, known = at[order], known[order]
        lock.refine(at, known)
        payload, noise_var, gain = lock.symbols(at, known, places.data_at[self._code.symbols :])
        values = scrambled(payload.view(np.float32))[: len(header.span()) * header.dimensions]
        if not (np.isfinite(values).all() and np.isfinite(noise_var)):
            return None
        drift_ppm = 1e6 * (lock.step / SAMPLES_PER_SYMBOL - 1)
        burst = Burst(
            header, values, noise_var, gain, lock.frequency / SAMPLES_PER_SYMBOL, drift_ppm
        )
        return burst, max(lock.end(places.length), sighting.sample + 8)
