"""The losses of Saber, Hatami and Bae (2021), for any decoder that returns a list."""

import torch
from torch import Tensor

from ..codes.code import check_choice
from .settings import Loss


def list_loss(llr: Tensor, bits: Tensor, loss: Loss = "min", max_weight: float = 0.1) -> Tensor:
    """The loss of candidates `[frames, list, k]`, as LLRs, against `bits[frames, k]`.

    Each candidate has its mean cross-entropy. `min` takes the best candidate's, `mean` all, and
    `min_max` the best plus `max_weight` times the worst.
    """
    check_choice("loss", loss, Loss)
    each = torch.nn.functional.softplus(llr * (2 * bits[:, None] - 1)).mean(dim=2)
    if loss == "mean":
        return each.mean()
    best = each.min(dim=1).values.mean()
    return best if loss == "min" else best + max_weight * each.max(dim=1).values.mean()
