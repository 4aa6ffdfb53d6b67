"""The two formulas of a kernel, compiled from a frozen function."""

import functools
import inspect
import pickle
from types import FunctionType
from typing import Any

import cloudpickle
import numba
import numpy as np

from .compilation import INLINE, Formula
from .freezing import define
from .rewriting import advice, jit

Pair = tuple[Formula, Formula]


def formulas(function: FunctionType, radial: bool, free: list[str], fixed: dict[str, Any]) -> Pair:
    """P and its reverse, which read the `free` parameters from their constants."""
    try:
        known = _slot(cloudpickle.dumps((function, radial, free, fixed)))
    except (TypeError, ValueError, pickle.PicklingError):  # such as a pointer to a C function
        known = []
    if not known:
        known.append(_compile(function, radial, free, fixed))
    return known[0]


@functools.lru_cache(maxsize=64)
def _slot(content: bytes) -> list[Pair]:
    """A place for the formulas of all functions that pickle alike."""
    return []


def _guarded(strength: Formula, swap: bool) -> Any:
    """An exception cannot leave the compiled loop, and would be lost there; a NaN stops the run."""

    @numba.njit(**INLINE)
    def own(x: float, y: float, constants: Any, scale: float) -> float:
        first, second = (y, x) if swap else (x, y)
        try:
            return strength(first, second, constants) * scale
        except Exception:
            return np.nan

    return own


def _compile(function: FunctionType, radial: bool, free: list[str], fixed: dict[str, Any]) -> Pair:
    values = {name: f"constants[{k}]" for k, name in enumerate(free)} | {
        name: f"_{name}" for name in fixed
    }
    order = [name for name in inspect.signature(function).parameters if name in values]
    states = "abs(y - x)" if radial else "x, y"
    call = f"function({states}, {', '.join(values[name] for name in order)})"
    scope = {f"_{name}": value for name, value in fixed.items()}

    def strength(flip: bool) -> Any:
        return jit(define(["x", "y", "constants"], call, function=jit(function, flip), **scope))

    direct = strength(False)
    own = _guarded(direct, swap=False)
    own_reverse = own if radial else _guarded(strength(True), swap=True)
    real = numba.float64
    kinds = real, real, numba.typeof((0.0,) * len(free) or 0.0)
    try:
        direct.compile(kinds)
        result = direct.nopython_signatures[0].return_type
        if not isinstance(result, numba.types.Float | numba.types.Integer | numba.types.Boolean):
            raise TypeError(f"it returns {result}")
        own.compile(real(*kinds, real))
        own_reverse.compile(real(*kinds, real))
    except Exception as error:  # numba's front end raises several unrelated classes
        raise TypeError(advice(error)) from None
    return own, own_reverse
