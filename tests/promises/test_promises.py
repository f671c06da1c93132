"""Programs written against a release keep working, and what it stored still opens.

Everything in release_1 was written by commit 48eb3fe, and must never be written again.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from jig import loopwave, loopwave_json
from surface import surface

from loopwave.blocks.attack import AttackVector
from loopwave.blocks.codes import LdpcCode
from loopwave.blocks.learning.model_file import ModelFile
from loopwave.runtime import Flowgraph
from loopwave.runtime.files.key_file import read_key
from loopwave.tools.sweep import sweep

STORED = Path(__file__).parent / "release_1"
ATTACKED = "--set=k=32 --set=n=64 --set=algorithm=sum_product --set=schedule=flooding"
ATTACKED += " --set=iterations=3 --set=ebn0_db=5"


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))


def stored(name):
    return json.loads((STORED / name).read_text())


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def assert_has_the_keys(new, old, where=""):
    """Every key of `old` is in `new`, at any depth, with a value of the same kind."""
    if isinstance(old, dict):
        for key in old:
            assert key in new, f"{where}.{key}"
            assert_has_the_keys(new[key], old[key], f"{where}.{key}")
    elif isinstance(old, list):
        for ours, theirs in zip(new, old, strict=True):
            assert_has_the_keys(ours, theirs, where)
    elif old is not None:
        assert type(new) is type(old) or {type(new), type(old)} == {int, float}, where


def test_every_name_of_the_first_release_is_still_offered():
    assert set((STORED / "names.txt").read_text().splitlines()) - surface() == set()


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("summary", "run polar_link.toml --set=k=64 --set=n=128 --frames=2000 --seed=3"),
        ("sweep", "sweep feedback_link --over=snr_db=-3,1 --max-frames=1000 --out=new.csv"),
        ("attack", f"attack ldpc_link {ATTACKED} --steps=40 --max-frames=40000 --out=new.json"),
        ("recover", "recover capture.bin --length=24 --out=new.alist"),
        ("bench", "bench noise --seconds=0.1"),
    ],
)
def test_each_commands_json_keeps_its_keys(name, command):
    new, old = loopwave_json(*command.split()), stored(f"{name}.json")
    assert_has_the_keys(new, old)
    assert new["format"] == old["format"]
    for key in {"frame_errors", "bit_errors", "n", "k", "verdict"} & old.keys():
        assert new[key] == old[key]


def test_its_flowgraphs_run():
    assert Flowgraph.load("link_test.toml").run(frames=60_000)["status"] == "done"
    # This one does not tell the code of its fading.
    faded = Flowgraph.load("faded_feedback_link.toml", k_factor=3).run(frames=100_000, fused=True)
    assert faded["mean_power"] == pytest.approx(1, abs=0.02)


def test_its_sweep_deepens():
    old = rows_of("turbo.csv")
    rows = sweep("turbo_link", {"ebn0_db": [1, 2]}, out="turbo.csv", max_frames=2000)
    assert [row["frames"] for row in rows] == [2000, 2000]
    assert rows[0]["bit_errors"] >= int(old[0]["bit_errors"]) > 0
    assert list(rows_of("turbo.csv")[0])[: len(old[0])] == list(old[0])


def test_its_sweep_at_the_wrong_power_is_kept_and_marked():
    assert "at -3 has a true SNR" in loopwave("plot", "feedback.csv").stdout
    old, options = rows_of("feedback.csv"), ["--set=feedback_noise_var=0.1", "--max-frames=30000"]
    done = loopwave(
        "sweep", "feedback_link", "--over=snr_db=-3,1,-1", *options, "--out=feedback.csv"
    )
    assert "keeping 2 point(s)" in done.stderr and done.stdout.count("NOT 1") == 1
    first, added, last = rows_of("feedback.csv")
    assert old[0].items() < first.items() and old[1].items() < last.items()
    assert (first["release"], first["off_power"], added["off_power"]) == ("0.1.0", "True", "False")


def test_its_model_runs_and_its_recipe_and_checkpoint_train():
    assert loopwave("train", "recipe.toml", "--out=halfway.safetensors").stderr.startswith("resum")
    assert ModelFile(Path("halfway.safetensors")).about["frames"] == 300 * 128
    for model in ("model.safetensors", "halfway.safetensors"):
        summary = Flowgraph.load("feedback_link", code=model, feedback_noise_var=0.1).run(
            frames=50_000
        )
        assert 4e-3 < summary["bler"] < 1.3e-2  # it measured 7.8e-3


def test_its_vector_key_matrix_and_recorded_burst_open():
    amplitudes = AttackVector.load("vector.json").amplitudes
    np.testing.assert_allclose(amplitudes, stored("vector.json")["amplitudes"], atol=1e-5)
    run = loopwave_json(
        "run", "ldpc_link", *ATTACKED.split(), "--set=attack=vector.json", "--frames=1e5"
    )
    assert run["ber"] == pytest.approx(stored("attack.json")["attacked"]["ber"], rel=0.15)
    assert read_key(Path("hosts.key"))[0].decode() == stored("hosts.key")["public"]
    assert LdpcCode.from_file("found.alist").k == stored("recover.json")["k"]
    Flowgraph.load(
        "replay_link", recording="burst.sigmf-meta", k=64, n=128, output="bits.bin"
    ).run()
    assert Path("bits.bin").read_bytes() == (STORED / "burst_bits.bin").read_bytes()
