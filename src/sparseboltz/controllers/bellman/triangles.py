"""Linear interpolation on a square grid of triangles, whose nodes need not be even.

Each cell is cut from its lowest corner to its highest, so a pair on the diagonal x = y stays on it
and V may have a crease there. Positions are offsets from a node, which keeps their precision.
"""

from typing import NamedTuple

import numpy as np

from ..._compile.compilation import clip, formula, in_place
from ..._support.checks import Array

Corners = tuple[int, float, float, float]


class Side(NamedTuple):
    """A cell along one axis, seen from a node."""

    low: float  # the offsets of its ends
    high: float
    per_width: float


@formula
def at(table: Array, p: int, q: int) -> float:
    """table[p, q]. An unsigned index spares the test for a negative one."""
    return table[np.uint64(p), np.uint64(q)]


@formula
def _node(nodes: Array, p: int) -> float:
    return nodes[np.uint64(p)]


@formula
def cell_from(nodes: Array, i: int, offset: float) -> int:
    """The cell that holds an offset from node i, or the grid's nearest."""
    p = min(i, nodes.size - 2)
    while p > 0 and _node(nodes, p) - _node(nodes, i) > offset:
        p -= 1
    while p < nodes.size - 2 and _node(nodes, p + 1) - _node(nodes, i) <= offset:
        p += 1
    return p


@formula
def side_from(nodes: Array, i: int, p: int) -> Side:
    here, low, high = _node(nodes, i), _node(nodes, p), _node(nodes, p + 1)
    return Side(low - here, high - here, 1 / (high - low))


@formula
def triangle(a: float, b: float, x: Side, y: Side) -> Corners:
    """The triangle of a cell (p, q) that holds the offset (a, b), and its three weights.

    The corners are (p, q), (p + side, q + 1 − side) and (p + 1, q + 1).
    """
    a, b = clip(a, x.low, x.high), clip(b, y.low, y.high)
    x_past, y_past = (a - x.low) * x.per_width, (b - y.low) * y.per_width
    x_left, y_left = (x.high - a) * x.per_width, (y.high - b) * y.per_width
    lean = x_past - y_past if x_past + y_past < 1 else y_left - x_left  # from the smaller numbers
    if lean >= 0:
        return 1, x_left, lean, y_past
    return 0, y_left, -lean, x_past


@formula
def rise(value: Array, here: float, p: int, q: int, corners: Corners) -> float:
    """V at a point of cell (p, q), less `here`."""
    side, first, middle, last = corners
    return (
        first * (at(value, p, q) - here)
        + middle * (at(value, p + side, q + 1 - side) - here)
        + last * (at(value, p + 1, q + 1) - here)
    )


@formula
def cell_of(x: float, nodes: Array) -> int:
    """The cell that holds the state x, or the grid's nearest."""
    low, high = 0, nodes.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle] <= x else (low, middle)
    return low


def interpolate(xs: Array, ys: Array, value: Array, nodes: Array) -> Array:
    """V at the points (xs, ys), held constant beyond the grid. It overwrites xs."""
    _interpolate(xs, ys, value, nodes)
    return xs


@in_place
def _interpolate(xs: Array, ys: Array, value: Array, nodes: Array) -> None:
    for k in range(xs.size):
        p, q = cell_of(xs[k], nodes), cell_of(ys[k], nodes)
        a, b = xs[k] - nodes[p], ys[k] - nodes[q]
        corners = triangle(a, b, side_from(nodes, p, p), side_from(nodes, q, q))
        xs[k] = np.nan if np.isnan(a + b) else rise(value, 0.0, p, q, corners)
