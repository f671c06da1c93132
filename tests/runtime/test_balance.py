"""Choosing groups and copies: on simulated costs, and on real flowgraphs."""

import itertools
import logging

import numpy as np
import pytest
from jig import loopwave, untimed_reports
from odd_blocks import Collect, Pass

from loopwave.runtime import Batch, Flowgraph, InputError
from loopwave.runtime.files.flowgraph_file import shipped
from loopwave.runtime.planning.balance import Crossing, balance
from loopwave.runtime.streaming import machine
from loopwave.runtime.supervising import balancing
from loopwave.runtime.supervising.profile import Profile, profile
from loopwave.tools.summary_text import summary_text


def chain_of(count, seconds):
    return [Crossing(index, index + 1, seconds) for index in range(count - 1)]


def without(stateful):
    return lambda blocks: not set(blocks) & set(stateful)


def period(parts, seconds, crossings, cores):
    """Worked out apart from the planner."""
    works = [
        sum(seconds[index] for index in blocks)
        + sum(each for first, second, each in crossings if (first in blocks) != (second in blocks))
        for blocks, _ in parts
    ]
    return max(sum(works) / cores, *(w / part[1] for w, part in zip(works, parts, strict=True)))


@pytest.mark.parametrize("cores", range(1, 65))
def test_a_link_without_state_is_copied_whole_for_every_core(cores):
    found = balance([1, 3, 40, 2], chain_of(4, 0.5), cores, without([]))
    assert found.parts == [(range(4), cores)]
    assert found.period == pytest.approx(46 / cores, rel=0.002)


@pytest.mark.parametrize("cores", [1, 2, 3, 4, 8, 16, 33, 64])
def test_on_random_costs_no_other_cut_is_better(cores):
    rng = np.random.default_rng(cores)
    for _ in range(40):
        count = int(rng.integers(1, 8))
        seconds = (10 ** rng.uniform(-1, 2.5, count)).tolist()
        crossings = [Crossing(i, i + 1, rng.uniform(0, 2)) for i in range(count - 1)]
        crossings += [Crossing(0, count - 1, 0.3)] * (count > 2)
        may_copy = without(np.flatnonzero(rng.random(count) < 0.3))
        parts = balance(seconds, crossings, cores, may_copy).parts
        assert [index for blocks, _ in parts for index in blocks] == list(range(count))
        assert all(copies == 1 or (copies <= cores and may_copy(each)) for each, copies in parts)
        best = min(
            period(
                [(each, cores if may_copy(each) else 1) for each in map(range, ends, ends[1:])],
                *(seconds, crossings, cores),
            )
            for number in range(count)
            for cuts in itertools.combinations(range(1, count), number)
            for ends in [(0, *cuts, count)]
        )
        allowed = 1.15 if parts == [(range(count), 1)] else 1.002
        assert period(parts, seconds, crossings, cores) <= allowed * best


def test_cores_beyond_the_slowest_block_with_state_are_left_alone():
    parts = balance([10, 95, 1], chain_of(3, 0.1), 64, without([0, 2])).parts
    assert parts == [(range(1), 1), (range(1, 2), 12), (range(2, 3), 1)]


def test_neighbours_are_not_parted_where_that_gains_nothing():
    found = balance([5.3, 3.1, 1.1, 0.7], [Crossing(0, 1, 0.1)], 2, lambda _: False)
    assert [part.blocks for part in found.parts] == [range(1), range(1, 4)]


def test_edges_that_cost_more_than_they_bring_leave_one_process():
    assert balance([5, 5], chain_of(2, 4.5), 8, without([0, 1])).parts == [(range(2), 1)]
    assert len(balance([5, 5], chain_of(2, 1), 8, without([0, 1])).parts) == 2


def test_a_block_that_waits_has_its_own_process_even_on_one_core_or_with_no_costs():
    for seconds in ([1, 1, 1, 1], [0, 0, 0, 0]):
        parts = balance(seconds, [], 1, without([2]), alone={2}).parts
        assert parts == [(range(2), 1), (range(2, 3), 1), (range(3, 4), 1)]


@pytest.fixture
def costs(monkeypatch):
    """Four cores, and a profile in which each block takes what the test says, or else 1 s."""
    seconds = {}

    def simulated(plan):
        return Profile(
            {name: seconds.get(name, 1.0) for name in plan.stages}, [9] * len(plan.edges)
        )

    monkeypatch.setattr(balancing, "profile", simulated)
    monkeypatch.setattr(balancing, "usable_cores", lambda: 4)
    return seconds


def chosen(graph):
    return [(blocks, copies) for _, blocks, copies in balancing.balanced(graph.plan()).groups]


def test_what_it_chose_can_be_pasted_into_the_file(costs, caplog, tmp_path):
    costs["decoder"] = 30
    with caplog.at_level(logging.INFO, "loopwave"):
        balanced = Flowgraph.load("radio_link", paced=False).run(frames=300, balance=True)
    lines = caplog.text[caplog.text.index("[groups]") :]
    (path := tmp_path / "pasted.toml").write_text(shipped()["radio_link"].read_text() + lines)
    pasted = Flowgraph.load(path, paced=False)
    assert pasted.run(frames=300, short_cut=True)["groups"] == balanced["groups"]
    receiving = ["receiver", "recorder", "demodulator", "decoder", "meter"]
    assert balanced["groups"]["from-receiver"] == {"blocks": receiving, "copies": 4}
    assert untimed_reports(balanced) == untimed_reports(pasted.run(frames=300, fused=True))
    assert balanced["transport"] == "datagrams"


def test_a_loop_is_copied_whole_though_a_block_with_state_comes_between_in_the_file(costs):
    costs["encoder"] = 50
    graph = Flowgraph.load("feedback_link", code="chance_love")
    graph.add("keeper", Collect)
    graph.connect("decoder -> keeper")
    (copied,) = [blocks for blocks, copies in chosen(graph) if copies == 4]
    assert {"encoder", "decoder", "back"} <= set(copied) and "keeper" not in copied


def test_a_users_block_is_copied_only_on_its_authors_word(costs):
    from loopwave.blocks.codes.blocks import DecoderBlock

    class Inherits(DecoderBlock):
        inputs, outputs = Pass.inputs, Pass.outputs
        configure, work, warm_up = Pass.configure, Pass.work, Pass.warm_up

    class Says(Pass):
        may_be_copied = True

    costs["mine"] = 50
    for kind, asked, copies in ((Pass, 1, 1), (Inherits, 1, 1), (Says, 1, 4), (Pass, 2, 2)):
        graph = Flowgraph()
        graph.add("source", "random_bits", length=8)
        graph.add("modulator", "modulator")
        graph.add("mine", kind, copies=asked)
        graph.add("sink", "null_sink")
        graph.connect("source -> modulator -> mine -> sink")
        assert next(count for blocks, count in chosen(graph) if "mine" in blocks) == copies


def test_a_paced_radio_keeps_a_process_to_itself(costs):
    assert (["radio"], 1) in chosen(Flowgraph.load("radio_link"))


@pytest.mark.parametrize("output", ["", "copy.bin"])
def test_a_files_ends_share_a_process_with_their_neighbours(costs, output, tmp_path):
    costs.update(dict.fromkeys(Flowgraph.load("file_link").plan().stages, 1e-5))
    assert len(chosen(Flowgraph.load("file_link", output=output and tmp_path / output))) == 1


def test_a_files_ends_are_measured_at_their_own_work(tmp_path):
    graph = Flowgraph.load("file_link", output=tmp_path / "copy.bin")
    source, sink = (graph.plan().stages[name].block.stand_in() for name in ("source", "sink"))
    for number in range(3):
        sink.work(Batch(number), source.work(Batch(number, frames=32)))
    source.close()
    assert sink.report()["file_bytes"] > 10_000 and not sink.report()["bad_frames"]
    assert not list(tmp_path.iterdir())


def test_a_profile_leaves_out_the_first_batches_unless_no_others_came():
    first = Profile({"a": 5.0, "b": 1.0}, [1, 0])
    later = Profile({"a": 6.0, "b": 4.0}, [4, 0])
    assert later.since(first) == Profile({"a": 1.0, "b": 3.0}, [3, 0])
    assert later._replace(messages=[1, 0]).since(first).seconds == later.seconds


def test_measuring_touches_no_file_and_runs_no_block_of_the_users(tmp_path, monkeypatch):
    from loopwave.runtime.supervising import profile as module

    class Notes(Pass):
        def work(self, batch, values):
            (tmp_path / "noted").touch()
            return values

    monkeypatch.setattr(module, "_MOST_SECONDS", 100)
    (tmp_path / "in").write_bytes(bytes(100))
    graph = Flowgraph.load("file_link", input=tmp_path / "in", output=tmp_path / "out")
    graph.add("notes", Notes)
    graph.add("end", "null_sink")
    graph.connect("modulator -> notes -> end")
    measured = profile(graph.plan())
    assert min(measured.seconds.values()) > 0 and min(measured.messages) > 0
    assert [each.name for each in tmp_path.iterdir()] == ["in"]


def test_the_command_balances_for_the_cores_that_it_may_use():
    import os

    one = min(os.sched_getaffinity(0))
    done = loopwave(
        *("run", "convolutional_link", "--frames", 500, "--balance"),
        preexec_fn=lambda: os.sched_setaffinity(0, [one]),
    )
    assert "balanced for 1 core" in done.stderr and "copies = 1 }" in done.stderr
    with pytest.raises(InputError, match="either fused or balanced"):
        Flowgraph.load("convolutional_link").run(fused=True, balance=True)


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "max 100000\n"}, 16),
        ({"cpu/cpu.cfs_quota_us": "200000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 16),
    ],
)
def test_a_containers_quota_limits_the_cores(files, cores, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(16))
    assert machine.usable_cores() == cores


def test_a_run_says_so_only_if_it_would_gain_much(costs):
    graph = Flowgraph.load("convolutional_link")
    plan, summary = graph.plan(), graph.run(frames=1, fused=True)
    measured = balancing.profile(plan)
    for seconds, says in ((len(plan.stages), True), (len(plan.stages) / 4, False)):
        gain = balancing.likely_gain(plan, measured, seconds)
        assert ("--balance" in summary_text(summary | {"balance_gain": gain})) is says
    paced = Flowgraph.load("radio_link").plan()
    assert balancing.likely_gain(paced, balancing.profile(paced), 100) is None
