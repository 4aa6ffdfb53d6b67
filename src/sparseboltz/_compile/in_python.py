"""The user's formulas called by Python, to learn what compiled code cannot say."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._support.accuracy import warn
from .._support.checks import Array
from .compilation import Constants, Formula, is_ours

# Compiled code has no exception for these. An overflow is left out: infinity is its right limit.
_OVERLOOKED = re.compile(
    r"UnboundLocalError|ZeroDivisionError|\w+\('(math domain|expected a|cannot convert float)"
)


class _Vector(np.ndarray):
    """A state in Python, with the arithmetic that it has in compiled code."""

    def __abs__(self) -> Any:
        return float(np.linalg.norm(self.view(np.ndarray)))


def _in_python(states: Array) -> list[Any]:
    return [column.view(_Vector) if column.size > 1 else column[0] for column in states.T]


def raised_by(function: Callable[..., object], *states: Any, **values: Any) -> Exception | None:
    """The exception of a call in Python, if any, with a note of where."""
    try:
        with np.errstate(all="ignore"):
            function(*states, **values)
    except Exception as error:
        at = ", ".join(np.array2string(np.asarray(s), precision=6) for s in states[:2])
        error.add_note(f"in your function {function.__name__!r}, at {at}")
        return error
    return None


def python_error(guard: Any, constants: Constants, dimension: int) -> Exception | None:
    """What a law's push raises in Python, where its guard last caught an exception."""
    if not hasattr(guard, "plain") or np.isnan(guard.failed_at[0]):
        return None
    states = _in_python(guard.failed_at[: 4 * dimension].reshape(4, dimension).T)
    return raised_by(guard.plain, *states, constants[1])


def longest_push(push: Formula, agents: Array, constants: Constants) -> float:
    """Over the pairs of these agents, at rest. What fails here is left for the run to report."""
    longest, states = 0.0, _in_python(agents)
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        plain = getattr(push, "py_func", push)
        longest = max(abs(plain(x, y, x, y, constants)) for x in states for y in states)
    return longest


def warn_if_overlooked(errors: Iterable[Exception | None]) -> None:
    """A warning for the first of these errors from `raised_by` that would not stop a run."""
    for error in errors:
        if error and _OVERLOOKED.match(repr(error)):
            warn(
                f"Python raises {error!r} {error.__notes__[-1]}. Compiled code does not notice "
                "that, and goes on with NaN or an arbitrary number"
            )
            return


def try_push(push: Formula, agents: Array, constants: Constants) -> None:
    """Call a user's law for the pairs of these agents, at rest."""
    if not is_ours(push):
        pairs = itertools.permutations(_in_python(np.unique(agents, axis=1)), 2)
        plain = getattr(push, "py_func", push)
        warn_if_overlooked(raised_by(plain, x, y, x, y, constants) for x, y in pairs)


def failure(message: str, cause: Exception | None) -> Exception:
    """A FloatingPointError. If the user's code raised `cause`, it is of that class too."""
    if cause is None:
        return FloatingPointError(message)
    kind, text = type(cause), f"{cause}: {cause.__notes__[-1]}. So {message}"
    try:
        portable = {"__reduce__": lambda self: (kind, self.args)}
        error = type(kind.__name__, (kind, FloatingPointError), portable)(text)
    except TypeError:  # it is that class already, or takes other arguments
        error = FloatingPointError(f"{kind.__name__}: {text}")
    error.__cause__ = cause
    return error
