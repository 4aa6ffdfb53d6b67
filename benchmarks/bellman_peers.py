"""The Bellman solve beside cold-start policy iteration and QuantEcon's DiscreteDP."""

import itertools
from collections.abc import Callable

import numpy as np
from quantecon.markov import DiscreteDP
from scipy import sparse

import sparseboltz as sb
from sparseboltz._support.checks import Array
from sparseboltz.controllers.bellman import iteration
from sparseboltz.controllers.bellman.semi_lagrangian import SemiLagrangian
from sparseboltz.controllers.grids import Cover

DOMAIN, DT = Cover.even((-1.25, 1.25)), 1e-4


def solvers(experiment: sb.Experiment, n: int) -> dict[str, Callable[[], iteration.Solution]]:
    kernel, control = experiment.kernel, experiment.control

    def cold() -> iteration.Solution:
        scheme = iteration.discretise(kernel, control, DT, DOMAIN, n)
        scale = 2 * scheme.state_cost.max()
        return iteration.policy_iteration(scheme, np.zeros((n, n)), scale, control.tol, 1000)

    def warm() -> iteration.Solution:
        return iteration.solve(kernel, control, DT, DOMAIN, n, control.tol, control.max_iter)

    return {"cold": cold, "warm": warm}


def discrete_dp(s: SemiLagrangian) -> Callable[[], Array]:
    """The same grid and interpolation with nine actions, {−1, 0, 1}², as DiscreteDP needs."""
    n, rewards, moves = s.nodes.size, [], []
    i, j = np.indices((n, n)).reshape(2, -1)
    for u, v in itertools.product((-1, 0, 1), repeat=2):
        a = np.clip(i + s.dt / s.step * (s.drift[i, j] + u), 0, n - 1)
        b = np.clip(j + s.dt / s.step * (s.drift[j, i] + v), 0, n - 1)
        p, q = np.minimum(a.astype(int), n - 2), np.minimum(b.astype(int), n - 2)
        a, b, first = a - p, b - q, p * n + q
        weights = np.concatenate([1 - np.maximum(a, b), abs(a - b), np.minimum(a, b)])
        columns = np.concatenate([first, first + np.where(a > b, n, 1), first + n + 1])
        moves.append(sparse.csr_matrix((weights, (np.tile(i * n + j, 3), columns)), (n * n,) * 2))
        rewards.append(-s.dt * (s.state_cost[i] + s.state_cost[j] + s.gamma * (abs(u) + abs(v))))
    actions, states = np.indices((9, n * n)).reshape(2, -1)
    beta = np.exp(-s.lam * s.dt)
    problem = DiscreteDP(np.concatenate(rewards), sparse.vstack(moves), beta, states, actions)
    return lambda: -problem.solve("policy_iteration", max_iter=200).v.reshape(n, n)
