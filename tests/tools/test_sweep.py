import json
import os
import random
import shutil
import signal
import subprocess
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster
from jig import COMMAND, ROOT, WIMAX, loopwave, loopwave_json
from scipy import stats

from loopwave.runtime import Flowgraph, InputError
from loopwave.tools.sweep import sweep
from loopwave.tools.sweep.grid import combinations, parse_over
from loopwave.tools.sweep.link import Link, Runner
from loopwave.tools.sweep.point import Limits, Point

OVER = {"ebn0_db": [1.5, 2.0, 2.5]}
DEEP = {"over": {"ebn0_db": [2.0, 2.5]}, "min_errors": 3000, "max_frames": 1_000_001}
DEEP_OPTIONS = ["--over", "ebn0_db=2,2.5", "--min-errors", "3000", "--max-frames", "1000001"]


def wimax(**variables):
    return Flowgraph.load("ldpc_link", **{"matrix": WIMAX, "iterations": 10, **variables})


def uncoded(length=100):
    graph = Flowgraph(variables={"ebn0_db": 0})
    graph.add("source", "random_bits", length=length, batch=16)
    graph.add("modulator", "modulator")
    graph.add("channel", "awgn", ebn0_db="$ebn0_db")
    graph.add("demodulator", "demodulator")
    graph.add("decision", "hard_decision")
    graph.add("meter", "error_meter")
    graph.connect("source -> modulator -> channel -> demodulator -> decision -> meter")
    graph.connect("source -> meter.sent")
    return graph


@pytest.fixture(scope="module")
def deep(tmp_path_factory):
    """The CSV of a sweep of a few seconds, on one worker."""
    out = tmp_path_factory.mktemp("deep") / "out.csv"
    sweep(wimax(), out=out, workers=1, **DEEP)
    return out.read_bytes()


def test_two_workers_write_the_same_file_as_one(deep, tmp_path):
    sweep(wimax(), out=tmp_path / "out.csv", workers=2, **DEEP)
    assert (tmp_path / "out.csv").read_bytes() == deep


@pytest.mark.parametrize(
    ("graph", "over"),
    [(wimax(), OVER), (Flowgraph.load("feedback_link", batch=500), {"snr_db": [-1, 1]})],
)
def test_a_point_is_the_start_of_the_live_run(graph, over):
    for row in sweep(graph, over, max_frames=20_001, seed=4):
        live = graph.with_variables(**{name: row[name] for name in over})
        summary = live.run(frames=row["frames"], seed=4, fused=True)
        for name in (
            "frame_errors",
            "bit_errors",
            "mean_power",
            "peak_db",
            "ber",
            "snr_db",
            "ebn0_db",
        ):
            assert row[name] == summary[name]
        assert row["stopped"] == ("errors" if row["frame_errors"] >= 100 else "frames")
    assert row["frames"] == 20_001


def test_counts_do_not_depend_on_the_size_or_order_of_units():
    link, found = Link.of(uncoded().with_variables(ebn0_db=7)), set()
    runner, limits = Runner(link.graph, 0), Limits(90, 10**6, 99, 0, 0)
    for seed in range(20):
        rng, point, pending = random.Random(seed), Point({}, link, {}), []
        while not point.stopped:
            while len(pending) < 5:
                point.frames_a_second = rng.uniform(0, 2000)
                pending.append(point.next_unit(0, limits, 1))
            unit = pending.pop(rng.randrange(5))
            point.accept(unit, runner.run(unit), limits)
        found.add(tuple(point.whole.as_json().values()))
    assert len(found) == 1


def test_the_same_command_resumes_after_kill_9(deep, tmp_path):
    arguments = ["sweep", "ldpc_link", "--set", f"matrix={WIMAX}", "--set", "iterations=10"]
    arguments += [*DEEP_OPTIONS, "--out", "out.csv", "--workers", "2"]
    with subprocess.Popen([*COMMAND, *arguments], cwd=tmp_path) as process:
        while not (tmp_path / "out.csv").exists() and process.poll() is None:
            time.sleep(0.01)
        workers = psutil.Process(process.pid).children()
        process.kill()
    assert (tmp_path / "out.csv").read_bytes() != deep
    assert loopwave(*arguments, cwd=tmp_path).returncode == 0
    assert (tmp_path / "out.csv").read_bytes() == deep
    assert len(workers) == 2
    assert not any(each.is_running() and each.status() != "zombie" for each in workers)


def test_ctrl_c_keeps_the_counts_and_a_second_sweep_is_kept_out(tmp_path):
    arguments = [
        "sweep",
        "ldpc_link",
        "--over",
        "ebn0_db=9",
        "--max-frames",
        "1e12",
        "--out",
        "o.csv",
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *arguments], cwd=tmp_path, **pipes) as process:
        try:
            while "left" not in (line := process.stderr.readline()):
                assert line
            assert "another command is writing" in loopwave(*arguments, cwd=tmp_path).stderr
        finally:
            process.send_signal(signal.SIGINT)
        assert "The same command resumes" in process.communicate()[0]
    assert process.returncode == 130
    assert pd.read_csv(tmp_path / "o.csv")["stopped"].tolist() == ["unfinished"]


def test_a_dask_cluster_gives_the_same_file_though_a_worker_is_killed(deep, tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", scheduler_port=0, **options) as cluster:
        address, killed = cluster.scheduler_address, threading.Event()
        sweep(wimax(), out=tmp_path / "whole.csv", scheduler=address, **DEEP)
        assert (tmp_path / "whole.csv").read_bytes() == deep

        def kill_one(rows, seconds_left):
            if rows and seconds_left and not killed.is_set():
                os.kill(cluster.workers[0].pid, signal.SIGKILL)
                killed.set()

        sweep(wimax(), out=tmp_path / "hurt.csv", scheduler=address, watch=kill_one, **DEEP)
        assert killed.is_set()
        assert (tmp_path / "hurt.csv").read_bytes() == deep

        # The workers have never seen this module, and the matrix is gone before they could.
        (tmp_path / "flipper.py").write_text(
            "from loopwave.blocks.modem.blocks import Modulator\n"
            "class Quiet(Modulator):\n"
            "    def work(self, batch, bits): return super().work(batch, bits) / 2\n"
        )
        text = (ROOT / "flowgraphs/ldpc_link.toml").read_text()
        (tmp_path / "own.toml").write_text(text.replace('"modulator"', '"flipper:Quiet"'))
        matrix = tmp_path / "sent.qc"
        shutil.copy(WIMAX, matrix)
        graph = Flowgraph.load(tmp_path / "own.toml", matrix=matrix)
        local = sweep(graph, {"ebn0_db": [7.5]})

        def remove(*_):
            matrix.unlink(missing_ok=True)

        assert sweep(graph, {"ebn0_db": [7.5]}, scheduler=address, watch=remove) == local
        assert local[0]["mean_power"] == 0.25


def test_deepening_and_adding_points_give_what_one_sweep_would(tmp_path):
    out = tmp_path / "out.csv"
    sweep(wimax(), {"ebn0_db": [2.5, 1.5]}, out=out, min_errors=20, max_frames=1000)
    assert sweep(wimax(), OVER, out=out) == sweep(wimax(), OVER)
    before = out.read_bytes()
    assert len(sweep(wimax(), {"ebn0_db": [2]}, out=out, min_errors=1)) == 3
    assert out.read_bytes() == before


def test_a_curve_ends_at_its_target_and_a_point_on_time():
    over = {"iterations": [2, 10], "ebn0_db": np.arange(1, 6, 0.5)}
    rows = pd.DataFrame(sweep(wimax(), over, target_bler=0.02))
    for _, curve in rows.groupby("iterations"):
        assert curve["bler"].iloc[-1] < 0.02 <= curve["bler"].iloc[:-1].min()
    (row,) = sweep(wimax(), {"ebn0_db": [9]}, max_frames=10**12, max_seconds=0.3)
    assert (row["stopped"], row["bler"]) == ("time", 0)
    assert row["bler_high"] == pytest.approx(3.69 / row["frames"], rel=0.01)


def test_another_experiment_is_refused_and_nothing_is_touched(tmp_path):
    out, matrix = tmp_path / "out.csv", tmp_path / "h.qc"
    shutil.copy(WIMAX, matrix)
    over = {"ebn0_db": [1]}
    sweep(wimax(matrix=matrix), over, out=out)
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for graph, changes, message in [
        (wimax(iterations=5), {}, "blocks.decoder.iterations was 10 and is now 5"),
        (wimax(iterations=5), {"over": {"ebn0_db": [7]}}, "iterations was 10"),
        (wimax(), {"seed": 1}, "its seed is 0"),
        (wimax(), {"over": {"iterations": [3]}}, "it sweeps ebn0_db"),
        (wimax(matrix=ROOT / "flowgraphs/loopwave_3072_1536.qc"), {}, "file behind shared.code"),
        (Flowgraph.load("turbo_link"), {}, "another experiment"),
    ]:
        with pytest.raises(InputError, match=message):
            sweep(graph, **{"over": over, "out": out, **changes})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files
    assert sweep(wimax(), over, out=out)  # the same matrix from another place

    out.write_text("my notes")
    with pytest.raises(InputError, match="was changed after"):
        sweep(wimax(), over, out=out)
    (tmp_path / "out.csv.json").write_text('{"format": 1}')
    with pytest.raises(InputError, match="is damaged"):
        sweep(wimax(), over, out=out)
    (tmp_path / "out.csv.json").unlink()
    with pytest.raises(InputError, match="to resume from"):
        sweep(wimax(), over, out=out)
    assert out.read_text() == "my notes"


def test_the_csv_is_tidy_and_the_record_says_what_ran(tmp_path):
    shutil.copy(WIMAX, tmp_path / "=été.qc")
    arguments = ["--over", "matrix==été.qc", "--over", "ebn0_db=0:1:0.5", "--seed", "3"]
    result = loopwave_json("sweep", "ldpc_link", *arguments, "--out", "r.csv", cwd=tmp_path)
    table = pd.read_csv(tmp_path / "r.csv")
    assert list(table.columns[:4]) == ["matrix", "ebn0_db", "frames", "bits"]
    assert table["ebn0_db"].tolist() == [0, 0.5, 1]
    assert table["bler"].tolist() == pytest.approx([row["bler"] for row in result["rows"]])
    assert set(table["matrix"]) == {"'=été.qc"}
    record = json.loads((tmp_path / "r.csv.json").read_text())
    assert (record["seed"], "numba" in record["versions"][0]) == (3, True)
    assert record["points"][1]["flowgraph"]["blocks"]["channel"] == {"type": "awgn", "ebn0_db": 0.5}


def test_the_intervals_cover_the_true_rates_of_uncoded_bpsk():
    link, limits = Link.of(uncoded().with_variables(ebn0_db=6)), Limits(100, 10**6, 99, 0, 0)
    ber = stats.norm.sf(np.sqrt(2 * 10**0.6))
    truth, covered, seeds = {"ber": ber, "bler": 1 - (1 - ber) ** 100}, {"ber": 0, "bler": 0}, 1000
    for seed in range(seeds):
        runner, point = Runner(link.graph, seed), Point({}, link, {})
        while not point.stopped:
            unit = point.next_unit(0, limits, 1)
            point.accept(unit, runner.run(unit), limits)
        row = point.row()
        for name, rate in truth.items():
            covered[name] += row[f"{name}_low"] <= rate <= row[f"{name}_high"]
    assert all(0.93 < count / seeds < 0.98 for count in covered.values()), covered


def test_ranges_and_lists():
    assert parse_over("x=3:1:-1") == ("x", [3, 2, 1])
    assert parse_over("x= -1:0:0.4, 1e-3,a.qc") == ("x", [-1, -0.6, -0.2, 0.001, "a.qc"])
    assert parse_over('x=011,"7,5",0.5,0') == ("x", ["011", "7,5", 0.5, 0])
    assert combinations({"ebn0_db": [1, 2, 1.0], "k": [8, 9]})[:2] == [
        {"ebn0_db": 1, "k": 8},
        {"ebn0_db": 2, "k": 8},
    ]


@pytest.mark.parametrize(
    ("flowgraph", "over", "message"),
    [
        ("ldpc_link", "ebn0_db=0:3", "START:STOP:STEP"),
        ("ldpc_link", "ebn0_db=3:0:1", "never gets there"),
        ("ldpc_link", "ebn0_db=0:1e9:1e-9", "from 1 to 10,000 points"),
        ("ldpc_link", "ebno_db=1", 'did you mean "ebn0_db"'),
        ("ldpc_link", "iterations=5,0", "iterations = 0"),
        ("file_link", "ebn0_db=1", "use random_bits"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, flowgraph, over, message):
    done = loopwave("sweep", flowgraph, "--over", over, "--out", "r.csv", cwd=tmp_path)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
    assert not list(tmp_path.iterdir())
