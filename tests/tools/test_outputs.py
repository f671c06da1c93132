"""No output replaces an input, or what another command is writing."""

import os
import resource
import shutil
import subprocess

import numpy as np
import pytest
from jig import COMMAND, ROOT, loopwave

from loopwave.runtime import Flowgraph, InputError
from loopwave.runtime.files.clashes import exclusive


def copying(source, sink, path, *outputs):
    graph = Flowgraph()
    graph.add("source", source, path=path)
    for index, output in enumerate(outputs):
        graph.add(f"sink{index}", sink, path=output)
        graph.connect(f"source -> sink{index}")
    return graph


@pytest.mark.parametrize("alias", ["bits.txt", "sub/../bits.txt", "soft.txt", "hard.txt"])
def test_a_sink_cannot_replace_a_source_under_any_name(tmp_path, alias):
    (path := tmp_path / "bits.txt").write_text("0110")
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft.txt").symlink_to(path)
    os.link(path, tmp_path / "hard.txt")
    with pytest.raises(InputError, match="is also an input"):
        copying("capture_source", "capture_sink", path, tmp_path / alias).run()
    assert path.read_text() == "0110"


def test_a_recordings_other_half_counts_and_two_sinks_cannot_share_a_file(tmp_path):
    for suffix in ("meta", "data"):
        shutil.copy(ROOT / f"flowgraphs/four_frames.sigmf-{suffix}", tmp_path)
    meta, other = tmp_path / "four_frames.sigmf-meta", tmp_path / "other.cf32"
    with pytest.raises(InputError, match="is also an input"):
        copying("iq_source", "iq_sink", meta, meta.with_suffix(".sigmf-data")).check()
    with pytest.raises(InputError, match="another block writes"):
        copying("iq_source", "iq_sink", meta, other, other).check()
    other.write_bytes(b"an earlier result")
    copying("iq_source", "iq_sink", meta, other, os.devnull, os.devnull).run()
    assert other.read_bytes() == meta.with_suffix(".sigmf-data").read_bytes()


@pytest.mark.parametrize(
    "command",
    [
        "run file.toml --set output=file.toml",
        "attack link.toml --out link.toml",
        "attack link.toml --set matrix=h.txt --out h.txt",
        "recover h.txt --out ./h.txt",
        "plot r.csv --out alias.svg",
    ],
)
def test_no_command_replaces_its_input(tmp_path, command):
    shutil.copy(ROOT / "flowgraphs/ldpc_link.toml", tmp_path / "link.toml")
    (tmp_path / "file.toml").write_text(loopwave("flowgraphs", "file_link").stdout)
    np.savetxt(tmp_path / "h.txt", [[1, 1, 1, 0], [0, 1, 1, 1]], "%d")
    (tmp_path / "r.csv").write_text("snr_db,bler\n1,0.1\n")
    (tmp_path / "alias.svg").symlink_to("r.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = loopwave(*command.split(), cwd=tmp_path)
    assert (done.returncode, "is also an input" in done.stderr) == (2, True), done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "command",
    [
        "train compact --out alias",
        "run file_link --set output=out",
        "attack ldpc_link --out out",
        "recover bits.txt --out out",
    ],
)
def test_an_output_that_another_command_holds_is_refused(tmp_path, command):
    (tmp_path / "bits.txt").write_text("01" * 100)
    (tmp_path / "alias").symlink_to("out")
    with exclusive(tmp_path / "out"):
        done = loopwave(*command.split(), cwd=tmp_path)
    assert (done.returncode, "another command is writing" in done.stderr) == (2, True), done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["alias", "bits.txt"]


def test_a_key_that_cannot_be_written_leaves_nothing(tmp_path):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    done = subprocess.run([*COMMAND, "keys"], cwd=tmp_path, preexec_fn=no_room, capture_output=True)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert loopwave("keys", cwd=tmp_path).returncode == 0
