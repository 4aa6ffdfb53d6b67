"""Agents that stand for a density: a function, a SciPy distribution, or values on cells."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from .._support import checks
from .._support.accuracy import warn
from .._support.checks import Array
from ..kernels.table import values_of

Density = Callable[[float], float]
CELLS = 10_000  # on which a function is evaluated
NEGLIGIBLE = 1e-4  # a share of the mass


def levels(n: int) -> Array:
    """The midpoints of n equal parts of [0, 1]."""
    return (np.arange(n) + 0.5) / n


def _locate(masses: Array, n: int) -> tuple[checks.Indices, Array]:
    """The cells of n evenly spaced quantiles, and the mass below each within its cell."""
    wanted, below = levels(n) * masses.sum(), np.append(0, masses.cumsum())
    cell = np.searchsorted(below, wanted) - 1
    return cell, wanted - below[cell]


def quantiles(edges: Array, masses: Array, n: int) -> Array:
    """n evenly spaced quantiles of masses that lie evenly between edges."""
    cell, within = _locate(masses, n)
    return edges[cell] + np.diff(edges)[cell] * within / masses[cell]


def _checked(masses: Array) -> Array:
    masses = checks.vector("the initial density", masses.ravel())
    if masses.min() < 0 or not masses.any():
        raise ValueError("the initial density must not be negative, nor zero everywhere")
    return masses


def _report(lost: float, where: str) -> None:
    if lost > 10 * NEGLIGIBLE:
        warn(f"{lost:.1%} of the initial density lies {where}, and is left out")


def of_cells(density: xr.DataArray, n: int, walls: Array) -> Array:
    """From values over x, or over x and y. The result has a row for each agent."""
    axes = [name for name in ("x", "y") if name in density.dims]
    density = density.squeeze([k for k, m in density.sizes.items() if m == 1 and k not in axes])
    distinct = all(np.unique(density[k]).size >= max(2, density.sizes[k]) for k in axes)
    if len(axes) < density.ndim or not distinct:
        raise ValueError(
            f"a density as initial needs distinct cells over x, or over x and y, and no other "
            f"dimension; got {dict(density.sizes)}. Select one time, as in run.density[-1]"
        )
    density = density.transpose(*axes).sortby(axes)
    centres = (density[k].values.astype(float) for k in axes)
    padded = (np.pad(values, 1, "reflect", reflect_type="odd") for values in centres)
    edges = [np.convolve(values, [0.5, 0.5], "valid") for values in padded]
    widths = [np.diff(e) for e in edges]
    masses = _checked(density.values * (np.outer(*widths) if edges[1:] else widths[0]))
    if "time" in density.coords:  # a run's frame, whose whole is 1
        _report(1 - masses.sum(), "outside the cells of its frame (initial=run has all agents)")
    cells, within = _locate(masses, n)
    shares = [within, (np.arange(n) + 0.5) * 0.6180339887498949 % 1 * masses[cells]]  # a lattice
    columns = []
    for k, cell in enumerate(np.unravel_index(cells, density.shape)):
        low, high = walls[:, k] if walls.shape[1] > k else walls[:, 0]
        cut = (edges[k][cell] < high) & (low < edges[k][cell + 1])  # a wall may cut a frame's cell
        ends = edges[k].clip(low, high) if cut.all() else edges[k]
        columns.append(ends[cell] + np.diff(ends)[cell] * shares[k] / masses[cells])
    return np.transpose(columns)


def of_distribution(distribution: object, n: int, walls: Array) -> Array | None:
    """From one of SciPy's, if this is one: its quantiles, or in more dimensions a fixed sample."""
    inverse = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    if inverse is None:
        draw = getattr(distribution, "rvs", None)
        return draw and np.reshape(draw(size=n, random_state=0), (n, -1))
    first, last = distribution.cdf([np.nextafter(walls[0, 0], -np.inf), walls[1, 0]])  # type: ignore[attr-defined]
    if not last > first:
        raise ValueError("the initial density must not be zero everywhere between the walls")
    _report(1 - (last - first), "beyond the walls")
    return inverse(first + (last - first) * levels(n))


def _masses(density: Density, edges: Array) -> Array:
    heights = values_of(density, (edges[1:] + edges[:-1]) / 2)
    return np.nan_to_num(heights, posinf=np.inf) * abs(np.diff(edges))


def _beyond(density: Density, end: float, sign: int) -> tuple[Array, Array] | None:
    """Ever wider cells outwards from `end`, and their masses; None if it is no density there."""
    edges = end + sign * np.append(0, np.geomspace(1e-8, 1e8, CELLS // 5))
    with np.errstate(over="ignore", invalid="ignore"):
        masses = _masses(density, edges)
        dies_away = masses[-100:].sum() <= NEGLIGIBLE * masses.sum() < np.inf
    return (edges[1:], masses) if masses.min() >= 0 and dies_away else None


def of_function(density: Density, n: int, walls: Array) -> Array:
    """From all of a function's mass between the walls.

    A formula that is no density beyond [−1, 1], such as 1 − x², counts only on that interval.
    """
    (low, high), walled = walls[:, 0], np.isfinite(walls[:, 0])
    ends = np.where(walled, (low, high), (high - 2, low + 2) if walled.any() else (-1, 1))
    edges = np.linspace(ends[0], ends[1], CELLS + 1)
    heights = np.ravel([density(x) for x in (edges[1:] + edges[:-1]) / 2])  # here it may not fail
    masses, lost = heights * np.diff(edges), 0.0
    tails = [_beyond(density, end, sign) for end, sign in zip(ends, (-1, 1), strict=True)]
    if walled.sum() == 1 and tails[int(walled[0])] is None:
        raise ValueError("on a half-line, the initial density must have a finite mass")
    whole = masses.sum() + sum(tail[1].sum() for tail in tails if tail)
    for side, tail in enumerate(tails):
        if tail and walled[side]:
            lost += tail[1].sum() / (whole or 1)
        elif tail and tail[1].sum() > NEGLIGIBLE * whole:
            edges = np.append(edges, tail[0]) if side else np.append(tail[0][::-1], edges)
            masses = np.append(masses, tail[1]) if side else np.append(tail[1][::-1], masses)
    is_pdf = getattr(density, "__name__", "") in ("pdf", "pmf")
    rough = not whole or edges.size > CELLS + 1 or masses.max() > whole / 100
    if rough and is_pdf and hasattr(owner := getattr(density, "__self__", None), "cdf"):
        return np.asarray(of_distribution(owner, n, walls))
    _report(lost, "beyond the walls")
    for _ in range(2 * rough):  # finer cells where the mass is
        smoothed = np.convolve(_checked(masses), [1, 1, 1], "same")
        edges = np.union1d(edges, quantiles(edges, smoothed, CELLS))
        masses = _masses(density, edges)
    return quantiles(edges, _checked(masses), n)
