"""Replacements for library functions that a user's formula calls on single numbers.

numba refuses some of these calls, such as `np.clip` of a float. Others, such as `math.exp`, would
keep the loop around them from being vectorised. `rewriting` puts the replacements in. Throughout,
`x * 1.0` turns an integer or a boolean into a float.
"""

import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload
from scipy import special

from . import elementary
from .compilation import INLINE, Formula


def _is_scalar(kind: Any) -> bool:
    """Return whether a numba type is that of a real number, a boolean or None."""
    return isinstance(kind, types.Float | types.Integer | types.Boolean | types.NoneType)


def _stand_in(original: Any, form: Formula, applies: Formula = lambda *_: True) -> Formula:
    """Return a function that compiles to `form` for scalars, and otherwise to `original`.

    `applies` is given the numba types of the arguments, and can restrict the use of `form` further.
    """

    def stand_in(*arguments: Any) -> Any:
        return original(*arguments)

    stand_in.__name__ = stand_in.__qualname__ = original.__name__  # for errors

    @overload(stand_in, jit_options=INLINE, strict=False)  # type: ignore[arg-type]
    def choose(*kinds: Any) -> Formula:
        left_out = form.__code__.co_argcount - len(kinds)
        optional = len(form.__defaults__ or ())
        if 0 <= left_out <= optional and all(map(_is_scalar, kinds)) and applies(*kinds):
            return form
        return lambda *arguments: original(*arguments)

    return stand_in


def _clip(x: float, low: float | None, high: float | None) -> float:
    x = x * 1.0
    if low is not None:
        x = low * 1.0 if x < low else x
    if high is not None:
        x = high * 1.0 if x > high else x
    return x


def _heaviside(x: float, at_zero: float) -> float:
    """Return 0 for x < 0, `at_zero` for x = 0, 1 for x > 0, and NaN for NaN."""
    return at_zero * 1.0 if x == 0 else (1.0 if x > 0 else (0.0 if x < 0 else math.nan))


def _log(x: float, base: float | None = None) -> float:
    if base is None:
        return elementary.log(x * 1.0)
    return elementary.log(x * 1.0) / elementary.log(base * 1.0)


def _power(x: float, y: float) -> float:
    return elementary.power(x * 1.0, y * 1.0)


def _real_exponent(_: Any, exponent: Any) -> bool:
    """Return whether the exponent is a float. An integer power is faster as a few products."""
    return isinstance(exponent, types.Float)


# Each row holds the library's functions, their form for scalars, and perhaps when that applies.
_FORMS: list[Any] = [
    ((math.exp, np.exp), lambda x: elementary.exp(x * 1.0)),
    ((math.log,), _log),
    ((np.log,), lambda x: elementary.log(x * 1.0)),
    ((math.tanh, np.tanh), lambda x: elementary.tanh(x * 1.0)),
    ((special.expit,), lambda x: 1.0 / (1.0 + elementary.exp(x * -1.0))),
    ((special.erf,), lambda x: math.erf(x * 1.0)),
    ((special.erfc,), lambda x: math.erfc(x * 1.0)),
    ((math.pow, np.float_power), _power),
    ((operator.pow, pow, np.power), _power, _real_exponent),
    ((float,), lambda x: x * 1.0),
    ((int,), lambda x: x * 1, lambda kind: isinstance(kind, types.Boolean)),
    ((np.clip,), _clip),
    ((np.heaviside,), _heaviside),
    ((np.linalg.norm,), lambda x: abs(x * 1.0)),
    ((np.where,), lambda condition, yes, no: yes if condition else no),
]

#: What a kernel calls in place of a library's function, by that function's id.
STAND_INS = {id(f): _stand_in(f, *form) for originals, *form in _FORMS for f in originals}
