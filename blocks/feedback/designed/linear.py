"""Linear feedback codes: Schalkwijk and Kailath (1966), and Chance and Love (2011).

A PAM symbol t is sent over N rounds as x = g t + F w, where w is the feedback minus what was
sent and F is strictly lower triangular. The receiver estimates t as q . y. The two schemes differ
only in g, F and q.
"""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from ....runtime.ports import Array, Bits, Llrs
from ...kernels.arrays import as_bits, read_only
from ...kernels.jit import kernel
from ...modem.mapping import pam_llr
from ..ends import Transmission
from .pam import PamCode

# An estimate is a float64, and must resolve the spacing of the points with room to spare.
MAX_PAM_BITS = 40
_MAX_SOFT_PAM_BITS = 8


class LinearFeedbackCode(PamCode):
    """A `PamCode` whose every symbol is a weighted sum of its point and the noise so far."""

    _most_bits = MAX_PAM_BITS

    @property
    def _noise_var(self) -> float:
        return 10 ** (-self._snr_db / 10)

    def _best_size(self, sizes: list[int]) -> int:
        return min(sizes, key=self._log_union_bound)

    def _prepare(self) -> None:
        self._g, self._f, self._q, self._error_var = self._design(self.rounds)
        # Raw symbols have unit variance, and the gains share the power out among the rounds.
        noise = (self._noise_var + self._feedback_noise_var) * (self._f**2).sum(axis=1)
        self._rms = np.maximum(np.sqrt(self._g**2 + noise), 1e-30)
        self.power_gain = np.repeat(self._rms[:, None], self.width, axis=1).astype(np.float32)
        self.power_offset = np.zeros_like(self.power_gain)

    def __str__(self) -> str:
        return f"{super().__str__()} of {2**self.pam_bits}-PAM"

    def theoretical_bler(self) -> float:
        """The block error rate on the channel that the code was designed for."""
        symbol_error = math.exp(self._log_union_bound(self.pam_bits)) / self.width
        return -math.expm1(self.width * math.log1p(-symbol_error))

    def transmit(self, bits: Bits) -> Transmission:
        bits = as_bits(bits, self.k)
        t = np.empty(len(bits) * self.width)
        _pam_symbols(read_only(bits.reshape(len(t), self.pam_bits)), self._spacing, t)
        # Kept in float64, so that rounding to float32 on the air is corrected like noise.
        # A round whose feedback has not arrived counts as noiseless.
        sent, w = np.zeros((2, self.rounds, len(t)))
        for round_ in range(self.rounds):
            raw = np.empty((len(bits), self.width), np.float32)
            _linear_round(self._g, self._f, self._rms, round_, t, w, sent, raw)
            if feedback := (yield raw):
                self._check_feedback(feedback, round_ + 1, len(bits))
                about, samples = feedback
                _noise_estimate(read_only(samples), about, sent, w)

    def decode(self, received: ArrayLike) -> Bits:
        samples = self._by_round(received)
        bits = np.empty((len(samples), self.width, self.pam_bits), np.uint8)
        _linear_receiver(samples, self._q / self._spacing, bits)
        return bits.reshape(len(samples), self.k)

    def llr(self, received: ArrayLike) -> Llrs:
        """Each bit's LLR, `[frames, k]`, for an outer decoder."""
        if self.pam_bits > _MAX_SOFT_PAM_BITS:
            raise ValueError(f"LLRs need pam_bits of at most {_MAX_SOFT_PAM_BITS}")
        estimates = self._q.astype(np.float32) @ self._by_round(received)
        index = np.arange(2**self.pam_bits)
        levels = np.empty(len(index), np.float32)
        levels[index ^ (index >> 1)] = (index - index.mean()) * self._spacing
        precision = np.float32(1 / max(self._error_var, 1e-12))
        planes = pam_llr(estimates.ravel(), np.ones(1), precision, levels)
        return planes.T.reshape(len(estimates), self.k)

    @abstractmethod
    def _design(self, rounds: int) -> tuple[Array, Array, Array, float]:
        """g, F, q and the variance of the receiver's error."""

    def _log_union_bound(self, pam_bits: int) -> float:
        size, symbols = 2**pam_bits, self.k // pam_bits
        error_var = max(self._design(self.n // symbols)[3], 1e-200)
        distance = math.sqrt(3 / (size**2 - 1) / error_var)
        return math.log(symbols * 2 * (1 - 1 / size)) + float(log_ndtr(-distance))


class SchalkwijkKailath(LinearFeedbackCode):
    """The classic feedback code: it sends t, then in each round the receiver's remaining error.

    With noiseless feedback the output SNR is S (1 + S)^(N - 1). Feedback noise is taken as part
    of the forward noise: the power stays at 1, and the receiver keeps an error that no later
    round corrects.

    >>> f"{SchalkwijkKailath(3, 9, snr_db=-1, pam_bits=3).theoretical_bler():.2e}"
    '3.83e-02'
    """

    def _design(self, rounds: int) -> tuple[Array, Array, Array, float]:
        seen = self._noise_var + self._feedback_noise_var
        s = 1 / seen
        g, q = np.zeros((2, rounds))
        f = np.zeros((rounds, rounds))
        g[0] = q[0] = 1
        v = seen  # the variance of the error, as the transmitter sees it
        for i in range(1, rounds):
            f[i] = f[i - 1] / math.sqrt(1 + s)
            f[i, i - 1] = math.sqrt(s) if i == 1 else -s / math.sqrt(1 + s)
            q[i] = -math.sqrt(v) * s / (1 + s)
            v /= 1 + s
        # The receiver's error is the transmitter's, less the feedback noise n weighted by q.
        # Each n[i] also enters the transmitter's error, with the weight left[i].
        left = q @ f + q
        error_var = v + self._feedback_noise_var * (q @ q - 2 * left @ q)
        return g, f, q, float(error_var)


class ChanceLove(LinearFeedbackCode):
    """The best linear scheme for noisy feedback: a share gamma of the power cancels noise.

    It sends messages `[frames, k]` in `n` uses, and is designed for the noise that it is given.

    >>> f"{ChanceLove(6, 18, snr_db=1, feedback_noise_var=0.01).theoretical_bler():.1e}"
    '9.1e-05'
    """

    def _design(self, rounds: int) -> tuple[Array, Array, Array, float]:
        s, c = 1 / self._noise_var, self._feedback_noise_var / self._noise_var

        # beta^2N - (N + (1 + c) N gamma S) beta^2 + N - 1 = 0 gives gamma for each beta, so the
        # search runs over u = -ln beta and needs no root.
        def gamma(u: Array) -> Array:
            cancelling = np.expm1(-2 * (rounds - 1) * u) + (rounds - 1) * np.expm1(2 * u)
            share: Array = cancelling / ((1 + c) * rounds * s)
            return share

        def error_var(u: Array) -> Array:
            signal = (1 + c) * rounds * np.maximum(1 - gamma(u), 1e-30) * s
            variance: Array = (c + np.exp(-2 * (rounds - 1) * u)) / signal
            return np.where(gamma(u) < 1, variance, np.inf)

        low, high = 0.0, 15.0
        for _ in range(6):
            grid = np.linspace(low, high, 101)
            best = int(np.argmin(error_var(grid)))
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, 100)]
        u = grid[best]
        beta = math.exp(-u)
        lag = np.subtract.outer(np.arange(rounds), np.arange(rounds))
        f = np.tril(-(1 - beta**2) / (1 + c) * beta ** (np.maximum(lag, 1) - 2.0), -1)
        direction = beta ** np.arange(rounds)
        direction /= np.linalg.norm(direction)
        amplitude = math.sqrt((1 - gamma(u)) * rounds)
        return direction * amplitude, f, direction / amplitude, float(error_var(u))


@kernel
def _pam_symbols(gray: Array, spacing: float, t: Array) -> None:
    middle = ((1 << gray.shape[1]) - 1) / 2
    for symbol in range(len(t)):
        index = 0
        for bit in range(gray.shape[1]):
            index = 2 * index + ((index ^ gray[symbol, bit]) & 1)
        t[symbol] = (index - middle) * spacing


@kernel
def _linear_receiver(samples: Array, weights: Array, gray: Array) -> None:
    """`samples` is `[frame, round, symbol]`, and `weights` give t in units of its spacing."""
    frames, symbols, bits = gray.shape
    top = (1 << bits) - 1
    for frame in range(frames):
        for symbol in range(symbols):
            position = top / 2
            for round_ in range(len(weights)):
                position += weights[round_] * samples[frame, round_, symbol]
            index = int(min(max(position, 0.0), top) + 0.5)
            for bit in range(bits):
                gray[frame, symbol, bit] = (index ^ (index >> 1)) >> (bits - 1 - bit) & 1


@kernel
def _linear_round(
    g: Array, f: Array, rms: Array, round_: int, t: Array, w: Array, sent: Array, raw: Array
) -> None:
    """`w` and `sent` are `[round, symbol]`."""
    for symbol in range(len(t)):
        sent[round_, symbol] = g[round_] * t[symbol]
    for earlier in range(round_):
        weight = f[round_, earlier]
        for symbol in range(len(t)):
            sent[round_, symbol] += weight * w[earlier, symbol]
    scale = 1 / rms[round_]
    for symbol in range(len(t)):
        raw.flat[symbol] = sent[round_, symbol] * scale


@kernel
def _noise_estimate(feedback: Array, about: int, sent: Array, w: Array) -> None:
    for symbol in range(w.shape[1]):
        w[about, symbol] = feedback.flat[symbol] - sent[about, symbol]
