"""A controller that applies to agents the control field K(t, x) found by `optimal_control`."""

import hashlib
import math
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._compile.compilation import Constants, clip, formula
from .._support.checks import Array, Attributes
from ..kernels.base import BaseKernel
from .law import Law
from .objective import Controller, Objective


class Curve(NamedTuple):
    """The control at one time, as a function of the state on evenly spaced cells."""

    pushes: Array  # Δt·u at the cells' centres
    first: float  # the centre of the first cell
    per_cell: float  # one over a cell's width


@formula
def _interpolate(x: float, y: float, x_free: float, y_free: float, c: Curve) -> float:
    """Return the displacement at x, linear between the cells' centres and constant beyond them."""
    place = clip((x - c.first) * c.per_cell, 0.0, c.pushes.size - 1.000001)
    i = np.uint64(np.int64(place))
    return c.pushes[i] + (place - np.floor(place)) * (c.pushes[i + np.uint64(1)] - c.pushes[i])


@dataclass(frozen=True, eq=False)
class PlannedLaw(Law):
    """A law that changes with time, and ignores the agent's partner."""

    plan: Array = field(kw_only=True, repr=False)  # K at each step and cell
    step: float = field(kw_only=True)  # the time between the rows of `plan`

    @property
    def numbers(self) -> Constants:
        return super().numbers, self.plan, self.step

    def at(self, time: float) -> tuple[Law, float]:
        """Return the law for the plan's row at this time, and the time at which that row ends.

        A pair's control is u = K/2. After the plan's last row it is 0.
        """
        k = math.floor(time / self.step)
        pushes = self.dt / 2 * self.plan[k] if k < len(self.plan) else 0 * self.plan[0]
        return replace(self, constants=self.constants._replace(pushes=pushes)), (k + 1) * self.step


@dataclass(frozen=True)
class Replay(Controller):
    """The controller that `replay` returns. `plan` holds K in each cell, once every `step`."""

    plan: xr.DataArray = field(kw_only=True, repr=False, compare=False)
    step: float = field(kw_only=True)

    @property
    def attributes(self) -> Attributes:
        content = b"".join(np.asarray(a).tobytes() for a in (self.plan, self.plan.cell, self.step))
        plan_digest = hashlib.sha256(content).hexdigest()
        return {"controller": "Replay", **self.prices, "plan_digest": plan_digest}

    def solve(self, kernel: BaseKernel, dt: float = 1e-4, **_: object) -> Law:  # type: ignore[override]
        cells = self.plan.cell.values
        plan = np.ascontiguousarray(self.plan, float)
        curve = Curve(pushes=dt / 2 * plan[0], first=cells[0], per_cell=1 / (cells[1] - cells[0]))
        return PlannedLaw(kernel, dt, self.bound, _interpolate, curve, plan=plan, step=self.step)


def replay(run: xr.Dataset) -> Controller:
    """Return the control that `optimal_control` found under noise, as a controller for `simulate`.

    An agent at x gets the run's K(t, x), whoever its partner is, and no control after the run's
    end. The prices are the run's; give `simulate` the kernel, noise, walls and start yourself.
    """
    if not isinstance(run, xr.Dataset) or "plan" not in run:
        raise TypeError("replay needs a result of optimal_control with a diffusion above 0")
    prices = {f.name: run.attrs[f.name] for f in fields(Objective)}
    return Replay(**prices, plan=run["plan"], step=float(run.attrs["dt"]))
