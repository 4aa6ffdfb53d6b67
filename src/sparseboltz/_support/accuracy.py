"""Saying that an answer may be off."""

import sys
import warnings
from pathlib import Path

ACCURATE = 0.05  # the largest relative error that passes in silence
_PACKAGE = str(Path(__file__).parents[1])


class AccuracyWarning(UserWarning):
    """A grid or a step is too coarse for this problem."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the caller's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def too_coarse(message: str) -> None:
    warn(message, AccuracyWarning)
