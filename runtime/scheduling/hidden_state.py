"""Catching a user's block that keeps state and does not say so, before its copies give results."""

import copy
import inspect
from collections import deque
from numbers import Number
from typing import Any

import numpy as np

from ..batch import Batch
from ..block import Block
from ..errors import RunError
from ..planning.copying import IF_IT_MAY
from ..planning.plan import Stage
from ..ports import private_copies

_DEEPEST = 4


def check_first_batch(stage: Stage) -> None:
    """Have a twin of the block do its first batch twice, and fail unless nothing carries over."""
    block, work = stage.block, stage.block.work
    in_a_loop = inspect.isgeneratorfunction(work) or any(s and s.rounds > 1 for s in stage.inputs)
    if stage.is_trusted or in_a_loop or not stage.outputs:
        return
    try:
        twins = [copy.deepcopy(block)]
    except Exception as error:
        problem = f"it cannot be checked for state, as it cannot be duplicated ({error})"
        raise RunError(f'block "{stage.name}": {problem}{IF_IT_MAY}') from None

    def checked(batch: Batch, *arrays: Any) -> Any:
        if twins and (sign := _sign_of_state(twins.pop(), batch, [*arrays])):
            raise RunError(f"it cannot run in copies: {sign}{IF_IT_MAY}")
        return work(batch, *arrays)

    vars(block)["work"] = checked


def _sign_of_state(twin: Block, batch: Batch, arrays: list[Any]) -> str | None:
    """Caches and scratch are the same after both calls, and counts show in the report."""
    results, reports, attributes = [], [], []
    for _ in range(2):
        results.append(_numbers(twin.work(copy.deepcopy(batch), *private_copies(arrays))))
        reports.append(_numbers(twin.report()))
        attributes.append({name: _numbers(value) for name, value in vars(twin).items()})
    if not _agree(*results):
        return (
            "the same batch gave it two results, so it keeps state, or draws random numbers that "
            "are not from batch.rng"
        )
    for name in attributes[0] if _agree(*reports) else ():
        if not _agree(attributes[0][name], attributes[1].get(name, [])):
            return f'it keeps state, as its "{name}" changes with each batch'
    return None


def _numbers(value: Any, depth: int = 0) -> list[Any]:
    """Copies of the arrays and numbers in something."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, tuple | list | deque):
        parts = [_numbers(each, depth + 1) for each in value] if depth < _DEEPEST else []
        return [np.array(len(value)), *(each for part in parts for each in part)]
    is_numeric = isinstance(value, Number) or hasattr(value, "__array__")
    return [np.array(value)] if is_numeric and np.asarray(value).dtype.kind in "biufc" else []


def _agree(first: list[Any], second: list[Any]) -> bool:
    return [each.shape for each in first] == [each.shape for each in second] and all(
        np.allclose(a, b, 1e-4, 1e-6, equal_nan=True) for a, b in zip(first, second, strict=True)
    )
