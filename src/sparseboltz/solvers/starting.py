"""The initial states: checked, drawn at random or evenly spaced.

Inside the solvers, an array of states has one row for each axis, and is flat in one dimension.
"""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array


def given(initial: ArrayLike | None, dimension: int | None) -> tuple[Array | None, int]:
    """The user's states, if any, and the dimension."""
    if dimension is not None:
        dimension = checks.whole("dimension", dimension, 1, checks.MAX_DIMENSION)
    if initial is None:
        return None, dimension or 1
    table = checks.vector("initial", initial, rows=True)
    found = table[0].size
    if found > checks.MAX_DIMENSION or dimension not in (None, found):
        raise ValueError(
            f"initial must have the shape (agents, dimension), with a dimension of "
            f"{dimension or f'at most {checks.MAX_DIMENSION}'}; got shape {table.shape}"
        )
    return np.ascontiguousarray(table.T if found > 1 else table.ravel()), found


def _shape(n: int, dimension: int) -> tuple[int, ...]:
    return (dimension, n) if dimension > 1 else (n,)


def drawn(values: Array | None, dimension: int, n: int, seed: int) -> Array:
    """n states in random order: uniform on [−1, 1] along each axis, or each of `values` in turn."""
    rng = np.random.default_rng(seed)
    if values is None:
        return rng.uniform(-1, 1, _shape(n, dimension))
    states, size = np.empty(_shape(n, dimension)), values.shape[-1]
    for row, coordinates in zip(np.atleast_2d(states), np.atleast_2d(values), strict=True):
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
        return (2 * np.arange(n) + 1 - n) / n
    if values is None:
        from scipy.stats import qmc  # slow to load

        return np.ascontiguousarray(2 * qmc.Halton(dimension, seed=0).random(n).T - 1)
    if n_agents is None:
        return values.copy()
    ranks: Any = np.quantile(np.arange(natural), (np.arange(n) + 0.5) / n, method="inverted_cdf")
    return values.take(np.lexsort(np.atleast_2d(values)[::-1])[ranks], axis=-1)


def counted(dimension: int) -> str:
    """What the limits on size count."""
    return "n_agents × dimension" if dimension > 1 else "n_agents"
