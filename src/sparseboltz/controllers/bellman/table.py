"""The feedback as the paper's Algorithm 1 applies it: (3.17) tabulated at the nodes, and looked up.

Both lookups, at the nearest node and by interpolation, are of first order in the grid step. Neither
can bring two agents to exactly the same state.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._compile.compilation import Rows, clip, formula
from ..._compile.llvm import scalar_load, unpack
from ..._support.checks import Array
from ..batches import FastPath
from .semi_lagrangian import SemiLagrangian
from .triangles import cell_of


class Table(NamedTuple):
    """The controls at the nodes, and what turns a state into an index."""

    words: NDArray[np.int64]  # u(x_i, x_j) and u(x_j, x_i) as two float32: one load a pair
    dt: float
    scale: float  # x·scale + offset is k + ½ at node k
    offset: float
    size: float  # nodes along an axis
    nodes: Array = np.empty(0)


def tabulate(scheme: SemiLagrangian, policy: Array) -> Table:
    """Return the table of a policy, in single precision.

    On the diagonal both agents get the mean of their two controls. A control that rounding took
    past the bound is moved back inside it.
    """
    single = policy[:-1].astype(np.float32)
    np.fill_diagonal(single, (policy.diagonal() + policy[-1]) / 2)
    beyond = abs(single.astype(float)) > scheme.bound
    single[beyond] = np.nextafter(single[beyond], np.float32(0))
    words = np.stack([single, single.T], axis=-1).ravel().view(np.int64)
    offset = 0.5 - scheme.nodes[0] / scheme.step
    return Table(words, scheme.dt, 1 / scheme.step, offset, float(len(single)), scheme.nodes)


@formula
def _nearest_index(x: float, y: float, table: Table) -> np.int32:
    """Return the flat index of the node nearest to (x, y), on an even grid."""
    i = np.floor(clip(x * table.scale + table.offset, 0.0, table.size - 1.0))
    j = np.floor(clip(y * table.scale + table.offset, 0.0, table.size - 1.0))
    return np.int32(i * table.size + j)


@formula
def nearest(x: float, y: float, x_free: float, y_free: float, table: Table) -> float:
    """Return the displacement Δt·u at the node nearest to (x, y), on an even grid."""
    return table.dt * unpack(table.words[np.uint64(_nearest_index(x, y, table))])[0]


@formula
def linear(x: float, y: float, x_free: float, y_free: float, table: Table) -> float:
    """Return the displacement Δt·u at (x, y), interpolated on the triangles of an even grid."""
    a = clip(x * table.scale + (table.offset - 0.5), 0.0, table.size - 1.0)
    b = clip(y * table.scale + (table.offset - 0.5), 0.0, table.size - 1.0)
    n = np.int64(table.size)
    words = table.words
    i, j = min(np.int64(a), n - 2), min(np.int64(b), n - 2)
    a, b = a - i, b - j  # type: ignore[assignment]
    k = i * n + j
    first = unpack(words[np.uint64(k)])[0]
    last = unpack(words[np.uint64(k + n + 1)])[0]
    middle = unpack(words[np.uint64(k + (n if a > b else 1))])[0]
    return table.dt * (first + max(a, b) * (middle - first) + min(a, b) * (last - middle))


@formula
def _evened(x: float, table: Table) -> float:
    """Return the state that would have the same place among the nodes, if they were even."""
    p = cell_of(x, table.nodes)
    place = p + (x - table.nodes[p]) / (table.nodes[p + 1] - table.nodes[p])
    return table.nodes[0] + place / table.scale


@formula
def nearest_uneven(x: float, y: float, x_free: float, y_free: float, table: Table) -> float:
    """Return what `nearest` does, on a grid whose nodes are not evenly spaced."""
    return nearest(_evened(x, table), _evened(y, table), x_free, y_free, table)


@formula
def linear_uneven(x: float, y: float, x_free: float, y_free: float, table: Table) -> float:
    """Return what `linear` does, on a grid whose nodes are not evenly spaced."""
    return linear(_evened(x, table), _evened(y, table), x_free, y_free, table)


@formula
def _fetch(batch: Rows, n: int, table: Table) -> None:
    """Write the table's entry for each of the first n pairs into `batch.words`.

    The indices have a loop of their own, which runs on vector instructions. The loads cannot.
    """
    words = batch.words
    for i in range(n):
        words[i] = _nearest_index(batch.x[i], batch.y[i], table)
    for i in range(n):
        words[i] = scalar_load(table.words, words[i])


@formula
def _fetched(batch: Rows, i: int, table: Table) -> tuple[float, float]:
    """Return both displacements of pair i, once `_fetch` has run."""
    u, v = unpack(batch.words[i])
    return table.dt * u, table.dt * v


NEAREST_IN_BATCHES = FastPath(_fetch, _fetched)

#: For each lookup that jumps between nodes, the one that interpolates the same table.
INTERPOLATED = {nearest: linear, nearest_uneven: linear_uneven}
