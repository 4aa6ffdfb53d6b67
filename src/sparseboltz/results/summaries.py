"""Numbers that describe how a run ends, for single runs and for sweeps."""

from typing import Any

import numpy as np
import xarray as xr

from .points import alone

PEAK = 0.05  # the share of the mass that a cell needs to belong to a cluster


def without_states(run: xr.Dataset) -> xr.Dataset:
    """The run with ``final_mean`` and ``final_std`` in place of what it holds for each agent.

    In more than one dimension they are given for each axis, and ``final_distance`` is added.
    """
    if "final_states" in run:
        states = run.final_states
        run = run.assign(final_mean=states.mean("agent"), final_std=states.std("agent"))
        if "axis" in run.dims:
            run["final_distance"] = np.sqrt(((states - run.target) ** 2).sum("axis").mean())
    return run.drop_dims(["agent", "step", "cell", "start"], errors="ignore")


def distance(run: xr.Dataset) -> Any:
    """The root mean square distance of the final states from the target.

    It is a float for one run, and a DataArray for a sweep.
    """
    run = without_states(run)
    distances: Any = run.get("final_distance")
    if distances is None:
        distances = np.hypot(run.final_mean - run.target, run.final_std)
    return distances.rename("distance") if distances.ndim else float(distances)


def final_masses(run: xr.Dataset) -> xr.DataArray:
    """The share of the agents in each cell, in one run's last frame."""
    run = alone(run)
    return run.density.isel(time=-1).dropna("x") * run.attrs.get("dx", np.nan)


def clusters(run: xr.Dataset) -> Any:
    """The final clusters: stretches of cells that hold over 5% of the mass each.

    For one run this is a list of (centre, mass). For a sweep it is a Dataset of their ``count``,
    and of each ``cluster``'s ``centre`` and ``mass``, padded with NaN. A failed run has none.
    The states must have one dimension.
    """
    if "density" not in run or "y" in run.density.dims:
        raise ValueError("clusters needs runs in one dimension; see distance_density for others")
    dims = [dim for dim in run.density.dims if dim not in ("time", "x")]
    if not dims:
        mass = final_masses(run)
        cells = np.flatnonzero(mass > PEAK)
        groups = np.split(cells, np.flatnonzero(np.diff(cells) > 1) + 1) if cells.size else []
        return [
            (float(np.average(mass.x[g], weights=mass[g])), float(mass[g].sum())) for g in groups
        ]
    shape = tuple(run.sizes[dim] for dim in dims)
    found = {k: clusters(run.isel(dict(zip(dims, k, strict=True)))) for k in np.ndindex(shape)}
    padded = np.full((*shape, max(map(len, found.values())), 2), np.nan)
    for point, peaks in found.items():
        padded[point][: len(peaks)] = np.reshape(peaks, (-1, 2))
    centre, mass = (xr.DataArray(v, dims=[*dims, "cluster"]) for v in np.moveaxis(padded, -1, 0))
    variables = {"count": mass.count("cluster"), "centre": centre, "mass": mass}
    return xr.Dataset(variables, {dim: run[dim] for dim in dims})
