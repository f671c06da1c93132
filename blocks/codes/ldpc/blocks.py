"""LDPC codes in a flowgraph."""

import logging
from pathlib import Path

from ....runtime import Shared, parameter
from ..blocks import CheckingDecoderBlock
from ..code import MAX_ITERATIONS
from .code import LdpcCode
from .decoder import Algorithm, LdpcDecoder, Schedule
from .nr import NrLdpcCode
from .random_codes import RandomLinearCode, RegularLdpcCode

log = logging.getLogger("loopwave")

_DEFAULT_SIZE = (512, 1024)


class SharedLdpc(Shared, type_name="ldpc"):
    """An LDPC code: the matrix in a file, or without one the 5G NR code for k and n.

    Usage: k = 512, n = 1024
    """

    matrix: Path | None = parameter(
        "An alist, .qc, dense text, .npy, .npz or .mat file; it overrides the rest.", default=None
    )
    k: int = parameter("Bits in a message.", default=_DEFAULT_SIZE[0])
    n: int = parameter("Bits sent.", default=_DEFAULT_SIZE[1])
    base_graph: int | None = parameter(
        "1 or 2; by default, chosen by k and the rate.", default=None
    )
    bits_per_symbol: int = parameter("Interleave for this modulation order.", default=1)
    transport_block_bits: int | None = parameter(
        "Choose the base graph as the standard does, by this size before the CRC.", default=None
    )

    def build(self) -> LdpcCode:
        if self.matrix:
            code = LdpcCode.from_file(self.matrix)
            if (self.k, self.n) not in (_DEFAULT_SIZE, (code.k, code.n)):
                log.warning("k and n are not used: the matrix has k = %d, n = %d", code.k, code.n)
            return code
        return NrLdpcCode(
            self.k,
            self.n,
            base_graph=self.base_graph,
            bits_per_symbol=self.bits_per_symbol,
            transport_block_bits=self.transport_block_bits,
        )


class SharedRegularLdpc(Shared, type_name="regular_ldpc"):
    """A regular LDPC code from a seed, without 4-cycles where its size allows.

    Usage: n = 96, seed = 5
    """

    n: int = parameter("Bits sent.")
    column_degree: int = parameter("Checks on each bit.", default=3)
    row_degree: int = parameter("Bits in each check.", default=6)
    seed: int = parameter("Picks the code.", default=0, ge=0)

    def build(self) -> LdpcCode:
        return RegularLdpcCode(
            self.n, column_degree=self.column_degree, row_degree=self.row_degree, seed=self.seed
        )


class SharedRandomLinear(Shared, type_name="random_linear"):
    """A dense random linear code from a seed. `ldpc_decoder` takes it, but corrects little.

    Usage: k = 50, n = 100
    """

    k: int = parameter("Bits in a message.")
    n: int = parameter("Bits sent.")
    seed: int = parameter("Picks the code.", default=0, ge=0)

    def build(self) -> LdpcCode:
        return RandomLinearCode(self.k, self.n, seed=self.seed)


class LdpcDecoderBlock(CheckingDecoderBlock, type_name="ldpc_decoder"):
    """Decodes an LDPC code by belief propagation.

    Usage: code = "@code", iterations = 20
    """

    code: LdpcCode = parameter('The code, as "@name".')
    algorithm: Algorithm = parameter("Min-sum is int8, sum-product float32.", default="min_sum")
    schedule: Schedule = parameter("The order of the updates.", default="layered")
    iterations: int = parameter("The most iterations.", default=20, ge=1, le=MAX_ITERATIONS)
    scale: float | None = parameter(
        "On min-sum messages; by default, one that suits the code.", default=None, ge=1 / 32, le=1
    )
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
