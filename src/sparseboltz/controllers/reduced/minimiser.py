"""The feedback of the reduced problem, at the pair's true state.

V is linear in each of a, b and cos θ between nodes. The controls minimise the Bellman objective
for V's slopes at the pair's free state, which is exact to first order in the step. That fails on
V's two creases, so a step that would cross g = 0 or m = 0 lands on it.

Under ℓ1, V's slope near the target exceeds γ by less than the error of interpolation, and a pair
would stall there. So if a control is on at every corner of a cell, the agent on the steeper slope
acts throughout it.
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
_WORK = rows("a b cos corner p q r per_a per_b per_cos v_a v_b v_cos busy")


class ReducedValue(NamedTuple):
    """A value function, and the constants of its minimiser."""

    value: Array
    busy: Array  # 1 for those cells, and 0 for the others
    radius: float  # of the crowd
    dt: float
    gamma: float  # over exp(−λΔt), which otherwise would multiply V
    bound: float
    sparse: bool
    cells: float = 0.0  # up to the radius
    lengths: Array = np.empty(0)


class Constants(NamedTuple):
    target: State
    grid: ReducedValue  # the same in every dimension, so the loops over it are compiled once


class Place(NamedTuple):
    """A point of the grid: its cell's first node, its place in the cell, and the cell's scales."""

    corner: float
    p: float
    q: float
    r: float
    per_a: float
    per_b: float
    per_cos: float


@formula
def _length_cell(length: float, c: ReducedValue) -> Three:
    """A length's cell, its place in the cell, and one over the cell's width: within the crowd."""
    cells, length = c.cells, clip(length, 0.0, c.radius)
    place = cells * GRADING * length / (c.radius + (GRADING - 1) * length)
    i = np.floor(clip(place, 0.0, cells - 1))
    below = GRADING * cells - (GRADING - 1) * i  # node i lies at radius·i/below
    scale = (below - (GRADING - 1)) * (1 / (c.radius * GRADING * cells))
    return i, (length * below - c.radius * i) * scale, below * scale


@formula
def _any_length_cell(length: float, c: ReducedValue) -> Three:
    """The same anywhere on the grid, by a search."""
    length = clip(length, 0.0, c.lengths[-1])
    i = cell_of(length, c.lengths)
    per_width = 1 / (c.lengths[i + 1] - c.lengths[i])
    return float(i), (length - c.lengths[i]) * per_width, per_width


@formula
def _angle_cell(cos: float, c: ReducedValue) -> Three:
    """The same for the cosine of an angle."""
    cells = c.value.shape[2] - 1.0
    square = clip(1 - cos, 0.0, 1.0) * (cells * cells)
    cell = np.floor(clip(math.sqrt(square), 0.0, cells - 1))
    shrink = 1 / (2 * cell + 1)
    return cell, (square - cell * cell) * shrink, -cells * cells * shrink


@formula
def _between(low: float, high: float, place: float) -> float:
    return low + place * (high - low)


@formula
def _shape(mm: float, gg: float, mg: float) -> Three:
    """a, b and the cosine between m and g, from their inner products."""
    a, b = math.sqrt(mm), math.sqrt(gg)
    return a, b, mg / ((a + TINY) * (b + TINY))


@formula
def _locate(a_cell: Three, b_cell: Three, cos: float, c: ReducedValue) -> Place:
    (i, p, per_a), (j, q, per_b) = a_cell, b_cell
    k, r, per_cos = _angle_cell(abs(cos), c)
    sign = 1.0 if cos > 0 else -1.0 if cos < 0 else 0.0  # at a right angle no agent is the nearer
    corner = (i * c.value.shape[1] + j) * c.value.shape[2] + k
    return Place(corner, p, q, r, per_a, per_b, sign * per_cos)


@formula
def _find(a: float, b: float, cos: float, c: ReducedValue) -> Place:
    return _locate(_any_length_cell(a, c), _any_length_cell(b, c), cos, c)


@formula
def _interpolate(at: Place, c: ReducedValue) -> Four:
    """V, and its slopes in a, b and the cosine. Beyond the grid they are those at its edge."""
    _, n, m = c.value.shape
    corner = np.int64(np.int32(at.corner))

    def edge(start: np.int64) -> tuple[float, float]:
        low = load(c.value, start, 0.0)
        rise = load(c.value, start + 1, 0.0) - low
        return low + at.r * rise, rise

    (v00, t00), (v01, t01) = edge(corner), edge(corner + m)
    (v10, t10), (v11, t11) = edge(corner + n * m), edge(corner + n * m + m)
    near, far = _between(v00, v01, at.q), _between(v10, v11, at.q)
    v_b = at.per_b * _between(v01 - v00, v11 - v10, at.p)
    v_cos = at.per_cos * _between(_between(t00, t01, at.q), _between(t10, t11, at.q), at.p)
    return _between(near, far, at.p), at.per_a * (far - near), v_b, v_cos


@formula
def _busy(at: Place, c: ReducedValue) -> float:
    return load(c.busy, np.int32(at.corner), 0.0)


@formula
def _square(s: float, t: float, cos: float) -> float:
    """The squared length of s·m/a + t·g/b."""
    return abs(s * s + t * t + 2 * cos * s * t)


@formula
def _gradients(a: float, b: float, cos: float, v_a: float, v_b: float, v_cos: float) -> Four:
    """V's gradients in x and in y, each as s·m/a + t·g/b."""
    mean_t, gap_s = v_cos / (a + TINY), v_cos / (b + TINY)
    mean_s, gap_t = v_a - cos * mean_t, v_b - cos * gap_s
    return (mean_s + gap_s) / 2, (mean_t + gap_t) / 2, (mean_s - gap_s) / 2, (mean_t - gap_t) / 2


@formula
def _downhill(gradients: Four, cos: float, busy: float, c: ReducedValue) -> Four:
    """The displacements for these gradients, in the same basis."""
    x_s, x_t, y_s, y_t = gradients
    x_slope = math.sqrt(_square(x_s, x_t, cos)) + TINY
    y_slope = math.sqrt(_square(y_s, y_t, cos)) + TINY
    x_speed = select((busy > 0) & (x_slope >= y_slope), c.bound, speed(x_slope, c))
    y_speed = select((busy > 0) & (y_slope >= x_slope), c.bound, speed(y_slope, c))
    x_scale, y_scale = -c.dt * x_speed / x_slope, -c.dt * y_speed / y_slope
    return x_scale * x_s, x_scale * x_t, y_scale * y_s, y_scale * y_t


@formula
def _land(
    a: float, b: float, cos: float, v_a: float, v_b: float, moves: Four, c: ReducedValue
) -> Four:
    """The displacements, stopped on a crease that they would cross, as multiples of m and g."""
    x_s, x_t, y_s, y_t = moves
    merges = (_square(x_s - y_s, x_t - y_t, cos) >= 4 * b * b) & ((v_b > 0) | (b == 0))
    lands = merges | (_square(x_s + y_s, x_t + y_t, cos) >= 4 * a * a)
    # On a crease the agents share one control, or its mirror image, with what reach is left.
    left = c.dt * c.bound - select(merges, b, a)
    move = clip(c.dt * speed(0.5 * select(merges, v_a, v_b), c), -left, left)
    shift, close = select(merges & (move < a), move, a), select(merges | (move > b), b, move)
    per_a, per_b = 1 / (a + TINY), 1 / (b + TINY)
    x_m, y_m = per_a * select(lands, -shift, x_s), per_a * select(lands, -shift, y_s)
    return x_m, per_b * select(lands, -close, x_t), y_m, per_b * select(lands, close, y_t)


@formula
def push(x: State, y: State, x_free: State, y_free: State, constants: Constants) -> State:
    (m, g), c = mean_and_gap(x_free, y_free, constants.target), constants.grid
    a, b, cos = _shape(dot(m, m), dot(g, g), dot(m, g))
    at = _find(a, b, cos, c)
    _, v_a, v_b, v_cos = _interpolate(at, c)
    moves = _downhill(_gradients(a, b, cos, v_a, v_b, v_cos), cos, _busy(at, c), c)
    x_m, x_g, _, _ = _land(a, b, cos, v_a, v_b, moves, c)
    return x_m * m + x_g * g


@compiled
def _push_batch(batch: Rows, n: int, c: ReducedValue) -> None:
    """`push` in short loops: in one, the processor would wait on its long chain of results."""
    w = on_stack(_WORK)
    x_s, x_t, y_s, y_t = w.p, w.q, w.r, w.per_a  # reused, to stay in the fastest cache
    for i in range(n):
        w.a[i], w.b[i], w.cos[i] = _shape(batch.mm[i], batch.gg[i], batch.mg[i])
    for i in range(n):
        at = _locate(_length_cell(w.a[i], c), _length_cell(w.b[i], c), w.cos[i], c)
        w.corner[i], w.p[i], w.q[i], w.r[i], w.per_a[i], w.per_b[i], w.per_cos[i] = at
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
    _push_batch(batch, n, constants.grid)


@compiled
def values(a: Array, b: Array, cos: Array, c: ReducedValue) -> Array:
    result = np.empty(a.size)
    for k in range(a.size):
        value = _interpolate(_find(a[k], b[k], cos[k], c), c)[0]
        result[k] = np.nan if np.isnan(a[k] + b[k]) else value
    return result
