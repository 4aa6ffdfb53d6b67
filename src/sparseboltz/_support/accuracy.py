"""Warn that an answer may be inaccurate, and collect warnings so that a result can record them."""

import builtins
import contextlib
import sys
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

ACCURATE = 0.05  # the largest relative error that gets no warning
_PACKAGE = str(Path(__file__).parents[1])


class AccuracyWarning(UserWarning):
    """A grid or a step is too coarse for this problem."""


class _Keeper(NamedTuple):
    """The warnings that a `kept_warnings` block has collected so far."""

    lines: list[str]
    shown: bool  # whether the warnings are also raised as they come


_KEEPER = ContextVar[_Keeper | None]("keeper", default=None)
_REDIRECTING = threading.Lock()


def _keep(message: object, category: type[Warning]) -> bool:
    """Add a warning to the list that is being collected, if any, and return whether to show it."""
    keeper = _KEEPER.get()
    on_one_line = " ".join(str(message).split())
    line = f"{category.__name__}: {on_one_line}"
    if keeper and line not in keeper.lines:
        keeper.lines.append(line)
    return not keeper or keeper.shown


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first line outside the package: the user's own call."""
    if _keep(message, category):
        frame = sys._getframe()
        level = 1
        while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
            frame = frame.f_back
            level += 1
        warnings.warn(message, category, stacklevel=level)


def too_coarse(message: str) -> None:
    """Issue an `AccuracyWarning`."""
    warn(message, AccuracyWarning)


@contextlib.contextmanager
def kept_warnings(shown: bool = False) -> Iterator[list[str]]:
    """Yield a list that collects the block's warnings, each once, as "Category: message".

    They are also shown if `shown`. Unlike `warnings.catch_warnings`, this keeps apart the runs of
    different threads, and collects the package's warnings whatever the filters are.
    """
    keeper = _Keeper(lines=[], shown=shown)
    token = _KEEPER.set(keeper)
    try:
        with _other_warnings_too():
            yield keeper.lines
    finally:
        _KEEPER.reset(token)


@contextlib.contextmanager
def _other_warnings_too() -> Iterator[None]:
    """Collect the warnings that do not go through `warn`, such as those of the user's code.

    Python has one hook for all threads, so only the first block to arrive sets it.
    """
    if not _REDIRECTING.acquire(blocking=False):
        yield
        return
    show = warnings.showwarning

    def keep(message: object, category: type[Warning], *place: Any, **more: Any) -> None:
        if _keep(message, category):
            show(message, category, *place, **more)  # type: ignore[arg-type]

    try:
        with warnings.catch_warnings():
            warnings.showwarning = keep
            yield
    finally:
        _REDIRECTING.release()


def warn_again(line: str, remark: str = "") -> None:
    """Issue a warning that `kept_warnings` collected, with a remark after its message."""
    name, _, message = line.partition(": ")
    category = AccuracyWarning if name == "AccuracyWarning" else getattr(builtins, name, None)
    known = isinstance(category, type) and issubclass(category, Warning)
    warn(message + remark, category if known else UserWarning)  # type: ignore[arg-type]
