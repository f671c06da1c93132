"""A trained feedback code that another copies at the start of its training."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ....runtime.errors import InputError
from .compact import CompactCode
from .models import load_model

# Softened odds tell the student about near misses in every frame, not only in the rare errors.
_TEMPERATURE = 2.0


class Teacher:
    def __init__(self, model: Path, k: int, n: int) -> None:
        self._code = load_model(model)
        if (self._code.k, self._code.n) != (k, n):
            raise InputError(f"imitate: {self._code} is not of k = {k}, n = {n}")

    def symbols(self, bits: Tensor, echo_noise: Tensor, delay: int) -> Tensor:
        """What it sends, `[frames, n]`, when each echo comes back with this noise."""
        noise = echo_noise.cpu().numpy()
        transmission = self._code.transmit(bits.cpu().numpy().astype(np.uint8))
        sent, feedback = np.empty_like(noise), None
        for use in range(self._code.n):
            sent[:, use] = self._code.normalise(use, transmission.send(feedback))[:, 0]
            about = use - delay
            feedback = (about, (sent[:, about] + noise[:, about])[:, None]) if about >= 0 else None
        return torch.from_numpy(sent).to(echo_noise)

    def disagreement(self, received: Tensor, logits: Tensor) -> Tensor:
        """How far each frame's scores for the messages are from those of its own decoder."""
        if not isinstance(self._code, CompactCode) or logits.shape[1] != 2**self._code.k:
            raise InputError("distil needs a compact code to imitate, and a decoder of whole words")
        own = torch.from_numpy(self._code.scores(received.detach().cpu().numpy())).to(logits)
        ours, theirs = ((each / _TEMPERATURE).log_softmax(dim=1) for each in (logits, own))
        return _TEMPERATURE**2 * (theirs.exp() * (theirs - ours)).sum(dim=1)
