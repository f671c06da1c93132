"""A sweep's two files: the CSV for people, and beside it the record that it resumes from."""

import csv
import fcntl
import hashlib
import io
import json
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...runtime import InputError
from ...runtime.errors import other_format, quote
from ...runtime.files.output import check_writable, write_whole
from ...runtime.files.text import read_text
from .link import TALLY, file_digest
from .point import Point

FORMAT = 1
_MAX_BYTES = 256 << 20


def versions() -> dict[str, str]:
    found = {name: version(name) for name in ("loopwave", "numpy", "numba")}
    return found | {"python": platform.python_version()}


class Record:
    """`stored` has the points of an earlier run into the same `path`."""

    def __init__(self, path: Path, title: str, swept: list[str], seed: int) -> None:
        self._path = path
        self._beside = path.with_name(path.name + ".json")
        self._head: dict[str, Any] = {
            "format": FORMAT,
            "title": title,
            "swept": swept,
            "seed": seed,
        }
        self._versions: list[dict[str, str]] = []
        self._digest = file_digest(path) if path.is_file() and path.stat().st_size else None
        self.stored: list[dict[str, Any]] = []
        if self._beside.exists():
            self._read()
        elif self._digest:
            raise InputError(
                f"{path} exists, and has no {self._beside.name} beside it to resume from; "
                "choose another output, or remove it"
            )
        if versions() not in self._versions:
            self._versions.append(versions())

    def refusal(self, difference: str) -> InputError:
        return InputError(
            f"{self._path} belongs to another experiment: {difference}; choose another output, "
            f"or remove it and {self._beside.name}"
        )

    def restore(self, point: Point, stored: dict[str, Any]) -> None:
        """Give a point its stored counts, if they came from the same link."""
        if difference := _difference(stored["flowgraph"], point.identity, "flowgraph"):
            raise self.refusal(difference)
        point.whole, point.tail = (
            [stored[key][name] for name in TALLY] for key in ("whole", "tail")
        )
        point.seconds = stored["seconds"]

    def save(self, points: list[Point], rows: list[dict[str, Any]]) -> None:
        """Write the record first. It knows this CSV and the last, so a kill between is harmless."""
        table = _csv([row | {"seed": self._head["seed"], "format": FORMAT} for row in rows])
        digest = hashlib.sha256(table).hexdigest()
        stored = [
            {
                "values": point.values,
                "whole": dict(zip(TALLY, point.whole, strict=True)),
                "tail": dict(zip(TALLY, point.tail, strict=True)),
                "seconds": point.seconds,
                "flowgraph": point.identity,
            }
            for point in points
        ]
        document = {"versions": self._versions, "csv": [digest, self._digest], "points": stored}
        write_whole(self._beside, json.dumps(self._head | document, indent=1).encode())
        write_whole(self._path, table)
        self._digest = digest

    def _read(self) -> None:
        text = read_text(self._beside, _MAX_BYTES)
        try:
            document = json.loads(text)
            if problem := other_format(document["format"], FORMAT):
                raise InputError(f"{self._beside}: {problem}")
            self._versions, self.stored = list(document["versions"]), list(document["points"])
            swept = sorted(document["swept"])
            seed = document["seed"]
            digests = list(document["csv"])
            for point in self.stored:
                _check_stored(point, swept)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{self._beside} is not a sweep's record, or is damaged ({quote(error)}); "
                "choose another output, or remove it"
            ) from None
        if swept != sorted(self._head["swept"]):
            raise self.refusal(f"it sweeps {', '.join(map(str, swept))}")
        if seed != self._head["seed"]:
            raise self.refusal(f"its seed is {quote(seed)}")
        if self._digest and self._digest not in digests:
            raise InputError(
                f"{self._path} was changed after the sweep wrote it; move it aside, and the same "
                f"command will write it again from {self._beside.name}"
            )


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Keep a second sweep from writing to the same output."""
    check_writable(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: the output should be an ordinary file, to resume from")
    lock = path.with_name(f".{path.name}.lock")
    with open(lock, "w") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"{path}: another sweep is writing to it now") from None
        except OSError:
            pass  # some network file systems have no locks
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)


def _check_stored(point: dict[str, Any], swept: list[str]) -> None:
    for key in ("whole", "tail"):
        tally = [point[key][name] for name in TALLY]
        if not all(type(count) is int and count >= 0 for count in tally):
            raise ValueError("a count is not a whole number")
        if tally[2] > tally[0] or tally[3] > tally[1] or (tally[0] > 0) != (tally[1] > 0):
            raise ValueError("the counts contradict each other")
    if point["whole"]["frames"] % max(point["flowgraph"]["batch"], 1):
        raise ValueError("the frames are not whole batches")
    if sorted(point["values"].keys() if type(point["values"]) is dict else ()) != swept:
        raise ValueError("a point has other variables")
    if not point["seconds"] >= 0:
        raise ValueError("a time is negative")


def _difference(old: Any, new: Any, where: str) -> str | None:
    """The first place where two JSON values differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict):
        prefix = "" if where == "flowgraph" else f"{where}."
        found = (_difference(old.get(key), new.get(key), prefix + key) for key in old | new)
        return next(filter(None, found), None)
    if old == new:
        return None
    if "sha256:" in str(old) and "sha256:" in str(new):
        return f"the file behind {where} has changed"
    was, now = ("unset" if value is None else quote(value) for value in (old, new))
    return f"{where} was {was} and is now {now}"


def _csv(rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    # A spreadsheet needs the mark to see UTF-8.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return f"{value:.12g}" if isinstance(value, float) else value
