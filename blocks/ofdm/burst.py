"""A burst: a preamble, a header, a control message and a payload of cells.

The header gives the sizes of the rest. It and the message are on 4-QAM under a convolutional code
that repeats for as long as the `protection` asks, so they can be as robust as any payload.
"""

import bisect
import functools
import math
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...runtime.ports import Bits, ComplexSamples, Llrs
from ..codes import ConvolutionalCode, ConvolutionalDecoder
from .grid import DATA_CELLS, PREAMBLE_SYMBOLS, SYMBOL, filled, to_samples

HEADER_SYMBOLS = (1, 2, 4, 8)
# A protection is the cells for each bit of a message, in decibels.
MAX_PROTECTION = 12
# With no protection, a message is safe from this SNR on.
UNPROTECTED_SNR_DB = 5.0
# In a burst of this many symbols, clocks 75 ppm apart drift by the prefix's margin.
LONGEST = 320
# Silent samples end a burst, since filters on the way keep their last few until more come.
GUARD = 40
NO_CELLS = np.zeros(0, np.complex64)

# A message and its CRC are padded with zeros to one of these numbers of bytes.
_SIZES = (
    *(*range(8, 34, 2), 36, 40, 45, 50, 56, 64, 72, 82, 94),
    *(108, 126, 148, 174, 204, 240, 284, 334, 392, 460),
)
_CRC_BYTES = 3
MAX_MESSAGE_BYTES = _SIZES[-1] - _CRC_BYTES
_HEADER_FIELD_BITS, _HEADER_CRC_BITS = 24, 12
_HEADER_BITS = _HEADER_FIELD_BITS + _HEADER_CRC_BITS
_HALF = np.float32(0.5**0.5)
_GOLDEN_RATIO = (5**0.5 - 1) / 2


class _RepeatedCode:
    """A tail-biting code of rate 1/3, one generator's bits after another's, round and round."""

    def __init__(self, bits: int) -> None:
        # The decoder is slow for a word that is short against the code's memory.
        generators = "557,663,711" if bits > _HEADER_BITS else "133,171,165"
        self._code = ConvolutionalCode(bits, generators, termination="tail_biting")
        self._decoder = ConvolutionalDecoder(self._code)
        self._order = (np.arange(3)[:, None] + 3 * scattered(bits)).ravel()

    def encode(self, bits: Bits, symbols: int) -> ComplexSamples:
        sent = np.resize(self._code.encode(bits[None])[0, self._order], 2 * symbols * DATA_CELLS)
        return np.where(sent, -_HALF, _HALF).view(np.complex64)

    def decode(self, llrs: Llrs) -> Bits:
        places = np.resize(self._order, len(llrs))
        return np.asarray(self._decoder.decode([np.bincount(places, llrs, self._code.n)])[0])


_code = functools.cache(_RepeatedCode)


class Header(NamedTuple):
    """The symbols of each part, and the bytes of the message with its padding and CRC."""

    header_symbols: int
    message_symbols: int
    payload_symbols: int
    message_bytes: int

    @classmethod
    def of(cls, message_bytes: int, protection: int, payload_cells: int = 0) -> "Header":
        size = _SIZES[bisect.bisect_left(_SIZES, message_bytes + _CRC_BYTES)]
        symbols_a_bit = 10 ** (protection / 10) / DATA_CELLS
        own = next(each for each in HEADER_SYMBOLS if each >= _HEADER_BITS * symbols_a_bit)
        message = min(math.ceil(8 * size * symbols_a_bit), 255)
        return cls(own, message, -(-payload_cells // DATA_CELLS), size)

    @classmethod
    def decode(cls, llrs: Llrs) -> "Header | None":
        word = int("".join(map(str, _code(_HEADER_BITS).decode(llrs).tolist())), 2)
        fields = word >> _HEADER_CRC_BITS
        if word != _with_check(fields) or not fields >> 14 & 255:
            return None
        sizes = fields >> 14 & 255, fields >> 5 & 511, _SIZES[fields & 31]
        return cls(HEADER_SYMBOLS[fields >> 22], *sizes)

    @property
    def symbols(self) -> int:
        return PREAMBLE_SYMBOLS + self.header_symbols + self.message_symbols + self.payload_symbols

    @property
    def samples(self) -> int:
        return self.symbols * SYMBOL + GUARD

    def cells(self) -> ComplexSamples:
        fields = HEADER_SYMBOLS.index(self.header_symbols) << 22 | self.message_symbols << 14
        fields |= self.payload_symbols << 5 | _SIZES.index(self.message_bytes)
        bits = (_with_check(fields) >> np.arange(_HEADER_BITS)[::-1] & 1).astype(np.uint8)
        return _code(_HEADER_BITS).encode(bits, self.header_symbols)


def modulate(message: bytes, protection: int, payload: ComplexSamples = NO_CELLS) -> ComplexSamples:
    """The samples of a burst. The payload is padded with zeros to whole symbols."""
    header = Header.of(len(message), protection, len(payload))
    message = message.ljust(header.message_bytes - _CRC_BYTES, b"\0")
    bits = np.unpackbits(np.frombuffer(message + _check(message), np.uint8))
    spread = np.zeros(header.payload_symbols * DATA_CELLS, np.complex64)
    spread[payload_places(header, message)[: len(payload)]] = payload
    parts = header.cells(), _code(len(bits)).encode(bits, header.message_symbols), spread
    return np.append(to_samples(filled(np.concatenate(parts))), np.zeros(GUARD, np.complex64))


def decode_message(header: Header, llrs: Llrs) -> bytes | None:
    """The message with its padding, or None if it fails its CRC."""
    word = np.packbits(_code(8 * header.message_bytes).decode(llrs)).tobytes()
    return word[:-_CRC_BYTES] if _check(word[:-_CRC_BYTES]) == word[-_CRC_BYTES:] else None


def payload_places(header: Header, message: bytes) -> NDArray[np.intp]:
    """Where each cell of the payload goes: all over the burst, and elsewhere in the next one."""
    count = header.payload_symbols * DATA_CELLS
    return np.roll(scattered(count), zlib.crc32(message) % max(count, 1))


@functools.lru_cache(16)
def scattered(count: int) -> NDArray[np.intp]:
    """An order of 0 to `count` - 1 in which every run is spread evenly."""
    stride = round(count * _GOLDEN_RATIO)
    while count and math.gcd(stride, count) > 1:
        stride += 1
    return np.arange(count) * stride % max(count, 1)


def _check(message: bytes) -> bytes:
    return zlib.crc32(message).to_bytes(4)[:_CRC_BYTES]


def _with_check(fields: int) -> int:
    return fields << _HEADER_CRC_BITS | zlib.crc32(fields.to_bytes(3)) % (1 << _HEADER_CRC_BITS)
