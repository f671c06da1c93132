"""The interface that every forward error-correcting code and decoder shares."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.ports import Array
from ..kernels.arrays import as_bits, as_frames


class Code(ABC):
    """Turns `k` information bits into `n` transmitted bits."""

    k: int
    n: int

    def encode(self, bits: ArrayLike) -> Array:
        """Codewords `[frames, n]` for messages `[frames, k]`."""
        messages = as_bits(bits, self.k)
        codewords = np.empty((len(messages), self.n), np.uint8)
        self._encode(messages, codewords)
        return codewords

    @abstractmethod
    def _encode(self, messages: Array, codewords: Array) -> None: ...


class Decoder(ABC):
    """Estimates messages from LLRs, log P(0)/P(1). It holds scratch, so one thread at a time."""

    code: Code

    def decode(self, llr: ArrayLike) -> Array:
        """Messages `[frames, k]` for LLRs `[frames, n]`, which may be infinite."""
        frames = as_frames(llr, np.float32, self.code.n, "llr")
        messages = np.empty((len(frames), self.code.k), np.uint8)
        self._decode(frames, messages)
        return messages

    @abstractmethod
    def _decode(self, llr: Array, messages: Array) -> None: ...
