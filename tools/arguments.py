"""Reading the values that several commands take."""

import tomllib
from contextlib import suppress
from typing import Any

from ..runtime import Flowgraph, InputError
from ..runtime.errors import quote


def load(name: str, settings: list[str] | None) -> Flowgraph:
    """A flowgraph with each `--set VAR=VALUE` applied."""
    graph = Flowgraph.load(name)
    changes = {}
    for setting in settings or []:
        variable, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {quote(setting)} should read VAR=VALUE")
        variable = variable.strip()
        changes[variable] = like(graph.variables.get(variable), text)
    return graph.with_variables(**changes)


def count(option: str, text: str) -> int:
    """A whole number from 1, which may be written like 1e6."""
    with suppress(ValueError):
        if 1 <= float(text) <= 1e18 and float(text).is_integer():
            return int(text) if text.isdigit() else int(float(text))
    raise InputError(f"{option} should be a whole number from 1 to 1e18, not {quote(text)}")


def like(default: Any, text: str) -> Any:
    """`text` as a value of the variable's kind. Where it is not one, the block will say so."""
    if text.startswith("[") and not isinstance(default, str):
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {text}")["value"]
    if isinstance(default, bool):
        return {"true": True, "false": False}.get(text.lower(), text)
    if isinstance(default, int | float):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(text)
    return text
