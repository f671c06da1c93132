"""Loading a trained feedback code, and choosing among those that ship."""

import logging
import math
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

from ....runtime.files.shipped import file_or_shipped, shipped
from ....runtime.parameters import choices
from ...learning.model_file import SUFFIX, ModelFile
from .code import LearnedCode
from .compact import CompactCode
from .deep_extended import DefCode
from .robust_gru import RobustGruCode
from .settings import Objective

log = logging.getLogger("loopwave")

Family = Literal[
    "compact",
    "robust_gru",
    "def_lstm",
    "def",
    "deepcode",
    "deep_lstm",
    "def_lstm_both",
    "pseudo_deepcode",
]

_CODES: dict[str, Callable[[ModelFile], LearnedCode]] = {
    "compact": CompactCode,
    "robust_gru": RobustGruCode,
    "def": DefCode,
}


def shipped_models() -> dict[str, Path]:
    """All that can be named. A family chooses only among those called `FAMILY-...`."""
    models = shipped("models", f"*{SUFFIX}")
    return {name: path for name, path in models.items() if name.startswith(tuple(choices(Family)))}


def load_model(path: str | Path) -> LearnedCode:
    """The feedback code in a model file that `loopwave train` wrote, or a shipped one by name.

    >>> print(load_model("compact-0.1"))
    compact-0.1.safetensors, k = 6, n = 18
    """
    file = ModelFile(file_or_shipped(Path(path), "feedback model", shipped_models()))
    file.expect(_CODES, "a feedback code of fixed length")
    code = _CODES[file.architecture](file)
    file.finish()
    return code


class Conditions(NamedTuple):
    """A channel, as far as the choice of a model goes."""

    snr_db: float
    feedback_noise_var: float
    feedback_delay: int
    k_factor: float | None
    peak_limit_db: float | None = None

    @classmethod
    def of(cls, model: Path) -> "Conditions":
        """Those that a model was trained for."""
        objective = ModelFile(model).table("objective", Objective)
        return cls(*(getattr(objective, name) for name in cls._fields))

    def __str__(self) -> str:
        parts = [f"{self.snr_db:g} dB with feedback noise {self.feedback_noise_var:g}"]
        parts += [f"delay {self.feedback_delay}"] if self.feedback_delay else []
        parts += [] if self.k_factor is None else [f"K-factor {self.k_factor:g}"]
        parts += [] if self.peak_limit_db is None else [f"peaks of {self.peak_limit_db:g} dB"]
        return " and ".join(parts)

    def distance_to(self, trained: "Conditions") -> float:
        """Roughly how much a model that was trained for other conditions loses here."""
        # Below about a thousandth, less feedback noise makes little difference.
        noises = (trained.feedback_noise_var + 1e-3) / (self.feedback_noise_var + 1e-3)
        # A model for a worse channel keeps its power by a gain, which costs it less.
        optimism = trained.snr_db - min(self.snr_db, 100)
        snr = optimism / 2.5 if optimism > 0 else -optimism / 3
        # A model can ignore early feedback, but cannot do without feedback that it counts on.
        spare = trained.feedback_delay - self.feedback_delay
        delay = spare if spare >= 0 else 100 - 10 * spare
        fading = 10 * abs(_scattered(trained.k_factor) - _scattered(self.k_factor))
        # Clipping a model that expects none matters only where errors are rare.
        limit, trained_limit = self.peak_limit_db or math.inf, trained.peak_limit_db or math.inf
        peaks = 0.0 if limit == trained_limit else 0.3
        if trained_limit < math.inf:
            peaks = min(max(limit - trained_limit, 0) / 15, 100)
        return snr + abs(math.log10(noises)) + delay + fading + peaks


def _scattered(k_factor: float | None) -> float:
    """The share of the power that does not take the direct path."""
    return 0.0 if k_factor is None else 1 / (1 + k_factor)


def nearest_model(
    family: str, wanted: Conditions, k: int | None = None, n: int | None = None
) -> LearnedCode:
    """The shipped model of that size whose channel is nearest, with a notice if it differs."""
    paths = {
        Conditions.of(path): path for path in shipped("models", f"{family}-*{SUFFIX}").values()
    }
    sizes = {each: ModelFile(path).about["recipe"]["model"]["k"] for each, path in paths.items()}
    one_of_each = {size: paths[each] for each, size in sizes.items()}
    fitting = [size for size, path in one_of_each.items() if _fits(load_model(path), k, n)]
    usual = min(fitting or one_of_each)
    # A code of a higher rate fails below its own SNR, where the usual one is at its best.
    able = [
        each
        for each, size in sizes.items()
        if size == usual or (size in fitting and each.snr_db <= wanted.snr_db)
    ]
    trained = min(able, key=wanted.distance_to)
    code = load_model(paths[trained])
    if trained != wanted:
        log.warning("no %s model was trained for %s; using the one for %s", family, wanted, trained)
    if code.k != usual:
        slower = min((each for each in able if sizes[each] == usual), key=wanted.distance_to)
        log.warning(
            "at this SNR %s sends %d bits in %d uses; set code = %s to keep its lower rate",
            *(family, code.k, code.n, paths[slower].stem),
        )
    return code


def named_model(path: Path, wanted: Conditions) -> LearnedCode:
    """A model file. Its user may not know what a shipped one was trained for, and is told."""
    code = load_model(path)
    if path in shipped_models().values() and (trained := Conditions.of(path)) != wanted:
        log.warning("%s was trained for %s, and not for %s", path.stem, trained, wanted)
    return code


def _fits(code: LearnedCode, k: int | None, n: int | None) -> bool:
    """Whether it has these sizes, if need be in chunks."""
    bits = k or code.k
    return bits >= code.k and n in (None, -(-bits // code.k) * code.n)
