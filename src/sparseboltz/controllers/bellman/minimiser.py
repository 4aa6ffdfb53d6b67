"""The feedback as the paper defines it: the Bellman equation's minimiser at the true state."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._support.checks import Array
from ..._support.compilation import clip, compiled, formula
from .scheme import Box, Scheme, best, minimise, whole_box


class Landscape(NamedTuple):
    """A value function, and what is known in advance about its minimiser."""

    value: Array
    pushes: Array  # Δt·u on the triangles at the edge from node (i, j) to (i + 1, j)
    boxes: Array  # a Box that holds the minimiser, for a pair that drifts into cell (i, j)
    target: float
    centre: float  # the index of the node on the target
    step: float  # from here on as in Scheme
    dt: float
    beta: float
    gamma: float
    bound: float
    sparse: bool


def survey(s: Scheme, value: Array, target: float) -> Landscape:
    controls = _edge_controls(s, value)
    pushes = np.vstack([s.dt * controls, np.full(len(value), np.nan)])
    cells = min(math.ceil(s.dt * s.bound / s.step), len(value))
    lowest, highest = -_highest(-controls[::-1], cells)[::-1], _highest(controls, cells)
    lowest, highest = lowest[:, :-1], highest[:, :-1]
    box = np.dtype([(name, float) for name in Box._fields])
    boxes = np.rec.fromarrays([lowest, highest, lowest.T, highest.T], box)
    centre = float(round((target - s.nodes[0]) / s.step))
    constants = s.step, s.dt, s.beta, s.gamma, s.bound, s.sparse
    return Landscape(value, pushes, boxes, target, centre, *constants)


@compiled
def _edge_controls(s: Scheme, value: Array) -> Array:
    """The best u if V kept the slope in x that it has along each edge."""
    controls = np.empty((len(value) - 1, len(value)))
    for i, j in np.ndindex(controls.shape):
        slope = s.beta / s.step * (value[i + 1, j] - value[i, j])
        controls[i, j] = clip(best(slope, s.gamma, s.sparse), -s.bound, s.bound)
    return controls


def _highest(controls: Array, cells: int) -> Array:
    """An upper bound on the minimiser's u in each cell, if a step crosses at most `cells` cells.

    A u above that of every triangle where it may land would gain by being smaller. A positive u
    lands ahead, so the triangles behind do not count. The grid's edge can stop a control at 0.
    """
    rows = ndimage.maximum_filter1d(controls, 2 * cells + 2, axis=1, mode="nearest", origin=-1)
    around = ndimage.maximum_filter1d(rows, 2 * cells + 1, axis=0, mode="constant")
    ahead = ndimage.maximum_filter1d(
        rows, cells + 1, 0, mode="constant", origin=-((cells + 1) // 2)
    )
    return np.minimum(around, np.maximum(ahead, 0))


@formula
def position(x: float, c: Landscape) -> float:
    """The state in cells from the first node, kept on the grid."""
    return clip(x * (1 / c.step) + (c.centre - c.target / c.step), 0.0, len(c.value) - 1.0)


@formula
def bounds(a: float, b: float, c: Landscape) -> Box:
    """The controls that are worth trying at the position (a, b)."""
    if min(a, b) <= 0 or max(a, b) >= len(c.boxes):  # it may take them all to get back on the grid
        return whole_box(c.bound)
    box = c.boxes[np.uint64(int(a)), np.uint64(int(b))]
    return Box(box.u_low, box.u_high, box.v_low, box.v_high)


@formula
def node(i: float, c: Landscape) -> float:
    return c.target + c.step * (i - c.centre)


@formula
def _from_edge(x: float, x_free: float, c: Landscape) -> float:
    """The free state, as if an agent beyond the grid had started from its edge."""
    low, high = node(0.0, c), node(len(c.value) - 1.0, c)
    return clip(x_free, low + min(x_free - x, 0.0), high + max(x_free - x, 0.0))


@compiled
def search(
    x: float, y: float, x_free: float, y_free: float, c: Landscape, box: Box
) -> tuple[float, float]:
    """Both agents' displacements, from a box of controls."""
    x_free, y_free = _from_edge(x, x_free, c), _from_edge(y, y_free, c)
    i, j = np.rint(position(x_free, c)), np.rint(position(y_free, c))
    f, g = (x_free - node(i, c)) / c.dt, (y_free - node(j, c)) / c.dt
    _, u, v = minimise(c, c.value, int(i), int(j), f, g, x == y, box)
    return c.dt * u, c.dt * v


@formula
def minimiser(x: float, y: float, x_free: float, y_free: float, c: Landscape) -> float:
    """The plain minimisation. Both agents pose it in one order, so they agree on equal minima."""
    if x >= y:
        push, _ = search(x, y, x_free, y_free, c, whole_box(c.bound))
    else:
        _, push = search(y, x, y_free, x_free, c, whole_box(c.bound))
    return push
