"""Checks of a result's accuracy: the same run repeated more finely, and by a second method."""

from typing import Any

import xarray as xr

import sparseboltz as sb

# The ways to repeat a run, each with its label in a table. All but the last are `sb.refine`'s.
WAYS = {
    "as given": "as above",
    "step": "half the step",
    "grid": "a finer Bellman grid",
    "cells": "twice the cells",
    "agents": "twice the agents",
    "seed": "another seed",
    "method": "BCI",
}


def study(solver: Any, *model: Any, other: xr.Dataset | None = None, **size: Any) -> xr.Dataset:
    """Return the results of `sb.refine(solver, *model, **size)`, with an entry for each of `WAYS`.

    A way that does not apply to this solver gets NaN, so that studies of different solvers can be
    joined. `other` is a run of the same problem by a second method, whose cost and active share
    fill the entry "method". The variable `converged` is true unless some repeat's search failed to
    converge.
    """
    found = sb.refine(solver, *model, frames=2, progress=False, **size).drop_attrs()
    converged = found.get("converged", xr.DataArray(1))  # only a search reports this
    found["converged"] = converged.min()
    found = found.reindex(refined=list(WAYS))
    if other is not None:
        for name in ("cost", "active_share"):
            found[name].loc["method"] = float(other[name])
    return found


def cost_rows(costs: xr.DataArray) -> list[list[str]]:
    """Return the rows of a table of `costs`, one for each of the `WAYS` that has any.

    `costs` has the dimension `refined` and one other, which gives the columns. A missing cost is
    left blank.
    """
    costs = costs.dropna("refined", how="all").transpose("refined", ...)
    return [
        [WAYS[way], *(f"{cost:.3f}" if cost > 0 else "" for cost in row)]
        for way, row in zip(costs.refined.values, costs.values, strict=True)
    ]
