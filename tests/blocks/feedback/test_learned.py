"""The streamed codes against the torch networks, on random weights."""

import json
import pickle

import numpy as np
import pytest
import safetensors.numpy
import torch
from hypothesis import given
from hypothesis import strategies as st

from loopwave.blocks.feedback import Chunked, load_model
from loopwave.blocks.feedback.learned.network import Draw
from loopwave.blocks.feedback.learned.settings import DefSettings
from loopwave.blocks.kernels import random
from loopwave.blocks.learning.model_file import write_model
from loopwave.runtime import Flowgraph, InputError
from loopwave.runtime.batch import Batch, stream_key
from loopwave.tools.train.checkpoint import description
from loopwave.tools.train.recipe import load_recipe

GRU = {"k": 3, "n": 7, "width": 11}
DEF = {"k": 12, "width": 9}
MODELS = {
    "compact": ("compact", {"k": 4, "n": 9, "encoder_width": 13, "decoder_width": 20}),
    "codebook": ("compact", {"codebook": True}),
    "gru": ("robust_gru", GRU),
    "gru paper": ("robust_gru_paper", GRU),
    "gru open loop": ("robust_gru", GRU | {"feedback": "none", "attention": "shared"}),
    "gru one way": ("robust_gru", GRU | {"bidirectional": False, "attention": "last"}),
    "gru sigmoid": ("robust_gru", GRU | {"head": "sigmoid", "attention": "ends", "layers": 3}),
    "gru bare": ("robust_gru_paper", GRU | {"normalise": False, "power_weights": False}),
    "def_lstm": ("def_lstm", DEF | {"decoder_extension": [1, 1, 1]}),
    "def": ("def", DEF | {"q": 4, "padding": 0}),
    "deepcode": ("deepcode", DEF),
    "def wide": (
        "def",
        DEF
        | {"encoder": "gru", "decoder": "rnn", "q": 6, "parity": 3, "padding": 2}
        | {"encoder_extension": [2, 1, 3, 1], "decoder_extension": [0, 2, 0, 1]},
    ),
}
EVERY_MODEL = pytest.mark.parametrize("name", MODELS)


def untrained(name, path, **changes):
    """A calibrated network with random weights, and the same as a model file."""
    recipe_name, settings = MODELS[name]
    channel = {"snr_db": 1, "feedback_noise_var": 0.1, "calibration_frames": 20_000}
    recipe = load_recipe(recipe_name, settings | channel | changes)
    torch.manual_seed(0)
    network = recipe.learner()
    with torch.no_grad():
        for parameter in network.parameters():
            parameter += 0.2 * torch.randn_like(parameter) * parameter.requires_grad
        if recipe.architecture == "robust_gru":  # or one message would always win
            network.head.bias -= network.logits(torch.randn(200, network.n)).mean(dim=0)
    network.calibrate(torch.Generator().manual_seed(1))
    write_model(path, description(recipe), {k: v.numpy() for k, v in network.state_dict().items()})
    return network.eval(), load_model(path)


def streamed(code, bits, noise, delay=0):
    """What is sent when the feedback is each symbol plus `noise`."""
    transmission, feedback, sent = code.transmit(bits), None, []
    for use in range(code.rounds):
        sent.append(code.normalise(use, transmission.send(feedback)))
        about = use - delay
        feedback = (about, sent[about] + noise[:, about, None]) if about >= 0 else None
    return np.hstack(sent)


@EVERY_MODEL
@pytest.mark.parametrize("delay", [0, 2])
def test_streamed_and_unrolled_agree_on_the_same_noise(name, delay, tmp_path):
    network, code = untrained(name, tmp_path / "m", feedback_delay=delay)
    draw = network.draw(150, torch.Generator().manual_seed(2), 1.0)
    with torch.no_grad():
        sent = network.send(draw)
        decided = network.decide(sent + draw.forward)
    bits = draw.bits.numpy().astype(np.uint8)
    fast = streamed(code, bits, (draw.forward + draw.back).numpy(), delay)
    np.testing.assert_allclose(fast, sent, atol=2e-3)
    assert (code.decode(sent + draw.forward) != decided.numpy()).sum() <= 1  # a near tie
    assert len(np.unique(decided, axis=0)) > 1


@EVERY_MODEL
@pytest.mark.parametrize("delay", [0, 2])
def test_no_symbol_depends_on_feedback_that_has_not_arrived(name, delay, tmp_path):
    network, _ = untrained(name, tmp_path / "m", feedback_delay=delay)
    draw = network.draw(4, torch.Generator().manual_seed(2), 1.0)
    with torch.no_grad():
        sent, heard = network.send(draw), 0
        for use in range(network.n):
            back = draw.back.clone()
            back[0, use] += 1
            moved = network.send(draw._replace(back=back)) != sent
            assert not moved[0, : use + delay + 1].any() and not moved[1:].any()
            heard += moved.any()
    assert (heard > 0) == (name != "gru open loop")


@EVERY_MODEL
def test_calibration_gives_unit_power(name, tmp_path):
    _, code = untrained(name, tmp_path / "m")
    bits = np.random.default_rng(0).integers(0, 2, (20_000, code.k))
    power = np.mean(code.simulate(bits, snr_db=1, feedback_noise_var=0.1)[0] ** 2, axis=0)
    if name == "gru bare":
        assert power.mean() == pytest.approx(1, abs=0.02) and power.max() > 1.3
    else:
        np.testing.assert_allclose(power, code.amplitudes**2, rtol=0.15)
        assert power.mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("name", ["compact", "gru paper", "def_lstm"])
def test_separate_processes_count_what_torch_does_on_the_same_noise(name, tmp_path):
    network, code = untrained(name, tmp_path / "m.safetensors")
    graph = Flowgraph.load("feedback_link", code=tmp_path / "m.safetensors", feedback_noise_var=0.1)
    summary = graph.run(frames=500, seed=3)

    def noise(block):
        keys = (Batch(0, use, stream=stream_key(3, block)).key for use in range(code.n))
        return torch.tensor(np.stack([random.gaussian((500,), key) for key in keys], axis=1))

    bits = torch.tensor(random.bits((500, code.k), stream_key(3, "source"))).float()
    draw = Draw(bits, noise("forward") * 10**-0.05, noise("back") * 0.1**0.5, torch.ones(500))
    with torch.no_grad():
        sent = network.send(draw)
        wrong = int((network.decide(sent + draw.forward) != bits).sum())
    assert summary["mean_power"] == pytest.approx(float(sent.square().mean()), rel=1e-4)
    assert abs(summary["bit_errors"] - wrong) <= 2


def test_importance_sampling_weights_undo_the_stronger_noise(tmp_path):
    network, _ = untrained("codebook", tmp_path / "m")
    draw = network.draw(400_000, torch.Generator().manual_seed(0), 1.5)
    energy = draw.forward.square().mean(dim=1)
    assert energy.mean() > 1.5 * 10**-0.1
    assert (draw.weight.mean(), (draw.weight * energy).mean()) == pytest.approx(
        (1, 10**-0.1), rel=0.01
    )


def test_def_has_the_papers_map_and_inputs():
    settings = DefSettings(k=8, q=4, padding=0)
    np.testing.assert_allclose(settings.levels() * 5**0.5, [3, 1, -3, -1], rtol=1e-6)
    # Step 2 reads two systematic uses, and both parity streams of steps 1 and 0.
    assert settings.encoder_inputs()[2].tolist() == [2, 1, 6, 4, 7, 5]
    assert settings.decoder_inputs()[2].tolist() == [2, 8, 9]


def test_a_long_message_goes_in_chunks(tmp_path):
    _, short = untrained("compact", tmp_path / "m")
    code, bits = Chunked(short, 10), np.random.default_rng(0).integers(0, 2, (50, 10))
    sent, _ = code.simulate(bits, snr_db=200)
    pieces = [bits[:, :4], bits[:, 4:8], bits[:, [8, 9, 0, 1]]]
    expected = [short.simulate(piece, snr_db=200)[0] for piece in pieces]
    np.testing.assert_allclose(sent, np.stack(expected, axis=2).reshape(50, 27), atol=1e-5)
    decoded = np.hstack([short.decode(each) for each in expected])[:, :10]
    np.testing.assert_array_equal(code.decode(sent), decoded)


@pytest.fixture(scope="module")
def model_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "m"
    untrained("compact", path)
    return path.read_bytes()


def rewritten(data, change):
    tensors = safetensors.numpy.load(data)
    about = json.loads(
        json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])["__metadata__"]["loopwave"]
    )
    change(about, tensors)
    return safetensors.numpy.save(tensors, {"loopwave": json.dumps(about)})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-10], "not a whole safetensors file"),
        (lambda data: b"", "not a whole safetensors file"),
        (lambda data: safetensors.numpy.save({"w": np.ones(3)}), "not written by Loopwave"),
        (lambda data: rewritten(data, lambda a, t: a.update(format=2)), "upgrade Loopwave"),
        (lambda data: rewritten(data, lambda a, t: a.update(architecture="x")), "not a feedback"),
        (lambda data: rewritten(data, lambda a, t: a.update(checkpoint={})), "is a checkpoint"),
        (
            lambda data: rewritten(data, lambda a, t: a["recipe"]["model"].update(n=8)),
            r"need float32\[8\]",
        ),
        (
            lambda data: rewritten(data, lambda a, t: a["recipe"]["model"].update(k=99)),
            "are damaged",
        ),
        (
            lambda data: rewritten(data, lambda a, t: t.pop("noise")),
            'needs a float32 tensor "noise"',
        ),
        (lambda data: rewritten(data, lambda a, t: t.update(extra=t["noise"])), "no use for"),
        (
            lambda data: rewritten(data, lambda a, t: t.update(noise=t["noise"] * np.nan)),
            "not finite",
        ),
    ],
)
def test_a_bad_model_file_is_a_clear_error(model_bytes, tmp_path, damage, message):
    (tmp_path / "bad.safetensors").write_bytes(damage(model_bytes))
    with pytest.raises(InputError, match=f"bad.safetensors: .*{message}"):
        Flowgraph.load("feedback_link", code=tmp_path / "bad.safetensors").check()


def test_loading_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    (tmp_path / "model.pt").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError, match="a torch pickle"):
        load_model(tmp_path / "model.pt")
    assert not (tmp_path / "sprung").exists()


@given(st.integers(0, 2000), st.integers(0, 255))
def test_any_damaged_byte_gives_a_working_code_or_an_input_error(model_bytes, tmp_path, at, value):
    (tmp_path / "m").write_bytes(model_bytes[:at] + bytes([value]) + model_bytes[at + 1 :])
    try:
        code = load_model(tmp_path / "m")
    except InputError:
        return
    assert code.decode(np.zeros((1, code.n))).shape == (1, code.k)
