"""The compiled sweeps of an open-loop problem: forwards for the states, back for the gradient.

Each sweep is compiled for one kernel, whose formulas `strength` and `reverse` give P(x, y) and
P(y, x) times their last argument.

An `Order` changes the dynamics as `landing` needs. An agent that has landed is held on the target,
and exerts no force on another that has. The others push each other as if they kept their ranks,
and a clearance between them.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..._compile.compilation import Constants, Formula, clip, compiled, flush, formula
from ..._compile.llvm import add
from ..._compile.vectors import TINY, State, dot, load, store
from ..._support.checks import Array, Indices


class Dynamics(NamedTuple):
    """The constants that every sweep reads."""

    dt: float
    beta: float  # exp(−λ·dt)
    target: State
    nudge: float  # the step of a central difference, since a user's kernel has no derivative
    kernel: Constants


class Order(NamedTuple):
    """The order that agents on a line keep, the least distance between them, and their landings."""

    ranks: Array  # the agents' initial states; or any distinct numbers, if there is no clearance
    clearance: float
    landing: Indices  # the step that puts each agent on the target


@formula
def _in_order(x: float, y: float, above: bool, clearance: float) -> float:
    """Return y, moved if need be to lie `clearance` above x; or below x, if not `above`."""
    return clip(y, x + clearance if above else -np.inf, np.inf if above else x - clearance)


@formula
def _set_ranks(ranks: Array, order: Order, step: int, target: float) -> None:
    """Fill in the ranks at a step. All agents that have landed share one, which is the target."""
    for i in range(ranks.size):
        ranks[i] = target if step > order.landing[i] else order.ranks[i]


@functools.lru_cache(maxsize=64)
def forwards(strength: Formula, halves: bool) -> Formula:
    """Return the compiled loop that takes Euler steps under given controls.

    With `halves`, a pair's force is computed once and serves both of its agents. That rounds the
    sums of agents in one state differently, so it is not for a kernel that would drive them apart.
    """

    def march(
        path: Array, force: Array, controls: Array, first: int, last: int, d: Dynamics
    ) -> None:
        """Fill path[first:last], and leave in `force` the force on the last of these states.

        Unless `first` is 0, `force` must come with the force on the states before them.
        """
        zero = 0.0 * d.target
        n = force.shape[1]
        for k in range(first, last):
            x = path[k]
            moved = k == 0
            if k:
                now = x.ravel()
                before = path[k - 1].ravel()
                push = controls[k - 1].ravel()
                pull = force.ravel()
                for i in range(now.size):
                    now[i] = before[i] + d.dt * (pull[i] + push[i])
                flush(now)
                for i in range(now.size):
                    moved |= now[i] != before[i]
            for i in range(n if moved else 0):  # a crowd at rest keeps its force
                here = load(x, i, zero)
                total = zero
                for j in range(i if halves else n):
                    y = load(x, j, zero)
                    term = strength(here, y, d.kernel, 1 / n) * (y - here)
                    total = add(total, term)
                    if halves:
                        store(force, j, load(force, j, zero) - term)
                store(force, i, total)

    if halves:
        march.__name__ += "_by_halves"
    return compiled(march, strength)


@functools.lru_cache(maxsize=64)
def forwards_in_order(strength: Formula) -> Formula:
    """Return the compiled loop that takes Euler steps on a line, under an `Order`."""

    def march_in_order(
        path: Array, misses: Array, controls: Array, order: Order, d: Dynamics
    ) -> None:
        """Fill the path after its first row, and by how far each held agent misses the target."""
        n = path.shape[1]
        ranks = np.empty(path.shape[1])
        for k in range(len(controls)):
            x = path[k]
            _set_ranks(ranks, order, k, d.target)
            for i in range(n):
                total = 0.0
                held = k >= order.landing[i]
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
    """Return the compiled adjoint sweep for agents on a line.

    The gradient p of the state cost obeys p[k − 1] = β (p[k] + dt (Jᵀp[k] + 2(x[k] − x̂))), where J
    is the Jacobian of the mean force at the states x[k]. If P is `radial`, so that it depends on
    the distance alone, a pair's term is computed once and serves both of its agents.
    """

    def adjoint(path: Array, gradient: Array, order: Order, d: Dynamics) -> None:
        """Fill the gradient backwards, except at the steps that hold an agent on the target."""

        def work(x: float, y: float, above: bool, p_x: float, p_y: float) -> float:
            """Return the pair's two forces weighted by p. Its derivative in x is a term of Jᵀp."""
            y = _in_order(x, y, above, order.clearance)
            pull, pull_back = strength(x, y, d.kernel, 1.0), reverse(x, y, d.kernel, 1.0)
            return (pull * (p_x - p_y) if radial else p_x * pull - p_y * pull_back) * (y - x)

        n = path.shape[1]
        ranks = np.empty(path.shape[1])
        carried = np.empty(path.shape[1])  # Jᵀp
        for k in range(len(path) - 1, 0, -1):
            x = path[k]
            p = gradient[k]
            _set_ranks(ranks, order, k, d.target)
            carried[:] = 0.0
            for i in range(n):
                up, down = x[i] + d.nudge, x[i] - d.nudge
                own = p[i]
                rank = ranks[i]
                total = 0.0
                scale = 1 / ((up - down) * n)
                for j in range(np.uint64(i if radial else n)):
                    y = x[j]
                    above = ranks[j] > rank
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

    if radial:
        adjoint.__name__ += "_by_halves"
    return compiled(adjoint, strength)


@functools.lru_cache(maxsize=64)
def backwards_for_vectors(strength: Formula) -> Formula:
    """Return the compiled adjoint sweep in more than one dimension, where a kernel is radial.

    The recursion is that of `backwards`. For partners that are z apart, at the distance r, the
    force P(r) z has the Jacobian P + P′ z zᵀ/r.
    """

    def vector_adjoint(path: Array, gradient: Array, d: Dynamics) -> None:
        """Fill the gradient backwards from its last step."""
        zero = 0.0 * d.target
        n = path.shape[2]
        c = d.kernel
        for k in range(len(path) - 1, 0, -1):
            x = path[k]
            p = gradient[k]
            for i in range(n):
                here = load(x, i, zero)
                own = load(p, i, zero)
                total = zero
                for j in range(n):
                    z = load(x, j, zero) - here
                    q = load(p, j, zero) - own
                    r = abs(z)
                    rise = strength(0.0, r + d.nudge, c, 1.0) - strength(0.0, r - d.nudge, c, 1.0)
                    along = rise / (2 * d.nudge) * dot(z, q) / (r + TINY)
                    total = add(total, strength(0.0, r, c, 1.0) * q + along * z)
                source = 2 * (here - d.target)
                store(gradient[k - 1], i, d.beta * (own + d.dt * (total / n + source)))

    return compiled(vector_adjoint, strength)
