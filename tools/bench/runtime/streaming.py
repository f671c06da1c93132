"""Benchmarks of the runtime: a hop and a loop."""

import functools
import multiprocessing
import statistics
import tempfile
from multiprocessing.connection import Connection
from time import perf_counter

import numpy as np
import zmq

from ....runtime import COMPLEX, Batch, Block, Flowgraph, Port, Signal
from ....runtime.ports import Array
from .. import gnuradio
from ..figure import Figure, Row

_HOP_SHAPE = (32, 1024)
_LOOP_PROCESSES = 5  # encoder, power, forward, echo and back


def rows() -> list[Row]:
    hop_peers = {"GNU Radio": functools.partial(gnuradio.measure, "hop")}
    return [
        Row(
            "hop",
            "complex64 between two processes",
            "M samples/s",
            _hop,
            dict(hop_peers) if gnuradio.interpreter() else {},
        ),
        Row(
            "round_trip",
            f"feedback_link, the compact code, batch=1, median of {_LOOP_PROCESSES} processes",
            "us",
            _round_trip,
            {
                "bare pyzmq ring": _bare_ring,
                "--short-cut": functools.partial(_round_trip, short_cut=True),
            },
            best="lowest",
        ),
    ]


class _Samples(Block):
    outputs = (Port("out", COMPLEX),)

    def configure(self) -> Signal:
        self._samples = np.ones(_HOP_SHAPE, np.complex64)
        return Signal(COMPLEX, _HOP_SHAPE[1], _HOP_SHAPE[0])

    def work(self, batch: Batch) -> Array:
        return self._samples


def _hop(seconds: float) -> Figure:
    graph = Flowgraph()
    graph.add("source", _Samples)
    graph.add("sink", "null_sink")
    graph.connect("source -> sink")
    summary = graph.run(duration=seconds)
    return Figure(summary["frames"] * _HOP_SHAPE[1] / summary["seconds"] / 1e6)


def _round_trip(seconds: float, short_cut: bool = False) -> Figure:
    graph = Flowgraph.load("feedback_link", code="compact", batch=1)
    summary = graph.run(duration=seconds, short_cut=short_cut)
    return Figure(summary["round_trip_us"]["p50"])


def _bare_ring(seconds: float) -> Figure:
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    with tempfile.TemporaryDirectory() as folder:
        members = [
            context.Process(target=_ring_member, args=(folder, index, seconds, theirs), daemon=True)
            for index in range(_LOOP_PROCESSES)
        ]
        try:
            for member in members:
                member.start()
            return Figure(float(ours.recv_bytes()))
        finally:
            for member in members:
                member.kill()
                member.join()


def _ring_member(folder: str, index: int, seconds: float, result: Connection) -> None:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    inbox, onward = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    inbox.rcvtimeo = int(1000 * (seconds + 10))
    inbox.bind(f"ipc://{folder}/{index}")
    onward.connect(f"ipc://{folder}/{(index + 1) % _LOOP_PROCESSES}")
    while index:
        onward.send(inbox.recv())
    times: list[float] = []
    end = perf_counter() + seconds
    while (began := perf_counter()) < end or len(times) < 100:
        onward.send(bytes(4))
        inbox.recv()
        times.append(perf_counter() - began)
    result.send_bytes(str(statistics.median(times) * 1e6).encode())
