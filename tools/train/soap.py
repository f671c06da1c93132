"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradients."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.95, 0.99
_STEPS_A_BASIS = 20
# A longer side is left in its own basis, because its eigenvectors would cost too much.
_MAX_SIDE = 512


class Soap(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[Tensor]) -> None:
        super().__init__(parameters, {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    gradient = parameter.grad.reshape(
                        len(parameter) if parameter.ndim > 1 else 1, -1
                    )
                    direction = _direction(self.state[parameter], gradient)
                    parameter.add_(direction.view_as(parameter), alpha=-group["lr"])


def _direction(state: dict[str, Tensor], gradient: Tensor) -> Tensor:
    sides = [side for side in (0, 1) if 1 < gradient.shape[side] <= _MAX_SIDE]
    if not state:
        state.update(step=torch.zeros(()), mean=0 * gradient, square=0 * gradient)
        for side in sides:
            state[f"basis{side}"] = torch.eye(gradient.shape[side]).to(gradient)
            state[f"spread{side}"] = 0 * state[f"basis{side}"]

    def turned(matrix: Tensor, back: bool = False) -> Tensor:
        for side in sides:
            basis = state[f"basis{side}"].T if back else state[f"basis{side}"]
            matrix = matrix @ basis if side else basis.T @ matrix
        return matrix

    step = int(state["step"].add_(1))
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["square"].lerp_(turned(gradient).square(), 1 - _MEMORY)
    unbias = math.sqrt(1 - _MEMORY**step) / (1 - _MOMENTUM**step)
    direction = turned(turned(state["mean"]) / (state["square"].sqrt() + 1e-12), back=True) * unbias
    for side in sides:
        spread = state[f"spread{side}"]
        spread.lerp_(gradient.T @ gradient if side else gradient @ gradient.T, 1 - _MEMORY)
        if step % _STEPS_A_BASIS == 1:
            steadied = spread.double() / (spread.trace() + 1e-30) + 1e-7 * torch.eye(
                len(spread)
            ).to(spread)
            basis = torch.linalg.eigh(steadied)[1].to(spread).contiguous()
            # Second moments follow the change of basis as if they were independent.
            overlap = (basis.T @ state[f"basis{side}"]).square()
            state["square"] = state["square"] @ overlap.T if side else overlap @ state["square"]
            state[f"basis{side}"] = basis
    return direction
