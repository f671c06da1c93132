"""What can be said of a capture before any search."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.errors import InputError
from ...runtime.ports import Array
from . import habits, period
from .knowledge import FIXED_BIAS, cut_into_words

# The fewest words that can show even the lightest check beyond doubt.
MIN_WORDS = 48


def as_stream(capture: ArrayLike) -> Array:
    """One row of float32, in which a bit is 1 or -1."""
    values = np.asarray(capture).ravel()
    if values.dtype.kind not in "buif":
        raise InputError(f"a capture holds bits or real soft values, not {values.dtype}")
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise InputError(f"value {np.isnan(values).argmax():,} of the capture is not a number")
    if values.min(initial=0) < 0:
        return np.asarray(
            np.clip(values.astype(np.result_type(values, np.float32), copy=False), -1e30, 1e30),
            np.float32,
        )
    if (stray := (values != 0) & (values != 1)).any():
        raise InputError(
            f"value {stray.argmax():,} of the capture is {values[stray.argmax()]}; bits are 0 "
            "or 1, and soft values have both signs"
        )
    return 1 - 2 * values.astype(np.float32)


def why_hopeless(stream: Array) -> str | None:
    if len(stream) < MIN_WORDS * period.MIN_LENGTH:
        return f"the capture is too short: {len(stream):,} bits are fewer than {MIN_WORDS} words"
    if (bits := np.signbit(stream)).all() or not bits.any():
        return f"the capture is constant: every bit is {int(bits[0])}"
    return None


def why_unsearchable(stream: Array, length: int | None) -> str | None:
    """Why no search could succeed, if that is plain at once."""
    n = length or period.MIN_LENGTH
    if len(stream) < MIN_WORDS * n:
        words_needed = f"{MIN_WORDS} words of {n}" if length else f"{MIN_WORDS} words"
        return f"the capture is too short: {len(stream):,} bits are fewer than {words_needed}"
    bits = np.signbit(stream)
    # Even where messages are biased, parity bits are balanced. An odd period spreads them evenly.
    words = np.signbit(cut_into_words(stream, length, 0)) if length else bits[:, None]
    if len(words) < MIN_WORDS:
        return f"the capture is nearly constant: it has only {len(words)} different word(s)"
    bias, chance = np.abs(1 - 2 * words.mean(axis=0)), 5 / math.sqrt(len(words))
    # Idle words bias the bits, and a code may lie in the rest.
    if (
        len(habits.different(habits.cut(bits.view(np.uint8), length or 64, 0, 4096)))
        < 0.6 * min(len(stream) // (length or 64), 4096)
        and (length or 64) > 16
    ):
        return None
    if (bias >= FIXED_BIAS).mean() > 0.9 and abs(1 - 2 * bits.mean()) < FIXED_BIAS:
        return "the capture is nearly constant: every word is the same but for noise"
    if np.quantile(bias, 0.1) > (chance if length else 0.3 + chance):
        return why_biased(stream)
    return None


def why_biased(stream: Array) -> str:
    share = np.signbit(stream).mean()
    return f"the bits are biased ({share:.1%} are ones), where a code's parity bits are balanced"
