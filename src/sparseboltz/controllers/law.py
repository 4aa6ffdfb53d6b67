"""A feedback law for a pair: what a controller gives, and all that a solver knows of it."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from .._support.compilation import Formula, compiled, formula
from .._support.llvm import add, on_stack
from ..kernels.base import BaseKernel, pointwise

#: An applied control counts as "on" above this size.
ACTIVE = 1e-3

#: The most pairs in a `BATCH`.
BATCH_SIZE = 256


def rows(names: str, kind: Any = float) -> np.dtype[Any]:
    """A record with one row of `BATCH_SIZE` values under each name."""
    return np.dtype([(name, kind, BATCH_SIZE) for name in names.split()], align=True)


#: Pairs on their way through a `FastPath`.
BATCH = np.dtype(rows("x y x_free y_free dx dy").descr + rows("words", np.int64).descr, align=True)


@formula
def free_states(x: float, y: float, pull: float, pull_back: float) -> tuple[float, float]:
    """The pair after a step without control, from εP(x, y) and εP(y, x)."""
    return x + pull * (y - x), y - pull_back * (y - x)


@formula
def enter(batch: Any, i: int, x: float, y: float, x_free: float, y_free: float) -> None:
    batch.x[i], batch.y[i], batch.x_free[i], batch.y_free[i] = x, y, x_free, y_free


class Fields(NamedTuple):
    force: Array  # P[μ]
    control: Array  # K[μ]


class FastPath(NamedTuple):
    """A law's own way to treat many pairs at once. It must agree with the law's `push`.

    `prepare(batch, n, constants)` works on the first n pairs of a batch. It reads the rows ``x``,
    ``y``, ``x_free`` and ``y_free``, and may write ``dx``, ``dy`` and the integers ``words``.
    `read(batch, i, constants)` then gives the displacements of both agents of pair i.
    """

    prepare: Formula
    read: Formula


@formula
def _no_push(x: float, y: float, x_free: float, y_free: float, constants: Any) -> float:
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
    push
        A formula of (x, y, x_free, y_free, constants) that gives the displacement Δt·u(x, y).
        The free states are where the step would take the two agents without control.
    constants
        A number, or a named tuple of numbers and arrays. Other values compile nothing.
    fast_path
        If given, the solvers use this in place of `push`.
    """

    kernel: BaseKernel
    dt: float
    bound: float = 0.0
    push: Formula = field(default=_no_push, repr=False)
    constants: Any = field(default=0.0, repr=False)
    fast_path: FastPath | None = field(default=None, repr=False)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The control u(x, y) of the agent at x that meets one at y; scalars or arrays."""
        loop = _evaluator(*self.kernel.formulas, self.push)
        return np.clip(pointwise(loop, x, y, *self.arguments), -self.bound, self.bound) + 0.0

    def fields(self, points: Array, states: Array, weights: Array) -> Fields:
        """The mean fields at `points`, for μ = Σ weights·δ(states)."""
        loop = _averager(*self.kernel.formulas, self.push, self.fast_path)
        force, control = loop(points, states, weights, *self.arguments)
        return Fields(force, control.clip(-2 * self.bound, 2 * self.bound))

    def continuous(self) -> "Law":
        """This law, without jumps that only come from how it is stored."""
        return self

    @property
    def attributes(self) -> dict[str, Any]:
        """What a result records of how the law was solved."""
        return {}

    @property
    def domain(self) -> tuple[float, float]:
        """The states for which it was solved. A run warns if agents leave them."""
        return -np.inf, np.inf

    @functools.cached_property
    def arguments(self) -> tuple[float, Any, Any]:
        return self.dt, self.kernel.constants, self.constants


@functools.lru_cache(maxsize=64)
def _evaluator(strength: Formula, reverse: Formula, push: Formula) -> Formula:
    def evaluate(xs: Array, ys: Array, dt: float, k: Any, c: Any) -> Array:
        for i in range(xs.size):
            x, y = xs[i], ys[i]
            x_free, y_free = free_states(x, y, strength(x, y, k, dt / 2), reverse(x, y, k, dt / 2))
            xs[i] = np.nan if np.isnan(x_free) else push(x, y, x_free, y_free, c) / dt
        return xs

    return compiled(evaluate, strength, push)


@functools.lru_cache(maxsize=64)
def _averager(
    strength: Formula, reverse: Formula, push: Formula, fast_path: FastPath | None
) -> Formula:
    batched = fast_path is not None
    prepare, read = fast_path or (push, push)

    def average(points: Array, ys: Array, weights: Array, dt: float, k: Any, c: Any) -> Any:
        force, control, batch = np.empty(points.size), np.empty(points.size), on_stack(BATCH)
        size = BATCH_SIZE if batched else ys.size
        for i in range(points.size):
            x, forces, pushes = points[i], 0.0, 0.0
            for first in range(0, ys.size, size):
                partners, shares = ys[first : first + size], weights[first : first + size]
                for j in range(partners.size):
                    y = partners[j]
                    pull, pull_back = strength(x, y, k, 1.0), reverse(x, y, k, 1.0)
                    forces = add(forces, shares[j] * (pull * (y - x)))
                    x_free, y_free = free_states(x, y, dt / 2 * pull, dt / 2 * pull_back)
                    if batched:
                        enter(batch, j, x, y, x_free, y_free)
                    else:
                        pushes = add(pushes, shares[j] * push(x, y, x_free, y_free, c))
                if batched:
                    prepare(batch, partners.size, c)
                    for j in range(partners.size):
                        dx, _ = read(batch, j, c)
                        pushes = add(pushes, shares[j] * dx)
            force[i], control[i] = forces, 2.0 * pushes / dt
        return force, control

    return compiled(average, strength, push, prepare)
