"""Runs side by side in one Dataset, and one of them by itself again."""

from typing import Any

import numpy as np
import xarray as xr

SETTING = "setting"  # marks a variable that is an attribute of each run, and differs among them


def alone(run: xr.Dataset) -> xr.Dataset:
    """One point of a sweep as its solver gave it: with its own cells, frames and attributes."""
    if "error" not in run or run.error.ndim or "density" not in run or run.error.item():
        return run
    run = xr.Dataset(run.data_vars, run.coords, run.attrs)
    known = run.density.notnull()
    own = {dim: known.any(set(known.dims) - {dim}).values for dim in known.dims}
    if "distance" in run.dims:
        own["distance"] = run.distance_density.notnull().any("time").values
    names = [*run.coords, *run.filter_by_attrs(role=SETTING)]
    settings = {str(name): run[name].item() for name in names if not run[name].ndim}
    return run.isel(own).assign_attrs(settings)


class Sweep(xr.Dataset):
    """Runs whose cells or frames differ. Each is NaN on the others', until it is selected."""

    __slots__ = ()

    def isel(self, *args: Any, **options: Any) -> Any:  # `sel` comes here too
        part = super().isel(*args, **options)
        return alone(part) if "error" in self and self.error.ndim and "time" in part.dims else part


def as_sweep(runs: xr.Dataset) -> xr.Dataset:
    if "error" not in runs or "density" not in runs or not runs.error.ndim:
        return runs
    ragged = np.any(runs.density.isnull() & (runs.error == ""))
    return Sweep(runs.data_vars, runs.coords, runs.attrs) if ragged else runs
