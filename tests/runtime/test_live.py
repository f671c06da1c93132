"""Changes during a run, expectations after it, and deadlines."""

import os
import pty
import re
import subprocess
import termios
import time

import pytest
from jig import COMMAND, loopwave, loopwave_json, run_until

from loopwave.runtime import REAL, Block, Control, Flowgraph, InputError, Port, RunError

NOISY = {"code": "chance_love", "feedback_noise_var": 1.0, "batch": 100}


def counts(summary):
    return [(each["segment"], each["frames"], each["bit_errors"]) for each in summary["segments"]]


def test_a_change_in_a_loop_begins_exactly_at_its_batch_however_blocks_are_placed():
    graph = Flowgraph.load("feedback_link", **NOISY)
    graph.schedule({"snr_db": 30, "feedback_noise_var": 0}, at_frames=950)
    graph.schedule({"snr_db": 1.0, "feedback_noise_var": 1.0}, at_frames=2000)
    apart, fused = (graph.run(frames=3000, fused=each) for each in (False, True))
    plain = [
        Flowgraph.load("feedback_link", **NOISY).run(frames=n, fused=True)["bit_errors"]
        for n in (1000, 2000, 3000)
    ]
    assert (
        counts(apart)
        == counts(fused)
        == [(0, 1000, plain[0]), (1, 1000, 0), (2, 1000, plain[2] - plain[1])]
    )
    assert [(each["segment"], each["frame"]) for each in apart["changes"]] == [(1, 1000), (2, 2000)]


def test_python_switches_an_attack_on_and_the_log_replays_to_the_same_counts():
    variables = {
        "k": 32,
        "n": 64,
        "algorithm": "sum_product",
        "schedule": "flooding",
        "iterations": 3,
    }
    graph = Flowgraph.load(
        "ldpc_link", **variables, ebn0_db=5, attack="ldpc_64-bp3", attack_on=False
    )
    control, made = Control(), []

    def watch(summary):
        if not made and summary["frames"] > 50_000:
            made.append(control.change(attack_on=True))
        if made and summary.get("segments") and summary["segments"][-1]["frames"] > 50_000:
            control.stop()

    live = graph.run(watch=watch, control=control)
    assert made == [1] and live["live"]["attack_on"] is True
    assert live["segments"][0]["ber"] > 1.6 * live["segments"][1]["ber"]
    graph.schedule(live["changes"][0]["set"], at_frames=live["changes"][0]["frame"])
    assert counts(graph.run(frames=live["frames"], fused=True)) == counts(live)
    with pytest.raises(InputError, match="not running"):
        control.change(ebn0_db=1)


def test_a_change_can_be_scheduled_by_the_clock():
    graph = Flowgraph.load("turbo_link", k=40, ebn0_db=0)
    graph.schedule({"ebn0_db": 20}, at_seconds=0.3)
    _, summary = run_until(graph, lambda seen: seen[-1]["changes"], fused=True)
    *before, after = summary["segments"]
    assert summary["changes"][0]["seconds"] >= 0.3
    assert all(each["frame_errors"] for each in before)
    assert (after["segment"], after["frame_errors"]) == (1, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"k": 50}, '"k" cannot change while the link runs; only attack_on, ebn0_db can'),
        ({"ebno_db": 1}, 'did you mean "ebn0_db"'),
        ({"ebn0_db": -500}, "greater than or equal to -100"),
        ({"ebn0_db": "loud"}, "valid number"),
        ({"ebn0_db": None}, "should be a number"),
        ({}, "needs a variable"),
    ],
)
def test_a_bad_change_is_refused_before_the_run(change, message):
    graph = Flowgraph.load("turbo_link")
    graph.schedule(change, at_frames=1)
    with pytest.raises(InputError, match=f"schedule 1: .*{message}"):
        graph.check()


def test_expectations_set_the_exit_status():
    good = loopwave_json("run", "link_test", "--frames=60000")
    assert [each["met"] for each in good["expectations"]] == [True] * 4
    bad = loopwave("run", "link_test", "--frames=60000", "--set=ebn0_db=1")
    assert bad.returncode == 1 and "NOT MET" in bad.stdout
    assert "expected bler at most 0.001 in segment 2" in bad.stderr
    assert "segment 1, from frame 20,224: burst_probability = 0.02" in bad.stderr


@pytest.mark.parametrize(
    ("expectation", "error", "message"),
    [
        ({"at_most": {"bler": 1e-6}}, RunError, "more frames are needed"),
        ({"at_most": {"bler": 1}, "segment": 1}, RunError, "did not reach it"),
        ({"at_most": {"latency_us": {"p99": 0}}}, RunError, "latency_us.p99 at most 0"),
        ({"at_least": {"blur": 1}}, InputError, 'did you mean "bler"'),
        ({"at_least": {"bler": "low"}}, InputError, "should be a number"),
        ({}, InputError, "give at_most or at_least"),
    ],
)
def test_an_expectation_that_is_not_shown_to_hold_fails(expectation, error, message):
    graph = Flowgraph.load("turbo_link", k=40, ebn0_db=20)
    graph.expect(**expectation)
    with pytest.raises(error, match=message):
        graph.run(frames=1000, fused=True)


def test_a_change_can_be_typed_and_the_terminal_is_left_as_it_was():
    ours, theirs = pty.openpty()
    before, seen = termios.tcgetattr(theirs), ""
    paced = ["radio_link", "--set=sample_rate=2e5", "--duration=60"]
    command = ["setsid", "--ctty", "--wait", *COMMAND, "run", *paced]
    terminal = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(
        command, env=os.environ | {"TERM": "xterm", "COLUMNS": "150", "LINES": "24"}, **terminal
    ) as process:
        for cue, keys in (
            ("Type a change", b"k=1\r"),
            ("cannot change", b"ebn0_db=8x\x7f\r"),
            (r"segment 1, from frame [\d,]+: ebn0_db = 8.0", b"\x03"),
            ("interrupted", b""),
        ):
            while not re.search(cue, seen):
                seen += os.read(ours, 4096).decode(errors="ignore")
                assert ": done" not in seen
            os.write(ours, keys)
    assert (process.returncode, termios.tcgetattr(ours)) == (130, before)


class Dawdle(Block):
    """Holds up one round of the second batch."""

    inputs = (Port("in", REAL),)
    outputs = (Port("out", REAL),)

    def work(self, batch, samples):
        time.sleep(1.2 * ((batch.number, batch.round) == (1, 2)))
        return samples


@pytest.mark.parametrize("fused", [False, True])
def test_late_feedback_is_counted_and_the_encoder_goes_on(fused):
    graph = Flowgraph.load("feedback_link", code="chance_love", snr_db=15, batch=1, deadline_ms=500)
    graph._chains = [
        each._replace(text=each.text.replace("echo ->", "echo -> dawdle ->"))
        for each in graph._chains
    ]
    graph.add("dawdle", Dawdle)
    summary = graph.run(frames=10, fused=fused)
    assert (summary["frames"], summary["frame_errors"]) == (10, 0)
    assert 1 <= summary["late"] <= 4 and summary["round_trip_us"]["p99"] > 1e6


def test_feedback_that_is_always_late_is_as_a_cut_return_path():
    late, cut = (
        Flowgraph.load("feedback_link", **NOISY, **each, power="frozen").run(frames=3000)
        for each in ({"deadline_ms": 1e-6}, {"feedback_delay": 18})
    )
    assert late["bit_errors"] == cut["bit_errors"] > 0 == cut["late"]
