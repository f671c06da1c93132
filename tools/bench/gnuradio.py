"""Running `gnuradio_side.py` under a Python that has GNU Radio."""

import functools
import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from .figure import Figure, PeerError


@functools.cache
def interpreter() -> str | None:
    """This Python or the system's, whichever has GNU Radio."""
    for python in (sys.executable, "/usr/bin/python3"):
        with suppress(OSError, subprocess.SubprocessError):
            command = [python, "-P", "-c", "import gnuradio.gr"]
            subprocess.run(command, capture_output=True, timeout=60, check=True)
            return python
    return None


def measure(work: str, seconds: float) -> Figure:
    script = Path(__file__).with_name("gnuradio_side.py")
    command = [interpreter() or "python3", "-P", str(script), work, str(seconds)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=seconds + 60)
        return Figure(*json.loads(done.stdout.splitlines()[-1]))
    except subprocess.TimeoutExpired:
        raise PeerError("it did not finish") from None
    except (ValueError, IndexError):
        raise PeerError(done.stderr.strip().rpartition("\n")[2]) from None
