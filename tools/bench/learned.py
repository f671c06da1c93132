"""Benchmarks of the learned feedback codes, beside their torch networks."""

import functools
import importlib.util
from pathlib import Path

from ...blocks.learning.model_file import ModelFile
from ...runtime import Flowgraph
from ...runtime.shipped import shipped
from .figure import Figure, Row, seconds_per_call

_TORCH_FRAMES = (256, 2048)


def rows() -> list[Row]:
    found = []
    for family in ("compact", "robust_gru", "def_lstm"):
        for path in [*shipped("models", f"{family}-*.safetensors").values()][:1]:
            peers = (
                {"torch forward": functools.partial(_torch, path)}
                if importlib.util.find_spec("torch")
                else {}
            )
            work = f"feedback_link with {path.stem}, one process"
            found.append(
                Row(
                    f"learned_{family}",
                    work,
                    "words/s",
                    functools.partial(_link, path),
                    dict(peers),
                )
            )
    return found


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
        return frames / seconds_per_call(functools.partial(forward, draw), seconds / 2)

    return Figure(max(map(speed, _TORCH_FRAMES)))
