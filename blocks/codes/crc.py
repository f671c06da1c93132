"""Cyclic redundancy checks."""

import logging
import re

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.errors import quote, unknown
from ...runtime.ports import Array
from ..kernels.arrays import as_bits, read_only
from ..kernels.jit import kernel
from .code import MAX_LENGTH, Code, check_range

log = logging.getLogger("loopwave")

# With the leading term. The first are those of TS 38.212 section 5.1, and crc8 is TS 36.212's.
POLYNOMIALS = {
    "crc6": 0x61,
    "crc11": 0xE21,
    "crc16": 0x11021,
    "crc24a": 0x1864CFB,
    "crc24b": 0x1800063,
    "crc24c": 0x1B2B117,
    "crc8": 0x19B,
    "crc32": 0x104C11DB7,
}
MAX_DEGREE = 64


def crc_polynomial(crc: str | int) -> int:
    """The polynomial for a name, a number such as `0x11021`, or text such as `x^16+x^5+x^2+1`.

    >>> hex(crc_polynomial("1 + x^2 + x^5 + x^16"))
    '0x10025'
    """
    text = str(crc).lower().replace(" ", "").replace("-", "")
    if text in POLYNOMIALS:
        return POLYNOMIALS[text]
    terms = [re.fullmatch(r"1|[xd](?:\^(\d{1,2}))?", term) for term in text.split("+")]
    if re.fullmatch(r"0x[0-9a-f]{1,20}|0b[01]{1,80}|[1-9][0-9]{0,24}", text):
        polynomial = int(text, 0)
    elif all(terms):
        polynomial = sum({1 << (0 if t[0] == "1" else int(t[1] or 1)) for t in terms if t})
    else:
        raise ValueError(unknown("crc", crc, POLYNOMIALS) + ' (or write one like "x^6+x^5+1")')
    if not 1 <= polynomial.bit_length() - 1 <= MAX_DEGREE or not polynomial & 1:
        raise ValueError(
            f"crc {quote(crc)} should have a degree from 1 to {MAX_DEGREE} and a constant term; "
            "include the leading term, as in 0x11021"
        )
    degree = polynomial.bit_length() - 1
    if not all(terms) and degree % 8 and polynomial not in POLYNOMIALS.values():
        width = max(degree + -degree % 8, 8 * (len(text.partition("0x")[2]) // 2))
        log.warning(
            "crc 0x%X is read with its leading term, as a CRC of %d bits; for the %d-bit CRC that "
            'catalogues write this way, give 0x%X. Written like "x^6+x^5+1", it needs no warning',
            *(polynomial, degree, width, polynomial | 1 << width),
        )
    return polynomial


class CrcCode(Code):
    """Detects errors: `k` bits followed by their CRC, highest power first.

    The register starts at zero, as in 3GPP. Only `crc32` starts at ones and is inverted, as in
    IEEE 802.3: with each byte sent low bit first, it is `zlib.crc32`.

    >>> crc = CrcCode(4, "crc6")
    >>> words = crc.encode([[1, 0, 1, 1], [1, 0, 1, 1]])
    >>> words[1, 0] ^= 1
    >>> words.shape, crc.check(words).tolist()
    ((2, 10), [True, False])
    """

    def __init__(self, k: int, crc: str | int) -> None:
        check_range("k", k, 1, MAX_LENGTH)
        polynomial = crc_polynomial(crc)
        degree = polynomial.bit_length() - 1
        self.k, self.n = k, k + degree
        # The register is kept at the top of a uint64.
        self._taps = np.uint64(polynomial << (64 - degree) & (2**64 - 1))
        by_name = str(crc).lower().replace("-", "") == "crc32"
        self._preset = np.uint64(0xFFFFFFFF << 32 if by_name else 0)

    def check(self, words: ArrayLike) -> Array:
        """For each of `[frames, n]`, whether it passes."""
        received = as_bits(words, self.n)
        passed: Array = (self.encode(received[:, : self.k]) == received).all(axis=1)
        return passed

    def _encode(self, messages: Array, codewords: Array) -> None:
        codewords[:, : self.k] = messages
        _crc(read_only(messages), self._taps, self._preset, codewords)


def parity_sources(polynomial: int, k: int) -> list[list[int]]:
    """For each CRC bit, the message bits whose XOR it is, with the register starting at zero."""
    degree = polynomial.bit_length() - 1
    remainders = [polynomial ^ 1 << degree]
    for _ in range(k - 1):
        shifted = remainders[-1] << 1
        remainders.append(shifted ^ polynomial if shifted >> degree else shifted)
    return [
        [i for i in range(k) if remainders[k - 1 - i] >> power & 1]
        for power in reversed(range(degree))
    ]


@kernel
def _crc(messages: Array, taps: np.uint64, preset: np.uint64, codewords: Array) -> None:
    top, one = np.uint64(63), np.uint64(1)
    k = messages.shape[1]
    for frame in range(len(messages)):
        register = preset
        for position in range(k):
            leaving = (register >> top) ^ np.uint64(messages[frame, position])
            register = (register << one) ^ (taps * leaving)
        register ^= preset
        for position in range(k, codewords.shape[1]):
            codewords[frame, position] = register >> top
            register <<= one
