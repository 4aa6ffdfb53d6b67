"""The law that a solution of the Bellman equation gives."""

import functools
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, Attributes, Numbers
from ...kernels.base import BaseKernel
from ..law import Law
from . import table
from .fast_minimiser import MINIMISER_IN_BATCHES
from .iteration import Solution
from .minimiser import even_part, minimiser, prepared
from .semi_lagrangian import SemiLagrangian

LOOKUPS = ("minimiser", "nearest", "linear")


@dataclass(frozen=True, eq=False)
class BellmanLaw(Law):
    """The law of `InfiniteHorizon` or `FiniteHorizon`.

    Beyond its grid it repeats the values at the edge.

    Attributes
    ----------
    error
        The estimated relative error of V where the agents start, from a coarser grid.
    """

    _: KW_ONLY
    _solution: Any = field(repr=False)
    error: float = 0.0

    def value(self, x: ArrayLike, y: ArrayLike) -> Numbers:
        """Return the least discounted cost V(x, y) of a pair that starts at (x, y).

        For an infinite horizon this is the value function of the paper's (3.15), with the running
        cost weighted by Δt as in (3.16).
        """
        return self._solution.value_at(x, y)

    def rough_error(self, x: Array, y: Array) -> Array:
        """Return an estimate of the error in `value`, by comparison with a coarser grid.

        On a line the error is proportional to the width of a cell.
        """
        fine = self._solution
        coarse = self._solution.coarse
        ratio = coarse.scheme.step / fine.scheme.step
        return (coarse.value_at(x, y) - self.value(x, y)) / (ratio - 1)

    def continuous(self) -> Law:
        """Return this law, with a lookup at the nearest node replaced by interpolation."""
        if self.push in table.INTERPOLATED:
            return replace(self, push=table.INTERPOLATED[self.push], fast_path=None)
        return self

    @property
    def attributes(self) -> Attributes:
        return {
            "bellman_nodes": self.nodes.size,
            "bellman_grid": self._solution.grid,
            "bellman_error": self.error,
            "bellman_iterations": self.iterations,
            "bellman_residual": self.residual,
        }

    @property
    def domain(self) -> tuple[float, float]:
        walled = self._solution.scheme.walled if self.dimension == 1 else False
        low, high = np.where(walled, (-np.inf, np.inf), self.nodes[[0, -1]])
        return low, high

    @property
    def nodes(self) -> Array:
        """The grid's nodes along either axis, which are lengths in more than one dimension."""
        return self._solution.scheme.nodes.copy()

    @property
    def iterations(self) -> int:
        """How often the policy was improved on the finest grid."""
        return self._solution.iterations

    @property
    def residual(self) -> float:
        """The largest error in the Bellman equation, over Δt. It moves V by at most residual/λ.

        A finite horizon has no equation to converge to, and reports 0.
        """
        return self._solution.residual


def past_walls(s: SemiLagrangian, value: Array) -> tuple[SemiLagrangian, Array]:
    """Return the scheme and V with one more node beyond each wall, up to which V is constant.

    A wall stops an agent for free, and this keeps the minimiser from spending control on that.
    """
    wall_below, wall_above = s.walled
    room = s.dt * abs(s.drift).max() + 2 * s.step
    below = [s.nodes[0] - room] if wall_below else []
    above = [s.nodes[-1] + room] if wall_above else []
    nodes = np.concatenate([below, s.nodes, above])
    return s._replace(nodes=nodes), np.pad(value, (len(below), len(above)), "edge")


def law_from(kernel: BaseKernel, solution: Solution, target: float, lookup: str) -> BellmanLaw:
    """Return the law that applies a solution in the way that `lookup` names."""
    scheme = solution.scheme
    law = functools.partial(BellmanLaw, kernel, scheme.dt, scheme.bound, _solution=solution)
    if lookup == "minimiser":
        padded_scheme, padded_value = past_walls(scheme, solution.value)
        constants = prepared(padded_scheme, padded_value, target)
        return law(minimiser, constants, MINIMISER_IN_BATCHES)
    controls = table.tabulate(scheme, solution.policy)
    if even_part(scheme) != slice(0, scheme.nodes.size):
        return law(table.nearest_uneven if lookup == "nearest" else table.linear_uneven, controls)
    if lookup == "nearest":
        return law(table.nearest, controls, table.NEAREST_IN_BATCHES)
    return law(table.linear, controls)
