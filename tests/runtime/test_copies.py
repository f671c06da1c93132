"""Blocks and groups that run in several processes."""

import os
import signal
import threading
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from jig import loopwave, run_until, untimed_reports
from odd_blocks import Collect, Count, Delay, Dither, Pass, Subtract

from loopwave.blocks.channel.noise import Awgn
from loopwave.blocks.framing.scrambling import AdditiveScrambler
from loopwave.runtime import (
    REAL,
    Block,
    Control,
    Flowgraph,
    InputError,
    Parcel,
    Port,
    RunError,
    Signal,
)

NOISY_LOOP = {"code": "chance_love", "feedback_noise_var": 1.0, "batch": 50}
SCRAMBLER = {"polynomial": "1+x^4+x^7"}
LOOP = ["encoder", "power", "forward", "decoder", "echo", "back"]


class Numbers(Block):
    """Like `Count`, with no memory."""

    length: int = 2
    batches: int = 10**9
    outputs = (Port("out", REAL),)

    def configure(self):
        return Signal(REAL, self.length, 4)

    def work(self, batch):
        numbers = 4 * batch.number + np.arange(batch.frames)
        return numbers[:, None].repeat(self.length, 1) if batch.number < self.batches else None


class Uneven(Pass):
    """Later batches overtake every fifth."""

    def work(self, batch, values):
        time.sleep(0.003 * (batch.number % 5 == 0))
        return values


class Sieve(Pass):
    """Drops every even batch, which is all that one of two copies gets, and then a long run."""

    def work(self, batch, values):
        return values if batch.number % 2 and not 40 < batch.number < 100 else None


def chain(*steps, source=Numbers, source_copies=1, arrow="->", **parameters):
    graph = Flowgraph()
    graph.add("source", source, copies=source_copies, **parameters)
    names = [f"step{index}" for index in range(len(steps))]
    for name, (kind, placing) in zip(names, steps, strict=True):
        graph.add(name, kind, **placing if isinstance(placing, dict) else {"copies": placing})
    graph.add("sink", Collect)
    graph.connect(f"source {arrow} " + " -> ".join([*names, "sink"]))
    return graph


@pytest.mark.parametrize("short_cut", [False, True])
@pytest.mark.parametrize(
    ("copies", "length"), [((1, 3, 1), 2), ((1, 2, 3), 5000), ((3, 1, 2), 2), ((2, 2, 2), 5000)]
)
def test_batches_come_back_in_order(copies, length, short_cut):
    steps = [(Uneven, each) for each in copies[1:]]
    graph = chain(*steps, source_copies=copies[0], length=length)
    summary = graph.run(frames=203, short_cut=short_cut)
    assert summary["seen"] == list(range(203))
    assert [len(each.get("copies", "1")) for each in summary["blocks"]] == [*copies, 1]
    assert [each["frames"] for each in summary["blocks"]] == [203] * 4
    assert summary["transport"] == ("datagrams" if short_cut else "zeromq")


def test_each_copy_has_a_process_and_its_share_of_the_batches():
    block = chain((Pass, 3)).run(frames=4 * 10)["blocks"][1]
    assert [each["frames"] for each in block["copies"]] == [16, 12, 12]
    assert len({each["pid"] for each in block["copies"]}) == 3


@pytest.mark.parametrize("steps", [(2, 1), (2, 3), (1, 2)])
def test_batches_that_are_dropped_hold_up_no_others(steps):
    graph = chain((Sieve, steps[0]), (Pass, steps[1]))
    assert graph.run(frames=600)["seen"] == graph.run(frames=600, fused=True)["seen"] != []


def test_a_batch_dropped_inside_a_group_holds_up_no_others():
    graph = chain((Sieve, {"group": "both", "copies": 2}), (Pass, {"group": "both"}))
    assert graph.run(frames=600)["seen"] == graph.run(frames=600, fused=True)["seen"]


@pytest.mark.parametrize("copies", [(2, 1, 2), (1, 3, 2), (3, 2, 3)])
def test_inputs_that_lost_the_same_batches_on_different_ways_meet_again(copies):
    graph = Flowgraph()
    graph.add("source", Numbers)
    for name, kind, count in zip(
        ("sieve", "dither", "subtract"), (Sieve, Dither, Subtract), copies, strict=True
    ):
        graph.add(name, kind, copies=count)
    graph.add("sink", Collect)
    graph.connect("source -> sieve -> dither -> subtract -> sink", "sieve -> subtract.other")
    assert graph.run(frames=600)["seen"] == graph.run(frames=600, fused=True)["seen"]


@pytest.mark.parametrize(
    "group", [["first", "second"], ["source", "sieve", "first"], ["sieve", "second", "third"]]
)
def test_a_group_may_hold_branches_that_drop_differently_or_be_entered_twice(group):
    graph = Flowgraph()
    graph.add("source", Numbers)
    for name, kind in (("sieve", Sieve), ("first", Pass), ("second", Pass), ("third", Pass)):
        graph.add(name, kind)
    graph.add("all", Collect)
    graph.add("some", Collect)
    graph.connect("source -> sieve -> first -> third -> some", "source -> second -> all")
    graph.group("mixed", group, 2)
    assert untimed_reports(graph.run(frames=600)) == untimed_reports(
        graph.run(frames=600, fused=True)
    )


class Drops(Pass):
    share: float

    def work(self, batch, values):
        run = np.random.default_rng([batch.number // 20, int(1000 * self.share)]).random()
        return None if min(run, batch.rng.random()) < self.share else values + 1


def random_graph(rng):
    """A tree of blocks that drop single batches and runs, with diamonds, in random groups."""

    def add(name, kind, **parameters):
        group = rng.choice(["", "", "a", "b"]).item()
        graph.add(
            name,
            kind,
            group=group,
            copies=copies.get(group, rng.integers(1, 4).item()),
            **parameters,
        )
        return name

    graph, copies = Flowgraph(), {"a": 2, "b": 3}
    graph.add("source", Numbers, copies=rng.integers(1, 4).item())
    ends, leaves = ["source"], set()
    for step in range(rng.integers(2, 5)):
        before = rng.choice(ends).item()
        if rng.random() < 0.6:
            last = add(f"drops{step}", Drops, share=rng.choice([0.1, 0.3, 0.7]).item())
            graph.connect(f"{before} -> {last}")
        else:
            side, last = add(f"side{step}", Dither), add(f"join{step}", Subtract)
            graph.connect(f"{before} -> {side} -> {last}", f"{before} -> {last}.other")
        ends, leaves = [*ends, last], leaves - {before} | {last}
    for leaf in sorted(leaves):
        graph.add(f"after-{leaf}", Collect)
        graph.connect(f"{leaf} -> after-{leaf}")
    return graph


@pytest.mark.parametrize("seed", range(6))
def test_any_placement_of_any_graph_gives_what_one_process_does(seed):
    graph = random_graph(np.random.default_rng(seed))
    copied = graph.run(frames=801, short_cut=seed % 2 == 1)
    assert untimed_reports(copied) == untimed_reports(graph.run(frames=801, fused=True))


def test_a_block_that_repeats_a_batch_is_named_and_not_dealt_out():
    class Twice(Pass):
        def work(self, batch, values):
            return [Parcel(batch, values)] * 2

    with pytest.raises(RunError, match=r'"step0": .*batch 0 is out of turn'):
        chain((Twice, 1), (Pass, 2)).run(frames=8)


def test_the_copies_of_a_source_end_with_it_and_leave_no_hole_when_stopped():
    assert chain((Pass, 2), source_copies=3, batches=7).run()["seen"] == list(range(28))
    _, summary = run_until(chain((Uneven, 2), source_copies=3), lambda seen: seen[-1]["frames"])
    assert summary["seen"] == list(range(summary["blocks"][0]["frames"]))


def test_a_lossy_edge_into_copies_counts_what_it_drops():
    summary = chain((Uneven, 2), arrow="~>").run(frames=8000)
    assert summary["seen"] == sorted(summary["seen"])
    assert len(summary["seen"]) + summary["dropped"] == 8000 > len(summary["seen"])


def test_a_lossy_edge_out_of_copies_keeps_the_order_of_what_it_does_not_drop():
    graph = Flowgraph()
    graph.add("source", Numbers)
    graph.add("pass", Pass, copies=2)
    graph.add("sink", Collect, pause=0.01)
    graph.connect("source -> pass ~> sink")
    summary = graph.run(frames=4000)
    assert summary["seen"] == sorted(summary["seen"])
    assert len(summary["seen"]) + summary["dropped"] == 4000 > len(summary["seen"])


def test_two_inputs_meet_in_one_copy():
    graph = Flowgraph()
    graph.add("source", Numbers)
    graph.add("dither", Dither, copies=3)
    graph.add("subtract", Subtract, copies=2)
    graph.add("sink", Collect)
    graph.connect("source -> dither -> subtract -> sink", "source -> subtract.other")
    assert graph.run(frames=200)["seen"] == graph.run(frames=200, fused=True)["seen"]


def test_more_copies_than_an_edge_usually_holds_all_get_work_at_once(tmp_path):
    class Meet(Pass):
        may_be_copied = True

        def work(self, batch, values):
            (tmp_path / str(batch.number)).touch()
            while len(os.listdir(tmp_path)) < 14:
                time.sleep(0.01)
            return values

    graph = Flowgraph()
    graph.add("source", Numbers)
    graph.add("meet", Meet, copies=14)
    graph.add("subtract", Subtract)
    graph.add("sink", Collect)
    graph.connect("source -> meet -> subtract -> sink", "source -> subtract.other")
    assert graph.run(frames=4 * 14)["seen"] == [0] * 56


@pytest.mark.parametrize("blocks", [LOOP, ["source", *LOOP, "meter"]], ids=["loop", "link"])
def test_a_whole_loop_is_copied_with_its_schedule_and_every_report(blocks):
    graph = Flowgraph.load("feedback_link", **NOISY_LOOP)
    graph.schedule({"snr_db": 4, "feedback_noise_var": 0.5}, at_frames=420)
    graph.schedule({"snr_db": -1}, at_frames=1200, over_frames=500)
    fused = graph.run(frames=2010, fused=True)
    graph.group("link", blocks, copies=3)
    copied = graph.run(frames=2010)
    assert untimed_reports(copied) == untimed_reports(fused)
    assert [each["frames"] for each in copied["segments"]] == [450, 750, 810]
    assert copied["round_trip_us"]["p50"] > 0 and copied["latency_us"]["p50"] > 0
    assert copied["groups"]["link"]["copies"] == 3


def test_a_live_change_begins_at_one_frame_in_every_copy_of_the_source():
    graph, control = Flowgraph.load("feedback_link", **NOISY_LOOP), Control()
    replay = graph.with_variables()
    graph.group("link", ["source", *LOOP, "meter"], copies=3)

    def watch(summary):
        if summary.get("segments"):
            control.stop()
        elif summary["frames"] and not summary["live"]["snr_db"] < 0:
            control.change(snr_db=-3)

    live = graph.run(watch=watch, control=control)
    for change in live["changes"]:
        replay.schedule(change["set"], at_frames=change["frame"])
    assert live["changes"]
    assert untimed_reports(replay.run(frames=live["frames"], fused=True)) == untimed_reports(live)


def test_a_decoders_mean_is_over_the_frames_of_all_copies():
    graph = Flowgraph()
    graph.share("code", "ldpc", k=40, n=80)
    graph.add("source", "random_bits", length=40, batch=32)
    graph.add("encoder", "encoder", code="@code")
    graph.add("modulator", "modulator")
    graph.add("channel", "awgn", ebn0_db=1)
    graph.add("demodulator", "demodulator")
    graph.add("decoder", "ldpc_decoder", code="@code", status=True, copies=2)
    graph.add("meter", "error_meter", copies=3)
    graph.connect("source -> encoder -> modulator -> channel -> demodulator -> decoder -> meter")
    graph.connect("source -> meter.sent", "decoder.flag -> meter.flag")
    copied = graph.run(frames=210)
    assert untimed_reports(copied) == untimed_reports(graph.run(frames=210, fused=True))
    assert copied["mean_iterations"] > 1 and copied["failed_decodes"] > 0


def test_a_users_counts_add_up_and_what_cannot_be_merged_is_not_guessed(caplog):
    class Tally(Pass):
        counted, last = 0, 0.0

        def work(self, batch, values):
            self.counted, self.last = self.counted + len(values), float(values[-1, 0])
            return values

        def report(self):
            return {"counted": np.int64(self.counted), "order": 5, "last": self.last} | {
                "by": "me",
                "gain": 0.5,
                "half": self.counted / 2,
            }

    block = chain((Tally, 3)).run(frames=36)["blocks"][1]
    constant = {"order": 5, "by": "me", "gain": 0.5}
    assert block["report"] == {"counted": 36, "last": None, "half": None, **constant}
    assert [each["report"]["last"] for each in block["copies"]] == [27, 31, 35]
    assert '"step0" has no merge_reports()' in caplog.text


def test_what_a_subclass_adds_to_a_built_in_report_is_merged_too():
    class Clipping(Awgn):
        clips = 0

        def work(self, batch, values):
            self.clips += int((values > 10).sum())
            return super().work(batch, values)

        def report(self):
            return super().report() | {"clips": self.clips}

    graph = chain((Clipping, {"copies": 2, "snr_db": 3}))
    copied = graph.run(frames=40)
    assert untimed_reports(copied) == untimed_reports(graph.run(frames=40, fused=True))
    assert copied["clips"] == 58


def test_a_copy_that_is_killed_ends_the_run_by_name():
    def kill(summary):
        os.kill(summary["blocks"][1]["copies"][1]["pid"], signal.SIGKILL)

    with pytest.raises(RunError, match=r'block "step0" \(pid \d+\) was killed') as caught:
        chain((Uneven, 2), source_copies=2).run(watch=kill)
    for block in caught.value.summary["blocks"][:2]:
        for copy in block["copies"]:
            with pytest.raises(ProcessLookupError):
                os.kill(copy["pid"], 0)


class Remembers(Pass):
    keeps_state = True


class Smooths(Pass):
    memory = 0.0

    def work(self, batch, values):
        self.memory = (self.memory + values.mean()) / 2
        return values + self.memory


class Reads(Pass):
    path: Path = Path(__file__)


class Periodic(Pass):
    calls = 0

    def work(self, batch, values):
        self.calls += 1
        return values * (self.calls % 5 > 0)


class Locked(Pass):
    def configure(self, signal):
        self.lock = threading.Lock()
        return signal


class OwnNoise(Pass):
    def configure(self, signal):
        self.rng = np.random.default_rng(1)
        return signal

    def work(self, batch, values):
        return values + self.rng.normal(size=values.shape)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        (Remembers, "it keeps state from"),
        (Delay, r"its finish\(\); if copies"),
        (Reads, "it uses a file"),
        ("throttle", "world"),
    ],
)
def test_a_block_that_keeps_state_is_refused_by_name(kind, reason):
    placing = {"group": "both"} | ({"frame_rate": 1} if kind == "throttle" else {})
    graph = chain((Pass, {"group": "both", "copies": 2}), (kind, placing))
    with pytest.raises(InputError, match=f'block "step1": it cannot run in copies: .*{reason}'):
        graph.check()


@pytest.mark.parametrize(
    "added", [{"keeps_state": True}, {"finish": lambda self: None}], ids=["says so", "finishes"]
)
def test_a_built_in_blocks_word_does_not_cover_what_a_subclass_adds(added):
    for members in ({}, added):
        graph = Flowgraph()
        graph.add("source", "random_bits", length=8)
        graph.add("mine", type("Mine", (AdditiveScrambler,), members), copies=2, **SCRAMBLER)
        graph.add("sink", "null_sink")
        graph.connect("source -> mine -> sink")
        with pytest.raises(InputError, match="keeps state") if members else nullcontext():
            graph.check()


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (chain((Smooths, 2)), '"step0": .* the same batch gave it two results'),
        (chain((OwnNoise, 2)), '"step0": .* the same batch gave it two results'),
        (chain(source=Count, source_copies=2), '"source": .* two results'),
        (chain((Periodic, 2)), '"step0": .* its "calls" changes with each batch'),
        (chain((Locked, 2)), '"step0": it cannot be checked for state'),
    ],
)
def test_state_that_a_block_did_not_declare_fails_the_run(graph, message):
    with pytest.raises(RunError, match=message):
        graph.run(frames=40)


@pytest.mark.parametrize(
    ("name", "blocks", "copies", "message"),
    [
        ("feedback_link", ["decoder"], 2, '"decoder": .* make one group of encoder, power, forw'),
        ("ldpc_link", ["source", "meter"], 2, 'would come back from "decoder"'),
        ("file_link", ["sink"], 2, '"sink": it cannot run in copies'),
        ("two_host_link", ["meter"], 2, "goes between hosts"),
        ("ldpc_link", ["decodr"], 2, 'did you mean "decoder"'),
        ("ldpc_link", "decoder", 2, "a list of names"),
        ("ldpc_link", ["decoder"], 0, "copies should be a whole number from 1 to 256, not 0"),
        ("ldpc_link", ["decoder"], 1.5, "whole number"),
        ("ldpc_link", ["decoder"], 257, "to 256"),
        ("ldpc_link", ["decoder"], True, "should be a number"),
    ],
)
def test_a_group_that_cannot_be_is_refused(name, blocks, copies, message):
    graph = Flowgraph.load(name)
    graph.group("mine", blocks, copies)
    with pytest.raises(InputError, match=message):
        graph.check()


def test_a_group_has_one_number_of_copies():
    graph = chain((Pass, {"group": "g", "copies": 2}), (Pass, {"group": "g", "copies": 3}))
    with pytest.raises(InputError, match='"step1": copies = 3, but its group "g" has 2'):
        graph.check()


def test_a_block_with_a_parameter_named_copies_keeps_it():
    class Repeat(Pass):
        copies: int

    plan = chain((Repeat, 3)).plan()
    assert (plan.stages["step0"].block.copies, len(plan.processes)) == (3, 3)


def test_a_file_takes_its_copies_from_a_variable_and_shows_them(tmp_path):
    text = loopwave("flowgraphs", "ldpc_link").stdout.replace("[vars]", "[vars]\ndecoders = 1")
    text = text.replace('type = "ldpc_decoder"', 'type = "ldpc_decoder"\ncopies = "$decoders"')
    (path := tmp_path / "link.toml").write_text(text)
    assert "8 blocks in 11 processes" in loopwave("check", path, "--set", "decoders=4").stdout
    assert '"4 copies"' in loopwave("graph", path, "--set", "decoders=4").stdout
