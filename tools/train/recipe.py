"""A recipe: what to train, for which channel, and how."""

import importlib
import math
import re
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ...blocks.feedback.own_code import ClassName
from ...blocks.feedback.trainable import TrainableCode, learner_for
from ...blocks.learning.learner import Learner, load_weights
from ...blocks.learning.model_file import SUFFIX, ModelFile
from ...runtime import InputError, parameter
from ...runtime.errors import unknown
from ...runtime.files.shipped import shipped as shipped_files
from ...runtime.files.toml_file import Origin, read_toml
from ...runtime.parameters import Configurable, ParameterError, schema

FORMAT = 1

_LEARNERS = {
    "compact": "feedback.learned.compact_network:CompactNetwork",
    "robust_gru": "feedback.learned.robust_gru_network:RobustGruNetwork",
    "def": "feedback.learned.deep_extended_network:DefNetwork",
    "adaptive": "feedback.adaptive.network:AdaptiveNetwork",
    "list_autoencoder": "list_autoencoder.learner:ListLearner",
    "neural_bp": "neural_decoders.learner:NeuralBpLearner",
    "ecct": "neural_decoders.learner:EcctLearner",
    "neural_bcjr": "neural_decoders.learner:NeuralBcjrLearner",
}
# The recipe of a class that is named in place of one.
_FOR_A_CLASS = {
    "objective": {"snr_db": 1.0, "feedback_noise_var": 0.01, "calibration_frames": 500_000},
    "training": {
        "steps": 2000,
        "batch": 256,
        "final_batch": 1024,
        "optimiser": "soap",
        "warm_up": 30,
    },
}
_TABLES = ("model", "objective", "training")
_KEYS = {"format": int, "architecture": str, **dict.fromkeys(_TABLES, dict)}


class Training(Configurable):
    """The `[training]` table. A share is a part of the whole training, from 0 to 1."""

    steps: int = parameter("Updates for each seed.", ge=1)
    batch: int = parameter("Frames in an update.", default=1024, ge=4, le=1 << 20)
    final_batch: int | None = parameter("Grow the batch to this.", default=None, ge=4, le=1 << 20)
    piece: int | None = parameter(
        "Add up an update's gradient in passes of at most this many frames.", default=None, ge=4
    )
    optimiser: Literal["adam", "soap"] = parameter("The optimiser.", default="adam")
    learning_rate: float = parameter("At the start.", default=0.01, gt=0)
    warm_up: int = parameter("Steps over which the rate first rises.", default=0, ge=0)
    decay: Literal["linear", "repeated", "once"] = parameter(
        "To zero; or by decay_factor after each decay_share, or after the first.", default="linear"
    )
    decay_factor: float = parameter("On the rate.", default=0.1, gt=0, le=1)
    decay_share: float = parameter("Between decays.", default=0.05, gt=0, le=1)
    clip: float = parameter("The largest norm of a gradient.", default=1.0, gt=0)
    epoch: int = parameter("Steps between looks at the loss.", default=50, ge=1)
    roll_back: float | None = parameter(
        "Undo an epoch whose loss grows this many times.", default=None, gt=1
    )
    seed: int = parameter("Of the weights and the noise.", default=0, ge=0, lt=1 << 31)
    seeds: int = parameter(
        "Train from this many seeds, and keep the best.", default=1, ge=1, le=100
    )
    start_from: Path | None = parameter("A model whose weights are the start.", default=None)

    def rate(self, step: int, progress: float) -> float:
        decays = int(progress / self.decay_share + 1e-9)
        factor = self.decay_factor ** (min(decays, 1) if self.decay == "once" else decays)
        factor = 1 - progress if self.decay == "linear" else factor
        return self.learning_rate * factor * min(1, (step + 1) / (self.warm_up + 1))

    def frames(self, progress: float) -> int:
        growth = math.pow((self.final_batch or self.batch) / self.batch, progress)
        return 4 * round(self.batch * growth / 4)


@dataclass(frozen=True)
class Recipe:
    name: str
    architecture: str
    kind: type[Learner]
    default_output: Path
    model: Configurable
    objective: Configurable
    training: Training

    def learner(self) -> Learner:
        try:
            return self.kind(self.model, self.objective)
        except ValueError as error:
            raise InputError(f"{self.name}: {error}") from None

    def guessing_error_rate(self) -> float:
        """The BLER of a decoder that ignores its input."""
        sizes = self.model.parameter_values()
        return max(1 - math.ldexp(sizes.get("list_size", 1), -sizes["k"]), 1e-3)

    def tables(self) -> dict[str, dict[str, Any]]:
        """Every setting, defaults included, as a model file records them."""

        def values(table: Configurable) -> dict[str, Any]:
            return {
                name: v.name if isinstance(v, Path) else v
                for name, v in table.parameter_values().items()
            }

        return {name: values(getattr(self, name)) for name in _TABLES}


def shipped() -> dict[str, Path]:
    return shipped_files("recipes", "*.toml")


def load_recipe(name: str, changes: dict[str, Any]) -> Recipe:
    """A file, a shipped recipe or `module:Class`. `changes` has settings by name."""
    path = Path(name) if Path(name).is_file() else shipped().get(name)
    if path:
        document, origin = read_toml(path, name, FORMAT, _KEYS)
    elif ClassName.of(Path(name)):
        document = {"architecture": Path(name).name, **_FOR_A_CLASS}
        origin = Origin(name, Path(name).parent.absolute())
    else:
        raise InputError(unknown("recipe", name, shipped()))
    architecture = document.get("architecture", "")
    if own := ClassName.of(origin.folder / architecture):
        learner = _own_learner(own)
    elif architecture in _LEARNERS:
        learner = _learner_class(architecture)
    else:
        raise origin.error(unknown("architecture", architecture, _LEARNERS), r"architecture\s*=")
    kinds: dict[str, type] = dict(
        zip(_TABLES, (learner.model_table, learner.objective_table, Training), strict=True)
    )
    homes = {key: table for table, kind in kinds.items() for key in schema(kind).model_fields}
    tables = {table: dict(document.get(table, {})) for table in _TABLES}
    for table, values in tables.items():
        for key, field in schema(kinds[table]).model_fields.items():
            if Path in typing.get_args(field.annotation) and isinstance(values.get(key), str):
                values[key] = origin.folder / values[key]
    for key, value in changes.items():
        if key not in homes:
            raise origin.error(unknown("setting", key, homes))
        tables[homes[key]][key] = None if value == "" else value
    made = (_table(origin, table, kinds[table], tables[table]) for table in _TABLES)
    stem = path.stem if path else name
    out = own.default_weights() if own and not path else Path(stem + SUFFIX)
    return Recipe(stem, architecture, learner, out, *made)


def learner_from(file: ModelFile) -> Learner:
    """The torch network in a model file."""
    file.expect(_LEARNERS, "one of Loopwave's own networks")
    kind = _learner_class(file.architecture)
    learner = kind(
        file.table("model", kind.model_table), file.table("objective", kind.objective_table)
    )
    load_weights(learner, file)
    return learner


def _table(origin: Origin, name: str, kind: type, values: dict[str, Any]) -> Any:
    try:
        return kind(**values)
    except ParameterError as error:
        raise origin.error(
            f"[{name}]: {error}", rf"\[{name}\]", rf"^\s*{re.escape(error.name)}\s*="
        ) from None


def _own_learner(named: ClassName) -> type[Learner]:
    if not issubclass(kind := named.load(), TrainableCode):
        raise InputError(
            f"{named} should be a TrainableCode, from loopwave.blocks.feedback.trainable"
        )
    return learner_for(kind)


def _learner_class(architecture: str) -> type[Learner]:
    module, _, name = _LEARNERS[architecture].partition(":")
    found: type[Learner] = getattr(
        importlib.import_module(f"...blocks.{module}", __package__), name
    )
    return found
