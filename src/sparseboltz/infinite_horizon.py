"""Infinite-horizon control: the pair's optimal feedback, tabulated on a grid."""

import functools
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, bellman
from ._checks import Array
from ._jit import clip, formula, unpack
from .feedback import Controller, Law, Table
from .kernels import BaseKernel, check_kernel

DEFAULT_GRID = 321
MARGIN = 0.125  # of the span, on each side: repulsion pushes pairs outwards

# The table holds u(x_i, x_j) and u(x_j, x_i) as two float32 in one word, so a pair costs one
# load. The constants are Δt, 1/step, the offset that puts node 0 at ½, and the number of nodes.


@formula
def node_index(x: float, y: float, c: Array) -> int:
    """Where the table holds the node nearest to (x, y)."""
    i = np.int64(clip(x * c[1] + c[2], 0.0, c[3] - 1.0))
    j = np.int64(clip(y * c[1] + c[2], 0.0, c[3] - 1.0))
    return i * np.int64(c[3]) + j  # type: ignore[return-value]


@formula
def nearest(x: float, y: float, drifted: float, c: Array, table: Table) -> float:
    return c[0] * unpack(table[np.uint64(node_index(x, y, c))])[0]


@formula
def _linear(x: float, y: float, drifted: float, c: Array, table: Table) -> float:
    a = clip(x * c[1] + (c[2] - 0.5), 0.0, c[3] - 1.0)
    b = clip(y * c[1] + (c[2] - 0.5), 0.0, c[3] - 1.0)
    n = np.int64(c[3])
    i, j = min(np.int64(a), n - 2), min(np.int64(b), n - 2)
    a, b, k = a - i, b - j, i * n + j  # type: ignore[assignment]
    first, last = unpack(table[np.uint64(k)])[0], unpack(table[np.uint64(k + n + 1)])[0]
    middle = unpack(table[np.uint64(k + (n if a > b else 1))])[0]
    return c[0] * (first + max(a, b) * (middle - first) + min(a, b) * (last - middle))


@dataclass(frozen=True, eq=False)
class BellmanLaw(Law):
    """The law of `InfiniteHorizon`. Beyond its grid it repeats the values at the edge."""

    _: KW_ONLY
    _solution: bellman.Solution = field(repr=False)

    def value(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The value function V(x, y): the least discounted cost of a pair that starts there."""
        return self._solution.value_at(x, y)

    def _continuous(self) -> Law:
        return replace(self, _push=_linear)

    @property
    def nodes(self) -> Array:
        """The grid's nodes along either axis."""
        return self._solution.scheme.nodes.copy()

    @property
    def iterations(self) -> int:
        """The number of policy iterations on the finest grid."""
        return self._solution.iterations

    @property
    def residual(self) -> float:
        """The largest error in the Bellman equation, over Δt. It moves V by at most residual/λ."""
        return self._solution.residual


@dataclass(frozen=True)
class InfiniteHorizon(Controller):
    """Infinite-horizon control (IH): the minimiser in V = min {βV(x⁺, y⁺) + Δt ℓ}.

    Here (x⁺, y⁺) is the pair's next state, ℓ = ½(x − x̂)² + ½(y − x̂)² + γ(φ(u) + φ(v)) and
    β = exp(−λΔt).

    Parameters
    ----------
    gamma, lam, penalty, target, bound
        As for `Instantaneous`, except that λ must be positive.
    grid
        Nodes along each axis. The default is 321, or fewer where Δt is so large that one step
        at full control would cross more than 6 cells.
    domain
        The interval (low, high) that the grid covers. The default covers the initial states
        and the target, with an eighth more on each side.
    lookup
        ``"nearest"`` reads the control at the nearest node. ``"linear"`` interpolates, which
        makes the law continuous and runs several times slower. Both are first order.
        `mean_field` always interpolates.
    tol
        The largest residual allowed, relative to the largest state cost on the grid.
    max_iter
        The most policy iterations on each grid, before `ConvergenceError`.
    """

    grid: int | None = None
    domain: tuple[float, float] | None = None
    lookup: str = "nearest"
    tol: float = 1e-8
    max_iter: int = 300

    def __post_init__(self) -> None:
        _checks.positive("lam", self.lam)
        super().__post_init__()
        _checks.choice("lookup", self.lookup, ("nearest", "linear"))
        tol, max_iter = _checks.positive("tol", self.tol), self.max_iter
        _checks.store(self, tol=tol, max_iter=_checks.whole("max_iter", max_iter, 1))
        if self.grid is not None:
            grid = _checks.whole("grid", self.grid, 5)
            _checks.within_limit("grid", grid, _checks.MAX_GRID, 400 * grid**2)
            _checks.store(self, grid=grid)
        if self.domain is not None:
            domain = _checks.interval("domain", self.domain)
            _checks.real("target (inside domain)", self.target, *domain)
            _checks.store(self, domain=domain)

    def solve(
        self, kernel: BaseKernel, dt: float = 1e-4, *, span: tuple[float, float] = (-1.0, 1.0)
    ) -> BellmanLaw:
        """The law for a pair with time step `dt`, whose states start within `span`."""
        check_kernel(kernel)
        low, high = _checks.interval("span", span)
        low, high = min(low, self.target), max(high, self.target)
        margin = MARGIN * (high - low)
        domain = self.domain or (low - margin, high + margin)
        return _solve(self, kernel, _checks.positive("dt", dt), domain)


@functools.lru_cache(maxsize=8)
def _solve(
    control: InfiniteHorizon, kernel: BaseKernel, dt: float, domain: tuple[float, float]
) -> BellmanLaw:
    # The work at a node grows with the square of the cells that a step can cross.
    half = np.clip(3 * (domain[1] - domain[0]) / (dt * control.bound), 10, DEFAULT_GRID // 2)
    n = control.grid or 2 * int(half) + 1
    solution = bellman.solve(kernel, control, dt, domain, n, control.tol, control.max_iter)
    single = solution.policy.astype(np.float32)
    beyond = abs(single.astype(float)) > control.bound
    single[beyond] = np.nextafter(single[beyond], np.float32(0))
    table = np.stack([single, single.T], axis=-1).ravel().view(np.int64)
    start, step = solution.scheme.nodes[0], solution.scheme.step
    constants = np.array([dt, 1 / step, 0.5 - start / step, n])
    push = nearest if control.lookup == "nearest" else _linear
    return BellmanLaw(kernel, dt, control.bound, push, constants, table, _solution=solution)
