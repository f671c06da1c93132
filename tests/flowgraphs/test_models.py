"""The trained models that ship, on seeds that did not train or select them."""

import logging
import re
from pathlib import Path

import pytest
from jig import ROOT

from loopwave.blocks.feedback import Adaptive, ChanceLove, load_model
from loopwave.blocks.learning.model_file import ModelFile
from loopwave.blocks.neural_decoders.models import open_model
from loopwave.runtime import Flowgraph, InputError
from loopwave.tools import cli
from loopwave.tools.train.recipe import load_recipe, shipped

MODELS = ROOT / "flowgraphs/models"
FROZEN = {"feedback_noise_var": 0, "power": "frozen"}


def link(frames, name="feedback_link", **variables):
    return Flowgraph.load(name, **variables).run(frames=frames, fused=True, seed=77)


def assert_holds(bler, name="feedback_link", **variables):
    """About 70 errors hold the rate within a factor of 1.5, either way."""
    summary = link(round(70 / bler), name, **variables)
    assert bler / 1.5 < summary["bler"] < 1.5 * bler
    return summary


@pytest.mark.parametrize(
    ("code", "snr_db", "noise", "bler"),
    [
        ("compact", 1, 0.1, 9.7e-4),
        ("compact", 1, 1, 1.32e-2),
        ("compact", -1, 0.01, 8.0e-3),
        ("robust_gru_long-snr-1", -1, 0.01, 2.5e-3),
        ("robust_gru", 1, 0.1, 1.4e-3),
        ("robust_gru", 1, 1, 1.33e-2),
    ],
)
def test_each_model_keeps_its_error_rate_at_unit_power(code, snr_db, noise, bler, caplog):
    summary = assert_holds(bler, code=code, snr_db=snr_db, feedback_noise_var=noise)
    assert summary["mean_power"] == pytest.approx(1, abs=0.015)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


# These models err too seldom on their own channels, so each is held on a harder one. The rates
# were measured there from the very files that gave the manual's figures.
@pytest.mark.parametrize(
    ("bler", "code", "channel"),
    [
        (9.8e-4, "compact-0.01", {"snr_db": 0}),
        (4.2e-3, "robust_gru-0.01", {"snr_db": -0.5}),
        (7.6e-3, "compact-0.01-delay2", {"snr_db": -0.5, "feedback_delay": 2}),
        (2.1e-3, "compact-0.01-delay6", {"snr_db": 0.5, "feedback_delay": 6}),
        (3.3e-2, "def_lstm_start", {"snr_db": -3.5} | FROZEN),
        (3.1e-2, "def_lstm-q2", {"snr_db": -4.5} | FROZEN),
        (2.3e-2, "def-q2", {"snr_db": -3.25} | FROZEN),
        (3.8e-2, "deepcode-q2", {"snr_db": -3.25} | FROZEN),
        (2.7e-2, "def_lstm-q4", {"snr_db": 1.75} | FROZEN),
        (9.3e-2, "def_lstm_tilted-q4", {"snr_db": -0.5} | FROZEN),
    ],
)
def test_a_model_with_rare_errors_keeps_its_rate_on_a_harder_channel(bler, code, channel):
    assert_holds(bler, code=code, **channel)


@pytest.mark.parametrize(
    ("code", "snr_db", "noise", "model"),
    [
        ("compact", 1, 0.01, "compact-0.01"),
        ("robust_gru", 1, 0.01, "robust_gru-0.01"),
        ("def_lstm", -1, 0, "def_lstm-q2"),
        ("def", -1, 0, "def-q2"),
        ("deepcode", -1, 0, "deepcode-q2"),
        ("def_lstm", 5, 0, "def_lstm-q4"),
    ],
)
def test_on_its_own_channel_such_a_model_is_chosen_and_left_as_it_is(code, snr_db, noise, model):
    unit, frozen = (
        link(64, code=code, snr_db=snr_db, feedback_noise_var=noise, power=each, batch=64)
        for each in ("unit", "frozen")
    )
    assert unit["code"].startswith(f"{model}.s") and unit["mean_power"] == frozen["mean_power"]


@pytest.mark.parametrize("noise", [0.01, 0.1])
@pytest.mark.parametrize("snr_db", [half / 2 for half in range(-4, 4)])
def test_compact_beats_chance_love_along_the_curve(snr_db, noise):
    rival = ChanceLove(6, 18, snr_db=snr_db, feedback_noise_var=noise).theoretical_bler()
    summary = link(
        min(max(round(15 / rival), 10_000), 500_000), snr_db=snr_db, feedback_noise_var=noise
    )
    assert summary["bler_interval"][1] < rival and not summary["off_power"]


def test_a_delay_gets_the_model_that_was_trained_for_it_or_the_nearest():
    for delay, trained in ((1, 2), (2, 2), (3, 4), (5, 6), (7, 6)):
        assert f"delay{trained}." in link(10, feedback_delay=delay, power="frozen")["code"]


def test_feedback_that_comes_sooner_than_in_training_changes_nothing():
    counts = {
        link(5000, code="compact-0.01-delay6", snr_db=-1, feedback_delay=each, **FROZEN)[
            "bit_errors"
        ]
        for each in (0, 5, 6)
    }
    assert len(counts) == 1 and counts != {0}


def test_a_shipped_model_can_be_named_and_says_what_it_was_trained_for(caplog):
    assert link(10, code="compact-1")["code"].startswith("compact-1.")
    assert "compact-1 was trained for 1 dB with feedback noise 1, and not" in caplog.text


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.safetensors")), ids=lambda path: path.stem)
def test_every_shipped_model_can_be_named(path):
    architecture = ModelFile(path).architecture
    if architecture == "list_autoencoder":
        Flowgraph.load("list_link", model=path.stem).check()
    elif architecture == "adaptive":
        assert str(Adaptive(path.stem, snr_db=0)).startswith(path.name)
    elif architecture in ("ecct", "neural_bp", "neural_bcjr"):
        assert open_model(Path(path.stem))[0].path.name == path.name
    else:
        assert str(load_model(path.stem)).startswith(path.name)


@pytest.mark.parametrize(
    ("family", "channel", "chosen", "by_name_only"),
    [
        ("compact", {"feedback_delay": 2}, "compact-0.01-delay2", "compact_small-0.01-delay2"),
        ("robust_gru", {"feedback_noise_var": 0.1}, "robust_gru-0.1", "robust_gru_small-0.1"),
        ("compact", {"feedback_noise_var": 0.1}, "compact-0.1", "compact_start"),
    ],
)
def test_a_family_never_chooses_its_smaller_or_unfinished_models(
    family, channel, chosen, by_name_only
):
    for name, model in ((family, chosen), (by_name_only, by_name_only)):
        assert link(10, code=name, power="frozen", **channel)["code"].startswith(f"{model}.s")


@pytest.mark.parametrize(
    ("snr_db", "size", "model", "notice"),
    [
        (3.5, {}, "def_lstm-q2", False),
        (5, {}, "def_lstm-q4", True),
        (5, {"k": 50}, "def_lstm-q2", False),
        (5, {"k": 100, "n": 306}, "2 chunks of def_lstm-q2", False),
        (1, {"k": 100, "n": 153}, "def_lstm-q4", False),
    ],
)
def test_a_family_keeps_to_the_size_asked_for_and_says_when_it_raises_its_rate(
    snr_db, size, model, notice, caplog
):
    variables = {"code": "def_lstm", "snr_db": snr_db, "feedback_noise_var": 0, "power": "frozen"}
    assert link(10, **variables, **size)["code"].startswith(model)
    assert ("sends 100 bits in 153 uses; set code = def_lstm-q2" in caplog.text) == notice


def test_cutting_the_return_path_ruins_the_error_rate():
    assert link(20_000, code="compact", feedback_delay=18, power="frozen")["bler"] > 0.1
    # An encoder that hears nothing sends less, and the power control gives that back.
    assert link(20_000, code="compact", feedback_delay=18)["bler"] > 0.08


def test_fading_costs_more_the_weaker_the_direct_path():
    frames = {3: 3000, 10: 40_000, 100: 60_000}
    rates = [link(frames[k], "faded_feedback_link", k_factor=k)["bler"] for k in frames]
    assert rates[0] > 10 * rates[1] > 50 * rates[2]


@pytest.mark.parametrize(("k_factor", "papers"), [(3, 2.04e-2), (10, 4.33e-4)])
def test_the_gru_codes_for_fading_are_near_the_papers_rates_or_below(k_factor, papers):
    code = f"robust_gru_faded-rician{k_factor}"
    summary = link(60_000, "faded_feedback_link", code=code, k_factor=k_factor)
    assert 0 < summary["bler"] < 1.1 * papers and not summary["off_power"]


def test_the_nearest_model_is_used_and_the_user_is_told(caplog):
    assert link(10, code="compact", feedback_noise_var=0.2)["code"].startswith("compact-0.1.")
    assert "no compact model was trained for 1 dB with feedback noise 0.2" in caplog.text
    with pytest.raises(InputError, match='did you mean "compact"'):
        Flowgraph.load("feedback_link", code="compat").check()


@pytest.mark.parametrize(("code", "fused"), [("chance_love", False), ("compact", True)])
def test_a_file_crosses_a_feedback_link(code, fused, tmp_path):
    (tmp_path / "in").write_bytes(bytes(range(256)) * 100)
    paths = {"input": tmp_path / "in", "output": tmp_path / "out"}
    Flowgraph.load("file_feedback_link", code=code, **paths).run(fused=fused)
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.safetensors")), ids=lambda path: path.stem)
def test_the_recipe_of_the_same_name_is_the_one_that_made_a_model(path):
    made_by = ModelFile(path).about["recipe"]
    name = path.stem if path.stem in shipped() else re.sub(r"_start$|-q2$", "", path.stem)
    for table, settings in load_recipe(name, {}).tables().items():
        for key in made_by[table]:
            assert made_by[table][key] == settings[key], key


def test_the_models_fit_in_17_megabytes_and_can_be_drawn(tmp_path):
    paths = sorted(MODELS.glob("*.safetensors"))
    assert sum(path.stat().st_size for path in paths) < 17e6
    drawn = [path for path in paths if path.stem.endswith(("-0.1", "-q2"))]
    cli.app(["plot", *map(str, drawn), f"--out={tmp_path / 'w.svg'}"], standalone_mode=False)
    assert all(word in (tmp_path / "w.svg").read_text() for word in ("Attention", "compact-0.1"))
