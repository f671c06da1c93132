"""The end that sends each round, and reads its answer."""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np

from ....runtime.ports import RealSamples
from ...feedback.ends import Transmitter
from ...feedback.power_control import PowerTrim
from ...ofdm.burst import NO_CELLS
from ..fields import Reader, Writer
from ..scheme import SERIAL_BITS, Arrival, Body, Conditions
from ..tally import Tally
from ..windows import NUMBER_BITS, WINDOW, Frame, Outbox
from .bursts import (
    BATCH_BITS,
    GAIN_BITS,
    ROUND_BITS,
    RUN_BITS,
    SPAN,
    Copies,
    Step,
    as_cells,
    gain_field,
    gain_of,
)
from .design import TRIAL_FRAMES, Choice, Design, Designer, code_for

_MAX_RUNS = 6
# A round of a batch is repeated whole, so it should be short against a fade.
_BATCH_VALUES = 1 << 13


@dataclass
class _Sending:
    """A batch that is due to take its `step`, or waits for the answer to burst `serial`."""

    number: int
    frames: list[Frame]
    design: Design
    gain: int
    trim: float
    transmitter: Transmitter
    values: RealSamples
    answer: Copies
    round: int = 0
    step: Step = Step.VALUES
    serial: int | None = None


class RoundSender:
    """Sends batches of at most `batch` frames. Unless it `must_arrive`, any air will do."""

    def __init__(
        self, outbox: Outbox, tally: Tally, choice: Choice, batch: int, must_arrive: bool
    ) -> None:
        self._outbox, self._tally, self._choice = outbox, tally, choice
        self._batch, self._must_arrive = batch, must_arrive
        self._batches: dict[int, _Sending] = {}
        # Frames that have been decoded, with the burst after which; and those to send again.
        self._decoded: dict[int, int] = {}
        self._again: list[int] = []
        self._designer, self._trim = Designer(choice), PowerTrim()
        self._next = self._failed = 0
        self._is_proven = False

    def compose(self, conditions: Conditions) -> Body | None:
        self._designer.measured = Design(conditions.snr_db, conditions.return_snr_db)
        due = (each for each in self._batches.values() if each.serial is None)
        if not (batch := next(due, None) or self._begun(conditions)):
            return None
        batch.serial, writer = conditions.serial, Writer()
        writer.put(batch.number, BATCH_BITS)
        writer.put(batch.round, ROUND_BITS)
        writer.put(batch.step, 2)
        if not batch.round:
            _write_opening(writer, batch)
        return Body(writer, as_cells(batch.values) if batch.step == Step.VALUES else NO_CELLS, True)

    def read_answer(self, reader: Reader, arrival: Arrival) -> None:
        batch = self._batches.get(reader.get_near(BATCH_BITS, self._next - SPAN))
        round_, step, about = reader.get(ROUND_BITS), reader.get(2), reader.get(SERIAL_BITS)
        if not batch or batch.serial is None or (batch.serial - about) % (1 << SERIAL_BITS):
            self._tally.bursts["late"] += 1
            return
        serial, batch.serial = batch.serial, None
        self._presume_lost(before=serial)
        if step == Step.OVER:
            self._close(batch, serial)
        elif step != Step.VALUES or round_ != batch.round:
            batch.step = Step.OVER if batch.step == Step.OVER else Step.VALUES
            self._tally.sent.resends += 1
        elif batch.answer.add(arrival.burst):
            self._advance(batch)
        else:
            batch.step = Step.AGAIN
            self._tally.sent.resends += 1

    def read_report(self, reader: Reader, heard: int, delivered_at: float) -> None:
        all_answered = reader.get(1)
        known, _ = self._outbox.read_arrivals(reader, delivered_at)
        if all_answered:
            self._presume_lost(before=heard + 1)
        for number, serial in list(self._decoded.items()):
            if number not in self._outbox.open:
                self._is_proven = True
                del self._decoded[number]
            elif number in known and serial <= heard:
                del self._decoded[number]
                self._tally.sent.frame_errors += 1
                self._outbox.failed(self._outbox.open[number])
                heapq.heappush(self._again, number)
                self._failed += 1
                if self._failed == TRIAL_FRAMES and self._must_arrive and not self._is_proven:
                    self._designer.judge()

    def _presume_lost(self, before: int) -> None:
        """The air keeps the order, and so does the receiver."""
        for batch in self._batches.values():
            if batch.serial is not None and batch.serial < before:
                batch.serial = None
                self._tally.sent.resends += 1

    def _advance(self, batch: _Sending) -> None:
        batch.transmitter.receive(*batch.answer.combined())
        values, batch.round = batch.transmitter.send(), batch.round + 1
        batch.step = Step.OVER if values is None else Step.VALUES
        if values is not None:
            batch.values, batch.answer = values, Copies(values.shape, batch.design.return_snr_db)

    def _close(self, batch: _Sending, serial: int) -> None:
        del self._batches[batch.number]
        self._decoded |= {frame.number: serial for frame in batch.frames}
        sent, code = batch.transmitter, code_for(self._choice, batch.design).code
        peak = max(float(abs(sent.symbols(each)).max()) for each in range(sent.round + 1)) ** 2
        self._tally.power.count(energy := float(sent.energies().sum()), uses := sent.uses(), peak)
        self._trim.update(code, batch.trim, energy / max(uses, 1), uses)

    def _begun(self, conditions: Conditions) -> _Sending | None:
        has_frames = self._again or self._outbox.backlog(conditions.now)
        if self._next >= min(self._batches, default=self._next) + SPAN or not has_frames:
            return None
        if not (design := self._designer.design()):
            return None
        link = code_for(self._choice, design)
        most = min(self._batch, max(min(2 * conditions.cells, _BATCH_VALUES) // link.code.width, 1))
        if not (frames := self._frames(most, conditions)):
            return None
        level = link.level(self._trim.value)
        gain = gain_field(level.gain)
        level, bits = level._replace(gain=gain_of(gain)), np.array([each.bits for each in frames])
        transmitter = link.transmitter(bits, level, self._next)
        values = transmitter.send()
        assert values is not None
        answer, self._tally.code = Copies(values.shape, design.return_snr_db), str(link.code)
        batch = _Sending(
            self._next, frames, design, gain, self._trim.value, transmitter, values, answer
        )
        self._batches[self._next], self._next = batch, self._next + 1
        return batch

    def _frames(self, most: int, conditions: Conditions) -> list[Frame]:
        frames: list[Frame] = []
        while len(frames) < min(most, WINDOW - 1) and len(_runs(frames)) < _MAX_RUNS:
            if self._again:
                frames += filter(None, [self._outbox.open.get(heapq.heappop(self._again))])
            elif self._outbox.backlog(conditions.now):
                frames.append(self._outbox.new_frame(self._choice.frame_bits, conditions.now))
            else:
                break
        return frames


def _runs(frames: list[Frame]) -> list[list[int]]:
    """Their numbers, cut wherever they do not count up."""
    pairs = enumerate(frame.number for frame in frames)
    groups = itertools.groupby(pairs, lambda pair: pair[1] - pair[0])
    return [[number for _, number in group] for _, group in groups]


def _write_opening(writer: Writer, batch: _Sending) -> None:
    for snr_db in batch.design:
        writer.put_snr(snr_db)
    writer.put(batch.gain, GAIN_BITS)
    for run in _runs(batch.frames):
        writer.put(1, 1)
        writer.put(run[0], NUMBER_BITS)
        writer.put(len(run), RUN_BITS)
    writer.put(0, 1)
