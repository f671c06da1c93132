"""Training a neural decoder on random codewords."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..codes import ConvolutionalCode, ConvolutionalDecoder
from ..learning.learner import Learner
from .settings import (
    DecoderObjective,
    EcctSettings,
    NeuralBcjrSettings,
    NeuralBpSettings,
    Settings,
)
from .trained import network_for

_PIECE = 100


class _Draw(NamedTuple):
    messages: Tensor
    codewords: Tensor
    llr: Tensor


class _DecoderLearner(Learner):
    objective_table = DecoderObjective

    def __init__(self, settings: Settings, objective: DecoderObjective) -> None:
        super().__init__()
        self.objective, code = objective, settings.build()
        self.decoder = network_for(settings, code)
        self._teacher = None
        if objective.target == "bcjr":
            if not isinstance(code, ConvolutionalCode):
                raise ValueError('target = "bcjr" needs a convolutional code')
            self._teacher = ConvolutionalDecoder(code, algorithm="bcjr")

    def loss(self, frames: int, generator: torch.Generator, progress: float) -> Tensor:
        draw = self._draw(frames, generator)
        llr = self.decoder(draw.llr)
        if self._teacher:
            best = torch.from_numpy(self._teacher.posterior(draw.llr.cpu().numpy())).to(llr)
            return torch.nn.functional.mse_loss(llr.sigmoid(), best.sigmoid())
        bits = draw.codewords if self.decoder.corrects_codewords else draw.messages
        penalty = (
            torch.sigmoid if self.objective.target == "errors" else torch.nn.functional.softplus
        )
        return penalty(llr * (2 * bits - 1)).mean()

    @torch.no_grad()
    def error_rate(self, generator: torch.Generator) -> float:
        self.eval()
        pieces, wrong = -(-self.objective.validation_frames // _PIECE), 0
        for _ in range(pieces):
            draw = self._draw(_PIECE, generator)
            wrong += int((self.decoder.messages(draw.llr) != draw.messages).any(dim=1).sum())
        return wrong / pieces / _PIECE

    def _draw(self, frames: int, generator: torch.Generator) -> _Draw:
        code, objective = self.decoder.code, self.objective
        messages = torch.randint(2, (frames, code.k), generator=generator, dtype=torch.uint8)
        codewords = torch.from_numpy(code.encode(messages.numpy())).float()
        low, high = objective.ebn0_db
        ebn0_db = low + (high - low) * torch.rand(frames, 1, generator=generator)
        variance = code.n / code.k / 2 * 10 ** (-ebn0_db / 10)
        hit = torch.rand(frames, code.n, generator=generator) < objective.burst_probability
        spread = (variance + hit * objective.burst_noise_var).sqrt()
        received = 1 - 2 * codewords + spread * torch.randn(frames, code.n, generator=generator)
        device = next(self.parameters()).device
        parts = (messages.float(), codewords, 2 * received / variance)
        return _Draw(*(part.to(device) for part in parts))


class NeuralBpLearner(_DecoderLearner):
    model_table = NeuralBpSettings


class EcctLearner(_DecoderLearner):
    model_table = EcctSettings


class NeuralBcjrLearner(_DecoderLearner):
    model_table = NeuralBcjrSettings
