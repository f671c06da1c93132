"""The burst: a preamble, then a header and the payload with a pilot every 20 symbols.

Real values go two to a complex symbol. The payload's signs are scrambled, so that its spectrum is
flat whatever it holds.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...runtime.ports import Array, Bits, ComplexSamples, RealSamples
from ..codes import ConvolutionalCode, ConvolutionalDecoder, CrcCode, seeded
from ..dsp.filters import SAMPLES_PER_SYMBOL, TAPS, shaped

PILOT_SPACING = 20
# Silent symbols on each side, in which a filter's tail and a radio's delay can end.
GUARD = 24
NUMBERS = 1 << 24
MAX_ROUNDS = 1 << 10
MAX_FRAMES = MAX_DIMENSIONS = (1 << 16) - 1

# A burst carries as many whole frames as fit in this many real values, or else one.
_PAYLOAD_DIMENSIONS = 1 << 14
_FIELD_BITS = (24, 10, 16, 13, 16, 1)
_HALF = np.float32(0.5**0.5)
_SIGNS_OF_A_BYTE = 1 - 2 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], 1).astype("f4")


def _signs(label: str, count: int) -> Array:
    bits = np.unpackbits(seeded.words(label, 0, -(-count // 64)).view(np.uint8), count=count)
    return 1 - 2 * bits.astype(np.float32)


PREAMBLE = _signs("preamble", 128)
_SCRAMBLER = _signs("payload", MAX_DIMENSIONS + 1)
_PILOTS = (_signs("pilots", 4096) * _HALF).view(np.complex64)


class Header(NamedTuple):
    """Burst `index` of a batch of `frames`, each of `dimensions` real values.

    One marked `last` has no payload. It follows batch `number` - 1, and repeats its `frames`.
    """

    number: int
    round: int
    frames: int
    index: int  # type: ignore[assignment]
    dimensions: int
    last: int = 0

    def span(self) -> range:
        """The frames that this burst carries."""
        first = self.index * (step := frames_in_a_burst(self.dimensions))
        return range(0) if self.last else range(first, min(first + step, self.frames))

    def payload_values(self) -> int:
        return len(self.span()) * self.dimensions

    def is_sound(self) -> bool:
        return bool(self.dimensions and (self.last or self.span()))

    def payload_symbols(self) -> int:
        return -(-self.payload_values() // 2)


def frames_in_a_burst(dimensions: int) -> int:
    return max(1, _PAYLOAD_DIMENSIONS // dimensions)


class HeaderCode:
    """A header and a CRC-24, under a convolutional code of rate 1/6, on 4-QAM.

    A header of another `kind` has the methods of `Header`. Each field wraps round at its width.
    """

    def __init__(self, kind: type = Header, widths: tuple[int, ...] = _FIELD_BITS) -> None:
        self._kind, self._widths = kind, widths
        self._crc = CrcCode(sum(widths), "crc24a")
        self._code = ConvolutionalCode(self._crc.n, (133, 171, 165) * 2)
        self._decoder = ConvolutionalDecoder(self._code)
        self._signs = _signs("header", self._code.n)
        self.symbols, self._levels = self._code.n // 2, self._signs * _HALF

    @functools.cached_property
    def _generator(self) -> list[int]:
        """Both codes are linear, and for one word a sum of rows is far quicker than they are."""
        return _numbers(self._code.encode(self._crc.encode(np.eye(self._crc.k, dtype=np.uint8))))

    @functools.cached_property
    def _crc_generator(self) -> list[int]:
        return _numbers(self._crc.encode(np.eye(self._crc.k, dtype=np.uint8)))

    def encode(self, header: tuple[int, ...]) -> ComplexSamples:
        number = 0
        for value, width in zip(header, self._widths, strict=True):
            number = number << width | int(value) % 2**width
        packed = _product(number, self._generator).to_bytes(-(-self._code.n // 8))
        signs = _SIGNS_OF_A_BYTE.take(np.frombuffer(packed, np.uint8), axis=0).ravel()
        symbols: ComplexSamples = (signs[: self._code.n] * self._levels).view(np.complex64)
        return symbols

    def decode(self, symbols: ComplexSamples) -> Any:
        (word,) = _numbers(self._decoder.decode([symbols.view(np.float32) * self._signs]))
        left, fields = self._crc.k, []
        number = word >> -self._crc.n % 8 + self._crc.n - left
        for width in self._widths:
            left -= width
            fields.append(number >> left & 2**width - 1)
        header = self._kind(*fields)
        is_intact = _product(number, self._crc_generator) == word
        return header if is_intact and header.is_sound() else None


def _numbers(rows: Bits) -> list[int]:
    """Each row in whole bytes, with its first bit highest."""
    return [int.from_bytes(each) for each in np.packbits(rows, axis=1)]


def _product(number: int, rows: list[int]) -> int:
    """The sum of the rows that the bits of `number` choose. Its lowest bit is for the last row."""
    word = 0
    while number:
        word ^= rows[-(length := number.bit_length())]
        number ^= 1 << length - 1
    return word


class Layout(NamedTuple):
    """Where the symbols of a burst are. `fixed` has those of the preamble and pilots."""

    length: int
    fixed_at: Array
    fixed: ComplexSamples
    data_at: Array

    @property
    def samples(self) -> int:
        return SAMPLES_PER_SYMBOL * (self.length + 2 * GUARD)


@functools.lru_cache(64)
def layout(data_symbols: int) -> Layout:
    """A shorter burst's layout is the beginning of a longer one's."""
    groups = -(-data_symbols // (PILOT_SPACING - 1))
    body = len(PREAMBLE) + np.arange(groups * PILOT_SPACING).reshape(groups, PILOT_SPACING)
    fixed_at = np.append(np.arange(len(PREAMBLE)), body[:, -1])
    fixed = np.append(PREAMBLE, _PILOTS[:groups]).astype(np.complex64)
    return Layout(int(body[-1, -1]) + 1, fixed_at, fixed, body[:, :-1].ravel()[:data_symbols])


def scrambled(values: RealSamples) -> RealSamples:
    """Real values with their signs scrambled, or unscrambled."""
    result: RealSamples = values * _SCRAMBLER[: len(values)]
    return result


def modulate(header: ComplexSamples, payload: RealSamples) -> ComplexSamples:
    """The samples of a burst, guards included, for the header's symbols and real `payload`."""
    values = scrambled(np.pad(payload, (0, 1)) if len(payload) % 2 else payload)
    data = np.concatenate([header, values.view(np.complex64)])
    places, margin = layout(len(data)), GUARD + TAPS // SAMPLES_PER_SYMBOL // 2
    symbols = np.zeros(places.length + 2 * margin, np.complex64)
    symbols[margin:][places.fixed_at] = places.fixed
    symbols[margin:][places.data_at] = data
    return shaped(symbols)
