"""Selecting runs from a sweep, which holds them side by side in one Dataset.

A "point" of a sweep is one of its runs. A "label" is xarray's word for the value of a coordinate:
here the time of a frame, or the centre of a cell.

Runs may differ in their frames or cells. Along such a dimension the Dataset either has every run's
labels, with NaN where a run lacks one, or else each run's own labels, in a coordinate that also
has the sweep's dimensions. `studies/assembly.py` chooses between the two.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

SETTING = "setting"  # marks a variable that is an attribute of each run, and differs among them
#: The dimensions of a run's fields, each with a variable that is NaN where a run lacks a label.
FIELD_DIMS = {
    "time": "mass_outside",
    "x": "density",
    "y": "density",
    "distance": "distance_density",
}
Indexers = Mapping[Any, Any]


def tidy(labels: np.ndarray, exact: Any = ()) -> np.ndarray:
    """Return the labels without their rounding errors, by keeping about twelve digits.

    Then a user who selects 0.3 finds it, and the labels of two runs match. A label that is among
    `exact`, as the target is, stays as it is.
    """
    size = float(abs(labels).max(initial=0))
    if size < 1e-290:  # zero, or so small that rounding would overflow
        return labels
    power = math.ceil(math.log10(size))
    decimals = 12 - power if power < 0 else min(12, 13 - power)
    return np.where(np.isin(labels, exact), labels, labels.round(decimals))


def with_tidy_cells(run: xr.Dataset) -> xr.Dataset:
    """Return the run with the centres of its cells rounded by `tidy`."""
    target = run.attrs.get("target", ())
    cells = {}
    for dim in ("x", "y", "distance"):
        if dim in run.indexes:
            labels = tidy(run[dim].values, target)
            cells[dim] = run[dim].copy(data=labels).variable
    return run.assign_coords(cells)


def _trimmed(runs: xr.Dataset) -> xr.Dataset:
    """Return the runs without the frames and cells that none of them has.

    Where each run has its own labels, this is done only if all have the same, and these then
    become an ordinary index.
    """
    # `xr.Dataset.isel` is named in full, since `Sweep.isel` is what calls this function.
    for dim, field in FIELD_DIMS.items():
        if has_own_labels(runs, dim):
            labels = runs[dim].variable.compute()
            rows = labels.transpose(..., dim).values.reshape(-1, runs.sizes[dim])
            rows = rows[~np.isnan(rows[:, :1]).all(axis=1)]  # a failed run has no labels
            if len(rows) and all(np.array_equal(row, rows[0], equal_nan=True) for row in rows):
                known = ~np.isnan(rows[0])
                runs = xr.Dataset.isel(runs.drop_vars(dim), {dim: known})
                runs = runs.assign_coords({dim: (dim, rows[0][known], labels.attrs)})
        elif dim in runs.dims and field in runs:
            other_dims = set(runs[field].dims) - {dim}
            known = runs[field].notnull().any(other_dims).values
            if known.any():
                runs = xr.Dataset.isel(runs, {dim: known})
    return runs


def alone(run: xr.Dataset) -> xr.Dataset:
    """Return one point of a sweep as its solver gave it: with its own cells, frames and attributes.

    Anything else is returned unchanged: a run from no sweep, several runs, or one that failed.
    """
    if "error" not in run or run.error.ndim or run.error.values.item():
        return run
    run = _trimmed(xr.Dataset(run.data_vars, run.coords, run.attrs))
    attributes = {}
    for name in [*run.coords, *run.filter_by_attrs(role=SETTING)]:
        if run[name].ndim or name in FIELD_DIMS:
            continue
        value = run[name].values.item()
        is_missing = value != value or value == ""  # NaN or "" stands for a setting that it lacks
        if not is_missing:
            attributes[str(name)] = value
    return run.assign_attrs(attributes)


class Sweep(xr.Dataset):
    """A Dataset of runs whose cells or frames differ.

    Selecting some of the runs drops the cells and frames that only the others have. The runs are
    always selected before any cell or frame, so one call of `sel` or `isel` gives what two would.
    """

    __slots__ = ()

    def _split(self, indexers: Indexers) -> tuple[Indexers, Indexers]:
        """Return the indexers that choose runs, and those that choose within a run."""
        axes = self.error.dims if "error" in self else set(self.dims) - FIELD_DIMS.keys()
        of_runs = {dim: value for dim, value in indexers.items() if dim in axes}
        return of_runs, {dim: value for dim, value in indexers.items() if dim not in axes}

    def isel(  # type: ignore[override]
        self, indexers: Any = None, drop: bool = False, missing_dims: Any = "raise", **named: Any
    ) -> xr.Dataset:
        of_runs, others = self._split({**(indexers or {}), **named})
        part = alone(_trimmed(super().isel(of_runs, drop))) if of_runs else self
        return xr.Dataset.isel(part, others, drop, missing_dims)

    def sel(  # type: ignore[override]
        self,
        indexers: Any = None,
        method: str | None = None,
        tolerance: Any = None,
        drop: bool = False,
        **named: Any,
    ) -> xr.Dataset:
        of_runs, others = self._split({**(indexers or {}), **named})
        part: xr.Dataset = super().sel(of_runs, method, tolerance, drop)
        for dim in [dim for dim in others if dim in FIELD_DIMS and has_own_labels(part, dim)]:
            part = _at_labels(part, dim, others[dim], method, tolerance, drop)
            others = {name: value for name, value in others.items() if name != dim}
        return xr.Dataset.sel(part, others, method, tolerance, drop)


def has_own_labels(runs: xr.Dataset, dim: str) -> bool:
    """Return whether each run has its own labels along this dimension."""
    return dim in runs.dims and dim in runs.coords and dim not in runs.indexes


def _at_labels(
    runs: xr.Dataset, dim: str, wanted: Any, method: str | None, tolerance: Any, drop: bool
) -> xr.Dataset:
    """Return `runs.sel({dim: wanted})` along a dimension where each run has its own labels.

    The result is as if `dim` had the labels of all the runs, with NaN where a run lacks one.
    """
    # A label's position within its run is its "place", which leaves the name `dim` to the result.
    own = xr.DataArray(runs[dim].variable.compute()).rename({dim: "place"})
    every = np.unique(own.values[own.notnull()])
    chosen = xr.DataArray(every, {dim: every}).sel({dim: wanted}, method, tolerance, drop)
    matches = own == chosen
    part = runs.drop_vars(dim).rename_dims({dim: "place"})
    fields = [name for name in part.data_vars if "place" in part[name].dims]
    picked = part[fields].isel(place=matches.argmax("place")).where(matches.any("place"))
    return runs.drop_dims(dim).assign(picked.data_vars)


def as_sweep(runs: xr.Dataset) -> xr.Dataset:
    """Return a `Sweep` if the runs differ in their cells or frames, and else the Dataset itself."""
    if "error" not in runs or "density" not in runs or not runs.error.ndim:
        return runs
    ragged = any(has_own_labels(runs, dim) for dim in FIELD_DIMS)
    ragged = ragged or bool(np.any(runs.density.isnull() & (runs.error == "")))
    return Sweep(runs.data_vars, runs.coords, runs.attrs) if ragged else runs
