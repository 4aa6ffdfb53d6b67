"""What the finite and the infinite horizon share: the grid, and the law that a solution gives."""

import functools
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support import checks
from ..._support.checks import Array
from ...kernels.base import BaseKernel, check_kernel
from ..law import Law
from ..objective import Controller
from . import table
from .fast_minimiser import MINIMISER_IN_BATCHES
from .iteration import Solution
from .minimiser import minimiser, survey

DEFAULT_GRID = 321
MARGIN = 0.125  # of the span, on each side: repulsion pushes pairs outwards
LOOKUPS = ("minimiser", "nearest", "linear")


@dataclass(frozen=True, eq=False)
class BellmanLaw(Law):
    """The law of `InfiniteHorizon` or `FiniteHorizon`.

    Beyond its grid it repeats the values at the edge.
    """

    _: KW_ONLY
    _solution: Solution = field(repr=False)

    def value(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The value function V(x, y): the least discounted cost of a pair that starts there."""
        return self._solution.value_at(x, y)

    def continuous(self) -> Law:
        if self.push is table.nearest:
            return replace(self, push=table.linear, fast_path=None)
        return self

    @property
    def attributes(self) -> dict[str, Any]:
        return {
            "bellman_nodes": self.nodes.size,
            "bellman_iterations": self.iterations,
            "bellman_residual": self.residual,
        }

    @property
    def domain(self) -> tuple[float, float]:
        return self.nodes[0], self.nodes[-1]

    @property
    def nodes(self) -> Array:
        """The grid's nodes along either axis."""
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


class BellmanController(Controller):
    """A controller that solves for the pair's value function on a grid."""

    grid: int | None
    domain: tuple[float, float] | None
    lookup: str

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("lookup", self.lookup, LOOKUPS)
        if self.grid is not None:
            grid = checks.whole("grid", self.grid, 5)
            checks.within_limit("grid", grid, checks.MAX_GRID, 400 * grid**2)
            checks.store(self, grid=grid)
        if self.domain is not None:
            domain = checks.interval("domain", self.domain)
            checks.real("target (inside domain)", self.target, *domain)
            checks.store(self, domain=domain)

    def solve(
        self, kernel: BaseKernel, dt: float = 1e-4, *, span: tuple[float, float] = (-1.0, 1.0)
    ) -> BellmanLaw:
        check_kernel(kernel)
        low, high = checks.interval("span", span)
        low, high = min(low, self.target), max(high, self.target)
        margin = MARGIN * (high - low)
        domain = self.domain or (low - margin, high + margin)
        return _solve(self, kernel, checks.positive("dt", dt), domain)

    def solution(
        self, kernel: BaseKernel, dt: float, domain: tuple[float, float], n: int
    ) -> Solution:
        """The value function on n × n nodes."""
        raise NotImplementedError


@functools.lru_cache(maxsize=8)
def _solve(
    control: BellmanController, kernel: BaseKernel, dt: float, domain: tuple[float, float]
) -> BellmanLaw:
    # The work at a node grows with the square of the cells that a step can cross.
    half = np.clip(3 * (domain[1] - domain[0]) / (dt * control.bound), 10, DEFAULT_GRID // 2)
    solution = control.solution(kernel, dt, domain, control.grid or 2 * int(half) + 1)
    law = functools.partial(BellmanLaw, kernel, dt, control.bound, _solution=solution)
    if control.lookup == "minimiser":
        landscape = survey(solution.scheme, solution.value, control.target)
        return law(minimiser, landscape, MINIMISER_IN_BATCHES)
    words = table.tabulate(solution.scheme, solution.policy)
    if control.lookup == "nearest":
        return law(table.nearest, words, table.NEAREST_IN_BATCHES)
    return law(table.linear, words)
