"""A successive-cancellation decoder's walk through the code's tree, as a list of operations.

A node of `size` leaves from `start` has its LLRs at `size` to `2 size` of the LLR array, and
leaves its codeword at `start` to `start + size` of the bit array.
"""

import numpy as np

from ....runtime.ports import Array

# LEFT and RIGHT compute a child's LLRs, and COMBINE joins the children's codewords. The others
# decide a whole node: all frozen, only its last bit free, all but the first free, or all free.
LEFT, RIGHT, COMBINE, FROZEN, REPETITION, PARITY, FREE = range(7)


def walk(frozen: Array, for_list: bool, whole_word: bool = False) -> Array:
    """Rows of (operation, start, size, rows to skip).

    A list decoder has no shortcut for PARITY. It gets the subtree of a FREE node as well, and
    skips it when no path can change there. It always ends with the `whole_word`.
    """

    def visit(start: int, size: int) -> list[tuple[int, int, int, int]]:
        free = size - int(frozen[start : start + size].sum())
        if free == 0:
            return [(FROZEN, start, size, 0)]
        if free == 1 and not frozen[start + size - 1]:
            return [(REPETITION, start, size, 0)]
        if not for_list and free == size:
            return [(FREE, start, size, 0)]
        if not for_list and free == size - 1 and frozen[start]:
            return [(PARITY, start, size, 0)]
        half = size // 2
        # Without a list, nobody needs the LLRs of frozen bits.
        unneeded = not for_list and frozen[start : start + half].all()
        # Nor the codeword of a node that has nothing to its right.
        joined = for_list or whole_word or start + size < len(frozen)
        rows = [
            *([] if unneeded else [(LEFT, start, size, 0)]),
            *visit(start, half),
            (RIGHT, start, size, 0),
            *visit(start + half, half),
            *([(COMBINE, start, size, 0)] if joined else []),
        ]
        return [(FREE, start, size, len(rows)), *rows] if free == size else rows

    return np.array(visit(0, len(frozen)), np.int64)
