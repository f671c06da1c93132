"""The search for parity checks: partial elimination, then collisions (Carrier and Tillich, 2019).

A trial draws some words at random, and hopes that noise has spared a check in all of them. It
eliminates the first `eliminated`, which makes as many columns pivots that a check may use freely.
Among the other columns it looks for two sums of `half` that agree on a few more words. A check has
many such splits, so only sums with given low bits are listed, and the list stays in the cache.
"""

import math
from typing import NamedTuple

import numpy as np

from ....runtime.ports import Array, Bits
from ...kernels import gf2
from ...kernels.gf2 import lowest_one, ones
from ...kernels.jit import inlined, kernel
from ..kernels.dependences import SPARE_WORDS, random_below
from .evidence import Evidence

# After the eliminated words, a column has 64 to match on, 128 for a first test, and its signature.
TESTED_WORDS = 192
# A column this biased is a field of the messages, and is left out.
_FIELD_BIAS = 0.6
_LIST_SIZE, _MAX_SUMS = 1 << 15, 1 << 21
# For each `half`: the shares of the columns to eliminate, and the most that it can search among.
_ELIMINATED_SHARES = {2: (0.16, 0.08, 0.3, 0.42, 0.6, 0.8), 3: (0, 0.1, 0.3), 4: (0, 0.2)}
_MAX_COLUMNS_LEFT = {2: math.inf, 3: 2000, 4: 300}
# The most failures in 64 words and in 128, of which a random sum fails 64 +- 5.7.
_FIRST_TEST, _NEXT_TEST = 28, 47
_SECOND_TEST_SIGMAS = 5.5
# The last rows of a trial's matrix: the end of the eliminated words, then what the comment above
# lists. They count from the end, because the number of eliminated words varies.
_LAST_ELIMINATED, _MATCHED, _TESTED_FIRST, _TESTED_NEXT, _SIGNATURE = range(-5, 0)
# The places in `counts`: the checks found, and the work that a trial may still do.
_FOUND, _BUDGET = range(2)


class Strategy(NamedTuple):
    half: int
    eliminated: int


def strategies(n: int, unknown: int, words: int) -> list[Strategy]:
    """Those worth trying on `n` columns, of which the known checks leave `unknown` free."""
    found = []
    for half, shares in _ELIMINATED_SHARES.items():
        for share in shares:
            rest = n - (eliminated := min(round(share * n), unknown))
            if 2 * half < rest < _MAX_COLUMNS_LEFT[half]:
                found.append(Strategy(half, eliminated))
    found += [Strategy(1, 0), Strategy(1, unknown + 8)]
    return [each for each in dict.fromkeys(found) if each.eliminated + SPARE_WORDS <= words]


class _Workspace(NamedTuple):
    """`matrix[word, column]` is a trial. A subset is four 16-bit column numbers in a uint64.

    A row of `found` is a check and then its signature.
    """

    half: int
    eliminated: int
    bucket_bits: int
    targets: int
    witness: Array
    witnesses: int
    matrix: Array
    columns: Array
    pivots: Array
    mask: Array
    starts: Array
    tails: Array
    table: Array
    members: Array
    chain: Array
    syndrome: Array
    found: Array
    counts: Array


def collide(
    way: Strategy, pool: Bits, witness: Evidence, known: Bits, seed: int, seconds: float
) -> Bits:
    """Likely checks beside those `known`, drawn from `pool[words, n]` and borne out by `witness`.

    `seconds` is turned into a count of trials by a fixed estimate, so what it finds does not depend
    on the machine.
    """
    rng, (half, eliminated), n = np.random.default_rng(seed), way, witness.n
    usable = np.flatnonzero(witness.column_bias < _FIELD_BIAS)
    if len(usable) < 2 or len(pool) < eliminated + SPARE_WORDS:
        return pool[:0]
    # 64 random codewords: a sum of columns is a known check if it is 0 on all of them.
    (reduced, pivots), signature = gf2.echelon(known), rng.integers(0, 1 << 64, (n, 1), np.uint64)
    signature[pivots] = 0
    signature[pivots] = gf2.product(reduced, signature)
    whole = pool[: len(pool) // 8 * 8].reshape(-1, 8, n)
    octets = np.bitwise_or.reduce(whole << np.arange(8, dtype=np.uint8)[:, None], axis=1)
    rest = max(len(usable) - eliminated, 1) + 1
    sums, splits = math.comb(rest, min(half, rest)), math.comb(2 * half, half) // 2
    bucket_bits = max(math.ceil(math.log2(max(sums / _LIST_SIZE, splits))), 0)
    listed = max(sums >> bucket_bits, 1)
    targets = max(1, min((1 << bucket_bits) // splits, _MAX_SUMS // listed))
    eliminated_rows = -(-(eliminated + 1) // 64)
    work = _Workspace(
        *way,
        bucket_bits,
        targets,
        witness.columns,
        witness.count,
        matrix=np.zeros((eliminated_rows + 4, len(usable) + 1), np.uint64),
        columns=np.zeros(len(usable) + 1, np.int32),
        pivots=np.zeros(64 * eliminated_rows, np.int32),
        mask=np.zeros(len(usable) + 1, np.uint64),
        starts=np.zeros((1 << bucket_bits) + 2, np.int32),
        tails=np.zeros((math.comb(len(usable) + 1, 1 + (half > 2)), 2), np.uint64),
        table=np.zeros(2 << listed.bit_length(), np.int32),
        members=np.zeros(2 * listed + 64, np.uint64),
        chain=np.zeros(2 * listed + 64, np.int32),
        syndrome=np.zeros(witness.columns.shape[1], np.uint64),
        found=np.zeros((n + 16, (n + 127) // 64), np.uint64),
        counts=np.zeros(2, np.int64),
    )
    trials = max(1, 200_000 // (targets * listed + n * (eliminated + 32) * eliminated_rows // 4))
    nanoseconds = 3 * half * targets * listed + n * eliminated_rows * (eliminated + 32) / 10
    nanoseconds += 10 * n * len(work.matrix)
    for _ in range(math.ceil(seconds * 1e9 / (trials * nanoseconds))):
        draws, order = rng.integers(1 << 62, size=trials), rng.permutation(len(octets))
        _check_search(octets, order, rng.permutation(usable), signature.ravel(), draws, work)
        if work.counts[_FOUND] == len(work.found):
            break
    return gf2.unpack(work.found[: work.counts[_FOUND]], n)


@kernel
def _check_search(
    octets: Array, order: Array, usable: Array, signature: Array, draws: Array, work: _Workspace
) -> None:
    matrix, n = work.matrix, len(usable)
    for state in draws:
        shift, state = random_below(state, n)
        for column in range(n):
            work.columns[column] = usable[(column + shift) % n]
            matrix[_SIGNATURE, column] = signature[work.columns[column]]
        _draw_words(octets, order, state, work)
        rest = _eliminate(work)
        _bucket_tails(rest, work)
        # Dependent columns collide without end, so a trial's candidates are limited.
        work.counts[_BUDGET] = 4 * work.targets * len(work.members)
        for count in range(work.targets):
            _list_and_match(rest, ((state >> 33) + count) & (len(work.starts) - 3), work)


@inlined
def _draw_words(octets: Array, order: Array, state: int, work: _Workspace) -> None:
    """Each word has the first added to it, which cancels any inversion or fixed scrambling."""
    matrix, n, matched = work.matrix, len(work.columns) - 1, len(work.matrix) + _MATCHED
    matrix[:_SIGNATURE] = 0
    for taken in range(8 * (len(matrix) - 1)):
        # The words to match on come first, so that they are distinct even in a small pool.
        word = (taken // 8 - 1) % (matched + 1) if taken // 8 <= matched else taken // 8
        place = taken % len(order)
        later, state = random_below(state, len(order) - place)
        order[place], order[place + later] = order[place + later], order[place]
        source, shift = octets[order[place]], np.uint64(taken % 8 * 8)
        for column in range(n):
            matrix[word, column] |= np.uint64(source[work.columns[column]]) << shift
    for column in range(n):
        flip = np.uint64(0) - (matrix[0, column] & np.uint64(1))
        for word in range(len(matrix) - 1):
            matrix[word, column] ^= flip


@inlined
def _eliminate(work: _Workspace) -> int:
    """Count the columns that are left, with a last one of zeros for checks of odd weight.

    Bit i of a column that is left says whether pivot i has been added to it.
    """
    matrix, mask, eliminated, rest = work.matrix, work.mask, work.eliminated, len(work.mask) - 1
    for row in range(1, eliminated + 1):
        line, place = matrix[row >> 6], np.uint64(row & 63)
        pivot = 0
        while pivot < rest and not line[pivot] >> place & np.uint64(1):
            pivot += 1
        if pivot == rest:
            continue
        rest -= 1
        work.pivots[row], work.columns[pivot] = work.columns[pivot], work.columns[rest]
        for word in range(len(matrix)):
            matrix[word, pivot], matrix[word, rest] = matrix[word, rest], matrix[word, pivot]
        line[rest] ^= np.uint64(1) << place
        for column in range(np.uint64(rest)):
            mask[column] = np.uint64(0) - (line[column] >> place & np.uint64(1))
        for word in range(len(matrix)):
            values, added = matrix[word], matrix[word, rest]
            for column in range(np.uint64(rest)):
                values[column] ^= added & mask[column]
    matrix[:, rest], work.columns[rest] = 0, -1
    for column in range(rest):
        matrix[_LAST_ELIMINATED, column] &= ~np.uint64(0) >> np.uint64(63 - eliminated % 64)
    return int(rest + 1)


@inlined
def _bucket_tails(rest: int, work: _Workspace) -> None:
    """Sort single columns, or pairs, by their low bits. Within a bucket the first column falls."""
    keys, starts, low = work.matrix[_MATCHED], work.starts, np.uint64(len(work.starts) - 3)
    starts[:] = 0
    for placing in range(2):
        for first in range(rest - 1, -1, -1):
            for second in range(first + 1, rest) if work.half > 2 else range(rest - 1, rest):
                key = keys[first] ^ keys[second]
                slot = np.int64(key & low) + 2 - placing
                if placing:
                    work.tails[starts[slot], 0] = key
                    work.tails[starts[slot], 1] = first | second << 16
                starts[slot] += 1
        for bucket in range(1, 0 if placing else len(starts)):
            starts[bucket] += starts[bucket - 1]


@inlined
def _list_and_match(rest: int, target: int, work: _Workspace) -> None:
    """List each head and tail whose sum has the low bits `target`, and try those that meet."""
    keys, table, zero = work.matrix[_MATCHED], work.table, rest - 1
    half, low, slots = work.half, np.uint64(len(work.starts) - 3), np.uint64(len(table) - 1)
    table[:], listed = 0, 1
    for last in range(zero) if half > 1 else range(zero, rest):
        for other in range(last) if half > 3 else range(zero, rest):
            head = keys[last] ^ keys[other]
            bucket = np.int64(head & low) ^ target
            for index in range(work.starts[bucket], work.starts[bucket + 1]):
                tail = work.tails[index, 1]
                if half > 1 and np.int64(tail & np.uint64(0xFFFF)) <= last:
                    break
                if listed == len(work.members) or work.counts[_BUDGET] <= 0:
                    return
                member = tail | np.uint64(last << 32 | other << 48)
                place = (head ^ work.tails[index, 0]) >> np.uint64(work.bucket_bits) & slots
                work.members[listed], work.chain[listed] = member, table[place]
                earlier, table[place] = table[place], listed
                listed += 1
                while earlier:
                    work.counts[_BUDGET] -= 1
                    _test_candidate(member, work.members[earlier], work)
                    earlier = work.chain[earlier]


@inlined
def _sum_of_columns(values: Array, first: np.uint64, second: np.uint64) -> np.uint64:
    total, field = np.uint64(0), np.uint64(0xFFFF)
    for shift in range(0, 64, 16):
        total ^= values[first >> np.uint64(shift) & field]
        total ^= values[second >> np.uint64(shift) & field]
    return total


@inlined
def _test_candidate(first: np.uint64, second: np.uint64, work: _Workspace) -> None:
    matrix, count = work.matrix, work.counts[_FOUND]
    failed = ones(_sum_of_columns(matrix[_TESTED_FIRST], first, second))
    if failed > _FIRST_TEST:
        return
    failed += ones(_sum_of_columns(matrix[_TESTED_NEXT], first, second))
    signature = _sum_of_columns(matrix[_SIGNATURE], first, second)
    if failed > _NEXT_TEST or not signature or count == len(work.found):
        return
    for index in range(count):
        if work.found[index, -1] == signature:
            return
    work.counts[_BUDGET] -= 16
    check, syndrome = work.found[count], work.syndrome
    check[:], syndrome[:] = 0, 0
    for shift in range(0, 64, 16):
        for subset in (first, second):
            _toggle(check, work.columns[subset >> np.uint64(shift) & np.uint64(0xFFFF)], work)
    for word in range(len(matrix) + _MATCHED):
        pivots = _sum_of_columns(matrix[word], first, second)
        while pivots:
            _toggle(check, work.pivots[64 * word + lowest_one(pivots)], work)
            pivots &= pivots - np.uint64(1)
    failed = 0
    for word in syndrome:
        failed += ones(word)
    if abs(work.witnesses - 2 * failed) >= _SECOND_TEST_SIGMAS * math.sqrt(work.witnesses):
        check[-1] = signature
        work.counts[_FOUND] += 1


@inlined
def _toggle(check: Array, column: int, work: _Workspace) -> None:
    if column >= 0:
        check[column >> 6] ^= np.uint64(1) << np.uint64(column & 63)
        for word in range(len(work.syndrome)):
            work.syndrome[word] ^= work.witness[column, word]
