"""What the torch side of every learned feedback code shares: the channel and the power control.

On these channels the feedback minus what was sent does not depend on what was sent. So an encoder
that reads only that difference is given all rounds at once, masked to keep it causal, which is
several times faster than going round by round. The tests hold it to the streamed code.
"""

import functools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ...learning.learner import Learner
from ..power_control import noise_limit
from .settings import Objective
from .teacher import Teacher
from .walkers import Walkers

_PIECE = 2048
_MAKE_UP_FRAMES = 200_000
# The share of screened frames that is chosen by energy.
_BY_ENERGY = 0.4


class Draw(NamedTuple):
    """A batch of messages and noise. `weight` undoes importance sampling, and has mean 1."""

    bits: Tensor
    forward: Tensor
    back: Tensor
    weight: Tensor


class FeedbackNetwork(Learner):
    """An encoder and a decoder for `k` bits in `n` uses."""

    objective_table = Objective
    power_offset: Tensor
    power_gain: Tensor

    def __init__(self, k: int, n: int, objective: Objective) -> None:
        super().__init__()
        self.k, self.n, self.objective = k, n, objective
        self.register_buffer("power_offset", torch.zeros(n))
        self.register_buffer("power_gain", torch.ones(n))
        self._progress, self._walkers = 1.0, Walkers(objective.tilt)

    @abstractmethod
    def raw(self, draw: Draw) -> Tensor:
        """The encoder's symbols before the power control, `[frames, n]`."""

    @abstractmethod
    def amplitudes(self) -> Tensor:
        """Each use's share of the power, `[n]`, with a mean square of 1."""

    @abstractmethod
    def logits(self, received: Tensor) -> Tensor:
        """A score for each message, or for each bit's being 1."""

    def normalised_uses(self) -> slice:
        """The uses that are brought to zero mean and unit variance."""
        return slice(0, self.n)

    def decides_words(self) -> bool:
        return True

    def send(self, draw: Draw) -> Tensor:
        """What goes on the air. Training takes the statistics from the batch."""
        raw = self.raw(draw)
        offset, gain = self.power_control(raw, draw.weight, slice(0, self.n))
        symbols = (raw - offset) * gain
        return self._clipped(symbols * self._make_up(symbols, draw.weight))

    def power_control(self, raw: Tensor, weight: Tensor, uses: slice) -> tuple[Tensor, Tensor]:
        """The offset and the gain for some uses, whose raw symbols are `raw`."""
        if not self.training:
            return self.power_offset[uses], self.power_gain[uses]
        share = weight / weight.sum()
        mean = share @ raw
        variance = share @ (raw - mean).square()
        if not (memory := self.objective.memory):
            return self._from_moments(mean, variance, uses)
        # Rare large symbols make one batch's power a poor estimate. The value is steadied by the
        # earlier batches, and the gradient is still this one's.
        earlier = (self.amplitudes()[uses] / self.power_gain[uses]).square()
        mean = mean + memory * (self.power_offset[uses] - mean).detach()
        variance = variance + memory * (earlier - variance).detach()
        offset, gain = self._from_moments(mean, variance, uses)
        self.power_offset.data[uses], self.power_gain.data[uses] = offset.detach(), gain.detach()
        return offset, gain

    def loss(self, frames: int, generator: torch.Generator, progress: float) -> Tensor:
        self._progress = progress
        imitating = self.objective.imitate and progress < self.objective.imitate_until
        if self.objective.tilt and not imitating:
            return self._tilted_loss(frames, generator)
        # Importance sampling only pays once errors are rare.
        importance = 1 + (self.objective.importance - 1) * min(1, 5 * progress)
        if self.objective.screen > 1 and not imitating:
            draw = self._screened(frames, generator, importance)
        else:
            draw = self.draw(frames, generator, importance)
        sent, unlike = self.send(draw), draw.bits.new_zeros(())
        if imitating:
            delay = self.objective.feedback_delay
            model = self._teacher.symbols(draw.bits, draw.forward + draw.back, delay)
            sent, unlike = model, (sent - model).square().mean()
        logits = self.logits(sent + draw.forward)
        if imitating and self.objective.distil:
            return self._teacher.disagreement(sent + draw.forward, logits).mean() + unlike
        if self.decides_words():
            losses = torch.nn.functional.cross_entropy(
                logits, self.labels(draw.bits), reduction="none"
            )
        else:
            losses = torch.nn.functional.binary_cross_entropy_with_logits(
                logits, draw.bits, reduction="none"
            ).mean(1)
        return (losses * draw.weight).mean() + unlike

    @torch.no_grad()
    def calibrate(self, generator: torch.Generator) -> None:
        # Only the power control is still in training. Any dropout must be as it is on the air.
        self.eval().training = True
        sums = torch.zeros(3, self.n, dtype=torch.float64)
        for draw in self._pieces(self.objective.calibration_frames, generator):
            raw, weight = self.raw(draw).cpu().double(), draw.weight.cpu().double()
            sums += torch.stack([weight @ raw**power for power in range(3)])
        mean = sums[1] / sums[0]
        moments = (each.to(self.power_gain) for each in (mean, sums[2] / sums[0] - mean**2))
        self.power_offset[:], self.power_gain[:] = self._from_moments(
            next(moments), next(moments), slice(0, self.n)
        )
        if self.objective.peak_limit_db:
            draws = self._pieces(min(self.objective.calibration_frames, _MAKE_UP_FRAMES), generator)
            raws, weights = zip(*((self.raw(draw), draw.weight) for draw in draws), strict=True)
            symbols = (torch.cat(raws) - self.power_offset) * self.power_gain
            self.power_gain *= self._make_up(symbols, torch.cat(weights), steps=30)

    @torch.no_grad()
    def error_rate(self, generator: torch.Generator) -> float:
        self.eval()
        wrong = total = 0.0
        for draw in self._pieces(self.objective.validation_frames, generator):
            failed = (self.decide(self.send(draw) + draw.forward) != draw.bits).any(dim=1)
            wrong, total = wrong + float(draw.weight[failed].sum()), total + len(failed)
        return wrong / total

    def decide(self, received: Tensor) -> Tensor:
        logits = self.logits(received)
        if not self.decides_words():
            return (logits > 0).float()
        return (logits.argmax(dim=1, keepdim=True) >> self._shifts(self.k) & 1).float()

    def labels(self, bits: Tensor) -> Tensor:
        """Bits along the last axis as numbers, the first highest."""
        return (bits.long() << self._shifts(bits.shape[-1])).sum(dim=-1)

    def draw(self, frames: int, generator: torch.Generator, importance: float) -> Draw:
        """Half the frames have noise `importance` times too strong, and a quarter halfway."""
        objective = self.objective
        bits = torch.randint(2, (frames, self.k), generator=generator).float()
        forward, back = torch.randn(2, frames, self.n, generator=generator)
        weight = torch.ones(frames)
        if importance > 1:
            scales = torch.tensor([1, (1 + importance) / 2, importance, importance])
            forward = forward * scales[torch.arange(frames) % 4, None]
            energy = forward.square().sum(dim=1, keepdim=True)
            log_ratios = energy / 2 * (1 - scales**-2) - self.n * scales.log()
            weight = 4 * torch.exp(-log_ratios.logsumexp(dim=1))
        noise = torch.stack(
            [forward * 10 ** (-objective.snr_db / 20), back * objective.feedback_noise_var**0.5]
        )
        if objective.k_factor is not None:
            paths = torch.randn(2, *noise.shape, generator=generator) * math.sqrt(0.5)
            noise /= (
                torch.hypot(paths[0] + objective.k_factor**0.5, paths[1])
                / (objective.k_factor + 1) ** 0.5
            )
            # On the air, the power control hides the largest noise from the encoder.
            limit = noise_limit(noise.sum(dim=0).numpy())
            noise[1] = noise.sum(dim=0).clamp(-limit, limit) - noise[0]
        return Draw(*(each.to(self.power_gain.device) for each in (bits, *noise, weight)))

    @torch.no_grad()
    def _screened(self, frames: int, generator: torch.Generator, importance: float) -> Draw:
        """Of `screen` times as many frames, those that would move the weights most, weighted back.

        A frame moves them by its doubt, and through the power control by its energy.
        """
        draw = self.draw(frames * self.objective.screen, generator, importance)
        sent = self.send(draw)
        doubt = draw.weight * (-self._margin(self.logits(sent + draw.forward), draw.bits)).sigmoid()
        energy = draw.weight * sent.square().sum(dim=1)
        share = torch.lerp(doubt / (doubt.sum() + 1e-30), energy / energy.sum(), _BY_ENERGY)
        # Evenly spaced marks choose each frame as often as its share says, give or take one.
        marks = (torch.arange(frames) + torch.rand(1, generator=generator)).to(share) / frames
        rows = torch.searchsorted(share.cumsum(0), marks).clamp(max=len(share) - 1)
        weight = draw.weight[rows] / (share[rows] * len(share))
        return Draw(draw.bits[rows], draw.forward[rows], draw.back[rows], weight)

    def _tilted_loss(self, frames: int, generator: torch.Generator) -> Tensor:
        """Walkers give the loss, and as many plain frames give the power statistics."""
        plain, device = self.draw(frames, generator, 1), self.power_gain.device
        raw = self.raw(plain)
        offset, gain = self.power_control(raw, plain.weight, slice(0, self.n))
        gain = gain * self._make_up((raw - offset) * gain, plain.weight)
        fresh = torch.randn(frames, 2 * self.n, generator=generator).to(device)
        chance = torch.rand(frames, generator=generator).to(device)
        bits, noise = self._walkers.step(plain.bits, fresh, chance)
        forward = noise[:, : self.n] * 10 ** (-self.objective.snr_db / 20)
        back = noise[:, self.n :] * self.objective.feedback_noise_var**0.5
        sent = self._clipped((self.raw(Draw(bits, forward, back, plain.weight)) - offset) * gain)
        return self._walkers.loss(bits, noise, self._margin(self.logits(sent + forward), bits))

    def _margin(self, logits: Tensor, bits: Tensor) -> Tensor:
        """The log-odds that a whole word is decided rightly."""
        if not self.decides_words():
            return -(logits * (1 - 2 * bits)).logsumexp(dim=1)
        right = self.labels(bits)[:, None]
        return logits.gather(1, right)[:, 0] - logits.scatter(1, right, -1e9).logsumexp(dim=1)

    def _clipped(self, symbols: Tensor) -> Tensor:
        if not self.objective.peak_limit_db:
            return symbols
        largest = 10 ** (self.objective.peak_limit_db / 20)
        return symbols.clamp(-largest, largest)

    def _make_up(self, symbols: Tensor, weight: Tensor, steps: int = 4) -> Tensor | float:
        """The factor that gives back the power that clipping takes. Calibration freezes it."""
        factor: Tensor | float = 1.0
        if self.objective.peak_limit_db and self.training:
            for _ in range(steps):
                powers = self._clipped(symbols * factor).square().mean(dim=1)
                factor = factor * (weight @ powers / weight.sum()).rsqrt()
        return factor

    @functools.cached_property
    def _teacher(self) -> Teacher:
        assert self.objective.imitate
        return Teacher(self.objective.imitate, self.k, self.n)

    def _from_moments(self, mean: Tensor, variance: Tensor, uses: slice) -> tuple[Tensor, Tensor]:
        chosen = torch.zeros(self.n, dtype=torch.bool, device=mean.device)
        chosen[self.normalised_uses()] = True
        scale = torch.where(chosen[uses], (variance + 1e-12).rsqrt(), 1.0)
        return mean * chosen[uses], self.amplitudes()[uses] * scale

    def _pieces(self, frames: int, generator: torch.Generator) -> Iterator[Draw]:
        for _ in range(-(-frames // _PIECE)):
            yield self.draw(_PIECE, generator, self.objective.importance)

    def _shifts(self, bits: int) -> Tensor:
        return torch.arange(bits - 1, -1, -1, device=self.power_gain.device)


def unit_mean_square(weights: Tensor) -> Tensor:
    return weights * weights.square().mean().rsqrt()
