"""Reading a versioned TOML file, with errors that point at a line."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, quote, unknown
from .text import read_text

MAX_BYTES = 1 << 20
MAX_NESTING = 16

_NOUNS = {int: "a whole number", str: "text in quotes", list: "a list", dict: "a table"}


@dataclass(frozen=True)
class Origin:
    """Where a flowgraph or a recipe came from, to point errors at a line."""

    label: str
    folder: Path
    text: str = ""
    path: Path | None = None

    def error(self, message: str, *trail: str) -> InputError:
        """An error at the line reached by finding each pattern of `trail` after the last."""
        lines = self.text.split("\n")
        found = None
        for pattern in trail:
            for index in range(found or 0, len(lines)):
                if not lines[index].lstrip().startswith("#") and re.search(pattern, lines[index]):
                    found = index
                    break
            else:
                break
        place = self.label if found is None else f"{self.label}:{found + 1}"
        return InputError(f"{place}: {message}")

    def table_error(self, section: str, name: str, message: str, key: str = "") -> InputError:
        """An error in `[section.name]`, at `key` if the file has it."""
        escaped = re.escape(name)
        trail = [rf"\b{section}\.\"?{escaped}\b|^\s*{escaped}\s*=\s*\{{"]
        if key:
            trail.append(rf"\b{re.escape(key)}\s*=")
        noun = section.removesuffix("s")
        return self.error(f"{noun} {quote(name)}: {message}", *trail)


def read_toml(
    path: Path, label: str, expected: int, keys: dict[str, type]
) -> tuple[dict[str, Any], Origin]:
    """A file of format `expected`, whose top level may have `keys` of these types."""
    origin = Origin(label, path.absolute().parent, read_text(path, MAX_BYTES), path)
    too_deep = origin.error(f"values are nested deeper than the limit of {MAX_NESTING}")
    # The parser takes quadratic time on a long dotted key.
    if re.search(rf"(?m)^[ \t\[]*+(?:[\w\"'-]++[ \t]*+\.[ \t]*+){{{MAX_NESTING}}}", origin.text):
        raise too_deep
    try:
        document = tomllib.loads(origin.text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise _syntax_error(origin, str(error)) from None
    if _depth(document) > MAX_NESTING:
        raise too_deep
    _check(document, origin, expected, keys)
    return document, origin


def _syntax_error(origin: Origin, message: str) -> InputError:
    match = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", message, re.DOTALL)
    if not match:
        return origin.error(f"not valid TOML: {message}")
    line = origin.text.split("\n")[int(match[2]) - 1].strip()
    advice = ""
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        advice = "; use straight quotes"
    elif "\u00a0" in origin.text.split("\n")[int(match[2]) - 1]:
        advice = "; the line has a no-break space, so retype its spaces"
    elif "\\" in line:
        advice = "; put a path with backslashes in single quotes"
    elif re.search(r"=\s*[$@A-Za-z]", line):
        advice = "; text needs quotes"
    return InputError(
        f"{origin.label}:{match[2]}: not valid TOML at column {match[3]} of {quote(line)}: "
        f"{match[1]}{advice}"
    )


def _depth(document: dict[str, Any]) -> int:
    level: list[Any] = [document]
    depth = 0
    while level := [value for value in level if isinstance(value, dict | list)]:
        level = [v for outer in level for v in (outer.values() if type(outer) is dict else outer)]
        depth += 1
    return depth


def _check(document: dict[str, Any], origin: Origin, expected: int, keys: dict[str, type]) -> None:
    version = document.get("format")
    if version is None:
        raise origin.error(f"the file should begin with: format = {expected}")
    if type(version) is int and version != expected:
        advice = "upgrade Loopwave" if version > expected else f"write format = {expected}"
        raise origin.error(
            f"this is format {version} and Loopwave reads format {expected}; {advice}",
            r"format\s*=",
        )
    for key, value in document.items():
        line = rf"^[\s\[]*{re.escape(key)}\b"
        if key not in keys:
            raise origin.error(unknown("section", key, keys), line)
        if type(value) is not keys[key]:
            raise origin.error(f"{key} should be {_NOUNS[keys[key]]}, not {quote(value)}", line)
