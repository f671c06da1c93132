"""The manual's examples run, and its links lead somewhere."""

import os
import re
import runpy
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from jig import ROOT, free_port, need, quick_command

from loopwave.runtime import Flowgraph

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# What a page's commands get here, so that they are quick and stay on loopback.
CHANGES = {
    "--max-frames 1e6": "--max-frames 1e3",
    "--frames 1e6": "--frames 2e3",
    "--frames 1e5": "--frames 2e3",
    "--frames 2e4": "--frames 500",
    "--duration 3\n": "--duration 0.5\n",
    "--set steps=200 ": "--set steps=20 --set calibration_frames=1e4 --set validation_frames=100 ",
    "--out mine.json": "--out mine.json --duration 2",
    "--over ebn0_db=0:5:1": "--over ebn0_db=0:2:1",
    "--over ebn0_db=1:2:0.25": "--over ebn0_db=1:1.5:0.25",
    "--over snr_db=-6:6:3": "--over snr_db=0:6:6",
    "--estimate --keep-errors errors": "--estimate --keep-errors errors --duration 1",
    "--max-frames 1e10": "--max-frames 1e3",
    "--over snr_db=-2:0:1": "--over snr_db=-2:-1:1 --max-frames 1e3",
    "--set steps=2000": "--set steps=5 --set calibration_frames=1e4 --set validation_frames=100",
    "run emulated_air": "run emulated_air --set sender_tx=tcp://127.0.0.1:5555 --set sender_rx="
    "tcp://127.0.0.1:5556 --set receiver_tx=tcp://127.0.0.1:5557 --set receiver_rx="
    "tcp://127.0.0.1:5558",
    "run sender_station": "run sender_station --set tx_address=tcp://127.0.0.1:5555 --set "
    "rx_address=tcp://127.0.0.1:5556",
    "run receiver_station": "run receiver_station --set tx_address=tcp://127.0.0.1:5557 --set "
    "rx_address=tcp://127.0.0.1:5558",
    "run station_link --set profile": "run station_link --set bytes=1000 --set profile",
    "deep_extended --quick": "list_autoencoder --quick --duration 1",
    "--srsran /path/to/srsRAN_4G/build --le-gal /path/to/simulator": "",
    "--set pattern=srsran": "--set pattern=srsran --duration 0.2",
    "./pdsch_enodeb": "sh -c 'exec sleep 300' stand-in",
    "./pdsch_ue": "wait %1; :",
    "--duration 60": "--duration 1",
    "/path/to/aff3ct": "/bin/false help",
    '--scheduler-file "$file" --no-dashboard': '--scheduler-file "$file" --no-dashboard --port 0 '
    "--host 127.0.0.1",
    "--nthreads 1": "--nthreads 1 --host 127.0.0.1",
}
PORTS = ("8786", "5600", "5700", "5555", "5556", "5557", "5558")
# These tests run under make, so here it only shows that it knows the target.
PRELUDE = f"""
make() {{ command make --dry-run --directory '{ROOT}' "$@"; }}
pip() {{ echo pip "$@"; }}
srun() {{ "$@"; }}
"""


def snippets(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text())


def pages_with(language):
    pages = [page for page in PAGES if snippets(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def files(page, tmp_path):
    """A snippet whose first line is a comment with a file's name is saved under that name."""
    for text in snippets(page, "python") + snippets(page, "toml"):
        if named := re.match(r"# (\w+\.(py|toml))\n", text):
            (tmp_path / named[1]).write_text(text)


@pages_with("sh")
def test_commands(page, files, tmp_path):
    shutil.copy(ROOT / "README.md", tmp_path)
    script = PRELUDE + "\n".join(snippets(page, "sh"))
    for old, new in (CHANGES | {port: str(free_port(run=6)) for port in PORTS}).items():
        script = script.replace(old, new)
    if "grcc" in script:
        need(shutil.which("grcc"), "GNU Radio")
    (programs := tmp_path / "bin").mkdir()
    (programs / "loopwave").write_text(f'#!/bin/sh\nexec {shlex.join(quick_command())} "$@"\n')
    (programs / "loopwave").chmod(0o755)
    env = os.environ | {"PATH": f"{programs}:{Path(sys.executable).parent}:{os.environ['PATH']}"}
    with (tmp_path / "log").open("w") as log:
        options = {"cwd": tmp_path, "env": env, "stdout": log, "stderr": log, "process_group": 0}
        shell = subprocess.Popen(["bash", "-ec", script], stdin=subprocess.DEVNULL, **options)
        try:
            status = shell.wait(timeout=300)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert status == 0, (tmp_path / "log").read_text()


@pages_with("python")
def test_python(page, files, tmp_path):
    for text in snippets(page, "python"):
        (tmp_path / "example.py").write_text(text)
        done = subprocess.run(
            [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


@pages_with("toml")
def test_flowgraphs(page, files, tmp_path):
    for text in (each for each in snippets(page, "toml") if "architecture" not in each):
        (tmp_path / "example.toml").write_text(text)
        assert Flowgraph.load(tmp_path / "example.toml").run(frames=64)["frames"] == 64


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_snippet_hides_under_another_language(page):
    languages = re.findall(r"(?ms)^```(\w*)\n.*?^```", page.read_text())
    assert set(languages) <= {"sh", "python", "toml", "mermaid"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r'(?:]\(|src=")(?!https:)([^)#"]+)', page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_picture_is_shown_and_has_a_recipe(tmp_path):
    pictures = runpy.run_path(str(ROOT / "docs/pictures.py"))
    shown = re.findall(r'src="(?:docs/)?(.*?)\.png"', "".join(page.read_text() for page in PAGES))
    assert {path.stem for path in ROOT.glob("docs/*.png")} == set(shown) == {*pictures["PICTURES"]}
    pictures["main"](["weights", "--quick", "--out", str(tmp_path)])
    assert (tmp_path / "weights.png").read_bytes().startswith(b"\x89PNG")
