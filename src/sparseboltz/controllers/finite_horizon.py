"""Finite-horizon control: the first step of the pair's best plan for a given time.

This is the paper's problem (3.11) with a horizon between those of IC and IH. Its value function
comes from applying the right side of the Bellman equation (3.16) again and again, from V = 0.
"""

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
MAX_STEPS = 1_000_000  # of the recursion on a line
SETTLED = 1e-9  # the share of V that the steps still to come may add, if they are left out

# In more than one dimension:
IMPLICIT_STEPS = 32  # while a pair crosses the grid
MAX_IMPLICIT_STEPS = 10_000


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
        """The horizon, or the discount's time 1/λ if that is shorter."""
        return 1 / max(self.lam, 1 / self.horizon)

    def solution(
        self, kernel: BaseKernel, dt: float, cover: Cover, n: int, diffusion: float = 0.0
    ) -> iteration.Solution:
        """Return the value function on a line, and a coarser one to estimate its error."""
        coarse_n = max(n // 4 + 1, min(n // 2 + 1, 21))  # this adds little to the work
        coarse_step = self.time_step * (n - 1) / (coarse_n - 1) if self.time_step else None
        fine = self._recursion(kernel, dt, cover, n, diffusion, self.time_step)
        coarse = self._recursion(kernel, dt, cover, coarse_n, diffusion, coarse_step)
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
        """Return the solution on one grid, by the recursion from V = 0 over the horizon.

        Minimising is far more expensive than following a known policy for a step. So unless
        `time_step` is given, each policy is held for several steps before it is updated.
        """
        scheme = iteration.discretise(kernel, self, dt, cover, n, diffusion)
        # Select the bulk's nodes: along an axis, on the whole grid, and among the unknowns i ≥ j.
        near = abs(scheme.nodes - np.mean(cover.crowd)) <= np.ptp(cover.crowd) / 2 + scheme.step
        along_axis = slice(near.argmax(), near.argmax() + near.sum())
        bulk = (along_axis, along_axis)
        bulk_unknowns = np.outer(near, near)[np.tri(near.size, dtype=bool)]

        # The recursion has a step of its own, set by the time that a pair takes to cross a cell.
        length = max(abs(end - self.target) for end in cover.crowd)
        drift = abs(scheme.drift[bulk]).max()
        crossing_time = scheme.step / max(useful_speed(self, length), drift / STEPS_PER_CELL)
        steps = self._steps(time_step or max(dt, crossing_time / STEPS_PER_CELL), MAX_STEPS)
        stepper = iteration.discretise(kernel, self, self.horizon / steps, cover, n, diffusion)
        substeps = _substeps(stepper)
        if steps * substeps > MAX_STEPS:
            raise ValueError(
                f"diffusion = {diffusion:g} takes over {MAX_STEPS:,} steps of the "
                "recursion; use InfiniteHorizon, or a coarser grid"
            )
        # The steps that cross one cell and two. The extra hundredth guards against rounding down.
        one_cell = max(1, int(1.01 * crossing_time / stepper.dt))
        two_cells = max(1, int(2.01 * crossing_time / stepper.dt))

        value = np.zeros_like(scheme.drift)
        rates = np.zeros(1)  # how fast V grows with the horizon, under the last policy
        hold = 1  # the number of steps for which a policy is followed
        done = 0
        updates = 0
        while done < steps:
            policy, best_rates = improve_policy(stepper, value)
            still_to_come = abs(best_rates).max() * stepper.dt * (steps - done)
            if still_to_come < SETTLED * value[bulk].max():
                break
            # Hold each policy a little longer than the last, up to a share of the time so far.
            hold = min(max(two_cells, int(HOLD * done)), int(1.25 * hold + 1))
            # But an update moves a switching curve by only one cell, so a moving curve needs many.
            # The loss from an outdated policy may add up to V's average change over one cell.
            loss = max((rates - best_rates).max(where=bulk_unknowns, initial=0) * stepper.dt, TINY)
            hold = max(one_cell, int(min(hold, np.ptp(value[bulk]) / n / loss)))
            hold = min(1 if time_step else hold, steps - done)
            value, rates = _follow(stepper, policy, value, hold, substeps)
            done += hold
            updates += 1
        policy, _ = improve_policy(scheme, value)
        return iteration.Solution(scheme, value, policy, iterations=updates, residual=0.0)

    def reduced_solution(self, kernel: BaseKernel, cover: Cover, n: int) -> reduced.ReducedSolution:
        """Return the value function in more than one dimension, by implicit steps in time."""
        if self.time_step:
            steps = self._steps(self.time_step, MAX_IMPLICIT_STEPS)
            return reduced.finite(kernel, self, cover, n, np.linspace(0, self.horizon, steps + 1))
        radius = cover.crowd[1]
        drift = abs(reduced.discretise(kernel, self, Cover.even(cover.crowd), 9).drift).max()
        speed = max(useful_speed(self, radius), drift / STEPS_PER_CELL**2)
        crossing_time = min(self.horizon, 1 / max(speed / radius, self.lam))
        # Later on V changes ever more slowly, and each step is an eighth longer than the last.
        # The steps are even on `clock`, which is at 1 after the first crossing of the grid.
        later = math.log1p(4 * (self.horizon / crossing_time - 1)) / 4
        clock = np.linspace(0, 1 + later, math.ceil(IMPLICIT_STEPS * (1 + later) - 1e-9) + 1)
        times = crossing_time * (clock.clip(0, 1) + np.expm1(4 * (clock - 1).clip(0)) / 4)
        return reduced.finite(kernel, self, cover, n, times)

    def _steps(self, step: float, limit: int) -> int:
        """Return the number of steps, at most `step` long, in the horizon. Raise above `limit`."""
        steps = max(1, math.ceil(self.horizon / step - 1e-9))
        if steps > limit:
            raise ValueError(
                f"horizon = {self.horizon:g} takes {steps:,} steps of the recursion, above the "
                f"limit of {limit:,}; use InfiniteHorizon, or a longer time_step"
            )
        return steps


def _substeps(scheme: SemiLagrangian) -> int:
    """Return how many explicit substeps the noise needs in a step, to keep weights positive."""
    rate = noise_operator(scheme).diagonal().max() if scheme.diffusion else 0
    return math.ceil(1.25 * scheme.dt * rate - 1e-9)


def _follow(
    scheme: SemiLagrangian, policy: Array, value: Array, steps: int, substeps: int
) -> tuple[Array, Array]:
    """Return the value of following `policy` for some steps and then paying `value`, and its rate.

    The rate is how fast that value would grow with further steps, at the nodes i ≥ j.
    """
    matrix, cost = iteration.policy_system(scheme, policy)
    unknowns = value[np.tri(len(value), dtype=bool)]
    noise = scheme.dt / substeps * noise_operator(scheme, policy) if substeps else 0
    for _ in range(steps):
        stop_if_abandoned()
        unknowns += scheme.dt * (cost - matrix @ unknowns)
        for _ in range(substeps):
            unknowns -= noise @ unknowns
    return iteration.symmetric(unknowns, len(value)), cost - matrix @ unknowns
