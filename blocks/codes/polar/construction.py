"""Which bit channels a polar code uses and which bits it sends: TS 38.212 sections 5.3.1, 5.4.1."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....runtime.ports import Array

NR_MAX_MOTHER = 1024
# Table 5.4.1.1-1.
_SUB_BLOCK_ORDER = np.array(
    [
        [0, 1, 2, 4, 3, 5, 6, 7, 8, 16, 9, 17, 10, 18, 11, 19],
        [12, 20, 13, 21, 14, 22, 15, 23, 24, 25, 26, 28, 27, 29, 30, 31],
    ]
).ravel()


class Layout(NamedTuple):
    """A mother code's length, its usable channels from worst to best, and what goes on the air."""

    length: int
    usable: Array
    sent: Array
    shortened: list[int]


def reliability_order(length: int) -> Array:
    """The bit channels from the least reliable to the most.

    Up to 1024 this is the 5G sequence, and beyond it the order of polarisation weights, 2^(j/4)
    for each bit j of the index (He et al., 2017).
    """
    if length <= NR_MAX_MOTHER:
        order = np.loadtxt(Path(__file__).with_name("nr_order.txt"), int).ravel()
        return order[order < length]
    powers = np.arange(length.bit_length() - 1)
    return np.argsort((np.arange(length)[:, None] >> powers & 1) @ 2 ** (powers / 4))


def plain_layout(n: int) -> Layout:
    return Layout(n, reliability_order(n), np.arange(n), [])


def uplink_layout(carried: int, n: int) -> Layout:
    """For `carried` bits of message and CRC in `n` sent: the standard's K and E."""
    above = (n - 1).bit_length()
    slightly_over = 16 * n <= 9 << above and 16 * carried < 9 * n
    exponent = min(above - slightly_over, (8 * carried - 1).bit_length())
    length = min(max(1 << exponent, 32), NR_MAX_MOTHER)
    interleaved = np.arange(length).reshape(32, -1)[_SUB_BLOCK_ORDER].ravel()
    shortened: list[int] = []
    if n >= length:
        selected, unusable = interleaved[np.arange(n) % length], []
    elif 16 * carried <= 7 * n:
        selected = interleaved[length - n :]
        low = 3 * length / 4 - n / 2 if 4 * n >= 3 * length else 9 * length / 16 - n / 4
        unusable = [*interleaved[: length - n], *range(math.ceil(low))]
    else:
        selected = interleaved[:n]
        unusable = shortened = interleaved[n:].tolist()
    order = reliability_order(length)
    return Layout(length, order[~np.isin(order, unusable)], selected[_triangle(n)], shortened)


def parity_check_channels(active: Array, spare: int) -> list[int]:
    """The three of `active`, ordered worst to best, that carry parity checks: section 5.3.1.2.

    `spare` is the standard's E - K.
    """
    if spare + 3 <= 192:
        return sorted(active[:3].tolist())
    lightest = min(active[:2:-1].tolist(), key=int.bit_count)
    return sorted([*active[:2].tolist(), lightest])


def _triangle(n: int) -> Array:
    """The channel interleaver: write a triangle by rows, and read it by columns."""
    side = math.ceil((math.sqrt(8 * n + 1) - 1) / 2)
    columns = np.concatenate([np.arange(side - row) for row in range(side)])
    return np.argsort(columns[:n], kind="stable")
