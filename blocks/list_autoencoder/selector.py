"""The block that picks one candidate."""

from typing import Literal

from ...runtime import BITS, Batch, Block, Port, Signal, parameter
from ...runtime.ports import Array
from ..codes import CrcCode
from .selection import select_by_crc, select_by_genie


class ListSelector(Block):
    """Picks the candidate that passes the CRC, or with the genie the one that was sent.

    It takes any CRC off. `flag` is 1 for a frame in which no candidate passes. Only the genie may
    have the `sent` input.
    """

    by: Literal["crc", "genie"] = parameter("What picks.", default="crc")
    crc: CrcCode | None = parameter('The CRC in each word, as "@name".', default=None)

    inputs = (Port("in", BITS), Port("sent", BITS, optional=True))
    outputs = (Port("out", BITS), Port("flag", BITS, optional=True))

    def configure(self, signal: Signal, sent: Signal | None) -> tuple[Signal, Signal]:
        if self.by == "crc" and sent:
            raise ValueError('only the genie may see what was sent; take away the "sent" input')
        if self.by == "genie" and not sent:
            raise ValueError('the genie needs the source at its "sent" input')
        if self.by == "crc" and not self.crc:
            raise ValueError('it needs crc = "@name"')
        self._size = int(signal.facts.get("list_size", 1))
        word = signal.length // self._size
        self._k = self.crc.k if self.crc else word
        if self.crc and self.crc.n != word:
            raise ValueError(f"a candidate has {word} bits; give the CRC n = {word}")
        if sent and sent.length != self._k:
            raise ValueError(f'"sent" is {sent}, but a message has {self._k} bits')
        return signal.but(length=self._k, facts={"list_size": 1}), signal.but(length=1)

    def warm_up(self, lists: Array, sent: Array | None) -> None:
        self.work(Batch(), lists, sent)

    def work(self, batch: Batch, lists: Array, sent: Array | None) -> tuple[Array, Array]:
        candidates = lists.reshape(len(lists), self._size, -1)
        if sent is not None:
            words, flagged = select_by_genie(
                candidates, self.crc.encode(sent) if self.crc else sent
            )
        else:
            assert self.crc
            words, flagged = select_by_crc(candidates, self.crc)
        return words[:, : self._k], flagged.view(BITS.dtype)[:, None]
