"""The tables of a learned feedback code's recipe, which its model file keeps."""

from pathlib import Path
from typing import Literal

import numpy as np

from ....runtime import parameter
from ....runtime.parameters import Configurable, ParameterError
from ....runtime.ports import Array

Cell = Literal["rnn", "gru", "lstm"]

# Added to the variance of a DEF decoder's states.
STATE_EPSILON = 1e-5
# A softmax or an embedding has a row for every message.
_MAX_CLASS_BITS = 14


class Objective(Configurable):
    """The channel to train for, and how to measure on it."""

    snr_db: float = parameter("The forward SNR.", ge=-30, le=60)
    feedback_noise_var: float = parameter("The feedback noise.", default=0.0, ge=0, le=1e4)
    feedback_delay: int = parameter("In rounds.", default=0, ge=0)
    k_factor: float | None = parameter(
        "Equalised Rician fading both ways.", default=None, ge=0.5, le=1e9
    )
    peak_limit_db: float | None = parameter(
        "Clip each symbol at this power over the mean.", default=None, ge=1, le=60
    )
    importance: float = parameter(
        "Draw forward noise up to this many times stronger, and weight it back.",
        default=1.0,
        ge=1,
        le=3,
    )
    tilt: float = parameter(
        "Let the noise seek out errors, with this strength, and weight it back.",
        default=0.0,
        ge=0,
        le=1,
    )
    screen: int = parameter(
        "Try this many times the batch without gradients, and learn from the hardest frames.",
        default=1,
        ge=1,
        le=64,
    )
    memory: float = parameter(
        "The share of the power statistics that is kept from earlier batches.",
        default=0.0,
        ge=0,
        lt=1,
    )
    imitate: Path | None = parameter("A model whose symbols to copy first.", default=None)
    imitate_until: float = parameter("Share of the training.", default=0.3, ge=0, le=1)
    distil: bool = parameter(
        "While imitating a compact code, learn its decoder's odds too.", default=False
    )
    bfloat16: bool = parameter(
        "Train an LSTM decoder in 16 bits, for processors that are quicker at them.", default=False
    )
    calibration_frames: int = parameter("For the frozen statistics.", default=1_000_000, ge=100)
    validation_frames: int = parameter("For choosing among candidates.", default=200_000, ge=100)

    def check_parameters(self) -> None:
        if self.tilt and self.k_factor is not None:
            raise ParameterError("tilt", "tilt cannot follow fading; leave out k_factor or tilt")
        if self.tilt and self.screen > 1:
            raise ParameterError("screen", "tilt chooses its own frames; leave out screen or tilt")


class CompactSettings(Configurable):
    k: int = parameter("Bits in a message.", default=6, ge=1, le=_MAX_CLASS_BITS)
    n: int = parameter("Channel uses.", default=18, ge=2, le=256)
    encoder_width: int = parameter("Of the running sum.", default=48, ge=1, le=1024)
    decoder_width: int = parameter("Of both hidden layers.", default=192, ge=1, le=4096)
    codebook: bool = parameter("Add an open-loop code, for very noisy feedback.", default=False)


class RobustGruSettings(Configurable):
    k: int = parameter("Bits in a message.", default=6, ge=1, le=1024)
    n: int = parameter("Channel uses.", default=18, ge=2, le=4096)
    layers: int = parameter("GRU layers at each end.", default=2, ge=1, le=8)
    width: int = parameter("Of each GRU.", default=50, ge=1, le=1024)
    feedback: Literal["echo", "noise", "none"] = parameter(
        "The encoder hears the echo, the echo less what it sent, or only itself.", default="echo"
    )
    bidirectional: bool = parameter("Whether the decoder also reads backwards.", default=True)
    attention: Literal["separate", "shared", "sum", "ends", "last"] = parameter(
        "Learned weights for each direction or for both; or none: the sum of the states, the "
        "state that ends each direction, or both at the last use.",
        default="separate",
    )
    head: Literal["softmax", "sigmoid"] = parameter("Decide words or bits.", default="softmax")
    normalise: bool = parameter("Bring each use to unit variance.", default=True)
    power_weights: bool = parameter("Learn each use's share of the power.", default=True)

    def check_parameters(self) -> None:
        if self.head == "softmax" and self.k > _MAX_CLASS_BITS:
            raise ParameterError(
                "k", f'softmax takes k up to {_MAX_CLASS_BITS}; try head = "sigmoid"'
            )

    @property
    def directions(self) -> int:
        return 1 + self.bidirectional

    @property
    def outputs(self) -> int:
        return 1 << self.k if self.head == "softmax" else self.k


class DefSettings(Configurable):
    k: int = parameter("Bits in a message.", default=50, ge=1, le=4096)
    q: int = parameter("Bits in a QAM symbol: 2, 4, 6 and so on.", default=2, ge=2, le=16)
    parity: int = parameter("Parity symbols for each real symbol.", default=2, ge=1, le=16)
    padding: int = parameter("Known real symbols after the message.", default=1, ge=0, le=64)
    width: int = parameter("Of every recurrent layer.", default=50, ge=1, le=1024)
    encoder: Cell = parameter("The parity generator's cell.", default="lstm")
    decoder: Cell = parameter("The decoder's cell.", default="lstm")
    decoder_layers: int = parameter("Bidirectional layers.", default=2, ge=1, le=8)
    encoder_extension: list[int] = parameter("The paper's delta.", default=[1, 2, 2])
    decoder_extension: list[int] = parameter("The paper's gamma.", default=[0, 0, 0])
    codeword_levels_from: float = parameter(
        "Share of the training done first.", default=0.05, ge=0, le=1
    )
    symbol_levels_from: float = parameter(
        "Share of the training done first.", default=0.1, ge=0, le=1
    )

    def check_parameters(self) -> None:
        if self.q % 2 or self.k % (self.q // 2):
            raise ParameterError("q", f"q should be even, and k = {self.k} a multiple of q / 2")
        for name in ("encoder_extension", "decoder_extension"):
            values = getattr(self, name)
            if len(values) != self.parity + 1 or not all(0 <= value <= 64 for value in values):
                raise ParameterError(
                    name, f"{name} needs parity + 1 = {self.parity + 1} numbers from 0 to 64"
                )

    @property
    def symbols(self) -> int:
        return self.k // (self.q // 2) + self.padding

    @property
    def n(self) -> int:
        return self.symbols * (1 + self.parity)

    def levels(self) -> Array:
        """The unit-power amplitude of each label of q / 2 bits: the paper's Gray map, mended."""
        levels = np.zeros(1)
        for depth in range(self.q // 2):
            levels = np.concatenate([2**depth + levels, -(2**depth) - levels])
        return np.asarray(levels / np.sqrt(np.mean(levels**2)), np.float32)

    def encoder_inputs(self) -> Array:
        """For each step, the uses whose noise it reads (equation 9). `n` stands for none."""
        return self._window(self.encoder_extension, newest_parity=1)

    def decoder_inputs(self) -> Array:
        """For each step, the uses that it reads (equation 28). `n` stands for none."""
        return self._window(self.decoder_extension, newest_parity=0)

    def _window(self, extension: list[int], newest_parity: int) -> Array:
        step, columns = np.arange(self.symbols), []
        for stream, reach in enumerate(extension):
            for age in range(newest_parity if stream else 0, reach + 1):
                use = (
                    self.symbols + (step - age) * self.parity + stream - 1 if stream else step - age
                )
                columns.append(np.where(step >= age, use, self.n))
        return np.stack(columns, axis=1)
