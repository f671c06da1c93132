"""Reading the values that several commands take."""

import tomllib
from contextlib import suppress
from typing import Any

from ..runtime import Flowgraph, InputError
from ..runtime.errors import quote


def load(name: str, settings: list[str] | None) -> Flowgraph:
    """A flowgraph with each `--set VAR=VALUE` applied."""
    graph = Flowgraph.load(name)
    changes = split_settings(settings).items()
    return graph.with_variables(
        **{key: like(graph.variables.get(key), text) for key, text in changes}
    )


def split_settings(settings: list[str] | None) -> dict[str, str]:
    for setting in settings or []:
        if "=" not in setting:
            raise InputError(f"--set {quote(setting)} should read VAR=VALUE")
    return {each.partition("=")[0].strip(): each.partition("=")[2] for each in settings or []}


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
