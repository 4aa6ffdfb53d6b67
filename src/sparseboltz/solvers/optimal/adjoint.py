"""The N-agent system under open-loop controls, and the discrete adjoint of its state cost."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._compile.compilation import Constants, Formula, clip, compiled, formula
from ..._compile.llvm import add
from ..._compile.vectors import TINY, State, dot, lengths, load, store
from ..._support.checks import Array
from ...controllers.encounter import Encounter
from ...controllers.objective import Objective
from ...controllers.scales import Scales
from ...model.model import Model
from ..limit.agents import crowd_fields, euler_step

Steering = Callable[[int, Array, Array], Array]

ACTION = 10  # in so many of its own times, the control of a crowd has done most of its work


def relative_size(square: float, duration: float, scales: Scales) -> float:
    """The root mean square of a control, from its integral, as a share of the crowd's speed.

    A long rest does not dilute it. It is infinite for NaN.
    """
    mean = square / min(duration, ACTION * scales.time)
    return math.inf if math.isnan(mean) else math.sqrt(mean) / scales.speed


@dataclass(frozen=True)
class OpenLoop:
    """x[k+1] = x[k] + dt (force + K[k]), with the population cost summed over k < n_steps."""

    model: Model
    objective: Objective
    initial: Array
    dt: float
    n_steps: int

    @property
    def scales(self) -> Scales:
        return self.model.scales

    @functools.cached_property
    def target(self) -> Array:
        """x̂, in a shape that broadcasts against the states."""
        return self.model.target[:, None]

    @functools.cached_property
    def weights(self) -> Array:
        """The weight of one agent at each step, in the cost and in `inner`."""
        times = self.dt * np.arange(self.n_steps)
        return self.dt * np.exp(-self.objective.lam * times) / self.initial.shape[-1]

    @functools.cached_property
    def extent(self) -> float:
        """A scale of length."""
        return (
            float(np.ptp(self.initial.T.clip(*self.scales.crowd), axis=0).max())
            or self.scales.length
        )

    def inner(self, a: Array, b: Array) -> float:
        return float(
            self.weights @ np.einsum("ki,ki->k", a.reshape(len(a), -1), b.reshape(len(b), -1))
        )

    def size(self, controls: Array) -> float:
        duration = self.weights.sum() * self.initial.shape[-1]
        return relative_size(self.inner(controls, controls), duration, self.scales)

    def force(self, states: Array) -> Array:
        return crowd_fields(self._free, states).force

    @functools.cached_property
    def _free(self) -> Encounter:
        return self.model.encounter(self.model.law(None, self.dt))

    def path(self, controls: Array, rule: Steering | None = None) -> Array:
        """The states before each step. A `rule(step, states, force)` fills in `controls`."""
        path, states = np.empty_like(controls), self.initial
        # One arithmetic for recording and replaying: on an unstable path, rounding would grow.
        for k, control in enumerate(controls):
            path[k] = states
            force = self.force(states)
            if rule:
                control[:] = rule(k, states, force)
            states = euler_step(states, force + control, self.dt)
        return path

    def cost(self, controls: Array, rule: Steering | None = None) -> float:
        return self.state_cost(self.path(controls, rule)) + self.control_cost(controls)

    def state_cost(self, path: Array) -> float:
        error = path - self.target
        return self.inner(error, error)

    def control_cost(self, controls: Array) -> float:
        mean_abs = self.weights @ lengths(controls).sum(axis=-1).ravel()
        return float(self.objective.price(mean_abs, self.inner(controls, controls)))

    def gradient(self, path: Array) -> Array:
        """The gradient of the state cost in the controls, for the product `inner`."""
        gradient = np.zeros_like(path)
        for k in range(self.n_steps - 1, 0, -1):
            gradient[k - 1] = self.step_back(k, path[k], gradient[k])
        return gradient

    def step_back(self, step: int, states: Array, gradient: Array) -> Array:
        """The gradient in the controls before `step`, from that in the controls at `step`."""
        kernel, nudge, (_, k, _, zero) = self.model.kernel, 1e-7 * self.extent, self._free.arguments
        if len(states) == 1:
            carried = _transport(*kernel.formulas)(
                states[0], gradient[0], *self.order(step), nudge, k
            )
        else:
            carried = _radial_transport(kernel.formulas[0])(states, gradient, nudge, k, zero)
        source = 2 * (states - self.target)
        return math.exp(-self.objective.lam * self.dt) * (gradient + self.dt * (carried + source))

    def order(self, step: int) -> tuple[Array, float]:
        """The agents' ranks and the clearance between them, for `in_order`. Here none is kept."""
        return np.arange(float(self.initial.size)), -math.inf


@formula
def in_order(x: float, y: float, above: bool, clearance: float) -> float:
    """y, or the nearest state to it that lies `clearance` above x, or else below x."""
    return clip(y, x + clearance if above else -np.inf, np.inf if above else x - clearance)


@functools.lru_cache(maxsize=64)
def _transport(strength: Formula, reverse: Formula) -> Formula:
    def transport(
        x: Array, p: Array, ranks: Array, clearance: float, nudge: float, k: Constants
    ) -> Array:
        """Jᵀp, for the Jacobian J of the mean force, without forming J.

        Users' kernels come with no derivative, so every kernel gets a central difference.
        Agents of equal rank exert no force on each other.
        """

        def work(here: float, i: int, j: int) -> float:
            y = in_order(here, x[j], ranks[j] > ranks[i], clearance)
            return (p[i] * strength(here, y, k, 1.0) - p[j] * reverse(here, y, k, 1.0)) * (y - here)

        result = np.empty(x.size)
        for i in range(x.size):
            up, down, total = x[i] + nudge, x[i] - nudge, 0.0
            for j in range(x.size):
                change = work(up, i, j) - work(down, i, j)
                total = add(total, 0.0 if ranks[j] == ranks[i] else change)
            result[i] = total / ((up - down) * x.size)
        return result

    return compiled(transport, strength)


@functools.lru_cache(maxsize=64)
def _radial_transport(strength: Formula) -> Formula:
    def radial_transport(x: Array, p: Array, nudge: float, k: Constants, zero: State) -> Array:
        """Jᵀp for vectors. The force P(r) z has the Jacobian P + P′ z zᵀ/r, which is symmetric."""
        result, n = np.empty_like(x), x.shape[1]
        for i in range(n):
            here, own, total = load(x, i, zero), load(p, i, zero), zero
            for j in range(n):
                z, q = load(x, j, zero) - here, load(p, j, zero) - own
                r = abs(z)
                rise = strength(0.0, r + nudge, k, 1.0) - strength(0.0, r - nudge, k, 1.0)
                radial = rise / (2 * nudge) * dot(z, q) / (r + TINY)
                total = add(total, strength(0.0, r, k, 1.0) * q + radial * z)
            store(result, i, total / n)
        return result

    return compiled(radial_transport, strength)
