"""The feedback as the paper defines it: the Bellman equation's minimiser at the true state."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._compile.compilation import clip, formula, subroutine
from ..._support.checks import Array
from .semi_lagrangian import (
    Box,
    Grid,
    SemiLagrangian,
    edge_controls,
    minimise,
    wanted_controls,
    whole_box,
)
from .triangles import cell_of

#: A `Box`, as a record in an array.
BOX = np.dtype([(name, float) for name in Box._fields])


class Minimiser(NamedTuple):
    """A grid, and what is known in advance about the minimiser on its even part."""

    value: Array
    pushes: Array  # Δt·u on the triangles at the edge from node (i, j) to (i + 1, j)
    boxes: Array  # a Box that holds the minimiser, for a pair that drifts into cell (i, j)
    target: float
    centre: float  # the index of the node on the target
    step: float
    dt: float
    beta: float
    gamma: float
    bound: float  # that no control on the grid exceeds
    sparse: bool
    grid: Grid = None  # type: ignore[assignment]  # older pickles lack it
    idle: float = 0.0  # no pair gets a control if both free states are nearer the target than this

    @property
    def zero_set(self) -> tuple[float, float] | None:
        return (self.target, self.idle) if self.idle > 0 else None


def even_part(s: SemiLagrangian) -> slice:
    """The longest run of nodes that lie one step apart."""
    breaks = np.flatnonzero(~np.isclose(np.diff(s.nodes), s.step, rtol=1e-7, atol=0))
    starts = np.r_[0, breaks + 1, s.nodes.size]
    longest = np.diff(starts).argmax()
    return slice(starts[longest], starts[longest + 1])


def prepared(s: SemiLagrangian, value: Array, target: float) -> Minimiser:
    controls = edge_controls(s, value)
    wanted, largest = wanted_controls(controls)
    bound = min(s.bound, max(largest, 1e-3 * s.step / s.dt))  # some reach, to notice the edges
    ahead, behind = (np.searchsorted(x, x + s.dt * bound) for x in (s.nodes, -s.nodes[::-1]))
    cells = max(1, (np.maximum(ahead, behind) - np.arange(s.nodes.size)).max())
    lowest, highest = -_highest(-controls[::-1], cells)[::-1], _highest(controls, cells)

    even = even_part(s)
    inner = slice(even.start, even.stop - 1)
    pushes = np.vstack([s.dt * controls[inner, even], np.full(even.stop - even.start, np.nan)])
    lowest, highest = lowest[inner, inner], highest[inner, inner]
    boxes = np.rec.fromarrays([lowest, highest, lowest.T, highest.T], BOX)
    centre = float(round((target - s.nodes[even.start]) / s.step))
    grid = Grid(s.nodes, value, wanted, s.dt, s.beta, s.gamma, s.bound, s.sparse)
    constants = s.step, s.dt, s.beta, s.gamma, bound, s.sparse
    part = np.ascontiguousarray(value[even, even])
    idle = _flat_cells(s, part, int(centre)) * s.step - s.dt * bound
    return Minimiser(part, pushes, boxes, target, centre, *constants, grid, idle)


def _flat_cells(s: SemiLagrangian, value: Array, centre: int) -> int:
    """For how many cells around the target V's slopes are too small to pay for an ℓ1 control."""
    rise = s.sparse * (1 - 1e-9) * s.gamma * s.step / s.beta
    i, j = np.nonzero(abs(np.diff(value, axis=0)) >= rise)
    steep = np.maximum(np.maximum(centre - i, i + 1 - centre), abs(j - centre))
    return min(steep.min(initial=len(value)) - 1, centre, len(value) - 1 - centre)


def _highest(controls: Array, cells: int) -> Array:
    """An upper bound on the minimiser's u in each cell, if a step crosses at most `cells` cells.

    A u above that of every triangle where it may land would gain by being smaller. A positive u
    lands ahead, so the triangles behind do not count. The grid's edge can stop a control at 0.
    """
    highest = ndimage.maximum_filter1d
    rows = highest(controls, 2 * cells + 2, axis=1, mode="nearest", origin=-1)
    around = highest(rows, 2 * cells + 1, axis=0, mode="constant")
    ahead = highest(rows, cells + 1, axis=0, mode="constant", origin=-((cells + 1) // 2))
    return np.minimum(around, np.maximum(ahead, 0))


@formula
def position(x: float, c: Minimiser) -> float:
    """The state in cells from the first even node, kept on the even part."""
    return clip(x * (1 / c.step) + (c.centre - c.target / c.step), 0.0, len(c.value) - 1.0)


@formula
def bounds(a: float, b: float, c: Minimiser) -> Box:
    """The controls that are worth trying at the position (a, b)."""
    if min(a, b) <= 0 or max(a, b) >= len(c.boxes):  # it may take them all to get back on the grid
        return whole_box(c.grid.bound)
    box = c.boxes[np.uint64(int(a)), np.uint64(int(b))]
    return Box(box.u_low, box.u_high, box.v_low, box.v_high)


@formula
def node(i: float, c: Minimiser) -> float:
    return c.target + c.step * (i - c.centre)


@formula
def _from_node(x: float, x_free: float, c: Minimiser) -> tuple[int, float]:
    """The node nearest the free state, and the drift that leads from it to that state.

    An agent beyond the grid is taken to have started from its edge.
    """
    nodes, place = c.grid.nodes, position(x_free, c)
    x_free = clip(x_free, nodes[0] + min(x_free - x, 0.0), nodes[-1] + max(x_free - x, 0.0))
    if nodes.size == len(c.value):
        i = int(np.rint(place))
    else:
        i = cell_of(x_free, nodes)
        i += x_free - nodes[i] > nodes[i + 1] - x_free
    return i, (x_free - nodes[i]) / c.dt


@subroutine
def search(
    x: float, y: float, x_free: float, y_free: float, c: Minimiser, box: Box
) -> tuple[float, float]:
    """Both agents' displacements, from a box of controls."""
    (i, f), (j, g) = _from_node(x, x_free, c), _from_node(y, y_free, c)
    _, u, v = minimise(c.grid, i, j, f, g, x == y, box)
    return c.dt * u, c.dt * v


@formula
def minimiser(x: float, y: float, x_free: float, y_free: float, c: Minimiser) -> float:
    """The plain minimisation. Both agents pose it in one order, so they agree on equal minima."""
    if x >= y:
        push, _ = search(x, y, x_free, y_free, c, whole_box(c.grid.bound))
    else:
        _, push = search(y, x, y_free, x_free, c, whole_box(c.grid.bound))
    return push
