"""Policy iteration for the paper's Bellman equation (3.16), from coarse grids to fine ones.

A policy gives both controls at every node. Each iteration finds the value of the present policy by
a linear solve, and then takes the minimiser (3.17) for that value as the next policy.
"""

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

COARSEST = 21  # the fewest nodes on a grid that serves only as a starting guess


class ConvergenceError(RuntimeError):
    """Policy iteration did not reach its tolerance."""


class Solution(NamedTuple):
    """The value function and the policy on a grid, and how well they were solved."""

    scheme: SemiLagrangian
    value: Array
    policy: Array
    iterations: int
    residual: float
    grid: int = 0  # the number of nodes over the bulk of the agents
    coarse: "Solution | None" = None  # the solution on a coarser grid

    def value_at(self, x: ArrayLike, y: ArrayLike) -> Array:
        """Return V(x, y), the paper's (3.15), interpolated between the nodes."""
        return pointwise(interpolate, x, y, self.value, self.scheme.nodes)


def discretise(
    kernel: BaseKernel, cost: Objective, dt: float, cover: Cover, n: int, diffusion: float = 0.0
) -> SemiLagrangian:
    """Return the pair's problem on a grid with n nodes over the bulk of the agents.

    The drift is that of the paper's step (3.12), cut short where it would cross a wall.
    """
    nodes = line_nodes(cover, cost.target, n)
    step = (cover.crowd[1] - cover.crowd[0]) / (n - 1)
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
    low, high = np.where(cover.walled, cover.ends, (-np.inf, np.inf))
    drift = drift.clip((low - x) / dt, (high - x) / dt)
    apart = diagonal_drift(kernel, nodes, dt, diffusion) if diffusion else np.zeros_like(nodes)
    return SemiLagrangian(
        nodes=nodes,
        drift=drift,
        state_cost=state_cost,
        step=step,
        dt=dt,
        lam=cost.lam,
        beta=math.exp(-cost.lam * dt),
        gamma=cost.gamma,
        bound=cost.bound,
        sparse=cost.penalty == "l1",
        diffusion=diffusion,
        diagonal_drift=apart,
        walled=cover.walled,
    )


def policy_system(scheme: SemiLagrangian, policy: Array) -> tuple[sparse.csr_array, Array]:
    """Return the matrix of `linear_system` as a sparse array, and the running cost."""
    parts, cost = linear_system(scheme, policy)
    return sparse.csr_array(parts, shape=(cost.size, cost.size)), cost


def symmetric(unknowns: Array, n: int) -> Array:
    """Return V on the whole n × n grid, from its values at the nodes i ≥ j."""
    value = np.empty((n, n))
    lower = np.tri(n, dtype=bool)
    value[lower] = value.T[lower] = unknowns
    return value


def solve_chain(matrix: sparse.csr_array, cost: Array) -> Array:
    """Return the expected costs of a discounted Markov chain, by solving matrix·V = cost.

    The matrix must be an M-matrix: diagonally dominant, with no positive entry off the diagonal.
    """
    matrix.sum_duplicates()
    # Pairs flow one way, so sorting by strongly connected component makes the matrix almost
    # triangular, and elimination creates almost no fill. An M-matrix needs no pivoting.
    _, components = connected_components(matrix, connection="strong")
    order = np.argsort(components, kind="stable")
    ordered = matrix[order][:, order].tocsc()
    factors = splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    values = np.empty_like(cost)
    values[order] = factors.solve(cost[order])
    return values


def evaluate_policy(
    scheme: SemiLagrangian, policy: Array, noise: sparse.csr_array | None = None
) -> Array:
    """Return the value of following `policy` for ever, by one sparse solve.

    `noise` is the matrix of `noise_operator`, if there is noise.
    """
    matrix, cost = policy_system(scheme, policy)
    if noise is None:
        return symmetric(solve_chain(matrix, cost), scheme.nodes.size)
    # Noise links neighbours both ways, so the ordering of `solve_chain` would gain nothing.
    factors = splu(
        (matrix + noise).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return symmetric(factors.solve(cost), scheme.nodes.size)


def policy_iteration(
    scheme: SemiLagrangian, guess: Array, scale: float, tol: float, max_iter: int
) -> Solution:
    """Return the solution on one grid, by policy iteration from a guess of V.

    It stops when the residual is within tol·scale, or after `max_iter` iterations. Where the state
    cost is above `scale`, the residual counts for that much less.
    """
    policy, _ = improve_policy(scheme, guess)
    iterations = 0
    residual = np.inf
    noise = noise_operator(scheme) if scheme.diffusion else None
    lower = np.tri(len(guess), dtype=bool)
    state_cost = (scheme.state_cost[:, None] + scheme.state_cost)[lower]
    weights = scale / np.maximum(state_cost, scale)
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
    """Return the solution of (3.16) with n nodes over the bulk, or raise `ConvergenceError`.

    Each grid starts from the solution on the next coarser one. An iteration moves a switching
    curve, where a control turns on or off, by only about one cell. So the grids are close in size:
    each has two thirds as many cells a side as the next.
    """
    sizes = [n, max(_coarser(n), 3)]  # two at least, to estimate the error
    while _coarser(sizes[-1]) >= COARSEST:
        sizes.append(_coarser(sizes[-1]))
    schemes = [discretise(kernel, cost, dt, cover, size, diffusion) for size in sizes]
    scale = max((end - cost.target) ** 2 for end in cover.crowd)
    found: list[Solution] = []  # on the last two grids
    for scheme in reversed(schemes):
        x = scheme.nodes
        guess = found[-1].value_at(x[:, None], x) if found else np.zeros_like(scheme.drift)
        found = [*found[-1:], policy_iteration(scheme, guess, scale, tol, max_iter)]
    coarse, fine = found
    check_converged(fine.value, fine.iterations, fine.residual, tol * scale)
    if diffusion:
        coarse = _without_numerical_diffusion(coarse)
        fine = _without_numerical_diffusion(fine)
    return fine._replace(grid=n, coarse=coarse)


def _coarser(size: int) -> int:
    """Return an odd number of nodes that is about two thirds of `size`."""
    return size // 3 * 2 - 1


def _without_numerical_diffusion(solution: Solution) -> Solution:
    """Return the solution with V evaluated again, less the diffusion that interpolation adds.

    This must wait until the policy has converged. Any earlier, the policy would learn to rest at
    nodes that had lost their noise.
    """
    noise = noise_operator(solution.scheme, solution.policy)
    return solution._replace(value=evaluate_policy(solution.scheme, solution.policy, noise))


def check_converged(value: Array, iterations: int, residual: float, tolerance: float) -> None:
    """Raise `ConvergenceError` unless the residual is within the tolerance and V is finite."""
    if not (residual <= tolerance and np.isfinite(value).all()):
        raise ConvergenceError(
            f"policy iteration did not converge: the residual is {residual:.2g} after "
            f"{iterations} iterations, above {tolerance:.2g}. Raise max_iter or tol."
        )
