"""The initial states: checked, drawn at random, evenly spaced or taken from a density."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .._support import checks
from .._support.checks import Array, Ends

Initial = Any  # states, or a density: see `simulate`


def is_density(initial: Initial) -> bool:
    named = isinstance(initial, xr.DataArray) and initial.name == "density"
    return callable(initial) or (named and "x" in initial.coords)


def quantiles(edges: Array, masses: Array, n: int) -> Array:
    """n evenly spaced quantiles of masses that lie evenly between edges."""
    levels, below = (np.arange(n) + 0.5) / n * masses.sum(), np.append(0, masses.cumsum())
    cell = np.searchsorted(below, levels) - 1
    return edges[cell] + np.diff(edges)[cell] * (levels - below[cell]) / masses[cell]


def _support(density: Callable[[float], float], walls: Ends | None) -> tuple[float, float]:
    """Where a density lives: between the walls, from one wall until it dies away, or on [−1, 1]."""
    low, high = (-np.inf, np.inf) if walls is None else checks.interval("walls", walls, True)
    if np.isinf(low) == np.isinf(high):
        return (-1, 1) if np.isinf(low) else (low, high)
    wall, sign = (low, 1) if np.isinf(high) else (high, -1)
    distances = np.geomspace(1e-12, 1e12, 10_001)
    with np.errstate(all="ignore"):
        masses = np.nan_to_num([abs(density(wall + sign * r)) * r for r in distances]).cumsum()
    last = np.searchsorted(masses, (1 - 1e-7) * masses[-1]) + 1
    if not masses[-1] or last >= distances.size:
        raise ValueError("on a half-line, the initial density must have a finite mass above 0")
    end = wall + sign * distances[last]
    return min(wall, end), max(wall, end)


def sampled(initial: Initial, count: float, walls: Ends | None) -> Initial:
    """`initial`, or if that is a density, so many of its quantiles."""
    if not is_density(initial):
        return initial
    return quantiles(
        *masses_of(initial, walls), checks.whole("n_agents", count, 1, checks.MAX_AGENTS)
    )


def masses_of(initial: Initial, walls: Ends | None) -> tuple[Array, Array]:
    """A density as edges, and the masses between them."""
    if callable(initial):
        edges = np.linspace(*_support(initial, walls), 10_001)
        heights = [initial(x) for x in (edges[1:] + edges[:-1]) / 2]
    elif initial.dims != ("x",) or initial.size < 2 or (np.diff(initial.x) <= 0).any():
        raise ValueError("a density as initial needs the one dimension x, in rising order")
    else:
        x, heights = initial.x.values, initial.values
        edges = np.convolve(np.pad(x, 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid")
    masses = checks.vector("the initial density", heights) * np.diff(edges)
    if masses.min() < 0 or not masses.any():
        raise ValueError("the initial density must not be negative, nor zero everywhere")
    if walls is not None:  # a wall may cut a cell of a saved frame
        low, high = checks.interval("walls", walls, endless=True)
        if not masses[(edges[1:] <= low) | (edges[:-1] >= high)].any():
            edges = edges.clip(low, high)
    return edges, masses


def given(initial: Initial, dimension: int | None) -> tuple[Array | None, int]:
    """The user's states, if any, and the dimension."""
    if dimension is not None:
        dimension = checks.whole("dimension", dimension, 1, checks.MAX_DIMENSION)
    if initial is None or is_density(initial):
        return None, dimension or 1
    table = checks.vector("initial", initial, rows=True)
    found = table[0].size
    if found > checks.MAX_DIMENSION or dimension not in (None, found):
        raise ValueError(
            f"initial must have the shape (agents, dimension), with a dimension of "
            f"{dimension or f'at most {checks.MAX_DIMENSION}'}; got shape {table.shape}"
        )
    return np.ascontiguousarray(table.reshape(-1, found).T), found


def drawn(values: Array | None, dimension: int, n: int, seed: int) -> Array:
    """n states in random order: uniform on [−1, 1] along each axis, or each of `values` in turn."""
    rng = np.random.default_rng(seed)
    if values is None:
        return rng.uniform(-1, 1, (dimension, n))
    states, size = np.empty((dimension, n)), values.shape[-1]
    for row, coordinates in zip(states, values, strict=True):
        same = copy.deepcopy(rng)  # for every axis, which keeps an agent's coordinates together
        row[n % size :].reshape(-1, size)[:] = coordinates
        row[: n % size] = same.choice(coordinates, n % size, replace=False)
        same.shuffle(row)  # data often comes sorted, and neighbours share a cache line
    return states


def spaced(values: Array | None, dimension: int, n_agents: float | None, usual: int) -> Array:
    """A new array of states for an all-pairs solver, spread as evenly as possible."""
    natural = usual if values is None else values.shape[-1]
    n = checks.whole("n_agents", natural if n_agents is None else n_agents, 1)
    size, limit = n * dimension, checks.MAX_ALL_PAIRS_AGENTS
    checks.within_limit(f"{counted(dimension)}, for all pairs,", size, limit, 64 * size)
    if values is None and dimension == 1:
        return (2 * np.arange(n)[None] + 1 - n) / n
    if values is None:
        from scipy.stats import qmc  # slow to load

        return np.ascontiguousarray(2 * qmc.Halton(dimension, seed=0).random(n).T - 1)
    if n_agents is None:
        return values.copy()
    levels = (np.arange(n) + 0.5) / n
    ranks = np.quantile(np.arange(natural), levels, method="inverted_cdf").astype(int)
    return values.take(np.lexsort(values[::-1])[ranks], axis=-1)


def counted(dimension: int) -> str:
    """What the limits on size count."""
    return "n_agents × dimension" if dimension > 1 else "n_agents"
