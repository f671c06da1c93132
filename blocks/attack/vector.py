"""An attack vector, and its file."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.errors import InputError, other_format, quote
from ...runtime.files.json_file import read_json
from ...runtime.files.output import write_whole
from ...runtime.files.shipped import file_or_shipped, shipped
from ...runtime.ports import Array
from ..codes import Code
from ..codes.code import fingerprint
from ..kernels.arrays import as_frames

FORMAT = 1
MAX_BYTES = 16 << 20

# Enough for amplitudes that were rounded to two decimals.
_POWER_TOLERANCE = 0.01


def find_vector(path: Path) -> Path:
    return file_or_shipped(path, "vector", shipped("attacks", "*.json"))


def code_record(code: Code) -> dict[str, Any]:
    return {"k": code.k, "n": code.n, "fingerprint": fingerprint(code)}


def unit_power(amplitudes: Array) -> Array:
    """Each vector along the last axis, scaled to a mean square of 1."""
    scaled: Array = amplitudes / np.sqrt(np.mean(amplitudes**2, axis=-1, keepdims=True))
    return scaled


@dataclass(frozen=True)
class AttackVector:
    """A friendly attack: a factor on each transmitted real dimension, with a mean square of 1.

    For the all-zero word it is the paper's C (s + a) / s. As a factor it serves every codeword.
    `code` says which encoder it was found for, and `about` holds the rest of its file.

    >>> sent = AttackVector.load("ldpc_64-bp3").apply(np.ones((10, 64)))
    >>> sent.shape, round(float(np.mean(sent**2)), 3)
    ((10, 64), 1.0)
    """

    amplitudes: Array
    code: dict[str, Any]
    about: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, vector: str | Path) -> "AttackVector":
        """Read a file, or a shipped vector by name."""
        path = find_vector(Path(vector))
        about = read_json(path, MAX_BYTES, "an attack vector")
        try:
            return cls(_amplitudes(about), _code(about), about)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: str | Path) -> None:
        amplitudes = [round(value, 6) for value in self.amplitudes.tolist()]
        document = {"format": FORMAT, "code": self.code, **self.about, "amplitudes": amplitudes}
        write_whole(Path(path), json.dumps(document, indent=1).encode() + b"\n")

    def check(self, code: Code) -> None:
        """Raise `ValueError` unless it was found for this code."""
        if self.code != code_record(code):
            theirs, ours = f"({self.code['n']},{self.code['k']})", f"({code.n},{code.k})"
            which = f"another {theirs} code" if theirs == ours else f"a {theirs} code"
            raise ValueError(
                f"the vector was found for {which}, not this {ours} one; use that code, or find "
                "a vector for this one with loopwave attack"
            )

    def apply(self, symbols: ArrayLike) -> Array:
        """BPSK or 4-QAM symbols `[frames, symbols]`, perturbed. I and Q each have their factor."""
        dtype = np.complex64 if np.iscomplexobj(symbols) else np.float32
        dimensions = as_frames(symbols, dtype, None, "symbols").view(np.float32)
        if dimensions.shape[1] != len(self.amplitudes):
            raise ValueError(
                f"the vector has {len(self.amplitudes)} amplitudes, and a frame has "
                f"{dimensions.shape[1]} real dimensions"
            )
        perturbed: Array = (dimensions * self.amplitudes.astype(np.float32)).view(dtype)
        return perturbed


def _amplitudes(about: dict[str, Any]) -> Array:
    version, values = about.pop("format", None), about.pop("amplitudes", None)
    if version is None or not isinstance(values, list) or not values:
        raise ValueError('not an attack vector: it needs "format" and a list of "amplitudes"')
    if problem := other_format(version, FORMAT):
        raise ValueError(problem)
    for index, value in enumerate(values):
        if type(value) not in (int, float) or not abs(value) < 1e6:
            raise ValueError(f"amplitude {index} is {quote(value)}, and should be a number near 1")
    amplitudes = np.array(values, np.float64)
    if abs((power := np.mean(amplitudes**2)) - 1) > _POWER_TOLERANCE:
        raise ValueError(f"the amplitudes have a mean square of {power:.4g}; scale them to 1")
    return unit_power(amplitudes)


def _code(about: dict[str, Any]) -> dict[str, Any]:
    code, kinds = about.pop("code", None), {"k": int, "n": int, "fingerprint": str}
    if not isinstance(code, dict) or any(type(code.get(k)) is not t for k, t in kinds.items()):
        raise ValueError('"code" should hold the k, n and fingerprint that it was found for')
    return {key: code[key] for key in kinds}
