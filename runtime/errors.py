"""The two errors a user meets, and the wording they share."""

import difflib
import math
import numbers
import operator
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_PACKAGE = __name__.partition(".")[0]


class InputError(ValueError):
    """A flowgraph, file or argument is wrong. Nothing has run; the command exits with 2.

    >>> from loopwave.runtime import Flowgraph
    >>> try:
    ...     Flowgraph.load("ldpc_link", ebno_db=2)
    ... except InputError as error:
    ...     print(error)
    ldpc_link: no variable "ebno_db"; did you mean "ebn0_db"?
    """


class RunError(RuntimeError):
    """A run failed; the command exits with 1. `summary` holds what was counted until then.

    >>> from loopwave.runtime import Flowgraph
    >>> try:
    ...     Flowgraph.load("file_link", ebn0_db=-5).run()
    ... except RunError as error:
    ...     print(error.summary["file_whole"])
    False
    """

    def __init__(self, message: str, summary: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.summary = summary or {}


def quote(value: object) -> str:
    """A user's value for a message: short, on one line, with control characters escaped."""
    if isinstance(value, bool):
        return str(value).lower()
    text = str(value)
    text = text if len(text) <= 80 else text[:77] + "..."
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    return f'"{text}"' if isinstance(value, str | Path) else text


def unknown(what: str, name: object, choices: Iterable[str]) -> str:
    """Say that `name` does not exist, with the nearest choice or else all of them.

    >>> unknown("parameter", "snr", ["snr_db", "noise_var"])
    'no parameter "snr"; did you mean "snr_db"?'
    """
    choices = list(choices)
    typed = str(name)[:80].lower()
    near = difflib.get_close_matches(typed, choices, n=1)
    near = near or [choice for choice in choices if len(typed) > 2 and typed in choice]
    if near:
        advice = f'did you mean "{near[0]}"?'
    else:
        advice = "choose from " + ", ".join(choices) if choices else "there are none"
    return f"no {what} {quote(name)}; {advice}"


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if not isinstance(value, numbers.Real) or not least <= float(value) <= most or value % 1:
        span = f"from {least}" + (f" to {most}" if most < math.inf else "")
        raise InputError(f"{name} should be a whole number {span}, not {quote(value)}")
    return operator.index(math.floor(value))


def time_limit(name: str, seconds: float | None) -> float:
    """A limit in seconds, which is infinite if it was not given."""
    if seconds is not None and not seconds > 0:
        raise InputError(f"{name} should be more than 0, not {quote(seconds)}")
    return seconds or math.inf


def other_format(found: object, expected: int) -> str | None:
    """What to say of a file's format version, unless it is the one that is read."""
    if found == expected:
        return None
    newer = isinstance(found, int | float) and found > expected
    advice = "upgrade Loopwave" if newer else "is the file damaged?"
    return f"this is format {quote(found)} and Loopwave reads format {expected}; {advice}"


def explain(error: BaseException) -> str:
    """One line for an exception, with the last line of the user's code that it passed."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller batch"
    text = f"{type(error).__name__}: {error}"
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] not in (_PACKAGE, "importlib", "contextlib"):
            return f"{text} ({frame.f_code.co_filename}:{line})"
    return text
