"""Policy iteration for the pair's Bellman equation, from coarse grids to fine ones."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..._compile.in_python import failure
from ..._support.checks import Array
from ..._support.threads import stop_if_abandoned
from ...kernels.base import BaseKernel, pointwise
from ..grids import Cover, line_nodes
from ..objective import Objective
from .noise import diagonal_drift, noise_operator
from .semi_lagrangian import SemiLagrangian, improve_policy, linear_system
from .triangles import interpolate

COARSEST = 21


class ConvergenceError(RuntimeError):
    """Policy iteration did not reach its tolerance."""


class Solution(NamedTuple):
    scheme: SemiLagrangian
    value: Array
    policy: Array
    iterations: int
    residual: float
    grid: int = 0  # the nodes over the crowd
    coarse: "Solution | None" = None  # the solution on a coarser grid

    def value_at(self, x: ArrayLike, y: ArrayLike) -> Array:
        return pointwise(interpolate, x, y, self.value, self.scheme.nodes)


def discretise(
    kernel: BaseKernel, cost: Objective, dt: float, cover: Cover, n: int, diffusion: float = 0.0
) -> SemiLagrangian:
    """The problem on a grid with n nodes over the crowd."""
    nodes, step = line_nodes(cover, cost.target, n), (cover.crowd[1] - cover.crowd[0]) / (n - 1)
    x, y = nodes[:, None], nodes[None, :]
    with np.errstate(invalid="ignore", over="ignore"):
        drift = 0.5 * kernel.unchecked(x, y) * (y - x)
    if not np.isfinite(drift).all():
        i, j = np.argwhere(~np.isfinite(drift))[0]
        raise failure(
            f"stopped before t = 0: the kernel is NaN or infinite at x = {nodes[i]:g}, "
            f"y = {nodes[j]:g}. It must be finite on the whole Bellman grid, "
            f"[{nodes[0]:g}, {nodes[-1]:g}]², also at x = y; change it, or set domain.",
            kernel.error(nodes[[i, j]]),
        )
    state_cost = 0.5 * (nodes - cost.target) ** 2
    beta, price = math.exp(-cost.lam * dt), (cost.gamma, cost.bound, cost.penalty == "l1")
    low, high = np.where(cover.walled, cover.ends, (-np.inf, np.inf))
    drift = drift.clip((low - x) / dt, (high - x) / dt)
    apart = diagonal_drift(kernel, nodes, dt, diffusion) if diffusion else np.zeros_like(nodes)
    noise = diffusion, apart, cover.walled
    return SemiLagrangian(nodes, drift, state_cost, step, dt, cost.lam, beta, *price, *noise)


def policy_system(scheme: SemiLagrangian, policy: Array) -> tuple[sparse.csr_array, Array]:
    """(I − βT)/Δt for the transitions T under `policy`, and the running cost, at nodes i ≥ j."""
    parts, cost = linear_system(scheme, policy)
    return sparse.csr_array(parts, shape=(cost.size, cost.size)), cost


def symmetric(unknowns: Array, n: int) -> Array:
    """V on the whole grid, from its values at the nodes i ≥ j."""
    value, lower = np.empty((n, n)), np.tri(n, dtype=bool)
    value[lower] = value.T[lower] = unknowns
    return value


def solve_chain(matrix: sparse.csr_array, cost: Array) -> Array:
    """The expected costs of a discounted Markov chain, from the M-matrix of its equations."""
    matrix.sum_duplicates()
    # Pairs flow one way, so sorting by strongly connected component makes the matrix almost
    # triangular, and elimination creates almost no fill. An M-matrix needs no pivoting.
    order = np.argsort(connected_components(matrix, connection="strong")[1], kind="stable")
    ordered = matrix[order][:, order].tocsc()
    factors = splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    values = np.empty_like(cost)
    values[order] = factors.solve(cost[order])
    return values


def evaluate_policy(
    scheme: SemiLagrangian, policy: Array, noise: sparse.csr_array | None = None
) -> Array:
    """The value of following `policy` for ever, by one sparse solve."""
    matrix, cost = policy_system(scheme, policy)
    if noise is None:
        return symmetric(solve_chain(matrix, cost), scheme.nodes.size)
    factors = splu((matrix + noise).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return symmetric(factors.solve(cost), scheme.nodes.size)


def policy_iteration(
    scheme: SemiLagrangian, guess: Array, scale: float, tol: float, max_iter: int
) -> Solution:
    """Iterate from a guess of V until the residual is within tol·scale, or `max_iter` times.

    Where the state cost is above `scale`, the residual counts for that much less.
    """
    policy, _ = improve_policy(scheme, guess)
    iterations, residual = 0, np.inf
    noise = noise_operator(scheme) if scheme.diffusion else None
    lower = np.tri(len(guess), dtype=bool)
    weights = scale / np.maximum((scheme.state_cost[:, None] + scheme.state_cost)[lower], scale)
    while residual > tol * scale and iterations < max_iter:
        stop_if_abandoned()
        value = evaluate_policy(scheme, policy, noise)
        policy, residuals = improve_policy(scheme, value)
        # Differences of V magnify its rounding, which no iteration removes.
        rates = scheme.diffusion / scheme.step**2 + min(scheme.bound / scheme.step, 1 / scheme.dt)
        rounding = 128 * np.finfo(float).eps * rates * value[lower]
        if noise is not None:
            residuals -= noise @ value[lower]
        residual = float((weights * np.maximum(abs(residuals) - rounding, 0)).max())
        iterations += 1
    return Solution(scheme, value, policy, iterations, residual)


def solve(
    kernel: BaseKernel,
    cost: Objective,
    dt: float,
    cover: Cover,
    n: int,
    tol: float,
    max_iter: int,
    diffusion: float = 0.0,
) -> Solution:
    """Solve with n nodes over the crowd, starting each grid from the next coarser one's solution.

    An iteration moves a switching curve by about one cell, so the grids are close in size:
    each has two thirds as many cells a side as the next.
    """
    sizes = [n, max(n // 3 * 2 - 1, 3)]
    while (size := sizes[-1] // 3 * 2 - 1) >= COARSEST:
        sizes.append(size)
    schemes = [discretise(kernel, cost, dt, cover, size, diffusion) for size in sizes]
    scale, found = max((end - cost.target) ** 2 for end in cover.crowd), list[Solution]()
    for scheme in reversed(schemes):
        x = scheme.nodes
        guess = found[-1].value_at(x[:, None], x) if found else np.zeros_like(scheme.drift)
        found = [*found[-1:], policy_iteration(scheme, guess, scale, tol, max_iter)]
    check_converged(found[-1].value, found[-1].iterations, found[-1].residual, tol * scale)
    if diffusion:
        # Only now is the grid's own diffusion taken out. Any earlier, and the policy would learn
        # to rest at nodes that had lost their noise.
        for k, (scheme, _, policy, *_) in enumerate(found):
            value = evaluate_policy(scheme, policy, noise_operator(scheme, policy))
            found[k] = found[k]._replace(value=value)
    return found[1]._replace(grid=n, coarse=found[0])


def check_converged(value: Array, iterations: int, residual: float, tolerance: float) -> None:
    if not (residual <= tolerance and np.isfinite(value).all()):
        raise ConvergenceError(
            f"policy iteration did not converge: the residual is {residual:.2g} after "
            f"{iterations} iterations, above {tolerance:.2g}. Raise max_iter or tol."
        )
