"""The encoder block, and what every decoder block shares."""

from typing import Any, ClassVar

import numpy as np

from ...runtime import BITS, LLR, Batch, Block, Port, Signal, parameter
from ...runtime.ports import Array, Bits, Flags, Llrs
from ..dsp.cutter import Cutter
from .code import Code, Decoder


def expect_length(signal: Signal, length: int, name: str) -> None:
    """Refuse frames that do not have the code's length."""
    if signal.length != length or signal.rounds != 1:
        advice = "give the encoder and the decoder the same code"
        if name == "k":
            advice = f"give the source length = {length}, or put a regroup before it"
        raise ValueError(f"its input is {signal} but the code has {name} = {length}; {advice}")


class Encoder(Block, type_name="encoder"):
    """Encodes each frame of k bits into n.

    Usage: code = "@code"
    """

    code: Code = parameter('The code, as "@name".')

    inputs = (Port("in", BITS),)
    outputs = (Port("out", BITS),)

    def configure(self, signal: Signal) -> Signal:
        expect_length(signal, self.code.k, "k")
        return signal.but(length=self.code.n)

    def warm_up(self, bits: Bits) -> None:
        self.code.encode(bits)

    def work(self, batch: Batch, bits: Bits) -> Bits:
        return self.code.encode(bits)


class DecoderBlock(Block):
    """A block around the `Decoder` that `build` makes. It cuts a stream into words by itself."""

    inputs: ClassVar[tuple[Port, ...]] = (Port("in", LLR),)
    outputs = (Port("out", BITS),)
    may_be_copied = True

    def build(self) -> Decoder:
        raise NotImplementedError

    def configure(self, signal: Signal) -> Any:
        self._decoder = self.build()
        n, self._cutter = self._decoder.code.n, None
        if signal.length == 1 < n and "information_bits" not in signal.facts:
            self._cutter, signal = Cutter(n), signal.but(length=n, batch=signal.batch // n + 1)
        vars(self)["keeps_state"] = bool(self._cutter)
        expect_length(signal, n, "n")
        return signal.but(kind=BITS, length=self._decoder.code.k)

    def warm_up(self, llr: Llrs) -> None:
        self._decoder.load_kernels()

    def work(self, batch: Batch, llr: Llrs) -> Bits | tuple[Bits, Flags]:
        return self._decoder.decode(self._words(llr))

    def finish(self) -> None:
        if self._cutter:
            self._cutter.tell_of_the_rest()

    def _words(self, llr: Array) -> Array:
        return self._cutter.frames(llr) if self._cutter else llr


class CheckingDecoderBlock(DecoderBlock):
    """A decoder that can tell which frames failed."""

    status: bool = parameter(
        "Add the output `flag`, which marks frames that failed, and report the iterations.",
        default=False,
    )
    drop: bool = parameter("Pass on only the frames that it decoded.", default=False)

    def check_parameters(self) -> None:
        if self.status:
            vars(self)["outputs"] = (*self.outputs, Port("flag", BITS, optional=True))

    def configure(self, signal: Signal) -> Any:
        bits = super().configure(signal)
        self._frames = self._failures = self._iterations = 0
        return (bits, bits.but(length=1)) if self.status else bits

    def preflight(self) -> None:
        nothing = np.zeros((0, self._decoder.code.n), np.float32)
        if (self.status or self.drop) and self._decoder.decode_with_status(
            nothing
        ).succeeded is None:
            raise ValueError('to tell success it needs a CRC and algorithm = "scl"')

    def work(self, batch: Batch, llr: Llrs) -> Bits | tuple[Bits, Flags]:
        if not (self.status or self.drop):
            return super().work(batch, llr)
        bits, succeeded, iterations = self._decoder.decode_with_status(self._words(llr))
        failed = ~np.asarray(succeeded)
        self._frames += len(bits)
        self._failures += int(failed.sum())
        self._iterations += int(iterations.sum())
        if self.drop:
            bits, failed = bits[~failed], failed[~failed]
        return (bits, failed[:, None]) if self.status else bits

    def report(self) -> dict[str, Any]:
        mean = self._iterations / self._frames if self._frames else None
        failures = {"failed_decodes": self._failures} if self.status or self.drop else {}
        return failures | ({"mean_iterations": mean} if self.status else {})

    def report_of_copy(self) -> dict[str, Any]:
        return self.report() | {"totals": (self._frames, self._failures, self._iterations)}

    def merge_reports(self, parts: list[dict[str, Any]]) -> dict[str, Any]:
        totals = zip(*(part["totals"] for part in parts), strict=True)
        self._frames, self._failures, self._iterations = map(sum, totals)
        return self.report()
