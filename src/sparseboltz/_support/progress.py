"""Progress bars."""

import os
import sys

from tqdm import tqdm


def progress_bar(
    show: bool | None, total: int, label: str, unit: str = "step", initial: int = 0
) -> tqdm:
    """A bar that appears after two seconds; by default only in a terminal or a notebook."""
    if show is None:
        watched = sys.stderr.isatty() or "ipykernel" in sys.modules
        show = watched and os.environ.get("SPARSEBOLTZ_PROGRESS") != "0"
    return tqdm(
        total=total, desc=label, unit=unit, delay=2, leave=False, disable=not show, initial=initial
    )
