"""The burst: a preamble, then a header and the payload with a pilot every 20 symbols.

Real values go two to a complex symbol. The payload's signs are scrambled, so that its spectrum is
flat whatever it holds.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...runtime.ports import Array, ComplexSamples, RealSamples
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
        """Both codes are linear, and for one word a sum of rows is far quicker than they are.

        A row is a number, whose first bit is the highest. Row 0 is that of the header's last bit.
        """
        rows = self._code.encode(self._crc.encode(np.eye(self._crc.k, dtype=np.uint8)))
        return [int.from_bytes(each) for each in np.packbits(rows[::-1], axis=1)]

    def encode(self, header: tuple[int, ...]) -> ComplexSamples:
        number = word = 0
        for value, width in zip(header, self._widths, strict=True):
            number = number << width | int(value) % 2**width
        while number:
            word ^= self._generator[highest := number.bit_length() - 1]
            number ^= 1 << highest
        packed = np.frombuffer(word.to_bytes(-(-self._code.n // 8)), np.uint8)
        signs = _SIGNS_OF_A_BYTE.take(packed, axis=0).ravel()[: self._code.n]
        symbols: ComplexSamples = (signs * self._levels).view(np.complex64)
        return symbols

    def decode(self, symbols: ComplexSamples) -> Any:
        word = self._decoder.decode([symbols.view(np.float32) * self._signs])
        number, fields = int.from_bytes(np.packbits(word)) >> -self._crc.n % 8, []
        left = self._crc.n
        for width in self._widths:
            left -= width
            fields.append(number >> left & 2**width - 1)
        header = self._kind(*fields)
        return header if self._crc.check(word)[0] and header.is_sound() else None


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
