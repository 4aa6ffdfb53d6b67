"""The minimiser of the paper's (3.17), for many pairs at once.

The general search of `minimiser.py` is slow, and most pairs are in a position where the answer is
simpler. Each pair takes the first of these cases that applies. All of them are exact.

1. The batch has gathered at one node of the diagonal, where the minimiser has a closed form.
2. No control can take the pair out of its triangle, or none that the bounds of its cell allow.
   V is linear there, so the control is the one that was computed for the triangle in advance.
3. The pair stays on the six triangles around a node, and eight candidates are compared.
4. Any other pair gets the general search, over the controls that the bounds of its cell allow.

The first three cases serve the evenly spaced part of the grid. Their arithmetic has no branches, so
it runs on vector instructions. Between the cases, a NaN in `batch.dx` marks a pair that is still to
do, and the start of `batch.words` lists the indices of these pairs.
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

# Working rows, with an entry for each pair. These are the indices of its u and v in `pushes`.
_EDGES = rows("x y", np.int32)
# Its offsets from a node over Δt, the gap x − y, and β times V's slopes to six neighbouring nodes.
# East is the direction of rising x, and north that of rising y.
_STARS = rows("f g apart east north north_east west south south_west")
# Its position in cells, and the bounds on its controls.
_BOXES = rows("a b u_low u_high v_low v_high")
Index = int | np.integer
_SAMPLE = 4  # this many first pairs must be at one node before the whole batch tries case 1


class Candidate(NamedTuple):
    """A pair of controls, and the value that they give to the objective of (3.17)."""

    cost: float
    u: float
    v: float


@formula
def _larger(a: float, b: float) -> float:
    """Return max(a, b), in a form that compiles to one instruction."""
    return a if a > b else b


@formula
def _smaller(a: float, b: float) -> float:
    """Return min(a, b), in a form that compiles to one instruction."""
    return a if a < b else b


@formula
def _near_node(high: float, low: float, max_move: float, step: float) -> bool:
    """Return whether a pair is sure to end its step on one of the six triangles around a node.

    `high` ≥ `low` are the agents' offsets from the node, `max_move` is the largest displacement of
    either, and `step` is the width of a cell.
    """
    return _larger(_larger(high, -low), high - low + max_move) <= step - max_move


@formula
def _tied_line(slope: float, c: Minimiser) -> tuple[float, float]:
    """Return the best displacement of the higher of two agents that merge, as (intercept, rate).

    It is intercept + rate·gap, for their gap ≥ 0. `slope` is β times V's slope along the diagonal.
    """
    rate = -0.5 * (1 + np.sign(slope)) if c.sparse else -0.5
    return c.dt * best_tied(slope, 1.0, 0.0, c.gamma, c.sparse), rate


@formula
def _gathered(batch: Rows, n: int, c: Minimiser) -> int:
    """Case 1: write the displacements of the pairs at the diagonal node nearest the first pair.

    Return the number of pairs that are left, or −1 if the case does not apply to this batch.

    The higher agent stays the higher. On that side of the diagonal V is a sum f(x) + g(y), and each
    term has one slope below the node and another above it. If the terms are convex, each agent
    heads for the node, as far as the best displacements for its two slopes allow. If the agents
    would then pass each other, they merge and move as one.
    """
    k = int(np.rint(clip(position(batch.x_free[0], c), 1.0, len(c.value) - 2.0)))
    centre = node(float(k), c)
    limit = c.dt * c.bound
    max_move = 0.0
    for i in (k - 1, k):
        for j in (k - 1, k):
            max_move = max(max_move, -c.dt * c.boxes[i, j].u_low, c.dt * c.boxes[i, j].u_high)
    for i in range(min(n, _SAMPLE)):
        a, b = batch.x_free[i] - centre, batch.y_free[i] - centre
        if not _near_node(_larger(a, b), _smaller(a, b), max_move, c.step):
            return -1
    # The best displacements on V's slopes above and below the node: for the higher agent, for the
    # lower one, and for the two together. The closed form holds only if V is convex at the node.
    high_above = c.pushes[k, k]
    high_below = c.pushes[k - 1, k - 1]
    low_above = c.pushes[k, k + 1]
    low_below = c.pushes[k - 1, k]
    above, above_rate = _tied_line(c.beta / c.step * (c.value[k + 1, k + 1] - c.value[k, k]), c)
    below, below_rate = _tied_line(c.beta / c.step * (c.value[k, k] - c.value[k - 1, k - 1]), c)
    if high_above > high_below or low_above > low_below or above > below or above_rate > below_rate:
        return -1
    left = 0
    for i in range(n):
        a, b = centre - batch.x_free[i], centre - batch.y_free[i]
        high_to_node = _smaller(a, b)
        low_to_node = _larger(a, b)
        gap = low_to_node - high_to_node
        high = clip(high_to_node, high_above, high_below)
        low = clip(low_to_node, low_above, low_below)
        merging = clip(high_to_node, above + above_rate * gap, below + below_rate * gap)
        merging = clip(merging, -limit, limit - gap)
        merge = (high + gap < low) | (batch.x[i] == batch.y[i])
        high = merging if merge else high
        low = merging + gap if merge else low
        done = _near_node(-high_to_node, -low_to_node, max_move, c.step)
        batch.dx[i] = (high if a < b else low) if done else np.nan
        batch.dy[i] = low if a < b else high
        left += not done
    return left


@formula
def _triangle(a: float, b: float, controls: Box, c: Minimiser) -> tuple[Index, Index]:
    """Return the flat indices of a pair's two displacements in `c.pushes`.

    That needs all the `controls` to take the position (a, b), in cells, to one and the same
    triangle. If they do not, both indices are that of the last entry, which is NaN.
    """
    size = len(c.value)
    rate = c.dt / c.step
    u_low, u_high, v_low, v_high = controls
    box = Box(rate * u_low, rate * u_high, rate * v_low, rate * v_high)
    p = np.floor(a + box.u_low)
    q = np.floor(b + box.v_low)
    a, b = a - p, b - q
    under = a - b >= box.v_high - box.u_low
    over = a - b <= box.v_low - box.u_high
    inside = (under | over) & (a < 1 - box.u_high) & (b < 1 - box.v_high)
    inside &= (_smaller(p, q) >= 0) & (_larger(p, q) < size - 1)
    side = 1.0 if under else 0.0
    unknown = size * size - 1
    for_x = p * size + q + (1 - side)
    for_y = q * size + p + side
    return np.int32(for_x if inside else unknown), np.int32(for_y if inside else unknown)


@formula
def _look_up(batch: Rows, pair: Index, for_x: Index, for_y: Index, left: int, c: Minimiser) -> int:
    """Copy a pair's displacements from `c.pushes`, and add it to the list if they are NaN.

    `left` is the length of the list, and the new length is returned. To avoid a branch, the pair is
    always written after the end of the list, and the list grows over it only if need be.
    """
    batch.dx[pair], batch.dy[pair] = scalar_load(c.pushes, for_x), scalar_load(c.pushes, for_y)
    batch.words[np.uint64(left)] = pair
    return left + (for_x == c.pushes.size - 1)


@formula
def _in_triangles(batch: Rows, n: int, c: Minimiser) -> int:
    """Case 2: write the displacements of the pairs that no control takes out of their triangle.

    List the other pairs, and return their number. The indices have a loop of their own, which runs
    on vector instructions, whereas the loads from the table cannot.
    """
    edges = on_stack(_EDGES)
    left = 0
    for i in range(n):
        a, b = position(batch.x_free[i], c), position(batch.y_free[i], c)
        edges.x[i], edges.y[i] = _triangle(a, b, whole_box(c.bound), c)
    for i in range(n):
        left = _look_up(batch, i, edges.x[i], edges.y[i], left, c)
    return left


@formula
def _held_in_triangles(batch: Rows, listed: int, c: Minimiser) -> int:
    """Case 2 again, for the listed pairs and only the controls that their cells' bounds allow.

    List the pairs that are still left, and return their number.
    """
    work = on_stack(_BOXES)
    edges = on_stack(_EDGES)
    left = 0
    for k in range(listed):
        pair = np.uint64(batch.words[k])
        a = position(batch.x_free[pair], c)
        work.a[k] = a
        b = position(batch.y_free[pair], c)
        work.b[k] = b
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
    """Return the least cost and the best control of an agent that must end on one side of a node.

    The cost is slope·(f + u) + γφ(u), where Δt·f is the agent's offset from the node. It is
    infinite if no control within the bound gets the agent to that side.
    """
    u = clip(best(slope, c.gamma, sparse), -c.bound, c.bound)
    u = _larger(u, -f) if above else _smaller(u, -f)
    cost = slope * (f + u) + c.gamma * effort(u, sparse)
    return cost if (-f <= c.bound if above else -f >= -c.bound) else np.inf, u


@formula
def _on_cut(slope: float, f: float, g: float, above: bool, c: Minimiser, sparse: bool) -> Candidate:
    """Return the best controls that end on the diagonal cut through a node, above it or below.

    Δt·f and Δt·g are the agents' offsets from the node, so on the cut f + u = g + v.
    """
    shift = f - g
    low = _larger(-c.bound, -c.bound - shift)
    high = _smaller(c.bound, c.bound - shift)
    low, high = (_larger(low, -f), high) if above else (low, _smaller(high, -f))
    u = clip(best_tied(slope, 1.0, shift, c.gamma, sparse), low, high)
    cost = slope * (f + u) + c.gamma * (effort(u, sparse) + effort(u + shift, sparse))
    return Candidate(cost if low <= high else np.inf, u, u + shift)


@formula
def _better(a: Candidate, b: Candidate, allowed: bool) -> Candidate:
    """Return `b` if it is allowed and costs less than `a`, and otherwise `a`, with no branch."""
    take = allowed & (b.cost < a.cost)
    return Candidate(b.cost if take else a.cost, b.u if take else a.u, b.v if take else a.v)


@formula
def _compare(stars: Rows, n: int, c: Minimiser, sparse: bool) -> None:
    """Overwrite the rows f and g of `stars` with the best u and v of each of the first n pairs.

    The eight candidates are the two halves of the cut through the node, and the six triangles. On a
    triangle the agents' problems separate, and the result counts only if it lies on the right side
    of the cut. Two agents in the same state must get one control, so they stay on the cut.
    """
    for i in range(n):
        f = stars.f[i]
        g = stars.g[i]
        apart = stars.apart[i] != 0
        east = stars.east[i]
        north = stars.north[i]
        north_east = stars.north_east[i]
        west = stars.west[i]
        south = stars.south[i]
        south_west = stars.south_west[i]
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
    """Case 3: write the displacements of the listed pairs that stay on the triangles of one node.

    List the other pairs, and return their number. The first loop gathers V's slopes into rows, so
    that `_compare` can run on vector instructions.
    """
    stars = on_stack(_STARS)
    pairs = on_stack(_EDGES).x
    size = len(c.value)
    max_move = c.dt * c.bound
    slope = c.beta / c.step
    n = 0
    left = 0
    for k in range(listed):
        pair = np.uint64(batch.words[k])
        star = np.uint64(n)
        x_free, y_free = batch.x_free[pair], batch.y_free[pair]
        if _larger(abs(x_free - c.target), abs(y_free - c.target)) < c.idle:
            batch.dx[pair] = batch.dy[pair] = 0.0  # exactly: rounding could favour a tiny control
            continue
        i = np.rint(clip(position(x_free, c), 1.0, size - 2.0))
        j = np.rint(clip(position(y_free, c), 1.0, size - 2.0))
        a, b = x_free - node(i, c), y_free - node(j, c)
        if not _near_node(_larger(a, b), _smaller(a, b), max_move, c.step):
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
        stars.apart[star] = batch.x[pair] - batch.y[pair]
        pairs[star] = pair
        n += 1
    if c.sparse:  # two copies of the loop, so that neither tests the penalty inside it
        _compare(stars, n, c, True)
    else:
        _compare(stars, n, c, False)
    for k in range(n):
        pair = np.uint64(pairs[k])
        batch.dx[pair], batch.dy[pair] = c.dt * stars.f[k], c.dt * stars.g[k]
    return left


@formula
def _searched(batch: Rows, listed: int, c: Minimiser) -> None:
    """Case 4: write the displacements of the listed pairs, by the general search."""
    last_pair = (np.nan, np.nan)
    last_pushes = (0.0, 0.0)
    for pair in batch.words[:listed]:
        x, y = batch.x[pair], batch.y[pair]
        x_free, y_free = batch.x_free[pair], batch.y_free[pair]
        if (x, y) != last_pair:  # once the agents have merged, many pairs in a row are the same
            box = bounds(position(x_free, c), position(y_free, c), c)
            last_pair = (x, y)
            last_pushes = search(x, y, x_free, y_free, c, box)
        batch.dx[pair], batch.dy[pair] = last_pushes


@subroutine
def _minimise_batch(batch: Rows, n: int, c: Minimiser) -> None:
    """Write the displacements of the first n pairs into `batch.dx` and `batch.dy`, case by case."""
    left = _gathered(batch, n, c)
    if left < 0:
        left = _in_triangles(batch, n, c)
    elif left > 0:  # list the pairs that case 1 marked with NaN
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
    """Return both displacements of pair i, once `_minimise_all` has run."""
    return batch.dx[i], batch.dy[i]


MINIMISER_IN_BATCHES = FastPath(_minimise_all, _minimised)


def compile_minimiser_ahead() -> None:
    """Start to compile the minimiser on another core, while this one solves for V."""
    # Compiling needs arguments of the right types. Their values do not matter.
    table = np.empty((2, 2))
    grid = Grid(
        nodes=table[0],
        value=table,
        wanted=table,
        dt=0.0,
        beta=0.0,
        gamma=0.0,
        bound=0.0,
        sparse=True,
    )
    constants = Minimiser(
        value=table,
        pushes=table,
        boxes=np.recarray(table.shape, BOX),
        target=0.0,
        centre=0.0,
        step=0.0,
        dt=0.0,
        beta=0.0,
        gamma=0.0,
        bound=0.0,
        sparse=True,
        grid=grid,
    )
    compile_ahead(_minimise_batch, np.empty(1, BATCH)[0], 0, constants)
