"""Finite-horizon control: the first step of the pair's best plan for a given time."""

import math
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from .._compile.vectors import TINY
from .._support import checks
from .._support.checks import Array, Point
from .._support.threads import stop_if_abandoned
from ..kernels.base import BaseKernel
from .bellman import iteration
from .bellman.noise import noise_operator
from .bellman.semi_lagrangian import SemiLagrangian, improve_policy
from .grids import Cover
from .horizon import BellmanController
from .reduced import iteration as reduced
from .scales import useful_speed

STEPS_PER_CELL = 4  # of the recursion, while a full control crosses one cell
HOLD = 0.04  # the share of the time so far for which a settled policy is kept
MAX_STEPS = 1_000_000
SETTLED = 1e-9  # the share of V that the steps still to come may add, if they are left out
IMPLICIT_STEPS, MAX_IMPLICIT_STEPS = 32, 10_000  # in more than one dimension


@dataclass(frozen=True)
class FiniteHorizon(BellmanController):
    """Receding-horizon control (FH): at each encounter, the first control of a plan for a time τ.

    The plan's value comes from V ← min {βV(x⁺, y⁺) + Δt ℓ}, run from V = 0 for the time τ, with
    the symbols of `InfiniteHorizon`. The law is the minimiser for that V.
    As τ grows this becomes IH, and as τ → 0, no control.

    Parameters
    ----------
    gamma, lam, penalty, target, bound
        As for `Instantaneous`. λ may be 0.
    horizon
        τ > 0, on the pair's clock, which runs twice as fast as the population's.
    grid, domain, lookup, assumed_diffusion
        As for `InfiniteHorizon`.
    time_step
        The step of the recursion, which then minimises at every step. By default it is Δt, or if
        that is longer, the time in which the control crosses a quarter of a cell or the drift a
        whole one. A minimiser is kept for four such steps, or up to 4% of the time to go once it
        has settled. That moves V by less than the grid's own error. In more than one dimension
        the steps are implicit: by default 32 while a pair crosses the grid, and then ever longer.
    """

    horizon: float = 1.5
    _: KW_ONLY
    target: Point = field(default=0.0, kw_only=True)
    bound: float = field(default=1.0, kw_only=True)
    grid: int | None = None
    domain: tuple[float, float] | None = None
    lookup: str = "minimiser"
    time_step: float | None = None
    assumed_diffusion: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, horizon=checks.positive("horizon", self.horizon))
        if self.time_step is not None:
            checks.store(self, time_step=checks.positive("time_step", self.time_step))

    @property
    def foresight(self) -> float:
        return 1 / max(self.lam, 1 / self.horizon)

    def solution(
        self, kernel: BaseKernel, dt: float, cover: Cover, n: int, diffusion: float = 0.0
    ) -> iteration.Solution:
        rough = max(n // 4 + 1, min(n // 2 + 1, 21))  # for the error, at a small part of the work
        longer = self.time_step and self.time_step * (n - 1) / (rough - 1)
        fine = self._recursion(kernel, dt, cover, n, diffusion, self.time_step)
        coarse = self._recursion(kernel, dt, cover, rough, diffusion, longer)
        return fine._replace(grid=n, coarse=coarse)

    def _recursion(
        self,
        kernel: BaseKernel,
        dt: float,
        cover: Cover,
        n: int,
        diffusion: float,
        time_step: float | None,
    ) -> iteration.Solution:
        scheme = iteration.discretise(kernel, self, dt, cover, n, diffusion)
        near = abs(scheme.nodes - np.mean(cover.crowd)) <= np.ptp(cover.crowd) / 2 + scheme.step
        crowd = (slice(near.argmax(), near.argmax() + near.sum()),) * 2
        unknowns = np.outer(near, near)[np.tri(near.size, dtype=bool)]  # those in the crowd
        length = max(abs(end - self.target) for end in cover.crowd)
        drift = abs(scheme.drift[crowd]).max()
        crossing = scheme.step / max(useful_speed(self, length), drift / STEPS_PER_CELL)
        steps = self._steps(time_step or max(dt, crossing / STEPS_PER_CELL), MAX_STEPS)
        stride = iteration.discretise(kernel, self, self.horizon / steps, cover, n, diffusion)
        if steps * (parts := _substeps(stride)) > MAX_STEPS:
            raise ValueError(
                f"diffusion = {diffusion:g} takes over {MAX_STEPS:,} steps of the "
                "recursion; use InfiniteHorizon, or a coarser grid"
            )
        one_cell, two_cells = (max(1, int(k * crossing / stride.dt)) for k in (1.01, 2.01))
        value, rates, hold, done, renewals = np.zeros_like(scheme.drift), np.zeros(1), 1, 0, 0
        while done < steps:
            policy, best_rates = improve_policy(stride, value)
            if abs(best_rates).max() * stride.dt * (steps - done) < SETTLED * value[crowd].max():
                break
            # A renewal moves a switching curve by one cell, so one is due often while a curve
            # moves. The old policy may have cost as much as V rises over a cell, on average.
            loss = max((rates - best_rates).max(where=unknowns, initial=0) * stride.dt, TINY)
            hold = min(max(two_cells, int(HOLD * done)), int(1.25 * hold + 1))
            hold = max(one_cell, int(min(hold, np.ptp(value[crowd]) / n / loss)))
            hold = min(1 if time_step else hold, steps - done)
            value, rates = _follow(stride, policy, value, hold, parts)
            done, renewals = done + hold, renewals + 1
        return iteration.Solution(scheme, value, improve_policy(scheme, value)[0], renewals, 0.0)

    def reduced_solution(self, kernel: BaseKernel, cover: Cover, n: int) -> reduced.ReducedSolution:
        if self.time_step:
            steps = self._steps(self.time_step, MAX_IMPLICIT_STEPS)
            return reduced.finite(kernel, self, cover, n, np.linspace(0, self.horizon, steps + 1))
        radius = cover.crowd[1]
        drift = abs(reduced.discretise(kernel, self, Cover.even(cover.crowd), 9).drift).max()
        speed = max(useful_speed(self, radius), drift / STEPS_PER_CELL**2)
        crossing = min(self.horizon, 1 / max(speed / radius, self.lam))
        # Later on V changes ever more slowly, and each step is an eighth longer than the last.
        later = math.log1p(4 * (self.horizon / crossing - 1)) / 4
        clock = np.linspace(0, 1 + later, math.ceil(IMPLICIT_STEPS * (1 + later) - 1e-9) + 1)
        times = crossing * (clock.clip(0, 1) + np.expm1(4 * (clock - 1).clip(0)) / 4)
        return reduced.finite(kernel, self, cover, n, times)

    def _steps(self, step: float, limit: int) -> int:
        steps = max(1, math.ceil(self.horizon / step - 1e-9))
        if steps > limit:
            raise ValueError(
                f"horizon = {self.horizon:g} takes {steps:,} steps of the recursion, above the "
                f"limit of {limit:,}; use InfiniteHorizon, or a longer time_step"
            )
        return steps


def _substeps(scheme: SemiLagrangian) -> int:
    """How many explicit steps the noise needs in each step, so that no weight is negative."""
    rate = noise_operator(scheme).diagonal().max() if scheme.diffusion else 0
    return math.ceil(1.25 * scheme.dt * rate - 1e-9)


def _follow(
    scheme: SemiLagrangian, policy: Array, value: Array, steps: int, parts: int
) -> tuple[Array, Array]:
    """The value of following `policy` for some steps and then receiving `value`, and its rise."""
    matrix, cost = iteration.policy_system(scheme, policy)
    unknowns = value[np.tri(len(value), dtype=bool)]
    noise = scheme.dt / parts * noise_operator(scheme, policy) if parts else 0
    for _ in range(steps):
        stop_if_abandoned()
        unknowns += scheme.dt * (cost - matrix @ unknowns)
        for _ in range(parts):
            unknowns -= noise @ unknowns
    return iteration.symmetric(unknowns, len(value)), cost - matrix @ unknowns
