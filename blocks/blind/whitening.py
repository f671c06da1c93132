"""Finding a standard scrambler over a cyclic code, whether or not the messages have habits.

A self-synchronising one is simply undone. With an additive one, the sum of a few words at the right
distances is free of the scrambler, and is still a codeword.
That sum shows the code, and the code's checks then show the scrambler's state.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from ...runtime.ports import Array
from . import cuts, habits, polynomials, scramblers
from .result import Scrambler

# The delays of CCSDS, IEEE 802.11, Bluetooth, SDH, PN9, PN11, DVB, G3RUH and V.32.
_DELAYS = [(1, 3, 5, 8), (4, 7), (3, 7), (6, 7), (5, 9), (4, 9), (9, 11), (14, 15), (3, 17)]
_DELAYS += [(12, 17), (18, 23), (5, 23)]
_USUAL = [sum(1 << each for each in (0, *delays)) for delays in _DELAYS]
_TRIED = 2  # scramblers of each kind
_MOST_BIAS = 0.03
_REACH = 1 << 17  # bits between the first word of a sum and the last
_FARTHEST_PAIR = 512  # words


def usual_scramblers(bits: Array, longest: int) -> Iterator[tuple[Scrambler, int]]:
    """Those under which the bits look like a cyclic code's, each with the length of its words."""
    if abs(bits.mean() - 0.5) > _MOST_BIAS:
        return
    yield from itertools.islice(_additive(bits, longest), _TRIED)
    if habits.repeats_itself(bits):
        return
    values, guesses = 1 - 2 * bits[:_REACH].astype(np.float32), []
    for polynomial in _USUAL:
        scrambler = Scrambler("self-synchronising", polynomials.in_words(polynomial))
        undone = np.signbit(scramblers.undone(values, scrambler)).view(np.uint8)
        for guess in cuts.cyclic_cuts(undone, longest)[:1]:
            guesses.append((guess, scrambler))
    for guess, scrambler in sorted(guesses, reverse=True)[:_TRIED]:
        yield scrambler, guess.n


def _additive(bits: Array, longest: int) -> Iterator[tuple[Scrambler, int]]:
    @functools.cache
    def cut(n: int, distances: tuple[int, ...]) -> cuts.CyclicCut | None:
        copies = [habits.cut(bits, 2 * n, n * each, cuts.WORDS) for each in distances]
        count = min(map(len, copies))
        return cuts.cyclic_cut(np.bitwise_xor.reduce([each[:count] for each in copies]))

    for polynomial in _USUAL:
        powers = _powers(polynomial)[: len(bits) * 3 // 4]
        guesses = [
            cut(n, distances)
            for n in cuts.CYCLIC_LENGTHS
            if n <= longest and (distances := _cancelling(powers[::n]))
        ]
        if best := max(filter(None, guesses), default=None):
            pieces = [best.offset + np.flatnonzero(each) for each in best.checks]
            pieces.sort(key=len)
            for scrambler in scramblers.additive(bits, polynomial, pieces, best.n, 0.3):
                yield scrambler, best.n


@functools.cache
def _powers(polynomial: int) -> Array:
    """Of the x by which the sequence moves on."""
    reverse = polynomials.reciprocal(polynomial)
    period = min(2 ** polynomials.degree(reverse) - 1, _REACH)
    return np.resize(np.array(polynomials.powers_of_x(reverse, period), np.int32), _REACH)


def _cancelling(powers: Array) -> tuple[int, ...]:
    """The places of two, three or four powers that sum to 0. The first is at 0."""
    if len(again := np.flatnonzero(powers[1:] == 1)):
        return 0, int(again[0]) + 1
    for second in range(min(len(powers), _FARTHEST_PAIR)):
        # At first there is no second power, which leaves three.
        known = (0, second) if second else (0,)
        wanted = powers[second + 1 :] ^ np.bitwise_xor.reduce(powers[list(known)])
        if len(found := np.flatnonzero(np.isin(wanted, powers[second + 1 :], kind="sort"))):
            last = np.flatnonzero(powers == wanted[found[0]])[0]
            return *known, second + 1 + int(found[0]), int(last)
    return ()
