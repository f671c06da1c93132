"""Kim, Kim, Love and Brinton's robust feedback code (2023), in torch."""

import torch
from torch import Tensor, nn

from ...learning.gru import Gru
from .network import Draw, FeedbackNetwork, unit_mean_square
from .settings import Objective, RobustGruSettings


class RobustGruNetwork(FeedbackNetwork):
    """GRUs that read the message and the latest feedback, and a decoder with attention."""

    model_table = RobustGruSettings

    def __init__(self, settings: RobustGruSettings, objective: Objective) -> None:
        super().__init__(settings.k, settings.n, objective)
        if objective.tilt and settings.feedback != "noise":
            raise ValueError('tilt needs feedback = "noise"')
        self.settings = settings
        width, layers, n = settings.width, settings.layers, settings.n
        self.encoder = Gru(settings.k + 1, width, layers)
        self.symbol = nn.Linear(width, 1)
        self.power_weights = nn.Parameter(torch.ones(n), settings.power_weights)
        self.decoder = Gru(1, width, layers, bidirectional=settings.bidirectional)
        attention = torch.ones(n, 1 if settings.attention == "shared" else settings.directions)
        if settings.attention in ("ends", "last"):
            attention[:-1] = 0
        if settings.attention == "ends" and settings.bidirectional:
            attention[:, 1] = attention[:, 1].flip(0)
        self.attention = nn.Parameter(attention, settings.attention in ("separate", "shared"))
        self.head = nn.Linear(settings.directions * width, settings.outputs)

    def raw(self, draw: Draw) -> Tensor:
        signs = 2 * draw.bits - 1
        noise = (draw.forward + draw.back).T
        lag = self.objective.feedback_delay + 1
        if self.settings.feedback == "noise":
            heard = nn.functional.pad(noise, (0, 0, lag, 0))[: self.n, :, None]
            states, _ = self.encoder(torch.cat([signs.expand(self.n, -1, -1), heard], dim=2))
            return torch.tanh(self.symbol(states))[:, :, 0].T
        # The echo holds what was sent, so these go round by round (equation 22).
        raws: list[Tensor] = []
        sent, state = [torch.zeros_like(noise[0])], None
        for use in range(self.n):
            arrived = use >= lag and self.settings.feedback == "echo"
            heard = sent[use - lag + 1] + noise[use - lag] if arrived else sent[use]
            output, state = self.encoder(torch.cat([signs, heard[:, None]], dim=1)[None], state)
            raws.append(torch.tanh(self.symbol(output[0])))
            offset, gain = self.power_control(raws[-1], draw.weight, slice(use, use + 1))
            sent.append(((raws[-1] - offset) * gain)[:, 0])
        return torch.cat(raws, dim=1)

    def amplitudes(self) -> Tensor:
        return unit_mean_square(self.power_weights)

    def logits(self, received: Tensor) -> Tensor:
        states = self.decoder(received.T[:, :, None])[0].unflatten(
            2, (self.settings.directions, -1)
        )
        attended = (states * self.attention[:, None, :, None]).sum(dim=0)
        logits: Tensor = self.head(attended.flatten(1))
        return logits

    def normalised_uses(self) -> slice:
        return slice(0, self.n if self.settings.normalise else 0)

    def decides_words(self) -> bool:
        return self.settings.head == "softmax"
