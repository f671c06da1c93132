"""The TOML form of a flowgraph."""

from pathlib import Path
from typing import Any

from ..errors import InputError, quote, unknown
from .shipped import shipped as shipped_files
from .toml_file import Origin, read_toml

FORMAT = 1

_KEYS = {
    "format": int,
    "title": str,
    **dict.fromkeys(("vars", "shared", "blocks", "groups", "hosts"), dict),
    **dict.fromkeys(("connect", "schedule", "expect"), list),
}


def shipped() -> dict[str, Path]:
    """The flowgraphs that come with Loopwave, by name."""
    return shipped_files("", "*.toml")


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


def read(path: Path) -> tuple[dict[str, Any], Origin]:
    """The checked tables of a flowgraph file."""
    label = path.stem if path in shipped().values() else str(path)
    document, origin = read_toml(path, label, FORMAT, _KEYS)
    if "connect" not in document:
        raise origin.error(
            'the file needs connect = ["a -> b"], above the first [table]', r"^\s*connect\s*="
        )
    for section in ("shared", "blocks"):
        for name, table in document.get(section, {}).items():
            if not isinstance(table, dict) or "type" not in table:
                raise origin.table_error(section, name, 'needs a table with type = "..."')
    for name, table in document.get("hosts", {}).items():
        if not isinstance(table, dict):
            raise origin.table_error("hosts", name, 'needs a table with address = "HOST:PORT"')
    for name, table in document.get("groups", {}).items():
        if not isinstance(table, dict):
            raise origin.table_error("groups", name, 'needs a table with blocks = ["a", "b"]')
    return document, origin
