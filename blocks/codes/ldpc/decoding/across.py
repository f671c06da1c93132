"""Layered min-sum with a frame in each lane, for a fixed number of iterations.

No belief is turned, so an iteration is quicker than within a word. But to stop early a frame would
have to wait for the slowest in its vector.
"""

import numpy as np

from .....runtime.ports import Array, Bits, Llrs
from ....kernels.arrays import scratch
from ....kernels.jit import quick_kernel
from ....kernels.processor import WIDTH
from ....kernels.reception import Reception, receive_int8, reception
from ....kernels.simd import convert, load, store
from ....kernels.transpose import from_lanes
from ..code import LdpcCode
from ..structure import Circulants, Structure
from .min_sum import MAX_CHANNEL
from .pipelined import LIGHT, Graph, graph_of, sweep
from .propagation import Settings
from .turning import can_turn

# With more ones in the matrix, the messages outgrow the second cache.
_MOST_ONES = 4096


def is_quicker_across(edges: Circulants) -> bool:
    """Than within a word, where the result is the same."""
    return can_turn(edges) and edges.present.size <= _MOST_ONES and edges.degrees().max() in LIGHT


class MinSumAcross:
    def __init__(self, code: LdpcCode, structure: Structure, settings: Settings) -> None:
        matrix, by_layer = code.sparse_matrix, np.argsort(structure.row_places)
        graph = graph_of((matrix.rows[row] for row in by_layer), matrix.width)
        self._arguments = (
            reception(graph.posterior, code.sent_columns),
            graph,
            WIDTH * code.information_columns.astype(np.uint32),
            scratch(np.uint8, code.k, WIDTH),
            settings,
        )

    def __call__(self, llr: Llrs, messages: Bits) -> None:
        _fixed_iterations_decoder(llr, messages, *self._arguments)


@quick_kernel
def _fixed_iterations_decoder(
    llr: Array,
    messages: Array,
    front: Reception,
    graph: Graph,
    information: Array,
    decided: Array,
    settings: Settings,
) -> None:
    for first in range(0, len(llr), WIDTH):
        receive_int8(llr, first, settings.level, MAX_CHANNEL, front)
        for iteration in range(settings.iterations):
            sweep(graph, None, settings.rule, -1 if iteration else 0)
        for position in range(len(information)):
            belief = load(graph.posterior, information[position])
            store(decided, position * WIDTH, convert(belief < 0, np.uint8))
        from_lanes(decided, messages, first)
