"""Density and control over space and time, and the paper's six figures."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors, figure, ticker

from .paper.claims import lookup_remark
from .paper.experiments import PENALTIES

DENSITY_COLOURS, CONTROL_COLOURS = "magma", "RdBu_r"
FIGURES = tuple(f"test{test}-{part}" for test in (1, 2) for part in ("free", "ic", "ih"))


class Figure(figure.Figure):
    """A figure in the project's style, which notebooks show without pyplot."""

    def __init__(self, width: float = 8.0, height: float = 3.2) -> None:
        super().__init__(figsize=(width, height), dpi=120, layout="constrained")

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def density_scale(full: float) -> colors.Normalize:
    """A logarithmic scale up to `full`, all the mass in one cell, that is linear near zero."""
    return colors.SymLogNorm(linthresh=full / 80, linscale=0.6, vmin=0, vmax=full)


def describe(run: xr.Dataset) -> str:
    """The size of a run, for a caption."""
    a = run.attrs
    step = f"ε = {a['eps']:g}" if "eps" in a else f"all pairs, step {a['dt']:g}"
    return f"{a['n_agents']:,} agents, {step}"


def plot(
    runs: xr.Dataset | Mapping[str, xr.Dataset], title: str = "", zoom: float | None = None
) -> Figure:
    """Draw the density μ and, if there is any, the control K[μ], over time and state.

    Parameters
    ----------
    runs
        One result, or several by their titles, which share colour scales side by side.
    title
        A heading. The size of the first run is added to it.
    zoom
        Also show the times up to this one, enlarged.
    """
    runs = {"": runs} if isinstance(runs, xr.Dataset) else runs
    first = next(iter(runs.values()))
    reach = max(2 * run.attrs.get("bound", 0) for run in runs.values())
    full = max(1 / run.attrs["dx"] for run in runs.values())
    rows = [("density", "density μ", DENSITY_COLOURS, density_scale(full))]
    if reach:
        rows.append(("control", "control K[μ]", CONTROL_COLOURS, colors.Normalize(-reach, reach)))
    panels = [
        (name, run, end) for name, run in runs.items() for end in [zoom] * bool(zoom) + [None]
    ]
    fig = Figure(8.0 if len(panels) < 3 else 9.5, 0.8 + 2.3 * len(rows))
    widths = [1.3 if end else 1 for *_, end in panels] if len(runs) > 1 else None
    axes: Any = fig.subplots(
        len(rows), len(panels), sharex="col", sharey=True, squeeze=False, width_ratios=widths
    )
    for row, (field, label, colours, norm) in zip(axes, rows, strict=True):
        for ax, (_, run, end) in zip(row, panels, strict=True):
            values = run[field].transpose("x", "time")
            mesh = ax.pcolormesh(run.time, run.x, values, cmap=colours, norm=norm, rasterized=True)
            ax.set_xlim(0, end or float(run.time[-1]))
        row[0].set_ylabel("state x")
        ticks = full * np.array([0, 1 / 80, 1 / 20, 1 / 4, 1]) if field == "density" else None
        bar = fig.colorbar(mesh, ax=row, label=label, ticks=ticks, format="%g", pad=0.02)
        bar.ax.yaxis.set_minor_locator(ticker.NullLocator())
    for top, bottom, (name, _, end) in zip(axes[0], axes[-1], panels, strict=True):
        part = "" if not zoom else "start" if end else "whole run"
        top.set_title(", ".join(filter(None, [name, part])), fontsize=10, parse_math=False)
        bottom.set_xlabel("time t")
    size = describe(first) + lookup_remark(*runs.values())
    heading = f"{title} ({size})" if title else size
    fig.suptitle(heading, fontsize=11, parse_math=False)
    return fig


def paper_figure(name: str, runs: Mapping[str, xr.Dataset]) -> Figure:
    """One of `FIGURES`, such as ``"test1-ic"``, from runs named as in `EXPERIMENTS`."""
    test, part = name.removeprefix("test").split("-")
    if part == "free":
        return plot(runs[name], f"Test {test}, no control")
    pair = {label: runs[f"{name}-{penalty}"] for penalty, label in PENALTIES.items()}
    method = "instantaneous" if part == "ic" else "infinite-horizon"
    zoom = float(pair["ℓ1"].time[-1]) / (20 if name == "test1-ih" else 10)
    return plot(pair, f"Test {test}, {method} control", zoom)
