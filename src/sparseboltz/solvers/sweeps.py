"""Grids of runs, in this process or on a Dask cluster."""

import dataclasses
import functools
import inspect
import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .._support import checks
from .._support.progress import progress_bar
from ..controllers.objective import Controller, check_control
from ..kernels.base import BaseKernel, check_kernel
from .bci import simulate
from .summaries import without_states

_NEVER_SWEPT = ("initial", "frames", "window", "domain", "starts")


def sweep(
    kernel: BaseKernel,
    control: Controller | None = None,
    *,
    solver: Callable[..., xr.Dataset] = simulate,
    client: Any = None,
    progress: bool | None = None,
    **parameters: Any,
) -> xr.Dataset:
    """Run every combination of the parameters that are given as lists.

    Parameters
    ----------
    kernel, control
        The model, with the values that `parameters` do not replace.
    solver
        `simulate`, `mean_field` or `optimal_control` (which takes no control).
    client
        A ``distributed.Client`` to run on. The numbers are the same as without.
    **parameters
        Any field of the control or the kernel, or argument of the solver, in that order of
        precedence. A list, range or array becomes a dimension, except for `initial`, `frames`,
        `window`, `domain` and `starts`.

    Returns
    -------
    xarray.Dataset
        The runs' fields and costs, with ``final_mean`` and ``final_std`` in place of the agents'
        states. A point that failed is NaN, has its reason in ``error``, and causes a warning.

    Examples
    --------
    >>> runs = sweep(BoundedConfidence(), Instantaneous(), gamma=[0.1, 0.3], seed=range(4),
    ...              n_agents=2000, t_final=10)
    >>> runs.cost.mean("seed")
    """
    check_kernel(kernel)
    check_control(control)
    arguments = [name for name in inspect.signature(solver).parameters if name != "checkpoint"]
    for name in parameters:
        checks.known(name, [*_fields(control), *_fields(kernel), *arguments])
    axes = {
        name: list(values)
        for name, values in parameters.items()
        if name not in _NEVER_SWEPT and np.ndim(values) > 0
    }
    if not axes:
        raise ValueError("nothing to sweep: give a parameter as a list, such as gamma=[0.1, 0.3]")
    for name, values in axes.items():
        if not values or np.ndim(values) > 1 or None in values or len(set(values)) < len(values):
            raise ValueError(f"{name} must be a flat list of distinct values, got {values!r:.60}")
    count = math.prod(map(len, axes.values()))
    checks.within_limit("the number of runs", count, checks.MAX_RUNS, 6e5 * count)
    points = [dict(zip(axes, p, strict=True)) for p in itertools.product(*axes.values())]

    task = functools.partial(_run_point, kernel, control, solver, parameters)
    if client is not None:
        futures = client.map(task, points, pure=False)
    outcomes: list[xr.Dataset | str] = []
    with progress_bar(progress, len(points), "sweep", "run") as bar:
        for k, point in enumerate(points):
            try:
                outcomes.append(task(point) if client is None else futures[k].result())
            except Exception as error:  # whatever it was, a dead worker too, keep the other runs
                outcomes.append(f"{type(error).__name__}: {error}")
            bar.update()
    return _combine(axes, points, outcomes)


def _fields(model: Any) -> list[str]:
    return [f.name for f in dataclasses.fields(model)] if dataclasses.is_dataclass(model) else []


def _run_point(
    kernel: Any, control: Any, solver: Any, parameters: dict[str, Any], point: dict[str, Any]
) -> xr.Dataset:
    values = {**parameters, **point}
    models: list[Any] = []
    for model in (control, kernel):
        changes = {name: values.pop(name) for name in _fields(model) if name in values}
        if model is not None:
            models.insert(0, dataclasses.replace(model, **changes) if changes else model)
    run: xr.Dataset = solver(*models, progress=False, **values)
    if "converged" in run.attrs:
        run["converged"] = run.attrs.pop("converged")
    return without_states(run)


def _combine(
    axes: dict[str, list[Any]], points: list[dict[str, Any]], outcomes: list[xr.Dataset | str]
) -> xr.Dataset:
    errors = [outcome if isinstance(outcome, str) else "" for outcome in outcomes]
    if any(errors):
        point, error = next(pair for pair in zip(points, errors, strict=True) if pair[1])
        message = f"{sum(map(bool, errors))} of {len(points)} runs failed; first {point}: {error}"
        if all(errors):
            raise ValueError(message)
        warnings.warn(message, stacklevel=3)
    good = next(outcome for outcome in outcomes if not isinstance(outcome, str))
    blank = xr.full_like(good, np.nan, dtype=float)
    runs = [blank if isinstance(outcome, str) else outcome for outcome in outcomes]
    runs = [run.assign_coords(x=run.x.round(12)) for run in runs]
    flat = xr.concat(runs, "point", join="outer", combine_attrs="drop_conflicts")
    flat["error"] = "point", np.array(errors, dtype=object)
    shape = tuple(map(len, axes.values()))
    variables = {
        name: ((*axes, *v.dims[1:]), v.values.reshape(shape + v.shape[1:]), v.attrs)
        for name, v in flat.items()
    }
    attrs = {key: value for key, value in flat.attrs.items() if key not in axes}
    return xr.Dataset(variables, coords={**axes, "time": flat.time, "x": flat.x}, attrs=attrs)
