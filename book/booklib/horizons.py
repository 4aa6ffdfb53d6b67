"""What a finite horizon costs the crowd."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

import sparseboltz as sb
from sparseboltz.figures import Figure

from . import price
from .convergence import levels
from .runs import experiment

HORIZONS = [0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 4, 6, 10]
FINER = {
    "as above": {},
    "twice as many cells": {"grid": 641},
    "half the step": {"eps": 0.005},
    "both, and a minimisation at every step of the recursion": {
        "grid": 641,
        "eps": 0.005,
        "time_step": 0.0025,
    },
    "half the step, and BCI with 20,000 agents": {"eps": 0.005, "pairs": True},
}


def costs(n_agents: int, eps: float, t_final: float, **model: Any) -> xr.Dataset:
    """The cost of FH for each horizon. A run lasts 2·t_final on the pair's clock."""
    horizons = [tau for tau in HORIZONS if tau <= max(2 * t_final, HORIZONS[1])]
    size = {"n_agents": n_agents, "dt": eps, "t_final": t_final, "frames": 2}
    parts = []
    for test in price.CASES["test"]:
        e = experiment(f"test{test}-ic-l1", **model).replace(method="fh")
        axes = {"penalty": price.CASES["penalty"], "horizon": horizons}
        runs = sb.sweep(e.kernel, e.control, solver=sb.mean_field, **axes, **size)
        parts.append(runs[["cost", "effort"]].drop_attrs().expand_dims(test=[test]))
    return xr.concat(parts, "test")


def refinement() -> xr.Dataset:
    """FH at its default horizon and the best found, for Test 1 under ℓ1, in each way of `FINER`."""
    e, rows, best = sb.Experiment(1, "fh", "l1"), [], {}
    for way in FINER.values():
        eps = way.get("eps", 0.01)
        control = dataclasses.replace(
            e.control, grid=way.get("grid"), time_step=way.get("time_step")
        )
        if way.get("pairs"):
            run = sb.simulate(
                e.kernel, control, initial=2 * levels(20_000) - 1, eps=eps, t_final=10
            )
        else:
            run = sb.mean_field(e.kernel, control, n_agents=200, dt=eps, t_final=10)
        if eps not in best:
            best[eps] = float(price.solve(e, "best", 200, eps, 10).cost)
        rows.append((float(run.cost), best[eps]))
    fh, least = np.transpose(rows)
    return xr.Dataset({"fh": ("way", fh), "best": ("way", least)}, {"way": list(FINER)})


def refinement_rows(data: xr.Dataset) -> list[list[str]]:
    return [
        [way, f"{fh:.4f}", f"{best:.4f}", f"{fh / best - 1:.1%}"]
        for way, fh, best in zip(data.way.values, data.fh.values, data.best.values, strict=True)
    ]


def plot_costs(data: xr.Dataset, comparison: xr.Dataset) -> Figure:
    fig = Figure(8, 5.6)
    axes = fig.subplots(2, 2, sharex=True)
    cases = zip(axes.flat, price.cases(data), price.cases(comparison), strict=True)
    for ax, (title, case), (_, others) in cases:
        ax.plot(case.horizon, case.cost, "o-", color="C2", ms=4, label="FH")
        for method, style in {"ic": "C0--", "ih": "C1-.", "best": "k:"}.items():
            cost = others.cost.sel(controller=method)
            ax.plot(case.horizon[[0, -1]], [cost, cost], style, label=price.METHODS[method])
        ax.set(xscale="log", yscale="log", title=title)
        ax.set_xticks(ticks := [0.25, 0.5, 1, 2, 4, 10], [f"{tick:g}" for tick in ticks])
        low, high = ax.get_ylim()
        ticks = [t for t in (0.1, 0.15, 0.2, 0.3, 0.5, 1, 2) if low <= t <= high] or [low, high]
        ax.set_yticks(ticks, [f"{tick:.2g}" for tick in ticks])
        ax.minorticks_off()
    fig.supxlabel("horizon τ, on the pair's clock")
    fig.supylabel("cost")
    fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return fig
