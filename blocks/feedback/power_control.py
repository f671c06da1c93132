"""Keeping a feedback code at unit power on a channel that it was not designed for.

An encoder spends power in answer to the noise that it receives, so its power follows the channel.
Before a run, and after each change, seeded messages are sent through the channel to calibrate a
`Level`. After that a symbol depends only on its own word and the echoes of that word.

- Where the code would send too much, the encoder is told only a share of the noise.
- Where it would send too little, its symbols are amplified, and the decoder divides by the gain.
  The code then works as designed, on a quieter channel.
- A code whose receiver computes its answer has only the gain, up or down.

On real air, a `PowerTrim` then corrects for what the calibration could not know.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...runtime.batch import MAX_ROUNDS
from ...runtime.ports import Array, RealSamples
from ..kernels import random
from .ends import AS_DESIGNED, Channel, Level, Receiver, RoundCode, Transmitter

# Carries the raw symbols that a transmitter has just sent, and gives it any answer.
Loop = Callable[[Transmitter, RealSamples], None]

# A code whose power is this near to 1 is left exactly as it was designed.
_NEAR_ENOUGH = 0.01
_SOLVED, _MAX_STEPS = 0.002, 20
# A calibration goes on until the standard error of its mean power is this small.
_STANDARD_ERROR, _MAX_BATCHES = 0.003, 24
_BATCH_SYMBOLS, _MAX_BATCH = 1 << 17, 8192
# Equalised fading has no finite variance, so noise beyond this many deviations is told as less.
_MAX_DEVIATIONS = 6.0
_MEDIAN_SIZE = 0.6745  # of a standard normal value
# A trim follows a batch in proportion to its uses, up to the largest step.
_MAX_TRIM, _STEADY_USES, _LARGEST_STEP = 1.5, 100_000, 0.7


def noise_limit(noise: Array) -> float:
    """The most that an encoder is told of noise like this."""
    return _MAX_DEVIATIONS * float(np.median(np.abs(noise))) / _MEDIAN_SIZE or math.inf


def calibration_batch(code: RoundCode) -> int:
    if code.calibration_words:
        return max(code.calibration_words // code.words_per_frame, 2)
    return min(max(_BATCH_SYMBOLS // code.n, 2), _MAX_BATCH)


def find_level(code: RoundCode, loop: Loop) -> Level:
    """The level at which a code's mean power in a loop is 1."""
    calibration = _Calibration(code, loop)
    power = calibration.first_power()
    if abs(power - 1) <= _NEAR_ENOUGH and not calibration.has_outliers:
        return AS_DESIGNED

    def level_at(setting: float) -> Level:
        return _level_at(code, setting, calibration.limit)

    def excess(setting: float) -> float:
        return math.log(calibration.power(level_at(setting)))

    return level_at(_root(excess, math.log(power))) if 0 < power < math.inf else AS_DESIGNED


def white_noise_loop(code: RoundCode, channel: Channel) -> Loop:
    """For `find_level`. Each batch meets the same noise whenever it is sent."""
    forward, back = 10 ** (-channel.snr_db / 20), channel.feedback_noise_var**0.5
    if not code.computes_answer:  # an echo's two noises can be drawn as one
        forward, back = (channel.noise_var + channel.feedback_noise_var) ** 0.5, 0.0
    receiver = Receiver(code, 0)
    answers: list[RealSamples] = []

    def loop(transmitter: Transmitter, _: RealSamples) -> None:
        nonlocal receiver, answers
        number, round_ = transmitter.number, transmitter.round
        if not round_:
            answers = []
            receiver = Receiver(code, transmitter.frames, transmitter.level.gain, number)
        key = (number + 1) * MAX_ROUNDS + round_
        received = random.add_gaussian(transmitter.symbols(round_), forward, key)[0]
        receiver.receive(received, channel.noise_var)
        answer = receiver.answer()
        answers.append(random.add_gaussian(answer, back, key << 20)[0] if back else answer)
        if (about := round_ - channel.delay) >= 0:
            transmitter.receive(answers[about], channel.feedback_noise_var, about=about)

    return loop


def trimmed(code: RoundCode, level: Level, trim: float) -> Level:
    """A level whose power is higher by a factor of roughly exp(`trim`) to exp(2 `trim`)."""
    return _level_at(code, math.log(level.gain) + level.share - 1 + trim, level.limit)


class PowerTrim:
    """The trim that holds unit power on real air, which is never quite white noise.

    >>> from loopwave.blocks.feedback import ChanceLove
    >>> trim = PowerTrim()
    >>> trim.update(ChanceLove(6, 18, snr_db=1), sent_with=0.0, power=1.3, uses=50_000)
    >>> round(trim.value, 3)
    -0.087
    """

    def __init__(self) -> None:
        self.value = 0.0

    def update(self, code: RoundCode, sent_with: float, power: float, uses: int) -> None:
        """Take in a finished batch, and the trim that it was `sent_with`."""
        # How the power's logarithm follows the trim. A louder Modulo-SK has less to correct.
        slope = 2.0 if code.ends_early else 0.7 if code.computes_answer else 1.5
        wanted = min(max(sent_with - math.log(power or 1.0) / slope, -_MAX_TRIM), _MAX_TRIM)
        self.value += (wanted - self.value) * min(uses / _STEADY_USES, _LARGEST_STEP)


def _level_at(code: RoundCode, setting: float, limit: float) -> Level:
    """One setting, along which the power rises: the share from -1 to 0, and the gain outside."""
    if code.computes_answer:
        return Level(math.exp(setting))
    gain = math.exp(max(setting, 0) + min(setting + 1, 0))
    return Level(gain, min(max(setting + 1, 0), 1), limit)


class _Calibration:
    """The same seeded messages and noise, sent at one level after another."""

    def __init__(self, code: RoundCode, loop: Loop) -> None:
        self._code, self._loop, self._batches = code, loop, 1
        noises = [
            each.answer[1] - each.symbols(each.answer[0])
            for each in self._rounds(self._transmitter(AS_DESIGNED, 0))
            if each.answer and not code.computes_answer
        ]
        noise = np.array(noises) if noises else np.zeros(1)
        self.limit = noise_limit(noise)
        self.has_outliers = bool((np.abs(noise) > self.limit).mean() > 1e-4)

    def first_power(self) -> float:
        """The power as designed. This also settles how many batches a calibration needs."""
        level = Level(limit=self.limit) if self.has_outliers else AS_DESIGNED
        powers = self._frame_powers(level, 0)
        spread = float(powers.std() / max(powers.mean(), 1e-30))
        needed = (spread / _STANDARD_ERROR) ** 2 / len(powers)
        most = 1 if self._code.calibration_words else _MAX_BATCHES
        self._batches = max(math.ceil(min(most, needed)), 1)
        rest = [self._frame_powers(level, number) for number in range(1, self._batches)]
        return float(np.mean([powers, *rest]))

    def power(self, level: Level) -> float:
        powers = [self._frame_powers(level, number) for number in range(self._batches)]
        return max(float(np.mean(powers)), 1e-30)

    def _frame_powers(self, level: Level, number: int) -> Array:
        """Each frame's energy over the mean uses of a frame."""
        *_, transmitter = self._rounds(self._transmitter(level, number))
        return transmitter.energies() / (max(transmitter.uses(), 1) / transmitter.frames)

    def _transmitter(self, level: Level, number: int) -> Transmitter:
        bits = random.bits((calibration_batch(self._code), self._code.k), key=number)
        return Transmitter(self._code, bits, level, number)

    def _rounds(self, transmitter: Transmitter) -> Iterator[Transmitter]:
        """The transmitter, after each round's answer."""
        while (raw := transmitter.send_raw()) is not None:
            self._loop(transmitter, raw)
            yield transmitter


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
