"""The interface that every forward error-correcting code and decoder shares."""

import hashlib
import logging
import numbers
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.errors import quote, unknown
from ...runtime.parameters import choices
from ...runtime.ports import Array, Bits, Flags, Llrs
from ...runtime.streaming.shared_arrays import output_array
from ..kernels.arrays import as_bits, as_frames, read_only
from . import seeded
from .evidence import MIN_LLR, refuse_nan
from .two_paths import TwoPaths

log = logging.getLogger("loopwave")

MAX_LENGTH = 1 << 17
MAX_ITERATIONS = 10_000

_FLOAT32 = np.dtype(np.float32)
_CLEAN_LLR = np.float32(16)


def check_range(name: str, value: int, low: int, high: int) -> None:
    """Refuse a size outside `low` to `high`, and name the nearest that is valid."""
    if not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} should be a whole number, not {quote(value)}")
    if not low <= value <= high:
        nearest = low if value < low else high
        raise ValueError(f"{name} should be from {low} to {high}, not {value}; try {nearest}")


def check_multiple(name: str, value: int, step: int, low: int, high: int, what: str) -> None:
    """Refuse a size unless it is a multiple of `step`, which is `what`, from `low` to `high`."""
    check_range(name, value, low + -low % step, high - high % step)
    if spare := value % step:
        nearest = f"{value - spare} or {value - spare + step}"
        raise ValueError(f"{name} should be a multiple of {what}; try {nearest}")


def check_code(code: object, kind: type) -> None:
    """Refuse a code that a decoder is not for."""
    if not isinstance(code, kind):
        raise TypeError(f"this decoder takes a {kind.__name__}, not a {type(code).__name__}")


def check_choice(name: str, value: str, literal: Any) -> None:
    """Refuse a word that a `Literal` type does not have."""
    if value not in choices(literal):
        raise ValueError(unknown(name, value, choices(literal)))


def without_torch(values: Any) -> Any:
    """A tensor as an array, whatever its device, precision and gradient. Anything else stays."""
    if not hasattr(values, "detach"):
        return values
    return (values.float() if values.is_floating_point() else values).numpy(force=True)


def as_llr(values: ArrayLike, length: int, to_quantise: bool = False) -> Llrs:
    """Read-only LLRs `[frames, length]`. It refuses NaN, and warns of bits stored as floats.

    Those that go `to_quantise` are left writeable and are not searched, since the quantiser finds
    NaN and both steps show in one word's time.
    """
    is_usual = type(values) is np.ndarray and values.dtype is _FLOAT32 and values.ndim == 2
    if is_usual and values.shape[1] == length:  # type: ignore[union-attr]
        frames = np.ascontiguousarray(values)
    else:
        frames = as_frames(without_torch(values), np.float32, length, "llr")
    if not to_quantise:
        frames = read_only(frames)
        refuse_nan(frames, "llr")
    if len(frames) and frames.item(0) in (0, 1) and set(frames.flat[:1024].tolist()) == {0, 1}:
        log.warning("these LLRs are all 0 or 1; if they are bits, give 1.0 - 2.0 * bits")
    return frames


class Code(ABC):
    """Turns `k` information bits into `n` transmitted bits.

    To make your own, set `k` and `n`, and let `_encode` fill `codewords[frames, n]` from
    `messages[frames, k]`. Both are uint8 with one bit to a byte.

    >>> class Parity(Code):
    ...     k, n = 2, 3
    ...
    ...     def _encode(self, messages, codewords):
    ...         codewords[:] = np.column_stack([messages, messages.sum(axis=1) % 2])
    >>> Parity().encode([[1, 0]])
    array([[1, 0, 1]], dtype=uint8)
    """

    k: int
    n: int

    def encode(self, bits: ArrayLike) -> Bits:
        """Codewords `[frames, n]` for messages `[frames, k]`."""
        messages = as_bits(without_torch(bits), self.k)
        codewords = output_array((len(messages), self.n), np.uint8)
        self._encode(messages, codewords)
        return codewords

    @abstractmethod
    def _encode(self, messages: Array, codewords: Array) -> None: ...


def fingerprint(code: Code) -> str:
    """Sixteen hex digits that tell encoders apart, from the words for 64 fixed messages."""
    drawn = seeded.words("fingerprint", 0, code.k).view(np.uint8)
    codewords = code.encode(np.unpackbits(drawn).reshape(64, code.k))
    return hashlib.sha256(np.packbits(codewords, axis=1).tobytes()).hexdigest()[:16]


class Decoded(NamedTuple):
    """The `bits[frames, k]`, and for each frame whether it `succeeded` and its `iterations`.

    `succeeded` is None where the decoder has no check of its own. It is false for a frame with so
    many LLRs of 0 that they leave its message open.

    >>> from loopwave.blocks.codes import LdpcDecoder, NrLdpcCode
    >>> code = NrLdpcCode(64, 128)
    >>> llr = [4.0 - 8.0 * code.encode(np.ones((1, 64)))[0], np.sin(np.arange(128.0) ** 2)]
    >>> LdpcDecoder(code).decode_with_status(llr).succeeded.tolist()
    [True, False]
    """

    bits: Bits
    succeeded: Flags | None
    iterations: Array


class Decoder(ABC):
    """Estimates messages from LLRs, log P(0)/P(1). It holds scratch, so one thread at a time.

    To make your own, set `code`, and let `_decode` fill `messages[frames, k]` from the LLRs.

    >>> from loopwave.blocks.codes import RepetitionCode
    >>> class FirstCopy(Decoder):
    ...     code = RepetitionCode(2, 4)
    ...
    ...     def _decode(self, llr, messages):
    ...         messages[:] = llr[:, :2] < 0
    >>> FirstCopy().decode([[-1.5, 2.0, 0.5, 1.0]])
    array([[1, 0]], dtype=uint8)
    """

    code: Code
    # Of a decoder that always takes the same number.
    _fixed_iterations = 1
    # True if its kernels quantise the LLRs, which refuses NaN on the way.
    _quantises = False

    def decode(self, llr: ArrayLike) -> Bits:
        """Messages `[frames, k]` for LLRs `[frames, n]`, which may be infinite but not NaN."""
        frames = as_llr(llr, self.code.n, self._quantises)
        messages = output_array((len(frames), self.code.k), np.uint8)
        self._decode(frames, messages)
        return messages

    def decode_with_status(self, llr: ArrayLike) -> Decoded:
        """The same messages as `decode` gives, with how each frame's decoding went."""
        frames = as_llr(llr, self.code.n, self._quantises)
        messages = output_array((len(frames), self.code.k), np.uint8)
        succeeded, iterations = self._decode_with_status(frames, messages)
        if succeeded is not None and succeeded.any():
            erased = np.abs(frames) < MIN_LLR
            if len(doubtful := np.flatnonzero(succeeded & erased.any(axis=1))):
                # Frames that follow one another often have the same erasures.
                erased = erased[doubtful]
                is_new = np.append(True, (erased[1:] != erased[:-1]).any(axis=1))
                succeeded[doubtful] = self._resolves(erased[is_new])[np.cumsum(is_new) - 1]
        return Decoded(messages, succeeded, iterations)

    def load_kernels(self) -> None:
        """Compile or load the machine code for one word and for a batch, ahead of its first use."""
        self.decode(np.zeros((1, self.code.n), np.float32))
        if isinstance(run := getattr(self, "_run", None), TwoPaths):
            run.warm_up(self.code.n, self.code.k)

    @abstractmethod
    def _decode(self, llr: Array, messages: Array) -> None: ...

    def _decode_with_status(self, llr: Llrs, messages: Bits) -> tuple[Flags | None, Array]:
        self._decode(llr, messages)
        return None, np.full(len(llr), self._fixed_iterations, np.int32)

    def _resolves(self, erased: Flags) -> Flags:
        """Whether the bits that `erased[frames, n]` leaves are enough to decide a message.

        A decoder makes a 0 of a bit that it knows nothing of, and zeros pass every check. So try
        the same erasures on the message of all ones, in which such a bit comes out wrong.
        """
        ones = np.ones((1, self.code.k), np.uint8)
        clean = np.where(self.code.encode(ones), -_CLEAN_LLR, _CLEAN_LLR)
        return np.asarray(self.decode(np.where(erased, 0, clean)).all(axis=1))
