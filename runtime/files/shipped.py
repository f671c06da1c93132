"""The data files that come with Loopwave."""

from importlib import resources
from pathlib import Path

from ..errors import InputError, unknown


def shipped(folder: str, pattern: str) -> dict[str, Path]:
    """The files that match `pattern` in a folder of `loopwave.flowgraphs`, by name."""
    root = Path(str(resources.files("loopwave.flowgraphs")))
    return {path.stem: path for path in sorted((root / folder).glob(pattern))}


def file_or_shipped(path: Path, what: str, choices: dict[str, Path]) -> Path:
    """`path` if it is a file, and else the shipped file of that name."""
    if path.is_file():
        return path
    if path.name in choices:
        return choices[path.name]
    if path.suffix in {choice.suffix for choice in choices.values()} or path.exists():
        raise InputError(f"{path}: there is no such file")
    raise InputError(unknown(f"file or shipped {what}", path.name, choices))
