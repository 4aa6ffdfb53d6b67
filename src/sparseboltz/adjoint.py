"""The N-agent system under open-loop controls, and the discrete adjoint of its state cost."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ._checks import Array
from ._jit import Formula, add, compiled
from .feedback import Law, Objective
from .kernels import BaseKernel


@dataclass(frozen=True)
class OpenLoop:
    """x[k+1] = x[k] + dt (force + K[k]), with the population cost summed over k < n_steps."""

    kernel: BaseKernel
    objective: Objective
    initial: Array
    dt: float
    n_steps: int

    @functools.cached_property
    def weights(self) -> Array:
        """The weight of one agent at each step, in the cost and in `inner`."""
        times = self.dt * np.arange(self.n_steps)
        return self.dt * np.exp(-self.objective.lam * times) / self.initial.size

    def inner(self, a: Array, b: Array) -> float:
        return float(self.weights @ np.einsum("ki,ki->k", a, b))

    def path(self, controls: Array, rule: Callable[[Array, Array], Array] | None = None) -> Array:
        """The states before each step. A `rule(states, force)` fills in `controls` on the way."""
        law, n = Law(self.kernel, 2 * self.dt), self.initial.size
        path, states, shares = np.empty_like(controls), self.initial, np.full(n, 1 / n)
        # One arithmetic for recording and replaying: on an unstable path, rounding would grow.
        for k, control in enumerate(controls):
            path[k] = states
            force = law._fields(states, states, shares)[0]
            if rule:
                control[:] = rule(states, force)
            states = states + self.dt * (force + control)
        return path

    def state_cost(self, path: Array) -> float:
        error = path - self.objective.target
        return self.inner(error, error)

    def control_cost(self, controls: Array) -> float:
        mean_abs = self.weights @ abs(controls).sum(axis=1)
        return float(self.objective._price(mean_abs, self.inner(controls, controls)))

    def gradient(self, path: Array) -> Array:
        """The gradient of the state cost in the controls, for the product `inner`."""
        transport = _transport(*self.kernel._formulas)
        beta = np.exp(-self.objective.lam * self.dt)
        nudge = 1e-7 * max(1.0, float(np.ptp(self.initial)))
        gradient = np.zeros_like(path)
        for k in range(self.n_steps - 1, 0, -1):
            carried = transport(path[k], gradient[k], nudge, self.kernel._constants)
            source = 2 * (path[k] - self.objective.target)
            gradient[k - 1] = beta * (gradient[k] + self.dt * (carried + source))
        return gradient


@functools.lru_cache(maxsize=64)
def _transport(strength: Formula, reverse: Formula) -> Formula:
    def transport(x: Array, p: Array, nudge: float, k: Array) -> Array:
        """Jᵀp, for the Jacobian J of the mean force, without forming J.

        Users' kernels come with no derivative, so every kernel gets a central difference.
        """
        result = np.empty(x.size)
        for i in range(x.size):
            up, down, total = x[i] + nudge, x[i] - nudge, 0.0
            for j in range(x.size):
                y = x[j]
                above = p[i] * strength(up, y, k, 1.0) - p[j] * reverse(up, y, k, 1.0)
                below = p[i] * strength(down, y, k, 1.0) - p[j] * reverse(down, y, k, 1.0)
                total = add(total, 0.0 if j == i else above * (y - up) - below * (y - down))
            result[i] = total / ((up - down) * x.size)
        return result

    return compiled(transport, strength)
