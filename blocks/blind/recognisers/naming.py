"""The names that codes go by."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....runtime.ports import Bits
from ...codes import BchCode, polynomials
from ...codes.algebraic.field import PRIMITIVE
from ...codes.crc import POLYNOMIALS
from ...kernels import gf2
from ..result import Recovered
from ..search.basis import sparse_basis
from ..statistics import keys, syndromes

_CRCS = {each: name.upper().replace("CRC", "CRC-") for name, each in POLYNOMIALS.items()}
_CRCS |= {0x107: "CRC-8", 0x131: "CRC-8", 0x18005: "CRC-16", 0x15935: "CRC-16", 0x13D65: "CRC-16"}
_CRCS |= {0x1FFF409: "the CRC-24 of Mode S", 0x100065B: "CRC-24", 0x11EDC6F41: "CRC-32C"}
_CRCS |= {0x5B9: "the shortened cyclic code of RDS"}
_GOLAY, _MIN_CIRCULANT = (0xC75, 0xAE3), 4


def named(found: Recovered) -> Recovered:
    """With any name that it has. Without a polynomial, its checks are made as light as can be."""
    if (checks := found.parity_check) is None:
        return found
    if found.reed_solomon:
        return replace(found, name="Reed-Solomon")
    if generator := found.polynomial:
        parity = int((checks.sum(axis=1) > 1).sum()) > polynomials.degree(generator)
        name = _CRCS.get(generator) or _family(generator, int(checks.any(axis=0).sum()) - parity)
        name = (name or "a cyclic code or CRC") + ", with a parity bit" * parity
        return replace(found, name=name)
    light = sparse_basis(checks, patience=8)
    light = np.ascontiguousarray(light[np.lexsort(light[:, ::-1].T)[::-1]])
    return replace(found, parity_check=light, name=_matrix_name(light))


def _family(generator: int, n: int) -> str | None:
    """Of the code of length `n` that it generates."""
    full = polynomials.order(generator, min(8 * n, 2 ** max(PRIMITIVE))) or 0
    k, shortened = full - polynomials.degree(generator), "shortened " * (n < full)
    if generator in _GOLAY and n <= full:
        return f"{shortened}Golay"
    for factor in polynomials.small_factors(generator, full.bit_length()) if n <= full else ():
        # Unless the factor makes a field of this size, and some BCH code has that k.
        with suppress(ValueError):
            is_full = full == 2 ** polynomials.degree(factor) - 1
            if is_full and BchCode(k, full, field=factor).generator == generator:
                return shortened + ("Hamming" if factor == generator else "BCH")
    return None


def _matrix_name(checks: Bits) -> str | None:
    """For the codes that their sizes and distances settle, and for a quasi-cyclic one."""
    (count, n), words = checks.shape, gf2.null_space(checks)
    is_even = not (words.sum(axis=1) % 2).any()
    if 4 < n == len(set(keys(checks.T).tolist()) - {0}) == 2 ** (count - is_even) - (not is_even):
        return "extended " * is_even + "Hamming"
    if (n, count) in ((23, 11), (24, 12)):
        messages = (np.arange(1, 4096)[:, None] >> np.arange(12) & 1).astype(np.uint8)
        if (messages @ words & 1).sum(axis=1).min() == n - 16:
            return "extended " * is_even + "Golay"
    for size in (each for each in range(count, _MIN_CIRCULANT - 1, -1) if not n % each):
        turned = np.roll(checks.reshape(count, -1, size), 1, axis=2).reshape(checks.shape)
        if not syndromes(turned, words).any():
            return f"quasi-cyclic, with circulants of {size}"
    return None
