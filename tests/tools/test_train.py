import re
import signal
import subprocess

import numpy as np
import pytest
import torch
from jig import COMMAND, ROOT, loopwave

from loopwave.blocks.feedback import load_model
from loopwave.blocks.feedback.learned.compact_network import CompactNetwork
from loopwave.blocks.feedback.learned.walkers import Walkers
from loopwave.blocks.learning.model_file import ModelFile
from loopwave.runtime import Flowgraph, InputError, RunError
from loopwave.tools.train import checkpoint
from loopwave.tools.train.recipe import Training, learner_from, load_recipe, shipped
from loopwave.tools.train.soap import Soap
from loopwave.tools.train.trainer import Trainer, checkpoint_path

SMALL = {"k": 2, "n": 6, "encoder_width": 12, "decoder_width": 24, "steps": 60, "epoch": 10}
SMALL |= {"batch": 128, "final_batch": 256, "calibration_frames": 20_000, "validation_frames": 8000}


def trainer(out, **changes):
    return Trainer(load_recipe("compact", SMALL | changes), out, "cpu")


def tensors(path):
    file = ModelFile(path)
    return {name: file.any_tensor(name) for name in file.names()}


def test_a_trained_model_runs_in_a_link_and_beats_repetition(tmp_path):
    settings = [f"--set={key}={value}" for key, value in (SMALL | {"steps": "5e2"}).items()]
    done = loopwave("train", "compact", *settings, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["compact.safetensors"]
    about = ModelFile(tmp_path / "compact.safetensors").about
    assert (about["seed"], about["recipe"]["training"]["steps"]) == (0, 500)
    model = tmp_path / "compact.safetensors"
    graph = Flowgraph.load("feedback_link", code=model, feedback_noise_var=0.1)
    summary = graph.run(frames=100_000, fused=True)
    assert summary["bler"] < 0.025  # repetition has 0.051
    assert summary["mean_power"] == pytest.approx(1, abs=0.02)
    with pytest.raises(InputError, match="exists"):
        trainer(model)


@pytest.mark.parametrize("optimiser", ["adam", "soap"])
def test_a_resumed_training_ends_like_an_unbroken_one(tmp_path, optimiser):
    trainer(tmp_path / "whole", optimiser=optimiser, seeds=2).run(lambda _: None)

    def interrupt(position):
        if position.step == 30:
            raise KeyboardInterrupt

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            trainer(tmp_path / "broken", optimiser=optimiser, seeds=2).run(interrupt)
    with pytest.raises(InputError, match="was trained with batch = 128, not 64"):
        trainer(tmp_path / "broken", optimiser=optimiser, seeds=2, batch=64)
    seen = []
    trainer(tmp_path / "broken", optimiser=optimiser, seeds=2).run(seen.append)
    assert [position.step for position in seen] == [40, 50, 60]
    np.testing.assert_equal(tensors(tmp_path / "broken"), tensors(tmp_path / "whole"))


def test_soap_solves_a_skewed_problem_that_adam_cannot_in_as_many_steps():
    torch.manual_seed(0)
    # The curvature spans four decades along axes that are not the weights' own.
    left, right = (
        torch.linalg.qr(torch.randn(16, 16))[0] * torch.logspace(0, -1, 16) for _ in "lr"
    )
    goal, losses = torch.randn(16, 16), {}
    for kind in (Soap, torch.optim.Adam):
        optimiser = kind([weights := torch.zeros(16, 16, requires_grad=True)])
        for step in range(600):
            optimiser.param_groups[0]["lr"] = 0.1 * (1 - step / 600)
            optimiser.zero_grad()
            (left.T @ (weights - goal) @ right).square().sum().backward()
            optimiser.step()
        losses[kind] = (weights - goal).square().mean().item()
    assert losses[Soap] < losses[torch.optim.Adam] / 30


def test_ctrl_c_leaves_a_checkpoint(tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "train", "compact"], cwd=tmp_path, **pipes) as process:
        line = process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "The same command resumes" in process.communicate()[0]
    assert (process.returncode, "left" in line) == (130, True)
    assert ModelFile(tmp_path / "compact.safetensors.checkpoint").about["checkpoint"]["step"] > 0


def test_the_best_of_several_seeds_is_kept(tmp_path):
    rates = [
        trainer(tmp_path / f"{s}", seed=s).run(lambda _: None).best_error_rate for s in range(3)
    ]
    end = trainer(tmp_path / "best", seeds=3).run(lambda _: None)
    assert (end.best_error_rate, end.best_seed) == (min(rates), np.argmin(rates))
    np.testing.assert_equal(tensors(tmp_path / "best"), tensors(tmp_path / f"{end.best_seed}"))


def test_a_time_budget_ends_the_schedule_and_a_model_can_be_the_start(tmp_path):
    recipe = load_recipe("compact", SMALL | {"steps": 10**9})
    seen = []
    Trainer(recipe, tmp_path / "first", "cpu", seconds=0.1).run(seen.append)
    assert seen[-1].progress == 1 and seen[-1].step < 10**5
    warm = trainer(tmp_path / "second", start_from=tmp_path / "first", steps=1, learning_rate=1e-9)
    warm.run(lambda _: None)
    np.testing.assert_allclose(
        *(tensors(tmp_path / n)["message"] for n in ("first", "second")), atol=1e-6
    )


def spoil(monkeypatch, factor, when):
    honest = CompactNetwork.loss
    monkeypatch.setattr(
        CompactNetwork, "loss", lambda s, f, g, p: honest(s, f, g, p) * (factor if when(p) else 1)
    )


def test_a_diverging_training_keeps_its_last_good_checkpoint(tmp_path, monkeypatch):
    spoil(monkeypatch, torch.nan, lambda progress: progress >= 0.2)
    diverging = trainer(tmp_path / "m", steps=100)
    with pytest.raises(RunError, match=r"diverged .* last good weights are in"):
        diverging.run(lambda _: None)
    state = checkpoint.load(
        checkpoint_path(tmp_path / "m"), load_recipe("compact", SMALL | {"steps": 100})
    )
    assert all(tensor.isfinite().all() for tensor in state.weights.values())
    assert state.position.loss < np.log(4)
    assert not (tmp_path / "m").exists()


def test_an_epoch_whose_loss_jumps_is_rolled_back(tmp_path, monkeypatch):
    spoil(monkeypatch, 100, lambda progress: 0.2 <= progress < 0.3)
    running, weights = trainer(tmp_path / "m", steps=100, roll_back=10), []
    running.run(lambda _: weights.append(running._learner.message.detach().clone()))
    assert torch.equal(weights[1], weights[2])
    assert not torch.equal(weights[2], weights[3])


def test_the_papers_schedules():
    kim, safavi = (
        load_recipe(name, {}).training for name in ("robust_gru_paper", "def_lstm_paper")
    )
    assert kim.steps * kim.batch == 10**9
    assert [kim.rate(s, s / kim.steps) for s in (0, 399, 400, 800)] == pytest.approx(
        [0.01, 0.01, 0.0095, 0.009025]
    )
    assert [safavi.rate(s, s / safavi.steps) for s in (999, 1000, 19_999)] == pytest.approx(
        [0.02, 0.002, 0.002]
    )
    growing = Training(steps=10, batch=100, final_batch=400)
    assert [growing.frames(share) for share in (0, 0.5, 1)] == [100, 200, 400]


@pytest.mark.parametrize("recipe", shipped())
def test_every_shipped_recipe_starts_and_steps(recipe):
    torch.manual_seed(0)
    learner = load_recipe(recipe, {}).learner()
    learner.loss(4 if "paper" in recipe else 16, torch.Generator().manual_seed(0), 0.5).backward()
    for name, weight in learner.named_parameters():
        if weight.requires_grad:
            # Normalising cancels a bias before it, whose gradient is then only rounding, or 0.
            assert weight.grad.isfinite().all() and (weight.grad.any() or "bias" in name), name


def test_passes_add_up_to_one_update(tmp_path, monkeypatch):
    sizes, running = [], trainer(tmp_path / "m", steps=1, batch=128, final_batch=128, piece=50)

    def loss(self, frames, generator, progress):
        sizes.append(frames)
        return 1e-3 * frames * self.message[0, 0]

    monkeypatch.setattr(CompactNetwork, "loss", loss)
    running.run(lambda _: None)
    assert sizes == [42, 43, 43]
    mean = sum(size * size for size in sizes) / 128
    assert running._learner.message.grad[0, 0].item() == pytest.approx(1e-3 * mean)


def test_an_encoder_that_imitates_comes_to_send_the_teachers_symbols(tmp_path):
    trainer(tmp_path / "teacher").run(lambda _: None)
    copying = {"imitate": tmp_path / "teacher", "imitate_until": 1, "memory": 0.5}
    bits, sent = np.random.default_rng(0).integers(0, 2, (2000, 2)), {}
    for name, changes in (("pupil", copying), ("stranger", {})):
        trainer(tmp_path / name, seed=1, steps=200, **changes).run(lambda _: None)
    for name in ("teacher", "pupil", "stranger"):
        code = load_model(tmp_path / name)
        sent[name] = code.simulate(bits, snr_db=1, feedback_noise_var=0.1, seed=3)[0]
    pupil, stranger = (np.mean((sent[n] - sent["teacher"]) ** 2) for n in ("pupil", "stranger"))
    assert pupil < 0.05 < 0.5 < stranger


def test_walkers_settle_where_the_tilted_density_is():
    # Far from an error, sigmoid(-margin) is exp(-margin), so a linear margin shifts the noise.
    walkers, generator, slope = Walkers(0.4), torch.Generator().manual_seed(0), 5.0
    for _ in range(80):
        fresh = torch.randn(4000, 2, generator=generator)
        bits, noise = walkers.step(torch.zeros(4000, 1), fresh, torch.ones(4000))
        walkers.loss(bits, noise, 40 + slope * noise[:, 0]).backward()
    assert noise.mean(dim=0).tolist() == pytest.approx([-0.4 * slope, 0], abs=0.07)
    assert noise.std(dim=0).tolist() == pytest.approx([1, 1], abs=0.05)


def test_screened_frames_are_mostly_hard_ones_and_are_weighted_back():
    network = learner_from(ModelFile(ROOT / "flowgraphs/models/compact-0.01-snr-1.safetensors"))
    vars(network.eval().objective)["screen"] = 16
    generator = torch.Generator().manual_seed(0)
    draw = network._screened(2000, generator, 1)
    wrong = (network.decide(network.send(draw) + draw.forward) != draw.bits).any(dim=1).float()
    # The code's BLER is 7.5e-3, so the 32,000 frames hold about 240 errors.
    assert float((wrong * draw.weight).mean()) == pytest.approx(7.5e-3, rel=0.25)
    assert float(draw.weight.mean()) == pytest.approx(1, abs=0.05) and wrong.mean() > 0.2
    with pytest.raises(InputError, match="leave out screen or tilt"):
        load_recipe("compact", {"tilt": 0.4, "screen": 2})


def test_tilted_noise_trains_a_code_and_is_refused_where_it_cannot(tmp_path):
    end = trainer(tmp_path / "m", tilt=0.4, memory=0.9, steps=400).run(lambda _: None)
    assert end.best_error_rate < 0.03  # repetition has 0.051
    for name, changes in (("robust_gru_paper", {}), ("compact", {"k_factor": 3})):
        with pytest.raises(InputError, match="tilt"):
            load_recipe(name, {"tilt": 0.4, **changes}).learner()


def test_distilling_teaches_the_decoder_the_teachers_own_odds(tmp_path):
    trainer(tmp_path / "teacher", codebook=True).run(lambda _: None)
    teacher, received = learner_from(ModelFile(tmp_path / "teacher")), torch.randn(50, 6)
    scores = load_model(tmp_path / "teacher").scores(received.numpy())
    np.testing.assert_allclose(scores, teacher.logits(received).detach(), atol=1e-4)
    copying = {"imitate": tmp_path / "teacher", "imitate_until": 1, "distil": True}
    trainer(tmp_path / "pupil", seed=1, steps=200, **copying).run(lambda _: None)
    pupil = learner_from(ModelFile(tmp_path / "pupil")).logits(received).softmax(dim=1)
    assert (pupil - teacher.logits(received).softmax(dim=1)).abs().mean() < 0.02


def test_a_def_code_starts_from_one_with_other_extensions():
    start = ModelFile(ROOT / "flowgraphs/models/def_lstm_start.safetensors")
    wider = {"encoder_extension": [2, 3, 2], "decoder_extension": [1, 0, 2]}
    outcomes = []
    for changes in ({}, wider):
        learner = load_recipe("def_lstm", changes).learner()
        learner.start_from(start)
        draw = learner.eval().draw(8, torch.Generator().manual_seed(0), 1)
        outcomes.append(learner.logits(learner.send(draw) + draw.forward).detach())
    np.testing.assert_allclose(*outcomes, atol=1e-3)


def test_defs_power_levels_wait_for_their_turn():
    learner, moving = load_recipe("def_lstm_paper", {"k": 4}).learner(), []
    for progress in (0.01, 0.07, 0.2):
        learner.loss(16, torch.Generator(), progress).backward()
        moving.append(
            [p.grad is not None for p in (learner.codeword_levels, learner.symbol_levels)]
        )
    assert moving == [[False, False], [True, False], [True, True]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "batch =",
            "bach =",
            r'r.toml:\d+: \[training\]: no parameter "bach"; did you mean "batch"',
        ),
        ('"compact"', '"compat"', r'r.toml:\d+: no architecture "compat"; did you mean "compact"'),
        ("[model]", "[model]\nk = 40", "k = 40: should be less than or equal to 14"),
        ("[model]", "[modle]", 'did you mean "model"'),
    ],
)
def test_a_bad_recipe_is_refused_with_its_line(tmp_path, old, new, message):
    text = re.sub("(?m)^#.*\n", "", shipped()["compact"].read_text())
    (tmp_path / "r.toml").write_text(text.replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_recipe(str(tmp_path / "r.toml"), {})


def test_a_missing_device_is_refused(tmp_path):
    with pytest.raises(InputError, match='cannot train on device "abacus"'):
        Trainer(load_recipe("compact", {}), tmp_path / "m", "abacus")
