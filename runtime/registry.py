"""Finding a block or shared type by name, importing only what is used."""

import functools
import importlib
import importlib.metadata
import sys
from pathlib import Path
from typing import TypeVar

from .block import Block, Shared
from .errors import InputError, explain, quote, unknown

ENTRY_POINT_GROUP = "loopwave.blocks"

T = TypeVar("T", Block, Shared)


@functools.cache
def installed() -> dict[str, str]:
    """Each installed type's name and its `module:Class`."""
    points = importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)
    return dict(sorted((point.name, point.value) for point in points))


def load(name: str, folder: Path) -> type[Block] | type[Shared]:
    """The class for an installed name, or for `module:Class`; `folder` may hold the module."""
    if ":" not in name and name not in installed():
        raise InputError(unknown("type", name, installed()))
    module_name, _, class_name = installed().get(name, name).partition(":")
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise InputError(f'type {quote(name)} should read "module:Class", without ".py" or "/"')
    # Searched last, so that a stray file beside a flowgraph cannot shadow a library.
    if name not in installed() and str(folder) not in sys.path:
        sys.path.append(str(folder))
        importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == module_name.partition(".")[0]:
            raise InputError(f'no module "{module_name}" in {folder} or installed') from None
        raise InputError(f'importing "{module_name}" failed: {explain(error)}') from None
    found: dict[str, type[Block] | type[Shared]] = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Block | Shared)
        if value not in (Block, Shared)
    }
    if class_name not in found:
        where = getattr(module, "__file__", module_name)
        raise InputError(f"{where}: {unknown('block class', class_name, found)}")
    return found[class_name]


def resolve(kind: object, base: type[T], folder: Path) -> type[T]:
    """The subclass of `base` that a flowgraph's `type` stands for."""
    found = load(kind, folder) if isinstance(kind, str) else kind
    if isinstance(found, type) and issubclass(found, base):
        return found
    if isinstance(found, type) and issubclass(found, Block | Shared):
        table = "blocks" if issubclass(found, Block) else "shared"
        raise InputError(f"type {quote(kind)} belongs in a [{table}.NAME] table")
    raise InputError(f"type should be a name or a {base.__name__} class, not {quote(kind)}")
