"""Checksums that tell tables of numbers apart, but tolerate another processor's rounding.

A hash would change with the last digit of any number. These checksums are weighted means, which are
compared with a tolerance.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array

PIECES = 64  # an array is cut into at most this many pieces, and each gets its own checksum
TOLERANCE = 1e-11  # relative: above rounding, and below any real change
_GOLDEN = 0.6180339887  # the fractional parts of its multiples spread evenly over [0, 1)
_LOG_OFFSET = 1000  # makes the logarithm of every float positive, so that it can carry a sign


def split(constants: Any, smooth: bool = False) -> tuple[object, tuple[float, ...]]:
    """Return the part of a formula's constants that must match exactly, and checksums of the rest.

    The exact part has the names, the shapes, the integers and the places of infinities and NaNs.
    The checksums cover the finite floats. Each counts relative to its own size, however large its
    neighbours are. But in a `smooth` table it counts relative to theirs, since a small value there
    may be all rounding.
    """
    if isinstance(constants, tuple):
        names = getattr(constants, "_fields", ())
        values = list(constants)
    elif getattr(constants, "dtype", np.dtype(float)).names:  # records
        names = constants.dtype.names
        values = [constants[name] for name in names]
    else:
        array = np.asarray(constants)
        if array.dtype.kind == "c":
            return split((array.real, array.imag), smooth)
        if array.dtype.kind != "f":
            return [array.shape, array.tobytes() if constants is not None else None], ()
        finite = np.isfinite(array)
        numbers = np.where(finite, array, 0).astype(float).ravel()
        return np.where(finite, 0, _codes(array)), _sums(numbers, smooth)
    parts = [split(value, smooth) for value in values]
    exact_parts = [exact for exact, _ in parts]
    all_sums = sum((sums for _, sums in parts), ())
    return [names, exact_parts], all_sums


def _codes(values: Array) -> Array:
    """Return 2 for each NaN, and the sign of every other value."""
    return np.where(np.isnan(values), 2, np.sign(values))


def _sums(values: Array, smooth: bool) -> tuple[float, ...]:
    """Return two numbers for each piece: a weighted mean, and the scale for an error in it."""
    if not values.size:
        return ()
    if not smooth:  # a relative change in a number is an absolute one in its logarithm
        sizes = np.maximum(abs(values), np.finfo(float).tiny)
        values = np.sign(values) * (np.log(sizes) + _LOG_OFFSET)
    sums = []
    for piece in np.array_split(values, min(PIECES, values.size)):
        weights = 1 + np.arange(piece.size) * _GOLDEN % 1  # no two alike, so order counts
        size = float(np.mean(abs(piece))) if smooth else 1.0
        sums += [float(np.mean(weights / 2 * piece)), size]
    return tuple(sums)


def agree(first: ArrayLike, second: ArrayLike) -> bool:
    """Return whether two sets of checksums from `split` differ by no more than rounding."""
    if np.size(first) != np.size(second):
        return False
    first, second = np.reshape(first, (-1, 2)), np.reshape(second, (-1, 2))
    scales = first[:, 1:]
    return bool((abs(first - second) <= TOLERANCE * scales + 1e-300).all())
