"""What the binary feedbacks cost, against the best open-loop control that we can find."""

import itertools
import time
from typing import Any

import numpy as np
import xarray as xr

import sparseboltz as sb
from sparseboltz.figures import Figure
from sparseboltz.paper.experiments import PENALTIES

from .runs import experiment

METHODS = {"none": "free", "ic": "IC", "ih": "IH", "best": "best found"}
CASES = {"test": [1, 2], "penalty": ["l1", "l2"]}
GAMMAS = [0.05, 0.1, 0.2, 0.4, 0.8, 1.6]
NUDGE = 1e-6


def solve(e: sb.Experiment, method: str, n_agents: int, eps: float, t_final: float) -> xr.Dataset:
    size = {"n_agents": n_agents, "dt": eps, "t_final": t_final, "frames": 2, "progress": False}
    if method == "best":
        return sb.optimal_control(e.kernel, gamma=e.gamma, lam=e.lam, penalty=e.penalty, **size)
    return sb.mean_field(e.kernel, e.replace(method=method).control, lam=e.lam, **size)


def _nudged_costs(e: sb.Experiment, best: xr.Dataset) -> xr.DataArray:
    """The costs of the feedbacks and of the best plan, if everyone starts slightly elsewhere."""
    start = best.agent_states.values[0]
    start = start + NUDGE * np.random.default_rng(0).uniform(-1, 1, start.size)
    model = {"gamma": e.gamma, "lam": e.lam, "penalty": e.penalty, "initial": start}
    size = {"dt": best.attrs["dt"], "t_final": best.t_final, "frames": 2, "progress": False}
    plan = {"plan": best.agent_controls.values}
    replay = sb.optimal_control(e.kernel, starts=plan, max_iter=0, **model, **size)
    costs = replay.start_cost.sel(start=["zero", "IC", "IH", "plan"]).values
    return xr.DataArray(costs, {"controller": list(METHODS)})


def comparison(n_agents: int, eps: float, t_final: float, **model: Any) -> xr.Dataset:
    """All four methods on both tests and penalties."""
    points = []
    for test, penalty in itertools.product(*CASES.values()):
        e, rows = experiment(f"test{test}-ic-{penalty}", **model), []
        for method in METHODS:
            # Compile off the clock. At another γ, so that the Bellman solve stays on it.
            solve(e.replace(gamma=2 * e.gamma), method, 2, eps, eps)
            start = time.perf_counter()
            run = solve(e, method, n_agents, eps, t_final)
            numbers = run[["cost", "state_cost", "effort", "active_share"]]
            rows.append(numbers.assign(seconds=time.perf_counter() - start))
        size = {"n_agents": 100 * n_agents, "eps": eps, "t_final": t_final, "progress": False}
        pairs = [float(e.replace(method=m).run(**size).active_share) for m in ("ic", "ih")]
        point = xr.concat(rows, "controller").assign_coords(controller=list(METHODS))
        point = point.assign(end_cost=run.end_cost, nudged=_nudged_costs(e, run))
        point = point.assign(converged=run.converged, pair_share=("feedback", pairs))
        points.append(point.drop_attrs().expand_dims(test=[test], penalty=[penalty]))
    return xr.combine_by_coords(points).assign_coords(feedback=["ic", "ih"])


def frontier(n_agents: int, eps: float, t_final: float, **model: Any) -> xr.Dataset:
    """State cost and effort over a range of γ."""
    points, methods = [], ["best", "ic", "ih"]
    for test, penalty, gamma, method in itertools.product(*CASES.values(), GAMMAS, methods):
        e = experiment(f"test{test}-ic-{penalty}", **{**model, "gamma": gamma})
        run = solve(e, method, n_agents, eps, t_final)[["state_cost", "effort"]].drop_attrs()
        labels = {"test": [test], "penalty": [penalty], "gamma": [gamma], "controller": [method]}
        points.append(run.expand_dims(labels))
    return xr.combine_by_coords(points)


def consensus(n_agents: int, eps: float, t_final: float, **model: Any) -> xr.Dataset:
    """The final distance under sparse IC in Test 1, over (γ, Δ), at four times `t_final`."""
    e = experiment("test1-ic-l1", **model)
    deltas = sorted({*(np.arange(2, 17) / 20), max(e.delta, 0.01)})
    size = {"n_agents": n_agents, "dt": eps, "t_final": 4 * t_final, "frames": 2}
    grid = {"gamma": np.arange(1, 41) / 40, "delta": deltas}
    runs = sb.sweep(sb.BoundedConfidence(), e.control, solver=sb.mean_field, **grid, **size)
    return sb.distance(runs).to_dataset().drop_attrs()


def cases(data: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    return [
        (f"Test {test}, {PENALTIES[penalty]}", data.sel(test=test, penalty=penalty))
        for test, penalty in itertools.product(*CASES.values())
    ]


def comparison_rows(data: xr.Dataset) -> list[list[str]]:
    rows = []
    for title, case in cases(data):
        for method, label in METHODS.items():
            run = case.sel(controller=method)
            gap = run.cost / case.cost.sel(controller="best") - 1
            numbers = f"{run.cost:.4f} {gap:.1%} {run.effort:.3f} {run.active_share:.0%}".split()
            rows.append([title * (method == "none"), label, *numbers, f"{run.seconds:.2f} s"])
    return rows


def search_rows(data: xr.Dataset) -> list[list[str]]:
    return [
        [title, *(f"{cost:.4f}" for cost in case.end_cost.sel(start=["zero", "IC", "IH", "merge"]))]
        + ["yes" if case.converged else "no"]
        for title, case in cases(data)
    ]


def nudge_rows(data: xr.Dataset) -> list[list[str]]:
    return [
        [title]
        + [
            f"{run.cost:.4f} → {run.nudged:.4f}"
            for run in (case.sel(controller=method) for method in ("ic", "ih", "best"))
        ]
        for title, case in cases(data)
    ]


def sparsity_rows(data: xr.Dataset) -> list[list[str]]:
    return [
        [f"Test {test}, {METHODS[m]} ℓ1"]
        + [f"{case.pair_share.sel(feedback=m):.0%}", f"{case.active_share.sel(controller=m):.0%}"]
        for test in CASES["test"]
        for case in [data.sel(test=test, penalty="l1")]
        for m in ("ic", "ih")
    ]


def plot_frontier(data: xr.Dataset) -> Figure:
    fig = Figure(8, 6)
    axes = fig.subplots(2, 2, sharex="row", sharey="row")
    for ax, (title, case) in zip(axes.flat, cases(data), strict=True):
        for method, style in {"ic": "o-", "ih": "s-", "best": "k^-"}.items():
            run = case.sel(controller=method)
            ax.plot(run.effort, run.state_cost, style, ms=4, lw=1, label=METHODS[method])
        ax.set(yscale="log", title=title, xlabel="effort")
    fig.supylabel("state cost")
    fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return fig


def threshold(data: xr.Dataset) -> xr.DataArray:
    """For each Δ, the smallest γ on the grid that ends over a cell from the target."""
    return data.gamma.where(data.distance > 0.025).min("gamma")


def plot_consensus(data: xr.Dataset, gamma: float | None, delta: float) -> Figure:
    fig = Figure(7, 4.2)
    ax = fig.subplots()
    mesh = ax.pcolormesh(data.delta, data.gamma, data.distance, cmap="viridis", vmin=0)
    fig.colorbar(mesh, label="final distance from the target")
    ax.plot(data.delta, threshold(data), "o-", color="C1", ms=4, label="first γ that fails")
    ax.plot(data.delta, data.delta / 2, "--", color="0.7", label="γ = Δ/2")
    point = sb.Experiment(gamma=gamma, delta=delta)
    ax.plot(point.delta, point.gamma, "w*", ms=13, mec="k", label="this chapter's run")
    ax.set(xlabel="confidence radius Δ", ylabel="price γ")
    fig.legend(loc="outside upper center", ncols=3)
    return fig
