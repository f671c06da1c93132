"""What a benchmark gives."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Figure:
    """One side's result. `bler` shows that two decoders did the same work."""

    value: float
    bler: float | None = None


@dataclass(frozen=True)
class Row:
    """One benchmark. Each function takes the seconds that it may spend."""

    name: str
    work: str
    unit: str
    ours: Callable[[float], Figure]
    peers: dict[str, Callable[[float], Figure]] = field(default_factory=dict)
    # Which of several tries counts, since other load only ever does harm. None takes the median.
    best: Literal["highest", "lowest"] | None = "highest"
    tries: int = 3


class PeerError(Exception):
    """A peer is installed, but could not do the work."""


def seconds_per_call(function: Callable[[], object], seconds: float) -> float:
    """The mean time of `function`, after one call that is not counted."""
    function()
    calls, began = 0, perf_counter()
    while True:
        function()
        calls += 1
        if (elapsed := perf_counter() - began) >= seconds:
            return elapsed / calls


class Peers(NamedTuple):
    """Where the user built them. Le Gal's program is built once for each code."""

    aff3ct: Path | None = None
    srsran: Path | None = None
    le_gal: tuple[Path, ...] = ()


def program_output(command: list[str | Path], seconds: float, folder: str | None = None) -> str:
    """All that a peer's program prints, if it ends within a minute of `seconds`."""
    try:
        done = subprocess.run(command, capture_output=True, timeout=seconds + 60, cwd=folder)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise PeerError(str(error)) from None
    return (done.stdout + done.stderr).decode(errors="replace")
