"""The law that a solution of the reduced problem gives, in a chosen dimension."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import minimum_filter

from ..._compile.vectors import TINY, as_state
from ..._support.checks import Array, Numbers
from ...kernels.base import BaseKernel
from ..bellman.bellman_law import BellmanLaw
from ..objective import MAX_EXPONENT, Objective
from . import minimiser
from .iteration import ReducedSolution


@dataclass(frozen=True, eq=False)
class ReducedLaw(BellmanLaw):
    """The law of `InfiniteHorizon` or `FiniteHorizon` in more than one dimension."""

    def value(self, x: ArrayLike, y: ArrayLike) -> Numbers:
        """Return V(x, y), extrapolated from the two finest grids to cells of no width."""
        return self._interpolated(self._solution.estimate, x, y)

    def rough_error(self, x: Array, y: Array) -> Array:
        """Return an estimate of the error in `value` at (x, y)."""
        return self._interpolated(self._solution.errors, x, y)

    def _interpolated(self, at_nodes: Array, x: ArrayLike, y: ArrayLike) -> Numbers:
        """Return a function that is given at the nodes in (a, b, θ), at the pairs (x, y)."""
        xs, ys = self.pairs(x, y)
        mean = (xs + ys) / 2 - self.constants.target
        gap = (xs - ys) / 2
        a, b = np.linalg.norm([mean, gap], axis=-1)
        cos = abs((mean * gap).sum(axis=-1)) / (a * b + TINY)
        grid = self.constants.grid._replace(value=at_nodes)
        values = minimiser.values(np.ravel(a), np.ravel(b), np.ravel(cos), grid)
        return values.reshape(a.shape)[()]

    @property
    def nodes(self) -> Array:
        return self._solution.scheme.lengths.copy()


def law_from(
    kernel: BaseKernel, solution: ReducedSolution, cost: Objective, dt: float, dimension: int
) -> ReducedLaw:
    """Return the law that minimises for this solution's V, with time step `dt`."""
    scheme = solution.scheme
    target = as_state(cost.target, dimension)
    # A cell is busy if a control is on at all of its 2 × 2 × 2 corners.
    busy = minimum_filter(solution.acts & scheme.sparse, 2, origin=-1).astype(float)
    grid = minimiser.ReducedValue(
        value=solution.value,
        busy=busy,
        radius=scheme.lengths[solution.grid - 1],
        dt=dt,
        gamma=scheme.gamma * math.exp(min(cost.lam * dt, MAX_EXPONENT)),
        bound=scheme.bound,
        sparse=scheme.sparse,
        cells=solution.grid - 1.0,
        lengths=scheme.lengths,
    )
    return ReducedLaw(
        kernel,
        dt,
        bound=scheme.bound,
        push=minimiser.push,
        constants=minimiser.Constants(target, grid),
        dimension=dimension,
        in_planes=minimiser.in_planes,
        _solution=solution,
    )
