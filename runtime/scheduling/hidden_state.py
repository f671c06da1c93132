"""Catching a user's block that keeps state and does not say so, before its copies give results."""

import copy
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..batch import Batch, Parcel
from ..block import Block
from ..errors import RunError
from ..planning.plan import Stage
from ..ports import private_copies


def check_first_batch(stage: Stage) -> None:
    """Have a twin of the block do its first batch twice, and fail unless the results agree."""
    block, work = stage.block, stage.block.work
    in_a_loop = inspect.isgeneratorfunction(work) or any(s and s.rounds > 1 for s in stage.inputs)
    if stage.is_built_in or stage.says_it_may_be_copied or in_a_loop or not stage.outputs:
        return
    try:
        twin: Block | None = copy.deepcopy(block)
    except Exception:  # it holds something that cannot be duplicated, so it is taken at its word
        return

    def checked(batch: Batch, *arrays: Any) -> Any:
        nonlocal twin
        if twin:
            first, second = (
                [*_arrays(twin.work(copy.deepcopy(batch), *private_copies([*arrays])))]
                for _ in range(2)
            )
            twin = None
            if len(first) != len(second) or not all(map(_agree, first, second)):
                raise RunError(
                    "it cannot run in copies: the same batch gave it two results, so it keeps "
                    "state, or draws random numbers that are not from batch.rng"
                )
        return work(batch, *arrays)

    vars(block)["work"] = checked


def _arrays(result: Any) -> Iterator[Any]:
    if isinstance(result, Parcel):
        yield from _arrays(result.result)
    elif isinstance(result, tuple | list):
        for each in result:
            yield from _arrays(each)
    elif result is not None:
        yield np.array(result)


def _agree(first: Any, second: Any) -> bool:
    return first.shape == second.shape and np.allclose(first, second, 1e-4, 1e-6, equal_nan=True)
