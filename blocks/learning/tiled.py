"""Our own kernels inside torch's autograd, for the layers that it trains slowly on a CPU."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from ..kernels.neural import TILE


def suits_kernels(module: nn.Module, values: Tensor) -> bool:
    """Plain inference stays with torch, as the reference that the kernels are held to."""
    learning = module.training or torch.is_grad_enabled()
    return learning and values.is_cpu and values.dtype == torch.float32


def to_tiles(values: Tensor) -> Tensor:
    """`[frame, position, feature]` as `[tile, position, feature, frame]`."""
    if spare := -len(values) % TILE:
        values = nn.functional.pad(values, (0, 0, 0, 0, 0, spare))
    return values.reshape(-1, TILE, *values.shape[1:]).permute(0, 2, 3, 1).contiguous()


def through(kind: Callable[..., Any], tiles: Tensor, *weights: Tensor) -> Tensor:
    """Run a kernel's pass, which has `outputs`, and `gradients` for the same arguments."""
    outputs: Tensor = _Pass.apply(kind, tiles, *weights)  # type: ignore[no-untyped-call]
    return outputs


class _Pass(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, kind: Callable[..., Any], *arguments: Tensor) -> Tensor:
        context.run = kind(*(each.detach().contiguous().numpy() for each in arguments))
        return torch.from_numpy(context.run.outputs)

    @staticmethod
    def backward(context: Any, of_outputs: Tensor) -> Any:
        return None, *map(torch.from_numpy, context.run.gradients(of_outputs.numpy()))
