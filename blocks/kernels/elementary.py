"""exp, log, sine and cosine on vectors of float32, each good to a few parts in 10^7."""

from typing import Any

import numpy as np

from .jit import inlined
from .simd import convert, multiply_add, reinterpret, select

_LN2 = 0.6931471805599453
# ln 2 in two parts; the first has few enough bits that its product with an exponent is exact.
_LN2_HIGH = 355 / 512
_LN2_LOW = _LN2 - _LN2_HIGH
_SQRT_HALF_BITS = 0x3F3504F3


@inlined
def exp(x: Any) -> Any:
    """e^x, with x held to [-87, 87] so that the result is a normal number."""
    x = min(max(x, -87.0), 87.0)
    exponent = convert(x * (1 / _LN2), np.int32)
    whole = convert(exponent, np.float32)
    r = multiply_add(whole, -_LN2_LOW, multiply_add(whole, -_LN2_HIGH, x))
    series = multiply_add(multiply_add(r, 1 / 720, 1 / 120), r, 1 / 24)
    series = multiply_add(multiply_add(series, r, 1 / 6), r, 1 / 2)
    series = multiply_add(multiply_add(series, r, 1.0), r, 1.0)
    return reinterpret(reinterpret(series, np.int32) + (exponent << 23), np.float32)


@inlined
def log(x: Any) -> Any:
    """ln x for a positive normal x: x = 2^e m, and ln m = 2 atanh((m - 1) / (m + 1))."""
    bits = reinterpret(x, np.int32)
    exponent = (bits - _SQRT_HALF_BITS) >> 23
    m = reinterpret(bits - (exponent << 23), np.float32)
    s = (m - 1.0) / (m + 1.0)
    square = s * s
    series = multiply_add(multiply_add(square, 2 / 7, 2 / 5), square, 2 / 3)
    series = multiply_add(series, square, 2.0)
    return multiply_add(convert(exponent, np.float32), _LN2, series * s)


@inlined
def unit_circle(angle: Any, quadrant: Any) -> tuple[Any, Any]:
    """A point at `angle` in [-pi/4, pi/4], reflected by the top two bits of int32 `quadrant`."""
    square = angle * angle
    sine = multiply_add(multiply_add(square, -1 / 5040, 1 / 120), square, -1 / 6)
    sine = multiply_add(sine * square, angle, angle)
    cosine = multiply_add(multiply_add(square, 1 / 40320, -1 / 720), square, 1 / 24)
    cosine = multiply_add(multiply_add(cosine, square, -1 / 2), square, 1.0)
    cosine = select(quadrant < 0, -cosine, cosine)
    swap = (quadrant << 1) < 0
    return select(swap, sine, cosine), select(swap, cosine, sine)


@inlined
def cosine_and_sine(cycles: Any) -> tuple[Any, Any]:
    """Of 2 pi `cycles`, which should be small to keep their precision."""
    quarters = convert(cycles * 4.0, np.int32)
    angle = multiply_add(convert(quarters, np.float32), -0.25, cycles) * (2 * np.pi)
    cosine, sine = unit_circle(angle, quarters ^ quarters)
    odd, opposite = (quarters & 1) != 0, (quarters & 2) != 0
    cosine, sine = select(odd, -sine, cosine), select(odd, cosine, sine)
    return select(opposite, -cosine, cosine), select(opposite, -sine, sine)
