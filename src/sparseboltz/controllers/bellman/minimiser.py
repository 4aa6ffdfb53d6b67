"""The feedback of the paper's (3.17): the Bellman equation's minimiser at the pair's actual state.

`minimiser` searches for it, one pair at a time. `prepared` works out in advance what lets
`fast_minimiser.py` avoid most of that search. That covers only the even part of the grid, which is
its longest run of evenly spaced nodes.
"""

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

    value: Array  # V on the even part
    pushes: Array  # Δt·u on the triangles at the edge from node (i, j) to (i + 1, j)
    boxes: Array  # a Box that holds the minimiser, for a pair that drifts into cell (i, j)
    target: float
    centre: float  # the index of the node on the target
    step: float
    dt: float
    beta: float
    gamma: float
    bound: float  # no control on the grid exceeds this, which may be less than the controller's
    sparse: bool
    grid: Grid = None  # type: ignore[assignment]  # the whole grid; older pickles lack it
    idle: float = 0.0  # no pair gets a control if both free states are nearer the target than this

    @property
    def zero_set(self) -> tuple[float, float] | None:
        """The centre and radius of an interval in which no pair gets a control, or None."""
        return (self.target, self.idle) if self.idle > 0 else None


def even_part(s: SemiLagrangian) -> slice:
    """Return the slice of the longest run of nodes that lie one step apart."""
    breaks = np.flatnonzero(~np.isclose(np.diff(s.nodes), s.step, rtol=1e-7, atol=0))
    starts = np.r_[0, breaks + 1, s.nodes.size]
    longest = np.diff(starts).argmax()
    return slice(starts[longest], starts[longest + 1])


def prepared(s: SemiLagrangian, value: Array, target: float) -> Minimiser:
    """Return the constants of the minimiser for this value function."""
    controls = edge_controls(s, value)
    wanted, largest = wanted_controls(controls)
    # A bound above 0 lets the fast cases notice a pair that is at the grid's edge.
    bound = min(s.bound, max(largest, 1e-3 * s.step / s.dt))
    # The most cells that a control can cross in one step, in either direction.
    ahead, behind = (np.searchsorted(x, x + s.dt * bound) for x in (s.nodes, -s.nodes[::-1]))
    cells = max(1, (np.maximum(ahead, behind) - np.arange(s.nodes.size)).max())
    lowest = -_highest(-controls[::-1], cells)[::-1]  # the same bound, for the mirror image
    highest = _highest(controls, cells)

    even = even_part(s)
    inner = slice(even.start, even.stop - 1)
    unknown = np.full(even.stop - even.start, np.nan)  # read by pairs that may leave a triangle
    pushes = np.vstack([s.dt * controls[inner, even], unknown])
    lowest = lowest[inner, inner]
    highest = highest[inner, inner]
    boxes = np.rec.fromarrays([lowest, highest, lowest.T, highest.T], BOX)
    centre = float(round((target - s.nodes[even.start]) / s.step))
    grid = Grid(s.nodes, value, wanted, s.dt, s.beta, s.gamma, s.bound, s.sparse)
    even_value = np.ascontiguousarray(value[even, even])
    idle = _flat_cells(s, even_value, int(centre)) * s.step - s.dt * bound
    return Minimiser(
        value=even_value,
        pushes=pushes,
        boxes=boxes,
        target=target,
        centre=centre,
        step=s.step,
        dt=s.dt,
        beta=s.beta,
        gamma=s.gamma,
        bound=bound,
        sparse=s.sparse,
        grid=grid,
        idle=idle,
    )


def _flat_cells(s: SemiLagrangian, value: Array, centre: int) -> int:
    """Return for how many cells around the target V is too flat to pay for an ℓ1 control.

    Under ℓ2 any slope pays for some control, and the result is not positive.
    """
    # The change of V over one cell at which a control starts to pay, less a margin for rounding.
    rise = (1 - 1e-9) * s.gamma * s.step / s.beta if s.sparse else 0.0
    i, j = np.nonzero(abs(np.diff(value, axis=0)) >= rise)
    cells_to_steep = np.maximum(np.maximum(centre - i, i + 1 - centre), abs(j - centre))
    return min(cells_to_steep.min(initial=len(value)) - 1, centre, len(value) - 1 - centre)


def _highest(controls: Array, cells: int) -> Array:
    """Return an upper bound on the best u in each cell, if a step crosses at most `cells` cells.

    `controls` are the `edge_controls`. A u above the best one of every triangle where the step may
    end would gain by being smaller. A positive u ends ahead, so the triangles behind do not count
    for it. The grid's edge can stop a control at 0.
    """
    running_max = ndimage.maximum_filter1d
    rows = running_max(controls, 2 * cells + 2, axis=1, mode="nearest", origin=-1)
    around = running_max(rows, 2 * cells + 1, axis=0, mode="constant")
    ahead = running_max(rows, cells + 1, axis=0, mode="constant", origin=-((cells + 1) // 2))
    return np.minimum(around, np.maximum(ahead, 0))


@formula
def position(x: float, c: Minimiser) -> float:
    """Return the state in cells from the first even node, clipped to the even part."""
    return clip(x * (1 / c.step) + (c.centre - c.target / c.step), 0.0, len(c.value) - 1.0)


@formula
def bounds(a: float, b: float, c: Minimiser) -> Box:
    """Return a box of controls that holds the minimiser, for a pair at the `position` (a, b)."""
    if min(a, b) <= 0 or max(a, b) >= len(c.boxes):  # off the even part, no box is known
        return whole_box(c.grid.bound)
    box = c.boxes[np.uint64(int(a)), np.uint64(int(b))]
    return Box(box.u_low, box.u_high, box.v_low, box.v_high)


@formula
def node(i: float, c: Minimiser) -> float:
    """Return the state at node i of the even part."""
    return c.target + c.step * (i - c.centre)


@formula
def _from_node(x: float, x_free: float, c: Minimiser) -> tuple[int, float]:
    """Return the node nearest the free state, and the drift that leads from it to that state.

    An agent beyond the grid is taken to have started from its edge.
    """
    nodes = c.grid.nodes
    place = position(x_free, c)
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
    """Return both agents' displacements Δt·u and Δt·v, for the best controls within `box`."""
    i, f = _from_node(x, x_free, c)
    j, g = _from_node(y, y_free, c)
    _, u, v = minimise(c.grid, i, j, f, g, x == y, box)
    return c.dt * u, c.dt * v


@formula
def minimiser(x: float, y: float, x_free: float, y_free: float, c: Minimiser) -> float:
    """Return the displacement Δt·u of the agent at x, for the u of the paper's (3.17).

    The higher agent always comes first in the search. So where two minima are equal, both agents of
    a pair choose the same one.
    """
    if x >= y:
        push, _ = search(x, y, x_free, y_free, c, whole_box(c.grid.bound))
    else:
        _, push = search(y, x, y_free, x_free, c, whole_box(c.grid.bound))
    return push
