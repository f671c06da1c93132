"""Both stations and the air in one block, on the air's clock."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime import BITS, Batch, Block, Files, Port, Signal, parameter
from ...runtime.files.output import check_writable
from ...runtime.parameters import ParameterError
from ...runtime.ports import Bits
from ..emulator.front_end import RadioPair, RadioPairSettings
from ..link import coding
from ..link.link import Link
from ..meters import ErrorCounts
from ..meters import Figures as SweptFigures
from ..transfer.file_source import check_readable
from .figures import Figures
from .file_receiving import FileReceiving
from .file_sending import FileInput, FileSending
from .pattern import PatternInput
from .settings import Coding, Patience, files_of, located
from .simulation import Simulation
from .station import Station, warm_up

_STEPS_AT_ONCE = 16
_NOT_YET = np.zeros((0, 1), np.uint8)


class _Transfer:
    """One file, from the first call to the last goodbye."""

    def __init__(self, block: "StationLink", seed: int) -> None:
        rate = block.sample_rate
        turnaround_ms = max(block.turnaround_ms, block.returning().turnaround_ms)
        options = block.options(block.duplex, turnaround_ms * rate / 1000)
        self._closing = contextlib.ExitStack()
        source = FileInput(block.input) if block.input else PatternInput(block.bytes)
        if isinstance(source, FileInput):
            self._closing.callback(source.close)
        self.file = FileReceiving(block.output)
        self._closing.callback(self.file.close)
        self.sender = Station(Link(FileSending(source), block.with_coding(options), rate, 2 * seed))
        self.receiver = Station(
            Link(self.file, options._replace(code=block.code), rate, 2 * seed + 1)
        )
        self.simulation = Simulation(RadioPair(block, rate, seed), self.sender, self.receiver)
        self._figures = Figures(self.sender)

    @property
    def is_over(self) -> bool:
        return self.sender.has_left or bool(self.receiver.link.failure)

    def step(self) -> None:
        self.simulation.step()
        self._figures.note()

    @property
    def possible_bits(self) -> float:
        """What all the samples that were sent could have carried forward."""
        return self.simulation.samples * (self.simulation.capacity or 0.0)

    def report(self) -> dict[str, Any]:
        """The sender's figures, but for what only an onlooker knows."""
        simulation, heard = self.simulation, self.receiver.link.tally
        rate = simulation.radios.air.forward.sample_rate
        figures = self._figures.report() | self.file.report()
        figures["lost_bursts"] += heard.bursts["lost"]
        figures["air_samples"] = simulation.samples
        if simulation.seconds:
            figures["goodput_bps"] = 8 * self.file.carried / simulation.seconds
            figures["info_mbps"] = figures["goodput_bps"] / 1e6
        if self.possible_bits and simulation.capacity:
            figures["air_efficiency"] = 8 * self.file.carried / self.possible_bits
            figures["capacity_bps"] = simulation.capacity * rate
        return simulation.radios.figures() | figures

    def failure(self) -> str | None:
        if self.file.is_finished():
            return None
        reasons = self.receiver.link.failure or self.sender.link.failure, self.file.shortfall()
        return "; ".join(filter(None, reasons)) or "it was stopped before the file began"

    def close(self) -> None:
        self._closing.close()


class StationLink(RadioPairSettings, Coding, Patience, Block, type_name="station_link"):
    """A sending station, a receiving one, and emulated radios and air between them.

    Its time is the air's, so a seed repeats a transfer exactly. Its output is one bit when a
    transfer is over, which is 1 if the file arrived.

    Usage: snr_db = 15.0, profile = "EVA", doppler_hz = 70.0
    """

    input: Path | None = parameter(
        "The file; without it, so many `bytes` of a pattern.", default=None
    )
    output: Path | None = parameter("Where to write it; without it, only check.", default=None)
    bytes: int = parameter("Of the pattern.", default=300_000, ge=0, le=1 << 50)
    sample_rate: float = parameter("Samples a second.", default=1e6, ge=1e3, le=1e10)
    each_batch: bool = parameter(
        "Make a whole transfer for each batch, as a sweep needs.", default=False
    )

    outputs = (Port("out", BITS),)
    may_be_copied = False

    def locate_file(self, path: Path) -> Path:
        return located(path, self.code)

    def files_used(self) -> Files:
        written = [self.output] if self.output else []
        read = [each for each in super().files_used().read if each not in (*written, self.code)]
        return Files(read + files_of(self.code), written)

    def configure(self) -> Signal:
        if self.each_batch and self.output:
            raise ParameterError("output", "many transfers cannot share one output; unset it")
        RadioPair(self, self.sample_rate)
        vars(self)["keeps_state"] = not self.each_batch
        self._transfer: _Transfer | None = None
        self._counts, self._has_changed = ErrorCounts(), False
        self._swept: dict[str, tuple[float, float]] = {}
        return Signal(BITS, 1, 1)

    def preflight(self) -> None:
        coding.check(self.code, self.with_coding(self.options("full", 0)).terms)
        if self.input:
            check_readable(self.input)
        if self.output:
            check_writable(self.output)

    def warm_up(self) -> None:
        warm_up()
        RadioPair(self, self.sample_rate).run(np.ones(1), np.ones(1))

    def changed(self) -> None:
        self.check_rate(self.sample_rate)
        self.returning().check_rate(self.sample_rate)
        self._has_changed = True

    def work(self, batch: Batch) -> Bits | None:
        if self.each_batch:
            return self._whole_transfer(batch.key)
        transfer = self._transfer = self._transfer or _Transfer(self, batch.key)
        if transfer.is_over:
            return None
        if self._has_changed:
            transfer.simulation.radios.change(self)
            self._has_changed = False
        for _ in range(_STEPS_AT_ONCE):
            if not transfer.is_over:
                transfer.step()
        return np.array([[transfer.file.is_finished()]], np.uint8) if transfer.is_over else _NOT_YET

    def report(self) -> dict[str, Any]:
        figures = self._transfer.report() if self._transfer else {}
        return figures | (self._counts.rates() if self.each_batch else {})

    def failure_after_finish(self) -> str | None:
        """A pattern may be stopped at any time."""
        transfer = None if self.each_batch else self._transfer
        return transfer.failure() if transfer and (transfer.is_over or self.input) else None

    def close(self) -> None:
        if self._transfer:
            self._transfer.close()

    def take_counts(self) -> ErrorCounts:
        """For a sweep, a frame is a transfer."""
        counts, self._counts = self._counts, ErrorCounts()
        return counts

    def take_figures(self) -> SweptFigures:
        figures, self._swept = self._swept, {}
        return figures

    def _whole_transfer(self, seed: int) -> Bits:
        transfer = self._transfer = _Transfer(self, seed)
        while not transfer.is_over:
            transfer.step()
        transfer.close()
        failed, sent = int(not transfer.file.is_finished()), transfer.sender.link.tally.sent
        self._counts += ErrorCounts(1, 1, failed, failed, failed)
        bits = 8 * transfer.file.carried
        found = {
            "goodput_bps": (bits, transfer.simulation.seconds),
            "air_efficiency": (bits, transfer.possible_bits),
            "delay_ms": (1000 * sent.delay / self.sample_rate, sent.frames),
            "resends_a_frame": (sent.resends, sent.frames),
        }
        for name, (above, below) in found.items():
            before = self._swept.get(name, (0, 0))
            self._swept[name] = before[0] + above, before[1] + below
        return np.array([[not failed]], np.uint8)
