import csv
import re

import numpy as np
import pytest
from jig import assert_matches_reference, assert_rate, loopwave
from scipy import stats

from loopwave.blocks.codes import ConvolutionalCode
from loopwave.blocks.feedback import power_control
from loopwave.tools.reproduce import ablations, blind_recovery, feedback_gain
from loopwave.tools.reproduce.command import SYSTEMS, reproduce
from loopwave.tools.reproduce.deep_extended import ldpc_baseline
from loopwave.tools.reproduce.friendly_attacks import SCENARIOS
from loopwave.tools.reproduce.open_loop import open_loop
from loopwave.tools.reproduce.report import Report
from loopwave.tools.reproduce.robust_feedback import open_loop_baselines
from loopwave.tools.sweep import sweep

# These keep only the ends of their ranges.
SMALLER_GRIDS = [
    ("long_blocks", "_LENGTHS", (300,)),
    ("long_blocks", "_NOISES", (0.01,)),
    ("feedback_gain", "_SNRS_DB", (-3.0, 1.0)),
    ("return_paths", "_SNRS_DB", (-3.0, 1.0)),
    ("return_paths", "_HALVINGS", 1),
    ("robust_feedback", "_SNRS_DB", (-3.0, 1.5)),
    ("robust_feedback", "_DELAYS", {1: 6.24e-6, 5: None}),
    ("robust_feedback", "_QUANTISED", {4: 4.70e-3}),
    ("robust_feedback", "_FADED", {3: 2.04e-2}),
    ("friendly_attacks", "REPEATS", SCENARIOS.keys() - {"ldpc_64-bp3", "polar_64-bp3-faded"}),
    ("friendly_attacks", "_PLOTTED", ("ldpc_64-bp3",)),
    ("blind_recovery", "_CASES", [blind_recovery._CASES[each] for each in (0, 4, 6)]),
    ("blind_recovery", "_TABLES", {k: v for k, v in blind_recovery._TABLES.items() if k[1] == 100}),
]


@pytest.fixture
def sketched(monkeypatch):
    """For tests of pages and not of figures: one worker, small batches and rough calibrations."""

    def small_sweep(graph, over, **options):
        batch = {"batch": 64} if graph.variables.get("batch") == "" else {}
        return sweep(graph.with_variables(**batch), over, **options | {"workers": 1})

    for module in ("report", "return_paths"):
        monkeypatch.setattr(f"loopwave.tools.reproduce.{module}.sweep", small_sweep)
    for module, grid, fewer in SMALLER_GRIDS:
        monkeypatch.setattr(f"loopwave.tools.reproduce.{module}.{grid}", fewer)
    for name, value in (("_BATCH_SYMBOLS", 2048), ("_MAX_BATCHES", 1), ("_MAX_STEPS", 1)):
        monkeypatch.setattr(power_control, name, value)
    monkeypatch.setattr("loopwave.blocks.feedback.adaptive.code._WORDS", 64)


def patient(folder):
    """A report whose points end at their errors, however slow the machine is."""
    report = Report("page", "", folder, 1, seed=5)
    report.effort = 100
    return report


@pytest.mark.parametrize("name", SYSTEMS)
def test_each_paper_gets_a_page_with_its_tables_and_plots(name, tmp_path, sketched):
    reproduce(name, tmp_path, effort=0.002, seed=1)
    page = (tmp_path / f"{name}.md").read_text()
    assert "| reproduced |" in page and "| left out |" in page
    # Each table or plot that the list of contents points to is there.
    for part in re.findall(r'(?:table|plot)s? "(\w+)"', page):
        assert list(tmp_path.glob(f"{name}-{part}.*")), part
    pictures = re.findall(r"!\[.*\]\((.*)\)", page)
    assert pictures and all((tmp_path / each).stat().st_size > 5000 for each in pictures)
    tables = [list(csv.reader(path.read_text().splitlines())) for path in tmp_path.glob("*.csv")]
    assert len(tables) == page.count("\n| --- |") > 0
    for header, *rows in tables:
        assert rows and all(len(row) == len(header) for row in rows)
        assert all(f"| {' | '.join(row)} |" in page for row in rows)


@pytest.mark.parametrize(
    ("snr_db", "k", "modulation", "bler"), [(-1, 50, "bpsk", 0.279), (5, 100, "pam4", 9.0e-3)]
)
def test_the_ldpc_baseline_is_as_strong_as_stated_at_the_stated_snr(
    snr_db, k, modulation, bler, tmp_path
):
    row = ldpc_baseline(patient(tmp_path), snr_db, k, modulation)
    assert (row["snr_db"], row["channel_uses"]) == (pytest.approx(snr_db), 153)
    assert_matches_reference(row["frame_errors"], row["frames"], bler, 400)


def test_the_open_loop_baselines_agree_with_theory(tmp_path):
    report = patient(tmp_path)
    repeated, coded = (
        report.point(graph, 10, snr_db=1.0) for graph in open_loop_baselines().values()
    )
    expected = 1 - stats.norm.cdf((3 * 10**0.1) ** 0.5) ** 6
    assert_rate(repeated["frame_errors"], repeated["frames"], expected)
    # The union bound over the 63 other words of the tail-biting code.
    code = ConvolutionalCode(6, "133,171,165", termination="tail_biting")
    weights = code.encode(np.arange(1, 64)[:, None] >> np.arange(6) & 1).sum(axis=1)
    bound = stats.norm.sf(np.sqrt(weights * 10**0.1)).sum()
    assert bound / 2.5 < coded["bler"] < bound


def test_the_bound_without_feedback_is_exact_for_one_bit_and_below_the_best_code(tmp_path):
    antipodal = stats.norm.sf((4 * 10**0.1) ** 0.5)
    assert feedback_gain.sphere_packing_bound(1, 4, 1.0) == pytest.approx(antipodal)
    settings = {"k": 6, "generators": feedback_gain.BEST_GENERATORS, "termination": "tail_biting"}
    report = patient(tmp_path)
    best, usual = (
        report.point(graph, 60, snr_db=1.0)
        for graph in (open_loop("convolutional", settings), [*open_loop_baselines().values()][1])
    )
    assert feedback_gain.sphere_packing_bound(6, 18, 1.0) < best["bler"] < 0.75 * usual["bler"]


def test_every_ablation_trains_and_runs(tmp_path, sketched, monkeypatch):
    monkeypatch.setattr("loopwave.blocks.feedback.learned.network._PIECE", 128)
    ablations.compare(Report("robust", "", tmp_path, 1e-4, seed=5, long=True))
    rows = list(csv.reader((tmp_path / "robust-ablations.csv").read_text().splitlines()))[1:]
    power = {row[0]: float(row[3]) for row in rows}
    assert len(power) == 13
    # An untrained encoder is nearly silent unless it is normalised.
    assert [name for name in power if power[name] < 0.9] == [
        "No normalising",
        "No normalising and no power weights",
    ]


def test_bad_input_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    for arguments, words in (
        (["blind_recover"], 'did you mean "blind_recovery"'),
        (["--out", tmp_path / "file"], "cannot make this folder"),
    ):
        done = loopwave("reproduce", *arguments, cwd=tmp_path)
        assert (done.returncode, words in done.stderr) == (2, True)
