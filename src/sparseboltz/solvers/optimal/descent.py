"""Accelerated proximal gradient descent on an open-loop problem.

The state cost is smooth, but the ℓ1 price and the bound are not. So each iteration takes a step
against the gradient of the state cost, and then applies the proximal map of the other two.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..._compile.vectors import shorten
from ..._support import checks
from ..._support.checks import Array
from ..._support.threads import stop_if_abandoned
from ...controllers.objective import Objective
from .adjoint import OpenLoop

SHORTEST_STEP = 1e-7  # as a share of the unit step; a search that needs less has met a jump in cost
_BACKTRACKS = 30  # the most times that one iteration shortens its step


class Limits(NamedTuple):
    """When a search ends, the bar that counts its iterations, and how many may run at once."""

    tol: float
    max_iter: int
    bar: tqdm
    threads: int = 1


class Search(NamedTuple):
    """The controls at which a search ended, and how it got there."""

    controls: Array
    start_cost: float
    end_cost: float
    iterations: int
    stationarity: float  # the relative size of a proximal gradient step, which is 0 at a minimum
    landings: int = 0  # the number of agents that are held on the target


def given_plan(name: str, start: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return the user's starting plan as an array, or raise unless it is finite and of `shape`."""
    if np.shape(start) != shape:
        raise ValueError(f"starts[{name!r}] must be a pair's controller, or have shape {shape}")
    return checks.vector(f"starts[{name!r}]", np.ravel(start)).reshape(shape)


def proximal(objective: Objective, controls: Array, step: float) -> Array:
    """Return the K in 2U that minimises |K − controls|²/(2·step) + 2γφ(K/2).

    U is the set of controls within the bound, γ their price, and φ the penalty.
    """
    shrink = step * objective.gamma
    if objective.penalty == "l1":
        controls = controls - shorten(controls, shrink)
    else:
        controls = controls / (1 + shrink / 2)
    return shorten(controls, 2 * objective.bound)


@np.errstate(over="ignore", invalid="ignore")  # an unstable path has an infinite gradient
def descend(problem: OpenLoop, controls: Array, limits: Limits) -> Search:
    """Return the search that descends from `controls`, by FISTA with backtracking.

    FISTA takes each step from a point `ahead`, which is extrapolated along the last move. That
    momentum is dropped whenever the cost would rise, so it never does.
    """
    objective = problem.objective
    unit = problem.scales.time**-2  # of a step's length

    def stationarity(point: Array, gradient: Array) -> float:
        return problem.size(point - proximal(objective, point - unit * gradient, unit))

    path = problem.path(controls)
    cost = start_cost = problem.state_cost(path) + problem.control_cost(controls)
    ahead = controls
    ahead_path = path
    streak = 0  # successful iterations in a row, with which the momentum grows
    step = 0.1 * unit
    iterations = 0
    while iterations < limits.max_iter and step > SHORTEST_STEP * unit:
        gradient = problem.gradient(ahead_path)
        ahead_cost = problem.state_cost(ahead_path)
        distance = stationarity(ahead, gradient)
        near = distance <= limits.tol
        if (near or distance == math.inf) and ahead is controls:
            break
        iterations += 1
        limits.bar.update()
        stop_if_abandoned()
        # Shorten the step until the state cost lies below its quadratic model.
        for _ in range(_BACKTRACKS):
            trial = proximal(objective, ahead - step * gradient, step)
            trial_path = problem.path(trial)
            move = trial - ahead
            trial_cost = problem.state_cost(trial_path)
            if trial_cost <= ahead_cost + problem.inner(gradient + move / (2 * step), move):
                break
            step /= 3
        trial_cost += problem.control_cost(trial)
        if trial_cost < cost:
            streak = 0 if near else streak + 1  # convergence is confirmed without momentum
            step = 1.1 * step
            previous = controls
            controls = trial
            path = trial_path
            cost = trial_cost
        elif ahead is controls:
            break  # not even a plain step descends
        else:
            streak = 0
        ahead = controls
        ahead_path = path
        if streak:
            ahead = controls + streak / (streak + 3) * (controls - previous)
            ahead_path = problem.path(ahead)
    cost = cost if math.isfinite(cost) else math.inf
    distance = stationarity(controls, problem.gradient(path))
    return Search(controls, start_cost, cost, iterations, distance)
