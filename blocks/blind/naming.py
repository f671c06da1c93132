"""The names that codes and markers go by."""

import numpy as np

from ...runtime.ports import Array
from ..codes import BchCode
from ..codes.algebraic.field import PRIMITIVE
from ..codes.crc import POLYNOMIALS
from ..kernels import gf2
from . import polynomials

MARKERS = {
    "0x1ACFFC1D": "CCSDS",
    "0x034776C7272895B0": "CCSDS with LDPC or turbo",
    "0x7CD215D8": "POCSAG",
    "0x930B51DE": "GOMspace AX100",
    "0x5575F5FF77FF": "P25",
    "0x755FD7DF75F7": "DMR voice",
    "0xDFF57D75DF5D": "DMR data",
    "0xD471C9634D": "System Fusion",
    "0xFE6B2840": "IRIG 106",
}

_CRCS = {
    polynomial: name.upper().replace("CRC", "CRC-") for name, polynomial in POLYNOMIALS.items()
}
_CRCS |= {0x107: "CRC-8", 0x131: "CRC-8", 0x18005: "CRC-16", 0x15935: "CRC-16", 0x13D65: "CRC-16"}
_CRCS |= {0x1FFF409: "the CRC-24 of Mode S", 0x100065B: "CRC-24", 0x11EDC6F41: "CRC-32C"}
_CRCS |= {0x5B9: "the shortened cyclic code of RDS"}
_GOLAY = (0xC75, 0xAE3)
_MIN_CIRCULANT = 4


def polynomial_name(generator: int, n: int) -> str | None:
    """Of the code of length `n` that it generates."""
    full = polynomials.order(generator, min(8 * n, 2 ** max(PRIMITIVE)))
    if generator in _CRCS:
        return _CRCS[generator]
    if full is None or n > full:
        return None
    family = "Golay" if generator in _GOLAY else _bch_family(generator, full)
    return ("shortened " if n < full else "") + family if family else None


def _bch_family(generator: int, full: int) -> str | None:
    size, checks = full.bit_length(), polynomials.degree(generator)
    if full != 2**size - 1 or checks >= full:
        return None
    for factor in polynomials.small_factors(generator, size):
        if polynomials.order(factor, full) == full:
            if factor == generator:
                return "Hamming"
            try:
                if BchCode(full - checks, full, field=factor).generator == generator:
                    return "BCH"
            except ValueError:  # no BCH code has this size
                return None
    return None


def matrix_name(checks: Array) -> str | None:
    """For the codes that their sizes and distances settle, and for a quasi-cyclic one."""
    count, n = checks.shape
    columns = {column.tobytes() for column in checks.T.copy()}
    if count > 2 and len(columns) == n and checks.any(axis=0).all():
        if n == 2**count - 1:
            return "Hamming"
        if (
            n == 2 ** (count - 1) > 4
            and gf2.rank(np.vstack([checks, np.ones(n, np.uint8)])) == count
        ):
            return "extended Hamming"
    if (n, count) in ((23, 11), (24, 12)):
        messages = (np.arange(1, 4096)[:, None] >> np.arange(12) & 1).astype(np.uint8)
        if (messages @ gf2.null_space(checks) & 1).sum(axis=1).min() == n - 16:
            return "Golay" if n == 23 else "extended Golay"
    size = _circulant_size(checks)
    return f"quasi-cyclic, with circulants of {size}" if size else None


def _circulant_size(checks: Array) -> int | None:
    n = checks.shape[1]
    generator = gf2.pack(gf2.null_space(checks).T)
    for size in (each for each in range(n // 2, _MIN_CIRCULANT - 1, -1) if not n % each):
        turned = np.roll(checks.reshape(len(checks), -1, size), 1, axis=2).reshape(checks.shape)
        if len(checks) >= size and not gf2.product(turned, generator).any():
            return size
    return None
