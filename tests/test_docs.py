"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from jig import ROOT

from loopwave.runtime import Flowgraph

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These set up the project, or take minutes. The README's sweep is cut short below.
NOT_RUN = re.compile(r"^(make|loopwave bench)\b.*$", re.MULTILINE)


def examples(language):
    found = {page: re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text()) for page in PAGES}
    return [pytest.param(texts, id=page.name) for page, texts in found.items() if texts]


@pytest.mark.parametrize("texts", examples("sh"))
def test_commands(texts, tmp_path):
    shutil.copy(ROOT / "README.md", tmp_path)
    script = NOT_RUN.sub("", "\n".join(texts)).replace("--max-frames 1e6", "--max-frames 1e3")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-e"], input=script, cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("texts", examples("python"))
def test_python(texts, tmp_path):
    for text in texts:
        (tmp_path / "example.py").write_text(text)
        done = subprocess.run(
            [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("texts", examples("toml"))
def test_flowgraphs(texts, tmp_path):
    for text in texts:
        (tmp_path / "example.toml").write_text(text)
        assert Flowgraph.load(tmp_path / "example.toml").run(frames=64)["frames"] == 64


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r'(?:]\(|src=")(?!https:)([^)#"]+)', page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
