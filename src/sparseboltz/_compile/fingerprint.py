"""How versions before 0.4 told runs apart. It only serves to recognise their files."""

import functools
import hashlib
import inspect
import re
from collections.abc import Mapping
from types import CodeType
from typing import Any

import numpy as np

from .freezing import FROZEN, Names, attributes_of, is_settings, names_in, unwrap


def earlier_fingerprint(value: Any) -> str:
    return hashlib.sha256(_describe(value, set()).encode()).hexdigest()


def _describe(value: Any, seen: set[Any], names: Names = ()) -> str:
    value = value if hasattr(value, "_dispatcher") else unwrap(value)  # a numba ufunc, by name
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | list):
        return f"({','.join(_describe(item, seen, names) for item in value)})"
    if isinstance(value, Mapping):
        return _describe(list(value.items()), seen, names)
    if isinstance(value, functools.partial):
        names = names_in(value.func.__code__) if inspect.isfunction(value.func) else ()
        return _describe([value.func, value.args, value.keywords], seen, names)
    if isinstance(value, CodeType):
        return value.co_code.hex() + _describe((value.co_names, value.co_consts), seen)
    if inspect.ismodule(value) or inspect.isfunction(value):
        if (value, names) in seen or f"{getattr(value, '__module__', '')}".startswith("numpy"):
            return value.__name__
        seen.add((value, names))
        own: list[Any] = [value.__name__]
        if inspect.ismodule(value):
            scope = vars(value)
            names = tuple(sorted(scope)) if value.__name__ == FROZEN else names
        else:
            scope, names = value.__globals__, names_in(value.__code__)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            own = [value.__code__, value.__defaults__, cells, *filter(None, [value.__kwdefaults__])]
        return _describe([own, [scope[name] for name in names if name in scope]], seen, names)
    if is_settings(value) and (id(value), names) not in seen:
        seen.add((id(value), names))
        return _describe(attributes_of(value, names), seen, names)
    return re.sub(r" at 0x\w+", "", repr(value))
