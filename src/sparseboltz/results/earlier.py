"""What earlier versions stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

DOUBT = (
    "is from before version 0.4, whose grids and steps could be far too coarse away from the "
    "paper's start, bound and times"
)


def is_doubtful(stored: Mapping[str, Any], own_start: bool) -> bool:
    """Whether a run with these attributes may be wrong, through a default since changed."""
    if tuple(map(int, stored.get("version", "0.3").split(".")[:2])) >= (0, 4):
        return False
    searched = stored.get("solver") == "optimal_control"
    on_grid = stored.get("controller") in ("FiniteHorizon", "InfiniteHorizon") or "cells" in stored
    longest = max(stored.get("horizon", 0), stored["t_final"] * searched)
    usual = 0.5 <= stored.get("bound", 1) <= 2 and np.abs(stored["target"]).max() <= 1
    return (searched or on_grid) and (own_start or "walls" in stored or longest > 10 or not usual)
