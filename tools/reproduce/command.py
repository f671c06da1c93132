"""The `reproduce` command."""

import importlib
from pathlib import Path

from ...runtime import InputError
from ...runtime.errors import time_limit, unknown, whole_number
from ...runtime.files.clashes import exclusive
from ...runtime.files.output import check_writable
from ...runtime.optional import need_packages
from ..terminal import printable, stop_on_signals
from . import rare_errors
from .report import Report

SYSTEMS = {
    "robust_feedback": "Robust feedback codes (Kim, Kim, Love and Brinton, 2023)",
    "deep_extended": "Deep Extended Feedback codes (Safavi et al., 2021)",
    "list_autoencoder": "The list autoencoder (Saber, Hatami and Bae, 2021)",
    "friendly_attacks": "Friendly attacks (Kurmukova and Gunduz, 2024)",
    "blind_recovery": "Blind recovery of block codes (Cluzeau, 2006)",
}
# These run only when they are named.
STUDIES = {"rare_errors": "Estimates of rare errors, against the truth"}
_QUICK_EFFORT = 0.04
# What each system's time limits add up to at full effort.
_FULL_SECONDS = dict(zip(SYSTEMS, (4200, 1500, 850, 450, 1350), strict=True))
_FULL_SECONDS["rare_errors"] = rare_errors.FULL_SECONDS
_LONG_SECONDS = {"robust_feedback": 800, "blind_recovery": 2900}


def reproduce_command(
    systems: list[str], out: Path, quick: bool, long: bool, duration: float | None, seed: int
) -> None:
    for name in systems:
        if name not in SYSTEMS | STUDIES:
            raise InputError(unknown("system", name, SYSTEMS | STUDIES))
    whole_number("seed", seed, 0)
    if "friendly_attacks" in (systems := systems or list(SYSTEMS)):
        need_packages("friendly_attacks", "torch", "sklearn")
    if long and "robust_feedback" in systems:
        need_packages("--long, which trains the ablations,", "torch")
    seconds = sum(_FULL_SECONDS[name] + long * _LONG_SECONDS.get(name, 0) for name in systems)
    fitting = time_limit("--duration", duration) / seconds
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot make this folder: {error.strerror}") from None
    check_writable(out / f"{systems[0]}.md")
    stop_on_signals()
    with exclusive(*(out / f"{name}.md" for name in systems)):
        for name in systems:
            reproduce(name, out, min(fitting, _QUICK_EFFORT if quick else 1), seed, long)
    print(printable(f"The tables and plots are in {out}."))


def reproduce(name: str, out: Path, effort: float, seed: int, long: bool = False) -> None:
    report = Report(name, (SYSTEMS | STUDIES)[name], out, effort, seed, long)
    try:
        importlib.import_module(f".{name}", __package__).reproduce(report)
    finally:
        report.status.clear()
