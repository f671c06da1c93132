"""Ben-Yishai and Shayevitz's Modulo-SK (2017): a feedback code whose receiver computes its answer.

A place on the line of PAM points is counted in spacings from the first point. With 64 bits that is
too fine for one float64, so it is kept in two: `high * 2^32 + low`, where `high` is whole.
"""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....runtime.ports import Array, Bits
from ...kernels.arrays import as_bits
from ..ends import Transmission
from .modulo_design import Design, design, what_would_do
from .pam import PamCode

MAX_PAM_BITS = 64

_PERIOD = math.sqrt(12)  # so that a uniform value has unit power
_LIMB = 2.0**32
# A scale has this many bits, so that its product with `high` is exact.
_SCALE_BITS = 18
# An error of this many spacings is as good as none, and `low` still resolves it.
_SETTLED = 1 / 64


class ModuloSk(PamCode):
    """The receiver returns its magnified estimate modulo a period, and is sent what it got wrong.

    Both directions have unit power. It sends messages `[frames, k]` in `n` uses, as PAM symbols
    of `pam_bits` side by side. By default those are the size with the lowest block error rate.

    >>> code = ModuloSk(6, 18, snr_db=0, feedback_noise_var=0.01)
    >>> f"{code.theoretical_bler():.1e}"
    '6.0e-06'
    >>> code.decode(code.simulate([[1, 0, 1, 1, 0, 0]], 0, 0.01)[1])
    array([[1, 0, 1, 1, 0, 0]], dtype=uint8)
    """

    answer_limit = _PERIOD / 2
    _most_bits = MAX_PAM_BITS

    def _best_size(self, sizes: list[int]) -> int:
        k, n, snr_db, noise_var = self.k, self.n, self._snr_db, self._feedback_noise_var
        self._snrs = 10 ** (snr_db / 10), 1 / max(noise_var, 1e-10)
        designs = {
            bits: found for bits in sizes if (found := design(bits, n * bits // k, *self._snrs))
        }
        if not designs:
            raise ValueError(
                f"Modulo-SK has no design for {k} bits in {n} uses at {snr_db:g} dB with a "
                f"feedback SNR of {10 * math.log10(self._snrs[1]):.3g} dB; "
                + what_would_do(sizes[-1], n * sizes[-1] // k, snr_db, noise_var)
            )
        best = min(designs, key=lambda bits: designs[bits].error_rate / bits)
        self._design = designs[best]
        return best

    def _prepare(self) -> None:
        self.power_offset = np.zeros((self.rounds, self.width), np.float32)
        self.power_gain = np.ones_like(self.power_offset)
        self._middle, self._batch = (2**self.pam_bits - 1) / 2, 0
        self._scales, self._steps = self._schedule(self._design, *self._snrs)

    def __str__(self) -> str:
        return f"{super().__str__()} of {self.pam_bits}-bit PAM"

    def theoretical_bler(self) -> float:
        """The design's bound on the block error rate."""
        return -math.expm1(self.width * math.log1p(-self._design.error_rate))

    def transmit(self, bits: Bits) -> Transmission:
        labels = as_bits(bits, self.k).reshape(len(bits), self.width, self.pam_bits)
        digits = np.bitwise_xor.accumulate(labels, axis=2)  # from Gray
        weights = 2.0 ** np.arange(self.pam_bits)[::-1]
        high, low = digits @ (weights // _LIMB), digits @ (weights % _LIMB)
        symbols = (high * _LIMB + low - self._middle) * self._spacing
        amplitude = math.sqrt(self._design.looseness / self._design.psi) * _PERIOD
        for round_ in range(self.rounds):
            feedback = yield symbols.astype(np.float32)
            symbols = np.zeros_like(symbols)
            if feedback and feedback[0] == round_:
                self._check_feedback(feedback, round_ + 1, len(bits))
                error = _centred(feedback[1] / _PERIOD - self._turns(round_, high, low))
                symbols = amplitude * np.nan_to_num(error)

    def compute_answer(self, round: int, received: Array, memory: dict[str, Any]) -> Array:
        memory["estimate"] = self._updated(memory.get("estimate"), round, received)
        return _PERIOD * _centred(self._turns(round, *memory["estimate"]))

    def decode(self, received: ArrayLike) -> Bits:
        samples = self._by_round(received)
        estimate = self._updated(None, 0, samples[:, 0])
        for round_ in range(1, self.rounds):
            estimate = self._updated(estimate, round_, samples[:, round_])
        high, low = estimate[0], np.rint(estimate[1])
        high, low = high + low // _LIMB, low % _LIMB
        last = 2**self.pam_bits - 1
        index = high.clip(0, last >> 32).astype(np.uint64) << np.uint64(32) | low.astype(np.uint64)
        index = np.where(high > last >> 32, np.uint64(last), np.minimum(index, np.uint64(last)))
        index = np.where(high < 0, np.uint64(0), index)
        shifts = np.arange(self.pam_bits, dtype=np.uint64)[::-1]
        gray = (index ^ index >> np.uint64(1))[:, :, None] >> shifts & np.uint64(1)
        return gray.astype(np.uint8).reshape(len(samples), self.k)

    def for_batch(self, number: int) -> "ModuloSk":
        twin = copy.copy(self)
        vars(twin).update(_batch=number)
        return twin

    def _schedule(self, found: Design, snr: float, feedback_snr: float) -> tuple[Array, Array]:
        """For each round, the periods in a spacing of its answer, and the spacings in a sample."""
        s, room = snr / found.psi, 1 / found.looseness - 1 / feedback_snr
        variance = 1 / s / self._spacing**2  # of the estimate, in spacings
        least = min(variance, _SETTLED**2)
        scales, steps = [], [1 / self._spacing]
        for _ in range(self.rounds):
            fraction, exponent = math.frexp(math.sqrt(room / variance) / _PERIOD)
            scales.append(math.ldexp(round(fraction * 2**_SCALE_BITS), exponent - _SCALE_BITS))
            # A part of the best step removes only as much of the variance as is still wanted.
            wanted = (1 - max(least / variance, 1 / found.growth)) / (1 - 1 / found.growth)
            part = 1 - math.sqrt(max(1 - wanted, 0))
            steps.append(-part * s / (1 + s) * math.sqrt(room * found.looseness * variance))
            variance = max(variance / found.growth, least)
        return np.array(scales), np.array(steps)

    def _updated(
        self, estimate: tuple[Array, Array] | None, round_: int, received: Array
    ) -> tuple[Array, Array]:
        high, low = estimate or divmod(self._middle, _LIMB)
        change = np.nan_to_num(received).astype(np.float64) * self._steps[round_]
        whole = np.rint(change / _LIMB)
        low = low + (change - whole * _LIMB)
        carry = np.rint(low / _LIMB)
        return high + whole + carry, low - carry * _LIMB

    def _turns(self, round_: int, high: Array, low: Array) -> Array:
        """A place, magnified and dithered, in periods. Whole periods may be left out."""
        scale = self._scales[round_]
        dither = np.random.default_rng([self._batch, round_]).random(high.shape)
        turns: Array = _centred(scale * _LIMB * high) + _centred(scale * low) + dither
        return turns


def _centred(turns: Array) -> Array:
    fraction: Array = turns - np.rint(turns)
    return fraction
