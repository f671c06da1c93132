"""What the schemes that refine a PAM symbol share."""

import math
from abc import abstractmethod
from typing import ClassVar

from ..code import FeedbackCode

MAX_ROUNDS = 256


class PamCode(FeedbackCode):
    """`k` bits as Gray PAM symbols of `pam_bits` each, which share `n` uses and go side by side.

    It is designed for one forward SNR and feedback noise, at unit mean power. Without
    `pam_bits` it takes the size with the lowest block error rate.
    """

    keeps_power = True
    _most_bits: ClassVar[int]

    def __init__(
        self,
        k: int,
        n: int,
        *,
        snr_db: float,
        feedback_noise_var: float = 0.0,
        pam_bits: int | None = None,
    ) -> None:
        sizes = _sizes(k, n, snr_db, feedback_noise_var, pam_bits, self._most_bits)
        self.k, self.n, self._snr_db, self._feedback_noise_var = k, n, snr_db, feedback_noise_var
        self.pam_bits = self._best_size(sizes)
        self.width = k // self.pam_bits
        self.rounds = n // self.width
        self._spacing = 2 * math.sqrt(3 / (4**self.pam_bits - 1))
        self._prepare()

    @abstractmethod
    def _best_size(self, sizes: list[int]) -> int:
        """Of those that a symbol may have, in bits."""

    @abstractmethod
    def _prepare(self) -> None:
        """Work out the rounds, once the size is chosen."""


def _sizes(
    k: int, n: int, snr_db: float, feedback_noise_var: float, pam_bits: int | None, most_bits: int
) -> list[int]:
    """The bits that a PAM symbol may have, once a code's arguments have been checked."""
    if min(k, n) < 1 or not abs(snr_db) <= 100 or not 0 <= feedback_noise_var <= 1e10:
        raise ValueError(
            "k and n should be 1 or more, snr_db from -100 to 100, and feedback_noise_var "
            f"from 0 to 1e10; they are {k}, {n}, {snr_db} and {feedback_noise_var}"
        )
    sizes = [
        bits
        for bits in range(1, min(k, most_bits) + 1)
        if k % bits == 0 and n * bits % k == 0 and n * bits // k <= MAX_ROUNDS
    ]
    if not sizes:
        raise ValueError(
            f"k = {k} and n = {n} do not split evenly into PAM symbols of at most "
            f"{most_bits} bits and {MAX_ROUNDS} uses; try n = "
            f"{k * min(max(1, round(n / k)), MAX_ROUNDS)}"
        )
    if pam_bits not in (None, *sizes):
        raise ValueError(f"for k = {k} and n = {n}, pam_bits is one of {sizes}, not {pam_bits}")
    return [pam_bits] if pam_bits else sizes
