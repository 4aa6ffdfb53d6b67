"""A feedback law for a pair: what a controller gives, and all that a solver knows of it."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._compile.compilation import Formula, compiled, formula
from .._compile.llvm import add, on_stack
from .._compile.vectors import as_state, dot, load, shorten, store
from .._support.checks import Array
from ..kernels.base import BaseKernel, pointwise

#: At the paper's scales, an applied control counts as "on" above this size.
ACTIVE = 1e-3

#: The most pairs in a `BATCH`.
BATCH_SIZE = 256


def rows(names: str, kind: Any = float) -> np.dtype[Any]:
    """A record with one row of `BATCH_SIZE` values under each name."""
    return np.dtype([(name, kind, BATCH_SIZE) for name in names.split()], align=True)


#: Pairs on their way through a `FastPath`.
BATCH = np.dtype(rows("x y x_free y_free dx dy").descr + rows("words", np.int64).descr, align=True)

#: Pairs of vectors on their way through `Law.in_planes(batch, n, constants)`. That is the fast
#: path of a law which acts in the plane of the mean m, from `constants.target`, and the half gap g.
#: It reads their inner products, and writes the displacements x_m·m + x_g·g and y_m·m + y_g·g.
PLANES = rows("pull mm gg mg x_m x_g y_m y_g")


@formula
def free_states(x: float, y: float, pull: float, pull_back: float) -> tuple[float, float]:
    """The pair after a step without control, from εP(x, y) and εP(y, x)."""
    return x + pull * (y - x), y - pull_back * (y - x)


@formula
def enter(batch: Any, i: int, x: float, y: float, x_free: float, y_free: float) -> None:
    batch.x[i], batch.y[i], batch.x_free[i], batch.y_free[i] = x, y, x_free, y_free


@formula
def mean_and_gap(x_free: Any, y_free: Any, target: Any) -> tuple[Any, Any]:
    return 0.5 * (x_free + y_free) - target, 0.5 * (x_free - y_free)


@formula
def enter_pull(batch: Any, i: int, pull: float) -> None:
    batch.pull[i] = pull


@formula
def pulled(batch: Any, i: int, x: Any, y: Any) -> tuple[Any, Any]:
    """The free states of a pair of vectors whose εP is in the batch."""
    return free_states(x, y, batch.pull[i], batch.pull[i])


@formula
def enter_plane(batch: Any, i: int, x: Any, y: Any, pull: float, target: Any) -> None:
    enter_pull(batch, i, pull)
    x_free, y_free = pulled(batch, i, x, y)
    m, g = mean_and_gap(x_free, y_free, target)
    batch.mm[i], batch.gg[i], batch.mg[i] = dot(m, m), dot(g, g), dot(m, g)


@formula
def leave_plane(batch: Any, i: int, x: Any, y: Any, target: Any) -> tuple[Any, Any, Any, Any]:
    """The pair's free states, and its displacements."""
    x_free, y_free = pulled(batch, i, x, y)
    m, g = mean_and_gap(x_free, y_free, target)
    return x_free, y_free, batch.x_m[i] * m + batch.x_g[i] * g, batch.y_m[i] * m + batch.y_g[i] * g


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
        Its values lie in U, the ball of this radius: [−bound, bound] in one dimension.
    push
        A formula of (x, y, x_free, y_free, constants) that gives the displacement Δt·u(x, y).
        The free states are where the step would take the two agents without control.
    constants
        A number, or a named tuple of numbers and arrays. Other values compile nothing.
    fast_path
        If given, the solvers use this in place of `push`. It serves one dimension only.
    dimension
        That of the states. Above 1, `push` gets and gives vectors, which have +, −, products
        and quotients with numbers, and `abs` for their length.
    """

    kernel: BaseKernel
    dt: float
    bound: float = 0.0
    push: Formula = field(default=_no_push, repr=False)
    constants: Any = field(default=0.0, repr=False)
    fast_path: FastPath | None = field(default=None, repr=False)
    dimension: int = field(default=1, kw_only=True)
    in_planes: Formula | None = field(default=None, repr=False, kw_only=True)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Any:
        """The control u(x, y) of the agent at x that meets one at y; scalars or arrays.

        In more than one dimension, the coordinates lie along the last axis.
        """
        loop = _evaluator(*self.kernel.formulas, self.push)
        if self.dimension == 1:
            return np.clip(pointwise(loop, x, y, *self.arguments), -self.bound, self.bound) + 0.0
        xs, ys = self.pairs(x, y)
        columns = (np.array(a.reshape(-1, self.dimension).T, order="C") for a in (xs, ys))
        controls = shorten(loop(*columns, *self.arguments), self.bound, self.dimension)
        return controls.T.reshape(xs.shape) + 0.0

    def pairs(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, ...]:
        """x and y as arrays of one shape, with the coordinates on the last axis."""
        for name, shape in {"x": np.shape(x), "y": np.shape(y)}.items():
            if shape[-1:] != (self.dimension,):
                raise ValueError(
                    f"{name} must have {self.dimension} coordinates on its last axis, "
                    f"got shape {shape}"
                )
        return np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))

    def fields(self, points: Array, states: Array, weights: Array) -> Fields:
        """The mean fields at `points`, for μ = Σ weights·δ(states). Each axis has a row."""
        loop = _averager(*self.kernel.formulas, self.push, self.fast_path, self.in_planes)
        points, states = np.ascontiguousarray(points, float), np.ascontiguousarray(states, float)
        force, control = loop(points, states, weights, *self.arguments)
        return Fields(force, shorten(control, 2 * self.bound, self.dimension))

    def at(self, time: float) -> tuple["Law", float]:
        """The law in force at a kinetic time, and until when. A feedback never changes."""
        return self, np.inf

    def continuous(self) -> "Law":
        """This law, without jumps that only come from how it is stored."""
        return self

    @property
    def attributes(self) -> dict[str, Any]:
        """What a result records of how the law was solved."""
        return {}

    @property
    def domain(self) -> tuple[float, float]:
        """The states for which it was solved. A run warns if agents leave them.

        In more than one dimension, this is a range of distances from the target.
        """
        return -np.inf, np.inf

    @functools.cached_property
    def arguments(self) -> tuple[float, Any, Any, Any]:
        """Δt, the kernel's and the law's constants, and the state zero."""
        return self.dt, self.kernel.constants, self.constants, as_state(0, self.dimension)


@functools.lru_cache(maxsize=64)
def _evaluator(strength: Formula, reverse: Formula, push: Formula) -> Formula:
    def evaluate(xs: Array, ys: Array, dt: float, k: Any, c: Any, zero: Any) -> Array:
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
        points: Array, ys: Array, weights: Array, dt: float, k: Any, c: Any, zero: Any
    ) -> Any:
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
