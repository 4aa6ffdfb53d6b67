"""Open-loop plans that keep the agents in order, put them on the target and hold them there.

An agent's landing is the step that puts it on the target, where it is held from then on.

Under short-range repulsion the force jumps where two agents meet. Agents in one state exert no
force, but that state is unstable, and the gradient through it overflows. Here a landed agent is
on the target by definition, and the distance by which its control would miss is a constraint.
Other agents push each other as if they kept their order and a small distance. That problem is
smooth, and the augmented Lagrangian method solves it. Its paths are then followed in the true
dynamics, which give the cost.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._support.checks import Array, Indices
from . import loops
from .adjoint import OpenLoop
from .descent import Limits, Search, descend

ARRIVED = 1e-6  # a starting plan has landed an agent within this share of the model's length
CLEARANCE = 1e-3  # the least distance between agents, as a share of their initial range
STIFFNESS = 4.0  # the curvature that the penalty on misses adds to the cost
INNER = 20  # iterations between updates of the multipliers
ROUNDS = 60  # the most updates of the multipliers, and of the landing steps


@dataclass(frozen=True)
class Landings(OpenLoop):
    """The problem in which step `landing[i]`, and every later one, puts agent i on the target.

    A miss is the signed distance from the target at which such a step would really leave the
    agent. A path holds the states and the misses. The state cost includes the augmented
    Lagrangian's two terms: the multipliers times the misses, and a penalty on their squares.
    """

    landing: Indices
    multipliers: Array
    free_controls: Array  # for each agent, about how many controls can correct its landing

    @functools.cached_property
    def held(self) -> NDArray[np.bool_]:
        """For each step and agent, whether the step ends with the agent on the target."""
        return np.arange(self.n_steps)[:, None, None] >= self.landing

    @functools.cached_property
    def penalty(self) -> Array:
        """For each step and agent, the weight of the squared miss.

        At a landing it is divided among the controls that can correct the miss, so that it adds
        the same curvature to the cost there as at a step that only holds the agent.
        """
        lands = np.arange(self.n_steps)[:, None, None] == self.landing
        return STIFFNESS * self.scales.time**2 / (self.dt * np.where(lands, self.free_controls, 1))

    @functools.cached_property
    def order(self) -> loops.Order:
        """The agents' initial order, the clearance between them, and their landings."""
        return loops.Order(self.initial[0], CLEARANCE * self.extent, self.landing)

    def path(self, controls: Array) -> Array:
        """Return the states before each step and the misses of each step, as one array."""
        path = np.empty((2, *controls.shape))
        path[0, 0] = self.initial
        states, misses = path
        march = loops.forwards_in_order(self.formulas[0])
        rows = (self.n_steps, -1)
        march(
            states.reshape(rows),
            misses.reshape(rows),
            controls.reshape(rows),
            self.order,
            self.dynamics,
        )
        return path

    def state_cost(self, path: Array) -> float:
        """Return the cost of the states, plus the augmented Lagrangian's price of the misses."""
        states, misses = path
        price = self.inner(self.multipliers + self.penalty * misses / 2, misses) / self.dt
        return super().state_cost(states) + price

    def next_multipliers(self, path: Array) -> Array:
        """Return the updated multipliers, which are also the gradient at the steps that hold."""
        return self.held * (self.multipliers + self.penalty * path[1])

    def gradient(self, path: Array) -> Array:
        return self._fill_gradient(path[0], self.next_multipliers(path))


def descend_with_landings(problem: OpenLoop, controls: Array, limits: Limits) -> Search | None:
    """Return the best plan with landings near `controls`; or None, if they land no agent.

    Each round solves the problem for fixed landings, and then moves each landing by a step where
    that pays. An agent that never lands has the landing `n_steps`.
    """
    rows = np.arange(problem.n_steps)[:, None]
    misses = abs(problem.path(controls)[:, 0] - problem.objective.target)
    away = ~(misses <= ARRIVED * problem.scales.length)  # NaN is away too
    if away[-1].all():
        return None
    landing = np.where(away[-1], problem.n_steps, (rows * away).max(axis=0))
    multipliers = np.zeros_like(controls)
    delayed = np.zeros(landing.size, bool)
    found = []
    for _ in range(ROUNDS):
        steps = int(min(landing.max() + 2, problem.n_steps))  # once all have landed, nothing moves
        plan = Landings(
            model=problem.model,
            objective=problem.objective,
            initial=problem.initial,
            dt=problem.dt,
            n_steps=steps,
            landing=landing,
            multipliers=multipliers[:steps],
            free_controls=landing + 1.0,
        )
        plan, search = _meet_constraints(plan, controls[:steps], limits)
        controls = np.zeros((problem.n_steps, 1, landing.size))
        controls[:steps] = search.controls
        multipliers = np.zeros_like(controls)
        multipliers[:steps] = plan.multipliers
        applied, cost = _follow(problem, plan, controls)
        found.append(search._replace(controls=applied, end_cost=cost))
        # An agent that has once been delayed is never hurried again, so the moves come to an end.
        moves = np.maximum(_moves(plan, search.controls), np.where(delayed, 0, -1))
        moves = _nearest_first(plan, landing + moves) - landing
        if not moves.any():
            break
        landing = landing + moves
        delayed = delayed | (moves > 0)
        # From its landing on, an agent's controls and multipliers move in time with the landing.
        source = (rows - moves * (rows >= landing)).clip(0, problem.n_steps - 1)
        controls = np.take_along_axis(controls, source[:, None], 0)
        multipliers = np.take_along_axis(multipliers, source[:, None], 0)
    # The cheapest round that converged; or the cheapest of all, if none did.
    best = min(found, key=lambda search: (search.stationarity > limits.tol, search.end_cost))
    landed = int(np.count_nonzero(landing < problem.n_steps))
    return best._replace(iterations=sum(search.iterations for search in found), landings=landed)


def _meet_constraints(plan: Landings, controls: Array, limits: Limits) -> tuple[Landings, Search]:
    """Descend and update the multipliers, until the controls that would mend the misses are small.

    Return the problem with its final multipliers, and the search.
    """
    tol = limits.tol
    max_iter = limits.max_iter
    iterations = 0
    for _ in range(ROUNDS):
        inner_limits = Limits(tol / 4, min(INNER, max_iter - iterations), limits.bar)
        search = descend(plan, controls, inner_limits)
        controls = search.controls
        iterations += search.iterations
        path = plan.path(controls)
        stationarity = max(search.stationarity, plan.size(path[1] / plan.dt))
        # A control can correct a landing if it comes earlier, and is neither off nor at its bound.
        free = (controls != 0) & (abs(controls) < 2 * plan.objective.bound) & ~plan.held
        free_controls = np.maximum(free.sum(axis=0) + 1, plan.free_controls / 2)
        plan = replace(plan, multipliers=plan.next_multipliers(path), free_controls=free_controls)
        if stationarity <= tol / 2 or iterations >= max_iter:
            break
    return plan, search._replace(iterations=iterations, stationarity=stationarity)


def _follow(problem: OpenLoop, plan: Landings, controls: Array) -> tuple[Array, float]:
    """Return the controls that take the true agents along the plan's paths, and their cost.

    Before its landing, an agent is corrected only at steps where its control is on anyway.
    """
    limit = 2 * problem.objective.bound
    goals = np.full_like(controls, problem.objective.target)
    goals[: plan.n_steps - 1] = plan.path(controls[: plan.n_steps])[0, 1:]

    def rule(k: int, states: Array, force: Array) -> Array:
        steered = (k >= plan.landing) | ((controls[k] != 0) & (k + 1 < plan.n_steps))
        onto_path = ((goals[k] - states) / problem.dt - force).clip(-limit, limit)
        return np.where(steered, onto_path, controls[k])

    applied = problem.steered(rule, plan.n_steps)
    return applied, problem.cost(applied)


def _moves(plan: Landings, controls: Array) -> Indices:
    """Return for each agent +1 if a later landing pays, −1 if an earlier one does, and else 0.

    The Hamiltonian at the landing is the derivative of the cost in the time of arrival. An earlier
    landing also needs enough control to spare below the bound.
    """
    objective = plan.objective
    agents = np.arange(plan.initial.size)
    step = plan.landing.clip(0, plan.n_steps - 2)
    last_leg = objective.target - plan.path(controls)[0, step, 0, agents]
    pushes = controls[[step, step + 1], 0, agents]
    landing_price, holding_price = objective.price(abs(pushes), pushes * pushes)
    multiplier = plan.multipliers[step, 0, agents]
    hamiltonian = landing_price - holding_price + multiplier * last_leg / plan.dt
    spare = (2 * objective.bound - np.sign(last_leg) * controls) * ~plan.held
    # With a margin, because attraction undoes part of an early push.
    earlier = (hamiltonian > 0) & (plan.dt * spare.sum(axis=0)[0] > 3 * abs(last_leg))
    later = hamiltonian < 0
    return np.where(step == plan.landing, later.astype(int) - earlier, 0)


def _nearest_first(problem: OpenLoop, landing: Indices) -> Indices:
    """Return the landing steps, delayed where an agent would overtake one that started nearer."""
    error = problem.initial[0] - problem.objective.target
    ordered = landing.copy()
    for side in (np.flatnonzero(error < 0), np.flatnonzero(error > 0)):
        outwards = side[np.argsort(abs(error[side]))]
        ordered[outwards] = np.maximum.accumulate(landing[outwards])
    return ordered
