"""Finding a neural decoder's model file. This needs no torch."""

from pathlib import Path

from ...runtime.files.shipped import file_or_shipped, shipped
from ..learning.model_file import SUFFIX, ModelFile
from .settings import TABLES, Settings


def find_model(path: Path) -> Path:
    choices = {
        name: found
        for kind in TABLES
        for name, found in shipped("models", f"{kind}*{SUFFIX}").items()
    }
    return file_or_shipped(path, "decoder", choices)


def open_model(path: Path) -> tuple[ModelFile, Settings]:
    """A file or a shipped model, and its `[model]` table."""
    file = ModelFile(find_model(path))
    file.expect(TABLES, "a decoder")
    return file, file.table("model", TABLES[file.architecture])
