"""Recording a run, and the Dataset that every solver returns."""

import hashlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._support import checks
from .._support.accuracy import ACCURATE, too_coarse, warn
from .._support.checks import Array
from ..controllers.law import Law
from ..controllers.objective import Controller, Objective, law_of
from ..controllers.scales import OUTWARDS, Scales, Span, as_ends, hull, scales_of
from ..kernels.base import BaseKernel, check_kernel
from ..model import defaults
from . import storage
from .frames import Line, Plane

_MEANINGS = {
    "time": "kinetic time t",
    "x": "state x, at cell centres",
    "y": "state y, at cell centres",
    "distance": "distance from the target, at cell centres",
    "density": "density μ",
    "active_density": "density of the agents whose control is on",
    "distance_density": "density of the distance from the target",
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


def digest(values: Array) -> str:
    return hashlib.sha256(values.data).hexdigest()


def _check_inside(rows: Array, walls: Any) -> None:
    least, greatest = rows.min(axis=1), rows.max(axis=1)
    if np.any((least < walls[0]) | (greatest > walls[1])):
        raise ValueError(
            f"the start lies outside the walls {walls}: its states run from {least.min():g} to "
            f"{greatest.max():g}; widen the walls, or give initial states between them"
        )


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
    """Checks the settings that all solvers share, and collects a run's frames and costs.

    With `earlier`, the step, the window and the cells have the defaults of version 0.3.
    """

    def __init__(
        self,
        kernel: BaseKernel,
        objective: Objective | None,
        initial: Array | None,
        step: float | Callable[[Scales], float] | None,
        t_final: float,
        lam: float | None = None,
        target: Any = None,
        frames: Any = None,
        dx: float | None = None,
        window: Any = None,
        dimension: int = 1,
        diffusion: float = 0.0,
        walls: Any = None,
        earlier: bool = False,
    ) -> None:
        self.kernel, self.dimension = check_kernel(kernel, dimension), dimension
        self.objective, t_final = objective, checks.positive("t_final", t_final)
        own_lam, own_target = (objective.lam, objective.target) if objective else (0.0, 0.0)
        self.lam = own_lam if lam is None else checks.real("lam", lam, 0)
        own_target = checks.point("target", own_target, dimension)
        target = own_target if target is None else checks.point("target", target, dimension)
        if objective and np.not_equal(target, own_target).any():
            raise ValueError(f"target must be left out, or be the control's own, {own_target}")
        self.target = np.full(dimension, target)

        rows = np.array([[-1.0, 1.0]]) if initial is None else np.atleast_2d(initial)
        self.diffusion, self.walls = checks.noise(diffusion, walls, dimension)
        if self.walls:
            _check_inside(rows, self.walls)
        usual, self.fence = OUTWARDS.repeat(dimension, 1), checks.corners(self.walls, dimension)
        self.span = Span.filled(usual) if initial is None else Span.around(rows, self.target)
        self.span.duration = 2 * t_final
        setting = self.span, self.target, self.diffusion, self.fence, 2 * t_final
        self.scales = scales_of(kernel, objective, *setting)
        self.on_above = defaults.ON * self.scales.speed

        self.time_unit = 1.0 if earlier else defaults.time_unit(self.scales, t_final)
        step = step(self.scales) if callable(step) else step
        self.step = step = step or defaults.step(self.time_unit, t_final)
        checks.real("t_final (at least one step)", t_final, step, step * checks.MAX_STEPS)
        self.n_steps = round(t_final / step)

        self.own_window = window is not None and checks.box("window", window, dimension)
        if earlier:
            window = self.walls or as_ends(
                defaults.rounded_window(hull(self.span.whole, self.target))
            )
        else:
            window = as_ends(defaults.window(self.scales, self.span.whole, self.target, self.fence))
        window = self.own_window or window
        unit = defaults.length_unit(np.ptp(checks.corners(window, dimension), axis=0)[:2].max())
        unit = max(unit, 1.0) if earlier else unit
        if dimension == 1:
            self.frames = Line(window, target, dx, unit)
        else:
            self.frames = Plane(window, self.target, dx, min(unit, 1.0), self.on_above)
        frames = self.frames.usual_count if frames is None else frames
        self.frame_steps = _frame_steps(frames, step, self.n_steps, self.frames.size)
        self.frames.allocate(self.frame_steps.size)

        self.totals = np.zeros(len(Sums._fields))  # the time integrals of Sums
        self._warned = False
        if objective and (both := kernel.attributes.keys() & objective.attributes):
            raise ValueError(f"the kernel and the control both have {min(both)!r}: rename one")
        self.parameters: dict[str, Any] = {
            **kernel.attributes,
            **(objective.attributes if objective else {"controller": "none"}),
            **({"control_lam": own_lam} if objective else {}),
            **({"dimension": dimension} if dimension > 1 else {}),
            **({"diffusion": self.diffusion} if self.diffusion else {}),
            **({"walls": _flat(self.walls, dimension)} if self.walls else {}),
            "lam": self.lam,
            "target": _flat([target], dimension) if dimension > 1 else target,
            "t_final": t_final,
            "initial": "uniform" if initial is None else f"sha256:{digest(initial)}",
            "frames": self.frame_steps.size,
            "frames_digest": digest(self.frame_steps)[:16],
            "dx": self.frames.dx,
            "window": _flat(window, dimension),
        }

    def warn_if_hasty(self, name: str) -> None:
        """Warn if the step, which the user calls `name`, is too long for Euler's method."""
        if self.step > ACCURATE * self.scales.time * (1 + 1e-9):
            too_coarse(
                f"the step {name} = {self.step:.3g} is too long for this problem, whose agents "
                f"move far in a time of {self.scales.time:.2g}. Set {name} to about a hundredth of "
                "that, and see with sb.refine whether the cost moves"
            )

    def law(self, control: Controller | None) -> Law:
        """The law that `control` gives for this run."""
        setting = {
            name: getattr(self, name) for name in ("span", "dimension", "diffusion", "walls")
        }
        return law_of(control, self.kernel, 2 * self.step, **setting)

    def feedback(self, control: Controller | None) -> Law:
        """The same, for a solver that averages over partners."""
        law = self.law(control).continuous()
        if law.at(0.0)[1] < np.inf:
            raise TypeError("a control that changes with time, as from replay, needs simulate")
        return law

    @property
    def arrays(self) -> dict[str, Array]:
        """What a checkpoint holds of the recording."""
        return {"totals": self.totals, **self.frames.arrays}

    def stop_unless_finite(self, values: Array, since: int, until: int) -> None:
        if not np.isfinite(values).all():
            raise FloatingPointError(
                f"the states became NaN or infinite between t = {since * self.step:g} and "
                f"t = {until * self.step:g}. Either the kernel raises or is not finite there "
                "(a root or logarithm of a negative number, a division by x − y), or the run "
                "blew up: repulsion without limit, or a time step too long for this kernel."
            )

    def record(self, frame: int, states: Array, law: Law, applied: Array | None = None) -> None:
        low, high = self.frames.extremes(states)
        self.stop_unless_finite(
            np.array([low, high]), *self.frame_steps[[max(frame - 1, 0), frame]]
        )
        self.frames.record(frame, states, law, applied)
        self.warn_outside(frame, low, high, law)

    def warn_outside(self, frame: int, low: float, high: float, law: Law) -> None:
        first, last = law.domain
        if (low < first or high > last) and not self._warned:
            self._warned = True
            grid = f"[{first:g}, {last:g}]" + " from the target" * (self.dimension > 1)
            warn(
                f"agents are outside the law's grid {grid} at t = "
                f"{self.frame_steps[frame] * self.step:g}, and get the control at its edge; "
                "give the controller a wider domain"
            )

    def dataset(self, states: Array, law: Law) -> xr.Dataset:
        state_cost, effort, square, active = self.totals / states.shape[-1]
        price = self.objective.price(effort, square) if self.objective else 0.0
        frames = self.frames
        fields = {
            name: (("time", *dims), frames.arrays[name]) for name, dims in frames.dims.items()
        }
        fields["mass_outside"] = fields.pop("outside")
        run = xr.Dataset(
            {
                **fields,
                "final_states": (("agent", "axis")[: states.ndim], states.T),
                "state_cost": state_cost,
                "effort": effort,
                "cost": state_cost + price,
                "active_share": min(1.0, active / (self.n_steps * self.step)),
            },
            coords={"time": tidy(self.frame_steps * self.step), **frames.coords},
            attrs={**self.parameters, **storage.versions(self.parameters), **law.attributes},
        )
        if self.objective:
            run.attrs["on_above"] = self.on_above
        for name in _MEANINGS.keys() & run.variables:
            run[name].attrs["long_name"] = _MEANINGS[name]
        return run


def tidy(values: Array) -> Array:
    """Coordinates without their last bits of rounding, so that those of two runs can be matched."""
    size = float(abs(values).max(initial=0))
    return values.round(12 - min(0, math.ceil(math.log10(size)))) if size else values


def _flat(points: Any, dimension: int) -> tuple[float, ...]:
    """All the coordinates of some points, since an attribute of a file cannot be nested."""
    return tuple(float(value) for point in points for value in np.full(dimension, point))
