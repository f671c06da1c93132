"""Benchmarks of the learned codes, the feedback ones beside their torch networks."""

import importlib.util
from functools import partial
from pathlib import Path

from ...blocks.learning.model_file import ModelFile
from ...runtime import Flowgraph
from ...runtime.files.shipped import shipped
from .figure import Figure, Row, seconds_per_call

_TORCH_FRAMES = (256, 2048)


def rows() -> list[Row]:
    found = []
    for name in ("compact-0.01", "robust_gru-0.1", "def_lstm-q2"):
        path, work = shipped("models", "*")[name], f"feedback_link with {name}, one process"
        row = Row(f"learned_{name.partition('-')[0]}", work, "words/s", partial(_link, path))
        if importlib.util.find_spec("torch"):
            row.peers["torch forward"] = partial(_torch, path)
        found.append(row)
    return [*found, Row("learned_list", "list_link, one process", "words/s", _list_link)]


def _list_link(seconds: float) -> Figure:
    summary = Flowgraph.load("list_link").run(duration=seconds, fused=True)
    return Figure(summary["frames"] / summary["seconds"], summary["bler"])


def _link(path: Path, seconds: float) -> Figure:
    trained = ModelFile(path).about["recipe"]["objective"]
    channel = {name: trained[name] for name in ("snr_db", "feedback_noise_var", "feedback_delay")}
    summary = Flowgraph.load("feedback_link", code=path, **channel).run(
        duration=seconds, fused=True
    )
    return Figure(summary["frames"] / summary["seconds"], summary["bler"])


def _torch(path: Path, seconds: float) -> Figure:
    """Encoder and decoder on ready-made noise, at the faster of two batch sizes."""
    import torch

    from ...blocks.feedback.learned.network import Draw, FeedbackNetwork
    from ..train.recipe import learner_from

    torch.set_num_threads(1)
    network = learner_from(ModelFile(path)).eval()
    assert isinstance(network, FeedbackNetwork)

    def forward(draw: Draw) -> None:
        with torch.no_grad():
            network.decide(network.send(draw) + draw.forward)

    def speed(frames: int) -> float:
        draw = network.draw(frames, torch.Generator(), 1.0)
        return frames / seconds_per_call(partial(forward, draw), seconds / 2)

    return Figure(max(map(speed, _TORCH_FRAMES)))
