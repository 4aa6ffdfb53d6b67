"""What the controllers share: the objective, and the feedback law that solving it gives."""

import dataclasses
import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks
from ._checks import Array
from ._jit import Formula, add, compiled, formula
from .kernels import BaseKernel, pointwise

Table = NDArray[np.int64]

#: An applied control counts as "on" above this size.
ACTIVE = 1e-3


@formula
def _no_push(x: float, y: float, drifted: float, c: Array, table: Table) -> float:
    return -0.0  # unlike +0.0, adding this compiles to nothing


@dataclass(frozen=True, eq=False)
class Law:
    """A feedback law for a pair, as ``control.solve(kernel, dt)`` returns it.

    Attributes
    ----------
    kernel
        The kernel that it was solved for.
    dt
        The pair's time step Δt.
    bound
        Its values lie in U = [−bound, bound].
    """

    kernel: BaseKernel
    dt: float
    bound: float = 0.0
    # The displacement Δt·u(x, y), from x, y, the uncontrolled next state of x, the constants
    # and the table. Every solver and every plot goes through this one formula.
    _push: Formula = field(default=_no_push, repr=False)
    _constants: Array = field(default_factory=lambda: np.zeros(1), repr=False)
    _table: Table = field(default_factory=lambda: np.zeros(1, np.int64), repr=False)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The control u(x, y) of the agent at x that meets one at y; scalars or arrays."""
        loop = _evaluator(self.kernel._formulas[0], self._push)
        return np.clip(pointwise(loop, x, y, *self._arguments), -self.bound, self.bound) + 0.0

    def _fields(self, points: Array, states: Array, weights: Array) -> Array:
        """The force P[μ] and the control K[μ] at `points`, for μ = Σ weights·δ(states)."""
        loop = _averager(self.kernel._formulas[0], self._push)
        fields = loop(points, states, weights, *self._arguments)
        fields[1].clip(-2 * self.bound, 2 * self.bound, out=fields[1])
        return fields

    def _continuous(self) -> "Law":
        """This law, without jumps that only come from how it is stored."""
        return self

    @functools.cached_property
    def _arguments(self) -> tuple[float, Array, Array, Table]:
        return self.dt, self.kernel._constants, self._constants, self._table


@functools.lru_cache(maxsize=64)
def _evaluator(strength: Formula, push: Formula) -> Formula:
    def evaluate(xs: Array, ys: Array, dt: float, k: Array, c: Array, table: Table) -> Array:
        for i in range(xs.size):
            x, y = xs[i], ys[i]
            drifted = x + strength(x, y, k, 0.5 * dt) * (y - x)
            xs[i] = np.nan if np.isnan(drifted) else push(x, y, drifted, c, table) / dt
        return xs

    return compiled(evaluate, strength, push)


@functools.lru_cache(maxsize=64)
def _averager(strength: Formula, push: Formula) -> Formula:
    def average(
        points: Array, ys: Array, weights: Array, dt: float, k: Array, c: Array, table: Table
    ) -> Array:
        fields = np.empty((2, points.size))
        for i in range(points.size):
            x, forces, pushes = points[i], 0.0, 0.0
            for j in range(ys.size):
                force = strength(x, ys[j], k, 1.0) * (ys[j] - x)
                forces = add(forces, weights[j] * force)
                pushes = add(pushes, weights[j] * push(x, ys[j], x + 0.5 * dt * force, c, table))
            fields[0, i], fields[1, i] = forces, 2.0 * pushes / dt
        return fields

    return compiled(average, strength, push)


@dataclass(frozen=True)
class Objective:
    """The pair's running cost ½(x − x̂)² + ½(y − x̂)² + γ(φ(u) + φ(v)), discounted at rate λ."""

    gamma: float = 0.3
    lam: float = 0.05
    penalty: str = "l1"
    target: float = 0.0
    bound: float = 1.0

    def __post_init__(self) -> None:
        _checks.store(
            self,
            gamma=_checks.positive("gamma", self.gamma),
            lam=_checks.real("lam", self.lam, 0),
            penalty=_checks.choice("penalty", self.penalty, ("l1", "l2")),
            target=_checks.real("target", self.target),
            bound=_checks.positive("bound", self.bound),
        )

    def _price(self, mean_abs: Any, mean_square: Any) -> Any:
        """The population's control cost, mean 2γφ(K/2), from the means of |K| and K²."""
        return self.gamma * (mean_abs if self.penalty == "l1" else mean_square / 4)

    @property
    def _attributes(self) -> dict[str, Any]:
        values = {key: v for key, v in dataclasses.asdict(self).items() if v is not None}
        return {"controller": type(self).__name__, **values}


class Controller(Objective):
    """An objective together with a way to turn it into a feedback law."""

    def solve(
        self, kernel: BaseKernel, dt: float = 1e-4, *, span: tuple[float, float] = (-1.0, 1.0)
    ) -> Law:
        raise NotImplementedError


def check_control(control: Any) -> Controller | None:
    if control is not None and not isinstance(control, Controller):
        raise TypeError(
            f"control must be Instantaneous(), InfiniteHorizon() or None, got {control!r:.60}"
        )
    return control
