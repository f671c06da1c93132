"""Training the adaptive code. Lagrange multipliers hold both of its powers at 1."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from ...learning.learner import Learner
from .settings import AdaptiveObjective, AdaptiveSettings
from .steps import DOUBT_POINTS, FADE_KEPT, MIN_DOUBT, NETWORKS, PERIOD, Steps
from .traffic import Channels, Traffic

_TORCH: Any = SimpleNamespace(**vars(torch), silu=silu)

# An update follows its words through so many rounds.
_ROUNDS = 8
# Each power has a multiplier for 4 forward SNRs by 4 return SNRs or fading, and one for 3 doubts.
_CELLS = 4 * 5 + 3
# A multiplier follows the excess of power, both by steps and in proportion.
_MULTIPLIER_STEP, _STIFFNESS, _EXCESS_KEPT = 0.008, 0.5, 0.8
# A measurement has this many words under way, and counts none of these first rounds.
_MEASURED_WORDS, _SETTLING_ROUNDS = 500, 40
_SEARCH_STEPS, _NATS_A_USE = 5, 3.0


class Measured(NamedTuple):
    """`uses` and `powers` are forward and back. The powers are those before any gain."""

    uses: list[float]
    powers: list[float]
    bler: float


class AdaptiveNetwork(Learner):
    model_table = AdaptiveSettings
    objective_table = AdaptiveObjective
    codebook: Tensor
    multipliers: Tensor
    excess: Tensor
    log_doubts: Tensor

    def __init__(self, settings: AdaptiveSettings, objective: AdaptiveObjective) -> None:
        super().__init__()
        self.objective = objective
        for name, (inputs, outputs) in NETWORKS.items():
            sizes = inputs, settings.width, settings.width, outputs
            layers = [nn.Linear(*pair) for pair in itertools.pairwise(sizes)]
            layers[-1].weight.data *= 0.1
            layers[-1].bias.data *= 0
            self.add_module(name, nn.ModuleList(layers))
        self.register_buffer("codebook", _parity_codebook(settings.k))
        self.register_buffer("multipliers", torch.tensor([0.15, 0.03]).repeat(_CELLS, 1))
        self.register_buffer("excess", torch.zeros(_CELLS, 2))
        self.register_buffer("log_doubts", torch.full((DOUBT_POINTS,), -10.0))
        self._traffic: Traffic | None = None

    def loss(self, frames: int, generator: torch.Generator, progress: float) -> Tensor:
        """On the next few rounds of `frames` words."""
        if not self._traffic or not 0.8 < len(self._traffic.channels.doubt) / frames < 1.25:
            self._traffic = self._settled(functools.partial(self._drawn, frames), generator)
        traffic, prices = self._traffic, self.multipliers + _STIFFNESS * self.excess
        total, energies, uses = prices.new_zeros(()), 0 * prices, 0 * prices
        try:
            for round_ in range(_ROUNDS):
                traffic.renew(generator)
                sent = traffic.step(generator, is_last=round_ == _ROUNDS - 1)
                cells = self._cells(traffic.channels)
                total = (
                    total + sent.loss.sum() + (cells @ prices * (sent.energies - sent.uses)).sum()
                )
                energies += cells.T @ sent.energies.detach()
                uses += cells.T @ sent.uses
        finally:
            traffic.forget_gradients()
        if not total.isfinite():
            self._traffic = None
        self.excess.lerp_((energies - uses) / (uses + 30), 1 - _EXCESS_KEPT)
        self.multipliers += _MULTIPLIER_STEP * self.excess
        return total / (frames * _ROUNDS)

    def calibrate(self, generator: torch.Generator) -> None:
        """Find the doubts at which a word has the mean length that was asked for, at unit power."""
        objective, log_doubt, gains_db = self.objective, -5.0, [0.0, 0.0]
        step, spare = _NATS_A_USE, 0.0
        for point, return_snr_db in enumerate(self._doubt_points()):
            for halvings in reversed(range(_SEARCH_STEPS)):
                channel = objective.usual_snr_db, return_snr_db, math.exp(log_doubt)
                frames = objective.calibration_frames >> halvings
                found = self.measure(*channel, frames, generator, gains_db)
                gains_db = [-10 * math.log10(max(power, 0.1)) for power in found.powers]
                before, spare = spare, objective.mean_uses - found.uses[0]
                if before * spare < -1 and halvings < _SEARCH_STEPS - 1:  # it overshot
                    step /= 2
                log_doubt -= step * spare
                log_doubt = min(max(log_doubt, math.log(MIN_DOUBT)), -1.0)
            self.log_doubts[point] = log_doubt

    def error_rate(self, generator: torch.Generator) -> float:
        """The geometric mean over the return paths, at the usual SNR and the default doubts."""
        snr_db, frames = self.objective.usual_snr_db, self.objective.validation_frames
        rates = [
            self.measure(snr_db, return_snr_db, doubt, frames // DOUBT_POINTS, generator).bler
            for return_snr_db, doubt in zip(
                self._doubt_points(), self.log_doubts.exp().tolist(), strict=True
            )
        ]
        return float(torch.tensor(rates).log().mean().exp())

    @torch.no_grad()
    def measure(
        self,
        snr_db: float,
        return_snr_db: float,
        doubt: float,
        frames: int,
        generator: torch.Generator,
        gains_db: Sequence[float] = (0.0, 0.0),
    ) -> Measured:
        """On a steady channel, until so many words have ended."""
        values = snr_db, return_snr_db, doubt, 0, 0, 0, 0, *gains_db
        # Fewer would not outlast the words that began together.
        frames, size = max(frames, 2 * _MEASURED_WORDS), _MEASURED_WORDS
        channels = Channels(*(self.codebook.new_full((size, 1), each) for each in values))
        traffic, sums = self._settled(lambda _: channels, generator), self.codebook.new_zeros(6)
        while sums[4] <= frames:
            traffic.renew(generator)
            sums += torch.cat(traffic.step(generator)[1:], dim=1).sum(dim=0)
        energies, uses, (words, errors) = sums.view(3, 2)
        return Measured((uses / words).tolist(), (energies / uses).tolist(), float(errors / words))

    @torch.no_grad()
    def _settled(
        self, draw: Callable[[torch.Generator], Channels], generator: torch.Generator
    ) -> Traffic:
        """Words of every age."""
        traffic = Traffic(Steps(_TORCH, self.state_dict(keep_vars=True)), draw, generator)
        for _ in range(_SETTLING_ROUNDS):
            traffic.renew(generator)
            traffic.step(generator)
        return traffic

    def _drawn(self, count: int, generator: torch.Generator) -> Channels:
        objective = self.objective
        chances = iter(torch.rand(8, count, 1, generator=generator).to(self.codebook))
        fades, (low, high) = next(chances) < objective.faded, objective.snr_db
        is_usual, place = (next(chances) < 0.5) & ~fades, next(chances)
        snr_db = low + (high - low) * torch.where(fades, place**0.5, place)
        snr_db = torch.where(is_usual, objective.usual_snr_db + 2 * place - 1, snr_db)
        # Most is to be learned on a poor return path. One that fades needs a good mean.
        place, (low, high) = next(chances) ** torch.where(fades, 0.7, 1.6), objective.return_snr_db
        # A quiet return path allows a smaller doubt.
        log_doubt = -3 - (9 + 15 * place**0.5) * next(chances) ** torch.where(fades, 2.0, 1.0)
        return Channels(
            snr_db=snr_db,
            return_snr_db=low + (high - low) * place,
            doubt=log_doubt.exp(),
            scattered=fades * (3 * next(chances)).clip(max=1),
            fade_kept=fades * torch.where(next(chances) < 0.8, FADE_KEPT, 0.0),
            wander_db=torch.full_like(place, objective.wander_db),
            answer_loss=objective.answer_loss * (next(chances) < 1 / 8),
            gain_db=0 * place,
            return_gain_db=0 * place,
        )

    def _cells(self, channels: Channels) -> Tensor:
        """How far each word belongs to each multiplier, `[words, _CELLS]`."""

        def shares(values: Tensor, points: int, low: float, high: float) -> Tensor:
            places = (points - 1) * ((values - low) / (high - low)).clip(0, 1)
            return (1 - (places - torch.arange(points).to(values)).abs()).clip(0)

        forward = shares(channels.snr_db, 4, *self.objective.snr_db)
        back = shares(channels.return_snr_db, 4, *self.objective.return_snr_db)
        back = torch.cat([back * (1 - channels.scattered), channels.scattered], dim=1)
        doubt = shares(channels.doubt.log(), 3, -24, -3)
        return torch.cat([(forward[:, :, None] * back[:, None]).flatten(1), doubt], dim=1) / 2

    def _doubt_points(self) -> list[float]:
        low, high = self.objective.return_snr_db
        return torch.linspace(low, high, DOUBT_POINTS).tolist()


def _parity_codebook(k: int) -> Tensor:
    """The bits, and then the parities that best part the messages that were lately most alike."""
    messages = torch.arange(1 << k)
    bits = messages[:, None] >> torch.arange(k - 1, -1, -1) & 1
    parities = (bits @ bits.T % 2).double()
    distances, chosen = torch.zeros(2, 1 << k).double(), []
    for round_ in range(PERIOD):
        closeness = torch.exp(-distances).sum(dim=0) * (messages > 0)
        best = int((parities @ closeness).round(decimals=9).argmax())
        chosen.append(1 << (k - 1 - round_) if round_ < k else best)
        distances = distances * torch.tensor([[0.97], [0.8]]) + parities[chosen[-1]]
    return (1 - 2 * parities[chosen]).float()
