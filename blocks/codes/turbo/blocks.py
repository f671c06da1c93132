"""The turbo code in a flowgraph."""

from ....runtime import Shared, parameter
from ..blocks import DecoderBlock
from ..code import MAX_ITERATIONS
from .code import TurboCode
from .decoder import TurboDecoder


class SharedTurbo(Shared, type_name="turbo"):
    """The LTE turbo code, with n = 3 k + 12 unless it is rate matched.

    A k that LTE does not have gets a random interleaver.

    Usage: k = 1024
    """

    k: int = parameter("Bits in a message.")
    seed: int | None = parameter("Picks a random interleaver, at any k.", default=None, ge=0)
    n: int | None = parameter("Bits sent, by LTE's rate matching.", default=None)
    redundancy_version: int = parameter("Where that begins.", default=0, ge=0, le=3)

    def build(self) -> TurboCode:
        return TurboCode(
            self.k, seed=self.seed, n=self.n, redundancy_version=self.redundancy_version
        )


class TurboDecoderBlock(DecoderBlock, type_name="turbo_decoder"):
    """Decodes a turbo code by scaled max-log BCJR.

    Usage: code = "@code"
    """

    code: TurboCode = parameter('The code, as "@name".')
    iterations: int = parameter("Turns of both halves.", default=6, ge=1, le=MAX_ITERATIONS)

    def build(self) -> TurboDecoder:
        return TurboDecoder(self.code, iterations=self.iterations)
