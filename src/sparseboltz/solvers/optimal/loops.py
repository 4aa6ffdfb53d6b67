"""The compiled sweeps of an open-loop problem: forwards for the states, back for the gradient.

Under `Order`, an agent that has landed is on the target, and exerts no force on another that has.
Others push each other as if they kept their ranks, and a clearance between them.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..._compile.compilation import Constants, Formula, clip, compiled, flush, formula
from ..._compile.llvm import add
from ..._compile.vectors import TINY, State, dot, load, store
from ..._support.checks import Array, Indices


class Dynamics(NamedTuple):
    dt: float
    beta: float  # exp(−λ·dt)
    target: State
    nudge: float  # users' kernels come with no derivative, so all get a central difference
    kernel: Constants


class Order(NamedTuple):
    ranks: Array  # the agents' initial states; or any distinct numbers, if there is no clearance
    clearance: float
    landing: Indices  # the step that puts each agent on the target


@formula
def _in_order(x: float, y: float, above: bool, clearance: float) -> float:
    """y, or the nearest state to it that lies `clearance` above x, or else below x."""
    return clip(y, x + clearance if above else -np.inf, np.inf if above else x - clearance)


@formula
def _set_ranks(ranks: Array, order: Order, step: int, target: float) -> None:
    for i in range(ranks.size):
        ranks[i] = target if step > order.landing[i] else order.ranks[i]


@functools.lru_cache(maxsize=64)
def forwards(strength: Formula, halves: bool) -> Formula:
    def march(
        path: Array, force: Array, controls: Array, first: int, last: int, d: Dynamics
    ) -> None:
        """Fill path[first:last], and leave the `force` on the last of these states.

        With `halves`, a pair's force serves both of its agents. That rounds the sums of agents in
        one state differently, so it is not for a kernel that would then drive them apart.
        """
        zero, n = 0.0 * d.target, force.shape[1]
        for k in range(first, last):
            x, moved = path[k], k == 0
            if k:
                now, before = x.ravel(), path[k - 1].ravel()
                push, pull = controls[k - 1].ravel(), force.ravel()
                for i in range(now.size):
                    now[i] = before[i] + d.dt * (pull[i] + push[i])
                flush(now)
                for i in range(now.size):
                    moved |= now[i] != before[i]
            for i in range(n if moved else 0):
                here, total = load(x, i, zero), zero
                for j in range(i if halves else n):
                    y = load(x, j, zero)
                    term = strength(here, y, d.kernel, 1 / n) * (y - here)
                    total = add(total, term)
                    if halves:
                        store(force, j, load(force, j, zero) - term)
                store(force, i, total)

    march.__name__ += "_by_halves" * halves
    return compiled(march, strength)


@functools.lru_cache(maxsize=64)
def forwards_in_order(strength: Formula) -> Formula:
    def march_in_order(
        path: Array, misses: Array, controls: Array, order: Order, d: Dynamics
    ) -> None:
        """Fill the path after its first row, and by how much each step misses a landing."""
        n, ranks = path.shape[1], np.empty(path.shape[1])
        for k in range(len(controls)):
            x = path[k]
            _set_ranks(ranks, order, k, d.target)
            for i in range(n):
                total, held = 0.0, k >= order.landing[i]
                for j in range(n):
                    y = _in_order(x[i], x[j], ranks[j] > ranks[i], order.clearance)
                    pull = strength(x[i], y, d.kernel, 1.0) * (y - x[i])
                    total = add(total, 0.0 if ranks[j] == ranks[i] else pull)
                moved = x[i] + d.dt * (total / n + controls[k, i])
                misses[k, i] = moved - d.target if held else 0.0
                if k + 1 < len(path):
                    path[k + 1, i] = d.target if held else moved

    return compiled(march_in_order, strength)


@functools.lru_cache(maxsize=64)
def backwards(strength: Formula, reverse: Formula, radial: bool) -> Formula:
    def adjoint(path: Array, gradient: Array, order: Order, d: Dynamics) -> None:
        """Fill the gradient backwards, but for the steps that hold an agent on the target.

        Each step needs Jᵀp, for the Jacobian J of the mean force. If P depends on the distance
        alone, a pair's term serves both of its agents.
        """

        def work(x: float, y: float, above: bool, p_x: float, p_y: float) -> float:
            y = _in_order(x, y, above, order.clearance)
            pull, pull_back = strength(x, y, d.kernel, 1.0), reverse(x, y, d.kernel, 1.0)
            return (pull * (p_x - p_y) if radial else p_x * pull - p_y * pull_back) * (y - x)

        n, ranks, carried = path.shape[1], np.empty(path.shape[1]), np.empty(path.shape[1])
        for k in range(len(path) - 1, 0, -1):
            x, p = path[k], gradient[k]
            _set_ranks(ranks, order, k, d.target)
            carried[:] = 0.0
            for i in range(n):
                up, down, own, rank, total = x[i] + d.nudge, x[i] - d.nudge, p[i], ranks[i], 0.0
                scale = 1 / ((up - down) * n)
                for j in range(np.uint64(i if radial else n)):
                    y, above = x[j], ranks[j] > rank
                    rise = work(up, y, above, own, p[j]) - work(down, y, above, own, p[j])
                    change = 0.0 if ranks[j] == rank else scale * rise
                    total = add(total, change)
                    if radial:
                        carried[j] -= change
                carried[i] += total
            for i in range(n):
                if k - 1 < order.landing[i]:
                    source = 2 * (x[i] - d.target)
                    gradient[k - 1, i] = d.beta * (p[i] + d.dt * (carried[i] + source))

    adjoint.__name__ += "_by_halves" * radial
    return compiled(adjoint, strength)


@functools.lru_cache(maxsize=64)
def backwards_for_vectors(strength: Formula) -> Formula:
    def vector_adjoint(path: Array, gradient: Array, d: Dynamics) -> None:
        """The same in more dimensions. The force P(r) z has the Jacobian P + P′ z zᵀ/r."""
        zero, n, c = 0.0 * d.target, path.shape[2], d.kernel
        for k in range(len(path) - 1, 0, -1):
            x, p = path[k], gradient[k]
            for i in range(n):
                here, own, total = load(x, i, zero), load(p, i, zero), zero
                for j in range(n):
                    z, q = load(x, j, zero) - here, load(p, j, zero) - own
                    r = abs(z)
                    rise = strength(0.0, r + d.nudge, c, 1.0) - strength(0.0, r - d.nudge, c, 1.0)
                    along = rise / (2 * d.nudge) * dot(z, q) / (r + TINY)
                    total = add(total, strength(0.0, r, c, 1.0) * q + along * z)
                source = 2 * (here - d.target)
                store(gradient[k - 1], i, d.beta * (own + d.dt * (total / n + source)))

    return compiled(vector_adjoint, strength)
