"""What the finite and the infinite horizon share: the choice of a grid, and of a scheme."""

import functools
from typing import Any

import numpy as np

from .._support import checks
from ..kernels.base import BaseKernel, check_kernel
from .bellman import law as on_line
from .bellman.iteration import Solution
from .bellman.law import LOOKUPS, BellmanLaw
from .bellman.noise import CALM, Surroundings
from .objective import Controller
from .reduced import iteration as reduced
from .reduced import law as in_space

DEFAULT_GRID, DEFAULT_REDUCED_GRID = 321, 97
MARGIN = 0.125  # of the span, on each side: repulsion pushes pairs outwards


class BellmanController(Controller):
    """A controller that solves for the pair's value function on a grid."""

    grid: int | None
    domain: tuple[float, float] | None
    lookup: str
    assumed_diffusion: float | None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("lookup", self.lookup, LOOKUPS)
        if self.grid is not None:
            grid = checks.whole("grid", self.grid, 5)
            checks.within_limit("grid", grid, checks.MAX_GRID, 400 * grid**2)
            checks.store(self, grid=grid)
        if self.assumed_diffusion is not None:
            assumed = checks.real("assumed_diffusion", self.assumed_diffusion, 0)
            checks.store(self, assumed_diffusion=assumed)
        if self.domain is not None:
            domain = checks.interval("domain", self.domain)
            for coordinate in np.ravel(self.target):
                checks.real("target (inside domain)", coordinate, *domain)
            checks.store(self, domain=domain)

    def solve(
        self,
        kernel: BaseKernel,
        dt: float = 1e-4,
        *,
        span: tuple[Any, Any] = (-1.0, 1.0),
        dimension: int = 1,
        diffusion: float = 0.0,
        walls: tuple[Any, Any] | None = None,
    ) -> BellmanLaw:
        """The law for a pair with time step `dt`, whose states start within `span`.

        In one dimension it is optimal under the noise `diffusion`, which adds (D/2)ΔV to the HJB
        equation. The grid then ends at the `walls`, which stop an agent for free; a `domain`
        overrides that. In more dimensions the law assumes neither noise nor walls.
        """
        check_kernel(kernel, dimension)
        diffusion, walls = checks.noise(diffusion, walls, dimension)
        dt, dimension = checks.positive("dt", dt), int(dimension)
        target = checks.point("target", self.target, dimension)
        low, high = checks.box("span", span, dimension)
        if dimension > 1:
            if self.assumed_diffusion:
                raise ValueError("assumed_diffusion is for one dimension; leave it out")
            low, high = self.domain or (low, high)
            corner = np.maximum(np.subtract(high, target), np.subtract(target, low))
            radius = float(np.linalg.norm(np.broadcast_to(corner, dimension)))
            solution = _reduced(self, kernel, radius * (1 if self.domain else 1 + 2 * MARGIN))
            return in_space.law_from(kernel, solution, self, dt, dimension)
        low, high = min(low, target), max(high, target)
        margin = MARGIN * (high - low)
        if walls := None if self.domain else walls:
            checks.real("target (inside walls)", target, *walls)
        assumed = diffusion if self.assumed_diffusion is None else self.assumed_diffusion
        domain = self.domain or walls or (low - margin, high + margin)
        return _solve(self, kernel, dt, domain, Surroundings(assumed, bool(walls)))

    def solution(
        self,
        kernel: BaseKernel,
        dt: float,
        domain: tuple[float, float],
        n: int,
        around: Surroundings = CALM,
    ) -> Solution:
        """The value function on n × n nodes."""
        raise NotImplementedError

    def reduced_solution(self, kernel: BaseKernel, radius: float, n: int) -> reduced.Solution:
        """The value function in any dimension, on n nodes for each length up to `radius`."""
        raise NotImplementedError


@functools.lru_cache(maxsize=8)
def _solve(
    control: BellmanController,
    kernel: BaseKernel,
    dt: float,
    domain: tuple[float, float],
    around: Surroundings,
) -> BellmanLaw:
    # The work at a node grows with the square of the cells that a step can cross.
    half = np.clip(3 * (domain[1] - domain[0]) / (dt * control.bound), 10, DEFAULT_GRID // 2)
    solution = control.solution(kernel, dt, domain, control.grid or 2 * int(half) + 1, around)
    return on_line.law_from(kernel, solution, control.target, control.lookup)


@functools.lru_cache(maxsize=8)
def _reduced(control: BellmanController, kernel: BaseKernel, radius: float) -> reduced.Solution:
    if control.lookup != "minimiser":
        raise ValueError(f"lookup={control.lookup!r} is for one dimension; leave it out")
    n = control.grid or DEFAULT_REDUCED_GRID
    checks.within_limit("grid, in more than one dimension,", n, checks.MAX_REDUCED_GRID, 70 * n**3)
    return control.reduced_solution(kernel, radius, n)
