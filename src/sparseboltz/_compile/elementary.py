"""exp, log, pow and tanh without branches or calls, so that a loop around them is vectorised.

The C library's are scalar, and numba's vector library, SVML, exists only for Intel's
architecture. Special values follow IEEE 754, as in NumPy.
"""

import math

import numpy as np

from .compilation import formula
from .llvm import select

# A float64 has 52 bits of fraction, and above them an exponent to which a bias of 1023 is added.
# So the bits (k + 1023) << 52 are the number 2^k.

# log 2 as a sum of two parts. The high one has so few digits that k times it is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# The Taylor series of (exp(r) − 1 − r)/r² in r, and of log((1 + s)/(1 − s))/s in s².
_EXP_TERMS = tuple(1 / math.factorial(k) for k in range(11, 1, -1))
_LOG_TERMS = tuple(2 / k for k in range(19, 0, -2))
# Adding this to x leaves round(x) + 2046, which is twice the bias, in the lowest bits of the sum.
_ROUNDER = 1.5 * 2.0**52 + 2046
_ONE, _ROOT_HALF = np.array([1, math.sqrt(0.5)]).view(np.int64)  # the bits of 1 and of √½


@formula
def _bits(x: float) -> int:
    """Return the bits of a float, as an integer."""
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@formula
def _number(bits: int) -> float:
    """Return the float that has these bits."""
    return np.int64(bits).view(np.float64)


@formula
def _polynomial(z: float, terms: tuple[float, ...]) -> float:
    """Return the polynomial in z with these ten coefficients, of which the highest comes first.

    The odd and the even powers are summed apart. The processor can then work on both sums at once,
    which halves the wait for the result.
    """
    a, b, c, d, e, f, g, h, i, j = terms
    w = z * z
    return ((((a * w + c) * w + e) * w + g) * w + i) * z + ((((b * w + d) * w + f) * w + h) * w + j)


@formula
def _reduce(x: float) -> tuple[float, int]:
    """Return q, and an integer whose lowest bits are k + 2046, such that exp(x) = (1 + q)·2^k."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    return r + r * r * _polynomial(r, _EXP_TERMS), _bits(rounded)


@formula
def exp(x: float) -> float:
    """Return e^x. Beyond [−746, 710], it has underflowed to 0 or overflowed to infinity."""
    x = select(x < -746.0, -746.0, x)  # unlike clip, this keeps a NaN
    q, k = _reduce(select(x > 710.0, 710.0, x))
    half = _number((k >> 1) << 52)  # 2^k in two factors, to overflow and underflow gradually
    return (q * half + half) * _number(((k + 1) >> 1) << 52)


@formula
def tanh(x: float) -> float:
    """Return tanh(x), from E = exp(2|x|) − 1.

    Its size is E/(E + 2), which is accurate near 0, or 1 − 2/(E + 2), which is accurate near 1.
    Beyond |x| = 20 it rounds to 1.
    """
    size = select(abs(x) > 20.0, 20.0, abs(x))
    q, k = _reduce(2.0 * size)
    scale = _number((k - 1023) << 52)
    expm1 = q * scale + (scale - 1.0)
    part = select(size > 1.0, 2.0, expm1) / (expm1 + 2.0)
    return math.copysign(select(size > 1.0, 1.0 - part, part), x)


@formula
def log(x: float) -> float:
    """Return the natural logarithm, as k·log 2 + log m for x = m·2^k.

    A subnormal x is first multiplied by 2^54, which the larger bias then takes back.
    """
    subnormal = x < 2.0**-1022
    bits = _bits(select(subnormal, x * 2.0**54, x)) + (_ONE - _ROOT_HALF)
    m = _number((bits & (2**52 - 1)) + _ROOT_HALF)  # x = m·2^k, with m between √½ and √2
    bias = 2.0**52 + select(subnormal, 1077.0, 1023.0)
    k = _number(_bits(2.0**52) | ((bits >> 52) & 4095)) - bias
    s = (m - 1.0) / (m + 1.0)
    value = k * math.log(2) + s * _polynomial(s * s, _LOG_TERMS)
    special = select(x == 0.0, -math.inf, select(x < 0.0, math.nan, x))
    return select((x > 0.0) & (x < math.inf), value, special)


@formula
def power(x: float, y: float) -> float:
    """Return x^y, as exp(y·log|x|) with the sign that a whole power of a negative x has.

    The rounding error grows with y·log|x|, to a relative 3e-13 near overflow and underflow.
    """
    size = abs(x)
    whole = np.floor(y) == y
    value = select((y == 0.0) | (size == 1.0), 1.0, exp(y * log(size)))
    odd = whole & (np.floor(0.5 * y) != 0.5 * y)
    value = select(odd, math.copysign(value, x), value)
    return select((x < 0.0) & (x > -math.inf) & (not whole), math.nan, value)
