"""The trained models that ship, on seeds that did not train or select them."""

import logging
import re

import pytest
from jig import ROOT, loopwave

from loopwave.blocks.learning.model_file import ModelFile
from loopwave.runtime import Flowgraph, InputError
from loopwave.tools.train.recipe import load_recipe

MODELS = ROOT / "flowgraphs/models"


def link(frames, name="feedback_link", **variables):
    return Flowgraph.load(name, **variables).run(frames=frames, fused=True, seed=77)


@pytest.mark.parametrize(
    ("code", "noise", "frames", "bler"),
    [
        ("compact", 0.01, 1_000_000, 3e-6),
        ("compact", 0.1, 500_000, 1.0e-3),
        ("compact", 1, 200_000, 1.4e-2),
        ("robust_gru", 0.01, 200_000, 3e-6),
        ("robust_gru", 0.1, 200_000, 2.4e-3),
        ("robust_gru", 1, 200_000, 1.7e-2),
    ],
)
def test_each_model_keeps_its_error_rate_at_unit_power(code, noise, frames, bler, caplog):
    summary = link(frames, code=code, feedback_noise_var=noise)
    assert summary["bler_interval"][0] < bler
    assert summary["mean_power"] == pytest.approx(1, abs=0.005)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize(
    ("code", "snr_db", "k"),
    [("def_lstm", -1, 50), ("def", -1, 50), ("deepcode", -1, 50), ("def_lstm", 5, 100)],
)
def test_the_def_codes_keep_their_error_rates_with_noiseless_feedback(code, snr_db, k):
    summary = link(20_000, code=code, snr_db=snr_db, feedback_noise_var=0)
    assert summary["ber"] < 2e-4 and summary["bits"] == k * summary["frames"]
    assert summary["mean_power"] == pytest.approx(1, abs=0.005)


def test_a_delay_gets_the_model_that_was_trained_for_it():
    for delay, trained in ((1, 2), (2, 2), (6, 6)):
        summary = link(50_000, feedback_delay=delay)
        assert f"delay{trained}." in summary["code"] and summary["bler"] < 3e-3


def test_a_shipped_model_can_be_named():
    assert link(10, code="compact-1")["code"].startswith("compact-1.")


def test_cutting_the_return_path_ruins_the_error_rate():
    assert link(20_000, code="compact", feedback_delay=18)["bler"] > 0.1


def test_fading_costs_more_the_weaker_the_direct_path():
    rates = [link(100_000, "faded_feedback_link", k_factor=k)["bler"] for k in (3, 10, 100)]
    assert rates[0] > 10 * rates[1] > 50 * rates[2]


def test_the_nearest_model_is_used_and_the_user_is_told(caplog):
    assert link(10, code="compact", feedback_noise_var=0.2)["code"].startswith("compact-0.1.")
    assert "no compact model was trained for 1 dB with feedback noise 0.2" in caplog.text
    with pytest.raises(InputError, match='did you mean "compact"'):
        Flowgraph.load("feedback_link", code="compat").check()


@pytest.mark.parametrize("code", ["chance_love", "compact"])
def test_a_file_crosses_a_feedback_link(code, tmp_path):
    (tmp_path / "in").write_bytes(bytes(range(256)) * 100)
    paths = {"input": tmp_path / "in", "output": tmp_path / "out"}
    Flowgraph.load("file_feedback_link", code=code, **paths).run()
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.safetensors")), ids=lambda path: path.stem)
def test_the_recipe_of_the_same_name_is_the_one_that_made_a_model(path):
    made_by = ModelFile(path).about["recipe"]
    name = re.sub(r"(?<!list)_start$|-q2$", "", path.stem)
    for table, settings in load_recipe(name, {}).tables().items():
        for key in made_by[table].keys() - {"start_from"}:
            assert made_by[table][key] == settings[key], key


def test_the_models_fit_in_15_megabytes_and_can_be_drawn(tmp_path):
    paths = sorted(MODELS.glob("*.safetensors"))
    assert sum(path.stat().st_size for path in paths) < 15e6
    drawn = [path for path in paths if path.stem.endswith(("-0.1", "-q2"))]
    assert loopwave("plot", *drawn, "--out", tmp_path / "w.svg").returncode == 0
    assert all(word in (tmp_path / "w.svg").read_text() for word in ("Attention", "compact-0.1"))
