"""Models and checkpoints as safetensors, which hold numbers and text and no code."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import safetensors
import safetensors.numpy

from ...runtime.errors import InputError, other_format, quote
from ...runtime.files.output import write_whole
from ...runtime.parameters import Configurable
from ...runtime.ports import Array

FORMAT = 1
MAX_BYTES = 2 << 30
SUFFIX = ".safetensors"

_KEY = "loopwave"

C = TypeVar("C", bound=Configurable)


def write_model(path: Path, about: dict[str, Any], tensors: Mapping[str, Array]) -> None:
    """Write atomically. `about` goes in the metadata, as JSON under the key "loopwave"."""
    metadata = {_KEY: json.dumps({"format": FORMAT, **about})}
    contiguous = {name: np.array(tensor, order="C") for name, tensor in tensors.items()}
    write_whole(path, safetensors.numpy.save(contiguous, metadata))


class ModelFile:
    """`about` is the metadata. Tensors are read when asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            if not path.is_file():
                raise self.error("there is no such model file")
            if path.stat().st_size > MAX_BYTES:
                raise self.error(f"larger than the limit of {MAX_BYTES >> 30} GiB")
            self._file: Any = safetensors.safe_open(path, "numpy")
        except (OSError, safetensors.SafetensorError) as error:
            raise self.error(
                f"not a whole safetensors file ({error}); is it cut short, or a torch pickle? "
                "Loopwave reads only the models that its trainer writes"
            ) from None
        try:
            self.about: dict[str, Any] = json.loads((self._file.metadata() or {})[_KEY])
            version, self.architecture = self.about["format"], str(self.about["architecture"])
        except (KeyError, ValueError, TypeError, RecursionError):
            raise self.error("this safetensors file was not written by Loopwave") from None
        if problem := other_format(version, FORMAT):
            raise self.error(problem)
        self._unread = set(self.names())

    def expect(self, architectures: Collection[str], what: str) -> None:
        """Refuse a checkpoint, or a model of another kind."""
        if "checkpoint" in self.about:
            raise self.error("this is a checkpoint; finish its training to get a model")
        if self.architecture not in architectures:
            advice = ""
            if ":" in self.architecture:
                advice = "; a model file cannot name code to run, so give code and weights apart"
            raise self.error(f"a model of {quote(self.architecture)} is not {what}{advice}")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def names(self) -> list[str]:
        return list(self._file.keys())

    def table(self, name: str, kind: type[C]) -> C:
        """A table of the recipe that made the model."""
        try:
            return kind(**self.about["recipe"][name])
        except (KeyError, TypeError, ValueError) as error:
            raise self.error(f"its [{name}] settings are damaged: {error}") from None

    def tensor(self, name: str, *shape: int) -> Array:
        """A float32 tensor, which must have this shape and be finite."""
        tensor = self.any_tensor(name)
        if tensor.shape != shape or tensor.dtype != np.float32:
            raise self.error(
                f'tensor "{name}" is {tensor.dtype}{list(tensor.shape)}, but the settings in the '
                f"file need float32{list(shape)}"
            )
        if not np.isfinite(tensor).all():
            raise self.error(f'tensor "{name}" has values that are not finite')
        return tensor

    def any_tensor(self, name: str) -> Array:
        try:
            tensor: Array = self._file.get_tensor(name)
        except (safetensors.SafetensorError, TypeError, AttributeError):
            raise self.error(
                f'a {self.architecture} model needs a float32 tensor "{name}"'
            ) from None
        self._unread.discard(name)
        return tensor

    def linear(self, name: str, outputs: int, inputs: int) -> tuple[Array, Array]:
        return self.tensor(f"{name}.weight", outputs, inputs), self.tensor(f"{name}.bias", outputs)

    def finish(self) -> None:
        """Refuse a file that has more tensors than its settings call for."""
        if self._unread:
            raise self.error(f"its settings have no use for tensor {quote(min(self._unread))}")
