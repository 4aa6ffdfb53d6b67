"""Standard normal numbers, two from every 64 random bits, by the method of Box and Muller.

For a uniform u in (0, 1] and a uniform angle θ, the numbers √(−2 log u)·cos θ and √(−2 log u)·sin θ
are independent and normal. They are computed in single precision, which doubles the vector loops'
width. They are right to about 1e-7, and the largest is 7.5 standard deviations.
"""

import math
from typing import Any

import numpy as np

from .._support.checks import Array
from .compilation import BATCH_SIZE, compiled, formula, rows
from .llvm import interleave_loops_above, on_stack
from .streams import bits, short_bits

_F: Any = np.float32
# A batch's random bits, as two halves, and the two normal numbers that they give.
_WORK = np.dtype(rows("high low", np.int32).descr + rows("first second", _F).descr, align=True)
# Taylor series in the square of the argument: of 4·atanh(s)/s, (sin θ − θ)/θ³ and (cos θ − 1)/θ².
_ATANH = tuple(_F(4 / k) for k in (9, 7, 5, 3, 1))
_SINE = tuple(_F((-1) ** k / math.factorial(2 * k + 1)) for k in (5, 4, 3, 2, 1))
_COSINE = tuple(_F((-1) ** k / math.factorial(2 * k)) for k in (5, 4, 3, 2, 1))
_ROOT_HALF = int(_F(math.sqrt(0.5)).view(np.int32))  # the bits of √½


@formula
def _series(z: Any, terms: Any) -> Any:
    """Return the polynomial in z with these five coefficients, the highest first."""
    a, b, c, d, e = terms
    return (((a * z + b) * z + c) * z + d) * z + e


@formula
def _length(high: Any, low: Any) -> Any:
    """Return √(−2 log u), for a uniform u in (0, 1] from 31 bits of `high` and 9 of `low`.

    With u = m·2^k and s = (1 − m)/(1 + m), the square is 4·atanh(s) − k·log 4.
    """
    fraction = (_F(np.int32(low & 511)) + _F(0.5)) * _F(2**-9.0)
    u = (_F(np.int32(high & 0x7FFFFFFF)) + fraction) * _F(2**-31.0)
    shifted = np.int32(_F(u).view(np.int32) - _ROOT_HALF)
    m = np.int32((shifted & 0x7FFFFF) + _ROOT_HALF).view(np.float32)  # u = m·2^k, with m near 1
    s = (_F(1) - m) / (_F(1) + m)
    return np.sqrt(abs(s * _series(s * s, _ATANH) - _F(np.int32(shifted >> 23)) * _F(math.log(4))))


@formula
def _direction(high: Any, low: Any) -> tuple[Any, Any]:
    """Return a uniform point (cos θ, sin θ) of the unit circle.

    The 23 bits of `low` that `_length` leaves give an angle in (−π/2, π/2). The sign of `high`
    chooses the left or the right half of the circle.
    """
    angle = (_F(np.int32(low >> 9)) + _F(0.5)) * _F(math.pi * 2**-23.0)
    z = angle * angle
    cosine = _F(1) + z * _series(z, _COSINE)
    return -cosine if high < 0 else cosine, angle + angle * z * _series(z, _SINE)


@compiled
def kick(row: Array, n: int, size: float, stream: np.uint64) -> None:
    """Add `size` times an independent standard normal number to each of the first n values.

    Each stage is a short loop of its own over a batch, so that LLVM can vectorise and interleave
    it.
    """
    w = on_stack(_WORK)
    for batch in range(-(-n // (2 * BATCH_SIZE))):  # the quotient, rounded up
        part = row[2 * BATCH_SIZE * batch : min(n, 2 * BATCH_SIZE * (batch + 1))]
        count = (part.size + 1) // 2  # each draw serves two values
        keys = (bits(stream, 2 * batch), bits(stream, 2 * batch + 1))
        for i in range(count):
            w.high[i] = short_bits(keys[0], i)
            w.low[i] = short_bits(keys[1], i)
        for i in range(count):
            w.first[i] = _length(w.high[i], w.low[i])
        for i in range(count):
            length = w.first[i]
            cosine, sine = _direction(w.high[i], w.low[i])
            w.first[i] = length * cosine
            w.second[i] = length * sine
        for values, draws in ((part[:count], w.first), (part[count:], w.second)):
            for i in range(values.size):
                values[i] += size * draws[i]
    interleave_loops_above()
