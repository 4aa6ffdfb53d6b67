"""The reduced problem's value: by policy iteration for ever, by implicit steps for a while."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from ..._support.checks import Array
from ...kernels.base import BaseKernel
from ..bellman.iteration import check_converged, solve_chain
from ..objective import Objective
from .scheme import Motion, Scheme, angle_nodes, generator, length_nodes, sweep

COARSEST = 13
DRIFT, PRICE = map(Motion._fields.index, ("b", "price"))
CELLS_PER_ANGLE = 8  # V depends on the angle far less than on the lengths


class Solution(NamedTuple):
    scheme: Scheme
    value: Array
    acts: Any  # whether a control is on, at each node
    iterations: int
    residual: float
    estimate: (
        Array  # V with its first-order error taken out; the law uses `value`, which is monotone
    )


def discretise(kernel: BaseKernel, cost: Objective, radius: float, n: int) -> Scheme:
    """The problem on n nodes for each length, up to `radius`."""
    lengths, angles = length_nodes(radius, n), angle_nodes(max(n // CELLS_PER_ANGLE, 2) + 1)
    with np.errstate(invalid="ignore", over="ignore"):
        drift = -kernel(0.0, 2 * lengths) * lengths
    if not (finite := np.isfinite(drift)).all():
        raise FloatingPointError(
            f"stopped before t = 0: the kernel is NaN or infinite at r = "
            f"{2 * lengths[finite.argmin()]:g}. It must be finite on the whole Bellman grid, from "
            f"r = 0 to {2 * radius:g}; change it, or set domain."
        )
    return Scheme(lengths, angles, drift, cost.gamma, cost.bound, cost.penalty == "l1")


def _at_rest(s: Scheme) -> tuple[Array, Array]:
    """The policy of no control, and the state cost a² + b², at every node."""
    policy = np.zeros((s.lengths.size, s.lengths.size, s.angles.size, len(Motion._fields)))
    policy[..., DRIFT] = s.drift[:, None]
    squares = s.lengths**2
    return policy, np.repeat((squares[:, None] + squares)[..., None], s.angles.size, axis=2)


def _improve(s: Scheme, value: Array, policy: Array, source: Array, decay: float) -> float:
    """One round of policy iteration, in place. It returns the residual of the policy's value."""
    matrix, cost = sparse.csr_array(generator(s, policy, decay)), source + policy[..., PRICE]
    value[:] = solve_chain(matrix, cost.ravel()).reshape(value.shape)
    residual = sweep(s, value, policy, source, decay)
    sweep(s, value, policy, source, decay)  # a second sweep saves more rounds than it costs
    value[0], value[:, 0] = value[0, :, :1], value[:, 0, :1]  # equal already, but for rounding
    return residual


def _refined(coarse: Solution, s: Scheme) -> Array:
    value, old = coarse.value, coarse.scheme
    axes = zip(
        (old.lengths, old.lengths, old.angles), (s.lengths, s.lengths, s.angles), strict=True
    )
    for axis, (nodes, finer) in enumerate(axes):
        value = make_interp_spline(nodes, value, k=1, axis=axis)(finer)
    return np.ascontiguousarray(value)


def _extrapolated(value: Array, s: Scheme, coarse: Solution | None) -> Array:
    """Richardson's extrapolation to cells of no width."""
    if coarse is None:
        return value
    ratio = (s.lengths.size - 1) / (coarse.scheme.lengths.size - 1)
    return np.maximum(value + (value - _refined(coarse, s)) / (ratio - 1), 0)


def infinite(
    kernel: BaseKernel, cost: Objective, radius: float, n: int, tol: float, max_iter: int
) -> Solution:
    """V for an infinite horizon. Each grid starts from the solution on one with half the cells."""
    schemes = [discretise(kernel, cost, radius, n)]
    while (n := n // 2 + 1) >= COARSEST:
        schemes.append(discretise(kernel, cost, radius, n))
    tolerance, solution = tol * 2 * radius**2, None
    for s in reversed(schemes):
        policy, source = _at_rest(s)
        value = _refined(solution, s) if solution else np.zeros_like(source)
        sweep(s, value, policy, source, cost.lam)
        iterations, residual = 0, np.inf
        while residual > tolerance and iterations < max_iter:
            iterations, residual = iterations + 1, _improve(s, value, policy, source, cost.lam)
        estimate = _extrapolated(value, s, solution)
        solution = Solution(s, value, policy[..., PRICE] > 0, iterations, residual, estimate)
    assert solution is not None
    check_converged(solution, tolerance)
    return solution


def finite(
    kernel: BaseKernel, cost: Objective, radius: float, n: int, horizon: float, steps: int
) -> Solution:
    """V for a finite horizon. The steps are implicit, because θ turns ever faster near a face."""
    s, rate = discretise(kernel, cost, radius, n), steps / horizon
    policy, state_cost = _at_rest(s)
    value = np.zeros_like(state_cost)
    for _ in range(steps):
        _improve(s, value, policy, state_cost + rate * value, cost.lam + rate)
    half = n // 2 + 1
    coarse = (
        finite(kernel, cost, radius, half, horizon, -(-steps // 2)) if half >= COARSEST else None
    )
    return Solution(s, value, policy[..., PRICE] > 0, steps, 0.0, _extrapolated(value, s, coarse))
