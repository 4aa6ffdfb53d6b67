"""The Bellman operator of the pair, for a value function that is linear on triangles.

Grid cells are cut parallel to the diagonal x = y, so a pair on the diagonal stays on it and V
may have a crease there. Swapping the agents leaves V unchanged, so only nodes i ≥ j are unknown,
and one matrix holds both controls: u = policy[i, j] and v = policy[j, i], or on the diagonal
v = policy[n, i], in a further row.

Everything is divided by Δt, and positions are offsets from the node, in cells. That keeps full
precision however small Δt is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.compilation import clip, compiled, formula


class Box(NamedTuple):
    """A range of controls."""

    u_low: float
    u_high: float
    v_low: float
    v_high: float


class Scheme(NamedTuple):
    """The discretised problem."""

    nodes: Array
    drift: Array  # ½ P(x_i, x_j)(x_j − x_i)
    state_cost: Array  # ½ (x_i − x̂)²
    step: float
    dt: float
    lam: float
    beta: float  # exp(−λΔt)
    gamma: float
    bound: float
    sparse: bool  # ℓ1, or else ℓ2
    diffusion: float
    parting: Array  # the outward drift of each agent on the diagonal
    walled: bool


@formula
def whole_box(bound: float) -> Box:
    return Box(-bound, bound, -bound, bound)


@formula
def effort(u: float, sparse: bool) -> float:
    """φ(u)."""
    return abs(u) if sparse else 0.5 * u * u


@formula
def best(slope: float, gamma: float, sparse: bool) -> float:
    """The u that minimises slope·u + γφ(u) over the whole line."""
    if not sparse:
        return -slope / gamma
    return -np.inf if slope > gamma else np.inf if slope < -gamma else 0.0


@formula
def best_tied(slope: float, shift: float, gamma: float, sparse: bool) -> float:
    """The u that minimises slope·u + γ(φ(u) + φ(u + shift))."""
    if sparse and abs(slope) <= 2 * gamma:
        return -0.5 * (shift + np.sign(slope) * abs(shift))
    return best(slope, 2 * gamma, sparse) - 0.5 * shift


@formula
def _cell(offset: float, i: int, n: int) -> int:
    """The cell that holds an offset from node i, also as an offset, kept on the grid."""
    return int(math.floor(clip(offset, float(-i), float(n - 2 - i))))


@formula
def _corners(a: float, b: float, p: int, q: int) -> tuple[int, float, float, float]:
    """The triangle of cell (p, q) that holds the point (a, b), and its three weights.

    The corners are (p, q), (p + side, q + 1 − side) and (p + 1, q + 1).
    """
    a, b = clip(a, float(p), p + 1.0), clip(b, float(q), q + 1.0)
    lean = (a - b) - (p - q)
    if lean >= 0:
        return 1, (p + 1) - a, lean, b - q
    return 0, (q + 1) - b, -lean, a - p


@formula
def _rise(value: Array, i: int, j: int, a: float, b: float, p: int, q: int) -> float:
    """V at the offset (a, b) from node (i, j), less V at that node."""
    side, first, middle, last = _corners(a, b, p, q)
    here = value[i, j]
    return (
        first * (value[i + p, j + q] - here)
        + middle * (value[i + p + side, j + q + 1 - side] - here)
        + last * (value[i + p + 1, j + q + 1] - here)
    )


@compiled
def interpolate(xs: Array, ys: Array, value: Array, start: float, step: float) -> Array:
    """V at the points (xs, ys), held constant beyond the grid."""
    n = value.shape[0]
    for k in range(xs.size):
        a, b = (xs[k] - start) / step, (ys[k] - start) / step
        rise = _rise(value, 0, 0, a, b, _cell(a, 0, n), _cell(b, 0, n))
        xs[k] = np.nan if np.isnan(a + b) else value[0, 0] + rise
    return xs


@formula
def minimise(
    s: Any, value: Array, i: int, j: int, f: float, g: float, tied: bool, box: Box
) -> tuple[float, float, float]:
    """The least of β(V(x⁺, y⁺) − V[i, j])/Δt + γ(φ(u) + φ(v)) over a box of controls; u and v.

    The pair lands at Δt(f + u, g + v) from node (i, j). On a triangle the objective is linear
    plus γ(φ(u) + φ(v)), so its minimum is the separable one if that falls inside, and on the cut
    otherwise: three candidates a cell within reach. Two agents in one state cannot be told
    apart; they are `tied`, and get one control. No control takes the pair off the grid.
    """
    n, gamma, sparse = value.shape[0], s.gamma, s.sparse
    reach, speed, slope, rate = s.dt / s.step, s.step / s.dt, s.beta / s.step, s.beta / s.dt
    u_low, u_high, v_low, v_high = box
    least, best_u, best_v = np.inf, 0.0, 0.0
    q_first, q_last = _cell(reach * (g + v_low), j, n), _cell(reach * (g + v_high), j, n)
    for p in range(_cell(reach * (f + u_low), i, n), _cell(reach * (f + u_high), i, n) + 1):
        u0, u1 = clip(p * speed - f, u_low, u_high), clip((p + 1) * speed - f, u_low, u_high)
        for q in range(q_first, q_last + 1):
            if tied and p != q:
                continue
            v0, v1 = clip(q * speed - g, v_low, v_high), clip((q + 1) * speed - g, v_low, v_high)
            first, last = value[i + p, j + q], value[i + p + 1, j + q + 1]
            for candidate in range(1 if tied else 3):
                if candidate == 0:
                    shift = (f - g) - (p - q) * speed
                    u = best_tied(slope * (last - first), shift, gamma, sparse)
                    u = clip(clip(u, v0 - shift, v1 - shift), u0, u1)
                    v = clip(u + shift, v0, v1)
                else:
                    side = candidate - 1
                    middle = value[i + p + side, j + q + 1 - side]
                    along, across = middle - first, last - middle
                    du, dv = (along, across) if side else (across, along)
                    u = clip(best(slope * du, gamma, sparse), u0, u1)
                    v = clip(best(slope * dv, gamma, sparse), v0, v1)
                total = rate * _rise(value, i, j, reach * (f + u), reach * (g + v), p, q)
                total += gamma * (effort(u, sparse) + effort(v, sparse))
                if total < least:
                    least, best_u, best_v = total, u, v
    return least, best_u, best_v


@formula
def _drifts(s: Scheme, i: int, j: int) -> tuple[float, float]:
    apart = s.parting[i] if i == j else 0.0
    return s.drift[i, j] + apart, s.drift[j, i] - apart


@compiled
def improve_policy(s: Scheme, value: Array) -> tuple[Array, Array]:
    """The minimiser of the Bellman equation at every node, and the residuals, without noise."""
    n, box = s.nodes.size, whole_box(s.bound)
    decay = -math.expm1(-s.lam * s.dt) / s.dt
    policy, residuals = np.empty((n + 1, n)), np.empty(n * (n + 1) // 2)
    for i in range(n):
        for j in range(i + 1):
            (f, g), tied = _drifts(s, i, j), i == j and s.diffusion == 0
            least, u, v = minimise(s, value, i, j, f, g, tied, box)
            policy[i, j], policy[n if i == j else j, i] = u, v
            error = least + s.state_cost[i] + s.state_cost[j] - decay * value[i, j]
            residuals[_unknown(i, j)] = error
    return policy, residuals


@formula
def _unknown(i: int, j: int) -> int:
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@compiled
def linear_system(s: Scheme, policy: Array) -> tuple[Any, Array]:
    """(I − βT)/Δt in CSR form, for the transitions T under a policy, and the running cost."""
    n = s.nodes.size
    size, reach, rate = n * (n + 1) // 2, s.dt / s.step, s.beta / s.dt
    decay = -math.expm1(-s.lam * s.dt) / s.dt
    entries, columns = np.empty(4 * size), np.empty(4 * size, np.int32)
    starts, cost, used = np.zeros(size + 1, np.int32), np.empty(size), 0
    for i in range(n):
        for j in range(i + 1):
            row, u, v = _unknown(i, j), policy[i, j], policy[n if i == j else j, i]
            f, g = _drifts(s, i, j)
            a, b = reach * (f + u), reach * (g + v)
            p, q = _cell(a, i, n), _cell(b, j, n)
            side, first, middle, last = _corners(a, b, p, q)
            diagonal = decay
            for dp, dq, weight in ((0, 0, first), (side + 0, 1 - side, middle), (1, 1, last)):
                column = _unknown(i + p + dp, j + q + dq)
                if column != row and weight > 1e-14 * reach * s.bound:  # smaller is rounding
                    entries[used], columns[used] = -rate * weight, column
                    diagonal += rate * weight
                    used += 1
            entries[used], columns[used] = diagonal, row
            used += 1
            starts[row + 1] = used
            price = s.gamma * (effort(u, s.sparse) + effort(v, s.sparse))
            cost[row] = s.state_cost[i] + s.state_cost[j] + price
    return (entries[:used], columns[:used], starts), cost
