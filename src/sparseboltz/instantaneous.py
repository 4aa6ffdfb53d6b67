"""Instantaneous control: the best control for the next step alone."""

import math
from dataclasses import dataclass

import numpy as np

from . import _checks
from ._checks import Array
from ._jit import clip, formula
from .feedback import Controller, Law, Table
from .kernels import BaseKernel, check_kernel


@formula
def _soft_threshold(x: float, y: float, drifted: float, c: Array, table: Table) -> float:
    """Go to the nearest point of the dead zone [c[1], c[2]], by at most c[0]."""
    return clip(clip(drifted, c[1], c[2]) - drifted, -c[0], c[0])


@formula
def _proportional(x: float, y: float, drifted: float, c: Array, table: Table) -> float:
    """Go the share c[2] of the way to the target c[1], by at most c[0]."""
    return clip(c[2] * c[1] - c[2] * drifted, -c[0], c[0])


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
        _checks.choice("reading", self.reading, ("weighted", "printed"))

    def solve(
        self, kernel: BaseKernel, dt: float = 1e-4, *, span: tuple[float, float] = (-1.0, 1.0)
    ) -> Law:
        """The law for a pair with time step `dt`. It holds everywhere, whatever `span` is."""
        check_kernel(kernel)
        dt = _checks.positive("dt", dt)
        # Both readings are one minimisation, with the effort weighted differently.
        growth = math.exp(min(self.lam * dt, 600))
        weight = self.gamma * (growth if self.reading == "weighted" else dt)
        if self.penalty == "l1":
            push, constants = _soft_threshold, (self.target - weight, self.target + weight)
        else:
            push, constants = _proportional, (self.target, dt / (weight + dt))
        return Law(kernel, dt, self.bound, push, np.array([dt * self.bound, *constants]))
