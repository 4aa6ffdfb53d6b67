"""Telling a user who waits what is going on."""

import functools
import os
import sys
from typing import TextIO

from tqdm import tqdm


def _stream() -> TextIO:
    return sys.stdout if "ipykernel" in sys.modules else sys.stderr  # notebooks show stderr in red


def _watched() -> bool:
    shown = sys.stderr.isatty() or "ipykernel" in sys.modules
    return shown and os.environ.get("SPARSEBOLTZ_PROGRESS") != "0"


def progress_bar(
    show: bool | None, total: int, label: str, unit: str = "step", initial: int = 0
) -> tqdm:
    """A bar that appears after two seconds; by default only in a terminal or a notebook."""
    hidden, count = not (_watched() if show is None else show), {"total": total, "initial": initial}
    return tqdm(
        desc=label, unit=unit, delay=2, leave=False, disable=hidden, file=_stream(), **count
    )


@functools.cache
def announce_compilation() -> None:
    """Once in a process, and only in a terminal or a notebook."""
    if _watched():
        doing = "sparseboltz is compiling code for this model"
        tqdm.write(f"{doing}, and keeps it: later runs start at once.", _stream())
        _stream().flush()
