"""The state of a training, in memory and on disk."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ...blocks.learning.model_file import ModelFile, write_model
from .recipe import Recipe

Tensors = dict[str, Tensor]


@dataclass
class Position:
    """How far a training is. `attempt` counts seeds; times are for this one, but `cpu_seconds`."""

    attempt: int = 0
    step: int = 0
    progress: float = 0.0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    frames: int = 0
    loss: float | None = None
    lowest_loss: float | None = None
    best_error_rate: float | None = None
    best_seed: int | None = None


@dataclass
class State:
    """`lowest` has this seed's weights of least loss, and `best` the best finished candidate."""

    position: Position = field(default_factory=Position)
    weights: Tensors = field(default_factory=dict)
    optimiser: Tensors = field(default_factory=dict)
    lowest: Tensors = field(default_factory=dict)
    best: Tensors = field(default_factory=dict)


_PARTS = ("weights", "optimiser", "lowest", "best")


def copied(tensors: Tensors) -> Tensors:
    return {name: tensor.detach().cpu().clone() for name, tensor in tensors.items()}


def optimiser_tensors(optimiser: torch.optim.Optimizer) -> Tensors:
    states = optimiser.state_dict()["state"]
    return copied(
        {f"{index}.{key}": v for index, state in states.items() for key, v in state.items()}
    )


def restore_optimiser(optimiser: torch.optim.Optimizer, tensors: Tensors) -> None:
    states: dict[int, Tensors] = {}
    for name, tensor in copied(tensors).items():
        index, _, key = name.partition(".")
        states.setdefault(int(index), {})[key] = tensor
    optimiser.load_state_dict(
        {"state": states, "param_groups": optimiser.state_dict()["param_groups"]}
    )


def description(recipe: Recipe) -> dict[str, Any]:
    return {"architecture": recipe.architecture, "recipe": recipe.tables()}


def save(path: Path, recipe: Recipe, state: State) -> None:
    tensors = {
        f"{part}/{name}": t.numpy() for part in _PARTS for name, t in getattr(state, part).items()
    }
    write_model(path, {**description(recipe), "checkpoint": asdict(state.position)}, tensors)


def load(path: Path, recipe: Recipe) -> State:
    file = ModelFile(path)
    advice = "choose another output, or remove it to start again"
    try:
        state = State(Position(**file.about["checkpoint"]))
        for name in file.names():
            part, _, key = name.partition("/")
            getattr(state, part)[key] = torch.from_numpy(file.any_tensor(name))
        stored = {
            key: value for table in file.about["recipe"].values() for key, value in table.items()
        }
    except (KeyError, TypeError, AttributeError):
        raise file.error(f"this is not a checkpoint; {advice}") from None
    asked = {key: value for table in recipe.tables().values() for key, value in table.items()}
    stored["architecture"], asked["architecture"] = file.architecture, recipe.architecture
    for key in ["architecture", *asked]:
        if key in stored and stored[key] != asked[key]:
            raise file.error(
                f"it was trained with {key} = {stored[key]}, not {asked[key]}; {advice}"
            )
    return state
