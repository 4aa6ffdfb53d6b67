"""Let compiled code read the tables and columns of pandas and xarray.

A column is not a plain array: `column[0]` goes by its labels, and `column.mean()` skips gaps. So it
is replaced by a stand-in, which holds the answer that pandas or xarray gave for each thing that the
code may ask. The stand-in is a module, because numba reads a module's attributes as constants.
numba refuses any other use of it, and so cannot give that use another meaning.
"""

import contextlib
import inspect
import operator
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numba
import numpy as np
import pandas as pd
import xarray as xr
from numba.extending import overload

# A stand-in keeps two things under names that no real attribute can have.
ITEM = "[{}]"  # the value of table["name"]
NUMBERS = "(numbers)"  # a column's values as floats
# The methods that compiled code may call, without arguments. Their results are computed in advance.
_METHODS = {"to_numpy", "min", "max", "sum", "mean"}
# How far attributes are followed, as in table.column.index.values. There has to be a limit, since
# a coordinate of xarray holds itself.
_DEPTH = 3
_TABLES = pd.DataFrame | xr.Dataset
_COLUMNS = pd.Series | pd.Index | pd.api.extensions.ExtensionArray | xr.DataArray | xr.Variable


def is_labelled(value: object) -> bool:
    """Return whether this is a table or a column of pandas or xarray."""
    return isinstance(value, _TABLES | _COLUMNS)


def is_stand_in(value: object) -> bool:
    """Return whether this is a result of `stand_in`."""
    return inspect.ismodule(value) and NUMBERS in vars(value)


def stand_in(
    data: Any, names: tuple[str, ...], freeze: Callable[[Any], Any], home: str, depth: int = _DEPTH
) -> ModuleType:
    """Return a module called `home` with the items, numbers and named attributes of `data`.

    `data` is a table, a column or a dict of them. The tables and columns inside it become stand-ins
    too, down to `depth` levels. `freeze` copies any other value in it.
    """
    module = ModuleType(home)
    vars(module)[NUMBERS] = _numbers(data)
    parts = {ITEM.format(key): item for key, item in _items(data).items()}
    if is_labelled(data):
        parts |= _attributes(data, names)
    for name, part in parts.items():
        if inspect.ismethod(part):
            if name not in _METHODS:
                continue
            with contextlib.suppress(TypeError, ValueError):  # such as the mean of words
                result = part()
                if not is_labelled(result):
                    vars(module)[name] = _returning(np.array(result)[()])
        elif not is_labelled(part):
            vars(module)[name] = freeze(part)
        elif depth:
            vars(module)[name] = stand_in(part, names, freeze, home, depth - 1)
    return module


def _numbers(data: Any) -> np.ndarray | None:
    """Return a copy of a column as floats, or None if `data` is not a column of numbers."""
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(data, _COLUMNS):
            return np.array(data, dtype=float)
    return None


def _items(data: Any) -> dict[str, Any]:
    """Return a dict of `data[name]`, for each name that is a string."""
    keys: Any = ()
    if isinstance(data, xr.Dataset):
        keys = data.variables
    elif isinstance(data, xr.DataArray):
        keys = data.coords
    elif isinstance(data, Mapping | pd.DataFrame | pd.Series):
        keys = data.keys()
    return {key: data[key] for key in keys if isinstance(key, str)}


def _attributes(data: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """Return the named attributes that hold data or are methods; not `loc`, `plot` and such."""
    found = {name: getattr(data, name, None) for name in names}
    plain = np.ndarray | tuple | dict
    return {
        name: value
        for name, value in found.items()
        if is_labelled(value)
        or isinstance(value, plain)
        or np.isscalar(value)
        or inspect.ismethod(value)
    }


def _returning(result: Any) -> Any:
    """Return a compiled function without arguments that returns `result`."""
    return numba.njit(lambda: result)


def _held(kind: Any, name: str) -> Any:
    """Return what the stand-in with the numba type `kind` holds under `name`, or else None."""
    module = getattr(kind, "pymod", None)
    return vars(module).get(name) if is_stand_in(module) else None


# numba wants the same signature here as in the lambdas, which can have no annotations.
@overload(operator.getitem, prefer_literal=True)
def _item_by_name(data, name):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """Tell numba how to compile `stand_in["name"]`."""
    if isinstance(name, numba.types.StringLiteral):
        item = _held(data, ITEM.format(name.literal_value))
        if item is not None:
            return lambda data, name: item
    return None


@overload(np.interp)
def _interp_of_columns(x, xp, fp):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """Tell numba how to compile `np.interp` where `xp` or `fp` is the stand-in of a column."""
    points = _held(xp, NUMBERS)
    values = _held(fp, NUMBERS)
    if points is not None:
        return lambda x, xp, fp: np.interp(x, points, fp)
    if values is not None:
        return lambda x, xp, fp: np.interp(x, xp, values)
    return None
