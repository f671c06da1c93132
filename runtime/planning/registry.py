"""Finding a block or shared type by name, importing only what is used."""

import functools
import importlib
import importlib.metadata
import re
import sys
from importlib import resources
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from ..block import Block, Shared
from ..errors import InputError, explain, quote, unknown

ENTRY_POINT_GROUP = "loopwave.blocks"

T = TypeVar("T", Block, Shared)

_users_folders: set[str] = set()


_DECLARATION = re.compile(r'(?m)^class (\w+)\([^)]*\btype_name="(\w+)"')


@functools.cache
def _built_in() -> dict[str, str]:
    """Reading the sources for `type_name="..."` is far quicker than importing them."""
    root = Path(str(resources.files("loopwave.blocks")))
    return {
        name: f"loopwave.blocks.{'.'.join(path.relative_to(root).with_suffix('').parts)}:{cls}"
        for path in root.rglob("*.py")
        if "type_name=" in (source := path.read_text("utf-8"))
        for cls, name in _DECLARATION.findall(source)
    }


@functools.cache
def installed() -> dict[str, str]:
    """Each type's name and its `module:Class`: the built-in ones, and other packages'."""
    points = importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)
    return dict(sorted(({point.name: point.value for point in points} | _built_in()).items()))


def load(name: str, folder: Path) -> type[Block] | type[Shared]:
    """The class for an installed name, or for `module:Class`; `folder` may hold the module."""
    target = name if ":" in name else _built_in().get(name) or installed().get(name)
    if target is None:
        raise InputError(unknown("type", name, installed()))
    module_name, _, class_name = target.partition(":")
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise InputError(f'type {quote(name)} should read "module:Class", without ".py" or "/"')
    module = users_module(module_name, folder) if ":" in name else _imported(module_name, folder)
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


def users_module(name: str, folder: Path) -> ModuleType:
    """An installed module, or one in `folder`, though another folder had one of that name."""
    here = str(folder)
    # Users' folders come last, so that a stray file beside a flowgraph cannot shadow a library.
    if here not in sys.path:
        _users_folders.add(here)
        sys.path.append(here)
    if here in _users_folders:
        sys.path.sort(key=lambda entry: (entry in _users_folders, entry in _users_folders - {here}))
    importlib.invalidate_caches()
    _forget_namesake(name.partition(".")[0], here)
    return _imported(name, folder)


def _forget_namesake(name: str, folder: str) -> None:
    """Drop a module that came from another user's folder, if `folder` has its own."""
    loaded = getattr(sys.modules.get(name), "__spec__", None)
    own = loaded and PathFinder.find_spec(name, [folder])
    if not (loaded and loaded.origin and own and own.origin) or own.origin == loaded.origin:
        return
    home = Path(loaded.origin).parents[1 if loaded.submodule_search_locations else 0]
    if str(home) in _users_folders:
        for each in [each for each in sys.modules if each.partition(".")[0] == name]:
            del sys.modules[each]


def _imported(name: str, folder: Path) -> ModuleType:
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == name.partition(".")[0]:
            raise InputError(f'no module "{name}" in {folder} or installed') from None
        raise InputError(f'importing "{name}" failed: {explain(error)}') from None


def resolve(kind: object, base: type[T], folder: Path) -> type[T]:
    """The subclass of `base` that a flowgraph's `type` stands for."""
    found = load(kind, folder) if isinstance(kind, str) else kind
    if isinstance(found, type) and issubclass(found, base):
        return found
    if isinstance(found, type) and issubclass(found, Block | Shared):
        table = "blocks" if issubclass(found, Block) else "shared"
        raise InputError(f"type {quote(kind)} belongs in a [{table}.NAME] table")
    raise InputError(f"type should be a name or a {base.__name__} class, not {quote(kind)}")
