"""Keeping a feedback code at unit power on a channel that it was not designed for.

An encoder spends power in answer to the noise that it hears, so its power follows the channel.
Before a run, and after each change, it sounds the channel with seeded messages and settles on a
`Level`. After that a symbol depends only on its own word and the echoes of that word.

- Where the code would send too much, the encoder is told only a share of the noise.
- Where it would send too little, its symbols are amplified, and the decoder divides by the gain.
  The code then works as designed, on a quieter channel.
- A code whose receiver computes its answer has only the gain, up or down.
"""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...runtime.ports import Array
from ..kernels import random

if TYPE_CHECKING:
    from .code import Feedback, FeedbackCode, Transmission

# From a batch's number, a round, its raw symbols and their gain, to the feedback that follows.
Channel = Callable[[int, int, Array, float], "Feedback"]

# A code whose power is this near to 1 is left exactly as it was designed.
_NEAR_ENOUGH = 0.01
_SOLVED, _MAX_STEPS = 0.002, 20
# A sounding goes on until the standard error of its mean power is this small.
_STANDARD_ERROR, _MAX_BATCHES = 0.003, 24
_BATCH_SYMBOLS, _MAX_BATCH = 1 << 17, 8192
# Equalised fading has no finite variance, so noise beyond this many deviations is heard as less.
_MAX_DEVIATIONS = 6.0
_MEDIAN_SIZE = 0.6745  # of a standard normal value


class Level(NamedTuple):
    """Symbols are sent times `gain`. The encoder hears a `share` of the noise, up to `limit`."""

    gain: float = 1.0
    share: float = 1.0
    limit: float = math.inf


AS_DESIGNED = Level()


def noise_limit(noise: Array) -> float:
    """The most that an encoder is told of noise like this."""
    return _MAX_DEVIATIONS * float(np.median(np.abs(noise))) / _MEDIAN_SIZE or math.inf


def transmit_at(code: "FeedbackCode", bits: Array, level: Level) -> "Transmission":
    """`code.transmit`, with raw symbols that `code.normalise` brings to the level."""
    transmission = code.transmit(bits)
    if level == AS_DESIGNED and code.peak_limit_db is None:
        yield from transmission
        return
    gain, share = np.float32(level.gain), np.float32(level.share)
    feedback: Feedback = None
    own, sent = [], []
    for round_ in range(code.rounds):
        raw, offset = transmission.send(feedback), code.power_offset[round_]
        own.append(code.normalise(round_, raw))
        sent.append(own[-1])
        if code.peak_limit_db is not None:
            # The encoder hears the noise as though its symbol had gone out whole.
            largest = np.float32(10 ** (code.peak_limit_db / 20)) / gain
            room = largest / np.maximum(np.abs(code.power_gain[round_]), np.float32(1e-30))
            raw, sent[-1] = (
                np.clip(raw, offset - room, offset + room),
                own[-1].clip(-largest, largest),
            )
        feedback = yield (raw - offset) * gain + offset
        if feedback and not code._is_active:
            about, echo = feedback[0], feedback[1] / gain
            noise = echo - sent[about]
            told = share * np.clip(noise, -level.limit / gain, level.limit / gain)
            # Written so, an echo that needs no change keeps every bit.
            feedback = about, echo + (told - noise) + (own[about] - sent[about])


def exchange(
    code: "FeedbackCode", bits: Array, level: Level, channel: Channel, number: int
) -> Iterator[tuple[Array, "Feedback"]]:
    """Each round's symbols on the air, and the feedback that follows them."""
    transmission, feedback = transmit_at(code._for_batch(number), bits, level), None
    for round_ in range(code.rounds):
        raw = transmission.send(feedback)
        feedback = channel(number, round_, raw, level.gain)
        yield code.normalise(round_, raw), feedback


def sounding_batch(code: "FeedbackCode") -> int:
    return min(max(_BATCH_SYMBOLS // code.n, 2), _MAX_BATCH)


def find_level(code: "FeedbackCode", channel: Channel) -> Level:
    """The level at which a code's mean power on a channel is 1."""
    sounding = _Sounding(code, channel)
    power = sounding.first_power()
    if abs(power - 1) <= _NEAR_ENOUGH and not sounding.has_outliers:
        return AS_DESIGNED

    def level_at(setting: float) -> Level:
        return _level_at(code, setting, sounding.limit)

    def excess(setting: float) -> float:
        return math.log(sounding.power(level_at(setting)))

    return level_at(_root(excess, math.log(power))) if 0 < power < math.inf else AS_DESIGNED


def turned(code: "FeedbackCode", level: Level, by: float) -> Level:
    """A level whose power is higher by a factor of roughly exp(`by`) to exp(2 `by`)."""
    return _level_at(code, math.log(level.gain) + level.share - 1 + by, level.limit)


def _level_at(code: "FeedbackCode", setting: float, limit: float) -> Level:
    """One knob, along which the power rises: the share from -1 to 0, and the gain outside."""
    if code._is_active:
        return Level(math.exp(setting))
    gain = math.exp(max(setting, 0) + min(setting + 1, 0))
    return Level(gain, min(max(setting + 1, 0), 1), limit)


class _Sounding:
    """The same seeded messages and noise, sent at one level after another."""

    def __init__(self, code: "FeedbackCode", channel: Channel) -> None:
        self._code, self._channel, self._batches = code, channel, 1
        rounds = list(exchange(code, self._bits(0), AS_DESIGNED, channel, 0))
        heard = [feedback[1] - rounds[feedback[0]][0] for _, feedback in rounds if feedback]
        noise = np.array(heard) if heard and not code._is_active else np.zeros(1)
        self.limit = noise_limit(noise)
        self.has_outliers = bool((np.abs(noise) > self.limit).mean() > 1e-4)

    def first_power(self) -> float:
        """The power as designed. This also settles how many batches a sounding needs."""
        level = Level(limit=self.limit) if self.has_outliers else AS_DESIGNED
        powers = self._word_powers(level, 0)
        spread = float(powers.std() / max(powers.mean(), 1e-30))
        needed = (spread / _STANDARD_ERROR) ** 2 / len(powers)
        self._batches = max(math.ceil(min(_MAX_BATCHES, needed)), 1)
        rest = [self._word_powers(level, number) for number in range(1, self._batches)]
        return float(np.mean([powers, *rest]))

    def power(self, level: Level) -> float:
        powers = [self._word_powers(level, number) for number in range(self._batches)]
        return max(float(np.mean(powers)), 1e-30)

    def _word_powers(self, level: Level, number: int) -> Array:
        rounds = exchange(self._code, self._bits(number), level, self._channel, number)
        energies = sum(np.square(sent, dtype=np.float64).sum(axis=1) for sent, _ in rounds)
        return np.asarray(energies) / self._code.n

    def _bits(self, number: int) -> Array:
        return random.bits((sounding_batch(self._code), self._code.k), key=number)


def _root(rising: Callable[[float], float], at_zero: float) -> float:
    """Where a rising function is 0, by secant steps that stay inside what is known of it."""
    low, high, last, last_value = -math.inf, math.inf, 0.0, at_zero
    guess = max(-at_zero / 2, -0.9)
    for _ in range(_MAX_STEPS):
        if abs(last_value) < _SOLVED:
            break
        low, high = (last, high) if last_value < 0 else (low, last)
        if not low < guess < high:
            guess = (low + high) / 2 if math.isfinite(low + high) else last - last_value
        value = rising(guess)
        slope = max((value - last_value) / (guess - last), 0.1)
        last, last_value, guess = guess, value, guess - value / slope
    return last
