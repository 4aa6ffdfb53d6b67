"""Batches: the records through which a solver hands many pairs at once to a law.

A record has one row for each quantity, and a pair has the same index in every row.
"""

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
    """Write the states and the free states of pair i into a `BATCH` record."""
    batch.x[i], batch.y[i] = x, y
    batch.x_free[i], batch.y_free[i] = x_free, y_free


@formula
def mean_and_gap(x_free: State, y_free: State, target: State) -> tuple[State, State]:
    """Return the pair's mean m, measured from the target, and half its gap, g."""
    return 0.5 * (x_free + y_free) - target, 0.5 * (x_free - y_free)


@formula
def enter_pull(batch: Rows, i: int, pull: float) -> None:
    """Write εP of pair i into a batch, where ε = Δt/2 and P is the kernel's value for the pair."""
    batch.pull[i] = pull


@formula
def pulled(batch: Rows, i: int, x: State, y: State) -> tuple[State, State]:
    """Return the free states of pair i, by the paper's (3.12) with the εP that the batch holds."""
    return free_states(x, y, batch.pull[i], batch.pull[i])


@formula
def enter_plane(batch: Rows, i: int, x: State, y: State, pull: float, target: State) -> None:
    """Write pair i into a `PLANES` record: its εP, and the inner products of its m and g."""
    enter_pull(batch, i, pull)
    x_free, y_free = pulled(batch, i, x, y)
    m, g = mean_and_gap(x_free, y_free, target)
    batch.mm[i] = dot(m, m)
    batch.gg[i] = dot(g, g)
    batch.mg[i] = dot(m, g)


@formula
def leave_plane(batch: Rows, i: int, x: State, y: State, target: State) -> tuple[State, ...]:
    """Return the free states of pair i and then both displacements, from a `PLANES` record."""
    x_free, y_free = pulled(batch, i, x, y)
    m, g = mean_and_gap(x_free, y_free, target)
    return x_free, y_free, batch.x_m[i] * m + batch.x_g[i] * g, batch.y_m[i] * m + batch.y_g[i] * g
