"""Polynomials over GF(2), as integers whose bit i is the coefficient of x^i."""

import numpy as np

from ...runtime.ports import Array


def of_bits(bits: Array) -> int:
    """The first bit is the highest power."""
    return int.from_bytes(np.packbits(bits).tobytes(), "big") >> -len(bits) % 8


def as_bits(polynomial: int, length: int) -> Array:
    return np.array(list(f"{polynomial:0{length}b}"), np.uint8)


def degree(polynomial: int) -> int:
    return polynomial.bit_length() - 1


def divided(top: int, bottom: int) -> tuple[int, int]:
    """The quotient and the remainder."""
    quotient, size = 0, bottom.bit_length()
    while (shift := top.bit_length() - size) >= 0:
        quotient, top = quotient | 1 << shift, top ^ bottom << shift
    return quotient, top


def gcd(first: int, second: int) -> int:
    """Without any factor x.

    >>> bin(gcd(0b1010, 0b1100))
    '0b11'
    """
    while second:
        size = second.bit_length()
        while (shift := first.bit_length() - size) >= 0:
            first ^= second << shift
        first, second = second, first
    return first // (first & -first) if first else 0


def reciprocal(polynomial: int) -> int:
    return int(f"{polynomial:b}"[::-1], 2)


def powers_of_x(modulus: int, count: int) -> list[int]:
    powers, top = [1], degree(modulus)
    for _ in range(count - 1):
        doubled = powers[-1] << 1
        powers.append(doubled ^ modulus if doubled >> top else doubled)
    return powers


def order(polynomial: int, most: int) -> int | None:
    """The length of the cyclic code that it generates, if that is at most `most`."""
    later = powers_of_x(polynomial, most + 1)[1:]
    return later.index(1) + 1 if 1 in later else None


def small_factors(polynomial: int, most: int) -> list[int]:
    """Its different irreducible factors of degrees up to `most`, x aside."""
    found, rest, power = [], gcd(polynomial, 0), 2
    for size in range(1, most + 1):
        # x^(2^size) + x is the product of all whose degree divides the size.
        power = _squared(power, rest)
        if (product := gcd(rest, power ^ 2)) > 1:
            found += _split(product, size)
            while (common := gcd(rest, product)) > 1:
                rest = divided(rest, common)[0]
        if rest == 1:
            break
    return found


def _split(product: int, size: int) -> list[int]:
    """Into its factors, all of degree `size`, by Cantor and Zassenhaus."""
    trial = 2
    while degree(product) > size:
        trace = term = trial
        for _ in range(size - 1):
            trace ^= (term := _squared(term, product))
        if 1 < (part := gcd(product, trace)) < product:
            return _split(part, size) + _split(divided(product, part)[0], size)
        trial <<= 1
    return [product]


def _squared(polynomial: int, modulus: int) -> int:
    return divided(int("0".join(f"{polynomial:b}"), 2), modulus)[1]


def in_words(polynomial: int) -> str:
    """
    >>> in_words(0b10011)
    '1+x+x^4'
    """
    powers = [power for power in range(polynomial.bit_length()) if polynomial >> power & 1]
    return "+".join({0: "1", 1: "x"}.get(power, f"x^{power}") for power in powers)


def parity_check(generator: int, n: int) -> Array:
    """`[degree, n]`. Its product with a word is the word's remainder."""
    size = degree(generator)
    return np.array([as_bits(each, size) for each in reversed(powers_of_x(generator, n))]).T.copy()
