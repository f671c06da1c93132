"""Benchmarks of the runtime: a hop, a loop, start-up and memory."""

import functools
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
from multiprocessing.connection import Connection
from pathlib import Path
from time import perf_counter

import numpy as np
import zmq

from ...runtime import COMPLEX, Batch, Block, Flowgraph, Port, Signal
from ...runtime.ports import Array
from . import gnuradio
from .figure import Figure, Row

_HOP_SHAPE = (32, 1024)
_LOOP_PROCESSES = 5  # encoder, power, forward, echo and back
_COMMAND = (sys.executable, "-P", "-m", "loopwave.tools")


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
            f"feedback_link, batch=1, median of {_LOOP_PROCESSES} processes",
            "us",
            _round_trip,
            {"bare pyzmq ring": _bare_ring},
        ),
        Row("start", "run ldpc_link --frames 1, launch to exit", "s", _start),
        Row("help", "loopwave --help", "s", _help),
        *([Row("memory", "ldpc_link, sum of every process's RSS", "MB", _memory)] * _has_proc()),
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


def _round_trip(seconds: float) -> Figure:
    summary = Flowgraph.load("feedback_link", batch=1).run(duration=seconds)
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


def _median_seconds(*arguments: str) -> Figure:
    times = []
    for _ in range(4):
        began = perf_counter()
        subprocess.run([*_COMMAND, *arguments], capture_output=True, check=True)
        times.append(perf_counter() - began)
    return Figure(statistics.median(times[1:]))


def _start(_: float) -> Figure:
    return _median_seconds("run", "ldpc_link", "--frames", "1")


def _help(_: float) -> Figure:
    return _median_seconds("--help")


def _has_proc() -> bool:
    return Path("/proc/self/statm").exists()


def _memory(seconds: float) -> Figure:
    """Counts a shared page once for each process that maps it, so the true use is lower."""
    command = [*_COMMAND, "run", "ldpc_link", "--duration", str(seconds + 1.5)]
    peak = 0.0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        pids = [str(process.pid)]
        for line in process.stdout or ():
            if line.startswith("running:"):
                pids += [word.rstrip("]").rpartition("[")[2] for word in line.split()[1:]]
            elif line[:1].isdigit():
                peak = max(peak, sum(map(_resident_megabytes, pids)))
    return Figure(peak)


def _resident_megabytes(pid: str) -> float:
    try:
        status = Path(f"/proc/{pid}/status").read_text()
        return int(status.split("VmRSS:")[1].split()[0]) * 1024 / 1e6
    except (OSError, IndexError):  # it has just exited
        return 0.0
