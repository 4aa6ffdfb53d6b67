"""The pair's HJB equation on a grid in (a, b, θ), by upwind differences.

The mean control c = (u + v)/2 moves m, and w = (u − v)/2 moves g, which also drifts at −P g:

    a′ = c along m,    b′ = −P b + w along g,    θ′ = (w across g)/b − (c across m)/a.

A pair with g = 0 is merged and stays so. One with m = 0 stays there too, because dropping c costs
nothing and leaves g as it is. On these two faces θ has no meaning, and V does not depend on it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compile.compilation import clip, compiled, formula
from ..._compile.vectors import TINY
from ..._support.checks import Array
from ..penalty import best, effort

Three = tuple[float, float, float]
GRADING = 3.0  # the first cell of a length is this many times narrower than even, the last wider


class Upwind(NamedTuple):
    """The reduced problem on a grid: its nodes, the drift at them, and the price of control."""

    lengths: Array  # the nodes for a, and for b
    angles: Array
    drift: Array  # −P(2b) b, the rate of b without control, at each of the lengths
    gamma: float
    bound: float
    sparse: bool  # ℓ1, or else ℓ2


class Motion(NamedTuple):
    """What a pair of controls does: the rates of a, b and θ, and its price."""

    a: float
    b: float
    angle: float
    price: float


def length_nodes(radius: float, n: int) -> Array:
    """Return n nodes from 0 to `radius`, which lie closest together near 0."""
    even = np.linspace(0, 1, n)
    return radius * even / (GRADING - (GRADING - 1) * even)


def angle_nodes(n: int) -> Array:
    """Return n nearly even angles from 0 to π/2.

    They make 1 − cos θ the square of an evenly spaced number, so a square root finds a cell.
    """
    return np.arccos(1 - np.linspace(0, 1, n) ** 2)


@formula
def speed(slope: float, s: Any) -> float:
    """Return the speed u within the bound that minimises γφ(u) − slope·u.

    That is how fast an agent should go down this slope of V. `s` holds gamma, sparse and bound.
    """
    # 1/γ is the same throughout a loop, so this form costs no division for each agent.
    return clip(-best(slope * (1 / s.gamma), 1.0, s.sparse), -s.bound, s.bound)


@formula
def _downhill(along: float, across: float, s: Upwind) -> tuple[float, float, float]:
    """Return both components of an agent's best control for this gradient of V, and its φ."""
    slope = math.sqrt(along * along + across * across)
    size = speed(slope, s)
    return -size / (slope + TINY) * along, -size / (slope + TINY) * across, effort(size, s.sparse)


@formula
def _steer(s: Upwind, i: int, j: int, cos: float, sin: float, slopes: Three) -> Motion:
    """Return the best motion at the lengths (i, j), if V has these slopes in a, b and θ.

    `cos` and `sin` are those of θ. Vectors have one component along m and one across it.
    """
    v_a, v_b, v_angle = slopes
    if i == 0 or j == 0:
        # With a = 0 or b = 0, only the other length can change, and the agents share the work.
        size = speed(0.5 * (v_a if i else v_b if j else 0.0), s)
        price = 2 * s.gamma * effort(size, s.sparse)
        return Motion(-size if i else 0.0, 0.0 if i else s.drift[j] - size, 0.0, price)
    per_a = 1 / s.lengths[i]
    per_b = 1 / s.lengths[j]
    # V's gradients in m and g give the controls u and v, and these their mean c and half gap w.
    m_along, m_across = v_a, -v_angle * per_a
    g_along = v_b * cos - v_angle * per_b * sin
    g_across = v_b * sin + v_angle * per_b * cos
    u0, u1, u_effort = _downhill(0.5 * (m_along + g_along), 0.5 * (m_across + g_across), s)
    v0, v1, v_effort = _downhill(0.5 * (m_along - g_along), 0.5 * (m_across - g_across), s)
    c0, c1 = 0.5 * (u0 + v0), 0.5 * (u1 + v1)
    w0, w1 = 0.5 * (u0 - v0), 0.5 * (u1 - v1)
    turn = (w1 * cos - w0 * sin) * per_b - c1 * per_a
    return Motion(c0, s.drift[j] + w0 * cos + w1 * sin, turn, s.gamma * (u_effort + v_effort))


@formula
def _neighbour(nodes: Array, i: int, up: bool, mirror: bool) -> tuple[int, float]:
    """Return the index of the node above or below node i, and one over the distance to it.

    Past an end, this is the node on the other side if `mirror` is set, and otherwise (i, 0).
    """
    to = i + 1 if up else i - 1
    if not 0 <= to < nodes.size:
        if not mirror:
            return i, 0.0
        to = 2 * i - to
    return to, 1 / abs(nodes[to] - nodes[i])


@formula
def _jumps(
    s: Upwind, i: int, j: int, k: int, motion: Motion | Array
) -> tuple[tuple[int, ...], Three]:
    """Return the flat indices of the three nodes that a motion leads to, and the rate for each.

    Upwind differences make the motion a Markov chain, which jumps to one neighbour on each axis.
    """
    n = s.lengths.size
    m = s.angles.size
    to_i, per_a = _neighbour(s.lengths, i, motion[0] > 0, False)
    to_j, per_b = _neighbour(s.lengths, j, motion[1] > 0, False)
    to_k, per_angle = _neighbour(s.angles, k, motion[2] > 0, True)
    nodes = (to_i * n + j) * m + k, (i * n + to_j) * m + k, (i * n + j) * m + to_k
    return nodes, (abs(motion[0]) * per_a, abs(motion[1]) * per_b, abs(motion[2]) * per_angle)


@formula
def _hamiltonian(motion: Motion, below: Three, above: Three) -> float:
    """Return price + ∇V·motion, with each slope of V taken on the side that the motion goes to."""
    total = motion.price
    for axis in range(3):
        total += motion[axis] * (above[axis] if motion[axis] > 0 else below[axis])
    return total


@formula
def _slopes(s: Upwind, value: Array, i: int, j: int, k: int, up: bool) -> Three:
    """Return V's one-sided slopes in a, b and θ at a node: forwards if `up`, and else backwards."""
    to_i, per_a = _neighbour(s.lengths, i, up, False)
    to_j, per_b = _neighbour(s.lengths, j, up, False)
    to_k, per_angle = _neighbour(s.angles, k, up, True)
    here = value[i, j, k]
    sign = 1.0 if up else -1.0
    return (
        sign * per_a * (value[to_i, j, k] - here),
        sign * per_b * (value[i, to_j, k] - here),
        sign * per_angle * (value[i, j, to_k] - here),
    )


@compiled
def gauss_seidel(s: Upwind, value: Array, policy: Array, source: Array, decay: float) -> Array:
    """Improve the policy and V in place, node by node outwards, and return the residuals.

    The equation is decay·V = source + min {price + ∇V·motion}. The candidates at a node are
    its present motion, rest, and the best motion for each choice of one-sided slopes.
    """
    n = s.lengths.size
    m = s.angles.size
    residuals = np.empty_like(value)
    cosines = np.cos(s.angles)
    sines = np.sin(s.angles)
    for i, j, k in np.ndindex(n, n, m):
        below = _slopes(s, value, i, j, k, False)
        above = _slopes(s, value, i, j, k, True)
        kept = policy[i, j, k]
        chosen = Motion(kept[0], kept[1], kept[2], kept[3])
        least = _hamiltonian(chosen, below, above)
        # The three bits of a choice below 8 pick the side of each slope. Choice 8 is no control.
        for choice in range(9):
            motion = Motion(0.0, float(s.drift[j]), 0.0, 0.0)
            if choice < 8:
                v_angle = above[2] if choice & 4 else below[2]
                # At an end of θ, the outer slope only mirrors the inner. Try a constant θ instead.
                if k == (0 if choice & 4 == 0 else m - 1):
                    v_angle = 0.0
                v_a = above[0] if choice & 1 else below[0]
                v_b = above[1] if choice & 2 else below[1]
                motion = _steer(s, i, j, float(cosines[k]), float(sines[k]), (v_a, v_b, v_angle))
            total = _hamiltonian(motion, below, above)
            if total < least:
                least = total
                chosen = motion
        error = source[i, j, k] + least - decay * value[i, j, k]
        residuals[i, j, k] = error
        _, rates = _jumps(s, i, j, k, chosen)
        value[i, j, k] += error / (decay + sum(rates))
        kept[0], kept[1], kept[2], kept[3] = chosen
    return residuals


@compiled
def generator(s: Upwind, policy: Array, decay: float) -> tuple[np.ndarray, ...]:
    """Return the matrix of decay − motion·∇ under a policy, as CSR entries, columns and starts."""
    n = s.lengths.size
    m = s.angles.size
    entries = np.empty(4 * n * n * m)
    columns = np.empty(4 * n * n * m, np.int32)
    starts = np.zeros(n * n * m + 1, np.int32)
    used = 0
    for row, (i, j, k) in enumerate(np.ndindex(n, n, m)):
        nodes, rates = _jumps(s, i, j, k, policy[i, j, k])
        for axis in range(3):
            if rates[axis] > 0:
                entries[used] = -rates[axis]
                columns[used] = nodes[axis]
                used += 1
        entries[used] = decay + sum(rates)
        columns[used] = row
        used += 1
        starts[row + 1] = used
    return entries[:used], columns[:used], starts
