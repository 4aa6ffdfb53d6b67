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
    """The mean interaction force and the mean control, at some points."""

    force: Array  # P[μ], the paper's (1.2)
    control: Array  # K[μ], the paper's (4.24)


@dataclass(frozen=True, eq=False)
class Encounter:
    """The formulas and constants that the solvers' loops are compiled from.

    `Law.under` makes one, and `Law` describes the fields.
    """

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
        """The formulas for P(x, y) and P(y, x), with a guard around those of a user."""
        return guarded(self.kernel)

    @functools.cached_property
    def arguments(self) -> tuple[float, Constants, Constants, State]:
        """The last arguments of a loop: Δt, the kernel's and the law's constants, and a zero state.

        The type of the zero state tells compiled code the dimension.
        """
        zero = as_state(0, self.dimension)
        return self.dt, as_constants(self.kernel.constants), self.constants, zero

    @property
    def zero_set(self) -> tuple[State, float] | None:
        """The centre and radius of a ball, if no pair with both free states in it gets a push.

        Only our own laws' constants can say so: those of a user's law come wrapped in a guard.
        """
        return getattr(self.constants, "zero_set", None)

    def controls(self, xs: Array, ys: Array) -> Array:
        """Return the controls u(x, y), clipped to the bound. States have a row for each axis."""
        loop = _evaluator(*self.kernel_formulas, self.push)
        controls = loop(np.array(xs, order="C"), np.array(ys, order="C"), *self.arguments)
        return shorten(controls, self.bound) + 0.0  # adding 0.0 turns −0.0 into 0.0

    def fields(self, points: Array, states: Array, weights: Array) -> Fields:
        """Return the paper's mean fields (1.2) and (4.24) at `points`, for μ = Σ weights·δ(states).

        They are the means over y of P(x, y)(y − x) and of K(x, y) = 2u(x, y). The 2 converts the
        pair's clock to the crowd's.
        """
        loop = _averager(*self.kernel_formulas, self.push, self.fast_path, self.in_planes)
        points = np.ascontiguousarray(points, float)
        states = np.ascontiguousarray(states, float)
        force, control = loop(points, states, weights, *self.arguments)
        return Fields(force, shorten(control, 2 * self.bound))

    def error(self) -> Exception | None:
        """Return the exception that a user's kernel or law last raised in a loop, or None."""
        formulas = self.push, *(self.fast_path or ())
        errors = (python_error(formula, self.constants, self.dimension) for formula in formulas)
        return self.kernel.error() or next(filter(None, errors), None)


@functools.lru_cache(maxsize=64)
def _evaluator(strength: Formula, reverse: Formula, push: Formula) -> Formula:
    """Return a compiled loop that overwrites each x with u(x, y), for this kernel and law.

    `strength` and `reverse` give P(x, y) and P(y, x). `k` and `c` are the constants of the kernel
    and of the law. The control is NaN wherever the kernel is.
    """

    def evaluate(xs: Array, ys: Array, dt: float, k: Constants, c: Constants, zero: State) -> Array:
        for i in range(xs.shape[-1]):
            x = load(xs, i, zero)
            y = load(ys, i, zero)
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
    """Return a compiled loop that sums the mean fields (1.2) and (4.24), for this kernel and law.

    The names are as in `_evaluator`. A law with a fast path gets the partners of each point in
    batches. The flags that choose the path are constants, so only one branch is compiled.
    """
    batched = fast_path is not None
    planar = in_planes is not None
    # A formula that the chosen path never calls still needs a value, and `push` stands in for it.
    prepare, read = fast_path or (in_planes or push, push)
    layout = PLANES if planar else BATCH
    in_parts = batched or planar

    def average(
        points: Array, ys: Array, weights: Array, dt: float, k: Constants, c: Constants, zero: State
    ) -> tuple[Array, Array]:
        force = np.empty_like(points)
        control = np.empty_like(points)
        batch = on_stack(layout)
        size = BATCH_SIZE if in_parts else weights.size
        for i in range(points.shape[-1]):
            x = load(points, i, zero)
            forces = pushes = zero
            for first in range(0, weights.size, size):
                shares = weights[first : first + size]
                for j in range(shares.size):
                    y = load(ys, first + j, zero)
                    pull = strength(x, y, k, 1.0)
                    pull_back = reverse(x, y, k, 1.0)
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
