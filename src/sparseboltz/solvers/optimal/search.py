"""The full optimal control problem: of N agents, or with noise of their density."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._compile.vectors import lengths, shorten
from ..._support import checks
from ..._support.checks import Array
from ..._support.progress import progress_bar
from ...controllers.objective import Controller, Objective
from ...controllers.scales import Scales
from ...controllers.starts import feedbacks
from ...kernels.base import BaseKernel
from ...model import starting
from ...results.recording import Recorder, digest
from ..limit import density
from ..limit.agents import crowd_fields, integrate, on_cells
from . import field
from .adjoint import ACTION, OpenLoop
from .descent import Search, descend
from .landing import descend_with_landings

DEFAULT_AGENTS = DEFAULT_CELLS = 200
STEPS_PER_TIME, MOST_STEPS = 100, 20_000  # by default


def optimal_control(
    kernel: BaseKernel,
    *,
    gamma: float = 0.3,
    lam: float = 0.05,
    penalty: str = "l1",
    target: ArrayLike = 0.0,
    bound: float = 1.0,
    initial: Any = None,
    n_agents: float | None = None,
    dimension: int | None = None,
    diffusion: float = 0.0,
    walls: tuple[Any, Any] | None = None,
    cells: int | None = None,
    t_final: float = 10.0,
    dt: float | None = None,
    starts: Mapping[str, Controller | ArrayLike] | None = None,
    tol: float = 1e-3,
    max_iter: int = 200,
    frames: int | ArrayLike | None = None,
    dx: float | None = None,
    window: tuple[Any, Any] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Minimise ∫ exp(−λt) mean(‖x − x̂‖² + 2γφ(K/2)) dt over every agent's control K in 2U.

    The problem is not convex. The search starts from no control, from the controls that IC
    applies, from those of IH if λ > 0, and from a plan that merges all agents at the target.
    The result is the best found, not a proven optimum.

    Under short-range repulsion the force jumps where agents meet, and a plain search stalls.
    In one dimension the last start then goes on among plans that keep the agents in order, land
    them on the target and hold them there, and it moves their times of arrival. Convergence then
    refers to that smooth problem, with the arrivals fixed. The cost is always that of the true
    dynamics.

    With a diffusion, the unknown is the field K(t, x) in the Fokker–Planck equation, in one
    dimension only. There is then no merging plan, and walls are allowed. The arguments not listed
    are those of `Instantaneous` and `mean_field`.

    Parameters
    ----------
    n_agents
        By default 200, or as many as `initial` has.
    cells
        With a diffusion; by default 200.
    dt
        The time step. By default it is a hundredth of the time in which the crowd moves, which
        gives 0.01 for the paper's tests; or more, if that would take over 20,000 steps.
    starts
        Further starts by name: controllers, or arrays of controls of shape (steps, agents), with
        the coordinates last if there are several; with a diffusion, of shape (steps, cells).
    tol
        A search has converged when a proximal gradient step changes the controls by less than
        this share of their useful speed, in root mean square over the crowd and discounted time.
    max_iter
        The most iterations from each start, and for each set of arrivals.

    Returns
    -------
    xarray.Dataset
        As from `mean_field`, with ``control`` interpolated between agents. Also
        ``agent_states`` and ``agent_controls`` over (step, agent), and for each ``start`` its
        ``start_cost``, ``end_cost``, ``iterations``, ``stationarity`` and ``landings``, the
        number of agents held on the target. The attributes ``best_start`` and ``converged``
        (1 or 0) describe the result. With a diffusion, ``plan`` over (step, cell) takes the place
        of the agents' states and controls, and `replay` applies it to agents.
    """
    objective = Objective(gamma, lam, penalty, target, bound)
    t_final = checks.positive("t_final", t_final)
    step = functools.partial(_step, t_final) if dt is None else checks.positive("dt", dt)
    tol, max_iter = checks.positive("tol", tol), checks.whole("max_iter", max_iter, 0)
    recording = step, t_final, None, None, frames, dx, window
    named = {**feedbacks(objective), **(starts or {})}
    with progress_bar(progress, (len(named) + 2) * max_iter, "optimal control", "iteration") as bar:
        if on_cells(diffusion, cells):
            cells = DEFAULT_CELLS if cells is None else cells
            values = density.given(initial, dimension, walls, cells)
            recorder = Recorder(kernel, objective, values, *recording, 1, diffusion, walls)
            recorder.warn_if_hasty("dt")
            cells_run = density.Evolution(recorder, values, cells, n_agents)
            run, searches = _of_density(cells_run, objective, named, tol, max_iter, bar)
        elif walls is not None:
            raise ValueError("walls need a diffusion above 0 in optimal_control")
        else:
            initial = starting.sampled(initial, n_agents, DEFAULT_AGENTS, None)
            values, d = starting.given(initial, dimension)
            states = starting.spaced(values, d, n_agents, DEFAULT_AGENTS)
            recorder = Recorder(kernel, objective, values, *recording, d)
            recorder.parameters.update(initial=f"sha256:{digest(states)}")
            recorder.warn_if_hasty("dt")
            run, searches = _of_agents(
                recorder, states, objective, starts or {}, tol, max_iter, bar
            )
    for key in Search._fields[1:]:
        run[key] = "start", [getattr(search, key) for search in searches.values()]
    best, dt = _best(searches), recorder.step
    run.attrs.update(solver="optimal_control", controller="open loop", dt=dt)
    run.attrs.update(n_agents=run.sizes["agent"], tol=tol, max_iter=max_iter, best_start=best)
    run.attrs.update(converged=int(searches[best].stationarity <= tol))
    return run.assign_coords(start=list(searches), step=dt * np.arange(recorder.n_steps))


def _step(t_final: float, scales: Scales) -> float:
    steps = math.ceil(STEPS_PER_TIME * t_final / scales.time * (1 - 1e-9))
    return t_final / min(steps, MOST_STEPS)


def _best(searches: dict[str, Search]) -> str:
    return min(searches, key=lambda name: searches[name].end_cost)


def _of_density(
    density: density.Evolution, objective: Objective, starts: Any, *limits: Any
) -> tuple[xr.Dataset, dict[str, Search]]:
    problem = field.FieldProblem(density, objective)
    named = {"zero": np.zeros(problem.shape), **starts}
    first = {name: problem.start(name, start) for name, start in named.items()}
    searches = {name: field.improve(problem, plan, *limits) for name, plan in first.items()}
    plan = searches[_best(searches)].controls
    run = density.run(density.recorder.law(None), False, plan)
    return run.assign(plan=(("step", "cell"), plan)).assign_coords(cell=density.centres), searches


def _of_agents(
    recorder: Recorder, states: Array, objective: Objective, starts: Any, *limits: Any
) -> tuple[xr.Dataset, dict[str, Search]]:
    size = recorder.n_steps * states.size
    checks.within_limit(
        f"{starting.counted(recorder.dimension)} × steps",
        size,
        checks.MAX_CONTROL_VALUES,
        120 * size,
    )
    problem = OpenLoop(
        recorder.kernel, objective, states, recorder.step, recorder.n_steps, scales=recorder.scales
    )

    named: dict[str, Any] = {"zero": np.zeros((problem.n_steps, *states.T.shape))}
    named.update(feedbacks(objective))
    merging = np.nan_to_num(_merging(problem))  # a NaN is reported later, with its time
    named["merge"] = np.moveaxis(merging, -1, 1)
    named.update(starts)
    first = {name: _start(name, start, problem, recorder) for name, start in named.items()}
    searches = _early_first(problem, first, *limits)
    controls = searches[_best(searches)].controls

    free = recorder.law(None)
    final = integrate(free, states, recorder, plan=controls)
    dims = ("step", "agent", "axis")[: controls.ndim]
    run = recorder.dataset(final, free).assign(
        agent_states=(dims, np.moveaxis(problem.path(controls), -1, 1)),
        agent_controls=(dims, np.moveaxis(controls, -1, 1)),
    )
    return run, searches


def _searches(problem: OpenLoop, first: dict[str, Array], *limits: Any) -> dict[str, Search]:
    searches = {name: descend(problem, controls, *limits) for name, controls in first.items()}
    searches["merge"] = _unstall(problem, searches["merge"], first["merge"], *limits)
    return searches


def _early_first(
    problem: OpenLoop, first: dict[str, Array], tol: float, max_iter: int, bar: Any
) -> dict[str, Search]:
    """The searches. A long one is ill conditioned, so the early controls are found by themselves.

    They stand if the crowd then rests at no cost. Otherwise they start the whole search.
    """
    steps = math.ceil(ACTION * problem.scales.time / problem.dt)
    if problem.n_steps < 2 * steps or not max_iter:
        return _searches(problem, first, tol, max_iter, bar)
    starts = {name: controls[:steps] for name, controls in first.items()}
    early, found = _searches(replace(problem, n_steps=steps), starts, tol, max_iter, bar), {}
    for name, search in early.items():
        rested, joined = np.zeros_like(first[name]), first[name].copy()
        rested[:steps] = joined[:steps] = search.controls
        plans = first[name], rested, joined
        costs = np.nan_to_num([problem.cost(plan) for plan in plans], nan=math.inf)
        found[name] = search._replace(
            controls=plans[costs.argmin()], start_cost=costs[0], end_cost=costs.min()
        )
    if found[_best(found)].end_cost <= (1 + tol) * early[_best(early)].end_cost:
        return found
    whole = _searches(problem, {name: s.controls for name, s in found.items()}, tol, max_iter, bar)
    return {
        name: s._replace(
            start_cost=found[name].start_cost, iterations=s.iterations + found[name].iterations
        )
        for name, s in whole.items()
    }


def _unstall(
    problem: OpenLoop, plain: Search, start: Array, tol: float, max_iter: int, bar: Any
) -> Search:
    """The plain search, unless it stalled and a search with landings does as well or better."""
    if problem.dimension == 1 and plain.stationarity > tol and plain.iterations < max_iter:
        for accuracy in (tol, tol / 10):  # a start that is nearly optimal is hard to match
            landed = descend_with_landings(problem, start, accuracy, max_iter, bar)
            if landed and landed.end_cost <= plain.end_cost:
                return landed._replace(start_cost=plain.start_cost)
    return plain


def _start(name: str, start: Any, problem: OpenLoop, recorder: Recorder) -> Array:
    """The controls to start from: an array's, or those that a feedback applies."""
    controls: Array = np.zeros((problem.n_steps, *problem.initial.shape))
    shape, limit = np.moveaxis(controls, -1, 1).shape, 2 * problem.objective.bound
    if isinstance(start, Controller):
        law = recorder.feedback(start)
        problem.path(
            controls, lambda _, x, __: shorten(crowd_fields(law, x).control, limit, law.dimension)
        )
    elif np.shape(start) == shape:
        given = checks.vector(f"starts[{name!r}]", np.ravel(start)).reshape(shape)
        controls[:] = np.moveaxis(given, 1, -1)
    else:
        raise ValueError(f"starts[{name!r}] must be a controller or have shape {shape}")
    return shorten(controls, limit, problem.dimension)


def _merging(problem: OpenLoop) -> Array:
    """The cheapest of a few plans that cancel the force and put every agent on the target.

    Agents in one state exert no force, so this ends all cost. Under short-range repulsion that
    state is unstable, and no gradient leads to it.
    """
    objective, least = problem.objective, math.inf
    best: Array = np.empty(0)
    limit, useful = 2 * objective.bound, problem.scales.speed
    gain = math.sqrt((useful if objective.penalty == "l1" else 1) / objective.gamma)
    for speed, rate in itertools.product(2 * useful / 2.0 ** np.arange(5), (0, gain, 2 * gain)):

        def rule(
            _: int, states: Array, force: Array, speed: float = speed, rate: float = rate
        ) -> Array:
            error, d = problem.target - states, problem.dimension
            fastest = speed + rate * lengths(error, d)
            return shorten(shorten(error / problem.dt, fastest, d) - force, limit, d)

        controls = np.empty((problem.n_steps, *problem.initial.shape))
        cost = problem.cost(controls, rule)
        if cost < least or not best.size:
            best, least = controls, cost
    return best
