"""The N-agent system under open-loop controls: its cost, and the gradient of its state cost.

The cost is the paper's (4.18), for a density that consists of N agents. Open-loop controls are
given in advance, as an array of shape (steps, axes, agents). The gradient comes from the discrete
adjoint: one sweep backwards in time gives the derivative in every control at once.
"""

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

Steering = Callable[[int, Array, Array], Array]  # K, from the step, the states and the force

ACTION = 10  # after this many of the model's time scales, a control has done most of its work
_NUDGE = 1e-7  # the step of the kernel's central difference, as a share of the crowd's extent


def relative_size(square: float, duration: float, scales: Scales) -> float:
    """Return a control's root mean square as a share of the useful speed, or infinity for NaN.

    `square` is the integral of its square over `duration`. The mean is taken over at most ACTION
    time scales, so that a long rest at the end does not make every control look small.
    """
    mean = square / min(duration, ACTION * scales.time)
    return math.inf if math.isnan(mean) else math.sqrt(mean) / scales.speed


@dataclass(frozen=True)
class OpenLoop:
    """The problem of steering x[k+1] = x[k] + dt (force + K[k]) from the states `initial`.

    The force on an agent is P[μ], the mean of P(x, y)(y − x) over all agents y. The cost is the
    paper's (4.18), summed over the steps k < n_steps.
    """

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
        """The longest side of the box around the bulk at the start; or else the model's length."""
        sides = np.ptp(self.initial.T.clip(*self.scales.crowd), axis=0)
        return float(sides.max()) or self.scales.length

    def inner(self, a: Array, b: Array) -> float:
        """Return the inner product of two arrays of controls or states, weighted as in the cost."""
        by_step = np.einsum("ki,ki->k", a.reshape(len(a), -1), b.reshape(len(b), -1))
        return float(self.weights @ by_step)

    def size(self, controls: Array) -> float:
        """Return the root mean square of these controls, as a share of the useful speed."""
        duration = self.weights.sum() * self.initial.shape[-1]
        return relative_size(self.inner(controls, controls), duration, self.scales)

    @functools.cached_property
    def formulas(self) -> tuple[Formula, Formula]:
        """The kernel's formulas for P(x, y) and P(y, x)."""
        return guarded(self.model.kernel)

    @functools.cached_property
    def dynamics(self) -> loops.Dynamics:
        """The constants that the compiled loops read."""
        return loops.Dynamics(
            dt=self.dt,
            beta=math.exp(-self.objective.lam * self.dt),
            target=as_state(self.model.target, len(self.initial)),
            nudge=_NUDGE * self.extent,
            kernel=as_constants(self.model.kernel.constants),
        )

    @functools.cached_property
    def order(self) -> loops.Order:
        """An `Order` without effect: agents may pass each other, and none is held on the target.

        It lets this problem share its adjoint loop with the constrained one in `landing`.
        """
        n = self.initial.size
        return loops.Order(
            ranks=np.arange(float(n)), clearance=-math.inf, landing=np.full(n, self.n_steps)
        )

    def _empty_path(self) -> tuple[Array, Callable[..., None], Array]:
        """Return a path with only its first row filled, the loop that fills it, and a force array.

        The loop is `march(controls, first, last, dynamics)`. It fills path[first:last], and leaves
        the force on the last of those states in the force array.
        """
        kernel = self.model.kernel
        path = np.empty((self.n_steps + 1, *self.initial.shape))
        path[0] = self.initial
        force = np.empty(self.initial.shape)
        halves = len(self.initial) == 1 and kernel.radial and limits(kernel)[0] >= 0
        march = loops.forwards(self.formulas[0], halves)
        return path, functools.partial(march, path, force), force

    def states(self, controls: Array) -> Array:
        """Return the states before each step, and after the last."""
        path, march, _ = self._empty_path()
        march(controls, 0, len(path), self.dynamics)
        return path

    def path(self, controls: Array) -> Array:
        """Return the states before each step, which are those that the cost counts."""
        return self.states(controls)[:-1]

    def steered(self, rule: Steering, steady_from: int = 0) -> Array:
        """Return the controls that the feedback `rule(step, states, force)` applies.

        From the step `steady_from` on, the rule must not depend on the step, so that a crowd at
        rest keeps its control. The same loop moves the agents as in `path`, because on an unstable
        path any difference in rounding would grow.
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
        """Return the whole cost of these controls, or infinity in place of NaN."""
        cost = self.state_cost(self.path(controls)) + self.control_cost(controls)
        return math.inf if math.isnan(cost) else cost

    def state_cost(self, path: Array) -> float:
        """Return the discounted integral of the agents' mean squared distance from the target."""
        error = path - self.target
        return self.inner(error, error)

    def control_cost(self, controls: Array) -> float:
        """Return the discounted integral of the mean price 2γφ(K/2) of the controls."""
        mean_abs = self.weights @ lengths(controls).sum(axis=-1).ravel()
        return float(self.objective.price(mean_abs, self.inner(controls, controls)))

    def gradient(self, path: Array) -> Array:
        """Return the gradient of the state cost in the controls, for the inner product `inner`."""
        return self._fill_gradient(path, np.zeros_like(path))

    def _fill_gradient(self, path: Array, gradient: Array) -> Array:
        """Fill `gradient` by the adjoint sweep along `path`, and return it.

        It comes with its last step filled, and every step that holds an agent on the target.
        """
        strength, reverse = self.formulas
        if len(self.initial) > 1:
            sweep = loops.backwards_for_vectors(strength)
            sweep(path, gradient, self.dynamics)
        else:
            sweep = loops.backwards(strength, reverse, self.model.kernel.radial)
            rows = (self.n_steps, -1)
            sweep(path.reshape(rows), gradient.reshape(rows), self.order, self.dynamics)
        return gradient
