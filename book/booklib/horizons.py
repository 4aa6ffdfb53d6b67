"""What a finite horizon costs the crowd."""

from typing import Any

import xarray as xr

import sparseboltz as sb
from sparseboltz.figures import Figure

from . import finer, price
from .convergence import levels
from .runs import experiment
from .stored import tabulate

HORIZONS = [0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 4, 6, 10]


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
    """FH at its default horizon and the best found, for Test 1 under ℓ1, and their repeats."""
    e, size = sb.Experiment(1, "fh", "l1"), {"n_agents": 200, "dt": 0.01, "t_final": 10}
    start = 2 * levels(20_000) - 1
    pairs = sb.simulate(e.kernel, e.control, initial=start, eps=0.005, t_final=10)
    studies = {
        "fh": finer.study(sb.mean_field, e.kernel, e.control, other=pairs, **size),
        "best": finer.study(sb.optimal_control, e.kernel, e.control, **size),
    }
    return tabulate(lambda controller: studies[controller], controller=studies)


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
