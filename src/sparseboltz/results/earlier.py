"""What earlier versions stored."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from .._compile.fingerprint import earlier_fingerprint
from .._support.checks import Attributes
from .._support.digest import is_own
from ..controllers.objective import Objective
from ..controllers.scales import as_ends, hull
from ..kernels.base import BaseKernel
from ..model import defaults
from ..model.model import Model, Setting, checked
from .frames import DX, PLANE_DX
from .recording import View

DOUBT = (
    "is from before version 0.4, whose grids and steps could be far too coarse away from the "
    "paper's start, bound, kernels and times"
)


def wrote(stored: Attributes) -> bool:
    """Whether these attributes are from before version 0.4."""
    return tuple(map(int, stored.get("version", "0.3").split(".")[:2])) < (0, 4)


def view(model: Model, given: View) -> View:
    """With the window and the cells that were the defaults."""
    usual = defaults.rounded_window(hull(model.span.whole, model.target))
    box = model.walls if np.isfinite(model.walls).all() else usual
    window = as_ends(box) if given.window is None else given.window
    narrow = defaults.length_unit(np.ravel(np.subtract(window[1], window[0]))[:2].max()) < 1
    dx = given.dx or ((DX if model.dimension == 1 else PLANE_DX) if narrow else None)
    return View(given.frames, dx, window)


def sweep_name(
    kernel: BaseKernel,
    control: Objective | None,
    solver: Callable[..., object],
    arguments: Attributes,
) -> str | None:
    """The name that a sweep gave to a run, unless other runs could have had it too."""

    def plain(value: object) -> object:
        if isinstance(value, dict):
            return {name: plain(item) for name, item in sorted(value.items())}
        if isinstance(value, Objective | BaseKernel):
            if is_own(type(value)):
                raise LookupError
            return getattr(value, "earlier_attributes", value.attributes)
        if isinstance(value, xr.Dataset):
            raise LookupError
        array = np.asarray(value)
        labelled = isinstance(value, xr.DataArray) and (value.coords or value.ndim > 1)
        if labelled or (array.dtype == object and value is not None):
            raise LookupError
        return array if array.ndim else array.item()

    values = {name: value for name, value in arguments.items() if name != "threads"}
    try:
        named = [(plain(kernel), plain(control)), solver.__name__, plain(values)]
    except (LookupError, ValueError, AttributeError):
        return None
    return None if is_own(solver) else earlier_fingerprint(named)[:24]


def is_doubtful(stored: Attributes, kernel: BaseKernel, own_start: bool) -> bool:
    """Whether a run with these attributes may be wrong, through a default since changed."""
    if not wrote(stored):
        return False
    free = checked(kernel, None, Setting(1.0), 2)
    if defaults.time_unit(free) < 1:  # the kernel is too fast for the step of then
        return True
    searched = stored.get("solver") == "optimal_control"
    on_grid = stored.get("controller") in ("FiniteHorizon", "InfiniteHorizon") or "cells" in stored
    longest = max(stored.get("horizon", 0), stored["t_final"] * searched)
    usual = 0.5 <= stored.get("bound", 1) <= 2 and np.abs(stored["target"]).max() <= 1
    return (searched or on_grid) and (own_start or "walls" in stored or longest > 10 or not usual)
