"""The feedback of the reduced problem: the paper's (3.17), in more than one dimension.

Here m is the pair's mean less the target, g is half its gap, a = |m| and b = |g| are their lengths,
and θ is the angle between them. V is linear in each of a, b and cos θ between nodes. A pair's
controls are found in four steps:

1. Find the grid cell of its free state, which is where a step without control would take it.
2. Interpolate V's slopes there, and convert them into gradients in x and in y.
3. Send each agent down its gradient, at the speed that best trades V against the control's price.
   This minimises (3.17) to first order in the step.
4. V is not differentiable at g = 0 and at m = 0, so step 3 fails there. Shorten a step that would
   cross one of these two creases, so that it ends exactly on it.

With the ℓ1 penalty a control is on only where V's slope exceeds γ. Near the target the excess is
smaller than the error of interpolation, and a pair would stall. So a cell with a control on at
every corner is marked `busy`, and throughout it the agent on the steeper slope acts.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compile.compilation import Rows, clip, compiled, formula, rows
from ..._compile.llvm import on_stack, select
from ..._compile.vectors import TINY, State, dot, load
from ..._support.checks import Array
from ..batches import mean_and_gap
from ..bellman.triangles import cell_of
from .upwind import GRADING, Three, speed

Four = tuple[float, float, float, float]

# The intermediate results of `_push_batch`, with one entry for each pair.
_WORK = rows("a b cos corner p q r per_a per_b per_cos v_a v_b v_cos busy")


class ReducedValue(NamedTuple):
    """A value function, and the constants of its minimiser."""

    value: Array  # V at the nodes, indexed by a, b and θ
    busy: Array  # 1 for a cell with an ℓ1 control on at every corner, and 0 for the others
    radius: float  # the largest length in the bulk of the agents
    dt: float
    gamma: float  # γ/β: dividing (3.17) by β = exp(−λΔt) moves the discount from V to the price
    bound: float
    sparse: bool  # whether the penalty is ℓ1 rather than ℓ2
    cells: float = 0.0  # the number of cells between the lengths 0 and `radius`
    lengths: Array = np.empty(0)  # the nodes for a and for b, with those beyond `radius`


class Constants(NamedTuple):
    """What `push` reads: the target, and the value function around it."""

    target: State
    grid: ReducedValue  # the same in every dimension, so the loops over it are compiled once


class Place(NamedTuple):
    """Where a point (a, b, cos θ) lies on the grid."""

    corner: float  # the flat index of the first node of its cell
    p: float  # the fraction of the way through the cell, along a
    q: float  # the same along b
    r: float  # the same along the angle
    per_a: float  # dp/da
    per_b: float  # dq/db
    per_cos: float  # dr/d(cos θ)


@formula
def _length_cell(length: float, c: ReducedValue) -> Three:
    """Return a length's cell, its fraction of the way through it, and one over the cell's width.

    This inverts the formula of `length_nodes`. It needs no search, but holds only up to `c.radius`.
    """
    cells = c.cells
    length = clip(length, 0.0, c.radius)
    place = cells * GRADING * length / (c.radius + (GRADING - 1) * length)
    i = np.floor(clip(place, 0.0, cells - 1))
    denominator = GRADING * cells - (GRADING - 1) * i  # node i lies at radius·i/denominator
    scale = (denominator - (GRADING - 1)) * (1 / (c.radius * GRADING * cells))
    return i, (length * denominator - c.radius * i) * scale, denominator * scale


@formula
def _any_length_cell(length: float, c: ReducedValue) -> Three:
    """Return the same as `_length_cell` for a length anywhere on the grid, by bisection."""
    length = clip(length, 0.0, c.lengths[-1])
    i = cell_of(length, c.lengths)
    per_width = 1 / (c.lengths[i + 1] - c.lengths[i])
    return float(i), (length - c.lengths[i]) * per_width, per_width


@formula
def _angle_cell(cos: float, c: ReducedValue) -> Three:
    """Return a cosine's cell, its fraction of the way through it, and that fraction's derivative.

    Node k of `angle_nodes` has 1 − cos θ = (k/cells)², so a square root finds the cell.
    """
    cells = c.value.shape[2] - 1.0
    square = clip(1 - cos, 0.0, 1.0) * (cells * cells)
    cell = np.floor(clip(math.sqrt(square), 0.0, cells - 1))
    per_width = 1 / (2 * cell + 1)
    return cell, (square - cell * cell) * per_width, -cells * cells * per_width


@formula
def _between(low: float, high: float, place: float) -> float:
    """Return the value at the fraction `place` of the way from `low` to `high`."""
    return low + place * (high - low)


@formula
def _shape(mm: float, gg: float, mg: float) -> Three:
    """Return a, b and cos θ, from the inner products m·m, g·g and m·g."""
    a = math.sqrt(mm)
    b = math.sqrt(gg)
    return a, b, mg / ((a + TINY) * (b + TINY))


@formula
def _locate(a_cell: Three, b_cell: Three, cos: float, c: ReducedValue) -> Place:
    """Return the `Place` of a point, given the cells of its two lengths and its cosine.

    Swapping the agents changes the sign of the cosine but not V, so the grid holds only cos θ ≥ 0.
    """
    i, p, per_a = a_cell
    j, q, per_b = b_cell
    k, r, per_cos = _angle_cell(abs(cos), c)
    # At a right angle the agents are equally far from the target, and the slope must favour none.
    if cos > 0:
        sign = 1.0
    elif cos < 0:
        sign = -1.0
    else:
        sign = 0.0
    corner = (i * c.value.shape[1] + j) * c.value.shape[2] + k
    return Place(corner, p, q, r, per_a, per_b, sign * per_cos)


@formula
def _find(a: float, b: float, cos: float, c: ReducedValue) -> Place:
    """Return the `Place` of the point (a, b, cos θ), anywhere on the grid."""
    return _locate(_any_length_cell(a, c), _any_length_cell(b, c), cos, c)


@formula
def _interpolate(at: Place, c: ReducedValue) -> Four:
    """Return V at a place, and its slopes in a, b and cos θ, by trilinear interpolation.

    Beyond the grid they are those at its edge.
    """
    _, n, m = c.value.shape
    corner = np.int64(np.int32(at.corner))

    # V on one of the cell's four edges along the angle, and its change over that edge.
    def edge(start: np.int64) -> tuple[float, float]:
        low = load(c.value, start, 0.0)
        rise = load(c.value, start + 1, 0.0) - low
        return low + at.r * rise, rise

    v00, t00 = edge(corner)
    v01, t01 = edge(corner + m)
    v10, t10 = edge(corner + n * m)
    v11, t11 = edge(corner + n * m + m)
    near = _between(v00, v01, at.q)
    far = _between(v10, v11, at.q)
    v_b = at.per_b * _between(v01 - v00, v11 - v10, at.p)
    v_cos = at.per_cos * _between(_between(t00, t01, at.q), _between(t10, t11, at.q), at.p)
    return _between(near, far, at.p), at.per_a * (far - near), v_b, v_cos


@formula
def _busy(at: Place, c: ReducedValue) -> float:
    """Return 1 if an ℓ1 control is on at every corner of this place's cell, and 0 otherwise."""
    return load(c.busy, np.int32(at.corner), 0.0)


@formula
def _square(s: float, t: float, cos: float) -> float:
    """Return the squared length of the vector s·m/a + t·g/b."""
    return abs(s * s + t * t + 2 * cos * s * t)


@formula
def _gradients(a: float, b: float, cos: float, v_a: float, v_b: float, v_cos: float) -> Four:
    """Return V's gradients in x and in y, from its slopes in a, b and cos θ, by the chain rule.

    Each gradient is given by its coefficients (s, t) in s·m/a + t·g/b, those of x first.
    """
    mean_t = v_cos / (a + TINY)
    gap_s = v_cos / (b + TINY)
    mean_s = v_a - cos * mean_t
    gap_t = v_b - cos * gap_s
    return (mean_s + gap_s) / 2, (mean_t + gap_t) / 2, (mean_s - gap_s) / 2, (mean_t - gap_t) / 2


@formula
def _downhill(gradients: Four, cos: float, busy: float, c: ReducedValue) -> Four:
    """Return both agents' displacements Δt·u down these gradients, in the basis of `_gradients`.

    In a busy cell, the agent with the steeper gradient moves at the bound.
    """
    x_s, x_t, y_s, y_t = gradients
    x_slope = math.sqrt(_square(x_s, x_t, cos)) + TINY
    y_slope = math.sqrt(_square(y_s, y_t, cos)) + TINY
    x_speed = select((busy > 0) & (x_slope >= y_slope), c.bound, speed(x_slope, c))
    y_speed = select((busy > 0) & (y_slope >= x_slope), c.bound, speed(y_slope, c))
    x_scale = -c.dt * x_speed / x_slope
    y_scale = -c.dt * y_speed / y_slope
    return x_scale * x_s, x_scale * x_t, y_scale * y_s, y_scale * y_t


@formula
def _land(
    a: float, b: float, cos: float, v_a: float, v_b: float, moves: Four, c: ReducedValue
) -> Four:
    """Return the displacements `moves`, changed to end on a crease of V if they would cross it.

    The creases are g = 0, where the agents merge, and m = 0, where their mean is on the target. The
    result is (x_m, x_g, y_m, y_g): the agent at x moves by x_m·m + x_g·g, and its partner by y_m·m
    + y_g·g.
    """
    x_s, x_t, y_s, y_t = moves
    merges = (_square(x_s - y_s, x_t - y_t, cos) >= 4 * b * b) & ((v_b > 0) | (b == 0))
    on_crease = merges | (_square(x_s + y_s, x_t + y_t, cos) >= 4 * a * a)
    # Getting to the crease uses a part of the largest displacement, and the rest moves the pair
    # along it: merged agents move together, and agents centred on the target as mirror images.
    spare = c.dt * c.bound - select(merges, b, a)
    move = clip(c.dt * speed(0.5 * select(merges, v_a, v_b), c), -spare, spare)
    mean_step = select(merges & (move < a), move, a)
    gap_step = select(merges | (move > b), b, move)
    per_a = 1 / (a + TINY)
    per_b = 1 / (b + TINY)
    x_m = per_a * select(on_crease, -mean_step, x_s)
    y_m = per_a * select(on_crease, -mean_step, y_s)
    return (
        x_m,
        per_b * select(on_crease, -gap_step, x_t),
        y_m,
        per_b * select(on_crease, gap_step, y_t),
    )


@formula
def push(x: State, y: State, x_free: State, y_free: State, constants: Constants) -> State:
    """Return the displacement Δt·u of the agent at x, by the four steps described above."""
    m, g = mean_and_gap(x_free, y_free, constants.target)
    c = constants.grid
    a, b, cos = _shape(dot(m, m), dot(g, g), dot(m, g))
    at = _find(a, b, cos, c)
    _, v_a, v_b, v_cos = _interpolate(at, c)
    moves = _downhill(_gradients(a, b, cos, v_a, v_b, v_cos), cos, _busy(at, c), c)
    x_m, x_g, _, _ = _land(a, b, cos, v_a, v_b, moves, c)
    return x_m * m + x_g * g


@compiled
def _push_batch(batch: Rows, n: int, c: ReducedValue) -> None:
    """Do the work of `push` for both agents of the first n pairs of a `PLANES` batch.

    Each stage has a short loop of its own. In one long loop every operation would wait for the
    result of the one before, whereas short loops let the processor work on several pairs at once.
    """
    w = on_stack(_WORK)
    # These four rows are free after the interpolation. Reusing them keeps `w` in the fastest cache.
    x_s, x_t, y_s, y_t = w.p, w.q, w.r, w.per_a
    for i in range(n):
        w.a[i], w.b[i], w.cos[i] = _shape(batch.mm[i], batch.gg[i], batch.mg[i])
    for i in range(n):
        at = _locate(_length_cell(w.a[i], c), _length_cell(w.b[i], c), w.cos[i], c)
        w.corner[i], w.p[i], w.q[i], w.r[i], w.per_a[i], w.per_b[i], w.per_cos[i] = at
    # Only outliers need the slower search, and only a grid that extends past the bulk has any.
    for i in range(n if c.lengths[-1] > c.radius else 0):
        if max(w.a[i], w.b[i]) > c.radius:
            at = _find(w.a[i], w.b[i], w.cos[i], c)
            w.corner[i], w.p[i], w.q[i], w.r[i], w.per_a[i], w.per_b[i], w.per_cos[i] = at
    for i in range(n):
        at = Place(w.corner[i], w.p[i], w.q[i], w.r[i], w.per_a[i], w.per_b[i], w.per_cos[i])
        _, w.v_a[i], w.v_b[i], w.v_cos[i] = _interpolate(at, c)
        w.busy[i] = _busy(at, c)
    for i in range(n):
        slopes = _gradients(w.a[i], w.b[i], w.cos[i], w.v_a[i], w.v_b[i], w.v_cos[i])
        x_s[i], x_t[i], y_s[i], y_t[i] = slopes
    for i in range(n):
        slopes = x_s[i], x_t[i], y_s[i], y_t[i]
        x_s[i], x_t[i], y_s[i], y_t[i] = _downhill(slopes, w.cos[i], w.busy[i], c)
    for i in range(n):
        moves = x_s[i], x_t[i], y_s[i], y_t[i]
        moves = _land(w.a[i], w.b[i], w.cos[i], w.v_a[i], w.v_b[i], moves, c)
        batch.x_m[i], batch.x_g[i], batch.y_m[i], batch.y_g[i] = moves


@formula
def in_planes(batch: Rows, n: int, constants: Constants) -> None:
    """Write the displacements of the first n pairs into the batch. This is `Law.in_planes`."""
    _push_batch(batch, n, constants.grid)


@compiled
def values(a: Array, b: Array, cos: Array, c: ReducedValue) -> Array:
    """Return V at each of the points (a, b, cos θ), or NaN where a length is NaN."""
    result = np.empty(a.size)
    for k in range(a.size):
        value = _interpolate(_find(a[k], b[k], cos[k], c), c)[0]
        result[k] = np.nan if np.isnan(a[k] + b[k]) else value
    return result
