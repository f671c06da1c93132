"""The two ends of a feedback code, for one batch of messages.

They are plain objects, which their caller steps one round at a time. They own all that is the same
for every code: the level, the peak limit, what was lost, and words that end early. The flowgraph's
blocks, `simulate`, the power calibration and the stations all use them.

>>> from loopwave.blocks.feedback import ChanceLove
>>> code, bits = ChanceLove(2, 6, snr_db=10), np.array([[0, 1]], np.uint8)
>>> transmitter, receiver = Transmitter(code, bits), Receiver(code, frames=1)
>>> while (symbols := transmitter.send()) is not None:
...     receiver.receive(symbols)
...     transmitter.receive(receiver.answer())
>>> receiver.decode()
array([[0, 1]], dtype=uint8)
"""

import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...runtime.ports import Array, Bits, RealSamples

# The round that a piece of feedback is about, and its samples; None when nothing has arrived.
Feedback = tuple[int, RealSamples] | None
# It is sent `Feedback`, or `Received` if its words end early.
Transmission = Generator[RealSamples, Any, None]
# One number for a whole round, or an array that fits its samples. Infinity marks a lost value.
NoiseVar = float | Array
# Ranges of frames that were lost, as the tag `missed` has them.
Missed = Sequence[Sequence[int]]


class Channel(NamedTuple):
    """White noise in both directions, with feedback that is `delay` rounds late."""

    snr_db: float
    feedback_noise_var: float = 0.0
    delay: int = 0

    @property
    def noise_var(self) -> float:
        return 10 ** (-self.snr_db / 10)


class Level(NamedTuple):
    """Symbols are sent times `gain`. The encoder is told a `share` of the noise, up to `limit`."""

    gain: float = 1.0
    share: float = 1.0
    limit: float = math.inf


AS_DESIGNED = Level()


class Received(NamedTuple):
    """One round, both `[frames, width]`. A lost value is 0, with an infinite variance."""

    samples: RealSamples
    noise_var: RealSamples


class Decision(NamedTuple):
    """What the receiver of a variable-length code makes of a round.

    `answer` is `[frames, width]`, and 0 for silence. `ended` is true for each frame that needs no
    more rounds, and `bits` are the best guess so far, `[frames, k]`.

    >>> llr = np.array([[12.0], [-1.0]], np.float32)
    >>> sure = abs(llr) > 9
    >>> Decision(answer=1 - 2.0 * sure, ended=sure[:, 0], bits=llr < 0).ended
    array([ True, False])
    """

    answer: RealSamples
    ended: NDArray[np.bool_]
    bits: Bits


class RoundCode(Protocol):
    """What the two ends ask of a code. `FeedbackCode` describes each member."""

    k: int
    n: int
    rounds: int
    width: int
    words_per_frame: int
    power_offset: Array
    power_gain: Array
    ends_early: bool
    peak_limit_db: float | None
    stated_channel: Channel | None
    calibration_words: int

    @property
    def computes_answer(self) -> bool: ...
    def for_batch(self, number: int) -> "RoundCode": ...
    def transmit(self, bits: Bits) -> Transmission: ...
    def normalise(self, round: int, raw: Array) -> RealSamples: ...
    def compute_answer(self, round: int, received: Array, memory: dict[str, Any]) -> Array: ...
    def decide(self, round: int, received: Received, memory: dict[str, Any]) -> Decision: ...
    def decode(self, received: ArrayLike) -> Bits: ...


class Transmitter:
    """Sends `bits`, `[frames, k]`, as batch `number`.

    Call `send`, then `receive` if an answer came, and so on until `send` returns None.

    `measured` is for real air, whose noise varies about that mean: see `Receiver`. An echo that is
    noisier than the mean then counts for less.
    """

    def __init__(
        self,
        code: RoundCode,
        bits: Bits,
        level: Level = AS_DESIGNED,
        number: int = 0,
        measured: Channel | None = None,
    ) -> None:
        self.frames, self.level, self.number = len(bits), level, number
        # The last round that was sent, and its answer as it came, with any losses filled in.
        self.round = -1
        self.answer: Feedback = None
        self._code, self._measured = code, measured
        self._transmission = code.for_batch(number).transmit(bits)
        self._as_designed = level == AS_DESIGNED and code.peak_limit_db is None
        self._feedback: Feedback | Received = None
        self._raw: list[RealSamples] = []
        self._symbols: dict[int, RealSamples] = {}
        # Each round's symbols as the encoder meant them, and as clipped; both before the gain.
        self._meant: list[RealSamples] = []
        self._clipped: list[RealSamples] = []

    def send(self) -> RealSamples | None:
        """The next round's symbols `[frames, width]`, or None once every word has ended.

        A word that has ended sends zeros.
        """
        return None if self.send_raw() is None else self.symbols(self.round)

    def send_raw(self) -> RealSamples | None:
        """As `send`, for a caller that applies the code's `normalise` itself."""
        code = self._code
        if self.round + 1 == code.rounds:
            return None
        if code.ends_early and self.round >= 0 and self._feedback is None:
            self.receive(np.zeros((self.frames, code.width), np.float32), math.inf)
        try:
            raw = self._transmission.send(self._feedback)
        except StopIteration:
            if code.ends_early and self._raw:
                return None
            raise ValueError(
                f"the code's transmit() ended after {len(self._raw)} of its {code.rounds} rounds"
            ) from None
        self.round += 1
        self.answer = self._feedback = None
        self._raw.append(raw if self._as_designed else self._levelled(raw))
        return self._raw[-1]

    def receive(
        self,
        answer: RealSamples,
        noise_var: NoiseVar | None = None,
        missed: Missed = (),
        about: int | None = None,
    ) -> None:
        """Take in the answer to the last round, or to the earlier round `about`."""
        code, about = self._code, self.round if about is None else about
        if not 0 <= about <= self.round or answer.shape != (self.frames, code.width):
            raise ValueError(f"the answer to round {self.round} does not fit what was sent")
        if code.ends_early:
            stated = code.stated_channel.feedback_noise_var if code.stated_channel else 0.0
            self._feedback = _received(answer, stated if noise_var is None else noise_var, missed)
            return
        if self._measured:
            answer = self._weighted(answer, noise_var, about, self._measured)
        if missed:
            # A lost echo counts as one without noise.
            answer = answer.copy()
            for first, stop in missed:
                answer[first:stop] = (
                    np.nan if code.computes_answer else self.symbols(about)[first:stop]
                )
        self.answer = self._feedback = about, answer
        if not (self._as_designed or code.computes_answer):
            self._feedback = about, self._told(answer, about)

    def symbols(self, round_: int) -> RealSamples:
        """What went on the air in a round, `[frames, width]`."""
        if round_ not in self._symbols:
            self._symbols[round_] = self._code.normalise(round_, self._raw[round_])
        return self._symbols[round_]

    def rounds_taken(self) -> Array:
        """For each word, `[frames, words]`, the rounds up to its last symbol."""
        taken = np.full((self.frames, self._code.words_per_frame), self.round + 1)
        if self._code.ends_early:
            silent = np.ones(taken.shape, bool)
            for round_ in range(self.round, -1, -1):
                silent &= ~self.symbols(round_).reshape(*taken.shape, -1).any(axis=2)
                taken -= silent
        return taken

    def uses(self) -> int:
        """The real channel uses that the batch has taken so far."""
        return int(self.rounds_taken().sum()) * (self._code.width // self._code.words_per_frame)

    def energies(self) -> Array:
        """Each frame's energy so far."""
        rounds = map(self.symbols, range(self.round + 1))
        return np.asarray(sum(np.square(each, dtype=np.float64).sum(axis=1) for each in rounds))

    def _levelled(self, raw: RealSamples) -> RealSamples:
        """Raw symbols that `normalise` brings to the level, within the peak limit."""
        code, gain = self._code, np.float32(self.level.gain)
        offset, meant = code.power_offset[self.round], code.normalise(self.round, raw)
        clipped = meant
        if code.peak_limit_db is not None:
            largest = np.float32(10 ** (code.peak_limit_db / 20)) / gain
            room = largest / np.maximum(np.abs(code.power_gain[self.round]), np.float32(1e-30))
            raw, clipped = np.clip(raw, offset - room, offset + room), meant.clip(-largest, largest)
        self._meant.append(meant)
        self._clipped.append(clipped)
        levelled: RealSamples = (raw - offset) * gain + offset
        return levelled

    def _told(self, echo: RealSamples, about: int) -> RealSamples:
        """The echo with the level's share of its noise, as though nothing had been clipped."""
        gain, share = np.float32(self.level.gain), np.float32(self.level.share)
        echo, limit = echo / gain, self.level.limit / gain
        noise = echo - self._clipped[about]
        told = share * np.clip(noise, -limit, limit)
        # Written so, an echo that needs no change keeps every bit.
        changed: RealSamples = echo + (told - noise) + (self._meant[about] - self._clipped[about])
        return changed

    def _weighted(
        self, answer: RealSamples, noise_var: NoiseVar | None, about: int, mean: Channel
    ) -> RealSamples:
        """An answer from real air: at the echo's own scale, and trusted as far as it deserves."""
        if self._code.computes_answer:
            lost = noise_var is not None and np.isinf(noise_var)
            return np.where(lost, np.float32(np.nan), answer)
        echo_power = 1 + mean.noise_var
        echo = answer * np.float32(echo_power**0.5)
        if noise_var is None:
            return echo
        # Wiener's weight on the noise that the echo reports, over its weight on the mean channel.
        weight = _share(mean.noise_var, mean.feedback_noise_var, noise_var * echo_power)
        sent = self.symbols(about)
        noise: RealSamples = np.where(weight > 0, echo - sent, np.float32(0))
        return sent + noise * weight


class Receiver:
    """Receives batch `number`, whose `frames` were sent at a level with this `gain`.

    Call `receive` and then `answer` for each round, and `decode` at the end. Answers are computed
    only when asked for.

    `measured` is for real air, whose noise varies about that mean. An echo is then turned down to
    unit power, and samples that are noisier than the mean are shrunk, so that a deep fade looks
    to the code like no more than a lost symbol.
    """

    def __init__(
        self,
        code: RoundCode,
        frames: int,
        gain: float = 1.0,
        number: int = 0,
        measured: Channel | None = None,
    ) -> None:
        self.frames, self.gain = frames, gain
        # The last round that was received.
        self.round = -1
        self._code, self._measured = code.for_batch(number), measured
        self._rounds: list[Any] = []
        self._memory: dict[str, Any] = {}
        self._answered = 0
        if code.ends_early:
            # Each is `[frames, words]`. A word's bits are kept as it ends.
            self._taken = np.full((frames, code.words_per_frame), code.rounds)
            self._ended = np.zeros(self._taken.shape, bool)
            self._bits = np.zeros((*self._taken.shape, 1), np.uint8)

    def receive(
        self, samples: RealSamples | None, noise_var: NoiseVar | None = None, missed: Missed = ()
    ) -> None:
        """Take in the next round, `[frames, width]`, or None if all of it was lost."""
        code, shape = self._code, (self.frames, self._code.width)
        if samples is None:
            samples, noise_var = np.zeros(shape, np.float32), math.inf
        if samples.shape != shape or self.round + 1 == code.rounds:
            raise ValueError(f"the code has {code.rounds} rounds of {list(shape)} samples")
        self.round += 1
        if code.ends_early:
            if noise_var is None:
                noise_var = code.stated_channel.noise_var if code.stated_channel else 0.0
            self._rounds.append(
                _received(self._unscaled(samples), noise_var / self.gain**2, missed)
            )
        elif self._measured and noise_var is not None:
            weight = _share(1.0, self._measured.noise_var, noise_var)
            self._rounds.append(np.where(weight > 0, samples, np.float32(0)) * weight)
        else:
            self._rounds.append(samples)

    def answer(self) -> RealSamples:
        """What to send back for the last round, `[frames, width]`."""
        if self._code.computes_answer:
            self._catch_up()
            return self._answer
        echo: RealSamples = self._rounds[-1]
        return echo / np.float32((1 + self._measured.noise_var) ** 0.5) if self._measured else echo

    def is_done(self) -> bool:
        """Whether every word has had all the rounds that it needs."""
        if self.round + 1 == self._code.rounds or not self._code.ends_early:
            return self.round + 1 == self._code.rounds
        self._catch_up()
        return bool(self._ended.all())

    def rounds_taken(self) -> Array:
        """For each word, `[frames, words]`, the rounds until it ended, or else the most."""
        if not self._code.ends_early:
            return np.full((self.frames, 1), self._code.rounds)
        self._catch_up()
        return self._taken

    def decode(self) -> Bits:
        """The messages, `[frames, k]`. Rounds that never came count as lost."""
        if not self._code.ends_early:
            while not self.is_done():
                self.receive(None)
            return self._code.decode(self._unscaled(np.concatenate(self._rounds, axis=1)))
        if not self._rounds:
            self.receive(None)
        self._catch_up()
        return np.ascontiguousarray(self._bits.reshape(self.frames, -1)[:, : self._code.k])

    def _unscaled(self, samples: RealSamples) -> RealSamples:
        return samples if self.gain == 1 else samples / np.float32(self.gain)

    def _catch_up(self) -> None:
        for round_ in range(self._answered, self.round + 1):
            received = self._rounds[round_]
            if self._code.ends_early:
                answer = self._decided(round_, received)
            else:
                answer = self._code.compute_answer(round_, self._unscaled(received), self._memory)
            if np.shape(answer) != (shape := (self.frames, self._code.width)):
                raise ValueError(f"an answer should be {list(shape)}, not {list(np.shape(answer))}")
            self._answer: RealSamples = np.asarray(answer, np.float32)
        self._answered = self.round + 1

    def _decided(self, round_: int, received: Received) -> RealSamples:
        answer, ended, bits = self._code.decide(round_, received, self._memory)
        going, bits = ~self._ended, np.asarray(bits, np.uint8)
        word_bits = bits.size // going.size
        if np.size(ended) != going.size or word_bits * self._code.words_per_frame < self._code.k:
            raise ValueError(
                f"a decision should have ended [{self.frames}] and bits [{self.frames}, "
                f"{self._code.k}], not {list(np.shape(ended))} and {list(bits.shape)}"
            )
        self._bits = np.where(going[:, :, None], bits.reshape(*going.shape, -1), self._bits)
        ending = going & np.asarray(ended, bool).reshape(going.shape)
        self._taken[ending] = round_ + 1
        self._ended |= ending
        return answer


def _received(samples: RealSamples, noise_var: NoiseVar, missed: Missed) -> Received:
    variances = np.empty(samples.shape, np.float32)
    variances[:] = noise_var
    for first, stop in missed:
        variances[first:stop] = np.inf
    return Received(np.where(np.isinf(variances), np.float32(0), samples), variances)


def _share(signal_var: float, mean_noise_var: float, noise_var: NoiseVar) -> RealSamples:
    """1 up to the mean noise, and falling to 0 for a lost value."""
    usual = max(signal_var + mean_noise_var, 1e-30)
    return np.asarray(usual / np.maximum(signal_var + noise_var, usual), np.float32)
