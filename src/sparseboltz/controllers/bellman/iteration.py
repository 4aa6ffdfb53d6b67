"""Policy iteration for the pair's Bellman equation, from coarse grids to fine ones."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..._support.checks import Array
from ...kernels.base import BaseKernel, pointwise
from ..objective import Objective
from .noise import CALM, Surroundings, parting, spreading
from .scheme import Scheme, improve_policy, interpolate, linear_system

COARSEST = 21


class ConvergenceError(RuntimeError):
    """Policy iteration did not reach its tolerance."""


class Solution(NamedTuple):
    scheme: Scheme
    value: Array
    policy: Array
    iterations: int
    residual: float

    def value_at(self, x: object, y: object) -> Array:
        start, step = self.scheme.nodes[0], self.scheme.step
        return pointwise(interpolate, x, y, self.value, start, step)  # type: ignore[arg-type]


def discretise(
    kernel: BaseKernel,
    cost: Objective,
    dt: float,
    domain: tuple[float, float],
    n: int,
    around: Surroundings = CALM,
) -> Scheme:
    """The problem on n × n nodes over `domain`, shifted to put a node on the target."""
    step = (domain[1] - domain[0]) / (n - 1)
    nodes = cost.target + step * (np.arange(n) - round((cost.target - domain[0]) / step))
    x, y = nodes[:, None], nodes[None, :]
    with np.errstate(invalid="ignore", over="ignore"):
        drift = 0.5 * kernel(x, y) * (y - x)
    if not np.isfinite(drift).all():
        i, j = np.argwhere(~np.isfinite(drift))[0]
        raise FloatingPointError(
            f"stopped before t = 0: the kernel is NaN or infinite at x = {nodes[i]:g}, "
            f"y = {nodes[j]:g}. It must be finite on the whole Bellman grid, "
            f"[{nodes[0]:g}, {nodes[-1]:g}]², also at x = y; change it, or set domain."
        )
    state_cost = 0.5 * (nodes - cost.target) ** 2
    beta, price = math.exp(-cost.lam * dt), (cost.gamma, cost.bound, cost.penalty == "l1")
    if around.walled:
        drift = drift.clip((nodes[0] - x) / dt, (nodes[-1] - x) / dt)
    apart = parting(kernel, nodes, dt, around.diffusion) if around.diffusion else np.zeros(n)
    noise = around.diffusion, apart, around.walled
    return Scheme(nodes, drift, state_cost, step, dt, cost.lam, beta, *price, *noise)


def policy_system(scheme: Scheme, policy: Array) -> tuple[sparse.csr_array, Array]:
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


def evaluate_policy(scheme: Scheme, policy: Array, noise: Any = None) -> Array:
    """The value of following `policy` for ever, by one sparse solve. `noise` is a `spreading`."""
    matrix, cost = policy_system(scheme, policy)
    if noise is None:
        return symmetric(solve_chain(matrix, cost), scheme.nodes.size)
    factors = splu((matrix + noise).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return symmetric(factors.solve(cost), scheme.nodes.size)


def policy_iteration(scheme: Scheme, guess: Array, tolerance: float, max_iter: int) -> Solution:
    """Iterate from a guess of V until the residual is within `tolerance`, or `max_iter` times."""
    policy, _ = improve_policy(scheme, guess)
    iterations, residual = 0, np.inf
    noise, lower = spreading(scheme) if scheme.diffusion else None, np.tri(len(guess), dtype=bool)
    while residual > tolerance and iterations < max_iter:
        value = evaluate_policy(scheme, policy, noise)
        policy, residuals = improve_policy(scheme, value)
        if noise is not None:  # strong noise magnifies V's rounding, which no iteration removes
            rounding = 32 * np.finfo(float).eps * noise.max() * value.max()
            residuals = np.maximum(abs(residuals - noise @ value[lower]) - rounding, 0)
        residual = float(abs(residuals).max())
        iterations += 1
    return Solution(scheme, value, policy, iterations, residual)


def solve(
    kernel: BaseKernel,
    cost: Objective,
    dt: float,
    domain: tuple[float, float],
    n: int,
    tol: float,
    max_iter: int,
    around: Surroundings = CALM,
) -> Solution:
    """Solve on n × n nodes, starting each grid from the solution on the next coarser one.

    An iteration moves a switching curve by about one cell, so the grids are close in size:
    each has two thirds as many cells a side as the next.
    """
    schemes = [discretise(kernel, cost, dt, domain, n, around)]
    while (n := n // 3 * 2 - 1) >= COARSEST:
        schemes.append(discretise(kernel, cost, dt, domain, n, around))
    tolerance = tol * 2 * schemes[0].state_cost.max()
    solution = None
    for scheme in reversed(schemes):
        x = scheme.nodes
        guess = np.zeros_like(scheme.drift) if not solution else solution.value_at(x[:, None], x)
        solution = policy_iteration(scheme, guess, tolerance, max_iter)
    assert solution is not None
    check_converged(solution, tolerance)
    if around.diffusion:
        # Only now is the grid's own diffusion taken out. Any earlier, and the policy would learn
        # to rest at nodes that had lost their noise.
        noise = spreading(scheme, solution.policy)
        return solution._replace(value=evaluate_policy(scheme, solution.policy, noise))
    return solution


def check_converged(solution: Any, tolerance: float) -> None:
    if not (solution.residual <= tolerance and np.isfinite(solution.value).all()):
        raise ConvergenceError(
            f"policy iteration did not converge: the residual is {solution.residual:.2g} after "
            f"{solution.iterations} iterations, above {tolerance:.2g}. Raise max_iter or tol."
        )
