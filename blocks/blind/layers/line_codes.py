"""Manchester coding and oversampling: each bit is sent as a few chips, or as their inverse."""

import itertools
from collections.abc import Iterator

import numpy as np

from ....runtime.ports import Array, Bits
from ...framing.line_codes import combined
from ..result import LineCode
from ..search.limits import Search
from ..statistics import SURE, cut
from ..stream import Stream

MAX_CHIPS = 32

# Two neighbours within a bit go against their pattern at most this often, which is by noise.
_MOST_BROKEN = 0.2


def by_transitions(stream: Stream, _: Search) -> Iterator[Stream]:
    """The longest pattern that holds."""
    if stream.offset is not None:
        return
    bits, seen = stream.sample[0], ~stream.sample[1]
    for size in range(MAX_CHIPS, 1, -1):
        # Only between two bits is it in doubt whether the level changes.
        skip = int(np.abs(_changes(bits, seen, size) - 0.5).argmin() + 1) % size
        for chips in ["0" * size] + ["0" * (size // 2) + "1" * (size // 2)] * (size % 2 == 0):
            if holds(bits, seen, line_code := LineCode(chips, skip)):
                values = combined(stream.values[0, skip:], chips)
                yield stream.but(values=values[None], line_code=line_code)
                return


def holds(bits: Bits, chosen: Array, line_code: LineCode) -> bool:
    """Whether the `chosen` bits keep to the chips, and far less so from one bit to the next."""
    chips, skip = line_code
    changes = np.roll(_changes(bits, chosen, len(chips)), -skip)
    due = np.array([first != second for first, second in itertools.pairwise(chips)])
    broken, free = np.abs(changes[:-1] - due), min(changes[-1], 1 - changes[-1])
    chance = SURE / 2 * (len(chips) / max(chosen.sum(), 1)) ** 0.5
    most = min(_MOST_BROKEN, free / 2 - chance * free, 2 * broken.min() + chance)
    return bool(broken.max() < most)


def _changes(bits: Bits, chosen: Array, size: int) -> Array:
    """How often a bit differs from the next, at each phase."""
    changes, weights = (cut(row, size, 0, len(bits)) for row in (bits[1:] != bits[:-1], chosen[1:]))
    return np.asarray((changes & weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1))
