"""Instantaneous control: the best control for the next step alone."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._support import checks
from .._support.compilation import clip, formula
from ..kernels.base import BaseKernel, check_kernel
from .law import Law
from .objective import Controller


class DeadZone(NamedTuple):
    low: float
    high: float
    reach: float


class Pull(NamedTuple):
    target: float
    share: float
    reach: float


@formula
def _soft_threshold(x: float, y: float, x_free: float, y_free: float, zone: DeadZone) -> float:
    """Go to the nearest point of the dead zone, as far as a step reaches."""
    return clip(clip(x_free, zone.low, zone.high) - x_free, -zone.reach, zone.reach)


@formula
def _proportional(x: float, y: float, x_free: float, y_free: float, pull: Pull) -> float:
    """Go a share of the way to the target, as far as a step reaches."""
    return clip(pull.share * pull.target - pull.share * x_free, -pull.reach, pull.reach)


@dataclass(frozen=True)
class Instantaneous(Controller):
    """Instantaneous control (IC): minimise (β/2)(x̂ − x̃ − Δt u)² + Δt γ φ(u) over u in U.

    Here x̃ is the agent's next state without control, and β = exp(−λΔt). For ℓ1 the control
    is off while x̃ lies within γ/β of the target; for ℓ2 it is β(x̂ − x̃)/(γ + βΔt), clipped to U.

    Parameters
    ----------
    gamma
        The price of control, γ > 0.
    lam
        The discount rate, λ ≥ 0. It hardly affects this law.
    penalty
        ``"l1"`` for φ(u) = abs(u), ``"l2"`` for φ(u) = u²/2.
    target
        The desired state x̂.
    bound
        The controls of a pair lie in U = [−bound, bound].
    reading
        ``"weighted"`` for the objective above. ``"printed"`` for the paper's literal formula,
        which thresholds ξ = (x̂ − x̃)/Δt at γ (ℓ1), or gives ξ/(1 + γ) (ℓ2).
    """

    reading: str = "weighted"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("reading", self.reading, ("weighted", "printed"))

    def solve(
        self, kernel: BaseKernel, dt: float = 1e-4, *, span: tuple[float, float] = (-1.0, 1.0)
    ) -> Law:
        """The law for a pair with time step `dt`. It holds everywhere, whatever `span` is."""
        check_kernel(kernel)
        dt = checks.positive("dt", dt)
        # Both readings are one minimisation, with the effort weighted differently.
        growth = math.exp(min(self.lam * dt, 600))
        weight = self.gamma * (growth if self.reading == "weighted" else dt)
        if self.penalty == "l1":
            zone = DeadZone(self.target - weight, self.target + weight, dt * self.bound)
            return Law(kernel, dt, self.bound, _soft_threshold, zone)
        pull = Pull(self.target, dt / (weight + dt), dt * self.bound)
        return Law(kernel, dt, self.bound, _proportional, pull)
