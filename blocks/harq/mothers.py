"""The codes that HARQ draws its bits from, each with its way to tell that a frame has arrived."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from ...runtime.ports import Array, Bits, Flags, Llrs
from ..codes import (
    Code,
    ConvolutionalCode,
    ConvolutionalDecoder,
    CrcCode,
    Decoder,
    LdpcCode,
    LdpcDecoder,
    NrLdpcCode,
    PolarCode,
    PolarDecoder,
    seeded,
)
from ..codes.ldpc import nr

MAX_EXHAUSTIVE_BITS = 12

# The first three are LTE's.
_GENERATORS = "133,171,165,117,135,157"
# Each decoder of a part of the buffer is this much longer than the last, so that few are built.
_LADDER = 1.2


class Mother(ABC):
    """A circular buffer of `size` bits. `checked_bits` are the message and its CRC."""

    size: int
    checked_bits: int
    # A decoder is not tried until the receiver holds this share of the information that it needs.
    least_information = 0.0

    @abstractmethod
    def encode(self, bits: Bits) -> Bits:
        """The buffer `[frames, size]` for messages `[frames, k]`."""

    @abstractmethod
    def decode(self, llr: Llrs, reach: int) -> tuple[Bits, Flags]:
        """Messages, and whether each is trusted. The buffer's LLRs are 0 from `reach` on."""

    def bits_read(self, reach: int) -> int:
        """How many of the first LLRs `decode` needs to be given."""
        return self.size

    def version_start(self, version: int) -> int:
        return version * self.size // 4


class _WithCrc(Mother):
    def __init__(self, k: int, crc: str) -> None:
        self._k, self._crc = k, None if crc == "none" else CrcCode(k, crc)
        self.checked_bits = self._crc.n if self._crc else k
        self._code: Code

    def encode(self, bits: Bits) -> Bits:
        return self._code.encode(self._crc.encode(bits) if self._crc else bits)

    def _checked(self, words: Array, trusted: Array) -> tuple[Array, Array]:
        return words[:, : self._k], trusted & self._crc.check(words) if self._crc else trusted


class LdpcMother(_WithCrc):
    """5G LDPC. A frame is trusted when it satisfies every check and the CRC."""

    least_information = 1.02

    def __init__(
        self,
        k: int,
        crc: str,
        first_bits: int | None,
        base_graph: int | None,
        decoder: Callable[[LdpcCode], LdpcDecoder],
    ) -> None:
        super().__init__(k, crc)
        checked = self.checked_bits
        # The standard chooses the graph by the first round's rate. Small steps need the longest.
        first = NrLdpcCode(checked, max(first_bits or 5 * checked, checked), base_graph=base_graph)
        self.size = nr.buffer_size(first)
        self._code = self._whole = NrLdpcCode(checked, self.size, base_graph=first.base_graph)
        self._make_decoder, self._decoders = decoder, dict[int, Decoder]()
        if checked < 200:  # a short word is often lucky
            self.least_information = 0.8

    def bits_read(self, reach: int) -> int:
        length = self.checked_bits
        while length < reach:
            length = int(length * _LADDER) + 1
        return min(length, self.size)

    def decode(self, llr: Llrs, reach: int) -> tuple[Bits, Flags]:
        if (length := self.bits_read(reach)) not in self._decoders:
            self._decoders[length] = self._make_decoder(nr.first_bits(self._whole, length))
        words, succeeded, _ = self._decoders[length].decode_with_status(llr[:, :length])
        return self._checked(words, np.asarray(succeeded))

    def version_start(self, version: int) -> int:
        return nr.version_start(self._whole, version)


class PolarMother(Mother):
    """A CRC-aided polar code of `size` bits, under list decoding."""

    least_information = 0.8

    def __init__(self, k: int, crc: str, size: int, list_size: int) -> None:
        if crc == "none":
            raise ValueError("a polar code needs a CRC to tell when it has arrived")
        self._decoder = PolarDecoder(PolarCode(k, size, crc=crc), list_size=list_size)
        self.size, self.checked_bits = size, CrcCode(k, crc).n
        self._order = seeded.permutation(size, 0)

    def encode(self, bits: Bits) -> Bits:
        return self._decoder.code.encode(bits)[:, self._order]

    def decode(self, llr: Llrs, reach: int) -> tuple[Bits, Flags]:
        bits, succeeded, _ = self._decoder.decode_with_status(llr[:, np.argsort(self._order)])
        return bits, np.asarray(succeeded)


class TailBitingMother(_WithCrc):
    """A tail-biting code of rate 1/6, one generator's bits after another's.

    Without a CRC, every message is weighed, and the best is trusted once the chance that it is
    wrong is below `doubt`. For a few bits that costs far less than a CRC.
    """

    def __init__(self, k: int, crc: str, doubt: float) -> None:
        super().__init__(k, crc)
        if not self._crc and k > MAX_EXHAUSTIVE_BITS:
            raise ValueError(f"above k = {MAX_EXHAUSTIVE_BITS}, a tail-biting code needs a CRC")
        code = ConvolutionalCode(self.checked_bits, _GENERATORS, termination="tail_biting")
        self._code, self.size, self._doubt = code, code.n, doubt
        streams = code.n // code.k
        steps = seeded.permutation(code.k, 0)
        self._order = (np.arange(streams)[:, None] + streams * steps).ravel()
        if self._crc:
            self._decoder, self.least_information = ConvolutionalDecoder(code), 0.8
        else:
            self._messages = (np.arange(2**k)[:, None] >> np.arange(k) & 1).astype(np.uint8)
            self._halves = 0.5 - self.encode(self._messages).T.astype(np.float32)

    def encode(self, bits: Bits) -> Bits:
        return super().encode(bits)[:, self._order]

    def decode(self, llr: Llrs, reach: int) -> tuple[Bits, Flags]:
        if self._crc:
            words = self._decoder.decode(llr[:, np.argsort(self._order)])
            return self._checked(words, np.ones(len(words), bool))
        scores = llr @ self._halves
        rows, best = np.arange(len(llr)), scores.argmax(axis=1)
        top, scores[rows, best] = scores[rows, best], -np.inf
        odds = logsumexp(scores, axis=1) - top
        return self._messages[best], odds < np.log(self._doubt / (1 - self._doubt))
