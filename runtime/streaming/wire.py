"""The bytes between two processes.

A packet is the msgpack array `[version, kind, edge, count, body]`. For data, `count` is the
edge's sequence number and `body` is `[batch number, round, creation time, tags, dtype, shape,
payload]`. A large payload is the number of a slot in shared memory. Between hosts, or with no slot
free, it is nil and follows as a second ZeroMQ frame.
For an end marker `count` is the number of messages sent, for a credit the number consumed, and
`body` is nil.
"""

from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

from ..batch import Message
from ..errors import RunError
from ..ports import Array

VERSION = 1
DATA, END, CREDIT, HELLO = range(4)
# Below this size a copy costs less than a second frame.
INLINE_BYTES = 32 << 10

Packet = tuple[int, int, int, Message | None]

# uint8, float32 and complex64, by NumPy's letters.
_DTYPES: dict[str, np.dtype[Any]] = {letter: np.dtype(letter) for letter in "BfF"}


def plain(value: object) -> object:
    """A NumPy value as the Python value that msgpack can pack."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"tags and reports hold numbers, text and lists, not {type(value).__name__}")


_pack: Callable[[Any], bytes] = msgpack.Packer(default=plain).pack


def pack_data(
    edge: int, sequence: int, message: Message, inline: bool, slot: int | None = None
) -> bytes:
    """A message's first frame. An array that is not `inline` or in a `slot` must follow it."""
    number, round_, created, tags, array = message
    payload = array.tobytes() if inline else slot
    body = (number, round_, created, tags, array.dtype.char, array.shape, payload)
    return _pack((VERSION, DATA, edge, sequence, body))


def pack_control(kind: int, edge: int, count: int) -> bytes:
    """An end marker, a credit or a greeting."""
    return _pack((VERSION, kind, edge, count, None))


def unpack(
    first: bytes, next_frame: Callable[[], Any], take: Callable[..., Array] | None = None
) -> Packet:
    """A packet's kind, edge, count and message. Raises `RunError` for anything malformed."""
    try:
        version, kind, edge, count, body = msgpack.unpackb(first)
        if version != VERSION:
            raise RunError(f"a peer speaks wire version {version}, and this is version {VERSION}")
        if kind != DATA:
            if kind not in (END, CREDIT, HELLO) or type(count) is not int:
                raise ValueError("bad kind or count")
            return kind, edge, count, None
        number, round_, created, tags, dtype, shape, payload = body
        if type(payload) is int and take:
            array = take(payload, edge, shape, _DTYPES[dtype])
        else:
            payload = memoryview(next_frame()).toreadonly() if payload is None else payload
            array = np.ndarray(shape, _DTYPES[dtype], payload)
            if array.nbytes != len(payload):
                raise ValueError("bad shape")
        if array.ndim != 2 or type(tags) is not dict:
            raise ValueError("bad shape or tags")
    except (ValueError, TypeError, KeyError, OverflowError, msgpack.UnpackException) as error:
        raise RunError(f"a malformed message arrived: {error}") from None
    return kind, edge, count, (number, round_, created, tags, array)
