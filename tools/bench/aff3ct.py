"""Running an AFF3CT binary and reading its statistics."""

import math
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from .figure import Figure, PeerError


class Simulation(NamedTuple):
    """Speeds in information Mb/s."""

    decoder: Figure
    link: Figure


def simulate(binary: Path, options: list[str], ebn0_db: float, seconds: float) -> Simulation:
    """One point on one thread, with AFF3CT's fast source and channel."""
    command = [
        *(str(binary.absolute()), *options, "-m", str(ebn0_db), "-M", str(ebn0_db)),
        *("-t", "1", "-e", "1000000000", "--sim-stop-time", str(math.ceil(seconds))),
        *("--src-implem", "FAST", "--chn-implem", "FAST", "--sim-stats", "--ter-freq", "0"),
    ]
    try:
        done = subprocess.run(command, capture_output=True, timeout=seconds + 60, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise PeerError(str(error)) from None
    return parse(done.stdout.decode(errors="replace"))


def parse(output: str) -> Simulation:
    point = re.search(r"(?m)^ +-?\d.*\|\|.*$", output)
    task = re.search(r"(?m)^.*\bdecode_siho\b.*$", output)
    if not point or not task:
        raise PeerError("it printed no statistics; version 3.0 is expected")
    _, counts, speed = (part.split("|") for part in point[0].split("||"))
    bler = float(counts[4])
    decoder_mbps = float(task[0].split("||")[2].split("|")[0])
    return Simulation(Figure(decoder_mbps, bler), Figure(float(speed[0]), bler))
