"""What an open dashboard costs a link that already fills the cores."""

import functools
import json
import os
import shutil
import signal
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from ..figure import Figure, Row
from .startup import COMMAND

# For the browser to start and draw the page.
_SETTLING_SECONDS = 5
_QUIET = ("--disable-background-networking", "--disable-component-update", "--disable-sync")


def rows() -> list[Row]:
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        return []
    work = "ldpc_link, a process a block, with its page open in Chromium"
    shown, hidden = (functools.partial(_throughput, each) for each in (browser, None))
    return [Row("dashboard", work, "frames/s", shown, {"no browser": hidden})]


def _throughput(browser: str | None, seconds: float) -> Figure:
    command = [*COMMAND, "run", "ldpc_link", "--dashboard"]
    with ExitStack() as stack:
        run = stack.enter_context(_running(command))
        url = next(line.split()[-1] for line in run.stderr or () if "dashboard is at" in line)
        if browser:
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            flags = [*_QUIET, "--headless", "--disable-gpu", "--no-first-run"]
            # A debugging port keeps a headless browser open; root cannot have a sandbox.
            flags += ["--remote-debugging-port=0", *["--no-sandbox"] * (os.geteuid() == 0)]
            stack.enter_context(_running([browser, *flags, f"--user-data-dir={folder}", url]))
        time.sleep(_SETTLING_SECONDS)
        before = _progress(url)
        time.sleep(max(5 * seconds, 1))
        frames, elapsed = (new - old for new, old in zip(_progress(url), before, strict=True))
    return Figure(frames / elapsed)


def _progress(url: str) -> tuple[float, float]:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url.partition("#")[0] + "state?since=inf", timeout=60) as response:
        state = json.load(response)
    return state["counts"]["frames"], state["seconds"]


@contextmanager
def _running(command: list[str]) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, process_group=0
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
