"""The Deep Extended Feedback code of Safavi et al. (2021), in torch. Deepcode is a special case."""

import torch
from torch import Tensor, nn

from ...learning.gru import Gru
from ...learning.model_file import ModelFile
from .network import Draw, FeedbackNetwork, unit_mean_square
from .settings import STATE_EPSILON, DefSettings, Objective

_CELLS = {"rnn": nn.RNN, "gru": Gru, "lstm": nn.LSTM}


class DefNetwork(FeedbackNetwork):
    """The message's symbols go first. Then a recurrent generator sends parity for each in turn."""

    model_table = DefSettings
    state_mean: Tensor
    state_variance: Tensor

    def __init__(self, settings: DefSettings, objective: Objective) -> None:
        super().__init__(settings.k, settings.n, objective)
        self.settings = settings
        width, symbols = settings.width, settings.symbols
        reads = torch.from_numpy(settings.encoder_inputs())
        first_use = symbols + settings.parity * torch.arange(symbols)[:, None]
        self._encoder_reads = reads.where(reads + objective.feedback_delay < first_use, self.n)
        self._decoder_reads = torch.from_numpy(settings.decoder_inputs())
        self.encoder = _CELLS[settings.encoder](1 + reads.shape[1], width)
        self.parity = nn.Linear(width, settings.parity)
        self.codeword_levels = nn.Parameter(torch.ones(1 + settings.parity))
        self.symbol_levels = nn.Parameter(torch.ones(symbols))
        inputs, layers = self._decoder_reads.shape[1], settings.decoder_layers
        self.decoder = _CELLS[settings.decoder](inputs, width, layers, bidirectional=True)
        self.register_buffer("state_mean", torch.zeros(2 * width))
        self.register_buffer("state_variance", torch.ones(2 * width))
        self.head = nn.Linear(2 * width, settings.q // 2)

    def start_from(self, file: ModelFile) -> None:
        """The other model may have other extensions. An input that it lacks starts unheard."""
        file.expect(["def"], "a DEF code")
        theirs, ours = file.table("model", DefSettings), self.settings
        # The uses that the last step reads name the inputs. -1 is the encoder's message symbol.
        inputs = {
            "encoder": [[-1, *each.encoder_inputs()[-1]] for each in (theirs, ours)],
            "decoder": [[*each.decoder_inputs()[-1]] for each in (theirs, ours)],
        }
        for name, tensor in self.state_dict().items():
            part, _, layer = name.partition(".")
            if layer.startswith("weight_ih_l0"):
                old, new = inputs[part]
                weight = torch.from_numpy(file.tensor(name, len(tensor), len(old)))
                columns = [old.index(use) if use in old else len(old) for use in new]
                tensor.copy_(nn.functional.pad(weight, (0, 1))[:, columns])
            else:
                tensor.copy_(torch.from_numpy(file.tensor(name, *tensor.shape)))
        file.finish()

    def raw(self, draw: Draw) -> Tensor:
        settings = self.settings
        labels = self.labels(draw.bits.unflatten(1, (-1, settings.q // 2)))
        levels = torch.from_numpy(settings.levels()).to(draw.bits)
        systematic = nn.functional.pad(levels[labels], (0, settings.padding), value=1.0)
        noise = _read(draw.forward + draw.back, self._encoder_reads)
        states, _ = self.encoder(torch.cat([systematic.T[:, :, None], noise], dim=2))
        return torch.cat([systematic, self.parity(states).transpose(0, 1).flatten(1)], dim=1)

    def amplitudes(self) -> Tensor:
        """Equation 7, with each set of levels at a mean square of 1 and held still at first."""
        codeword, symbol = (
            unit_mean_square(levels if self._progress >= start else levels.detach())
            for levels, start in (
                (self.codeword_levels, self.settings.codeword_levels_from),
                (self.symbol_levels, self.settings.symbol_levels_from),
            )
        )
        return torch.cat([codeword[0] * symbol, torch.outer(symbol, codeword[1:]).flatten()])

    def logits(self, received: Tensor) -> Tensor:
        states = self._states(received)
        mean, variance = self.state_mean, self.state_variance
        # Frames that seek out errors are no fair sample, so with them the statistics stay fixed.
        if self.training and not self.objective.tilt:
            mean = states.mean(dim=(0, 1))
            variance = states.square().mean(dim=(0, 1)) - mean.square()
        # The normalisation is folded into the last layer, which is far smaller than the states.
        weight = self.head.weight * (variance + STATE_EPSILON).rsqrt()
        logits = nn.functional.linear(states, weight, self.head.bias - weight @ mean)
        return logits.transpose(0, 1).flatten(1)[:, : self.k]

    @torch.no_grad()
    def calibrate(self, generator: torch.Generator) -> None:
        super().calibrate(generator)
        self.eval()
        if self.objective.tilt:
            return
        moments = []
        # Every step of a frame is a sample of the states, so fewer frames serve.
        for draw in self._pieces(self.objective.calibration_frames // 50, generator):
            states = self._states(self.send(draw) + draw.forward)
            moments.append(torch.stack([states.mean(dim=(0, 1)), states.square().mean(dim=(0, 1))]))
        mean, square = torch.stack(moments).mean(dim=0)
        self.state_mean[:], self.state_variance[:] = mean, (square - mean.square()).clamp(min=0)

    def normalised_uses(self) -> slice:
        return slice(self.settings.symbols, self.n)

    def decides_words(self) -> bool:
        return False

    def _states(self, received: Tensor) -> Tensor:
        halved = self.training and self.objective.bfloat16
        with torch.autocast(received.device.type, torch.bfloat16, enabled=halved):
            states: Tensor = self.decoder(_read(received, self._decoder_reads))[0]
        return states.float()


def _read(values: Tensor, uses: Tensor) -> Tensor:
    """`[step, frame, input]` from `[frame, use]`, with 0 for a use beyond the last."""
    return nn.functional.pad(values, (0, 1))[:, uses.to(values.device)].transpose(0, 1).contiguous()
