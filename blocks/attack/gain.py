"""How much an attack helps, from the same frames and noise with and without it."""

import math
from dataclasses import dataclass
from typing import Any

from scipy.special import stdtrit

from ...runtime.ports import Array
from ..meters import ErrorCounts

# With fewer bad frames than this, the interval below cannot be trusted.
MIN_ERRORS = 20


@dataclass
class Comparison:
    plain: ErrorCounts = ErrorCounts()  # noqa: RUF009 (frozen)
    attacked: ErrorCounts = ErrorCounts()  # noqa: RUF009
    _products: int = 0

    def add(self, sent: Array, plain: Array, attacked: Array) -> None:
        """Count the messages that were decoded without the attack, and with it."""
        self.plain += ErrorCounts.between(sent, plain)
        self.attacked += ErrorCounts.between(sent, attacked)
        self._products += int((plain != sent).sum(axis=1) @ (attacked != sent).sum(axis=1))

    def fewest_errors(self) -> int:
        return min(self.plain.frame_errors, self.attacked.frame_errors)

    def outcome(self) -> dict[str, Any]:
        """`gain` is the plain BER over the attacked, with a 95% interval by the delta method."""
        found = {"plain": self.plain.rates(), "attacked": self.attacked.rates()}
        if self.fewest_errors() < MIN_ERRORS:
            return {"verdict": "too few errors", "gain": None, "gain_interval": None, **found}
        x, y = self.plain.bit_errors, self.attacked.bit_errors
        # The variance of log(x / y). Frames are independent, but a frame's two counts are not.
        variance = (
            self.plain.bit_errors_squared / x**2
            + self.attacked.bit_errors_squared / y**2
            - 2 * self._products / (x * y)
        )
        reach = float(stdtrit(self.fewest_errors() - 1, 0.975)) * math.sqrt(max(variance, 0))
        low, high = x / y * math.exp(-reach), x / y * math.exp(reach)
        verdict = "gain" if low > 1 else "loss" if high < 1 else "no gain"
        return {"verdict": verdict, "gain": x / y, "gain_interval": [low, high], **found}
