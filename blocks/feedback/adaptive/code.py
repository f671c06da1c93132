"""The adaptive code, streamed. None of it imports torch."""

import copy
import functools
import logging
import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....runtime.files.shipped import file_or_shipped, shipped
from ....runtime.parameters import ParameterError
from ....runtime.ports import Array, Bits, RealSamples
from ...kernels.arrays import as_bits
from ...learning.model_file import SUFFIX, ModelFile
from ..ends import Channel, Decision, Level, Received, Receiver, Transmission, Transmitter
from ..variable_length import VariableLengthCode
from .settings import AdaptiveObjective, AdaptiveSettings
from .steps import (
    DOUBT_POINTS,
    FADE_KEPT,
    GONE,
    MIN_DOUBT,
    NETWORKS,
    PEAK,
    PEAK_DB,
    PERIOD,
    SILENT,
    Belief,
    Reading,
    Steps,
    Told,
    rows,
)

log = logging.getLogger("loopwave")

ARCHITECTURE = "adaptive"
MAX_ROUNDS = 1024

_ROUNDS, _FADED_ROUNDS = 128, 512
# The words in a calibration, and the share of them in each pass that finds the gains.
_WORDS, _FADED_WORDS, _SHARES = 2048, 4096, (0.1, 0.25, 1.0)
# On a better channel than the model knows, answers are small, and more gain would only clip them.
_MOST_RETURN_GAIN = 1.3
_LOST_NOISE_VAR, _LARGEST_SAMPLE = 1e6, 1e4


def _sigmoid(values: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * values))


_NUMPY: Any = SimpleNamespace(
    **vars(np), sigmoid=_sigmoid, silu=lambda values: values * _sigmoid(values)
)


class _Listening(NamedTuple):
    """The receiver's state for some words that go on, which are these `places` in the batch."""

    places: NDArray[np.intp]
    reading: Reading
    belief: Belief


class Adaptive(VariableLengthCode):
    """A learned code that sends each word until its chance of being wrong is below `doubt`.

    One `model` serves every channel, and is told the mean SNRs and any Rician `k_factor`. Both
    directions have unit power and peaks of at most 6 dB. By default the doubt is the one at which
    the shipped model takes 18 uses at 0 dB. A word that has taken `n` uses ends there.

    >>> code = Adaptive(snr_db=0, feedback_noise_var=0.01)
    >>> sent, received = code.simulate([[1, 0, 1, 1, 0, 0]], 0, 0.01)
    >>> code.decode(received).tolist(), bool(abs(sent).max() < 2)
    ([[1, 0, 1, 1, 0, 0]], True)
    """

    keeps_power = True
    peak_limit_db: float | None = PEAK_DB
    answer_limit = PEAK

    def __init__(
        self,
        model: str | Path = ARCHITECTURE,
        n: int | None = None,
        *,
        snr_db: float,
        feedback_noise_var: float = 0.0,
        doubt: float | None = None,
        k_factor: float | None = None,
    ) -> None:
        file = _opened(model)
        settings = file.table("model", AdaptiveSettings)
        objective = file.table("objective", AdaptiveObjective)
        if doubt is not None and not MIN_DOUBT <= doubt < 0.5:
            raise ParameterError("doubt", f"doubt should be from {MIN_DOUBT:g} to below 0.5")
        if n is not None and not settings.k <= n <= MAX_ROUNDS:
            problem = f"for {settings.k} bits, from {settings.k} to {MAX_ROUNDS}, not {n}"
            raise ParameterError("n", f"n is the most uses {problem}")
        if not (abs(snr_db) <= 100 and feedback_noise_var >= 0 and (k_factor or 0) >= 0):
            raise ValueError(
                "snr_db should be from -100 to 100, and feedback_noise_var and k_factor 0 or more"
            )
        rounds = n or (_ROUNDS if k_factor is None else _FADED_ROUNDS)
        super().__init__(settings.k, rounds, snr_db=snr_db, feedback_noise_var=feedback_noise_var)
        self._name, self._channel = file.path.name, Channel(snr_db, feedback_noise_var)
        self.calibration_words = _WORDS if k_factor is None else _FADED_WORDS
        self._weights = _weights(file, settings)
        self._scattered = 0.0 if k_factor is None else 1 / (1 + k_factor)
        self._snrs_db = self._within(objective)
        points = np.linspace(objective.return_snr_db[0], objective.return_snr_db[1], DOUBT_POINTS)
        usual = np.interp(self._snrs_db[1], points, file.tensor("log_doubts", DOUBT_POINTS))
        self.doubt = doubt or math.exp(min(max(usual, math.log(MIN_DOUBT)), -1))

    def __str__(self) -> str:
        sizes = f"k = {self.k}, in at most {self.n} uses"
        return f"{self._name}, {sizes}, until a doubt of {self.doubt:.2g}"

    def transmit(self, bits: Bits) -> Transmission:
        messages = as_bits(bits, self.k) @ (1 << self._shifts())
        steps, told, gain = self._steps(), self._told(len(messages)), self._gains[1]
        reading, ending = steps.start(told)[0], np.full_like(told.doubt, -30)
        places = np.arange(len(messages))
        for round_ in range(self.rounds):
            view, symbols = steps.plan(round_, reading, told), np.zeros(len(messages), np.float32)
            own = view.symbols[np.arange(len(places)), messages[places]]
            symbols[places] = np.where(ending[:, 0] < SILENT, own, 0)
            answer, noise_var = _checked((yield symbols[:, None]), len(messages))
            heard = answer[places] / gain, noise_var[places] / gain**2
            ending, reading = (
                steps.ending(ending, view, *heard),
                steps.read(round_, view, *heard, told),
            )
            if not (stay := ending[:, 0] < GONE).any():
                return
            places, ending = places[stay], ending[stay]
            reading, told = rows(reading, stay), rows(told, stay)

    def decide(self, round: int, received: Received, memory: dict[str, Any]) -> Decision:
        frames, steps, gain = len(received.samples), self._steps(), self._gains[1]
        if not memory:
            memory["best"] = np.zeros(frames, np.int64)
            memory["state"] = _Listening(np.arange(frames), *steps.start(self._told(frames)))
        best, (places, reading, belief) = memory["best"], memory["state"]
        answers, ended = np.zeros((frames, 1), np.float32), np.ones(frames, bool)
        samples, noise_var = _checked(received, len(best))
        if len(places):
            told = self._told(len(places))
            view, heard = steps.plan(round, reading, told), (samples[places], noise_var[places])
            belief = steps.listen(round, belief, view, *heard, told)
            chances = belief.in_step + belief.astray
            best[places], stay = chances.argmax(axis=1), steps.doubt(chances)[:, 0] > self.doubt
            answer = (gain * steps.answer(round, belief, view, *heard, told)).clip(-PEAK, PEAK)
            reading = steps.read(round, view, answer / gain, told.return_noise_var, told)
            places = places[stay]
            answers[places], ended[places] = answer[stay], False
            memory["state"] = _Listening(places, rows(reading, stay), rows(belief, stay))
        return Decision(answers, ended, (best[:, None] >> self._shifts() & 1).astype(np.uint8))

    def level_for(self, channel: Channel) -> Level:
        is_ours = channel == self._channel and self.peak_limit_db == PEAK_DB and not self._scattered
        return Level(self._gains[0]) if is_ours and self.keeps_power else super().level_for(channel)

    @functools.cached_property
    def _gains(self) -> tuple[float, float]:
        """Forward and back. Training leaves both near unit power, and these do the rest."""
        trial, gains = copy.copy(self), np.ones(2)
        trial.peak_limit_db = PEAK_DB
        for share in _SHARES:
            vars(trial)["_gains"] = tuple(gains.tolist())
            words = round(share * self.calibration_words)
            gains /= _powers(trial, float(gains[0]), self._channel, self._scattered, words) ** 0.6
            gains[1] = min(gains[1], _MOST_RETURN_GAIN)
        return float(gains[0]), float(gains[1])

    def _within(self, objective: AdaptiveObjective) -> tuple[float, float]:
        """The nearest SNRs that the model knows. A better channel does no harm."""
        (low, high), (least, most) = objective.snr_db, objective.return_snr_db
        snr_db = self._channel.snr_db
        return_snr_db = 10 * math.log10(1 / max(self._channel.feedback_noise_var, 1e-10))
        if snr_db < low or return_snr_db < least - 0.01:
            log.warning(
                "%s was trained for %g dB or more, with a return SNR of %g dB or more, and not for "
                "%g and %.3g dB; its words may be wrong far more often than its doubt",
                *(self._name, low, least, snr_db, return_snr_db),
            )
        return min(max(snr_db, low), high), min(max(return_snr_db, least), most)

    def _steps(self) -> Steps:
        return Steps(_NUMPY, self._weights)

    def _told(self, words: int) -> Told:
        values = *self._snrs_db, self.doubt, self._scattered
        return self._steps().told(*(np.full((words, 1), each, np.float32) for each in values))

    def _shifts(self) -> Array:
        return np.arange(self.k)[::-1]


def is_adaptive(scheme: str | Path) -> bool:
    """Whether this names the shipped model, or is a file of another."""
    if isinstance(scheme, str):
        return scheme == ARCHITECTURE
    return scheme.is_file() and ModelFile(scheme).architecture == ARCHITECTURE


def bits_in_a_word(model: str | Path) -> int:
    return _opened(model).table("model", AdaptiveSettings).k


def _opened(model: str | Path) -> ModelFile:
    ours = shipped("models", f"{ARCHITECTURE}*{SUFFIX}")
    file = ModelFile(file_or_shipped(Path(model), "adaptive model", ours))
    file.expect([ARCHITECTURE], "an adaptive code")
    return file


def _weights(file: ModelFile, settings: AdaptiveSettings) -> dict[str, Array]:
    weights = {"codebook": file.tensor("codebook", PERIOD, 1 << settings.k)}
    for name, (inputs, outputs) in NETWORKS.items():
        sizes = inputs, settings.width, settings.width, outputs
        for layer in range(len(sizes) - 1):
            stem = f"{name}.{layer}"
            pair = file.linear(stem, sizes[layer + 1], sizes[layer])
            weights[f"{stem}.weight"], weights[f"{stem}.bias"] = pair
    return weights


def _powers(code: Adaptive, gain: float, channel: Channel, scattered: float, words: int) -> Array:
    """Forward and back, over seeded words. The `scattered` share of the power fades slowly."""
    rng, shape = np.random.default_rng(words), (2, words, 1)
    transmitter = Transmitter(code, rng.integers(0, 2, (words, code.k), np.uint8), Level(gain))
    receiver, energy, answers = Receiver(code, words, gain), 0.0, 0
    means = np.array([channel.noise_var, channel.feedback_noise_var])[:, None, None]
    paths = rng.standard_normal((2, *shape))
    while (symbols := transmitter.send()) is not None:
        paths = FADE_KEPT * paths + (1 - FADE_KEPT**2) ** 0.5 * rng.standard_normal(paths.shape)
        in_phase, quadrature = paths * (scattered / 2) ** 0.5
        variances = means / ((in_phase + (1 - scattered) ** 0.5) ** 2 + quadrature**2)
        noise = (rng.standard_normal(shape) * variances**0.5).astype(np.float32)
        receiver.receive(symbols + noise[0], variances[0])
        transmitter.receive(receiver.answer() + noise[1], variances[1])
        energy += float(np.square(receiver.answer()).sum())
        answers += int(np.count_nonzero(receiver.answer()))
    forward = transmitter.energies().sum() / transmitter.uses()
    return np.asarray(np.clip([forward, energy / max(answers, 1)], 0.5, 2))


def _checked(received: Received, frames: int) -> tuple[RealSamples, RealSamples]:
    samples, noise_var = (np.asarray(each, np.float32) for each in received)
    if samples.shape != (frames, 1) or noise_var.shape != (frames, 1):
        raise ValueError(f"a round should have samples and variances [{frames}, 1]")
    if not (np.isfinite(samples) & (noise_var >= 0)).all():
        raise ValueError("a round has samples or variances that are not a number")
    return samples.clip(-_LARGEST_SAMPLE, _LARGEST_SAMPLE), noise_var.clip(max=_LOST_NOISE_VAR)
