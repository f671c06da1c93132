"""What the trainer needs from a model."""

from abc import ABC, abstractmethod
from typing import ClassVar

import torch

from ...runtime.parameters import Configurable
from .model_file import ModelFile


class Learner(torch.nn.Module, ABC):
    """A torch module that makes its own training data.

    It is built from a recipe's `[model]` and `[objective]` tables. Its `state_dict` is the model
    file. All its randomness comes from the generator that it is handed.
    """

    model_table: ClassVar[type[Configurable]]
    objective_table: ClassVar[type[Configurable]]

    def start_from(self, file: ModelFile) -> None:
        """Take the weights of another model as the start of a training."""
        load_weights(self, file)

    def prepare(self, step: int, progress: float) -> None:
        """Get ready for an update. A weight that needs no gradient is left as it is."""

    @abstractmethod
    def loss(self, frames: int, generator: torch.Generator, progress: float) -> torch.Tensor:
        """The loss on a fresh batch, when the share `progress` of the training is done."""

    def calibrate(self, generator: torch.Generator) -> None:
        """Fix the statistics that training took from each batch."""

    @abstractmethod
    def error_rate(self, generator: torch.Generator) -> float:
        """The calibrated model's BLER, by which the trainer picks among candidates."""


def load_weights(module: torch.nn.Module, file: ModelFile, prefix: str = "") -> None:
    """Fill `module` from a file, whose tensors must be exactly the module's."""
    stored = set(file.names())
    shapes = {name: tensor.shape for name, tensor in module.state_dict().items()}
    tensors = {
        name: torch.from_numpy(file.tensor(prefix + name, *shape))
        for name, shape in shapes.items()
        if prefix + name in stored
    }
    try:
        # A module may make up a tensor that older files lack. Any other is named as missing.
        missing = module.load_state_dict(tensors, strict=False).missing_keys
    except ValueError as error:
        raise file.error(str(error)) from None
    for name in missing:
        file.any_tensor(prefix + name)
    file.finish()
