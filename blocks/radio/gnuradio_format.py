"""One message of GNU Radio's ZeroMQ stream blocks: raw items, after a header if it passes tags."""

import struct
from typing import Any

import numpy as np

from ...runtime.ports import Array

# An item's place in the message, a key and a value.
Tag = list[Any]

MAX_NESTING = 32

_HEADER = struct.Struct("<HBQQ")
_MAGIC, _VERSION = 0x5FF0, 1
_TRUE, _FALSE, _SYMBOL, _NIL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 10, 12
_COMPLEX = 5
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_UNIFORM_TYPES = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")


def decode(message: bytes, dtype: np.dtype[Any], tagged: bool) -> tuple[Array, list[Tag]]:
    """Raises `ValueError`, with the likely cause, for a message that does not fit."""
    reader, tags = _Reader(message), []
    header = _HEADER.unpack_from(message) if len(message) >= _HEADER.size else (0, 0, 0, 0)
    has_header = header[:2] == (_MAGIC, _VERSION) and header[3] <= len(message) // 11
    if has_header and not tagged:
        raise ValueError("a message begins with a tag header; set tags = true, or pass_tags off")
    if tagged and not has_header:
        raise ValueError("a message has no tag header; set tags = false, or pass_tags on")
    if tagged:
        reader.take(_HEADER.size)
        for _ in range(header[3]):
            offset, key, value = reader.number("=Q"), reader.value(), reader.value()
            reader.value()  # the name of the block that made it
            tags.append([max(offset - header[2], 0), str(key), value])
    if spare := (size := len(message) - reader.position) % dtype.itemsize:
        raise ValueError(
            f"a message of {size} bytes ends in a partial sample of {spare}; does the sender have "
            f"another item type than {dtype}?"
        )
    items = np.frombuffer(message, dtype, offset=reader.position)
    if dtype.kind != "u" and not (np.abs(items.view(np.float32)) < 1e30).all():
        raise ValueError(
            f"a message has values that no signal has; is the wrong type sent for {dtype}?"
        )
    return items, tags


def encode(items: Array, tags: list[Tag] | None, first_item: int) -> bytes:
    """With `tags` None there is no header."""
    if tags is None:
        return items.tobytes()
    parts = [_HEADER.pack(_MAGIC, _VERSION, first_item, len(tags))]
    for place, key, value in tags:
        parts += [struct.pack("=Q", first_item + place), _pmt(key), _pmt(value), _pmt("loopwave")]
    return b"".join([*parts, items.tobytes()])


def _pmt(value: Any) -> bytes:
    if value is None or isinstance(value, bool):
        return bytes([_NIL if value is None else _TRUE if value else _FALSE])
    if isinstance(value, str):
        text = value.encode()[:0xFFFF]
        return struct.pack(">BH", _SYMBOL, len(text)) + text
    if isinstance(value, int | float):
        kind = (
            4
            if isinstance(value, float)
            else 3
            if abs(value) < 1 << 31
            else 13 - 2 * (value >= 1 << 63)
        )
        return bytes([kind]) + struct.pack(_NUMBERS[kind], value)
    if isinstance(value, dict) and value.keys() == {"real", "imag"}:
        return struct.pack(">Bdd", _COMPLEX, value["real"], value["imag"])
    if isinstance(value, dict):
        entries = (bytes([_DICT, _PAIR]) + _pmt(key) + _pmt(each) for key, each in value.items())
        return b"".join(entries) + bytes([_NIL])
    return struct.pack(">BI", _TUPLE, len(value)) + b"".join(map(_pmt, value))


class _Reader:
    """Polymorphic types as plain values. A complex number becomes its `real` and `imag`."""

    def __init__(self, data: bytes) -> None:
        self._data, self.position = data, 0

    def take(self, count: int) -> bytes:
        if self.position + count > len(self._data):
            raise ValueError("a message ends in the middle of its tags")
        self.position += count
        return self._data[self.position - count : self.position]

    def number(self, layout: str) -> Any:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))[0]

    def value(self, depth: int = 0) -> Any:
        kind = self.number("B")
        if depth > MAX_NESTING:
            raise ValueError(f"a tag is nested deeper than the limit of {MAX_NESTING}")
        if kind in (_TRUE, _FALSE, _NIL):
            return None if kind == _NIL else kind == _TRUE
        if kind in _NUMBERS:
            return self.number(_NUMBERS[kind])
        if kind == _SYMBOL:
            return self.take(self.number(">H")).decode(errors="replace")
        if kind == _COMPLEX:
            return {"real": self.number(">d"), "imag": self.number(">d")}
        if kind in (_PAIR, _VECTOR, _TUPLE):
            return [self.value(depth + 1) for _ in range(2 if kind == _PAIR else self.number(">I"))]
        if kind == _DICT:
            return self._dictionary(depth)
        if kind == _UNIFORM:
            return self._uniform()
        raise ValueError(f"a tag has the unknown type 0x{kind:02x}")

    def _dictionary(self, depth: int) -> dict[str, Any]:
        entries, more = {}, _DICT
        while more in (_DICT, _PAIR):
            entry, more = self.value(depth + 1), self.number("B")
            if not isinstance(entry, list) or len(entry) != 2 or more not in (_DICT, _PAIR, _NIL):
                raise ValueError("a tag has a malformed dictionary")
            entries[str(entry[0])] = entry[1]
        return entries

    def _uniform(self) -> list[Any]:
        element, count = self.number("B"), self.number(">I")
        if element >= len(_UNIFORM_TYPES):
            raise ValueError(f"a tag has a vector of the unknown type 0x{element:02x}")
        self.take(self.number("B"))
        dtype = np.dtype(">" + _UNIFORM_TYPES[element])
        values = np.frombuffer(self.take(count * dtype.itemsize), dtype).tolist()
        return [{"real": v.real, "imag": v.imag} for v in values] if dtype.kind == "c" else values
