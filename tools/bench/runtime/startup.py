"""Benchmarks of the command itself: start-up, first-use compilation and memory."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from ..figure import Figure, Row

COMMAND = (sys.executable, "-P", "-m", "loopwave.tools")


def rows() -> list[Row]:
    start = functools.partial(_seconds, "run ldpc_link --frames 1", {})
    found = [
        Row("start", "run ldpc_link --frames 1, launch to exit", "s", start, best="lowest"),
        Row(
            "help", "loopwave --help", "s", functools.partial(_seconds, "--help", {}), best="lowest"
        ),
    ]
    if Path("/proc/self/status").exists():
        found.append(Row("memory", "ldpc_link, sum of every process's RSS", "MB", _memory, tries=1))
    for name in ("ldpc", "polar", "turbo", "convolutional", "feedback"):
        work = f"run {name}_link --frames 1"
        cold = functools.partial(_with_empty_cache, work)
        found.append(Row(f"compile_{name}", f"{work}, with nothing cached", "s", cold, tries=1))
    return found


def _seconds(arguments: str, environment: dict[str, str], _: float) -> Figure:
    began = perf_counter()
    command = [*COMMAND, *arguments.split()]
    subprocess.run(command, capture_output=True, check=True, env=os.environ | environment)
    return Figure(perf_counter() - began)


def _with_empty_cache(arguments: str, seconds: float) -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        return _seconds(arguments, {"NUMBA_CACHE_DIR": folder}, seconds)


def _memory(seconds: float) -> Figure:
    """Counts a shared page once for each process that maps it, so the true use is lower."""
    command = [*COMMAND, "run", "ldpc_link", "--duration", str(seconds + 1.5)]
    peak = 0.0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        pids = [str(process.pid)]
        for line in process.stdout or ():
            if line.startswith("running:"):
                pids += [word.rstrip("]").rpartition("[")[2] for word in line.split()[1:]]
            elif line[:1].isdigit():
                peak = max(peak, sum(map(_resident_megabytes, pids)))
    return Figure(peak)


def _resident_megabytes(pid: str) -> float:
    try:
        status = Path(f"/proc/{pid}/status").read_text()
        return int(status.split("VmRSS:")[1].split()[0]) * 1024 / 1e6
    except (OSError, IndexError):  # it has just exited
        return 0.0
