"""Belief propagation on an LDPC code."""

import functools
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ....runtime.ports import Array, Bits, Flags, Llrs
from ..code import MAX_ITERATIONS, Decoder, as_llr, check_choice, check_code, check_range
from ..two_paths import Path, TwoPaths
from .code import LdpcCode
from .decoding.across import MinSumAcross, is_quicker_across
from .decoding.lifted import LiftedMinSum
from .decoding.min_sum import Correction, shrinking
from .decoding.propagation import NO_OUTCOMES, Propagation, Settings
from .decoding.scale import USUAL, Kernel, best_correction
from .decoding.turning import TurningMinSum, can_turn
from .structure import circulants

Algorithm = Literal["min_sum", "sum_product"]
Schedule = Literal["layered", "flooding"]

_MAX_TRIAL_ITERATIONS = 30
_WORDS_A_VECTOR = 48


class LdpcDecoder(Decoder):
    """Decodes an LDPC code from LLRs `[frames, n]`, by min-sum in int8 or sum-product in float32.

    The layered schedule takes the rows in order and needs about half the iterations of flooding.
    With `early_stop`, a frame's bits are fixed after the first iteration that satisfies every
    check. Min-sum multiplies its messages by `scale`, rounded to a multiple of 1/32. By default
    it takes a small offset off them as well: a fixed pair for 5G codes, and for any other the pair
    that does best in a short seeded trial.

    >>> code = LdpcCode([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
    >>> LdpcDecoder(code).decode([[-4.0, 4.0, -4.0, -4.0, -1.0, -4.0, 4.0]])
    array([[1, 0, 1, 1]], dtype=uint8)
    """

    code: LdpcCode

    def __init__(
        self,
        code: LdpcCode,
        *,
        algorithm: Algorithm = "min_sum",
        schedule: Schedule = "layered",
        iterations: int = 20,
        scale: float | None = None,
        early_stop: bool = True,
    ) -> None:
        check_code(code, LdpcCode)
        check_choice("algorithm", algorithm, Algorithm)
        check_choice("schedule", schedule, Schedule)
        check_range("iterations", iterations, 1, MAX_ITERATIONS)
        if scale is not None and not 1 / 32 <= scale <= 1:
            raise ValueError(f"scale should be from 1/32 to 1, not {scale}")
        self.code, self._algorithm, self._flooding = code, algorithm, schedule == "flooding"
        self._quantises = algorithm == "min_sum"
        within_words = algorithm == "min_sum" and not self._flooding
        self._structure = code.circulant_structure if within_words else None
        self._edges = self._structure and circulants(code.sparse_matrix, self._structure)
        correction = code.min_sum_correction if scale is None else Correction(scale)
        if correction is None and algorithm == "min_sum":
            tried = min(iterations, _MAX_TRIAL_ITERATIONS)
            correction = best_correction(
                code, lambda each: self._kernel(self._settings_for(each, tried, early_stop=True))
            )
        correction = correction or USUAL
        self._settings = self._settings_for(correction, iterations, early_stop)
        self._run_with_outcomes = self._kernel(self._settings)
        self._run = self._quickest_path()
        self.scale = round(32 * correction.scale) / 32
        # Min-sum's offset, as a share of each frame's typical LLR.
        self.relative_offset = self._settings.rule.offset / 32 / self._settings.level

    def posterior(self, llr: ArrayLike) -> Llrs:
        """The LLR of each message bit, `[frames, k]`, after all the iterations."""
        return self._unstopped.posterior(as_llr(llr, self.code.n))

    @functools.cached_property
    def _unstopped(self) -> Propagation:
        dtype = np.int8 if self._algorithm == "min_sum" else np.float32
        return Propagation(self.code, dtype, self._settings._replace(early_stop=False))

    def _settings_for(self, correction: Correction, iterations: int, early_stop: bool) -> Settings:
        level, rule = _level(self.code) * correction.level, shrinking(correction)
        return Settings(int(iterations), self._flooding, bool(early_stop), level, rule)

    def _kernel(self, settings: Settings) -> Kernel:
        if self._structure and self._edges:
            kind = TurningMinSum if can_turn(self._edges) else LiftedMinSum
            return kind(self.code, self._structure, self._edges, settings)
        dtype = np.int8 if self._algorithm == "min_sum" else np.float32
        return Propagation(self.code, dtype, settings)

    def _quickest_path(self) -> Path:
        """For the messages alone."""
        usual = functools.partial(self._run_with_outcomes, outcomes=NO_OUTCOMES)
        if self._settings.early_stop or not (self._structure and self._edges):
            return usual
        if not is_quicker_across(self._edges):
            return usual
        across = MinSumAcross(self.code, self._structure, self._settings)
        return TwoPaths(across, usual, _WORDS_A_VECTOR)

    def _decode(self, llr: Llrs, messages: Bits) -> None:
        self._run(llr, messages)

    def _decode_with_status(self, llr: Llrs, messages: Bits) -> tuple[Flags | None, Array]:
        satisfied_at = np.zeros(len(llr), np.int32)
        self._run_with_outcomes(llr, messages, satisfied_at)
        return satisfied_at > 0, np.where(satisfied_at, satisfied_at, self._settings.iterations)


def _level(code: LdpcCode) -> float:
    """A step of about a fifth of an LLR where a code of this rate begins to work.

    A low rate needs the room for its many checks to add up, and a high one needs fine steps.
    """
    rate = min(code.k / code.n, 1)
    return max(20 * rate / (1 - 0.45 * rate), 2.0)
