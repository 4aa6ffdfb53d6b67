"""The right side of the paper's Bellman equation (3.16), for a V that is linear on triangles.

The scheme is semi-Lagrangian: from each node it takes one step (3.12), and interpolates V where
that step ends. The equation is divided by Δt, which keeps full precision however small that is.

Swapping the agents leaves V unchanged, so only the nodes i ≥ j are unknown. For the same reason one
matrix holds both controls: u = policy[i, j] and v = policy[j, i]. On the diagonal that would be one
entry, so there v = policy[n, i], in a further row.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..._compile.compilation import clip, formula, in_place
from ..._support.checks import Array
from ..penalty import best, best_tied, effort
from .triangles import at, cell_from, rise, side_from, triangle

# A weight below this share of a step's length in cells is only rounding error.
_ROUNDING = 1e-13


class Box(NamedTuple):
    """A rectangle of controls: an interval for u, and one for the partner's v."""

    u_low: float
    u_high: float
    v_low: float
    v_high: float


class Grid(NamedTuple):
    """A value function, and all that `minimise` reads beside it. The names are the scheme's."""

    nodes: Array
    value: Array
    wanted: Array  # the ranges from `wanted_controls`
    dt: float
    beta: float
    gamma: float
    bound: float
    sparse: bool


class SemiLagrangian(NamedTuple):
    """The pair's problem on a grid: its nodes, the drift and cost at them, and its constants."""

    nodes: Array
    drift: Array  # ½ P(x_i, x_j)(x_j − x_i)
    state_cost: Array  # ½ (x_i − x̂)²
    step: float  # the width of a cell over the bulk of the agents
    dt: float
    lam: float
    beta: float  # exp(−λΔt)
    gamma: float
    bound: float
    sparse: bool  # ℓ1, or else ℓ2
    diffusion: float
    diagonal_drift: Array  # the outward drift of each agent on the diagonal
    walled: tuple[bool, bool]  # whether the grid's lower end is a wall, and its upper end


@formula
def whole_box(bound: float) -> Box:
    """Return the box U × U of all the controls within the bound."""
    return Box(-bound, bound, -bound, bound)


def edge_controls(s: SemiLagrangian, value: Array) -> Array:
    """Return the best u for the slope of V along each edge of the grid in x.

    Entry [i, j] is for the edge from node (i, j) to (i + 1, j).
    """
    controls = np.empty((len(value) - 1, len(value)))
    _fill_edge_controls(s, value, controls)
    return controls


@in_place
def _fill_edge_controls(s: SemiLagrangian, value: Array, controls: Array) -> None:
    for i in range(len(controls)):
        per_width = s.beta / (s.nodes[i + 1] - s.nodes[i])
        for j in range(len(value)):
            slope = per_width * (value[i + 1, j] - value[i, j])
            controls[i, j] = clip(best(slope, s.gamma, s.sparse), -s.bound, s.bound)


def wanted_controls(controls: Array) -> tuple[Array, float]:
    """Return the range of controls worth ending in each cell of an axis, and the largest control.

    A control outside the `edge_controls` around the end of its step would gain by a small change,
    unless the grid's edge forbids that. So the search can skip it, and does not grow with a bound
    that never binds.
    """
    low, high = controls.min(axis=1), controls.max(axis=1)
    wanted = np.stack([minimum_filter1d(low, 3), maximum_filter1d(high, 3)], axis=1)
    wanted[0, 1] = np.inf
    wanted[-1, 0] = -np.inf
    return wanted, float(max(0.0, -low.min(), high.max()))


@formula
def minimise(
    s: Grid, i: int, j: int, f: float, g: float, tied: bool, box: Box
) -> tuple[float, float, float]:
    """Return the least objective of the paper's (3.17) over a box of controls, and its u and v.

    The objective is taken as β(V(x⁺, y⁺) − V[i, j])/Δt + γ(φ(u) + φ(v)), which has the same
    minimiser. The next state (x⁺, y⁺) lies at Δt(f + u, g + v) from node (i, j), so f and g are the
    agents' drifts.

    On a triangle V is linear, and u and v can be minimised separately. If the result falls outside
    the triangle, the minimum is on the cell's cut. That gives three candidates for each cell in
    range. Two agents in one state cannot be told apart; they are `tied`, and get one control. No
    control takes the pair off the grid.
    """
    nodes = s.nodes
    dt = s.dt
    per_dt = 1 / s.dt
    gamma = s.gamma
    sparse = s.sparse
    value = s.value
    wanted = s.wanted
    u_low, u_high, v_low, v_high = box
    least = np.inf
    best_u = 0.0
    best_v = 0.0
    p_first = cell_from(nodes, i, dt * (f + u_low))
    p_last = cell_from(nodes, i, dt * (f + u_high))
    q_first = cell_from(nodes, j, dt * (g + v_low))
    q_last = cell_from(nodes, j, dt * (g + v_high))
    for p in range(p_first, p_last + 1):
        x = side_from(nodes, i, p)
        # The controls that end the step in cell p.
        u0 = clip(x.low * per_dt - f, u_low, u_high)
        u1 = clip(x.high * per_dt - f, u_low, u_high)
        if u1 < at(wanted, p, 0) or u0 > at(wanted, p, 1):
            continue
        for q in range(p if tied else q_first, (p if tied else q_last) + 1):
            y = side_from(nodes, j, q)
            v0 = clip(y.low * per_dt - g, v_low, v_high)
            v1 = clip(y.high * per_dt - g, v_low, v_high)
            if v1 < at(wanted, q, 0) or v0 > at(wanted, q, 1):
                continue
            first = at(value, p, q)
            last = at(value, p + 1, q + 1)
            tried = np.nan, np.nan
            for candidate in range(1 if tied else 3):
                if candidate == 0:  # on the cut, where v = ratio·u + shift
                    ratio = x.per_width / y.per_width
                    corner = y.high - ratio * x.high if p < i else y.low - ratio * x.low
                    shift = ratio * f - g + corner * per_dt
                    slope = s.beta * x.per_width * (last - first)
                    u = best_tied(slope, ratio, shift, gamma, sparse)
                    u = clip(clip(u, (v0 - shift) / ratio, (v1 - shift) / ratio), u0, u1)
                    v = clip(ratio * u + shift, v0, v1)
                else:  # on the triangle over the cut, and then on the one under it
                    side = candidate - 1
                    middle = at(value, p + side, q + 1 - side)
                    along = middle - first
                    across = last - middle
                    du, dv = (along, across) if side else (across, along)
                    u = clip(best(s.beta * x.per_width * du, gamma, sparse), u0, u1)
                    v = clip(best(s.beta * y.per_width * dv, gamma, sparse), v0, v1)
                if (u, v) == tried:  # clipping often makes them equal
                    continue
                tried = u, v
                corners = triangle(dt * (f + u), dt * (g + v), x, y)
                total = s.beta * per_dt * rise(value, at(value, i, j), p, q, corners)
                total += gamma * (effort(u, sparse) + effort(v, sparse))
                if total < least:
                    least = total
                    best_u = u
                    best_v = v
    return least, best_u, best_v


@formula
def _drifts(s: SemiLagrangian, i: int, j: int) -> tuple[float, float]:
    """Return both agents' velocities without control at node (i, j), as in the paper's (3.12)."""
    apart = s.diagonal_drift[i] if i == j else 0.0
    return s.drift[i, j] + apart, s.drift[j, i] - apart


def improve_policy(s: SemiLagrangian, value: Array) -> tuple[Array, Array]:
    """Return the minimiser (3.17) at every node, and the residuals of (3.16) over Δt.

    The residuals are those at the nodes i ≥ j, and leave out the term of the noise.
    """
    n = s.nodes.size
    wanted, largest = wanted_controls(edge_controls(s, value))
    grid = Grid(s.nodes, value, wanted, s.dt, s.beta, s.gamma, s.bound, s.sparse)
    policy = np.empty((n + 1, n))
    residuals = np.empty(n * (n + 1) // 2)
    _fill_policy(s, grid, largest, policy, residuals)
    return policy, residuals


@in_place
def _fill_policy(
    s: SemiLagrangian, grid: Grid, largest: float, policy: Array, residuals: Array
) -> None:
    n = s.nodes.size
    decay = -math.expm1(-s.lam * s.dt) / s.dt
    for i in range(n):
        for j in range(i + 1):
            f, g = _drifts(s, i, j)
            tied = i == j and s.diffusion == 0
            box = whole_box(min(s.bound, max(largest, abs(f), abs(g))))
            least, u, v = minimise(grid, i, j, f, g, tied, box)
            policy[i, j], policy[n if i == j else j, i] = u, v
            error = least + s.state_cost[i] + s.state_cost[j] - decay * grid.value[i, j]
            residuals[_unknown(i, j)] = error


@formula
def _unknown(i: int, j: int) -> int:
    """Return the index of node (i, j) among the unknowns: the nodes i ≥ j, row by row."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


def linear_system(s: SemiLagrangian, policy: Array) -> tuple[tuple[np.ndarray, ...], Array]:
    """Return the matrix and the right side of the paper's (3.16) under a fixed policy, over Δt.

    The matrix is (I − βT)/Δt, as CSR entries, columns and starts, where T holds the weights that
    interpolate V at the next state. The right side is the running cost (2.6).
    """
    size = s.nodes.size * (s.nodes.size + 1) // 2
    entries = np.empty(4 * size)
    columns = np.empty(4 * size, np.int32)
    starts = np.zeros(size + 1, np.int32)
    cost = np.empty(size)
    _fill_system(s, policy, entries, columns, starts, cost)
    used = starts[-1]
    return (entries[:used], columns[:used], starts), cost


@in_place
def _fill_system(
    s: SemiLagrangian,
    policy: Array,
    entries: Array,
    columns: NDArray[np.int32],
    starts: NDArray[np.int32],
    cost: Array,
) -> None:
    """Fill the arrays of `linear_system`.

    Each diagonal entry is summed from its row's other weights, because 1 − βT would lose its digits
    when Δt is small.
    """
    n = s.nodes.size
    rate = s.beta / s.dt
    decay = -math.expm1(-s.lam * s.dt) / s.dt
    used = 0
    for i in range(n):
        for j in range(i + 1):
            row = _unknown(i, j)
            u, v = policy[i, j], policy[n if i == j else j, i]
            f, g = _drifts(s, i, j)
            a, b = s.dt * (f + u), s.dt * (g + v)
            p, q = cell_from(s.nodes, i, a), cell_from(s.nodes, j, b)
            x, y = side_from(s.nodes, i, p), side_from(s.nodes, j, q)
            side, first, middle, last = triangle(a, b, x, y)
            cells_per_time = (abs(f) + abs(u)) * x.per_width + (abs(g) + abs(v)) * y.per_width
            diagonal = decay
            for dp, dq, weight in ((0, 0, first), (side + 0, 1 - side, middle), (1, 1, last)):
                column = _unknown(p + dp, q + dq)
                if column != row and weight > _ROUNDING * s.dt * cells_per_time:
                    entries[used] = -rate * weight
                    columns[used] = column
                    diagonal += rate * weight
                    used += 1
            entries[used] = diagonal
            columns[used] = row
            used += 1
            starts[row + 1] = used
            price = s.gamma * (effort(u, s.sparse) + effort(v, s.sparse))
            cost[row] = s.state_cost[i] + s.state_cost[j] + price
