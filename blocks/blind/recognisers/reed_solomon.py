"""Reed-Solomon codes: words, read as polynomials over a field, share a run of roots."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....runtime.ports import Array
from ...codes import ReedSolomonDecoder, polynomials
from ...codes.algebraic.field import Field
from ...framing.scrambling import scrambler_sequence
from ...kernels import gf2
from ..decoding.correcting import reed_solomon_code
from ..search.limits import Search
from ..stream import BlockClaim, Stream

_WORDS, _LEAST_SHARED_BITS = 48, 80
# Long words are seldom free of errors, so the standard codes are tried by decoding.
_STANDARD: list[dict[str, Any]] = [
    {"parity": 32, "field": "0x187"},
    {"parity": 32, "field": "0x187", "basis": "dual"},
    {"parity": 16, "field": "0x187", "basis": "dual"},
    {"parity": 16, "field": "0x11D", "first_root": 0},
]
_STANDARD_LENGTHS, _DEPTHS = range(320, 2041, 8), range(1, 6)


def in_words(stream: Stream, _: Search) -> Iterator[BlockClaim]:
    words, phases = stream.words[stream.seen[:1024]], stream.seen[:1024] % stream.cycle
    n, some = words.shape[1], words[:4]
    depths = [each for each in _DEPTHS if not n % (8 * each) and n // each in _STANDARD_LENGTHS]
    for settings, depth in itertools.product(_STANDARD, depths if len(some) else ()):
        about = {"message": n // 8 - depth * settings["parity"], "basis": "conventional"}
        about |= settings | ({"depth": depth} if depth > 1 else {})
        randomiser = scrambler_sequence("ccsds", n)
        decoder = ReedSolomonDecoder(reed_solomon_code(about))
        for pattern in (np.zeros(n, np.uint8), randomiser, np.ones(n, np.uint8), 1 - randomiser):
            succeeded = decoder.decode_with_status(1 - 2.0 * (some ^ pattern))[1]
            if np.asarray(succeeded).mean() >= 0.5:
                yield _claim(stream, about)._replace(pattern=pattern[None])
                return
    # Words of one phase have the same pattern, which their differences are free of.
    some = words[np.argsort(phases, kind="stable")[:_WORDS]]
    sizes = (each for each in range(3, 9) if not n % each and 4 <= n // each < 2**each)
    for size in sizes if len(some) >= 6 else ():
        for polynomial, field in fields(size).items():
            if roots := _from_the_roots(field, some):
                about = {"message": n // size - roots["parity"], "field": f"0x{polynomial:X}"}
                yield _claim(stream, about | roots | {"basis": "conventional"})


def _claim(stream: Stream, about: dict[str, Any]) -> BlockClaim:
    code = reed_solomon_code(about)
    checks = gf2.null_space(code.encode(np.eye(code.k, dtype=np.uint8)))
    return BlockClaim(stream, checks, reed_solomon=about)


@functools.cache
def fields(size: int) -> dict[int, Field]:
    """Every field with symbols of `size` bits, by its polynomial."""
    odd, full = range(2**size + 1, 2 << size, 2), 2**size - 1
    return {each: Field(each) for each in odd if polynomials.order(each, full) == full}


def _from_the_roots(field: Field, words: Array) -> dict[str, Any]:
    """The settings for roots that far more differences of words share than chance would give."""
    differences = (words[1:] ^ words[:-1]).reshape(len(words) - 1, -1, field.bits)
    symbols = differences @ (1 << np.arange(field.bits)[::-1])
    values = np.zeros((len(symbols), field.order), np.uint16)
    for column in symbols.T:
        values = field.times(values, field.exp[: field.order]) ^ column[:, None].astype(np.uint16)
    zeros = values == 0
    # The differences without errors have the most roots, and have them in common.
    best = zeros[np.argsort(-zeros.sum(axis=1))[: max(len(zeros) // 6, 5)]]
    roots = set(np.flatnonzero(best.mean(axis=0) > 0.85).tolist())
    shared_bits = zeros[:, list(roots)].all(axis=1).sum() * len(roots) * field.bits
    if not 2 <= len(roots) < symbols.shape[1] or shared_bits < _LEAST_SHARED_BITS:
        return {}
    for step in (each for each in range(1, field.order) if math.gcd(each, field.order) == 1):
        starts = [root for root in roots if (root - step) % field.order not in roots]
        if len(starts) == 1:
            first = starts[0] * pow(step, -1, field.order) % field.order
            return {"parity": len(roots), "first_root": first, "root_step": step}
    return {}
