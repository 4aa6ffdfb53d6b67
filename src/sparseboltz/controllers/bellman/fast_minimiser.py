"""The minimiser for many pairs at once. Every form here is exact where it is used.

A pair takes the first form that applies, and NaN marks those that are still to do:

1. a gathered batch sits at one node of the diagonal, where the minimiser has a closed form;
2. a pair that no control can take out of its triangle looks up that triangle's control, and so
   does one whose bounds rule out the controls that could;
3. a pair that stays on the six triangles around a node compares eight candidates;
4. the rest get the plain search, over the controls that its bounds leave open.

The first three serve the even part of the grid. Their arithmetic has no branches, so it runs on
vector instructions.
"""

from typing import NamedTuple

import numpy as np

from ..._compile.ahead import compile_ahead
from ..._compile.compilation import Rows, clip, formula, formula_for, rows, subroutine
from ..._compile.llvm import on_stack, scalar_load
from ..batches import BATCH, FastPath
from ..penalty import best, best_tied, effort
from .minimiser import BOX, Minimiser, bounds, node, position, search
from .semi_lagrangian import Box, Grid, whole_box

_EDGES = rows("x y", np.int32)
_STARS = rows("f g apart east north north_east west south south_west")
_BOXES = rows("a b u_low u_high v_low v_high")
Index = int | np.integer
_SAMPLE = 4  # pairs that must be gathered before the whole batch tries that form


class Candidate(NamedTuple):
    cost: float
    u: float
    v: float


@formula
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@formula
def _smaller(a: float, b: float) -> float:
    return a if a < b else b


@formula
def _near_node(high: float, low: float, reach: float, step: float) -> bool:
    """Whether a step from these offsets, the larger first, ends on a triangle of the node."""
    return _larger(_larger(high, -low), high - low + reach) <= step - reach


@formula
def _tied_line(slope: float, c: Minimiser) -> tuple[float, float]:
    """The displacement that `best_tied` gives, as a linear function of a gap ≥ 0."""
    rate = -0.5 * (1 + np.sign(slope)) if c.sparse else -0.5
    return c.dt * best_tied(slope, 1.0, 0.0, c.gamma, c.sparse), rate


@formula
def _gathered(batch: Rows, n: int, c: Minimiser) -> int:
    """Treat the pairs at the diagonal node nearest the first. How many are left, or −1 for all.

    The higher agent stays the higher, and on that side V is a sum f(x) + g(y) with one kink
    each. If the kinks trap an agent rather than shed it, each agent heads for the node as far as
    its two slopes allow. If the agents would then pass each other, they merge and move as one.
    """
    k = int(np.rint(clip(position(batch.x_free[0], c), 1.0, len(c.value) - 2.0)))
    centre, limit, reach = node(float(k), c), c.dt * c.bound, 0.0
    for i in (k - 1, k):
        for j in (k - 1, k):
            reach = max(reach, -c.dt * c.boxes[i, j].u_low, c.dt * c.boxes[i, j].u_high)
    for i in range(min(n, _SAMPLE)):
        a, b = batch.x_free[i] - centre, batch.y_free[i] - centre
        if not _near_node(_larger(a, b), _smaller(a, b), reach, c.step):
            return -1
    high_above, high_below = c.pushes[k, k], c.pushes[k - 1, k - 1]
    low_above, low_below = c.pushes[k, k + 1], c.pushes[k - 1, k]
    above, above_rate = _tied_line(c.beta / c.step * (c.value[k + 1, k + 1] - c.value[k, k]), c)
    below, below_rate = _tied_line(c.beta / c.step * (c.value[k, k] - c.value[k - 1, k - 1]), c)
    if high_above > high_below or low_above > low_below or above > below or above_rate > below_rate:
        return -1
    left = 0
    for i in range(n):
        a, b = centre - batch.x_free[i], centre - batch.y_free[i]
        high_to_node, low_to_node = _smaller(a, b), _larger(a, b)
        gap = low_to_node - high_to_node
        high = clip(high_to_node, high_above, high_below)
        low = clip(low_to_node, low_above, low_below)
        merging = clip(high_to_node, above + above_rate * gap, below + below_rate * gap)
        merging = clip(merging, -limit, limit - gap)
        merge = (high + gap < low) | (batch.x[i] == batch.y[i])
        high, low = merging if merge else high, merging + gap if merge else low
        done = _near_node(-high_to_node, -low_to_node, reach, c.step)
        batch.dx[i] = (high if a < b else low) if done else np.nan
        batch.dy[i] = low if a < b else high
        left += not done
    return left


@formula
def _triangle(a: float, b: float, controls: Box, c: Minimiser) -> tuple[Index, Index]:
    """Where `pushes` holds u and v, if all these controls take the position (a, b) to one triangle.

    Otherwise both point to a NaN at its end.
    """
    size, rate, (u_low, u_high, v_low, v_high) = len(c.value), c.dt / c.step, controls
    box = Box(rate * u_low, rate * u_high, rate * v_low, rate * v_high)
    p, q = np.floor(a + box.u_low), np.floor(b + box.v_low)
    a, b = a - p, b - q
    under, over = a - b >= box.v_high - box.u_low, a - b <= box.v_low - box.u_high
    inside = (under | over) & (a < 1 - box.u_high) & (b < 1 - box.v_high)
    inside &= (_smaller(p, q) >= 0) & (_larger(p, q) < size - 1)
    side, unknown = 1.0 if under else 0.0, size * size - 1
    for_x, for_y = p * size + q + (1 - side), q * size + p + side
    return np.int32(for_x if inside else unknown), np.int32(for_y if inside else unknown)


@formula
def _look_up(batch: Rows, pair: Index, for_x: Index, for_y: Index, left: int, c: Minimiser) -> int:
    """Fetch a pair's displacements, and list the pair if they are not known."""
    batch.dx[pair], batch.dy[pair] = scalar_load(c.pushes, for_x), scalar_load(c.pushes, for_y)
    batch.words[np.uint64(left)] = pair
    return left + (for_x == c.pushes.size - 1)


@formula
def _in_triangles(batch: Rows, n: int, c: Minimiser) -> int:
    """Treat the pairs that no control takes out of a triangle. List the others, and count them."""
    edges, left = on_stack(_EDGES), 0
    for i in range(n):
        a, b = position(batch.x_free[i], c), position(batch.y_free[i], c)
        edges.x[i], edges.y[i] = _triangle(a, b, whole_box(c.bound), c)
    for i in range(n):
        left = _look_up(batch, i, edges.x[i], edges.y[i], left, c)
    return left


@formula
def _held_in_triangles(batch: Rows, listed: int, c: Minimiser) -> int:
    """The same for the listed pairs, with only the controls that their bounds leave open."""
    work, edges, left = on_stack(_BOXES), on_stack(_EDGES), 0
    for k in range(listed):
        pair = np.uint64(batch.words[k])
        work.a[k] = a = position(batch.x_free[pair], c)
        work.b[k] = b = position(batch.y_free[pair], c)
        work.u_low[k], work.u_high[k], work.v_low[k], work.v_high[k] = bounds(a, b, c)
    for k in range(listed):
        box = Box(work.u_low[k], work.u_high[k], work.v_low[k], work.v_high[k])
        edges.x[k], edges.y[k] = _triangle(work.a[k], work.b[k], box, c)
    for k in range(listed):
        left = _look_up(batch, np.uint64(batch.words[k]), edges.x[k], edges.y[k], left, c)
    return left


@formula
def _one_side(
    slope: float, f: float, above: bool, c: Minimiser, sparse: bool
) -> tuple[float, float]:
    """The cost and the control of an agent that must land above the node, or below it."""
    u = clip(best(slope, c.gamma, sparse), -c.bound, c.bound)
    u = _larger(u, -f) if above else _smaller(u, -f)
    cost = slope * (f + u) + c.gamma * effort(u, sparse)
    return cost if (-f <= c.bound if above else -f >= -c.bound) else np.inf, u


@formula
def _on_cut(slope: float, f: float, g: float, above: bool, c: Minimiser, sparse: bool) -> Candidate:
    """The best landing on the cut through the node, above the node or below it."""
    shift = f - g
    low, high = _larger(-c.bound, -c.bound - shift), _smaller(c.bound, c.bound - shift)
    low, high = (_larger(low, -f), high) if above else (low, _smaller(high, -f))
    u = clip(best_tied(slope, 1.0, shift, c.gamma, sparse), low, high)
    cost = slope * (f + u) + c.gamma * (effort(u, sparse) + effort(u + shift, sparse))
    return Candidate(cost if low <= high else np.inf, u, u + shift)


@formula
def _better(a: Candidate, b: Candidate, allowed: bool) -> Candidate:
    take = allowed & (b.cost < a.cost)
    return Candidate(b.cost if take else a.cost, b.u if take else a.u, b.v if take else a.v)


@formula
def _compare(stars: Rows, n: int, c: Minimiser, sparse: bool) -> None:
    """Replace f and g by the best u and v. The compass rows hold slopes towards the neighbours."""
    for i in range(n):
        f, g, apart = stars.f[i], stars.g[i], stars.apart[i] != 0
        east, north, north_east = stars.east[i], stars.north[i], stars.north_east[i]
        west, south, south_west = stars.west[i], stars.south[i], stars.south_west[i]
        found = _on_cut(north_east, f, g, True, c, sparse)
        found = _better(found, _on_cut(-south_west, f, g, False, c, sparse), True)
        # Under the cut, where x is further up than y.
        x_cost, u = _one_side(east, f, True, c, sparse)
        y_cost, v = _one_side(north_east - east, g, True, c, sparse)
        found = _better(found, Candidate(x_cost + y_cost, u, v), apart & (u + (f - g) >= v))
        y_cost, v = _one_side(-south, g, False, c, sparse)
        found = _better(found, Candidate(x_cost + y_cost, u, v), apart)
        x_cost, u = _one_side(south - south_west, f, False, c, sparse)
        found = _better(found, Candidate(x_cost + y_cost, u, v), apart & (u + (f - g) >= v))
        # Over the cut.
        y_cost, v = _one_side(north, g, True, c, sparse)
        x_cost, u = _one_side(north_east - north, f, True, c, sparse)
        found = _better(found, Candidate(x_cost + y_cost, u, v), apart & (u + (f - g) <= v))
        x_cost, u = _one_side(-west, f, False, c, sparse)
        found = _better(found, Candidate(x_cost + y_cost, u, v), apart)
        y_cost, v = _one_side(west - south_west, g, False, c, sparse)
        found = _better(found, Candidate(x_cost + y_cost, u, v), apart & (u + (f - g) <= v))
        stars.f[i], stars.g[i] = found.u, found.v


@formula
def _around_nodes(batch: Rows, listed: int, c: Minimiser) -> int:
    """Treat the listed pairs that stay near a node. List the others, and count them."""
    stars, pairs, size = on_stack(_STARS), on_stack(_EDGES).x, len(c.value)
    reach, slope, n, left = c.dt * c.bound, c.beta / c.step, 0, 0
    for k in range(listed):
        pair, star = np.uint64(batch.words[k]), np.uint64(n)
        x_free, y_free = batch.x_free[pair], batch.y_free[pair]
        if _larger(abs(x_free - c.target), abs(y_free - c.target)) < c.idle:
            batch.dx[pair] = batch.dy[pair] = 0.0  # exactly, where costs could tie by rounding
            continue
        i = np.rint(clip(position(x_free, c), 1.0, size - 2.0))
        j = np.rint(clip(position(y_free, c), 1.0, size - 2.0))
        a, b = x_free - node(i, c), y_free - node(j, c)
        if not _near_node(_larger(a, b), _smaller(a, b), reach, c.step):
            batch.words[np.uint64(left)] = pair
            left += 1
            continue
        middle = np.int64(i * size + j)
        here = scalar_load(c.value, middle)
        stars.east[star] = slope * (scalar_load(c.value, middle + size) - here)
        stars.north[star] = slope * (scalar_load(c.value, middle + 1) - here)
        stars.north_east[star] = slope * (scalar_load(c.value, middle + size + 1) - here)
        stars.west[star] = slope * (scalar_load(c.value, middle - size) - here)
        stars.south[star] = slope * (scalar_load(c.value, middle - 1) - here)
        stars.south_west[star] = slope * (scalar_load(c.value, middle - size - 1) - here)
        stars.f[star], stars.g[star] = a * (1 / c.dt), b * (1 / c.dt)
        stars.apart[star], pairs[star] = batch.x[pair] - batch.y[pair], pair
        n += 1
    if c.sparse:  # a constant in each copy of the loop
        _compare(stars, n, c, True)
    else:
        _compare(stars, n, c, False)
    for k in range(n):
        pair = np.uint64(pairs[k])
        batch.dx[pair], batch.dy[pair] = c.dt * stars.f[k], c.dt * stars.g[k]
    return left


@formula
def _searched(batch: Rows, listed: int, c: Minimiser) -> None:
    asked, answer = (np.nan, np.nan), (0.0, 0.0)
    for pair in batch.words[:listed]:
        x, y, x_free, y_free = batch.x[pair], batch.y[pair], batch.x_free[pair], batch.y_free[pair]
        if (x, y) != asked:  # a merged crowd asks one question again and again
            box = bounds(position(x_free, c), position(y_free, c), c)
            asked, answer = (x, y), search(x, y, x_free, y_free, c, box)
        batch.dx[pair], batch.dy[pair] = answer


@subroutine
def _minimise_batch(batch: Rows, n: int, c: Minimiser) -> None:
    left = _gathered(batch, n, c)
    if left < 0:
        left = _in_triangles(batch, n, c)
    elif left > 0:
        left = 0
        for i in range(n):
            batch.words[np.uint64(left)] = i
            left += np.isnan(batch.dx[i])
    if left:
        left = _held_in_triangles(batch, left, c)
    if left:
        _searched(batch, _around_nodes(batch, left, c), c)


@formula_for(_minimise_batch)
def _minimise_all(batch: Rows, n: int, c: Minimiser) -> None:
    _minimise_batch(batch, n, c)  # compiled once, whatever the kernel


@formula
def _minimised(batch: Rows, i: int, c: Minimiser) -> tuple[float, float]:
    return batch.dx[i], batch.dy[i]


MINIMISER_IN_BATCHES = FastPath(_minimise_all, _minimised)


def compile_minimiser_ahead() -> None:
    """Start to compile the minimiser on another core, while this one solves for V."""
    table, number = np.empty((2, 2)), 0.0  # only their types matter
    grid = Grid(table[0], table, table, number, number, number, number, sparse=True)
    boxes = np.recarray(table.shape, BOX)
    constants = Minimiser(table, table, boxes, *[number] * 7, True, grid)  # type: ignore
    compile_ahead(_minimise_batch, np.empty(1, BATCH)[0], 0, constants)
