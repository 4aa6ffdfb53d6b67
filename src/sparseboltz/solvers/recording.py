"""Recording a run, and the Dataset that every solver returns."""

import hashlib
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._support import checks
from .._support.checks import Array
from .._support.compilation import compiled
from ..controllers.law import Law
from ..controllers.objective import Objective
from ..files.storage import VERSIONS
from ..kernels.base import BaseKernel

DX = 0.025
ATOMS = 1024  # K[μ] averages over this many groups of agents

_MEANINGS = {
    "time": "kinetic time t",
    "x": "state x, at cell centres",
    "density": "density μ",
    "control": "mean-field control K[μ]",
    "mass_outside": "share of agents outside the window",
    "final_states": "states at the final time",
    "state_cost": "discounted integral of the mean of (x − x̂)²",
    "effort": "discounted integral of the mean size of the applied control",
    "cost": "population cost",
    "active_share": "share of agent-time with the control on",
}


class Sums(NamedTuple):
    """Sums over agents of (x − x̂)², of the control's size and square, and of "it is on"."""

    state: float
    effort: float
    square: float
    active: float


#: The same, as a record that compiled loops can add to.
SUMS: Any = np.dtype([(name, float) for name in Sums._fields], align=True)


@compiled
def _histogram(states: Array, start: float, width: float, n: int) -> tuple[Array, Array]:
    """The count and the sum of the states in each of n cells."""
    counts, sums = np.zeros(n), np.zeros(n)
    for x in states:
        position = (x - start) / width
        if 0 <= position < n:
            counts[int(position)] += 1
            sums[int(position)] += x
    return counts, sums


def digest(values: Array) -> str:
    return hashlib.sha256(values.data).hexdigest()


def _span(low: float, high: float) -> tuple[float, float]:
    """[−1, 1] if that holds the interval; otherwise the interval, at least 2 wide."""
    if low >= -1 and high <= 1:
        return -1.0, 1.0
    pad = max(0.0, 1 - (high - low) / 2)
    return low - pad, high + pad


def _frame_steps(frames: Any, step: float, n_steps: int, cells: int) -> Any:
    count = checks.whole("frames", frames, 2) if np.ndim(frames) == 0 else len(frames)
    checks.within_limit("frames", count, checks.MAX_FRAMES, 16 * count * cells)
    size = count * cells
    checks.within_limit("frames × cells of width dx", size, checks.MAX_FRAME_CELLS, 16 * size)
    if np.ndim(frames) == 0:
        steps = np.rint(np.linspace(0, n_steps, count))
    else:
        steps = np.rint(checks.vector("frames", frames) / step)
        if steps.min() < 0 or steps.max() > n_steps:
            raise ValueError(f"frames must be times from 0 to t_final = {n_steps * step:g}")
    return np.unique([0, *steps, n_steps]).astype(np.int64)


class Recorder:
    """Checks the settings that all solvers share, and collects a run's frames and costs."""

    def __init__(
        self,
        kernel: BaseKernel,
        objective: Objective | None,
        initial: Array | None,
        step: float,
        t_final: float,
        lam: float | None = None,
        target: float | None = None,
        frames: Any = 201,
        dx: float | None = None,
        window: tuple[float, float] | None = None,
    ) -> None:
        self.objective, self.step = objective, step
        t_final = checks.real("t_final (at least one step)", t_final, step, step * checks.MAX_STEPS)
        self.n_steps = round(t_final / step)
        own_lam, own_target = (objective.lam, objective.target) if objective else (0.0, 0.0)
        self.lam = own_lam if lam is None else checks.real("lam", lam, 0)
        self.target = own_target if target is None else checks.real("target", target)
        if objective and self.target != own_target:
            raise ValueError(f"target must be left out, or be the control's own, {own_target:g}")

        low, high = (-1.0, 1.0) if initial is None else (initial.min(), initial.max())
        self.span = _span(min(float(low), self.target), max(float(high), self.target))
        low, high = self.span if window is None else checks.interval("window", window)
        if window is None and self.span != (-1, 1):
            low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)
        coarser = 10 ** max(0, math.ceil(math.log10((high - low) / 25)))
        self.dx = DX * coarser if dx is None else checks.positive("dx", dx)
        first = math.floor((low - self.target) / self.dx + 0.5)
        last = math.floor((high - self.target) / self.dx + 0.5)
        self.frame_steps = _frame_steps(frames, step, self.n_steps, last - first + 1)
        self.x = self.target + self.dx * np.arange(first, last + 1)

        self.density = np.zeros((self.frame_steps.size, self.x.size))
        self.control = np.zeros_like(self.density)
        self.outside = np.zeros(self.frame_steps.size)
        self.totals = np.zeros(len(Sums._fields))  # the time integrals of Sums
        self._warned = False
        if objective and (both := kernel.attributes.keys() & objective.attributes):
            raise ValueError(f"the kernel and the control both have {min(both)!r}: rename one")
        self.parameters: dict[str, Any] = {
            **kernel.attributes,
            **(objective.attributes if objective else {"controller": "none"}),
            **({"control_lam": own_lam} if objective else {}),
            "lam": self.lam,
            "target": self.target,
            "t_final": t_final,
            "initial": "uniform" if initial is None else f"sha256:{digest(initial)}",
            "frames": self.frame_steps.size,
            "frames_digest": digest(self.frame_steps)[:16],
            "dx": self.dx,
            "window": (low, high),
        }

    def stop_unless_finite(self, values: Array, since: int, until: int) -> None:
        if not np.isfinite(values).all():
            raise FloatingPointError(
                f"the states became NaN or infinite between t = {since * self.step:g} and "
                f"t = {until * self.step:g}. Either the kernel raises or is not finite there "
                "(a root or logarithm of a negative number, a division by x − y), or the run "
                "blew up: repulsion without limit, or a time step too long for this kernel."
            )

    def record(self, frame: int, states: Array, law: Law) -> None:
        low, high = states.min(), states.max()
        self.stop_unless_finite(
            np.array([low, high]), *self.frame_steps[[max(frame - 1, 0), frame]]
        )
        counts, _ = _histogram(states, self.x[0] - self.dx / 2, self.dx, self.x.size)
        self.density[frame] = counts / (states.size * self.dx)
        self.outside[frame] = 1 - counts.sum() / states.size
        if not law.bound:
            return
        atoms, counts = states, np.ones(states.size)
        if states.size > ATOMS:
            counts, sums = _histogram(states, low, (high - low) / (ATOMS - 1) or 1.0, ATOMS)
            atoms, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
        self.control[frame] = law.fields(self.x, atoms, counts / states.size).control
        first, last = law.domain
        if (low < first or high > last) and not self._warned:
            self._warned = True
            warnings.warn(
                f"agents are outside the law's grid [{first:g}, {last:g}] at t = "
                f"{self.frame_steps[frame] * self.step:g}, and get the control at its edge; "
                "give the controller a wider domain",
                stacklevel=4,
            )

    def dataset(self, states: Array, law: Law) -> xr.Dataset:
        state_cost, effort, square, active = self.totals / states.size
        price = self.objective.price(effort, square) if self.objective else 0.0
        run = xr.Dataset(
            {
                "density": (("time", "x"), self.density),
                "control": (("time", "x"), self.control),
                "mass_outside": ("time", self.outside),
                "final_states": ("agent", states),
                "state_cost": state_cost,
                "effort": effort,
                "cost": state_cost + price,
                "active_share": min(1.0, active / (self.n_steps * self.step)),
            },
            coords={"time": (self.frame_steps * self.step).round(12), "x": self.x},
            attrs={**self.parameters, **VERSIONS, **law.attributes},
        )
        for name, meaning in _MEANINGS.items():
            run[name].attrs["long_name"] = meaning
        return run
