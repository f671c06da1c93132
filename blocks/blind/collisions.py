"""The search for parity checks: partial elimination, then collisions (Carrier and Tillich, 2019).

A trial draws some words at random, and hopes that noise has spared a check in all of them. It
eliminates the first `eliminated`, which makes as many columns pivots that a check may use freely.
Among the other columns it looks for two sums of `half` that agree on a few more words. A check has
many such splits, so only sums with given low bits are listed, and the list stays in the cache.
"""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...runtime.ports import Array
from ..kernels.gf2 import lowest_one, ones, pack, unpack
from ..kernels.jit import inlined, kernel

# After the eliminated words, a column has 64 to match on, 128 for a first test, and its signature.
SPARE_WORDS = 192
_LIST_SIZE = 1 << 15
_MOST_SUMS = 1 << 21
# Of 128 words, a random sum fails 64 +- 5.7.
_FIRST_TEST = 47
_SECOND_TEST_SIGMAS = 5.5


class Strategy(NamedTuple):
    half: int
    eliminated: int


class Job(NamedTuple):
    """`pool[words, n]` is drawn from. `witness` has the packed columns that confirm a candidate.

    The `signature`s of a check's columns sum to 0 if it is known already. Columns that are not
    `usable` stay out of the search.
    """

    strategy: Strategy
    pool: Array
    witness: Array
    witnesses: int
    signature: Array
    usable: Array
    seed: int
    seconds: float


def strategies(n: int, unknown: int, words: int) -> list[Strategy]:
    """Those worth trying on `n` columns, of which the known checks leave `unknown` free."""
    found = {Strategy(1, 0), Strategy(1, unknown + 8)}
    for half, shares in (
        (2, (0.08, 0.16, 0.3, 0.42, 0.6, 0.8)),
        (3, (0, 0.1, 0.3)),
        (4, (0, 0.2)),
    ):
        for share in shares:
            rest = n - (eliminated := min(round(share * n), unknown))
            if 2 * half < rest < (math.inf, 2000, 300)[half - 2]:
                found.add(Strategy(half, eliminated))
    return sorted(each for each in found if each.eliminated + 24 <= words)


class _Room(NamedTuple):
    """`matrix[word, column]` is a trial. A subset is four 16-bit column numbers in a uint64."""

    matrix: Array
    columns: Array
    pivots: Array
    mask: Array
    starts: Array
    tails: Array
    table: Array
    members: Array
    chain: Array
    check: Array
    syndrome: Array
    found: Array
    signatures: Array
    counts: Array


def search(job: Job) -> Array:
    """Likely checks `[found, n]`, from trials that fill the job's time."""
    deadline = perf_counter() + job.seconds
    rng, (half, eliminated) = np.random.default_rng(job.seed), job.strategy
    n, usable = job.pool.shape[1], np.flatnonzero(job.usable).astype(np.int32)
    whole = job.pool[: len(job.pool) // 8 * 8].reshape(-1, 8, n)
    octets = np.bitwise_or.reduce(whole << np.arange(8, dtype=np.uint8)[:, None], axis=1)
    rest = max(len(usable) - eliminated, 1) + 1
    sums, splits = math.comb(rest, min(half, rest)), math.comb(2 * half, half) // 2
    bucket_bits = max(math.ceil(math.log2(max(sums / _LIST_SIZE, splits))), 0)
    listed = max(sums >> bucket_bits, 1)
    table_bits = listed.bit_length() + 1
    targets = max(1, min((1 << bucket_bits) // splits, _MOST_SUMS // listed))
    first_test = -(-(eliminated + 1) // 64)
    room = _Room(
        matrix=np.zeros((first_test + 4, len(usable) + 1), np.uint64),
        columns=np.zeros(len(usable) + 1, np.int32),
        pivots=np.zeros(64 * first_test, np.int32),
        mask=np.zeros(len(usable) + 1, np.uint64),
        starts=np.zeros((1 << bucket_bits) + 2, np.int32),
        tails=np.zeros((math.comb(len(usable) + 1, 1 + (half > 2)), 2), np.uint64),
        table=np.zeros(1 << table_bits, np.int32),
        members=np.zeros(2 * listed + 64, np.uint64),
        chain=np.zeros(2 * listed + 64, np.int32),
        check=np.zeros(-(-n // 64), np.uint64),
        syndrome=np.zeros(job.witness.shape[1], np.uint64),
        found=pack(np.zeros((n + 16, n), np.uint8)),
        signatures=np.zeros(n + 16, np.uint64),
        counts=np.zeros(2, np.int64),
    )
    limit = int(job.witnesses / 2 - _SECOND_TEST_SIGMAS * math.sqrt(job.witnesses) / 2)
    settings = (half, eliminated, bucket_bits, targets, job.witnesses, max(limit, 0))
    trials = max(1, 200_000 // (targets * listed + n * (eliminated + 32) * first_test // 4))
    while True:
        draws = rng.integers(0, 1 << 30, (trials, 8 * first_test + 26))
        order = rng.permutation(len(octets))
        rng.shuffle(usable)
        _check_search(octets, order, usable, job.signature, job.witness, settings, draws, room)
        if room.counts[0] == len(room.found) or perf_counter() > deadline:
            return unpack(room.found[: room.counts[0]], n)


@kernel
def _check_search(
    octets: Array,
    order: Array,
    usable: Array,
    signature: Array,
    witness: Array,
    settings: tuple[int, int, int, int, int, int],
    draws: Array,
    room: _Room,
) -> None:
    half, eliminated, bucket_bits, targets, witnesses, limit = settings
    for trial in range(len(draws)):
        _draw_words(octets, order, usable, signature, draws[trial], room)
        rest = _eliminate(eliminated, room)
        _bucket_tails(half, rest, bucket_bits, room)
        # Dependent columns collide without end, so a trial's candidates are limited.
        room.counts[1] = 4 * targets * len(room.members)
        for count in range(targets):
            target = (draws[trial, -1] + count) & ((1 << bucket_bits) - 1)
            _collide(half, rest, bucket_bits, target, witness, witnesses, limit, room)


@inlined
def _draw_words(
    octets: Array, order: Array, usable: Array, signature: Array, draws: Array, room: _Room
) -> None:
    """Each word has the first added to it, which cancels any inversion or fixed scrambling."""
    matrix, n = room.matrix, len(usable)
    shift = draws[-2] % n
    for column in range(n):
        room.columns[column] = usable[(column + shift) % n]
        matrix[-1, column] = signature[room.columns[column]]
    # The words to match on come first, so that they are distinct even in a small pool.
    first_test, taken = len(matrix) - 4, 0
    for step in range(len(matrix) - 1):
        word = (first_test, step - 1, step)[(step > 0) + (step > first_test)]
        for column in range(n):
            matrix[word, column] = 0
        for octet in range(8):
            place = taken % len(order)
            other = place + draws[taken] % (len(order) - place)
            order[place], order[other] = order[other], order[place]
            source, taken = octets[order[place]], taken + 1
            for column in range(n):
                matrix[word, column] |= np.uint64(source[room.columns[column]]) << np.uint64(
                    8 * octet
                )
    for column in range(n):
        flip = np.uint64(0) - (matrix[0, column] & np.uint64(1))
        for word in range(len(matrix) - 1):
            matrix[word, column] ^= flip


@inlined
def _eliminate(eliminated: int, room: _Room) -> int:
    """Count the columns that are left, with a last one of zeros for checks of odd weight.

    Bit i of a column that is left says whether pivot i has been added to it.
    """
    matrix, mask = room.matrix, room.mask
    rest = len(mask) - 1
    for row in range(1, eliminated + 1):
        line, place = matrix[row >> 6], np.uint64(row & 63)
        pivot = 0
        while pivot < rest and not line[pivot] >> place & np.uint64(1):
            pivot += 1
        if pivot == rest:
            continue
        rest -= 1
        room.pivots[row], room.columns[pivot] = room.columns[pivot], room.columns[rest]
        for word in range(len(matrix)):
            matrix[word, pivot], matrix[word, rest] = matrix[word, rest], matrix[word, pivot]
        line[rest] ^= np.uint64(1) << place
        for column in range(np.uint64(rest)):
            mask[column] = np.uint64(0) - (line[column] >> place & np.uint64(1))
        for word in range(len(matrix)):
            values = matrix[word]
            added = values[rest]
            for column in range(np.uint64(rest)):
                values[column] ^= added & mask[column]
    for word in range(len(matrix)):
        matrix[word, rest] = 0
    coefficients = ~np.uint64(0) >> np.uint64(63 - eliminated % 64)
    for column in range(rest):
        matrix[-5, column] &= coefficients
    room.columns[rest] = -1
    return int(rest + 1)


@inlined
def _bucket_tails(half: int, rest: int, bucket_bits: int, room: _Room) -> None:
    """Sort single columns, or pairs, by their low bits. Within a bucket the first column falls."""
    keys, starts, low = room.matrix[-4], room.starts, np.uint64((1 << bucket_bits) - 1)
    for bucket in range(len(starts)):
        starts[bucket] = 0
    for placing in range(2):
        for first in range(rest - 1, -1, -1):
            for second in range(first + 1, rest) if half > 2 else range(rest - 1, rest):
                key = keys[first] ^ keys[second]
                slot = np.int64(key & low) + 2 - placing
                if placing:
                    room.tails[starts[slot], 0] = key
                    room.tails[starts[slot], 1] = first | second << 16
                starts[slot] += 1
        for bucket in range(1, 0 if placing else len(starts)):
            starts[bucket] += starts[bucket - 1]


@inlined
def _collide(
    half: int,
    rest: int,
    bucket_bits: int,
    target: int,
    witness: Array,
    witnesses: int,
    limit: int,
    room: _Room,
) -> None:
    """List each head and tail whose sum has the low bits `target`, and try those that meet."""
    keys, table, zero = room.matrix[-4], room.table, rest - 1
    low, slots = np.uint64((1 << bucket_bits) - 1), np.uint64(len(table) - 1)
    for slot in range(len(table)):
        table[slot] = 0
    listed = 1
    for last in range(zero) if half > 1 else range(zero, rest):
        for other in range(last) if half > 3 else range(zero, rest):
            head = keys[last] ^ keys[other]
            bucket = np.int64(head & low) ^ target
            for index in range(room.starts[bucket], room.starts[bucket + 1]):
                tail = room.tails[index, 1]
                if half > 1 and np.int64(tail & np.uint64(0xFFFF)) <= last:
                    break
                if listed == len(room.members) or room.counts[1] <= 0:
                    return
                member = tail | np.uint64(last << 32 | other << 48)
                place = (head ^ room.tails[index, 0]) >> np.uint64(bucket_bits) & slots
                room.members[listed], room.chain[listed] = member, table[place]
                earlier, table[place] = table[place], listed
                listed += 1
                while earlier:
                    room.counts[1] -= 1
                    _try(member, room.members[earlier], witness, witnesses, limit, room)
                    earlier = room.chain[earlier]


@inlined
def _sum(values: Array, first: np.uint64, second: np.uint64) -> np.uint64:
    total, field = np.uint64(0), np.uint64(0xFFFF)
    for shift in range(0, 64, 16):
        total ^= (
            values[first >> np.uint64(shift) & field] ^ values[second >> np.uint64(shift) & field]
        )
    return total


@inlined
def _try(
    first: np.uint64, second: np.uint64, witness: Array, witnesses: int, limit: int, room: _Room
) -> None:
    matrix, check, syndrome, count = room.matrix, room.check, room.syndrome, room.counts[0]
    failed = ones(_sum(matrix[-3], first, second))
    if failed > 28 or failed + ones(_sum(matrix[-2], first, second)) > _FIRST_TEST:
        return
    signature = _sum(matrix[-1], first, second)
    if not signature or count == len(room.found):
        return
    for index in range(count):
        if room.signatures[index] == signature:
            return
    room.counts[1] -= 16
    for word in range(len(check)):
        check[word] = 0
    for shift in range(0, 64, 16):
        for subset in (first, second):
            _toggle(check, room.columns[subset >> np.uint64(shift) & np.uint64(0xFFFF)])
    for word in range(len(matrix) - 4):
        pivots = _sum(matrix[word], first, second)
        while pivots:
            _toggle(check, room.pivots[64 * word + lowest_one(pivots)])
            pivots &= pivots - np.uint64(1)
    for word in range(len(syndrome)):
        syndrome[word] = 0
    for word in range(len(check)):
        columns = check[word]
        while columns:
            column = witness[64 * word + lowest_one(columns)]
            for index in range(len(syndrome)):
                syndrome[index] ^= column[index]
            columns &= columns - np.uint64(1)
    failed = 0
    for word in range(len(syndrome)):
        failed += ones(syndrome[word])
    if min(failed, witnesses - failed) <= limit:
        for word in range(len(check)):
            room.found[count, word] = check[word]
        room.signatures[count] = signature
        room.counts[0] += 1


@inlined
def _toggle(check: Array, column: int) -> None:
    if column >= 0:
        check[column >> 6] ^= np.uint64(1) << np.uint64(column & 63)
