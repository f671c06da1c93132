"""An end for a stream that nobody needs."""

from ...runtime import BITS, COMPLEX, LLR, REAL, Batch, Block, Port
from ...runtime.ports import Array


class NullSink(Block, type_name="null_sink"):
    """Takes any stream and keeps none of it."""

    inputs = (Port("in", BITS, REAL, COMPLEX, LLR),)

    def work(self, batch: Batch, values: Array) -> None:
        return None
