"""Live sliders for JupyterLab. Needs the ``widgets`` extra."""

import dataclasses
import html
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr

from .controllers.infinite_horizon import InfiniteHorizon
from .figures import plot
from .paper.experiments import PENALTIES, Experiment
from .solvers.bci import simulate
from .solvers.summaries import distance

GRID = 161


def preview(experiment: Experiment, n_agents: float, eps: float, seed: int) -> xr.Dataset:
    """A run small enough for a slider, with IH on a coarser grid."""
    control = experiment.control
    if isinstance(control, InfiniteHorizon):
        control = dataclasses.replace(control, grid=GRID)
    end = experiment.t_final
    frames = end * np.linspace(0, 1, 61) ** 2
    size: dict[str, Any] = {"n_agents": n_agents, "eps": eps, "seed": seed}
    return simulate(experiment.kernel, control, t_final=end, frames=frames, progress=False, **size)


class Explorer(widgets.VBox):
    """Sliders for γ, λ and Δ that rerun the paper's tests.

    Parameters
    ----------
    gamma, lam, delta
        Where the sliders start.
    n_agents, eps, seed
        The size and the seed of each run.
    """

    def __init__(
        self,
        gamma: float = 0.3,
        lam: float = 0.05,
        delta: float = 0.4,
        n_agents: float = 10_000,
        eps: float = 2e-3,
        seed: int = 0,
    ) -> None:
        self._size = n_agents, eps, seed
        tests = [("1: bounded confidence", 1), ("2: attraction-repulsion", 2)]
        methods = [("instantaneous", "ic"), ("infinite horizon", "ih")]
        penalties = [(label, penalty) for penalty, label in PENALTIES.items()]
        self.inputs = {
            "test": widgets.Dropdown(options=tests, description="Test"),
            "method": widgets.Dropdown(options=methods, description="Controller"),
            "penalty": widgets.Dropdown(options=penalties, value="l1", description="Penalty"),
            "gamma": _slider("γ", gamma, [0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8, 1]),
            "lam": _slider("λ", lam, [0.01, 0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5]),
            "delta": _slider("Δ", delta, [0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1]),
        }
        self.message = widgets.HTML()
        self.picture = widgets.Image(format="png", layout={"max_width": "100%"})
        inputs = list(self.inputs.values())
        columns = [widgets.VBox(inputs[:3]), widgets.VBox(inputs[3:])]
        controls = widgets.HBox(columns, layout={"flex_flow": "row wrap"})
        super().__init__([controls, self.message, self.picture])
        for widget in inputs:
            widget.observe(self._update, "value")
        self._update()

    def _update(self, *_: object) -> None:
        values = {name: widget.value for name, widget in self.inputs.items()}
        self.inputs["delta"].disabled = values["test"] == 2
        notes = ""
        if values["test"] == 2:
            values["delta"], notes = None, " Test 2 has no Δ."
        if values["method"] == "ic":
            notes += " For IC, λ changes the costs but hardly the picture."
        self.message.value = "Computing… (the first use of a model compiles it)"
        try:
            experiment = Experiment(**values)
            run = preview(experiment, *self._size)
            figure = plot(
                run, f"Test {experiment.test}, {experiment.label}", experiment.t_final / 10
            )
            self.picture.value = figure._repr_png_()
        except Exception as error:  # an exception in a callback would only reach the log
            self.message.value = f"<b>This run failed:</b> {html.escape(str(error))}"
            self.picture.layout.opacity = "0.25"
            return
        self.picture.layout.opacity = "1"
        self.message.value = (
            f"Cost <b>{float(run.cost):.3g}</b>, state cost {float(run.state_cost):.3g}, "
            f"effort {float(run.effort):.3g}, final distance {distance(run):.3f}.{notes}"
        )


def _slider(label: str, value: float, stops: list[float]) -> widgets.SelectionSlider:
    options = [(f"{stop:g}", stop) for stop in sorted({*stops, value})]
    return widgets.SelectionSlider(
        options=options, value=value, description=label, continuous_update=False
    )
