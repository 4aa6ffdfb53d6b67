"""The paper's runs at a chapter's parameters, beside the stored ones at the paper's size."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

import sparseboltz as sb
from sparseboltz import figures

from .notebook import table

Runs = Mapping[str, xr.Dataset]


def experiment(name: str, **model: Any) -> sb.Experiment:
    """A named experiment with other parameters. None means the paper's value; Test 2 drops Δ."""
    paper = sb.EXPERIMENTS[name]
    return paper.replace(**{k: v for k, v in model.items() if getattr(paper, k) is not None})


def _origin(run: xr.Dataset) -> str:
    return "computed now" if "final_states" in run else "stored, paper's size"


def figure(name: str, runs: Runs) -> figures.Figure:
    """One of the paper's figures, headed with where its runs come from."""
    fig = figures.paper_figure(name, runs)
    run = next(run for key, run in runs.items() if key.startswith(name))
    fig.suptitle(f"{_origin(run).capitalize()}: {fig.get_suptitle()}", fontsize=11)
    return fig


def beside(title: str, *runs: xr.Dataset) -> figures.Figure:
    fig = figures.plot({f"{_origin(run)}\n{figures.describe(run)}": run for run in runs})
    fig.suptitle(title, fontsize=11)
    return fig


def summary(paper: Runs, now: Runs) -> None:
    """Tabulate costs and sparsity. Fresh numbers get fewer digits, to hold on any processor."""
    rows = []
    for name in now:
        for run, digits in ((paper[name], 3), (now[name], 2)):
            rows.append(
                [
                    sb.EXPERIMENTS[name].label if digits == 3 else "",
                    _origin(run).partition(",")[0],
                    *(f"{run[key]:#.{digits}g}" if run[key] else "0" for key in _COSTS),
                    f"{run.active_share:.{digits - 2}%}",
                    f"{sb.distance(run):.{digits}f}",
                ]
            )
    table(["Control", "Run", "State cost", "Effort", "Cost", "On", "Final distance"], rows)


_COSTS = ("state_cost", "effort", "cost")
