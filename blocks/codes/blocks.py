"""The encoder block, and what every decoder block shares."""

from typing import Any

import numpy as np

from ...runtime import BITS, LLR, Batch, Block, Port, Signal, parameter
from ...runtime.ports import Array
from .code import Code, Decoder


def expect_length(signal: Signal, length: int, name: str) -> None:
    """Refuse frames that do not have the code's length."""
    if signal.length != length or signal.rounds != 1:
        advice = "give the encoder and the decoder the same code"
        if name == "k":
            advice = f"give the source length = {length}"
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

    def warm_up(self, bits: Array) -> None:
        self.code.encode(bits)

    def work(self, batch: Batch, bits: Array) -> Array:
        return self.code.encode(bits)


class DecoderBlock(Block):
    """A block around the `Decoder` that `build` makes."""

    inputs = (Port("in", LLR),)
    outputs = (Port("out", BITS),)

    def build(self) -> Decoder:
        raise NotImplementedError

    def configure(self, signal: Signal) -> Signal:
        self._decoder = self.build()
        expect_length(signal, self._decoder.code.n, "n")
        return signal.but(kind=BITS, length=self._decoder.code.k)

    def warm_up(self, llr: Array) -> None:
        self._decoder.decode(llr)

    def work(self, batch: Batch, llr: Array) -> Array:
        return self._decoder.decode(llr)


class CheckingDecoderBlock(DecoderBlock):
    """A decoder that can tell which frames failed."""

    status: bool = parameter(
        "Add the output `flag`, which marks frames that failed, and report the iterations.",
        default=False,
    )

    def _check(self) -> None:
        if self.status:
            vars(self)["outputs"] = (*self.outputs, Port("flag", BITS, optional=True))

    def configure(self, signal: Signal) -> Any:
        bits = super().configure(signal)
        self._frames = self._failures = self._iterations = 0
        return (bits, bits.but(length=1)) if self.status else bits

    def preflight(self) -> None:
        nothing = np.zeros((0, self._decoder.code.n), np.float32)
        if self.status and self._decoder.decode_with_status(nothing).succeeded is None:
            raise ValueError(
                'to tell success it needs a CRC and algorithm = "scl"; or unset status'
            )

    def work(self, batch: Batch, llr: Array) -> Any:
        if not self.status:
            return self._decoder.decode(llr)
        bits, succeeded, iterations = self._decoder.decode_with_status(llr)
        failed = ~np.asarray(succeeded)
        self._frames += len(bits)
        self._failures += int(failed.sum())
        self._iterations += int(iterations.sum())
        return bits, failed[:, None]

    def report(self) -> dict[str, Any]:
        mean = self._iterations / self._frames if self._frames else None
        return {"failed_decodes": self._failures, "mean_iterations": mean} if self.status else {}
