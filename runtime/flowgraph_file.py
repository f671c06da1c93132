"""The TOML form of a flowgraph."""

import re
import tomllib
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from .errors import InputError, quote, unknown
from .text import read_text

FORMAT = 1
MAX_BYTES = 1 << 20
MAX_NESTING = 16

_KEYS = {"format": int, "title": str, "connect": list, "vars": dict, "shared": dict, "blocks": dict}
_NOUNS = {int: "a whole number", str: "text in quotes", list: "a list", dict: "a table"}


def shipped() -> dict[str, Path]:
    """The flowgraphs that come with Loopwave, by name."""
    folder = Path(str(resources.files("loopwave.flowgraphs")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find(name: str | Path) -> Path:
    """The file for a path, or for the name of a shipped flowgraph."""
    path = Path(name)
    if isinstance(name, str) and name in shipped() and not path.is_file():
        return shipped()[name]
    try:
        if path.exists():
            return path
    except OSError as error:
        raise InputError(f"{quote(path)}: {error.strerror}") from None
    beside = [str(other) for other in sorted(path.parent.glob("*.toml"))[:20]]
    raise InputError(unknown("flowgraph", str(name), [*shipped(), *beside]))


@dataclass(frozen=True)
class Origin:
    """Where a flowgraph came from, to point errors at a line."""

    label: str
    folder: Path
    text: str = ""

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
        noun = "block" if section == "blocks" else section
        return self.error(f"{noun} {quote(name)}: {message}", *trail)


def read(path: Path) -> tuple[dict[str, Any], Origin]:
    """The checked tables of a flowgraph file."""
    label = path.stem if path in shipped().values() else str(path)
    origin = Origin(label, path.absolute().parent, read_text(path, MAX_BYTES))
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
    _check(document, origin)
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


def _check(document: dict[str, Any], origin: Origin) -> None:
    version = document.get("format")
    if version is None:
        raise origin.error(f"the file should begin with: format = {FORMAT}")
    if type(version) is int and version != FORMAT:
        advice = "upgrade Loopwave" if version > FORMAT else f"write format = {FORMAT}"
        raise origin.error(
            f"this is format {version} and Loopwave reads format {FORMAT}; {advice}", r"format\s*="
        )
    for key, value in document.items():
        line = rf"^[\s\[]*{re.escape(key)}\b"
        if key not in _KEYS:
            raise origin.error(unknown("section", key, _KEYS), line)
        if type(value) is not _KEYS[key]:
            raise origin.error(f"{key} should be {_NOUNS[_KEYS[key]]}, not {quote(value)}", line)
    if "connect" not in document:
        raise origin.error(
            'the file needs connect = ["a -> b"], above the first [table]', r"^\s*connect\s*="
        )
    for section in ("shared", "blocks"):
        for name, table in document.get(section, {}).items():
            if not isinstance(table, dict) or "type" not in table:
                raise origin.table_error(section, name, 'needs a table with type = "..."')
