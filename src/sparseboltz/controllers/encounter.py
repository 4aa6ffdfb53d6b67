"""A kernel and a law together: all that decides what two agents do when they meet."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._compile.compilation import BATCH_SIZE, Constants, Formula, as_constants, compiled
from .._compile.in_python import python_error
from .._compile.llvm import add, on_stack
from .._compile.vectors import State, as_state, dot, load, shorten, store
from .._support.checks import Array
from ..kernels.base import BaseKernel, guarded
from ..kernels.pair import free_states
from .batches import BATCH, PLANES, FastPath, enter, enter_plane, leave_plane


class Fields(NamedTuple):
    force: Array  # P[μ]
    control: Array  # K[μ]


@dataclass(frozen=True, eq=False)
class Encounter:
    """What the solvers' loops are compiled from. The names are those of `Law`."""

    kernel: BaseKernel
    dt: float
    bound: float  # 0 if there is no control
    dimension: int
    push: Formula
    constants: Constants
    fast_path: FastPath | None
    in_planes: Formula | None

    @functools.cached_property
    def kernel_formulas(self) -> tuple[Formula, Formula]:
        return guarded(self.kernel)

    @functools.cached_property
    def arguments(self) -> tuple[float, Constants, Constants, State]:
        """Δt, the kernel's and the law's constants, and the state zero."""
        zero = as_state(0, self.dimension)
        return self.dt, as_constants(self.kernel.constants), self.constants, zero

    @property
    def zero_set(self) -> tuple[State, float] | None:
        """The centre and radius of a ball, if no pair with both free states in it gets a push.

        Only our own laws' constants can say so: those of a user's law come wrapped in a guard.
        """
        return getattr(self.constants, "zero_set", None)

    def controls(self, xs: Array, ys: Array) -> Array:
        """u(x, y) for two arrays of states."""
        loop = _evaluator(*self.kernel_formulas, self.push)
        controls = loop(np.array(xs, order="C"), np.array(ys, order="C"), *self.arguments)
        return shorten(controls, self.bound) + 0.0

    def fields(self, points: Array, states: Array, weights: Array) -> Fields:
        """The mean fields at `points`, for μ = Σ weights·δ(states)."""
        loop = _averager(*self.kernel_formulas, self.push, self.fast_path, self.in_planes)
        points, states = np.ascontiguousarray(points, float), np.ascontiguousarray(states, float)
        force, control = loop(points, states, weights, *self.arguments)
        return Fields(force, shorten(control, 2 * self.bound))

    def error(self) -> Exception | None:
        """The exception that the user's kernel or law last raised in a compiled loop, if any."""
        formulas = self.push, *(self.fast_path or ())
        errors = (python_error(formula, self.constants, self.dimension) for formula in formulas)
        return self.kernel.error() or next(filter(None, errors), None)


@functools.lru_cache(maxsize=64)
def _evaluator(strength: Formula, reverse: Formula, push: Formula) -> Formula:
    def evaluate(xs: Array, ys: Array, dt: float, k: Constants, c: Constants, zero: State) -> Array:
        for i in range(xs.shape[-1]):
            x, y = load(xs, i, zero), load(ys, i, zero)
            x_free, y_free = free_states(x, y, strength(x, y, k, dt / 2), reverse(x, y, k, dt / 2))
            known = not np.isnan(dot(x_free, x_free))
            store(xs, i, zero + (push(x, y, x_free, y_free, c) / dt) * (1.0 if known else np.nan))
        return xs

    return compiled(evaluate, strength, push)


@functools.lru_cache(maxsize=64)
def _averager(
    strength: Formula,
    reverse: Formula,
    push: Formula,
    fast_path: FastPath | None,
    in_planes: Formula | None,
) -> Formula:
    batched, planar = fast_path is not None, in_planes is not None
    prepare, read = fast_path or (in_planes or push, push)
    layout, in_parts = PLANES if planar else BATCH, batched or planar

    def average(
        points: Array, ys: Array, weights: Array, dt: float, k: Constants, c: Constants, zero: State
    ) -> tuple[Array, Array]:
        force, control, batch = np.empty_like(points), np.empty_like(points), on_stack(layout)
        size = BATCH_SIZE if in_parts else weights.size
        for i in range(points.shape[-1]):
            x, forces, pushes = load(points, i, zero), zero, zero
            for first in range(0, weights.size, size):
                shares = weights[first : first + size]
                for j in range(shares.size):
                    y = load(ys, first + j, zero)
                    pull, pull_back = strength(x, y, k, 1.0), reverse(x, y, k, 1.0)
                    forces = add(forces, shares[j] * (pull * (y - x)))
                    x_free, y_free = free_states(x, y, dt / 2 * pull, dt / 2 * pull_back)
                    if batched:
                        enter(batch, j, x, y, x_free, y_free)
                    elif planar:
                        enter_plane(batch, j, x, y, dt / 2 * pull, c.target)
                    else:
                        pushes = add(pushes, shares[j] * push(x, y, x_free, y_free, c))
                if in_parts:
                    prepare(batch, shares.size, c)
                    for j in range(shares.size):
                        if batched:
                            dx = read(batch, j, c)[0]
                        else:
                            dx = leave_plane(batch, j, x, load(ys, first + j, zero), c.target)[2]
                        pushes = add(pushes, shares[j] * dx)
            store(force, i, forces)
            store(control, i, 2.0 * pushes / dt)
        return force, control

    return compiled(average, strength, push, prepare)
