"""From a flowgraph's tables to objects: variables, references and paths are filled in."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..block import Block, Shared
from ..errors import InputError, explain, unknown
from ..files.toml_file import Origin
from ..parameters import ParameterError, is_live, schema
from . import registry
from .registry import T


class Bindings:
    """The variables and shared objects of one flowgraph, from which its blocks are made."""

    def __init__(
        self,
        origin: Origin,
        variables: dict[str, Any],
        overridden: dict[str, Path],
        shared: dict[str, dict[str, Any]],
    ) -> None:
        self.origin = origin
        self.variables = variables
        self._overridden = overridden
        self.shared_tables = shared
        self._shared: dict[str, object] = {}
        # Each table as it was made: variables filled in, paths whole, and defaults left out.
        self.resolved: dict[str, dict[str, dict[str, Any]]] = {"shared": {}, "blocks": {}}
        self.files_read = [origin.path] if origin.path else []
        for name, table in shared.items():
            with self.blame("shared", name, table):
                description = self._make(Shared, "shared", name, table)
                self._shared[name] = description.build()
                self.files_read += description.files_used().read

    def block(self, name: str, table: dict[str, Any]) -> tuple[Block, str, dict[str, Any]]:
        """A block, the name of its type, and the part of its table that places it."""
        with self.blame("blocks", name, table):
            # A class that has a parameter `copies` keeps that word for itself.
            cls: type = self._class(Block, table)
            keys = ("group",) if "copies" in schema(cls).model_fields else ("group", "copies")
            block = self._make(Block, "blocks", name, {k: table[k] for k in table if k not in keys})
            kind = self.resolved["blocks"][name]["type"]
            placing = {key: table[key] for key in keys if key in table}
            return block, kind if isinstance(kind, str) else kind.__name__, placing

    def filled(self, section: str, name: str, table: dict[str, Any]) -> dict[str, Any]:
        """A table of plain values with its variables filled in."""
        with self.blame(section, name, table):
            return {key: self._value(key, value) for key, value in table.items()}

    @contextmanager
    def blame(self, section: str, name: str, table: dict[str, Any]) -> Iterator[None]:
        """Turn any failure into an `InputError` that names the table."""
        try:
            yield
        except ParameterError as error:
            variable = _variable(table.get(error.name))
            via = f' (from variable "{variable}")' if variable in self.variables else ""
            key = error.name if error.name in table else ""
            raise self.origin.table_error(section, name, f"{error}{via}", key) from None
        except Exception as error:
            message = str(error) if type(error) is ValueError else explain(error)
            raise self.origin.table_error(section, name, message) from error

    def _class(self, base: type[T], table: dict[str, Any]) -> type[T]:
        kind = self._value("type", table["type"])
        try:
            return registry.resolve(kind, base, self.origin.folder)
        except InputError as error:
            raise ParameterError("type", str(error)) from None

    def _make(self, base: type[T], section: str, name: str, table: dict[str, Any]) -> T:
        values = {key: self._value(key, value) for key, value in table.items()}
        resolved = self.resolved[section][name] = {"type": values.pop("type")}
        cls = self._class(base, table)
        if module := getattr(sys.modules.get(cls.__module__), "__file__", None):
            self.files_read.append(Path(module))
        unset = [key for key, value in values.items() if _is_unset(value) and hasattr(cls, key)]
        made = cls(**{key: value for key, value in values.items() if key not in unset})
        for key in values:
            value = getattr(made, key)
            if isinstance(value, Path):
                folder = self._overridden.get(_variable(table[key]) or "", self.origin.folder)
                setattr(made, key, value := made.locate_file(folder / value.expanduser()))
            if _is_reference(table[key]):
                resolved[key] = table[key]
            elif key not in unset and not _is_default(cls, key, value):
                resolved[key] = _escaped(value)
        return made

    def _value(self, key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [self._value(key, item) for item in value]
        if (variable := _variable(value)) is not None:
            if variable not in self.variables:
                raise ParameterError(key, unknown("variable", variable, self.variables))
            return self.variables[variable]
        if isinstance(value, str) and value.startswith(("$$", "@@")):
            return value[1:]
        if _is_reference(value):
            return self._reference(key, value[1:])
        return value

    def _reference(self, key: str, reference: str) -> object:
        name, dot, attribute = reference.partition(".")
        if name not in self.shared_tables:
            raise ParameterError(key, unknown("shared object", name, self.shared_tables))
        if name not in self._shared:
            raise ParameterError(key, f'shared "{name}" must be described above its first use')
        if not dot:
            return self._shared[name]
        numbers = {
            field: value
            for field, value in vars(self._shared[name]).items()
            if isinstance(value, int | float) and not field.startswith("_")
        }
        if attribute not in numbers:
            raise ParameterError(key, f'"@{name}" has {unknown("number", attribute, numbers)}')
        return numbers[attribute]


def live_variables(
    tables: dict[str, dict[str, Any]], blocks: dict[str, Block]
) -> dict[str, list[tuple[str, str]]]:
    """Each variable that blocks use only for live parameters, with those blocks and parameters."""
    uses: dict[str, list[tuple[str, str]]] = {}
    for name, table in tables.items():
        for key, value in table.items():
            for item in value if isinstance(value, list) else [value]:
                if (variable := _variable(item)) is not None:
                    uses.setdefault(variable, []).append((name, key))
    return {
        variable: places
        for variable, places in uses.items()
        if all(
            is_live(type(blocks[name]), key) and getattr(blocks[name], key) is not None
            for name, key in places
        )
    }


def used_variables(tables: Iterable[dict[str, Any]], shared: dict[str, dict[str, Any]]) -> set[str]:
    """The variables that these tables take, directly or through a shared object."""
    tables = list(tables)
    tables += [shared[name] for name in shared_used_by(tables, shared)]
    return {name for table in tables for item in _items(table) if (name := _variable(item))}


def shared_used_by(tables: Iterable[dict[str, Any]], shared: dict[str, dict[str, Any]]) -> set[str]:
    """The shared objects that these tables take, directly or through another."""
    pending, reached = list(tables), set[str]()
    while pending:
        names = {
            item[1:].partition(".")[0] for item in _items(pending.pop()) if _is_reference(item)
        }
        for name in names.intersection(shared) - reached:
            reached.add(name)
            pending.append(shared[name])
    return reached


def _items(table: dict[str, Any]) -> Iterator[Any]:
    for value in table.values():
        yield from value if isinstance(value, list) else [value]


def _variable(value: object) -> str | None:
    if isinstance(value, str) and value.startswith("$") and not value.startswith("$$"):
        return value[1:]
    return None


def _is_reference(value: object) -> bool:
    return isinstance(value, str) and value.startswith("@") and not value.startswith("@@")


def _escaped(value: Any) -> Any:
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return value[0] + value if isinstance(value, str) and value.startswith(("$", "@")) else value


def _is_default(cls: type, key: str, value: object) -> bool:
    return isinstance(value, str | int | float) and value == schema(cls).model_fields[key].default


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value)
