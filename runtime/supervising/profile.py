"""Timing a flowgraph's blocks for a moment, in a process that is then thrown away.

Nothing outside is touched: a block that could, as any user's might, is replaced by its stand-in
or by random frames.
"""

import logging
import multiprocessing
import os
import signal
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple, NoReturn

import numpy as np
import threadpoolctl

from ..batch import Batch
from ..block import Block
from ..errors import RunError, explain
from ..planning.plan import Group, Plan, Stage
from ..ports import BITS, Array, Signal
from ..scheduling.engine import Engine
from ..streaming.gauges import BUSY_SECONDS, CALLS, SENT, WORKING, Gauges
from ..streaming.machine import keep_freed_memory

# It measures for the first once every block has had a batch, and takes at most the second in all.
_ENOUGH_SECONDS, _MOST_SECONDS = 0.2, 0.6
_LOOK_SECONDS = 0.025


class Profile(NamedTuple):
    """The `seconds` that each block took, and the `messages` on each edge, for the same work."""

    seconds: dict[str, float]
    messages: list[float]

    @classmethod
    def of(cls, plan: Plan, gauges: Gauges) -> "Profile":
        rows, now = {name: gauges.block(name) for name in plan.stages}, monotonic()
        seconds = {
            name: row[BUSY_SECONDS] + (now - row[WORKING] if row[WORKING] else 0.0)
            for name, row in rows.items()
        }
        return cls(seconds, [gauges.edge(index)[SENT] for index in range(len(plan.edges))])

    def since(self, earlier: "Profile") -> "Profile":
        """Of the work in between, unless some edge had no message then."""
        messages = [now - then for now, then in zip(self.messages, earlier.messages, strict=True)]
        if any(then and not more for then, more in zip(earlier.messages, messages, strict=True)):
            return self
        seconds = {name: max(now - earlier.seconds[name], 0) for name, now in self.seconds.items()}
        return Profile(seconds, messages)


def profile(plan: Plan) -> Profile:
    """The plan's kernels must be loaded, and its loops calibrated."""
    outside = [stage for stage in plan.stages.values() if _may_touch_the_outside(plan, stage)]
    fused = replace(plan, groups=[Group(None, list(plan.stages))], network=None)
    gauges, began = Gauges(fused), monotonic()
    child = multiprocessing.get_context("fork").Process(target=_run, args=(fused, outside, gauges))
    # The child leaves every signal blocked, but for its own alarm.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals() - {signal.SIGALRM})
    try:
        with threadpoolctl.threadpool_limits(1):
            child.start()
    except OSError as error:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        raise RunError(f"cannot start a process to measure the blocks: {explain(error)}") from None
    try:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        # A first batch also loads code and touches new memory, so it is left out.
        end, first = began + _MOST_SECONDS, None
        while child.is_alive() and monotonic() < end:
            if not first and all(gauges.block(name)[CALLS] for name in plan.stages):
                end, first = min(end, monotonic() + _ENOUGH_SECONDS), Profile.of(fused, gauges)
            child.join(_LOOK_SECONDS)
        whole = Profile.of(fused, gauges)
        return whole.since(first) if first else whole
    finally:
        child.kill()
        child.join()


def _may_touch_the_outside(plan: Plan, stage: Stage) -> bool:
    block = stage.block
    if block.waits or type(block).start is not Block.start or not plan.is_here(stage.name):
        return True
    return not stage.is_trusted or bool(block.files_used().written)


def _run(plan: Plan, outside: list[Stage], gauges: Gauges) -> NoReturn:
    """What fails here on made-up frames is no failure of the run."""
    try:
        # It ends by itself even if its parent is killed.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, 2 * _MOST_SECONDS)
        logging.disable()
        for descriptor in range(3):
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
        keep_freed_memory()
        for stage in outside:
            _replace(stage)
        with suppress(Exception):
            Engine(plan, 0, gauges, seed=0, frames=None).run(lambda: None)
    finally:
        os._exit(0)


def _replace(stage: Stage) -> None:
    frames = [_random_frames(each) for each in stage.outputs]

    def work(batch: Batch, *_: Any) -> Any:
        return tuple(each[: batch.frames] for each in frames) or None

    def loop(batch: Batch, *_: Any) -> Iterator[Array]:
        for _round in range(stage.outputs[0].rounds):
            yield work(batch)[0]

    block = stage.block
    stand_in = block.stand_in() if stage.is_trusted else None
    made_up = loop if any(port.feedback for port in block.inputs) else work
    vars(block).update(work=stand_in.work if stand_in else made_up, finish=lambda: None)
    vars(block).update(ends_run=lambda: False)


def _random_frames(like: Signal) -> Array:
    rng, shape = np.random.default_rng(0), (like.batch, like.length)
    if like.kind.dtype == BITS.dtype:
        return rng.integers(2, size=shape, dtype=np.uint8)
    parts = like.length * like.kind.dtype.itemsize // 4
    return rng.standard_normal((like.batch, parts), np.float32).view(like.kind.dtype)
