"""The arithmetic of min-sum in int8, which its kernels share.

A belief may saturate. The message kept is what was really added to it, so it comes off again.
"""

from typing import Any, NamedTuple

import numpy as np

from .....runtime.ports import Array
from ....kernels.jit import inlined
from ....kernels.lanes import permute
from ....kernels.processor import LOOKS_UP_BYTES
from ....kernels.simd import load, reinterpret, select, splat, subtract_saturating

# Caps on the channel and on one check's message, which leave a belief room for several checks.
MAX_CHANNEL = 100
MAX_MESSAGE = 63


class Correction(NamedTuple):
    """Min-sum overrates its messages, so they get a `scale`, less an `offset` in steps of int8.

    `level` multiplies the usual number of steps in an LLR.
    """

    scale: float
    offset: float = 0.0
    level: float = 1.0


class Shrinking(NamedTuple):
    """A magnitude m becomes (m scale - offset) / 32, rounded. `table` lists that for each m."""

    scale: int
    offset: int
    table: Array


def shrinking(correction: Correction) -> Shrinking:
    scale, offset = round(32 * correction.scale), round(32 * correction.offset)
    table = np.maximum(np.arange(MAX_MESSAGE + 1) * scale + 15 - offset, 0) >> 5
    return Shrinking(scale, offset, table.astype(np.uint8))


@inlined
def empty_check(like: Array) -> tuple[Any, Any, Any]:
    """What a check knows: the XOR of its values, and the least magnitude and the next."""
    # Unsigned, so that the magnitude of -128 is large.
    largest = reinterpret(splat(MAX_MESSAGE, like), np.uint8)
    return splat(0, like), largest, largest


@inlined
def with_input(check: tuple[Any, Any, Any], value: Any) -> tuple[Any, Any, Any]:
    parity, least, second = check
    magnitude = reinterpret(abs(value), np.uint8)
    return parity ^ value, min(least, magnitude), min(second, max(least, magnitude))


@inlined
def answers(check: tuple[Any, Any, Any], rule: Shrinking) -> tuple[Any, Any, Any]:
    """The least magnitude, and the messages to a positive value that has it and that has not."""
    parity, least, second = check
    for_least, for_others = _shrunk(second, rule), _shrunk(least, rule)
    return (
        reinterpret(least, np.int8),
        select(parity < 0, -for_least, for_least),
        select(parity < 0, -for_others, for_others),
    )


@inlined
def message_to(value: Any, answer: tuple[Any, Any, Any]) -> Any:
    least, for_least, for_others = answer
    message = select(abs(value) == least, for_least, for_others)
    return select(value < 0, -message, message)


@inlined
def _looked_up(magnitude: Any, rule: Shrinking) -> Any:
    return reinterpret(permute(load(rule.table, 0), magnitude), np.int8)


@inlined
def _multiplied(magnitude: Any, rule: Shrinking) -> Any:
    """Even and odd bytes are multiplied apart, as uint16."""
    pairs = reinterpret(magnitude, np.uint16)
    even = subtract_saturating((pairs & 0xFF) * rule.scale + 15, rule.offset) >> 5
    odd = (subtract_saturating((pairs >> 8) * rule.scale + 15, rule.offset) << 3) & 0xFF00
    return reinterpret(even | odd, np.int8)


_shrunk = _looked_up if LOOKS_UP_BYTES else _multiplied
