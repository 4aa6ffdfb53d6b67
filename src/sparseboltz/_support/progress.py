"""Progress bars, and a notice of compiling, for a user who is waiting."""

import functools
import os
import sys
from typing import TextIO

from tqdm import tqdm


def _stream() -> TextIO:
    """Return standard error; or standard output in a notebook, which shows errors in red."""
    return sys.stdout if "ipykernel" in sys.modules else sys.stderr


def _watched() -> bool:
    """Return whether this is a terminal or a notebook, and progress is not switched off."""
    shown = sys.stderr.isatty() or "ipykernel" in sys.modules
    return shown and os.environ.get("SPARSEBOLTZ_PROGRESS") != "0"


def progress_bar(
    show: bool | None, total: int, label: str, unit: str = "step", initial: int = 0
) -> tqdm:
    """Return a bar that appears after two seconds.

    If `show` is None, it is shown only in a terminal or a notebook.
    """
    if show is None:
        show = _watched()
    return tqdm(
        total=total,
        initial=initial,
        desc=label,
        unit=unit,
        delay=2,
        leave=False,
        disable=not show,
        file=_stream(),
    )


@functools.cache
def announce_compilation() -> None:
    """Say that code is being compiled: once in a process, and only in a terminal or a notebook."""
    if _watched():
        doing = "sparseboltz is compiling code for this model"
        tqdm.write(f"{doing}, and keeps it: later runs start at once.", _stream())
        _stream().flush()
