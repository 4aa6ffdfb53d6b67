"""Finite-horizon control: the first step of the pair's best plan for a given time."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .._support import checks
from .._support.checks import Array
from .._support.vectors import TINY
from ..kernels.base import BaseKernel
from .bellman import iteration
from .bellman.noise import CALM, Surroundings, spreading
from .bellman.scheme import Scheme, improve_policy
from .horizon import BellmanController
from .reduced import iteration as reduced

STEPS_PER_CELL = 4  # of the recursion, while a full control crosses one cell
HOLD = 0.04  # the share of the time so far for which a settled policy is kept
MAX_STEPS = 1_000_000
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
        The step of the recursion, which then minimises at every step. By default it is Δt, or
        the time to cross a quarter of a cell if that is longer, and a minimiser is kept for one
        cell's time, or up to 4% of the time to go once it has settled. That moves V by less than
        the grid's own error. In more than one dimension the steps are implicit, and by default 32.
    """

    horizon: float = 1.5
    _: KW_ONLY
    target: Any = field(default=0.0, kw_only=True)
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

    def solution(
        self,
        kernel: BaseKernel,
        dt: float,
        domain: tuple[float, float],
        n: int,
        around: Surroundings = CALM,
    ) -> iteration.Solution:
        scheme = iteration.discretise(kernel, self, dt, domain, n, around)
        crossing = scheme.step / self.bound
        longest = max(dt, crossing / STEPS_PER_CELL)
        steps = self._steps(longest, MAX_STEPS)
        stride = iteration.discretise(kernel, self, self.horizon / steps, domain, n, around)
        if steps * _substeps(stride) > MAX_STEPS:
            raise ValueError(
                f"diffusion = {around.diffusion:g} takes over {MAX_STEPS:,} steps of the "
                "recursion; use InfiniteHorizon, or a coarser grid"
            )
        one_cell, two_cells = (max(1, int(k * crossing / stride.dt)) for k in (1.01, 2.01))
        value, rates, hold, done, renewals = np.zeros((n, n)), np.zeros(1), 1, 0, 0
        while done < steps:
            policy, best_rates = improve_policy(stride, value)
            # A renewal moves a switching curve by one cell, so one is due often while a curve
            # moves. The old policy may have cost as much as V rises over a cell, on average.
            loss = max((rates - best_rates).max() * stride.dt, TINY)
            hold = min(max(two_cells, int(HOLD * done)), int(1.25 * hold + 1))
            hold = max(one_cell, int(min(hold, np.ptp(value) / n / loss)))
            hold = min(1 if self.time_step else hold, steps - done)
            value, rates = _follow(stride, policy, value, hold)
            done, renewals = done + hold, renewals + 1
        return iteration.Solution(scheme, value, improve_policy(scheme, value)[0], renewals, 0.0)

    def reduced_solution(self, kernel: BaseKernel, radius: float, n: int) -> reduced.Solution:
        steps = self._steps(self.horizon / IMPLICIT_STEPS, MAX_IMPLICIT_STEPS)
        return reduced.finite(kernel, self, radius, n, self.horizon, steps)

    def _steps(self, usual: float, limit: int) -> int:
        steps = max(1, math.ceil(self.horizon / (self.time_step or usual) - 1e-9))
        if steps > limit:
            raise ValueError(
                f"horizon = {self.horizon:g} takes {steps:,} steps of the recursion, above the "
                f"limit of {limit:,}; use InfiniteHorizon, or a longer time_step"
            )
        return steps


def _substeps(scheme: Scheme) -> int:
    """How many explicit steps the noise needs in each step, so that no weight is negative."""
    return math.ceil(2.5 * scheme.diffusion * scheme.dt / scheme.step**2)


def _follow(scheme: Scheme, policy: Array, value: Array, steps: int) -> tuple[Array, Array]:
    """The value of following `policy` for some steps and then receiving `value`, and its rise."""
    matrix, cost = iteration.policy_system(scheme, policy)
    unknowns = value[np.tri(len(value), dtype=bool)]
    parts = _substeps(scheme)
    noise = scheme.dt / parts * spreading(scheme, policy) if parts else 0
    for _ in range(steps):
        unknowns += scheme.dt * (cost - matrix @ unknowns)
        for _ in range(parts):
            unknowns -= noise @ unknowns
    return iteration.symmetric(unknowns, len(value)), cost - matrix @ unknowns
