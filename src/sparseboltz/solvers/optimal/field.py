"""The search for the control field K(t, x) that minimises the paper's (4.18) under noise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ...controllers.objective import Controller, Objective
from ..limit.density import Evolution
from ..limit.volumes import Coupling, backwards, forwards
from .adjoint import relative_size
from .descent import SHORTEST_STEP, Limits, Search, given_plan, proximal


class Trajectory(NamedTuple):
    """A plan and what comes of it. Each array has the shape (steps, cells)."""

    plan: Array
    path: Array  # the masses after each step
    velocities: Array
    rates: Array  # the running cost of a unit of mass
    cost: float


class FieldProblem:
    """The problem of choosing the control at each step and cell of a Fokker–Planck equation."""

    def __init__(self, evolution: Evolution, objective: Objective) -> None:
        self.evolution = evolution
        self.objective = objective
        self.shape = evolution.n_steps, evolution.centres.size
        self.weights = evolution.weights(0, evolution.n_steps)
        self.scales = evolution.model.scales

    def start(self, name: str, start: Controller | ArrayLike) -> Array:
        """Return the plan to start from, within the bound: an array, or what a feedback applies."""
        if isinstance(start, Controller):
            law = self.evolution.model.averaged_law(start, self.evolution.dt)
            plan = self.follow(np.zeros(self.shape), self.evolution.feedback(law)).plan
        else:
            plan = given_plan(name, start, self.shape)
        return plan.clip(-2 * self.objective.bound, 2 * self.objective.bound)

    def follow(self, plan: Array, feedback: Coupling | None = None) -> Trajectory:
        """Return the trajectory under `plan`, to which any `feedback` is added in place."""
        evolution = self.evolution
        feedback = feedback or evolution.no_feedback
        path, velocities = forwards(evolution.scheme, evolution.start, feedback, plan)
        rates = self.objective.price(abs(plan), plan * plan)
        rates += evolution.misses
        return Trajectory(plan, path, velocities, rates, self.mean(path, rates))

    def mean(self, path: Array, values: Array) -> float:
        """Return the integral of `values` over the mass in `path` and over discounted time."""
        return float(self.weights @ np.einsum("ki,ki->k", path, values))

    def slopes(self, c: Trajectory) -> Array:
        """Return the gradient of the later cost in the control, for each unit of mass and time."""
        return backwards(self.evolution.scheme, c.path, c.velocities, c.rates, self.objective.lam)

    def stepped(self, c: Trajectory, slopes: Array, step: float) -> Array:
        """Return the plan after a proximal gradient step of this length from the trajectory c."""
        return proximal(self.objective, (c.plan - step * slopes)[:, None], step)[:, 0]

    def stationarity(self, c: Trajectory, slopes: Array) -> float:
        """Return the relative size of a step of unit length, which is 0 at a minimum."""
        change = self.stepped(c, slopes, self.scales.time**-2) - c.plan
        return relative_size(self.mean(c.path, change * change), self.weights.sum(), self.scales)


def improve(problem: FieldProblem, plan: Array, limits: Limits) -> Search:
    """Return the search that descends from `plan`, by proximal steps that each lower the cost.

    The slopes are per unit of mass, so thin parts of the crowd improve as fast as dense ones.
    Without interaction a step of any length would do, and an infinite one is policy iteration.
    """
    here = problem.follow(plan)
    start_cost = here.cost
    unit = problem.scales.time**-2  # of a step's length
    step = unit
    iterations = 0
    while True:
        slopes = problem.slopes(here)
        distance = problem.stationarity(here, slopes)
        if not distance > limits.tol or iterations == limits.max_iter:
            break
        while step > SHORTEST_STEP * unit:
            trial = problem.follow(problem.stepped(here, slopes, step))
            if trial.cost < here.cost:
                break
            step /= 3
        else:
            break  # no step lowers the cost
        here = trial
        step = 1.5 * step
        iterations += 1
        limits.bar.update()
    return Search(here.plan, start_cost, here.cost, iterations, distance)
