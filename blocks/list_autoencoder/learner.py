"""Training a list autoencoder: the encoder and the decoder take turns."""

import torch
from torch import Tensor

from ..learning.learner import Learner
from ..learning.model_file import ModelFile
from .losses import list_loss
from .network import ListNetwork, Stack
from .settings import ListObjective, ListSettings

_PIECE = 100
# Candidates that start as copies must differ a little, or the same one would always win.
_JITTER = 0.02


class ListLearner(Learner, ListNetwork):
    model_table = ListSettings
    objective_table = ListObjective

    def __init__(self, settings: ListSettings, objective: ListObjective) -> None:
        super().__init__(settings)
        self.objective = objective
        self._imitating = self._encoders_turn = False
        self._construct()

    def start_from(self, file: ModelFile) -> None:
        """The other model may have words of another length, a shorter list, fewer iterations."""
        file.expect(["list_autoencoder"], "a list autoencoder")
        their_settings = file.table("model", ListSettings)
        theirs = their_settings.list_size
        for name, weight in self.named_parameters():
            if name.startswith("decoders."):
                start = self._decoder_weight(file, name, weight.shape, their_settings.iterations)
            elif name.startswith("head.") and theirs < len(weight):
                start = torch.from_numpy(file.tensor(name, theirs, *weight.shape[1:]))
                start = start[torch.arange(len(weight)) % theirs]
                start[theirs:] += _JITTER * torch.randn_like(start[theirs:])
            else:
                start = torch.from_numpy(file.tensor(name, *weight.shape))
            weight.data.copy_(start)
        self._construct()

    def _decoder_weight(
        self, file: ModelFile, name: str, shape: torch.Size, iterations: int
    ) -> Tensor:
        """Further iterations go before the last, as copies of it that add nothing yet."""
        _, number, part = name.split(".", 2)
        blocks = len(self.decoders) // self.settings.iterations
        iteration, block = divmod(int(number), blocks)
        source = min(iteration, iterations - 1) * blocks + block
        weight = torch.from_numpy(file.tensor(f"decoders.{source}.{part}", *shape))
        is_further = iterations - 1 <= iteration < self.settings.iterations - 1
        if is_further and self.settings.residual and part.startswith("last."):
            return torch.zeros(shape)
        return weight

    def prepare(self, step: int, progress: float) -> None:
        objective = self.objective
        self._imitating = progress < objective.imitate_until
        turn = step % (objective.encoder_steps + objective.decoder_steps)
        self._encoders_turn = not self._imitating and turn < objective.encoder_steps
        self.requires_grad_(not self._encoders_turn)
        self.encoders.requires_grad_(self._encoders_turn or self._imitating)

    def loss(self, frames: int, generator: torch.Generator, progress: float) -> Tensor:
        objective = self.objective
        span = [objective.snr_db] * 2 if self._encoders_turn else objective.decoder_snr_db
        bits, noise = self._draw(frames, generator, *span)
        sent, unlike = self.send(bits), bits.new_zeros(())
        if self._imitating:
            model = self._classical(bits)
            sent, unlike = model, (sent - model).square().mean()
        kind = "mean" if progress < objective.mean_until else objective.loss
        return list_loss(self.candidates(sent + noise), bits, kind, objective.max_weight) + unlike

    @torch.no_grad()
    def calibrate(self, generator: torch.Generator) -> None:
        if self.settings.normalisation == "word":
            return
        pieces = -(-self.objective.calibration_frames // _PIECE)
        moments = torch.zeros(2, *self.power_gain.shape, dtype=torch.float64)
        for _ in range(pieces):
            raw = self.raw(self._draw(_PIECE, generator, 0, 0)[0]).cpu().double()
            moments += torch.stack([raw.mean(dim=0), raw.square().mean(dim=0)]) / pieces
        mean, square = moments if self.settings.normalisation == "symbol" else moments.mean((1, 2))
        self.power_offset.copy_(mean)
        self.power_gain.copy_((square - mean**2 + 1e-12).rsqrt())

    @torch.no_grad()
    def error_rate(self, generator: torch.Generator) -> float:
        """With the genie."""
        self.eval()
        pieces, missed = -(-self.objective.validation_frames // _PIECE), 0
        for _ in range(pieces):
            bits, noise = self._draw(_PIECE, generator, *[self.objective.snr_db] * 2)
            decided = self.candidates(self.send(bits) + noise) < 0
            missed += int((decided != bits[:, None]).any(dim=2).all(dim=1).sum())
        return missed / pieces / _PIECE

    def _draw(
        self, frames: int, generator: torch.Generator, low_db: float, high_db: float
    ) -> tuple[Tensor, Tensor]:
        bits = torch.randint(2, (frames, self.settings.k), generator=generator).float()
        snr_db = low_db + (high_db - low_db) * torch.rand(frames, 1, 1, generator=generator)
        noise = torch.randn(frames, *self.power_gain.shape, generator=generator)
        device = self.power_gain.device
        return bits.to(device), (noise * 10 ** (-snr_db / 20)).to(device)

    def _classical(self, bits: Tensor) -> Tensor:
        """The BPSK streams of the tail-biting code to imitate."""
        signs = 1 - 2 * bits
        streams = [
            torch.stack([source.roll(-offset, dims=1) for offset in offsets]).prod(dim=0)
            for offsets, source in zip(
                self._taps(), (signs, signs, signs[:, self.order]), strict=True
            )
        ]
        return torch.stack(streams, dim=2)

    def _construct(self) -> None:
        if self.objective.start_as_code:
            for stack, offsets in zip(self.encoders, self._taps(), strict=True):
                assert isinstance(stack, Stack)
                stack.multiply(offsets)

    def _taps(self) -> list[list[int]]:
        """Which bits each stream multiplies, counted from its own position."""
        generators = [int(each, 8) for each in self.objective.imitate]
        span = max(generators).bit_length()
        return [[tap - span // 2 for tap in range(span) if each >> tap & 1] for each in generators]
