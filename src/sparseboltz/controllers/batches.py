"""Pairs on their way through a law that treats many at once."""

from typing import NamedTuple

import numpy as np

from .._compile.compilation import Formula, Rows, formula, rows
from .._compile.vectors import State, dot
from ..kernels.pair import free_states


class FastPath(NamedTuple):
    """A law's own way to treat many pairs at once. It must agree with the law's `push`.

    `prepare(batch, n, constants)` works on the first n pairs of a batch. It reads the rows ``x``,
    ``y``, ``x_free`` and ``y_free``, and may write ``dx``, ``dy`` and the integers ``words``.
    `read(batch, i, constants)` then gives the displacements of both agents of pair i.
    """

    prepare: Formula
    read: Formula


#: The record of a `FastPath`.
BATCH = np.dtype(rows("x y x_free y_free dx dy").descr + rows("words", np.int64).descr, align=True)

#: The record of `Law.in_planes(batch, n, constants)`. That is the fast path of a law for vectors,
#: which acts in the plane of the mean m, from `constants.target`, and the half gap g. It reads
#: their inner products, and writes the displacements x_m·m + x_g·g and y_m·m + y_g·g.
PLANES = rows("pull mm gg mg x_m x_g y_m y_g")


@formula
def enter(batch: Rows, i: int, x: float, y: float, x_free: float, y_free: float) -> None:
    batch.x[i], batch.y[i], batch.x_free[i], batch.y_free[i] = x, y, x_free, y_free


@formula
def mean_and_gap(x_free: State, y_free: State, target: State) -> tuple[State, State]:
    return 0.5 * (x_free + y_free) - target, 0.5 * (x_free - y_free)


@formula
def enter_pull(batch: Rows, i: int, pull: float) -> None:
    batch.pull[i] = pull


@formula
def pulled(batch: Rows, i: int, x: State, y: State) -> tuple[State, State]:
    """The free states of a pair of vectors whose εP is in the batch."""
    return free_states(x, y, batch.pull[i], batch.pull[i])


@formula
def enter_plane(batch: Rows, i: int, x: State, y: State, pull: float, target: State) -> None:
    enter_pull(batch, i, pull)
    x_free, y_free = pulled(batch, i, x, y)
    m, g = mean_and_gap(x_free, y_free, target)
    batch.mm[i], batch.gg[i], batch.mg[i] = dot(m, m), dot(g, g), dot(m, g)


@formula
def leave_plane(batch: Rows, i: int, x: State, y: State, target: State) -> tuple[State, ...]:
    """The pair's free states, and its displacements."""
    x_free, y_free = pulled(batch, i, x, y)
    m, g = mean_and_gap(x_free, y_free, target)
    return x_free, y_free, batch.x_m[i] * m + batch.x_g[i] * g, batch.y_m[i] * m + batch.y_g[i] * g
