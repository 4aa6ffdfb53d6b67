"""Checks of user input, and the limits on size.

A check takes the parameter's name and its value, and returns the value in a standard form. Every
error names the parameter.
"""

import contextlib
import difflib
import math
import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Numbers = Any  # an array, or one number where the arguments were numbers
Point = Any  # a number, which stands for every coordinate, or a tuple of coordinates
Ends = tuple[Point, Point]  # the lowest and the highest corner of a box
Attributes = dict[str, Any]  # what a result records: numbers, words and tuples of numbers

MAX_AGENTS = 200_000_000
MAX_ALL_PAIRS_AGENTS = 100_000
MAX_CELLS = 4000
MAX_CONTROL_VALUES = 20_000_000
MAX_DIMENSION = 32
MAX_GRID = 2049
MAX_REDUCED_GRID = 321
MAX_FRAMES = 20_000
MAX_FRAME_CELLS = 50_000_000
MAX_FILE_BYTES = 200_000_000
MAX_PATH_VALUES = 10_000_000
MAX_RUNS = 50_000
MAX_SWEEP_VALUES = 1_000_000_000
MAX_STEPS = 10**12


def plain(value: Any) -> Any:
    """Return a scalar of NumPy or xarray as Python's own number or string; all else as it is."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def real(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """Return `value` as a finite float in [low, high], or in (low, high] if `strict`."""
    opening = "(" if strict or low == -math.inf else "["
    closing = ")" if high == math.inf else "]"
    message = f"{name} must be a finite number in {opening}{low:g}, {high:g}{closing}"
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{message}, got {value!r:.60}")
    number = float(value)
    if not (math.isfinite(number) and low <= number <= high) or (strict and number == low):
        raise ValueError(f"{message}, got {number:g}")
    return number


def positive(name: str, value: object, high: float = math.inf) -> float:
    """Return `value` as a finite float in (0, high]."""
    return real(name, value, 0, high, strict=True)


def whole(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Return `value` as an int in [low, high]. A float such as 5e5 counts as whole."""
    value = plain(value)
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    message = f"{name} must be a whole number {span}, got {value!r:.60}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    number: Any = value
    if not math.isfinite(number) or number != int(number) or not low <= number <= high:
        raise ValueError(message)
    return int(number)


def choice(name: str, value: object, allowed: Sequence[str]) -> str:
    """Return `value`, which must be one of the `allowed` strings."""
    value = plain(value)
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, got {value!r:.60}")
    return str(value)


def path(value: str | os.PathLike[str]) -> Path:
    """Return the path of a file or folder, with a leading ~ expanded to the home directory."""
    return Path(os.path.expanduser(value))


def _pair(name: str, value: Any) -> tuple[object, object]:
    """Return the two items of `value`, without checking them."""
    try:
        low, high = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair (low, high), got {value!r:.60}") from None
    return low, high


def _end(name: str, value: object, endless: bool) -> float:
    """Return one coordinate as a float, which may be infinite only if `endless`."""
    if endless:
        value = plain(value)
        if isinstance(value, numbers.Real) and math.isinf(value):
            return float(value)
    return real(name, value)


def interval(name: str, value: object, endless: bool = False) -> tuple[float, float]:
    """Return `value` as floats (low, high) with low < high, which may be infinite if `endless`."""
    low, high = (_end(f"{name}[{k}]", end, endless) for k, end in enumerate(_pair(name, value)))
    if low >= high:
        raise ValueError(f"{name} must be in the order (low, high), got ({low:g}, {high:g})")
    return low, high


def point(name: str, value: object, dimension: int | None = None, endless: bool = False) -> Point:
    """Return `value` as a float, which stands for every coordinate, or as a tuple of coordinates.

    If a `dimension` is given, a sequence must have that length. Coordinates may be infinite only if
    `endless`.
    """
    value = plain(value)
    if isinstance(value, str) or not np.iterable(value):
        return _end(name, value, endless)
    values = enumerate(np.array(value, object))
    coordinates = tuple(_end(f"{name}[{k}]", v, endless) for k, v in values)
    if not coordinates or dimension not in (None, len(coordinates)):
        raise ValueError(
            f"{name} has {len(coordinates)} coordinates, but the dimension is {dimension or 1}; "
            "give one number for each axis, or set dimension"
        )
    return coordinates if len(coordinates) > 1 else coordinates[0]


def box(name: str, value: object, dimension: int, endless: bool = False) -> Ends:
    """Return the lowest and the highest corner of a box, each in the form that `point` gives."""
    if dimension == 1:
        return interval(name, value, endless)
    if np.shape(np.array(value, object)) == (2 * dimension,):  # as a result records it
        value = np.reshape(np.array(value, object), (2, dimension))
    ends = enumerate(_pair(name, value))
    low, high = (point(f"{name}[{k}]", end, dimension, endless) for k, end in ends)
    if not np.less(low, high).all():
        raise ValueError(
            f"{name} must be two corners (low, high), with low below high on every axis, "
            f"got {value!r:.60}"
        )
    return low, high


def noise(diffusion: float, walls: object, dimension: int) -> tuple[float, Ends | None]:
    """Return the diffusion D ≥ 0, and the walls as a `box` or None.

    A wall at infinity leaves that side open.
    """
    diffusion = real("diffusion", diffusion, 0)
    return diffusion, None if walls is None else box("walls", walls, dimension, endless=True)


def corners(ends: Ends | None, dimension: int) -> Array:
    """Return a result of `box` as an array of shape (2, dimension). None stands for all space."""
    return np.array([np.full(dimension, end, float) for end in ends or (-math.inf, math.inf)])


def within_limit(name: str, count: int, limit: int, bytes_needed: float) -> None:
    """Raise a ValueError, which says how much memory it would take, if `count` exceeds `limit`."""
    if count > limit:
        raise ValueError(
            f"{name} is {count:,}, above the limit of {limit:,}; "
            f"it would need about {bytes_needed / 1e9:,.3g} GB of memory"
        )


def known(name: str, allowed: Iterable[str], what: str = "parameter") -> None:
    """Refuse an unknown name, and suggest the nearest known one."""
    allowed = list(allowed)
    if name not in allowed:
        nearest = difflib.get_close_matches(name, allowed, n=1, cutoff=0)[0]
        raise TypeError(
            f"unknown {what} {name!r}: did you mean {nearest!r}? Known: {', '.join(allowed)}"
        )


def vector(name: str, values: object, *, rows: bool = False) -> Array:
    """Return a flat list, array or Series as a finite float64 array, which may share its memory.

    With `rows`, it may also be a table with one row for each agent.
    """
    message = f"{name} must be a flat list, array or Series of real numbers"
    if rows:
        message += ", or a table of shape (agents, dimension)"
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values: drop them first, with .compressed()")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and not any(isinstance(v, str) for v in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        if "sequence" in str(error):
            raise ValueError(f"{message}, but is ragged: its rows differ in length") from None
        raise TypeError(f"{message}, with none missing: {error}") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{message}, got {values!r:.60}")
    most_axes = 2 if rows else 1
    if not 1 <= array.ndim <= most_axes or array.size == 0:
        raise ValueError(f"{message}, got shape {array.shape}")
    within_limit(f"the size of {name}", array.size, MAX_AGENTS, 16 * array.size)
    finite = np.isfinite(array)
    if not finite.all():
        raise ValueError(
            f"{name} must be finite, but has {array.size - finite.sum()} missing or infinite "
            f"values, the first at position {finite.argmin() // array[0].size}"
        )
    return np.ascontiguousarray(array, dtype=float)


def recordable(values: Mapping[str, object]) -> Attributes:
    """Return those values that a file can hold as attributes, in Python's own types.

    These are strings, real numbers, and flat sequences of up to `MAX_DIMENSION` numbers.
    """
    found: Attributes = {}
    for name, value in values.items():
        if isinstance(value, str):
            found[name] = str(value)
        elif isinstance(value, numbers.Real | np.bool_ | tuple | list | np.ndarray):
            with contextlib.suppress(ValueError):  # ragged
                array = np.asarray(value)
                flat = array.ndim < 2 and 0 < array.size <= MAX_DIMENSION
                if flat and array.dtype.kind in "biuf":
                    items = (array * 1).tolist()  # netCDF has no booleans
                    found[name] = tuple(items) if array.ndim else items
    return found


def store(instance: object, **values: object) -> None:
    """Write checked values back into a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
