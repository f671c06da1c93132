"""The bytes between two processes.

A packet begins with the msgpack array `[version, kind, edge, count, ...]`. For data, `count` is
the edge's sequence number, and the array goes on with batch number, round, creation time, tags,
dtype, frames, length and payload. A large payload is nil there and follows as a second ZeroMQ
frame, which is not copied. For an end marker `count` is the number of messages sent, and for a
credit the number consumed.
"""

from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

from .batch import Message
from .errors import RunError

VERSION = 1
DATA, END, CREDIT, HELLO = range(4)
# Below this size a copy costs less than a second frame.
INLINE_BYTES = 32 << 10

_DTYPES: dict[str, np.dtype[Any]] = {name: np.dtype(name) for name in ("|u1", "<f4", "<c8")}
_NAMES = {dtype: name for name, dtype in _DTYPES.items()}


def plain(value: object) -> object:
    """A NumPy value as the Python value that msgpack can pack."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"tags and reports hold numbers, text and lists, not {type(value).__name__}")


_pack = msgpack.Packer(default=plain).pack


def pack_data(edge: int, sequence: int, message: Message) -> tuple[bytes, bool]:
    """The first frame of a message, and whether its array must follow as a second."""
    number, round_, created, tags, array = message
    follows = array.nbytes > INLINE_BYTES
    payload = None if follows else array.tobytes()
    frames, length = array.shape
    dtype = _NAMES[array.dtype]
    fields = (VERSION, DATA, edge, sequence, number, round_, created, tags, dtype, frames, length)
    return _pack((*fields, payload)), follows


def pack_control(kind: int, edge: int, count: int) -> bytes:
    """An end marker, a credit or a greeting."""
    packet: bytes = _pack((VERSION, kind, edge, count))
    return packet


def unpack(first: bytes, next_frame: Callable[[], Any]) -> tuple[int, int, int, Message | None]:
    """A packet's kind, edge, count and message. Raises `RunError` for anything malformed."""
    try:
        version, kind, edge, count, *rest = msgpack.unpackb(first, strict_map_key=False)
        if version != VERSION:
            raise RunError(f"a peer speaks wire version {version}, and this is version {VERSION}")
        if not type(kind) is type(edge) is type(count) is int or not DATA <= kind <= HELLO:
            raise ValueError("bad kind, edge or count")
        if kind != DATA:
            return kind, edge, count, None
        number, round_, created, tags, dtype, frames, length, payload = rest
        if not type(number) is type(round_) is int or type(tags) is not dict:
            raise ValueError("bad batch number, round or tags")
        if frames < 1 or length < 1:
            raise ValueError("bad shape")
        if payload is None:
            payload = memoryview(next_frame()).toreadonly()
        array = np.frombuffer(payload, _DTYPES[dtype]).reshape(frames, length)
    except (ValueError, TypeError, KeyError, OverflowError, msgpack.UnpackException) as error:
        raise RunError(f"a malformed message arrived: {error}") from None
    return kind, edge, count, Message(number, round_, created, tags, array)
