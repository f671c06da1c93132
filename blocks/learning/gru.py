"""torch's GRU, with our own kernels for training on a CPU, where torch has no fused one."""

from functools import partial
from typing import Any

import torch
from torch import nn

from ..kernels.gru_gradient import GruPass
from .tiled import suits_kernels, through, to_tiles


class Gru(nn.GRU):
    """Takes `[step, frame, input]`. With our kernels, it returns no last state."""

    def forward(self, input: Any, hx: Any = None) -> Any:
        if hx is not None or len(input) == 1 or not suits_kernels(self, input):
            return super().forward(input, hx)
        steps, frames = input.shape[:2]
        tiles, weights = to_tiles(input.transpose(0, 1)), iter(self.all_weights)
        for _ in range(self.num_layers):
            states = [
                through(partial(GruPass, backward=bool(backward)), tiles, *next(weights))
                for backward in range(1 + self.bidirectional)
            ]
            tiles = torch.cat(states, dim=2) if self.bidirectional else states[0]
        return tiles.permute(1, 0, 3, 2).reshape(steps, -1, tiles.shape[2])[:, :frames], None
