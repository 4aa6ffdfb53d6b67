"""Linear interpolation on a square grid of triangles, whose nodes need not be evenly spaced.

Each cell is split along its diagonal from the lowest corner to the highest, which is called its
cut. So a pair on the line x = y is interpolated only from nodes on that line, and V may have a
crease there: a line across which its slope jumps. Positions are offsets from a node, which keeps
the precision of a very short step.
"""

from typing import NamedTuple

import numpy as np

from ..._compile.compilation import clip, formula, in_place
from ..._support.checks import Array

#: Which triangle of a cell holds a point, and the weights of its three corners. See `triangle`.
Corners = tuple[int, float, float, float]


class Side(NamedTuple):
    """A cell along one axis, seen from a node."""

    low: float  # the offset of its lower end from the node
    high: float  # that of its upper end
    per_width: float


@formula
def at(table: Array, p: int, q: int) -> float:
    """Return table[p, q]. Unsigned indices spare numba's test for negative ones."""
    return table[np.uint64(p), np.uint64(q)]


@formula
def _node(nodes: Array, p: int) -> float:
    """Return nodes[p], by an unsigned index as in `at`."""
    return nodes[np.uint64(p)]


@formula
def cell_from(nodes: Array, i: int, offset: float) -> int:
    """Return the cell that holds the point at `offset` from node i, or the grid's nearest cell.

    A step crosses few cells, so walking from node i is faster than bisection.
    """
    p = min(i, nodes.size - 2)
    while p > 0 and _node(nodes, p) - _node(nodes, i) > offset:
        p -= 1
    while p < nodes.size - 2 and _node(nodes, p + 1) - _node(nodes, i) <= offset:
        p += 1
    return p


@formula
def side_from(nodes: Array, i: int, p: int) -> Side:
    """Return cell p of an axis, as seen from node i."""
    here = _node(nodes, i)
    low = _node(nodes, p)
    high = _node(nodes, p + 1)
    return Side(low - here, high - here, 1 / (high - low))


@formula
def triangle(a: float, b: float, x: Side, y: Side) -> Corners:
    """Return which triangle of a cell (p, q) holds the offset (a, b), and its three weights.

    The corners are (p, q), (p + side, q + 1 − side) and (p + 1, q + 1).
    """
    a, b = clip(a, x.low, x.high), clip(b, y.low, y.high)
    x_past, y_past = (a - x.low) * x.per_width, (b - y.low) * y.per_width
    x_left, y_left = (x.high - a) * x.per_width, (y.high - b) * y.per_width
    # The two differences are equal, but that of the smaller numbers has less rounding error.
    under_cut = x_past - y_past if x_past + y_past < 1 else y_left - x_left
    if under_cut >= 0:
        return 1, x_left, under_cut, y_past
    return 0, y_left, -under_cut, x_past


@formula
def rise(value: Array, here: float, p: int, q: int, corners: Corners) -> float:
    """Return V − `here`, at the point of cell (p, q) that has these `corners`.

    Subtracting before weighting keeps the precision of a small difference.
    """
    side, first, middle, last = corners
    return (
        first * (at(value, p, q) - here)
        + middle * (at(value, p + side, q + 1 - side) - here)
        + last * (at(value, p + 1, q + 1) - here)
    )


@formula
def cell_of(x: float, nodes: Array) -> int:
    """Return the cell that holds the state x, or the grid's nearest cell, by bisection."""
    low, high = 0, nodes.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle] <= x else (low, middle)
    return low


def interpolate(xs: Array, ys: Array, value: Array, nodes: Array) -> Array:
    """Return V at the points (xs, ys), held constant beyond the grid. The result overwrites xs."""
    _interpolate(xs, ys, value, nodes)
    return xs


@in_place
def _interpolate(xs: Array, ys: Array, value: Array, nodes: Array) -> None:
    for k in range(xs.size):
        p, q = cell_of(xs[k], nodes), cell_of(ys[k], nodes)
        a, b = xs[k] - nodes[p], ys[k] - nodes[q]
        corners = triangle(a, b, side_from(nodes, p, p), side_from(nodes, q, q))
        xs[k] = np.nan if np.isnan(a + b) else rise(value, 0.0, p, q, corners)
