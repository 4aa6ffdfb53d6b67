"""Set up the optimal control problem, search it from several starts, and make the result.

The unknowns are the controls of N agents, or with noise the control field of their density.
"""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._compile.in_python import failure
from ..._compile.vectors import shorten
from ..._support import checks
from ..._support.accuracy import too_coarse
from ..._support.checks import Array
from ..._support.progress import progress_bar
from ..._support.threads import in_parallel, thread_count
from ...controllers.objective import Controller, Objective
from ...kernels.base import BaseKernel
from ...model import defaults, starting, stiffness
from ...model.model import Model, Setting
from ...results.recording import Recorder, View
from ..limit import density
from ..limit.agents import crowd, crowd_fields, for_users, record
from . import field
from .adjoint import OpenLoop
from .descent import Limits, Search, given_plan
from .starts import cheapest, merging, search_from

DEFAULT_AGENTS = DEFAULT_CELLS = 200
STEPS_PER_TIME = 100  # default steps in the model's quickest time scale
MOST_STEPS = 20_000  # by default
_USUAL_STARTS = 4  # no control, two feedbacks and the merging plan, for the length of the bar
Starts = Mapping[str, Controller | ArrayLike]


def best_control(
    kernel: BaseKernel,
    objective: Objective,
    setting: Setting,
    view: View,
    *,
    controllers: Mapping[str, Controller],
    starts: Starts,
    n_agents: float | None,
    cells: int | None,
    dt: float | None,
    tol: float,
    max_iter: int,
    threads: int | None,
    progress: bool | None,
) -> xr.Dataset:
    """Return the run under the cheapest plan that was found for the paper's cost (4.18).

    The searches start from no control, from what each of the `controllers` applies, without noise
    from the merging plan, and from the user's `starts`. The other arguments and the result are
    those of `optimal_control`.
    """
    if setting.walls is not None and not checks.real("diffusion", setting.diffusion, 0):
        raise ValueError("walls need a diffusion above 0 in optimal_control")
    model, states = crowd(kernel, objective, setting, n_agents, cells, DEFAULT_AGENTS)
    dt = default_step(model) if dt is None else checks.positive("dt", dt)
    tol = checks.positive("tol", tol)
    max_iter = checks.whole("max_iter", max_iter, 0)
    defaults.warn_if_long(model, "dt", dt)
    recorder = Recorder(model, states, dt, view)
    cells = DEFAULT_CELLS if cells is None else density.checked_cells(cells)
    check_size(model, recorder.n_steps, cells if states is None else states.size)
    if states is not None:
        _warn_if_sharp(model)

    most_iterations = (len(starts) + _USUAL_STARTS) * max_iter
    with progress_bar(progress, most_iterations, "optimal control", "iteration") as bar:
        limits = Limits(tol, max_iter, bar, thread_count(threads))
        if states is None:
            evolution = density.Evolution(model, dt, recorder, cells, n_agents, view.window)
            field_problem = field.FieldProblem(evolution, objective)
            run, searches = _of_density(field_problem, {**controllers, **starts}, limits)
        else:
            problem = OpenLoop(model, objective, states, dt, recorder.n_steps)
            run, searches = _of_agents(problem, recorder, controllers, starts, limits)

    for key in Search._fields[1:]:  # all but the controls
        run[key] = "start", [getattr(search, key) for search in searches.values()]
    winner = cheapest(searches)
    run.attrs.update(solver="optimal_control", controller="open loop", dt=dt)
    run.attrs.update(n_agents=run.sizes["agent"], tol=tol, max_iter=max_iter, best_start=winner)
    run.attrs.update(converged=int(searches[winner].stationarity <= tol))
    if not run.attrs["converged"]:
        _warn_unconverged(searches[winner], tol, max_iter)
    return run.assign_coords(start=list(searches), step=dt * np.arange(recorder.n_steps))


def check_size(model: Model, n_steps: int, per_step: int) -> None:
    """Raise if a search with `per_step` unknowns in each step would take too much memory."""
    size = per_step * n_steps
    counted = "cells" if model.diffusion else starting.counted(model.dimension)
    checks.within_limit(f"{counted} × steps", size, checks.MAX_CONTROL_VALUES, 120 * size)


def _warn_if_sharp(model: Model) -> None:
    """Warn if the kernel jumps, since the search needs its derivative."""
    distance = stiffness.jump(model.kernel, model.scales.crowd)
    if distance is not None:
        too_coarse(
            f"the kernel jumps at the distance {distance:.3g}. The search follows gradients, so it "
            "will be slow and is unlikely to converge. Smooth the kernel's edge over a few per "
            f"cent of that distance, as with BoundedConfidence(smoothing={distance / 40:.1g})"
        )


def _warn_unconverged(search: Search, tol: float, max_iter: int) -> None:
    """Warn that the best search has not converged, with the remedy that fits the reason."""
    ran_out = search.iterations >= max_iter or not math.isfinite(search.stationarity)
    remedy = "Raise max_iter, or give" if ran_out else "It stalled, as where agents merge; give"
    too_coarse(
        f"the search stopped before it converged: its stationarity is {search.stationarity:.2g}, "
        f"above tol = {tol:g}. The cost is that of a real plan, but a cheaper one may lie near. "
        f"{remedy} other starts"
    )


def default_step(model: Model) -> float:
    """Return the default time step, which divides the final time into a whole number of steps."""
    # The last factor keeps rounding from adding a step to a number that is already whole.
    steps = math.ceil(STEPS_PER_TIME * model.t_final / defaults.quickest_time(model) * (1 - 1e-9))
    return model.t_final / min(steps, MOST_STEPS)


def _of_density(
    problem: field.FieldProblem, starts: Starts, limits: Limits
) -> tuple[xr.Dataset, dict[str, Search]]:
    """Return the run under the best control field, and the search from each start."""
    named: Starts = {"zero": np.zeros(problem.shape), **starts}
    first = {name: problem.start(name, start) for name, start in named.items()}
    searches = {name: field.improve(problem, plan, limits) for name, plan in first.items()}
    plan = searches[cheapest(searches)].controls
    evolution = problem.evolution
    no_law = evolution.model.law(None, evolution.dt)
    run = evolution.run(no_law, evolution.parameters, progress=False, plan=plan)
    run = run.assign(plan=(("step", "cell"), plan))
    return run.assign_coords(cell=evolution.centres), searches


def _of_agents(
    problem: OpenLoop,
    recorder: Recorder,
    controllers: Mapping[str, Controller],
    starts: Starts,
    limits: Limits,
) -> tuple[xr.Dataset, dict[str, Search]]:
    """Return the run under the agents' best controls, and the search from each start."""
    own = {name: _start(name, start, problem) for name, start in starts.items()}

    def plan(name: str) -> Array:
        if name in controllers:
            return _start(name, controllers[name], problem)
        return np.nan_to_num(merging(problem))  # a NaN is reported later, with its time

    usual = [*controllers, "merge"]
    first = {"zero": np.zeros((problem.n_steps, *problem.initial.shape))}
    first |= zip(usual, in_parallel(plan, usual, limits.threads), strict=True)
    searches = search_from(problem, first | own, limits)
    controls = searches[cheapest(searches)].controls
    states = problem.states(controls)
    motion = zip(states, [*controls, controls[-1]], strict=True)  # the last frame needs a control
    no_law = problem.model.law(None, problem.dt)
    run = record(problem.model, problem.dt, motion, no_law, recorder, parameters={})
    dims = ("step", "agent") if problem.model.dimension == 1 else ("step", "agent", "axis")
    paths = {"agent_states": states[:-1], "agent_controls": controls}
    return run.assign({name: (dims, for_users(path)) for name, path in paths.items()}), searches


def _start(name: str, start: Controller | ArrayLike, problem: OpenLoop) -> Array:
    """Return the controls to start from, within the bound: an array's, or a feedback's."""
    model = problem.model
    controls = np.zeros((problem.n_steps, *problem.initial.shape))
    if isinstance(start, Controller):
        pair = model.encounter(model.averaged_law(start, problem.dt))
        controls = problem.steered(lambda _, states, __: crowd_fields(pair, states).control)
        error = pair.error() if np.isnan(controls).any() else None
        if error:
            raise failure(f"the start {name!r} has no value", error)
    else:
        for_users(controls)[:] = given_plan(name, start, for_users(controls).shape)
    return shorten(controls, 2 * problem.objective.bound)
