"""Instantaneous control, the paper's (3.13) and (3.14): the best control for the next step alone.

By default the penalty in (3.13) is weighted by Δt; see `reading` in `Instantaneous`. The formulas
return the displacement Δt·u. They read the agent's free state, which is where the step (3.12) would
take it without control.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._compile.compilation import clip, formula
from .._compile.vectors import TINY, State, as_state
from .._support import checks
from .._support.checks import Ends
from ..kernels.base import BaseKernel, check_kernel
from .law import Law
from .objective import MAX_EXPONENT, Controller


class DeadZone(NamedTuple):
    """The constants of the ℓ1 law on a line: no control acts on a free state in [low, high]."""

    low: float
    high: float
    reach: float  # the largest displacement in one step, Δt·bound

    @property
    def zero_set(self) -> tuple[float, float]:
        """The centre and radius of the dead zone."""
        return (self.low + self.high) / 2, (self.high - self.low) / 2


class Pull(NamedTuple):
    """The constants of the ℓ2 law on a line."""

    target: float
    share: float  # the fraction of the way that one step goes
    reach: float  # the largest displacement in one step, Δt·bound


class Ball(NamedTuple):
    """The constants of either law in more than one dimension."""

    target: State
    radius: float  # of the dead zone around the target; 0 for ℓ2
    share: float  # the fraction of the way that one step goes
    reach: float  # the largest displacement in one step, Δt·bound

    @property
    def zero_set(self) -> tuple[State, float] | None:
        """The centre and radius of the dead zone, or None if there is none."""
        return (self.target, self.radius) if self.radius else None


@formula
def _soft_threshold(x: float, y: float, x_free: float, y_free: float, zone: DeadZone) -> float:
    """Return the displacement to the nearest point of the dead zone, clipped to ±Δt·bound.

    This is Δt times the paper's (3.14): soft thresholding, and then the projection onto U.
    """
    return clip(clip(x_free, zone.low, zone.high) - x_free, -zone.reach, zone.reach)


@formula
def _proportional(x: float, y: float, x_free: float, y_free: float, pull: Pull) -> float:
    """Return a fixed share of the displacement to the target, clipped to ±Δt·bound.

    This solves the paper's (3.13) with the ℓ2 penalty in place of ℓ1.
    """
    return clip(pull.share * pull.target - pull.share * x_free, -pull.reach, pull.reach)


@formula
def _towards_ball(x: State, y: State, x_free: State, y_free: State, ball: Ball) -> State:
    """Return a share of the displacement to the nearest point of a ball, at most Δt·bound long.

    This is the paper's (3.14) for vectors if the share is 1, and the ℓ2 law if the radius is 0.
    """
    error = ball.target - x_free
    distance = abs(error)
    step = clip(ball.share * (distance - ball.radius), 0.0, ball.reach)
    return step / (distance + TINY) * error


@dataclass(frozen=True)
class Instantaneous(Controller):
    """Instantaneous control (IC): minimise (β/2)‖x̂ − x̃ − Δt u‖² + Δt γ φ(u) over u in U.

    Here x̃ is the agent's next state without control, and β = exp(−λΔt). For ℓ1 the control
    is off while x̃ lies within γ/β of the target; for ℓ2 it is β(x̂ − x̃)/(γ + βΔt), clipped to U.

    Parameters
    ----------
    gamma
        The price of control, γ > 0.
    lam
        The discount rate, λ ≥ 0. It hardly affects this law.
    penalty
        ``"l1"`` for φ(u) = ‖u‖, ``"l2"`` for φ(u) = ‖u‖²/2. Lengths are Euclidean.
    target
        The desired state x̂: its coordinates, or one number for all of them.
    bound
        The controls of a pair lie in the ball U of this radius: [−bound, bound] in one dimension.
    reading
        ``"weighted"`` for the objective above. ``"printed"`` for the paper's literal formula,
        which thresholds ξ = (x̂ − x̃)/Δt at γ (ℓ1), or gives ξ/(1 + γ) (ℓ2).
    """

    reading: str = "weighted"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("reading", self.reading, ("weighted", "printed"))

    def solve(
        self,
        kernel: BaseKernel,
        dt: float = 1e-4,
        *,
        span: Ends = (-1.0, 1.0),
        dimension: int = 1,
        diffusion: float = 0.0,
        walls: Ends | None = None,
    ) -> Law:
        """Return the law for a pair with time step `dt`. It ignores `span`, noise and walls."""
        check_kernel(kernel, dimension)
        checks.noise(diffusion, walls, dimension)
        dimension = int(dimension)
        target = as_state(checks.point("target", self.target, dimension), dimension)
        dt = checks.positive("dt", dt)
        # Both readings are one minimisation, with the effort weighted differently.
        inverse_beta = math.exp(min(self.lam * dt, MAX_EXPONENT))
        weight = self.gamma * (inverse_beta if self.reading == "weighted" else dt)
        sparse = self.penalty == "l1"
        share = dt / (weight + dt)
        max_move = dt * self.bound
        if dimension > 1:
            if sparse:
                ball = Ball(target, radius=weight, share=1.0, reach=max_move)
            else:
                ball = Ball(target, radius=0.0, share=share, reach=max_move)
            return Law(kernel, dt, self.bound, _towards_ball, ball, dimension=dimension)
        if sparse:
            zone = DeadZone(target - weight, target + weight, max_move)
            return Law(kernel, dt, self.bound, _soft_threshold, zone)
        return Law(kernel, dt, self.bound, _proportional, Pull(target, share, max_move))
