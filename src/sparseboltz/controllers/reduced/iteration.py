"""Solvers for the value function of the reduced problem.

An infinite horizon is solved by policy iteration, and a finite one by implicit steps in time. Both
also solve on coarser grids, from which they extrapolate V and estimate its error.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._compile.in_python import failure
from ..._support.checks import Array
from ..._support.threads import stop_if_abandoned
from ...kernels.base import BaseKernel
from ..bellman.iteration import check_converged, solve_chain
from ..grids import Cover, tail
from ..objective import Objective
from .upwind import Motion, Upwind, angle_nodes, gauss_seidel, generator, length_nodes

COARSEST = 13  # the fewest nodes for a length, unless that would leave fewer than three grids
# A policy holds one `Motion` at each node, along its last axis. These are two of its columns.
DRIFT = Motion._fields.index("b")
PRICE = Motion._fields.index("price")
_ERROR_ORDER = 1.75  # assumed for the extrapolated V, whose order lies between 1 and 2
CELLS_PER_ANGLE = 8  # V depends on the angle far less than on the lengths


class ReducedSolution(NamedTuple):
    """The value function on a grid in (a, b, θ), and how well it was solved."""

    scheme: Upwind
    value: Array
    acts: NDArray[np.bool_]  # whether a control is on, at each node
    iterations: int
    residual: float
    estimate: Array  # V without its first-order error; the law uses `value`, which is monotone
    errors: Array = np.empty(0)  # of the estimate
    grid: int = 0  # the number of nodes for each length, over the bulk of the agents


def discretise(kernel: BaseKernel, cost: Objective, cover: Cover, n: int) -> Upwind:
    """Return the problem on a grid with n nodes for each length over the bulk of the agents.

    The intervals of `cover` are distances from the target.
    """
    lengths = length_nodes(cover.crowd[1], n)
    angles = angle_nodes(max(n // CELLS_PER_ANGLE, 2) + 1)
    lengths = np.append(lengths, tail(lengths, cover.crowd[1], cover.agents[1], cover.ends[1]))
    with np.errstate(invalid="ignore", over="ignore"):
        drift = -kernel.unchecked(0.0, 2 * lengths) * lengths
    is_finite = np.isfinite(drift)
    if not is_finite.all():
        distance = 2 * lengths[is_finite.argmin()]
        raise failure(
            f"stopped before t = 0: the kernel is NaN or infinite at r = "
            f"{distance:g}. It must be finite on the whole Bellman grid, from "
            f"r = 0 to {2 * lengths[-1]:g}; change it, or set domain.",
            kernel.error((0, distance)),
        )
    return Upwind(lengths, angles, drift, cost.gamma, cost.bound, cost.penalty == "l1")


def _at_rest(s: Upwind) -> tuple[Array, Array]:
    """Return the policy of no control, and the state cost a² + b², at every node."""
    policy = np.zeros((s.lengths.size, s.lengths.size, s.angles.size, len(Motion._fields)))
    policy[..., DRIFT] = s.drift[:, None]
    squares = s.lengths**2
    state_cost = squares[:, None] + squares
    return policy, np.repeat(state_cost[..., None], s.angles.size, axis=2)


def _improve(s: Upwind, value: Array, policy: Array, source: Array, decay: float) -> Array:
    """Do one round of policy iteration in place, and return the residuals of the old policy's V.

    `source` and `decay` are as in `gauss_seidel`.
    """
    stop_if_abandoned()
    matrix = sparse.csr_array(generator(s, policy, decay))
    cost = source + policy[..., PRICE]
    value[:] = solve_chain(matrix, cost.ravel()).reshape(value.shape)
    residual = gauss_seidel(s, value, policy, source, decay)
    gauss_seidel(s, value, policy, source, decay)  # a second sweep saves more rounds than it costs
    # Where a = 0 or b = 0, V does not depend on the angle. Remove what rounding has added.
    value[0] = value[0, :, :1]
    value[:, 0] = value[:, 0, :1]
    return residual


def _refined(value: Array, old: Upwind, s: Upwind) -> Array:
    """Return `value`, which is given on the grid of `old`, interpolated linearly to that of `s`."""
    from scipy.interpolate import make_interp_spline  # slow to load

    axes = [(old.lengths, s.lengths), (old.lengths, s.lengths), (old.angles, s.angles)]
    for axis, (nodes, finer) in enumerate(axes):
        value = make_interp_spline(nodes, value, k=1, axis=axis)(finer)
    return np.ascontiguousarray(value)


def _sizes(n: int) -> list[int]:
    """Return grid sizes that rise to n, each with about twice the cells of the one before.

    Estimating the error takes three grids, so the first may be smaller than `COARSEST`.
    """
    sizes = [n]
    while True:
        coarser = sizes[0] // 2 + 1
        smallest = COARSEST if len(sizes) > 2 else 3
        if coarser < smallest:
            return sizes
        sizes.insert(0, coarser)


def _solution(
    s: Upwind,
    n: int,
    value: Array,
    policy: Array,
    coarse: ReducedSolution | None,
    iterations: int,
    residual: float,
) -> ReducedSolution:
    """Return the solution on one grid, with an extrapolated V and an estimate of that V's error.

    The scheme is of first order, so Richardson's extrapolation from the `coarse` solution removes
    its leading error. Comparing two successive extrapolations shows how much is left.
    """
    estimate = errors = value
    if coarse:
        ratio = (n - 1) / (coarse.grid - 1)
        change = value - _refined(coarse.value, coarse.scheme, s)
        estimate = np.maximum(value + change / (ratio - 1), 0)
        coarse_estimate = _refined(coarse.estimate, coarse.scheme, s)
        errors = (coarse_estimate - estimate) / (ratio**_ERROR_ORDER - 1)
    acts = policy[..., PRICE] > 0
    return ReducedSolution(s, value, acts, iterations, residual, estimate, errors, n)


def infinite(
    kernel: BaseKernel, cost: Objective, cover: Cover, n: int, tol: float, max_iter: int
) -> ReducedSolution:
    """Return the solution for an infinite horizon: the paper's (3.16) in the limit Δt → 0.

    Each grid starts from the solution on one with half the cells. `tol` is relative to the state
    cost at the edge of the bulk, and where the state cost is larger, to that cost.
    """
    schemes = {size: discretise(kernel, cost, cover, size) for size in _sizes(n)[::-1]}
    scale = 2 * cover.crowd[1] ** 2
    solution = None
    for size, s in reversed(schemes.items()):
        policy, source = _at_rest(s)
        value = _refined(solution.value, solution.scheme, s) if solution else np.zeros_like(source)
        gauss_seidel(s, value, policy, source, cost.lam)
        iterations = 0
        residual = np.inf
        weights = scale / np.maximum(source, scale)
        while residual > tol * scale and iterations < max_iter:
            residuals = _improve(s, value, policy, source, cost.lam)
            residual = float((weights * abs(residuals)).max())
            iterations += 1
        solution = _solution(s, size, value, policy, solution, iterations, residual)
    assert solution is not None
    check_converged(value, iterations, residual, tol * scale)
    return solution


def finite(
    kernel: BaseKernel, cost: Objective, cover: Cover, n: int, times: Array
) -> ReducedSolution:
    """Return the solution for a finite horizon, by steps from V = 0 through the given `times`.

    Two coarser grids, with fewer steps, serve to estimate the error. The steps are implicit,
    because θ turns ever faster as a or b nears 0, and no explicit step would be stable.
    """
    finest_three = _sizes(n)[-3:]
    schemes = {size: discretise(kernel, cost, cover, size) for size in reversed(finest_three)}
    solution = None
    steps = times.size - 1
    for size, s in reversed(schemes.items()):
        policy, state_cost = _at_rest(s)
        count = math.ceil(steps * (size - 1) / (n - 1))  # steps in proportion to the cells
        value = np.zeros_like(state_cost)
        grid_times = np.interp(np.linspace(0, steps, count + 1), np.arange(steps + 1), times)
        for rate in 1 / np.diff(grid_times):
            _improve(s, value, policy, state_cost + rate * value, cost.lam + rate)
        solution = _solution(s, size, value, policy, solution, count, 0.0)
    assert solution is not None
    return solution
