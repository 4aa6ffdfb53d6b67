"""Draw the density and the control over time and state, as in the paper's six figures."""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import cm, colors, ticker
from matplotlib.axes import Axes

from .._support import checks
from ..controllers.law import ACTIVE
from ..paper.claims import lookup_remark
from ..paper.experiments import PENALTIES
from ..results.recording import by_encounter
from .plane import plot_planes
from .style import (
    CONTROL_COLOURS,
    DENSITY_COLOURS,
    Figure,
    Runs,
    by_title,
    canvas,
    density_scale,
    describe,
    out_of_sight,
)

FIGURES = tuple(f"test{test}-{part}" for test in (1, 2) for part in ("free", "ic", "ih"))
_DENSITY_TICKS = np.array([0, 1 / 80, 1 / 20, 1 / 4, 1])
OCCUPIED = 1 / 800  # the share of the agents in a cell from which its control is drawn in full


class _Row(NamedTuple):
    """A row of panels that show the same field, and share a colour bar."""

    field: Callable[[xr.Dataset], xr.DataArray]
    label: str
    colours: str
    norm: colors.Normalize


class _Column(NamedTuple):
    """A column of panels that show the same run."""

    name: str
    run: xr.Dataset
    zoom: float | None  # the last time that is shown, or None for the whole run


def spent(run: xr.Dataset) -> xr.DataArray:
    """Return the mean control K[μ], faded to zero in cells that hold few agents or none."""
    return run.control * (run.density * run.dx / OCCUPIED).clip(0, 1)


def share_on(run: xr.Dataset) -> xr.DataArray:
    """Return, for each time, the share of the agents in cells at whose centre K[μ] is on."""
    on = abs(run.control) > run.attrs.get("on_above", ACTIVE)
    return (run.density * run.dx).where(on).sum("x")


def _shares_on(runs: Mapping[str, xr.Dataset]) -> tuple[str, dict[str, xr.DataArray]]:
    """Return an axis label, and for each run the share on which the control acts, over time.

    That is the share of the encounters with u on, if every run has counted them. Otherwise it is
    the share of the agents with K[μ] on, for all runs, so that they can be compared.
    """
    counted = all("share_on" in run and run.share_on.notnull().all() for run in runs.values())
    if counted and all(map(by_encounter, runs.values())):
        return "u on, % of\nencounters", {name: run.share_on for name, run in runs.items()}
    return "K on, % of\nagents", {name: share_on(run) for name, run in runs.items()}


def _rows(runs: Mapping[str, xr.Dataset], view: str, full: float) -> list[_Row]:
    """Return the row of the density, up to `full`, and that of the control if any run has one."""
    rows = [_Row(lambda run: run.density, "density μ", DENSITY_COLOURS, density_scale(full))]
    largest_control = max(2 * run.attrs.get("bound", 0) for run in runs.values())
    if largest_control:
        norm = colors.Normalize(-largest_control, largest_control)
        if view == "spent":
            rows.append(_Row(spent, "control spent", CONTROL_COLOURS, norm))
        else:
            rows.append(_Row(lambda run: run.control, "control K[μ]", CONTROL_COLOURS, norm))
    return rows


def _columns(runs: Mapping[str, xr.Dataset], zoom: float | None) -> list[_Column]:
    """Return a column for each whole run, preceded by one for its start if there is a `zoom`."""
    zooms = [zoom, None] if zoom else [None]
    return [_Column(name, run, end) for name, run in runs.items() for end in zooms]


def plot(
    runs: Runs,
    title: str = "",
    zoom: float | None = None,
    *,
    view: str = "spent",
    ax: Axes | Iterable[Axes] | None = None,
) -> Figure:
    """Draw the density μ and, if there is any, the control K[μ], over time and state.

    In more than one dimension each run gets a row: the plane at four times, in orange where the
    control is on, and the distance from the target over time.

    Parameters
    ----------
    runs
        One result, or several by their titles, which share colour scales side by side.
    title
        A heading. The size of the first run is added to it.
    zoom
        Also show the times up to this one, enlarged. In the plane, it is the third time shown.
    view
        ``"spent"`` fades the control where there are no agents, and adds the share of
        encounters in which it is on; unless all runs are from `simulate`, that of the agents
        whose K[μ] is on. ``"paper"`` draws K[μ] everywhere, as the paper does.
    ax
        Your own axes, with a column for each run and each zoom. One row gets the density, and
        further rows the rest. In the plane, a run takes five axes, or one for its last frame.
    """
    runs = by_title(runs)
    view = checks.choice("view", view, ("spent", "paper"))
    first = next(iter(runs.values()))
    size = describe(first) + lookup_remark(*runs.values()) + out_of_sight(*runs.values())
    heading = f"{title} ({size})" if title else size
    if "y" in first.dims:
        return plot_planes(runs, heading, zoom, ax)

    full = max(1 / run.attrs["dx"] for run in runs.values())  # all the mass in one cell
    rows = _rows(runs, view, full)
    columns = _columns(runs, zoom)
    heights = [2.1] * len(rows)
    has_control = len(rows) > 1
    if has_control and view == "spent":
        heights.append(0.8)  # a strip for the share on which the control acts
    if ax is None:
        fig = Figure(6.4 if len(columns) < 3 else 9.5, 1.0 + sum(heights))
        widths = [1.3 if column.zoom else 1 for column in columns] if len(runs) > 1 else None
        ratios = {"width_ratios": widths, "height_ratios": heights}
        axes = fig.subplots(
            len(heights),
            len(columns),
            sharex="col",
            sharey="row",
            squeeze=False,
            gridspec_kw=ratios,
        )
        # Matplotlib's own wrapping would read the user's dollars as mathematics.
        lines = [textwrap.fill(line, int(12 * fig.get_figwidth())) for line in heading.split("\n")]
        fig.suptitle("\n".join(lines), fontsize=10, parse_math=False)
    else:
        fig, axes = canvas(
            ax, rows=range(1, len(heights) + 1), columns=range(len(columns), len(columns) + 1)
        )

    for panels, row in zip(axes, rows, strict=False):
        for panel, column in zip(panels, columns, strict=True):
            run = column.run
            values = row.field(run).transpose("x", "time")
            panel.pcolormesh(
                run.time, run.x, values, cmap=row.colours, norm=row.norm, rasterized=True
            )
        panels[0].set_ylabel("state x")
        ticks = full * _DENSITY_TICKS if row.colours == DENSITY_COLOURS else None
        scale = cm.ScalarMappable(row.norm, row.colours)
        bar = fig.colorbar(scale, ax=panels, label=row.label, ticks=ticks, format="%g", pad=0.02)
        bar.ax.yaxis.set_minor_locator(ticker.NullLocator())

    share_label, shares = _shares_on(runs)
    for panels, column in zip(axes.T, columns, strict=True):
        run = column.run
        words = [column.name]
        if zoom:
            words.append("start" if column.zoom else "whole run")
        if ax is None:
            text = ", ".join(filter(None, words))
        else:  # the user's figure gets no heading, so each column's title says more
            text = ", ".join(filter(None, [title, *words])) + out_of_sight(run)
        panels[0].set_title(text.removeprefix(", "), fontsize=10, parse_math=False)
        panels[-1].set_xlabel("time t")
        for panel in panels:
            panel.set_xlim(0, column.zoom or float(run.time[-1]))
        if len(panels) > len(rows):
            panels[-1].fill_between(run.time, 100 * shares[column.name], color="C1")
            panels[-1].set(ylim=(0, 100), yticks=[0, 50, 100])
            axes[-1, 0].set_ylabel(share_label, fontsize=9)
    return fig


def paper_figure(name: str, runs: Mapping[str, xr.Dataset]) -> Figure:
    """Return one of `FIGURES`, such as ``"test1-ic"``, from runs named as in `EXPERIMENTS`."""
    test, part = name.removeprefix("test").split("-")
    if part == "free":
        return plot(runs[name], f"Test {test}, no control")
    pair = {label: runs[f"{name}-{penalty}"] for penalty, label in PENALTIES.items()}
    method = "instantaneous" if part == "ic" else "infinite-horizon"
    zoom = float(pair["ℓ1"].time[-1]) / (20 if name == "test1-ih" else 10)
    return plot(pair, f"Test {test}, {method} control", zoom, view="paper")
