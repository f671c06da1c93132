"""One batch's rounds at each station, for a feedback code or for HARQ."""

import functools
import logging
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...runtime.ports import Array
from ..codes import seeded
from ..feedback.code import Feedback
from ..feedback.level import Level, transmit_at, turned
from ..feedback.schemes import SharedFeedbackCode
from ..harq.blocks import SharedHarq
from ..harq.scheme import Combiner, Harq
from . import packets

# The sender's side yields each round's values, and is sent the answer.
Sending = Generator[Array, Array, None]

# A measured SNR is not exact, and Modulo-SK fails on a channel worse than its design's.
_MARGINS_DB = {"modulo_sk": (0.5, 1.5)}
_MODULATIONS = ((13.0, "pam8"), (5.0, "pam4"), (-np.inf, "bpsk"))  # each from this SNR on


class Settings(NamedTuple):
    """What the sender chooses for a whole transmission."""

    code: str | Path
    frame_bits: int
    peak_limit_db: float | None


class Outcome(NamedTuple):
    """The answer to a round, or after the last one the decoded `bits`."""

    answer: Array | None
    bits: Array | None = None


class FeedbackExchange:
    """A feedback code for the channel that the header's fields `snr` and `return_snr` state."""

    def __init__(self, settings: Settings, snr: int, return_snr: int) -> None:
        self._snr_db = packets.snr_db_of(snr)
        # An echo holds the noise as well as the signal, and is turned down to unit power.
        self._echo_power = (
            1.0 if str(settings.code) == "modulo_sk" else 1 + 10 ** (-self._snr_db / 10)
        )
        self._noise_var = self._echo_power * 10 ** (-packets.snr_db_of(return_snr) / 10)
        forward_db, back_db = _MARGINS_DB.get(str(settings.code), (0, 0))
        description: Any = settings.code
        with _without_notices():
            self.code = SharedFeedbackCode(
                scheme=description,
                k=settings.frame_bits,
                snr_db=self._snr_db - forward_db,
                feedback_noise_var=self._noise_var * 10 ** (back_db / 10),
                peak_limit_db=settings.peak_limit_db,
            ).build()
        if self.code._is_active:
            self._echo_power = 1.0
        self.width, self.rounds = self.code.width, self.code.rounds
        # How the power's logarithm follows the trim. A louder Modulo-SK has less to correct.
        self.power_slope = 0.7 if self.code._is_active else 1.5

    def __str__(self) -> str:
        return str(self.code)

    def gain(self, trim: float) -> int:
        """As the header has it. Only the sender works it out."""
        return packets.gain_field(self._level(trim).gain)

    def _level(self, trim: float) -> Level:
        level = self.code._level_for(self._snr_db, self._noise_var, 0)
        return turned(self.code, level, trim) if self.code.keeps_power else level

    def send(self, number: int, bits: Array, trim: float) -> Sending:
        """`trim` turns the power up or down from what the measured channel calls for."""
        level = self._level(trim)._replace(gain=packets.gain_of(self.gain(trim)))
        transmission = transmit_at(self.code._for_batch(number), bits, level)
        feedback: Feedback = None
        for round_ in range(self.rounds):
            symbols = self.code.normalise(round_, transmission.send(feedback))
            answer = _in_order((yield _shuffled(symbols, round_)), round_)
            feedback = round_, answer.reshape(len(bits), -1) * np.float32(self._echo_power**0.5)

    def read_answer(self, values: Array, frames: int) -> Array | None:
        return values if len(values) == frames * self.width else None

    def receive(self, header: packets.Header) -> Generator[Outcome | None, packets.Packet, None]:
        """Is sent each round's packet. It yields None for one that does not fit."""
        code, gain = self.code._for_batch(header.batch), packets.gain_of(header.gain)
        rounds: list[Array] = []
        memory: dict[str, Any] = {}
        outcome = None
        while True:
            heard, outcome = (yield outcome), None
            if len(heard.values) == header.frames * self.width:
                rounds.append(_in_order(heard.values, len(rounds)).reshape(header.frames, -1))
                if len(rounds) == self.rounds:
                    outcome = Outcome(None, code.decode(np.hstack(rounds) / np.float32(gain)))
                else:
                    answer = code._answer(len(rounds) - 1, rounds[-1], memory, gain)
                    outcome = Outcome(_shuffled(answer, len(rounds) - 1) / self._echo_power**0.5)


class HarqExchange:
    """Incremental redundancy. Answers carry a CRC, so both ends know which frames a round holds."""

    power_slope = 1.0

    def __init__(self, settings: Settings, snr: int, return_snr: int) -> None:
        modulation = next(name for least, name in _MODULATIONS if packets.snr_db_of(snr) >= least)
        self._scheme, self._modulation = _harq(settings.frame_bits, modulation), modulation
        self.width, self.rounds = self._scheme.symbols, self._scheme.rounds

    def __str__(self) -> str:
        return f"{self._scheme}, {self._modulation}"

    def gain(self, trim: float) -> int:
        return 0

    def send(self, number: int, bits: Array, trim: float) -> Sending:
        buffers, done = self._scheme.mother.encode(bits), np.zeros(len(bits), bool)
        for round_ in range(self.rounds):
            done = yield self._scheme.round_symbols(buffers[~done], round_)

    def read_answer(self, values: Array, frames: int) -> Array | None:
        return packets.decoded_bits(values, frames)

    def receive(self, header: packets.Header) -> Generator[Outcome | None, packets.Packet, None]:
        combiner, round_, outcome = Combiner(self._scheme, header.frames), 0, None
        while True:
            heard, outcome = (yield outcome), None
            if len(heard.values) == len(rows := np.flatnonzero(~combiner.done)) * self.width:
                samples = heard.values.reshape(len(rows), self.width)
                combiner.add(round_, rows, self._scheme.modem.demodulate(samples, heard.noise_var))
                if (round_ := round_ + 1) == self.rounds or combiner.done.all():
                    combiner.give_up()
                    outcome = Outcome(None, combiner.bits)
                else:
                    outcome = Outcome(packets.coded_bits(combiner.done))


Exchange = FeedbackExchange | HarqExchange


@functools.lru_cache(16)
def exchange_for(settings: Settings, snr: int, return_snr: int) -> Exchange:
    kind = HarqExchange if str(settings.code) == "harq" else FeedbackExchange
    exchange = kind(settings, snr, return_snr)
    if exchange.width > packets.MAX_VALUES or exchange.rounds > 1 << 10:
        raise ValueError(f"a station's bursts cannot carry {exchange}; lower frame_bits")
    return exchange


def _shuffled(values: Array, round_: int) -> Array:
    """Each round has an order of its own.

    Neighbours on the air leak into each other. Were they always the same, one round's noise would
    depend on the last's, which ruins a feedback code.
    """
    shuffled: Array = values.ravel()[_order(values.size, round_)]
    return shuffled


def _in_order(values: Array, round_: int) -> Array:
    ordered = np.empty_like(values)
    ordered[_order(len(values), round_)] = values
    return ordered


@functools.lru_cache(256)
def _order(count: int, round_: int) -> Array:
    return seeded.permutation(count, round_).astype(np.int16)


@functools.lru_cache(4)
def _harq(k: int, modulation: Any) -> Harq:
    return SharedHarq(k=k, modulation=modulation, algorithm="min_sum", iterations=30).build()


@contextmanager
def _without_notices() -> Iterator[None]:
    """A measured channel is never quite one that a model was trained for."""
    log = logging.getLogger("loopwave")
    log.addFilter(keep := lambda record: "model was trained for" not in str(record.msg))
    try:
        yield
    finally:
        log.removeFilter(keep)
