"""What the trainer needs from a model."""

from abc import ABC, abstractmethod
from typing import ClassVar

import torch

from ...runtime.parameters import Configurable


class Learner(torch.nn.Module, ABC):
    """A torch module that makes its own training data.

    It is built from a recipe's `[model]` and `[objective]` tables. Its `state_dict` is the model
    file. All its randomness comes from the generator that it is handed.
    """

    model_table: ClassVar[type[Configurable]]
    objective_table: ClassVar[type[Configurable]]

    @abstractmethod
    def loss(self, frames: int, generator: torch.Generator, progress: float) -> torch.Tensor:
        """The loss on a fresh batch, when the share `progress` of the training is done."""

    @abstractmethod
    def calibrate(self, generator: torch.Generator) -> None:
        """Fix the statistics that training took from each batch."""

    @abstractmethod
    def error_rate(self, generator: torch.Generator) -> float:
        """The calibrated model's BLER, by which the trainer picks among candidates."""
