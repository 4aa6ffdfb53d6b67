"""Infinite-horizon control: the pair's optimal feedback, from the paper's (3.15) to (3.17)."""

from dataclasses import dataclass, field

from .._support import checks
from ..kernels.base import BaseKernel
from .bellman import iteration
from .grids import Cover
from .horizon import BellmanController
from .reduced import iteration as reduced


class _Default(str):
    """A value that the user did not choose."""


_MINIMISER = _Default("minimiser")


@dataclass(frozen=True)
class InfiniteHorizon(BellmanController):
    """Infinite-horizon control (IH): the minimiser in V = min {βV(x⁺, y⁺) + Δt ℓ}.

    Here (x⁺, y⁺) is the pair's next state, ℓ = ½‖x − x̂‖² + ½‖y − x̂‖² + γ(φ(u) + φ(v)) and
    β = exp(−λΔt). These are the paper's (3.16) and (3.17). In more than one dimension V is that of
    the limit Δt → 0, on a grid of two lengths and an angle.

    Parameters
    ----------
    gamma, lam, penalty, target, bound
        As for `Instantaneous`, except that λ must be positive.
    grid
        The number of nodes along each axis, over the bulk of the agents. Outliers and far walls
        add some that lie wider apart. The default is 321, or down to 81 where Δt is so large that
        one step would cross more than 6 cells. In more dimensions it counts the nodes for each
        length, by default 97, and the angle gets an eighth as many cells.
    domain
        The interval (low, high) that the grid covers evenly, on every axis. The default covers
        the initial states and the target, as far as repulsion and noise spread them, with an
        eighth more on each side.
    lookup
        ``"minimiser"`` minimises at the pair's actual state. The others tabulate it at the
        nodes, as the paper's Algorithm 1 does: ``"nearest"`` reads the nearest node and
        ``"linear"`` interpolates. A table cannot merge two agents, so under repulsion it costs
        far more. `mean_field` interpolates either table. Tables serve one dimension only.
    tol
        The largest residual allowed, relative to the state cost at the edge of the bulk.
    max_iter
        The most policy iterations on each grid, before `ConvergenceError`.
    assumed_diffusion
        The D to solve for, in place of the run's. With 0 the law ignores the noise.
    """

    grid: int | None = None
    domain: tuple[float, float] | None = None
    lookup: str = _MINIMISER
    tol: float = 1e-8
    max_iter: int = 300
    assumed_diffusion: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        checks.positive("lam", self.lam)
        super().__post_init__()
        checks.store(
            self,
            tol=checks.positive("tol", self.tol),
            max_iter=checks.whole("max_iter", self.max_iter, 1),
        )

    @property
    def foresight(self) -> float:
        """The time 1/λ, beyond which the discount leaves little of the cost."""
        return 1 / self.lam

    def solution(
        self, kernel: BaseKernel, dt: float, cover: Cover, n: int, diffusion: float = 0.0
    ) -> iteration.Solution:
        return iteration.solve(kernel, self, dt, cover, n, self.tol, self.max_iter, diffusion)

    def reduced_solution(self, kernel: BaseKernel, cover: Cover, n: int) -> reduced.ReducedSolution:
        return reduced.infinite(kernel, self, cover, n, self.tol, self.max_iter)

    @property
    def lookup_is_default(self) -> bool:
        """Whether the user left `lookup` out."""
        return isinstance(self.lookup, _Default)
