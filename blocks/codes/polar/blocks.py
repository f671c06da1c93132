"""Polar codes in a flowgraph."""

import re
from pathlib import Path

from ....runtime import Shared, parameter
from ....runtime.errors import quote
from ....runtime.files.text import read_text
from ..blocks import CheckingDecoderBlock
from ..code import MAX_ITERATIONS
from .code import PolarCode
from .decoder import Algorithm, PolarDecoder
from .listing import MAX_LIST

MAX_FROZEN_BYTES = 1 << 20


class SharedPolar(Shared, type_name="polar"):
    """A polar code in the 5G order.

    With `crc = "none"` and n a power of two it is the plain code. Otherwise it has the rate
    matching of the 5G uplink.

    Usage: k = 100, n = 200
    """

    k: int = parameter("Bits in a message, without the CRC.")
    n: int = parameter("Bits sent.")
    crc: str = parameter("nr (the uplink's own), none, or a name or polynomial.", default="nr")

    frozen: list[int] | Path | None = parameter(
        "Your own frozen positions, from 0, or a text file of them or of a mask.", default=None
    )

    def build(self) -> PolarCode:
        frozen = _positions_in(self.frozen) if isinstance(self.frozen, Path) else self.frozen
        return PolarCode(self.k, self.n, crc=self.crc, frozen=frozen)


def _positions_in(path: Path) -> list[int]:
    found = []
    for number, line in enumerate(read_text(path, MAX_FROZEN_BYTES).split("\n"), 1):
        for word in re.findall(r"[^\s,;\[\]\"]+", re.split("[#%]", line)[0]):
            if not re.fullmatch(r"[0-9]{1,9}(\.0*)?", word):
                raise ValueError(f"{path}:{number}: {quote(word)} is not a position")
            found.append(int(float(word)))
    return found


class PolarDecoderBlock(CheckingDecoderBlock, type_name="polar_decoder"):
    """Decodes a polar code by successive cancellation, with a list, or by belief propagation.

    Usage: code = "@code", list_size = 8
    """

    code: PolarCode = parameter('The code, as "@name".')
    algorithm: Algorithm = parameter("Only scl uses the CRC.", default="scl")
    list_size: int = parameter("Paths that scl keeps.", default=8, ge=1, le=MAX_LIST)
    iterations: int = parameter("Iterations of bp.", default=20, ge=1, le=MAX_ITERATIONS)

    def build(self) -> PolarDecoder:
        return PolarDecoder(
            self.code,
            algorithm=self.algorithm,
            list_size=self.list_size,
            iterations=self.iterations,
        )
