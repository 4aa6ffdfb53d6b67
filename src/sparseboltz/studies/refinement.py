"""Estimate the error of a run's cost, by repeating the run more finely."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._support import checks
from .._support.accuracy import kept_warnings
from .._support.checks import Attributes
from ..controllers.crowd_feedback import Feedback, check_feedback
from ..controllers.objective import Controller
from ..kernels.base import BaseKernel
from ..model import starting
from ..results.summaries import distance
from ..solvers.bci.call import DEFAULT_AGENTS
from ..solvers.bci.simulation import simulate
from ..solvers.limit.agents import mean_field
from ..solvers.limit.density import checked_cells
from ..solvers.optimal import search
from .optimum import optimal_control
from .plans import Task, setup_of


class Repeat(NamedTuple):
    """A run with one thing changed: its control, or the solver's arguments in `changes`."""

    control: Feedback | None
    changes: Attributes
    weight: float  # times the change in the cost, this is the first run's error from that source


def refine(
    solver: Callable[..., xr.Dataset],
    kernel: BaseKernel,
    control: Feedback | None = None,
    **arguments: Any,
) -> xr.Dataset:
    """Run ``solver(kernel, control, **arguments)``, repeat it more finely, and estimate its error.

    Each repeat changes one thing, if it applies. All of them take about ten times the first run.

    - ``"step"``: half of ε or of `dt`.
    - ``"grid"``: twice the Bellman cells; half as many again, in more than one dimension.
    - ``"cells"``: twice the cells of the Fokker–Planck equation.
    - ``"agents"``: twice the agents, unless all pairs are taken of just the states that you gave.
    - ``"seed"``: the next seed.

    Parameters
    ----------
    solver
        `simulate`, `mean_field` or `optimal_control`. The last takes only the prices, the target
        and the bound of a `control`.
    kernel, control, **arguments
        As for the solver. Only the first run keeps a `checkpoint`.

    Returns
    -------
    xarray.Dataset
        ``cost``, ``state_cost``, ``effort``, ``active_share`` and ``final_distance`` over
        ``refined``, which starts with ``"as given"``. ``cost_error`` estimates how far that first
        cost lies from the limit of all these refinements. It takes each error to be of first order
        and adds them, so it is not a bound. It cannot see a better optimum that a search missed,
        and it is too small for a start with heavy tails, which quantiles approach only slowly.
    """
    if solver not in (simulate, mean_field, optimal_control):
        raise TypeError(
            f"solver must be sb.simulate, sb.mean_field or sb.optimal_control, got {solver!r:.60}"
        )
    if check_feedback(control) and control and solver is optimal_control:
        arguments = control.prices | arguments
        control = None

    def run(control: Feedback | None, **changes: Any) -> xr.Dataset:
        positional = (kernel, control) if control else (kernel,)
        return solver(*positional, **(arguments | changes))

    _check_limits(Task(solver, kernel, control, arguments))
    first = run(control)
    rows = {"as given": _numbers(first)}
    error = 0.0
    arguments.pop("checkpoint", None)
    for name, repeat in _repeats(first, control, arguments):
        rows[name] = _numbers(run(repeat.control, **repeat.changes))
        error += repeat.weight * abs(float(rows[name].cost - first.cost))
    study = xr.concat(list(rows.values()), "refined").assign_coords(refined=list(rows))
    study["cost_error"] = (), error, {"long_name": "estimated error of the cost as given"}
    return study.assign_attrs(first.attrs)


def _finer_grid(n: int, on_line: bool) -> int:
    """Return the nodes of the grid that refines one of n nodes, or raise if they are too many."""
    finer = 2 * n - 1 if on_line else 3 * (n - 1) // 2 + 1
    most = checks.MAX_GRID if on_line else checks.MAX_REDUCED_GRID
    return checks.whole("the finer grid", finer, n, most)


def _check_limits(task: Task) -> None:
    """Raise if a repeat would be too large, so that the user need not wait for the first run."""
    solver, _, control, arguments = task
    n_agents = arguments.get("n_agents")
    cells = arguments.get("cells")
    with kept_warnings():  # the first run will give them
        # A thousand agents serve for a density, and states are taken as they are.
        few = n_agents and min(checks.whole("n_agents", n_agents, 1), 1000)
        setup = setup_of(task._replace(parameters=arguments | {"n_agents": few}))
    model = setup.model
    grid = getattr(control, "grid", None)
    if grid:
        _finer_grid(grid, on_line=model.dimension == 1)
    given = None if starting.may_be_density(arguments.get("initial")) else model.start
    twice = "twice the agents × dimensions, in a repeat,"
    if solver is simulate:
        n_agents = n_agents or (DEFAULT_AGENTS if given is None else given.shape[-1])
        size = 2 * int(n_agents) * model.dimension
        checks.within_limit(twice, size, checks.MAX_AGENTS, 10 * size)
    elif model.diffusion:
        size = 2 * checked_cells(cells or search.DEFAULT_CELLS)
        checked_cells(size, "twice the cells, in a repeat,")
    elif given is not None and not model.continued and n_agents is None:
        size = 2 * given.size  # the agents stay as they are, and only the steps are doubled
    else:
        size = 2 * int(n_agents or search.DEFAULT_AGENTS) * model.dimension
        checks.within_limit(twice, size, checks.MAX_ALL_PAIRS_AGENTS, 64 * size)
    if solver is optimal_control:
        search.check_size(model, setup.recorder.n_steps, size)


def _numbers(run: xr.Dataset) -> xr.Dataset:
    """Return the numbers of a run that the study compares."""
    numbers = run[["cost", "state_cost", "effort", "active_share"]]
    numbers["final_distance"] = distance(run)
    if "converged" in run.attrs:
        numbers["converged"] = run.attrs["converged"]
    return numbers


def _repeats(
    first: xr.Dataset, control: Feedback | None, arguments: Attributes
) -> Iterator[tuple[str, Repeat]]:
    """Yield each refinement that applies to the `first` run, with its name.

    If an error is of first order, refining by a ratio r changes the cost by the share 1 − 1/r of
    it. So a repeat's weight is r/(r − 1), which is 2 for halving.
    """
    made = first.attrs
    random = "seed" in made

    def doubled(axis: int) -> Attributes:
        """Return any `starts`, with their arrays doubled: in steps for axis 0, in agents for 1."""
        starts = (arguments.get("starts") or {}).items()
        plans = {k: v if isinstance(v, Controller) else np.repeat(v, 2, axis) for k, v in starts}
        return {"starts": plans} if plans else {}

    step = "eps" if random else "dt"
    end = float(first.time[-1])  # which was rounded to whole steps, and must not move
    changes = {step: made[step] / 2, "t_final": end, **doubled(0)}
    yield "step", Repeat(control, changes, weight=2)
    if "bellman_grid" in made and hasattr(control, "grid"):
        n = made["bellman_grid"]
        finer = _finer_grid(n, on_line="dimension" not in made)
        ratio = (finer - 1) / (n - 1)
        changes = {"grid": finer}
        if "time_step" in made:
            changes["time_step"] = made["time_step"] / ratio
        finer_control = dataclasses.replace(control, **changes)  # type: ignore[type-var]
        yield "grid", Repeat(finer_control, {}, weight=ratio / (ratio - 1))
    with kept_warnings():  # the first run gave them
        initial = arguments.get("initial")
        walls = arguments.get("walls")
        values, _ = starting.resolved(initial, 2 * made["n_agents"], None, walls)
    if "cells" in made:
        yield "cells", Repeat(control, {"cells": 2 * made["cells"], **doubled(1)}, weight=2)
    elif random or values is None or made["n_agents"] < values.shape[-1]:
        # Random runs differ by √1.5 to √2 times the first one's own error. The next seed measures
        # that error a second time, so each of the two has the weight 1.
        changes = {"n_agents": 2 * made["n_agents"], **doubled(1)}
        yield "agents", Repeat(control, changes, weight=1 if random else 2)
    if random:
        yield "seed", Repeat(control, {"seed": (made["seed"] + 1) % 2**63}, weight=1)
