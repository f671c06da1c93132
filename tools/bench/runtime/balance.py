"""Benchmarks of `run --balance`, beside one process and beside a process a block."""

import functools
import logging
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from ....runtime import Flowgraph, RunError
from ..figure import Figure, Row
from ..peers import aff3ct

_WIMAX = {"matrix": aff3ct.WIMAX, "iterations": 10}
_LINKS: dict[str, tuple[str, dict[str, Any]]] = {
    "wimax": ("ldpc_link", _WIMAX),
    "sum_product": ("ldpc_link", _WIMAX | {"algorithm": "sum_product"}),
    "polar_list": ("polar_link", {"algorithm": "scl"}),
    "compact": ("feedback_link", {}),
    "list": ("list_link", {}),
    "harq": ("harq_link", {}),
}
# The other shipped flowgraphs that need nothing outside, with any clock switched off.
_OTHERS: dict[str, dict[str, Any]] = {
    **{f"{name}_link": {} for name in ("convolutional", "turbo", "neural", "ccsds", "station")},
    **{f"{name}_link": {} for name in ("faded_feedback", "faded_polar", "two_host")},
    **{f"{name}_link": {"paced": False} for name in ("radio", "radio_feedback")},
    "blind_receiver": {},
}
# Those that read a file, and the variable that names it. They get random bytes.
_READERS = {
    **dict.fromkeys(("file_link", "file_feedback_link"), ("input", "random.bin")),
    "channel_emulator": ("recording", "random.ci8"),
    **dict.fromkeys(("ccsds_receiver", "packet_receiver"), ("recording", "random.ci8")),
}
_FILE_BYTES = 64 << 20
_LOWEST_RATE, _HIGHEST_RATE, _HALVINGS = 2e6, 64e6, 7


@dataclass(frozen=True)
class _Started(Figure):
    """`start_seconds` is all the time in which it did not stream."""

    start_seconds: float = 0.0


def rows() -> list[Row]:
    def beside(run: Callable[..., Figure], *others: str) -> dict[str, Callable[[float], Figure]]:
        options = {"--fused": {"fused": True}, "plain": {}, "--short-cut": {"short_cut": True}}
        return {name: functools.partial(run, **options[name]) for name in others}

    links = [(name, *link, ["--fused", "plain"]) for name, link in _LINKS.items()]
    links += [(f"other_{n}", n, _OTHERS.get(n, {}), ["--fused"]) for n in (*_OTHERS, *_READERS)]
    found = []
    for name, flowgraph, variables, others in links:
        run = functools.partial(_rate, flowgraph, variables)
        ours, work = functools.partial(run, balance=True), f"{flowgraph} with --balance"
        found.append(Row(f"balance_{name}", work, "frames/s", ours, beside(run, *others)))
    paced = "the highest sample rate that a paced radio_link holds with --balance"
    ours, peers = (
        functools.partial(_highest_rate, balance=True),
        beside(_highest_rate, "--short-cut"),
    )
    return [*found, Row("balance_paced", paced, "MS/s", ours, peers, tries=1)]


def _rate(flowgraph: str, variables: dict[str, Any], seconds: float, **options: bool) -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        if flowgraph in _READERS:
            variable, name = _READERS[flowgraph]
            (path := Path(folder, name)).write_bytes(np.random.default_rng(0).bytes(_FILE_BYTES))
            variables = {variable: path} | ({"sample_rate": 48e3} if name.endswith("ci8") else {})
        began = perf_counter()
        summary = _quiet_run(Flowgraph.load(flowgraph, **variables), seconds, options)
    start_seconds = perf_counter() - began - summary["seconds"]
    # The stations send no frames from block to block, so their work is the air's samples.
    frames = summary.get("air_samples") or summary["blocks"][0]["frames"]
    return _Started(frames / summary["seconds"], summary["bler"], start_seconds)


def _highest_rate(seconds: float, **options: bool) -> Figure:
    """By halving. A rate is held if nothing is dropped and the air runs dry at most once."""
    low, high = _LOWEST_RATE, _HIGHEST_RATE
    for _ in range(_HALVINGS):
        rate = (low * high) ** 0.5
        graph = Flowgraph.load("radio_link", sample_rate=rate)
        summary = _quiet_run(graph, seconds / _HALVINGS, options)
        is_held = not summary["dropped"] and summary["underruns"] <= 1
        low, high = (rate, high) if is_held else (low, rate)
    return Figure(low / 1e6)


def _quiet_run(graph: Flowgraph, seconds: float, options: dict[str, Any]) -> dict[str, Any]:
    """A transfer that is cut short fails, and has a speed all the same."""
    logging.disable(logging.WARNING)
    try:
        return graph.run(duration=seconds, **options)
    except RunError as error:
        if not error.summary.get("seconds"):
            raise
        return error.summary
    finally:
        logging.disable(logging.NOTSET)
