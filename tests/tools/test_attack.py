import json

import numpy as np
import pytest
from jig import loopwave, loopwave_json

from loopwave.blocks.attack.search import Search
from loopwave.blocks.attack.target import Target
from loopwave.runtime import Flowgraph, InputError
from loopwave.tools.attack.link import AttackedLink

LDPC = {"k": 32, "n": 64, "algorithm": "sum_product", "schedule": "flooding", "iterations": 3}
SETTINGS = [f"--set={key}={value}" for key, value in LDPC.items()]


def test_a_vector_that_is_found_helps_the_same_flowgraph(tmp_path):
    arguments = ["ldpc_link", *SETTINGS, "--set=ebn0_db=5"]
    found = loopwave_json("attack", *arguments, "--steps=60", "--out=v.json", cwd=tmp_path)
    assert found["verdict"] == "gain" and found["gain_interval"][0] > 1.5
    stored = json.loads((tmp_path / "v.json").read_text())
    assert (stored["format"], stored["found_for"]["receiver"]["iterations"]) == (1, 3)
    assert np.mean(np.square(stored["amplitudes"])) == pytest.approx(1, abs=1e-5)
    run = loopwave_json("run", *arguments, "--set=attack=v.json", "--frames=2e5", cwd=tmp_path)
    assert run["ber"] == pytest.approx(found["attacked"]["ber"], rel=0.12)


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--step-size=1e-9"], "There is no gain"), (["--set=ebn0_db=15"], "Too few errors to tell")],
)
def test_it_says_plainly_when_no_gain_is_shown(tmp_path, options, words):
    quick = ["--steps=1", "--max-frames=5000", "--out=v.json"]
    assert (
        words in loopwave("attack", "ldpc_link", *SETTINGS, *quick, *options, cwd=tmp_path).stdout
    )


@pytest.mark.parametrize(
    "choices",
    [
        {"method": "large_batch", "steps": 8, "batch": 2000, "step_schedule": "constant"},
        {"method": "counted", "steps": 40, "step_size": 0.05},
        {"method": "many_steps", "steps": 60, "step_schedule": "cosine"},
        {"method": "clustered", "runs": 60, "clustering": "ward", "step_schedule": "exponential"},
        {"method": "clustered_large_batch", "runs": 8, "batch": 500},
    ],
    ids=lambda choices: choices["method"],
)
def test_each_of_the_papers_approaches_gains(choices):
    link, search = AttackedLink(Flowgraph.load("ldpc_link", **LDPC), seed=1), Search(**choices)
    link.find_noise(search.wanted_bler)
    assert link._bler(link.levels()["snr_db"]) == pytest.approx(0.2, abs=0.05)
    amplitudes = search.run(target := link.target(), 1, lambda _: None)
    link.set_noise(5.0)
    frames = target.draw(20_000)
    plain, attacked = (
        target.errors(frames, each[None]).sum() for each in (np.ones(64), amplitudes)
    )
    assert plain > 1.25 * attacked


def test_algorithm_1_ends_when_no_step_is_accepted():
    link = AttackedLink(Flowgraph.load("ldpc_link", **LDPC, ebn0_db=40), seed=1)
    amplitudes = Search(method="large_batch", steps=3, batch=50).run(
        link.target(), 1, lambda _: None
    )
    assert (amplitudes == 1).all()


def test_algorithm_1_keeps_no_step_that_does_harm():
    link = AttackedLink(Flowgraph.load("ldpc_link", **LDPC, ebn0_db=3), seed=1)
    search, (draw, decoder, twin) = Search(method="large_batch", steps=2, batch=3000), link.target()

    class Uphill(Target):
        def gradients(self, *arguments, **options):
            return -super().gradients(*arguments, **options)

    assert (search.run(Uphill(draw, decoder, twin), 1, lambda _: None) == 1).all()
    assert (search.run(Target(draw, decoder, twin), 1, lambda _: None) != 1).all()


def test_a_duration_ends_a_search_that_has_no_other_end(tmp_path):
    endless = ["--steps=1e6", "--max-frames=1e15", "--set=ebn0_db=15", "--duration=2"]
    assert (
        loopwave("attack", "ldpc_link", *SETTINGS, *endless, "--out=v", cwd=tmp_path).returncode
        == 0
    )


def test_the_search_sees_the_flowgraphs_own_fading_and_modem():
    variables = {"modulation": "qam4", "ebn0_db": 8.0}
    link = AttackedLink(Flowgraph.load("faded_polar_link", **variables), seed=1)
    target = link.target()
    ours = (target.errors(target.draw(30_000), np.ones((1, 64))) > 0).mean()
    run = Flowgraph.load("faded_polar_link", **variables).run(frames=30_000, fused=True)
    assert ours == pytest.approx(run["bler"], rel=0.2)


@pytest.mark.parametrize(
    ("flowgraph", "variables", "message"),
    [
        ("polar_link", {}, "use algorithm = bp"),
        ("turbo_link", {}, "follows the decoder's gradient"),
        ("feedback_link", {}, "needs one decoder"),
        ("ldpc_link", {"modulation": "qam16"}, "BPSK or 4-QAM"),
        ("radio_link", {}, "cannot repeat its batches"),
    ],
)
def test_a_link_that_cannot_be_attacked_is_refused(flowgraph, variables, message):
    with pytest.raises(InputError, match=message):
        AttackedLink(Flowgraph.load(flowgraph, **variables), seed=0)
