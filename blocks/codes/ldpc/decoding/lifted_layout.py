"""Where a quasi-cyclic decoder finds each belief.

A few frames, a `group`, are decoded together. A block column holds Z beliefs of each as
`[index, frame]`, and then its first vector again, so that any rotation of it is read by plain
loads. A layer writes the column in the order of its own rows, to another buffer than it read, and
the next reader makes up for that rotation.

An edge is one circulant. It is special if it lacks some ones, or shares its block with another.
A slot is one vector of an edge. A layer's slots are `[vector, edge]`, with special edges last.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from .....runtime.ports import Array
from ....kernels.processor import WIDTH
from ..structure import Circulants

# The rows of `Layout.reads`. A special edge reads again just before it writes.
FIRST_ITERATION, LATER, FIRST_AGAIN, LATER_AGAIN, AT_REST = range(5)
BUFFERS, STARTING_BUFFER = 3, 1


class Layout(NamedTuple):
    """A column has `size` bytes in `vectors` vectors, and one vector more for the copy.

    `layers` has rows of (first slot, plain edges, all edges, first row of `absent`). `reads` and
    `writes` have each slot's place, and `absent` is -1 in the lanes where a special slot has no
    one. `results[column, vector]` reads the first columns in their own order, between iterations.
    """

    group: int
    size: int
    vectors: int
    layers: Array
    reads: Array
    writes: Array
    absent: Array
    results: Array


def lay_out(edges: Circulants, columns: int, kept_columns: int, group: int) -> Layout:
    lifting = edges.present.shape[1]
    size = lifting * group
    vectors = -(-size // WIDTH)
    stride, steps = (vectors + 1) * WIDTH, WIDTH * np.arange(vectors)
    special = edges.repeats() | ~edges.present.all(axis=1)
    order = np.lexsort((special, edges.layers))
    blocks, special = edges.blocks[order], special[order]
    by_layer = np.split(np.arange(len(order)), np.flatnonzero(np.diff(edges.layers)) + 1)
    targets = _buffers(blocks) * columns + blocks
    sources, at_rest = _sources(by_layer, blocks, np.stack([targets, edges.shifts[order]]), columns)

    def places(column: Array, turn: Array) -> Array:
        found: Array = column[..., None] * stride + (turn[..., None] * group + steps) % size
        return found.astype(np.uint32)

    slots = np.concatenate(
        [(each * vectors + steps[:, None] // WIDTH).ravel() for each in by_layer]
    )
    counts = np.array([(len(each), special[each].sum()) for each in by_layer])
    firsts = (counts.cumsum(axis=0) - counts) * vectors
    absent = np.zeros((special.sum(), vectors * WIDTH), np.int8)
    absent[:, :size] -= ~edges.present[order][special].repeat(group, axis=1)
    return Layout(
        group,
        size,
        vectors,
        np.column_stack([firsts[:, 0], counts[:, 0] - counts[:, 1], counts[:, 0], firsts[:, 1]]),
        np.ascontiguousarray(
            places(sources[0], edges.shifts[order] - sources[1]).reshape(AT_REST + 1, -1)[:, slots]
        ),
        (targets[:, None] * stride + steps).ravel()[slots].astype(np.uint32),
        absent,
        places(at_rest[0, :kept_columns], -at_rest[1, :kept_columns]),
    )


def _buffers(blocks: Array) -> Array:
    """Where each edge writes. A column's edges take turns, and the last differs from the first.

    A column with one edge is never rotated again, so it can stay where it is.
    """
    degrees, seen, buffers = np.bincount(blocks), Counter[int](), []
    for block in blocks.tolist():
        seen[block] += 1
        last_of_odd = seen[block] == degrees[block] > 1 and seen[block] % 2
        buffers.append(2 if last_of_odd else (seen[block] - 1) % 2)
    return np.array(buffers)


def _sources(
    by_layer: list[Array], blocks: Array, left: Array, columns: int
) -> tuple[Array, Array]:
    """Where each edge finds its column at each kind of read, and where each column is at rest.

    These, and where each edge has `left` it, are a place among all buffers' columns and a rotation.
    """
    found = np.empty((2, AT_REST + 1, len(blocks)), int)
    now = np.stack([STARTING_BUFFER * columns + np.arange(columns), np.zeros(columns, int)])
    for read, again in ((FIRST_ITERATION, FIRST_AGAIN), (LATER, LATER_AGAIN)):
        for layer in by_layer:
            found[:, read, layer] = now[:, blocks[layer]]
            for edge in layer.tolist():
                found[:, again, edge] = now[:, blocks[edge]]
                now[:, blocks[edge]] = left[:, edge]
    found[:, AT_REST] = now[:, blocks]
    return found, now
