"""LDPC codes in a flowgraph."""

from pathlib import Path

from ....runtime import Shared, parameter
from ..blocks import DecoderBlock
from .code import LdpcCode
from .decoder import Algorithm, LdpcDecoder, Schedule


class SharedLdpc(Shared):
    """An LDPC code from an alist or .qc file."""

    matrix: Path = parameter("The file of the parity-check matrix.")

    def build(self) -> LdpcCode:
        return LdpcCode.from_file(self.matrix)


class LdpcDecoderBlock(DecoderBlock):
    """Decodes an LDPC code by belief propagation."""

    code: LdpcCode = parameter('The code, as "@name".')
    algorithm: Algorithm = parameter("Min-sum is int8, sum-product float32.", default="min_sum")
    schedule: Schedule = parameter("The order of the updates.", default="layered")
    iterations: int = parameter("The most iterations.", default=20, ge=1, le=10_000)
    scale: float = parameter("The factor on min-sum messages.", default=0.875, ge=1 / 32, le=1)
    early_stop: bool = parameter("Stop a frame once it satisfies every check.", default=True)

    def build(self) -> LdpcDecoder:
        return LdpcDecoder(
            self.code,
            algorithm=self.algorithm,
            schedule=self.schedule,
            iterations=self.iterations,
            scale=self.scale,
            early_stop=self.early_stop,
        )
