"""Loopwave's compact feedback code, in torch.

The encoder keeps a running sum: a vector for the message, plus a vector times each noise estimate
that has come back. A round adds its own bias and its own vector times the newest estimate. It
applies SiLU, one layer that all rounds share and SiLU again, and reads its symbol off with a third
vector. The decoder is a small MLP.

A `codebook` adds a learned word for each message, and a linear path through the decoder. It finds a
good open-loop code early, which helps when feedback is very noisy and is a trap when it is not.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding, pad, silu

from .network import Draw, FeedbackNetwork, unit_mean_square
from .settings import CompactSettings, Objective


class CompactNetwork(FeedbackNetwork):
    model_table = CompactSettings

    def __init__(self, settings: CompactSettings, objective: Objective) -> None:
        super().__init__(settings.k, settings.n, objective)
        n = self.n
        width = settings.encoder_width
        hidden = settings.decoder_width
        messages = 2**self.k
        self.message = nn.Parameter(0.5 * torch.randn(messages, width))
        self.noise = nn.Parameter(0.3 * torch.randn(n, width))
        self.latest = nn.Parameter(torch.zeros(n, width))
        self.round_bias = nn.Parameter(0.5 * torch.randn(n, width))
        self.shared = nn.Linear(width, width)
        self.symbol = nn.Parameter(0.1 * torch.randn(n, width))
        self.power_weights = nn.Parameter(torch.ones(n))
        self.decoder = nn.Sequential(
            nn.Linear(n, hidden),
            nn.SiLU(),
            nn.Linear(hidden, hidden),
            nn.SiLU(),
            nn.Linear(hidden, messages),
        )
        self.codebook = nn.Parameter(0.1 * torch.randn(messages, n)) if settings.codebook else None
        self.correlator = nn.Linear(n, messages) if settings.codebook else None

    def raw(self, draw: Draw) -> Tensor:
        labels = self.labels(draw.bits)
        # arrived[j, r] says whether round r knows the noise of round j.
        arrived = self.noise.new_ones(self.n, self.n).triu(self.objective.feedback_delay + 1)
        newest = arrived - arrived.triu(self.objective.feedback_delay + 2)
        weights = arrived[:, :, None] * self.noise[:, None] + newest[:, :, None] * self.latest
        weights = torch.cat([weights, self.round_bias[None]])
        sums = pad(draw.forward + draw.back, (0, 1), value=1.0) @ weights.flatten(1)
        sums = sums.unflatten(1, (self.n, -1)) + embedding(labels, self.message)[:, None]
        hidden = silu(self.shared(silu(sums)))
        raw = hidden.flatten(1) @ torch.diag_embed(self.symbol.T).permute(1, 0, 2).flatten(0, 1)
        return raw if self.codebook is None else raw + embedding(labels, self.codebook)

    def amplitudes(self) -> Tensor:
        return unit_mean_square(self.power_weights)

    def logits(self, received: Tensor) -> Tensor:
        logits: Tensor = self.decoder(received)
        return logits if self.correlator is None else logits + self.correlator(received)
