"""Loading a trained feedback code, and choosing among those that ship."""

import logging
import math
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from ....runtime.files.shipped import file_or_shipped, shipped
from ....runtime.parameters import choices
from ...learning.model_file import SUFFIX, ModelFile
from .code import LearnedCode
from .compact import CompactCode
from .deep_extended import DefCode
from .robust_gru import RobustGruCode
from .settings import Objective

log = logging.getLogger("loopwave")

Family = Literal["compact", "robust_gru", "def_lstm", "def", "deepcode"]

_CODES: dict[str, Callable[[ModelFile], LearnedCode]] = {
    "compact": CompactCode,
    "robust_gru": RobustGruCode,
    "def": DefCode,
}


def shipped_models() -> dict[str, Path]:
    return {
        name: path
        for name, path in shipped("models", f"*{SUFFIX}").items()
        if name.partition("-")[0] in choices(Family)
    }


def load_model(path: str | Path) -> LearnedCode:
    """The feedback code in a model file that `loopwave train` wrote, or a shipped one by name."""
    file = ModelFile(file_or_shipped(Path(path), "feedback model", shipped_models()))
    file.expect(_CODES, "a feedback code")
    code = _CODES[file.architecture](file)
    file.finish()
    return code


def nearest_model(family: str, snr_db: float, noise_var: float, delay: int) -> LearnedCode:
    """The shipped model whose channel is nearest, with a notice if it is not the same."""

    def distance(path: Path) -> float:
        trained = ModelFile(path).table("objective", Objective)
        # Below about a thousandth, less feedback noise makes little difference.
        decades = math.log10((trained.feedback_noise_var + 1e-3) / (noise_var + 1e-3))
        late = 1 + trained.feedback_delay - delay if trained.feedback_delay >= delay else 100
        return abs(trained.snr_db - min(snr_db, 100)) / 3 + abs(decades) + late

    path = min(shipped("models", f"{family}-*{SUFFIX}").values(), key=distance)
    code = load_model(path)
    trained = code.objective
    channel = trained.snr_db, trained.feedback_noise_var, trained.feedback_delay
    if channel != (snr_db, noise_var, delay):
        log.warning(
            "no %s model was trained for %s; using the one for %s",
            *(family, _described(snr_db, noise_var, delay), _described(*channel)),
        )
    return code


def _described(snr_db: float, noise_var: float, delay: int) -> str:
    return f"{snr_db:g} dB with feedback noise {noise_var:g}" + f" and delay {delay}" * (delay > 0)
