"""The full optimal control problem of N agents, by accelerated proximal gradient descent."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from . import _checks
from ._checks import Array
from .adjoint import OpenLoop
from .feedback import Controller, Law, Objective
from .infinite_horizon import InfiniteHorizon
from .instantaneous import Instantaneous
from .kernels import BaseKernel, check_kernel
from .meanfield import initial_states, integrate
from .results import Recorder, progress_bar

DEFAULT_AGENTS = 200


def optimal_control(
    kernel: BaseKernel,
    *,
    gamma: float = 0.3,
    lam: float = 0.05,
    penalty: str = "l1",
    target: float = 0.0,
    bound: float = 1.0,
    initial: ArrayLike | None = None,
    n_agents: float | None = None,
    t_final: float = 10.0,
    dt: float | None = None,
    starts: Mapping[str, Controller | ArrayLike] | None = None,
    tol: float = 1e-3,
    max_iter: int = 200,
    frames: int | ArrayLike = 201,
    dx: float | None = None,
    window: tuple[float, float] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Minimise ∫ exp(−λt) mean((x − x̂)² + 2γφ(K/2)) dt over every agent's control K in 2U.

    The problem is not convex. The search starts from no control, from the controls that IC
    applies, from those of IH if λ > 0, and from a plan that merges all agents at the target.
    The result is the best found, not a proven optimum.
    The arguments not listed are those of `Instantaneous` and `mean_field`.

    Parameters
    ----------
    n_agents
        By default 200, or as many as `initial` has.
    dt
        The Euler step; by default 0.01, or more if that would take over 1,000 steps.
    starts
        Further starts by name: controllers, or arrays of controls of shape (steps, agents).
    tol
        A search has converged when a proximal gradient step of unit length changes the
        controls by less than this, in root mean square over agents and discounted time.
    max_iter
        The most iterations from each start.

    Returns
    -------
    xarray.Dataset
        As from `mean_field`, with ``control`` interpolated between agents. Also
        ``agent_states`` and ``agent_controls`` over (step, agent), and for each ``start`` its
        ``start_cost``, ``end_cost``, ``iterations`` and ``stationarity``. The attributes
        ``best_start`` and ``converged`` (1 or 0) describe the result.
    """
    check_kernel(kernel)
    objective = Objective(gamma, lam, penalty, target, bound)
    if initial is None and n_agents is None:
        n_agents = DEFAULT_AGENTS
    states, t_final = initial_states(initial, n_agents), _checks.positive("t_final", t_final)
    dt = max(0.01, t_final / 1000) if dt is None else _checks.positive("dt", dt)
    tol, max_iter = _checks.positive("tol", tol), _checks.whole("max_iter", max_iter, 0)
    recorder = Recorder(kernel, objective, states, dt, t_final, None, None, frames, dx, window)
    size = recorder.n_steps * states.size
    _checks.within_limit("agents × steps", size, _checks.MAX_CONTROL_VALUES, 120 * size)
    problem = OpenLoop(kernel, objective, states, dt, recorder.n_steps)

    settings = dataclasses.asdict(objective)
    named: dict[str, Any] = {"zero": np.zeros((problem.n_steps, states.size))}
    named["IC"] = Instantaneous(**settings)
    if objective.lam > 0:
        named["IH"] = InfiniteHorizon(**settings)
    named["merge"] = np.nan_to_num(_merging(problem))  # a NaN is reported later, with its time
    named.update(starts or {})
    first = {name: _start(name, start, problem, recorder.span) for name, start in named.items()}
    with progress_bar(progress, len(first) * max_iter, "optimal control", "iteration") as bar:
        searches = {name: _descend(problem, u, tol, max_iter, bar) for name, u in first.items()}
    best = min(searches, key=lambda name: searches[name][1]["end_cost"])
    controls, report = searches[best]

    free = Law(kernel, 2 * dt)
    final = integrate(free, states, recorder, steer=lambda k, u: np.copyto(u, controls[k]))
    path = problem.path(controls)
    for frame, k in enumerate(np.minimum(recorder.frame_steps, problem.n_steps - 1)):
        order = np.argsort(path[k])
        recorder.control[frame] = np.interp(recorder.x, path[k, order], controls[k, order])
    run = recorder.dataset(final, free).assign(
        agent_states=(("step", "agent"), path),
        agent_controls=(("step", "agent"), controls),
    )
    run.update({key: ("start", [found[key] for _, found in searches.values()]) for key in report})
    run.attrs.update(solver="optimal_control", controller="open loop", n_agents=states.size, dt=dt)
    run.attrs.update(tol=tol, max_iter=max_iter, best_start=best)
    run.attrs.update(converged=int(report["stationarity"] <= tol))
    return run.assign_coords(start=list(searches), step=dt * np.arange(problem.n_steps))


def _start(name: str, start: Any, problem: OpenLoop, span: tuple[float, float]) -> Array:
    """The controls to start from: an array's, or those that a feedback applies."""
    controls: Array = np.zeros((problem.n_steps, problem.initial.size))
    limit = 2 * problem.objective.bound
    if isinstance(start, Controller):
        law = start.solve(problem.kernel, 2 * problem.dt, span=span)._continuous()
        shares = np.full(problem.initial.size, 1 / problem.initial.size)
        problem.path(controls, lambda x, _: law._fields(x, x, shares)[1].clip(-limit, limit))
    elif np.shape(start) == controls.shape:
        controls = _checks.vector(f"starts[{name!r}]", np.ravel(start)).reshape(controls.shape)
    else:
        raise ValueError(f"starts[{name!r}] must be a controller or have shape {controls.shape}")
    return controls.clip(-limit, limit)


def _merging(problem: OpenLoop) -> Array:
    """The cheapest of a few plans that cancel the force and put every agent on the target.

    Agents in one state exert no force, so this ends all cost. Under short-range repulsion that
    state is unstable, and no gradient leads to it.
    """
    objective, best, least = problem.objective, np.empty((0, 0)), math.inf
    limit, gain = 2 * objective.bound, 1 / math.sqrt(objective.gamma)
    for speed, rate in itertools.product(limit / 2.0 ** np.arange(5), (0, gain, 2 * gain)):

        def rule(states: Array, force: Array, speed: float = speed, rate: float = rate) -> Array:
            error = objective.target - states
            fastest = speed + rate * abs(error)
            return ((error / problem.dt).clip(-fastest, fastest) - force).clip(-limit, limit)

        controls = np.empty((problem.n_steps, problem.initial.size))
        cost = problem.state_cost(problem.path(controls, rule)) + problem.control_cost(controls)
        if cost < least or not best.size:
            best, least = controls, cost
    return best


def _proximal(objective: Objective, controls: Array, step: float) -> Array:
    """The K in 2U that minimises (K − controls)²/(2·step) + 2γφ(K/2)."""
    shrink = step * objective.gamma
    if objective.penalty == "l1":
        controls = controls - controls.clip(-shrink, shrink)
    else:
        controls = controls / (1 + shrink / 2)
    return controls.clip(-2 * objective.bound, 2 * objective.bound)


@np.errstate(over="ignore", invalid="ignore")  # an unstable path has an infinite gradient
def _descend(
    problem: OpenLoop, controls: Array, tol: float, max_iter: int, bar: Any
) -> tuple[Array, dict[str, float]]:
    """FISTA with backtracking. Momentum is dropped when the cost would rise, so it never does."""
    objective, duration = problem.objective, problem.weights.sum() * problem.initial.size

    def stationarity(point: Array, gradient: Array) -> float:
        change = point - _proximal(objective, point - gradient, 1.0)
        size = math.sqrt(problem.inner(change, change) / duration)
        return math.inf if math.isnan(size) else size

    path = problem.path(controls)
    cost = start_cost = problem.state_cost(path) + problem.control_cost(controls)
    ahead, ahead_path, streak, step, iterations = controls, path, 0, 0.1, 0
    while iterations < max_iter and step > 1e-7:  # steps that short mean a cost that is not smooth
        gradient, smooth = problem.gradient(ahead_path), problem.state_cost(ahead_path)
        distance = stationarity(ahead, gradient)
        near = distance <= tol
        if (near or distance == math.inf) and ahead is controls:
            break
        iterations += 1
        bar.update()
        for _ in range(30):
            trial = _proximal(objective, ahead - step * gradient, step)
            trial_path, move = problem.path(trial), trial - ahead
            trial_cost = problem.state_cost(trial_path)
            if trial_cost <= smooth + problem.inner(gradient + move / (2 * step), move):
                break
            step /= 3
        trial_cost += problem.control_cost(trial)
        if trial_cost < cost:
            streak, step = 0 if near else streak + 1, 1.1 * step
            previous, controls, path, cost = controls, trial, trial_path, trial_cost
        elif ahead is controls:
            break  # not even a plain step descends
        else:
            streak = 0
        ahead, ahead_path = controls, path
        if streak:
            ahead = controls + streak / (streak + 3) * (controls - previous)
            ahead_path = problem.path(ahead)
    return controls, {
        "start_cost": start_cost,
        "end_cost": cost if math.isfinite(cost) else math.inf,
        "iterations": iterations,
        "stationarity": stationarity(controls, problem.gradient(path)),
    }
