"""From a stream of samples, however it is cut, to the bursts in it."""

import copy
import functools
from typing import Any, NamedTuple

import numpy as np

from ...runtime.ports import Array, ComplexSamples, RealSamples
from ..dsp.filters import SAMPLES_PER_SYMBOL, TAPS
from ..dsp.mixing import carrier
from ..dsp.tones import ToneRemover
from .burst import PREAMBLE, HeaderCode, layout, scrambled
from .detection import CLEAR_MATCH, Sighting, find_preamble, find_preamble_near
from .equaliser import equalised, has_echoes
from .fading import through_fading
from .search import PreambleSearch
from .tracking import Lock, Symbols

# Beyond a burst's last symbol, for the filter's reach and the clock's drift.
_MARGIN = TAPS // 2 + 4
_MAX_DRIFT = 6e-4
# Up to this offset in cycles a symbol, the matched filter still fits without turning the samples.
_SMALL_OFFSET = 0.025
# A burst is likely to follow the last within this many samples, at its frequency.
_FOLLOWING = 128
# A gain that wanders so surely, and makes such a share of the noise, is followed as fading.
_UNSTEADY, _HARMFUL_WANDER = 8.0, 0.05


class Burst(NamedTuple):
    """`values` is the real payload. `frequency` is in cycles a sample.

    If the channel changed during the burst, `noise_vars` has the noise on each complex symbol.
    """

    header: Any
    values: RealSamples
    noise_var: float
    gain: float
    frequency: float
    drift_ppm: float
    equalised: bool
    noise_vars: RealSamples | None = None


class BurstReceiver:
    """Takes DC and tones out of a stream, and finds the bursts in it.

    `unreadable` counts clear preambles whose header failed, and so were not for this `code`.
    """

    def __init__(self, code: HeaderCode | None = None) -> None:
        self._code, self.unreadable = code or HeaderCode(), 0
        self._preambles = PreambleSearch()
        self._head = layout(self._code.symbols)
        self._opening: ComplexSamples | None
        self._begin(np.zeros(0, np.complex64))

    @property
    def unfinished(self) -> bool:
        """Whether it has read a header, and waits for the rest of that burst."""
        return self._needed > 0

    def flush(self) -> list[Burst]:
        """End the stream, and return a burst that only waited for its last samples."""
        bursts = self._search(np.zeros(2 * TAPS, np.complex64))
        self._begin(np.zeros(0, np.complex64))
        return bursts

    def feed(self, samples: ComplexSamples) -> list[Burst]:
        """The bursts that these `[samples]` complete."""
        # Tones show only in a fair stretch, so the stream starts afresh until there is one.
        if self._opening is not None:
            samples = np.concatenate([self._opening, samples]) if len(self._opening) else samples
            self.unreadable = self._unreadable_before
            self._begin(samples)
        bursts = self._search(self._tones.feed(samples))
        if bursts or len(samples) >= self._tones.frame:
            self._opening = None
        return bursts

    def _begin(self, opening: ComplexSamples) -> None:
        self._tones, self._unreadable_before = ToneRemover(), self.unreadable
        self._tones.prime(opening)
        self._opening = np.array(opening[: self._tones.frame], np.complex64)
        self._samples = np.zeros(TAPS, np.complex64)
        self._needed, self._centre, self._since_burst = 0, 0.0, 0

    def _search(self, samples: ComplexSamples) -> list[Burst]:
        self._samples = held = np.concatenate([self._samples, samples])
        if len(held) < self._needed:
            return []
        bursts, cursor, self._needed = [], TAPS, 0
        last_start = len(held) - SAMPLES_PER_SYMBOL * self._head.length - _MARGIN
        while sighting := self._next_sighting(cursor, last_start):
            # A false sighting may have no gain at all, and then fails the header's CRC.
            with np.errstate(all="ignore"):
                outcome = self._read(sighting)
            if outcome is None:
                cursor = sighting.sample + 8
            elif isinstance(outcome, int):
                last_start = cursor = max(sighting.sample - 8, TAPS)
                self._needed, self._since_burst = outcome - (cursor - TAPS), self._since_burst - 8
            else:
                bursts.append(outcome[0])
                cursor, offset = outcome[1], outcome[0].frequency * SAMPLES_PER_SYMBOL
                self._centre, self._since_burst = offset * (abs(offset) > _SMALL_OFFSET / 2), 0
        self._samples = held[min(max(cursor, last_start), len(held)) - TAPS :]
        return bursts

    def _next_sighting(self, start: int, stop: int) -> Sighting | None:
        near_until = min(stop, start + _FOLLOWING - self._since_burst)
        sighting = find_preamble_near(self._samples, start, near_until, self._centre)
        sighting = sighting or find_preamble(self._samples, start, stop, self._preambles)
        self._since_burst += max((sighting.sample if sighting else stop) - start, 0)
        return sighting

    def _read(self, sighting: Sighting) -> tuple[Burst, int] | int | None:
        """A burst and where it ends; or the samples that it still needs; or None if it is false."""
        head, first = self._head, sighting.sample - TAPS
        turned = sighting.frequency * (abs(sighting.frequency) > _SMALL_OFFSET)
        near = Sighting(TAPS, sighting.frequency - turned)
        lock = Lock(self._stretch(first, head.length, turned), near)
        lock.refine(head.fixed_at, head.fixed)
        heard = lock.symbols(head.fixed_at, head.fixed, head.data_at).values
        if not (header := self._code.decode(np.where(np.isfinite(heard), heard, 0))):
            self.unreadable += sighting.match > CLEAR_MATCH
            return None
        places = layout(self._code.symbols + header.payload_symbols())
        needed = sighting.sample + SAMPLES_PER_SYMBOL * places.length + _MARGIN
        if len(self._samples) < needed:
            return needed
        at, order = _known_places(len(places.data_at), self._code.symbols)
        known = np.concatenate([places.fixed, self._code.encode(header)])[order]
        lock.samples = self._stretch(first, places.length, turned)
        lock.refine(at, known)
        wanted, unequalised = places.data_at[self._code.symbols :], copy.copy(lock)
        symbols = lock.symbols(at, known, wanted)
        # The preamble and the header are known without a gap.
        opening = known[: len(PREAMBLE) + self._code.symbols]
        if echoes := not _fades(symbols) and has_echoes(lock.heard(at[: len(opening)]), opening):
            turned += lock.frequency
            cycles = -lock.frequency / SAMPLES_PER_SYMBOL * np.arange(len(lock.samples))
            lock.samples, lock.frequency = lock.samples * carrier(cycles), 0.0
            lock.samples = equalised(lock.samples, lock, opening)
            lock.refine(at, known)
            symbols = lock.symbols(at, known, wanted)
        payload, noise_var, noise_vars = symbols.values, symbols.noise_var, None
        if _fades(symbols):
            payload, noise_vars, echoes = through_fading(unequalised, at, known, wanted)
            noise_var = float(noise_vars.mean())
        values = scrambled(payload.view(np.float32))[: header.payload_values()]
        if not (np.isfinite(values).all() and np.isfinite(noise_var)):
            return None
        frequency = (lock.frequency + turned) / SAMPLES_PER_SYMBOL
        drift_ppm = 1e6 * (lock.step / SAMPLES_PER_SYMBOL - 1)
        burst = Burst(
            header, values, noise_var, symbols.gain, frequency, drift_ppm, echoes, noise_vars
        )
        return burst, max(first + lock.end(places.length), sighting.sample + 8)

    def _stretch(self, first: int, symbols: int, frequency: float) -> ComplexSamples:
        """The samples about a burst, turned back by `frequency`, with zeros for any yet to come."""
        count = int(SAMPLES_PER_SYMBOL * symbols * (1 + _MAX_DRIFT)) + 3 * TAPS
        samples = self._samples[first : first + count]
        if frequency:
            # A direct-conversion receiver's constant and image would not stay still once turned.
            samples = samples - samples.mean()
            image = np.dot(samples, samples) / (2 * np.vdot(samples, samples))
            samples = samples - image * samples.conj()
            samples *= carrier(-frequency / SAMPLES_PER_SYMBOL * np.arange(len(samples)))
        return samples if len(samples) == count else np.pad(samples, (0, count - len(samples)))


@functools.lru_cache(16)
def _known_places(data_symbols: int, header_symbols: int) -> tuple[Array, Array]:
    """The rising places of the fixed symbols and the header's, and the order that puts them so."""
    places = layout(data_symbols)
    at = np.concatenate([places.fixed_at, places.data_at[:header_symbols]])
    order = at.argsort(kind="stable")
    return at[order], order


def _fades(symbols: Symbols) -> bool:
    wanders = symbols.unsteadiness > _UNSTEADY and symbols.wander > _HARMFUL_WANDER
    return wanders and len(symbols.values) > 0
