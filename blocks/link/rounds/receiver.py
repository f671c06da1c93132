"""The end that takes in each round, and answers it."""

from collections import deque
from dataclasses import dataclass, field

from ....runtime.ports import ComplexSamples
from ...feedback.ends import Receiver
from ...ofdm.burst import NO_CELLS
from ..fields import Reader, Writer
from ..scheme import SERIAL_BITS, Arrival, Body
from ..tally import Tally
from ..windows import WINDOW, Inbox
from .bursts import (
    BATCH_BITS,
    GAIN_BITS,
    ROUND_BITS,
    RUN_BITS,
    SPAN,
    Copies,
    Step,
    as_cells,
    gain_of,
)
from .design import Choice, Design, code_for


@dataclass
class _Receiving:
    """`reply` is the one to the last round that was taken in."""

    numbers: list[int]
    design: Design
    width: int
    receiver: Receiver | None
    round: int = -1
    copies: Copies | None = None
    reply: tuple[Step, ComplexSamples] = field(default=(Step.AGAIN, NO_CELLS))


class RoundReceiver:
    """It speaks only to answer, and answers a repeat as before."""

    def __init__(self, inbox: Inbox, tally: Tally, choice: Choice) -> None:
        self._inbox, self._tally, self._choice = inbox, tally, choice
        self._batches: dict[int, _Receiving] = {}
        self._answers: deque[Body] = deque(maxlen=SPAN)
        self._newest = 0

    def read(self, reader: Reader, arrival: Arrival) -> None:
        number = reader.get_near(BATCH_BITS, self._newest - SPAN)
        round_, step = reader.get(ROUND_BITS), reader.get(2)
        if not round_:
            self._open(number, reader, arrival)
        if not (batch := self._batches.get(number)):
            self._tally.bursts["late"] += 1
            return
        if batch.receiver and round_ == batch.round + 1:
            self._take(batch, step, arrival)
        else:
            self._tally.received.resends += 1
        reply, cells = batch.reply if round_ == batch.round else (Step.AGAIN, NO_CELLS)
        writer = Writer()
        writer.put(number, BATCH_BITS)
        writer.put(round_, ROUND_BITS)
        writer.put(reply, 2)
        writer.put(arrival.serial, SERIAL_BITS)
        self._answers.append(Body(writer, cells))

    def answer(self) -> Body | None:
        return self._answers.popleft() if self._answers else None

    def write_report(self, writer: Writer, room: int) -> None:
        writer.put(not self._answers, 1)
        self._inbox.write_arrivals(writer, room, 0)

    def _open(self, number: int, reader: Reader, arrival: Arrival) -> None:
        design, gain = Design(reader.get_snr(), reader.get_snr()), gain_of(reader.get(GAIN_BITS))
        numbers: list[int] = []
        while reader.get(1) and len(numbers) < WINDOW:
            first = self._inbox.read_number(reader)
            numbers += range(first, first + reader.get(RUN_BITS))
        if number in self._batches:
            return
        try:
            link = code_for(self._choice, design)
        except ValueError:
            return
        if 0 < len(numbers) * link.code.width <= 2 * len(arrival.burst.cells):
            self._newest = max(self._newest, number)
            self._batches = {n: b for n, b in self._batches.items() if n >= self._newest - SPAN}
            receiver = link.receiver(len(numbers), gain, number)
            self._batches[number] = _Receiving(numbers, design, link.code.width, receiver)
            self._tally.code = str(link.code)
            for each in numbers:
                self._inbox.expects(each, arrival.sent_at)

    def _take(self, batch: _Receiving, step: int, arrival: Arrival) -> None:
        receiver = batch.receiver
        assert receiver
        if step != Step.OVER:
            copies = batch.copies or Copies((receiver.frames, batch.width), batch.design.snr_db)
            batch.copies = copies
            if not copies.add(arrival.burst):
                self._tally.received.resends += 1
                return
            receiver.receive(*copies.combined())
        batch.round, batch.copies = batch.round + 1, None
        if step != Step.OVER and not receiver.is_done():
            batch.reply = Step.VALUES, as_cells(receiver.answer())
            return
        batch.receiver, batch.reply = None, (Step.OVER, NO_CELLS)
        for number, bits in zip(batch.numbers, receiver.decode(), strict=True):
            lacks = self._inbox.expects(number, arrival.sent_at)
            if lacks and not self._inbox.add(number, bits, arrival.now):
                self._tally.received.resends += 1
                self._inbox.give_up(number, bits)
