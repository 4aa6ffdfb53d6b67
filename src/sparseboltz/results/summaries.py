"""Numbers that describe how a run ends, for single runs and for sweeps."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._support import checks
from .._support.accuracy import warn
from .clusters import STRAYS, of_agents, of_cells
from .points import alone

LEAST_MASS = 0.002  # by default, a cluster is listed if it holds this share of the crowd
USUAL_AGENTS = 2000  # the number assumed for the sampling noise, if a result does not record it


def without_states(run: xr.Dataset) -> xr.Dataset:
    """Return the run with ``final_mean`` and ``final_std`` in place of its data on each agent.

    On a line, the attribute ``final_clusters`` keeps its clusters of every mass, as JSON. Unlike
    a variable, that may differ in length among a sweep's runs, or be missing from some. In more
    dimensions the mean and the deviation are given for each axis, and ``final_distance`` is added.
    """
    if "final_states" in run and "density" in run and run.final_states.dims == ("agent",):
        run = _keeping(run, _all_clusters(run))
    return _with_moments(run)


def with_clusters_of(run: xr.Dataset, quantiles: np.ndarray) -> xr.Dataset:
    """Return the run with the clusters of `quantiles` recorded as its own.

    This serves a solver that can resolve the final density more finely than its final states do.
    """
    return _keeping(run, of_agents(quantiles, _start_width(run)))


def _keeping(run: xr.Dataset, clusters: list[tuple[float, float]]) -> xr.Dataset:
    """Return the run with these clusters in its attribute ``final_clusters``.

    The standard deviation of the final states is kept too, to show which run they belong to.
    """
    kept = {"std": float(run.final_states.std()), "clusters": clusters}
    return run.assign_attrs(final_clusters=json.dumps(kept))


def _with_moments(run: xr.Dataset) -> xr.Dataset:
    """Return the run with the moments of its final states, and without its data on each agent."""
    if "final_states" in run:
        states = run.final_states
        run = run.assign(final_mean=states.mean("agent"), final_std=states.std("agent"))
        if "axis" in run.dims:
            run["final_distance"] = np.sqrt(((states - run.target) ** 2).sum("axis").mean())
    return run.drop_dims(["agent", "step", "cell", "start"], errors="ignore")


def distance(run: xr.Dataset) -> Any:
    """Return the root mean square distance of the final states from the target.

    It is a float for one run, and a DataArray for a sweep.
    """
    run = _with_moments(run)
    distances: Any = run.get("final_distance")
    if distances is None:
        distances = np.hypot(run.final_mean - run.target, run.final_std)
    return distances.rename("distance") if distances.ndim else float(distances)


def final_masses(run: xr.Dataset) -> xr.DataArray:
    """Return the share of the agents in each cell, in one run's last frame."""
    run = alone(run)
    return run.density.isel(time=-1).dropna("x") * run.attrs.get("dx", np.nan)


def _start_width(run: xr.Dataset) -> float:
    """Return the width of the crowd at the start: as recorded, or else from the first frame."""
    if "start_width" in run.attrs:
        return float(run.attrs["start_width"])
    masses = run.density.isel(time=0).dropna("x").values * run.attrs["dx"]
    seen = masses.sum()  # the share of the crowd that lies inside the window
    if not seen > 0:
        return 0.0
    first, last = np.searchsorted(masses.cumsum() / seen, [STRAYS, 1 - STRAYS])
    return float(max(last - first, 1) * run.attrs["dx"] / seen)


def _all_clusters(run: xr.Dataset) -> list[tuple[float, float]]:
    """Return the centre and the mass of all of one run's clusters, however small.

    They come from the best record that the run holds: its stored clusters, else its final states,
    else the cells of its last frame. A failed run has none.
    """
    if "error" in run and run.error.item():
        return []
    std = run.final_states.std() if "final_states" in run else run.get("final_std")
    if "final_clusters" in run.attrs and std is not None:
        kept = json.loads(run.attrs["final_clusters"])
        # If a user joins runs, xarray gives them all the attributes of the first. So the stored
        # clusters count only if the standard deviation that was stored with them fits this run.
        if np.isclose(kept["std"], std, rtol=1e-6, atol=0):
            return [(centre, mass) for centre, mass in kept["clusters"]]
    if "final_states" in run:
        return of_agents(run.final_states.values, _start_width(run))
    masses = final_masses(run).astype(float)
    if masses.sum() < 1 - 10 * LEAST_MASS:
        warn(
            f"this result keeps only its cells, and {1 - masses.sum():.0%} of the crowd ends "
            "outside them, where clusters cannot be seen; run it again"
        )
    # A result may keep only its last frame. Its cells then stand for the start.
    dx = run.attrs["dx"]
    width = _start_width(run) if run.density.sizes["time"] > 1 else masses.size * dx
    n_agents = run.attrs.get("n_agents", USUAL_AGENTS)
    return of_cells(masses.x.values, masses.values, n_agents, at_start=dx / max(width, dx))


def clusters(run: xr.Dataset, *, least_mass: float = LEAST_MASS) -> Any:
    """Return the clusters in which a crowd on a line ends: the prominent peaks of its density.

    A peak counts if it is twice as dense as the valley that parts it from a higher one, by more
    than sampling noise explains. Its cluster reaches down to its foot. An even crowd has no peak,
    and is one cluster only if it has shrunk to a quarter of its width at the start. Clusters are
    one if they are closer than 0.5% of that width.

    Parameters
    ----------
    run
        A run or a sweep. The clusters come from the final states, and a sweep keeps them. A
        result that has only its cells, such as a sweep of version 0.4 or earlier, gives centres
        to within a cell, and joins clusters that have no emptier cell between them.
    least_mass
        The share of the crowd that a cluster needs to be listed.

    Returns
    -------
    list or xarray.Dataset
        For one run, a list of (centre, mass) from left to right. For a sweep, a Dataset of their
        ``count``, and of each ``cluster``'s ``centre`` and ``mass``, padded with NaN. A failed
        run has none.
    """
    least_mass = checks.real("least_mass", least_mass, 0, 1)
    if "density" not in run or "y" in run.density.dims:
        raise ValueError("clusters needs runs in one dimension; see distance_density for others")
    dims = [dim for dim in run.density.dims if dim not in ("time", "x")]
    if not dims:
        return [(centre, mass) for centre, mass in _all_clusters(alone(run)) if mass >= least_mass]
    shape = tuple(run.sizes[dim] for dim in dims)
    found = {}
    for index in np.ndindex(shape):
        point = run.isel(dict(zip(dims, index, strict=True)))
        found[index] = clusters(point, least_mass=least_mass)
    most = max(map(len, found.values()))
    padded = np.full((*shape, most, 2), np.nan)
    for index, peaks in found.items():
        padded[index][: len(peaks)] = np.reshape(peaks, (-1, 2))
    centre = xr.DataArray(padded[..., 0], dims=[*dims, "cluster"])
    mass = xr.DataArray(padded[..., 1], dims=[*dims, "cluster"])
    variables = {"count": mass.count("cluster"), "centre": centre, "mass": mass}
    return xr.Dataset(variables, {dim: run[dim] for dim in dims})
