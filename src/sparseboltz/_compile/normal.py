"""Normal numbers, in twos from 64 random bits, by the method of Box and Muller.

They are computed in single precision, which doubles the vector loops' width. They are right to
about 1e-7, and reach to 7.5 standard deviations.
"""

import math
from typing import Any

import numpy as np

from .._support.checks import Array
from .compilation import BATCH_SIZE, compiled, formula, rows
from .llvm import interleave_loops_above, on_stack
from .streams import bits, short_bits

_F: Any = np.float32
_WORK = np.dtype(rows("high low", np.int32).descr + rows("first second", _F).descr, align=True)
_ATANH = tuple(_F(4 / k) for k in (9, 7, 5, 3, 1))
_SINE = tuple(_F((-1) ** k / math.factorial(2 * k + 1)) for k in (5, 4, 3, 2, 1))
_COSINE = tuple(_F((-1) ** k / math.factorial(2 * k)) for k in (5, 4, 3, 2, 1))
_ROOT_HALF = int(_F(math.sqrt(0.5)).view(np.int32))


@formula
def _series(z: Any, terms: Any) -> Any:
    a, b, c, d, e = terms
    return (((a * z + b) * z + c) * z + d) * z + e


@formula
def _length(high: Any, low: Any) -> Any:
    """√(−2 log u), for a uniform u in (0, 1] from 31 bits of `high` and the last 9 of `low`."""
    fraction = (_F(np.int32(low & 511)) + _F(0.5)) * _F(2**-9.0)
    u = (_F(np.int32(high & 0x7FFFFFFF)) + fraction) * _F(2**-31.0)
    shifted = np.int32(_F(u).view(np.int32) - _ROOT_HALF)
    m = np.int32((shifted & 0x7FFFFF) + _ROOT_HALF).view(np.float32)  # u = m·2^k, with m near 1
    s = (_F(1) - m) / (_F(1) + m)
    return np.sqrt(abs(s * _series(s * s, _ATANH) - _F(np.int32(shifted >> 23)) * _F(math.log(4))))


@formula
def _direction(high: Any, low: Any) -> tuple[Any, Any]:
    """A point of the unit circle: an angle from the other 23 bits of `low`, and a side."""
    angle = (_F(np.int32(low >> 9)) + _F(0.5)) * _F(math.pi * 2**-23.0)
    z = angle * angle
    cosine = _F(1) + z * _series(z, _COSINE)
    return -cosine if high < 0 else cosine, angle + angle * z * _series(z, _SINE)


@compiled
def kick(row: Array, n: int, size: float, stream: np.uint64) -> None:
    """Add `size` times a standard normal number to each of the first n values."""
    w = on_stack(_WORK)
    for batch in range(-(-n // (2 * BATCH_SIZE))):
        part = row[2 * BATCH_SIZE * batch : min(n, 2 * BATCH_SIZE * (batch + 1))]
        count, keys = (part.size + 1) // 2, (bits(stream, 2 * batch), bits(stream, 2 * batch + 1))
        for i in range(count):
            w.high[i], w.low[i] = short_bits(keys[0], i), short_bits(keys[1], i)
        for i in range(count):
            w.first[i] = _length(w.high[i], w.low[i])
        for i in range(count):
            length, (cosine, sine) = w.first[i], _direction(w.high[i], w.low[i])
            w.first[i], w.second[i] = length * cosine, length * sine
        for values, draws in ((part[:count], w.first), (part[count:], w.second)):
            for i in range(values.size):
                values[i] += size * draws[i]
    interleave_loops_above()
