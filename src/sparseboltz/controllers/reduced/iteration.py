"""The reduced problem's value: by policy iteration for ever, by implicit steps for a while."""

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

COARSEST = 13
DRIFT, PRICE = map(Motion._fields.index, ("b", "price"))
CELLS_PER_ANGLE = 8  # V depends on the angle far less than on the lengths


class ReducedSolution(NamedTuple):
    scheme: Upwind
    value: Array
    acts: NDArray[np.bool_]  # whether a control is on, at each node
    iterations: int
    residual: float
    estimate: Array  # V without its first-order error; the law uses `value`, which is monotone
    errors: Array = np.empty(0)  # of the estimate
    grid: int = 0  # the nodes over the crowd


def discretise(kernel: BaseKernel, cost: Objective, cover: Cover, n: int) -> Upwind:
    """The problem with n nodes for each length over the crowd. `cover` is about lengths."""
    lengths, angles = length_nodes(cover.crowd[1], n), angle_nodes(max(n // CELLS_PER_ANGLE, 2) + 1)
    lengths = np.append(lengths, tail(lengths, cover.crowd[1], cover.agents[1], cover.ends[1]))
    with np.errstate(invalid="ignore", over="ignore"):
        drift = -kernel.unchecked(0.0, 2 * lengths) * lengths
    if not (finite := np.isfinite(drift)).all():
        raise failure(
            f"stopped before t = 0: the kernel is NaN or infinite at r = "
            f"{2 * lengths[finite.argmin()]:g}. It must be finite on the whole Bellman grid, from "
            f"r = 0 to {2 * lengths[-1]:g}; change it, or set domain.",
            kernel.error((0, 2 * lengths[finite.argmin()])),
        )
    return Upwind(lengths, angles, drift, cost.gamma, cost.bound, cost.penalty == "l1")


def _at_rest(s: Upwind) -> tuple[Array, Array]:
    """The policy of no control, and the state cost a² + b², at every node."""
    policy = np.zeros((s.lengths.size, s.lengths.size, s.angles.size, len(Motion._fields)))
    policy[..., DRIFT] = s.drift[:, None]
    squares = s.lengths**2
    return policy, np.repeat((squares[:, None] + squares)[..., None], s.angles.size, axis=2)


def _improve(s: Upwind, value: Array, policy: Array, source: Array, decay: float) -> Array:
    """One round of policy iteration, in place. It returns the residuals of the policy's value."""
    stop_if_abandoned()
    matrix, cost = sparse.csr_array(generator(s, policy, decay)), source + policy[..., PRICE]
    value[:] = solve_chain(matrix, cost.ravel()).reshape(value.shape)
    residual = gauss_seidel(s, value, policy, source, decay)
    gauss_seidel(s, value, policy, source, decay)  # a second sweep saves more rounds than it costs
    value[0], value[:, 0] = value[0, :, :1], value[:, 0, :1]  # equal already, but for rounding
    return residual


def _refined(value: Array, old: Upwind, s: Upwind) -> Array:
    from scipy.interpolate import make_interp_spline  # slow to load

    axes = [(old.lengths, s.lengths)] * 2 + [(old.angles, s.angles)]
    for axis, (nodes, finer) in enumerate(axes):
        value = make_interp_spline(nodes, value, k=1, axis=axis)(finer)
    return np.ascontiguousarray(value)


def _sizes(n: int) -> list[int]:
    """Rising to n, each with twice the cells of the last. An error takes three to estimate."""
    sizes = [n]
    while (size := sizes[0] // 2 + 1) >= (COARSEST if len(sizes) > 2 else 3):
        sizes.insert(0, size)
    return sizes


def _solution(
    s: Upwind,
    n: int,
    value: Array,
    policy: Array,
    coarse: ReducedSolution | None,
    iterations: int,
    residual: float,
) -> ReducedSolution:
    """With Richardson's extrapolation to cells of no width, whose order is between 1 and 2."""
    estimate, errors = value, value
    if coarse:
        ratio = (n - 1) / (coarse.grid - 1)
        change = value - _refined(coarse.value, coarse.scheme, s)
        estimate = np.maximum(value + change / (ratio - 1), 0)
        errors = (_refined(coarse.estimate, coarse.scheme, s) - estimate) / (ratio**1.75 - 1)
    acts = policy[..., PRICE] > 0
    return ReducedSolution(s, value, acts, iterations, residual, estimate, errors, n)


def infinite(
    kernel: BaseKernel, cost: Objective, cover: Cover, n: int, tol: float, max_iter: int
) -> ReducedSolution:
    """V for an infinite horizon. Each grid starts from the solution on one with half the cells."""
    schemes = {size: discretise(kernel, cost, cover, size) for size in _sizes(n)[::-1]}
    scale, solution = 2 * cover.crowd[1] ** 2, None
    for size, s in reversed(schemes.items()):
        policy, source = _at_rest(s)
        value = _refined(solution.value, solution.scheme, s) if solution else np.zeros_like(source)
        gauss_seidel(s, value, policy, source, cost.lam)
        iterations, residual, weights = 0, np.inf, scale / np.maximum(source, scale)
        while residual > tol * scale and iterations < max_iter:
            residual = float((weights * abs(_improve(s, value, policy, source, cost.lam))).max())
            iterations += 1
        solution = _solution(s, size, value, policy, solution, iterations, residual)
    assert solution is not None
    check_converged(value, iterations, residual, tol * scale)
    return solution


def finite(
    kernel: BaseKernel, cost: Objective, cover: Cover, n: int, times: Array
) -> ReducedSolution:
    """V for a finite horizon, by steps between `times`, and fewer on the coarser grids.

    The steps are implicit, because θ turns ever faster near a face.
    """
    schemes = {size: discretise(kernel, cost, cover, size) for size in _sizes(n)[:-4:-1]}
    solution, steps = None, times.size - 1
    for size, s in reversed(schemes.items()):
        (policy, state_cost), count = _at_rest(s), -(-steps * (size - 1) // (n - 1))
        value = np.zeros_like(state_cost)
        some = np.interp(np.linspace(0, steps, count + 1), np.arange(steps + 1), times)
        for rate in 1 / np.diff(some):
            _improve(s, value, policy, state_cost + rate * value, cost.lam + rate)
        solution = _solution(s, size, value, policy, solution, count, 0.0)
    assert solution is not None
    return solution
