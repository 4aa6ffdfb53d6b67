"""The N-agent system under open-loop controls, and the discrete adjoint of its state cost."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._compile.compilation import Formula, as_constants
from ..._compile.vectors import as_state, lengths
from ..._support.checks import Array
from ..._support.threads import stop_if_abandoned
from ...controllers.objective import Objective
from ...controllers.scales import Scales
from ...kernels.base import guarded, limits
from ...model.model import Model
from . import loops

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
        sides = np.ptp(self.initial.T.clip(*self.scales.crowd), axis=0)
        return float(sides.max()) or self.scales.length

    def inner(self, a: Array, b: Array) -> float:
        by_step = np.einsum("ki,ki->k", a.reshape(len(a), -1), b.reshape(len(b), -1))
        return float(self.weights @ by_step)

    def size(self, controls: Array) -> float:
        duration = self.weights.sum() * self.initial.shape[-1]
        return relative_size(self.inner(controls, controls), duration, self.scales)

    @functools.cached_property
    def formulas(self) -> tuple[Formula, Formula]:
        return guarded(self.model.kernel)

    @functools.cached_property
    def dynamics(self) -> loops.Dynamics:
        beta = math.exp(-self.objective.lam * self.dt)
        target = as_state(self.model.target, len(self.initial))
        constants = as_constants(self.model.kernel.constants)
        return loops.Dynamics(self.dt, beta, target, 1e-7 * self.extent, constants)

    @functools.cached_property
    def order(self) -> loops.Order:
        """Here none is kept, and nobody lands."""
        n = self.initial.size
        return loops.Order(np.arange(float(n)), -math.inf, np.full(n, self.n_steps))

    def _empty_path(self) -> tuple[Array, Callable[..., None], Array]:
        """A path with its first row, the loop that fills it, and the force that this leaves."""
        kernel, shape = self.model.kernel, self.initial.shape
        path, force = np.empty((self.n_steps + 1, *shape)), np.empty(shape)
        path[0], halves = self.initial, len(force) == 1 and kernel.radial and limits(kernel)[0] >= 0
        march = loops.forwards(self.formulas[0], halves)
        return path, functools.partial(march, path, force), force

    def states(self, controls: Array) -> Array:
        """The states before each step, and after the last."""
        path, march, _ = self._empty_path()
        march(controls, 0, len(path), self.dynamics)
        return path

    def path(self, controls: Array) -> Array:
        return self.states(controls)[:-1]

    def steered(self, rule: Steering, steady_from: int = 0) -> Array:
        """The controls that `rule(step, states, force)` gives; from `steady_from`, at any step.

        The same loop moves the agents as in `path`: on an unstable path, rounding would grow.
        """
        path, march, force = self._empty_path()
        controls = np.empty_like(path[1:])
        for k in range(self.n_steps):
            march(controls, k, k + 1, self.dynamics)
            if k > steady_from and (path[k] == path[k - 1]).all():
                controls[k:] = controls[k - 1]
                break
            controls[k] = rule(k, path[k], force)
            stop_if_abandoned()
        return controls

    def cost(self, controls: Array) -> float:
        """It is infinite for NaN."""
        cost = self.state_cost(self.path(controls)) + self.control_cost(controls)
        return math.inf if math.isnan(cost) else cost

    def state_cost(self, path: Array) -> float:
        error = path - self.target
        return self.inner(error, error)

    def control_cost(self, controls: Array) -> float:
        mean_abs = self.weights @ lengths(controls).sum(axis=-1).ravel()
        return float(self.objective.price(mean_abs, self.inner(controls, controls)))

    def gradient(self, path: Array) -> Array:
        """The gradient of the state cost in the controls, for the product `inner`."""
        return self._fill_gradient(path, np.zeros_like(path))

    def _fill_gradient(self, path: Array, gradient: Array) -> Array:
        radial, rows = self.model.kernel.radial, (self.n_steps, -1)
        if len(self.initial) > 1:
            loops.backwards_for_vectors(self.formulas[0])(path, gradient, self.dynamics)
        else:
            sweep = loops.backwards(*self.formulas, radial)
            sweep(path.reshape(rows), gradient.reshape(rows), self.order, self.dynamics)
        return gradient
