"""Sliders over precomputed runs, which need neither a kernel nor a network."""

import base64
import html
import json
import zlib
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from IPython.display import HTML

import sparseboltz as sb
from sparseboltz import figures

from . import stored

SIZE = {"n_agents": 10_000, "eps": 2e-3, "seed": 0}
STOPS = {
    1: {
        "gamma": [0.1, 0.3, 0.45, 0.6, 0.9],
        "lam": [0.05, 0.5, 1.0, 2.0],
        "delta": [0.1, 0.2, 0.3, 0.4, 0.7],
    },
    2: {"gamma": [0.1, 0.25, 0.45, 0.6, 0.9], "lam": [0.1, 0.5, 1.0, 2.0]},
}
PACKING = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9999}


def runs(test: int, **stops: list[float]) -> xr.Dataset:
    parts = []
    for method in ("ic", "ih"):
        e = sb.Experiment(test, method)
        times = {"t_final": e.t_final, "frames": e.t_final * np.linspace(0, 1, 61) ** 2}
        part = sb.sweep(e.kernel, e.control, penalty=["l1", "l2"], **stops, **times, **SIZE)
        parts.append(part.drop_vars(["error", "mass_outside"]).expand_dims(controller=[method]))
    return xr.concat(parts, "controller", combine_attrs="drop_conflicts")


def test1() -> xr.Dataset:
    return runs(1, **STOPS[1])


def test2() -> xr.Dataset:
    return runs(2, **STOPS[2])


def _encode(test: int) -> dict[str, Any]:
    """One test's runs for the script: each field as bytes that index a colour map."""
    data, paper = stored.load(f"sliders-test{test}"), sb.Experiment(test)
    shades = figures.density_scale(40)(data.density.values.ravel()).reshape(data.density.shape)
    fields = np.stack([np.asarray(shades), (data.control.values + 2) / 4], axis=-3)
    packed = zlib.compress(np.rint(255 * fields.clip(0, 1)).astype(np.uint8).tobytes(), 9)
    distance = sb.distance(data)
    numbers = np.stack([data.cost, data.state_cost, data.effort, distance], axis=-1)
    return {
        "stops": {name: data[name].values.tolist() for name in STOPS[test]},
        "paper": {name: getattr(paper, name) for name in STOPS[test]},
        "end": paper.t_final,
        "shape": data.density.shape[-2:],
        "numbers": numbers.reshape(-1, 4).round(5).tolist(),
        "fields": base64.b64encode(packed).decode(),
    }


def _colours(name: str) -> list[list[int]]:
    return matplotlib.colormaps[name](np.arange(256), bytes=True).tolist()


def static_sliders() -> HTML:
    marks = {f"{v:g}": float(figures.density_scale(40)(v)) for v in (0, 0.5, 2, 10, 40)}
    scales = [
        {"colours": _colours(figures.DENSITY_COLOURS), "marks": marks},
        {"colours": _colours(figures.CONTROL_COLOURS), "marks": {"−2": 0, "0": 0.5, "2": 1}},
    ]
    data = {"tests": {test: _encode(test) for test in STOPS}, "scales": scales}
    page, script = (
        Path(__file__).with_suffix(suffix).read_text(encoding="utf-8")
        for suffix in (".html", ".js")
    )
    page = page.replace("{size}", html.escape(figures.describe(stored.load("sliders-test1"))))
    page = page.replace("{data}", json.dumps(data, separators=(",", ":")))
    return HTML(f"{page}<script>{script}</script>")
