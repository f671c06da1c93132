"""Words of the adaptive code on simulated channels, in torch, and the loss on them.

The loss is what a word still lacks, in nats: the entropy of the receiver's odds, and the logarithm
of its doubt. Both are scored against a genie, who knows the noise on every answer and so has the
exact odds. The receiver therefore gains nothing by overconfidence, and no forward noise need be
rare enough to cause an error.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad, softplus

from .steps import FADE_KEPT, SILENT, Belief, Reading, Rows, Steps, Told, rows

# This share of a gradient goes back to the round before. The rest is put down to the round itself.
_CARRIED = 0.8
# The weights of the doubt and of the transmitter's guess at the end, beside the entropy.
_DOUBT_WEIGHT, _ENDING_WEIGHT = 0.15, 0.3
# Beyond this ratio of the genie's doubt to the receiver's, the loss grows only as its logarithm.
_TEMPERED = 100.0
# A word is followed until the transmitter has these log-odds that it has ended, or to this age.
_FOLLOWED, _OLDEST = 5.0, 200
# The correlation of the wander from round to round.
_WANDER_KEPT = 0.9
# In a slow fade a nat takes more uses, and counts for up to this many times as much.
_DEAREST = 6.0


class Channels(NamedTuple):
    """Columns `[words, 1]`: the mean channel that each word meets, and where it should stop.

    The two gains are those of amplifiers, and add to the SNRs that the networks are told.
    """

    snr_db: Tensor
    return_snr_db: Tensor
    doubt: Tensor
    scattered: Tensor
    fade_kept: Tensor
    wander_db: Tensor
    answer_loss: Tensor
    gain_db: Tensor
    return_gain_db: Tensor


class Round(NamedTuple):
    """For each word. `energies` and `uses` are `[words, 2]`, forward and back."""

    loss: Tensor
    energies: Tensor
    uses: Tensor
    ends: Tensor
    error_chance: Tensor


class _Hidden(NamedTuple):
    """What neither end knows of a word, and the transmitter's log-odds that it has ended.

    `drift` has the wander and a fade's two parts, each forward and back.
    """

    message: Tensor
    drift: Tensor
    genie: Tensor
    going: Tensor
    ending: Tensor


class Traffic:
    """Words that are under way, each on a channel from `draw`. One that ends makes way for another.

    Torch then spends no rounds on a few stragglers.
    """

    def __init__(
        self, steps: Steps, draw: Callable[[torch.Generator], Channels], generator: torch.Generator
    ) -> None:
        self._steps, self._draw, self._round = steps, draw, 0
        self.channels, self._reading, self._belief, self._hidden = self._new_words(generator)

    def forget_gradients(self) -> None:
        self._reading = Reading(*(each.detach() for each in self._reading))
        self._belief = Belief(*(each.detach() for each in self._belief))
        self._hidden = _Hidden(*(each.detach() for each in self._hidden))

    def renew(self, generator: torch.Generator) -> None:
        """Put new words in the place of those that are over."""
        hidden = self._hidden
        is_old = self._reading.memory[: len(hidden.going), 3:] > _OLDEST
        is_over = (hidden.going == 0) & ((hidden.ending > _FOLLOWED) | is_old)
        channels, reading, belief, hidden = self._new_words(generator)
        self.channels = _chosen(is_over, channels, self.channels)
        self._reading = _chosen(is_over.repeat(2, 1), reading, self._reading)
        self._belief = _chosen(is_over, belief, self._belief)
        self._hidden = _chosen(is_over, hidden, self._hidden)

    def step(self, generator: torch.Generator, is_last: bool = False) -> Round:
        """One round. With `is_last`, the gradient of no later round will come back to it."""
        steps, round_, count = self._steps, self._round, len(self.channels.doubt)
        message, drift, genie, was_going, ending = self._hidden
        told = steps.told(*self.channels[:4])
        both = _twice(told)
        # The transmitters' views are followed by the receivers' copies of them.
        views = steps.plan(round_, self._reading, both)
        own, copy = rows(views, slice(0, count)), rows(views, slice(count, None))
        drift, noise_vars, noises = _air(self.channels, drift, generator)
        noise_var, return_noise_var = noise_vars.split(1, dim=1)

        speaks = (ending < SILENT).float()
        symbols = own.symbols * speaks
        sent = symbols.gather(1, message)
        sample = sent + noises[:, :1]
        genie = (genie - (sample - symbols) ** 2 * (0.5 / noise_var)).log_softmax(dim=1)
        belief = steps.listen(round_, self._belief, copy, sample, noise_var, told)
        lack, error_chance, doubt = _lack(steps, belief, genie.exp(), told)
        ends = was_going * ((doubt <= told.doubt) | (own.age >= _OLDEST))
        going = was_going - ends

        answer = going * steps.answer(round_, belief, copy, sample, noise_var, told)
        heard = answer + noises[:, 1:]
        ending = steps.ending(ending, own, heard, return_noise_var)
        variances = torch.cat([return_noise_var, told.return_noise_var])
        reading = steps.read(round_, views, torch.cat([heard, answer]), variances, both)

        self._reading, self._belief = (
            Reading(*map(_carried, reading)),
            Belief(*map(_carried, belief)),
        )
        self._hidden = _Hidden(message, drift, _carried(genie), going, _carried(ending))
        self._round += 1
        worth = torch.log1p(1 / told.noise_var) / torch.log1p(1 / noise_var)
        worth = torch.where(self.channels.fade_kept == FADE_KEPT, worth.clip(max=_DEAREST), 1.0)
        loss = worth * lack * (was_going if is_last else was_going - _CARRIED * going)
        loss = loss + _ENDING_WEIGHT * softplus(ending * (2 * going - 1))
        uses = torch.cat([torch.maximum(speaks, was_going), going], dim=1)
        energies = torch.cat([sent, answer], dim=1) ** 2
        return Round(loss, energies, uses, ends, ends * error_chance.detach())

    def _new_words(self, generator: torch.Generator) -> tuple[Channels, Reading, Belief, _Hidden]:
        channels = self._draw(generator)
        reading, belief = self._steps.start(self._steps.told(*channels[:4]))
        (count, messages), ones = reading.scores.shape, torch.ones_like(channels.doubt)
        message = torch.randint(messages, (count, 1), generator=generator).to(ones.device)
        drift = torch.randn(count, 6, generator=generator).to(ones)
        hidden = _Hidden(message, drift, reading.scores, ones, -30 * ones)
        return channels, _twice(reading), belief, hidden


def _lack(steps: Steps, belief: Belief, exact: Tensor, told: Told) -> tuple[Tensor, Tensor, Tensor]:
    """A word's loss, the chance that its likeliest message is wrong, and the receiver's doubt."""
    chances = belief.in_step + belief.astray
    doubt = steps.doubt(chances)
    error_chance = exact.scatter(1, chances.argmax(dim=1, keepdim=True), 0).sum(1, keepdim=True)
    # The tangent of a concave function of the doubt is least where the doubt is the true one.
    enough = told.doubt / 2
    ratio = (error_chance + enough) / (doubt + enough)
    sureness = torch.log1p(doubt / enough) + _TEMPERED * torch.log1p(ratio / _TEMPERED) - 1
    entropy = -(exact * chances.log()).sum(dim=1, keepdim=True)
    return entropy + _DOUBT_WEIGHT * sureness, error_chance, doubt


def _air(channels: Channels, drift: Tensor, generator: torch.Generator) -> tuple[Tensor, ...]:
    """The next drift; and the noise variances and the noise, `[words, 2]`, forward and back."""
    kept = pad(channels.fade_kept.expand(-1, 4), (2, 0), value=_WANDER_KEPT)
    fresh = torch.randn(len(drift), 8, generator=generator).to(drift)
    drift = kept * drift + (1 - kept**2).sqrt() * fresh[:, 2:]
    snrs_db = torch.cat(channels[:2], dim=1) + torch.cat(channels[-2:], dim=1)
    snrs_db = snrs_db + channels.wander_db * drift[:, :2]
    in_phase, quadrature = (drift[:, 2:] * (channels.scattered / 2).sqrt()).split(2, dim=1)
    gains = (in_phase + (1 - channels.scattered).sqrt()) ** 2 + quadrature**2 + 1e-5
    variances = 10 ** (snrs_db / -10) / gains
    is_lost = torch.rand(len(drift), 1, generator=generator).to(drift) < channels.answer_loss
    variances[:, 1:] += 1e6 * is_lost
    return drift, variances, variances.sqrt() * fresh[:, :2]


def _carried(values: Tensor) -> Tensor:
    return torch.lerp(values.detach(), values, _CARRIED) if values.requires_grad else values


def _chosen(where: Tensor, new: Rows, old: Rows) -> Rows:
    return type(old)(*(torch.where(where, *pair) for pair in zip(new, old, strict=True)))


def _twice(arrays: Rows) -> Rows:
    return type(arrays)(*(torch.cat([each, each]) for each in arrays))
