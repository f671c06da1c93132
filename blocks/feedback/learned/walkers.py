"""Frames that seek out rare errors, for a code that makes too few to learn from.

Each frame keeps its message and its noise z from one update to the next. The noise takes a Langevin
step on the density

    p(z) sigmoid(-margin(z))^tilt

where p is its true density, and the margin is the log-odds of the right decision. The loss divides
by the second factor, so up to a constant it is the true one.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

# A step keeps this much of the noise. This share of the frames starts afresh at each.
_KEPT, _RENEWED = 0.9, 0.01
# The longest pull, in standard deviations, so that a steep spot throws no frame far.
_MAX_PULL = 12.0
# A larger margin's weight would overflow.
_MAX_MARGIN = 80.0


class Walkers:
    def __init__(self, tilt: float) -> None:
        self._tilt = tilt
        self._last: tuple[Tensor, Tensor, Tensor] | None = None

    def step(self, bits: Tensor, fresh: Tensor, chance: Tensor) -> tuple[Tensor, Tensor]:
        """The frames' next messages and unit noise, from new ones and a uniform number each."""
        if self._last and self._last[1].grad is not None:
            old_bits, noise, margin = self._last
            assert noise.grad is not None
            assert margin.grad is not None
            # The last update's gradient holds the margin's, times the loss's slope.
            pull = noise.grad * (-self._tilt * margin.sigmoid() / margin.grad)[:, None]
            pull = pull.nan_to_num(0, 0, 0).renorm(2, 0, _MAX_PULL)
            moved = torch.lerp(pull, noise, _KEPT).detach()
            rows = (chance[: len(noise)] > _RENEWED).nonzero()[:, 0]
            bits, fresh = bits.clone(), fresh.clone()
            bits[rows] = old_bits[rows]
            fresh[rows] = moved[rows] + math.sqrt(1 - _KEPT**2) * fresh[rows]
        return bits, fresh.requires_grad_()

    def loss(self, bits: Tensor, noise: Tensor, margin: Tensor) -> Tensor:
        """Of what `step` returned."""
        margin.retain_grad()
        self._last = bits, noise, margin
        weight = torch.exp(-self._tilt * logsigmoid(-margin.detach().clamp(max=_MAX_MARGIN)))
        return (softplus(-margin) * weight).mean()
