"""Reading a JSON file that holds one object."""

import json
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import decode_text, read_bytes


def read_json(path: Path, max_bytes: int, what: str) -> dict[str, Any]:
    return parse_json(read_bytes(path, max_bytes + 1), path, max_bytes, what)


def parse_json(raw: bytes, path: object, max_bytes: int, what: str) -> dict[str, Any]:
    text = decode_text(raw, path, max_bytes)
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        cut = "; is it cut short?" if error.pos >= len(text.rstrip()) else ""
        raise InputError(f"{path}:{error.lineno}: not valid JSON: {error.msg}{cut}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: its values are too deep or too long for {what}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: {what} is a JSON object, and this is not")
    return document
