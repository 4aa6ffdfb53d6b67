"""The limit equation with noise: the paper's (4.23) with the diffusion D ∂²μ/∂x² added.

That is a Fokker–Planck equation. This module lays out its cells and records a run, and `volumes`
takes the steps.
"""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from ..._support import checks
from ..._support.accuracy import too_coarse
from ..._support.checks import Array, Attributes, Ends
from ..._support.progress import progress_bar
from ...controllers.law import Law
from ...controllers.scales import OUTWARDS, hull
from ...model.densities import quantiles
from ...model.model import Model
from ...results.recording import Recorder, Sums
from ...results.summaries import with_clusters_of
from .volumes import Coupling, FiniteVolumes, add_field, coupling, forwards, spread

SAMPLES = 200_000  # quantiles of an initial density, which are then put into cells
QUANTILES = 2000  # agents that stand for the final density, by default
OFFSETS = np.array([-3, -1, 1, 3]) / 8  # in cell widths: the points that average a kernel's jump
CHUNK = 200_000  # steps × cells in one call of compiled code
FEWEST = 20  # cells that the bulk should cover
LEAK = 1e-3  # the most mass that may lie in an end cell, if there are 400 cells


def checked_cells(cells: object, name: str = "cells") -> int:
    """Return the number of cells; raise, and call it `name`, unless it is whole and in range."""
    n = checks.whole(name, cells, 3)
    checks.within_limit(name, n, checks.MAX_CELLS, 50 * n**2)
    return n


def _interval(model: Model, t_final: float, window: Ends | None) -> tuple[float, float]:
    """Return the ends of the cells.

    They hold the start, the target of a controlled run, any `window`, and the states to which
    the crowd spreads. An end moves to a wall that is near it, or that the crowd may reach.
    """
    scales = model.scales
    walls = model.walls
    start = model.span.whole
    duration = min(scales.time, t_final)
    deviation = math.sqrt(2 * model.diffusion * duration)  # of the noise in that time
    travelled = hull(start, model.target) if model.objective else start
    box = hull(
        travelled + 4 * deviation * OUTWARDS,
        scales.agents + np.ptp(scales.crowd) / 8 * OUTWARDS,
        np.reshape(start if window is None else window, (2, 1)),
    )
    near = (OUTWARDS * (walls - box) < np.ptp(box) / 4) | (scales.limits == walls)
    low, high = np.where(near, walls, box)[:, 0]
    return low, high


class Evolution:
    """The Fokker–Planck equation of a model, on cells of equal width and with the time step dt.

    The state is the mass in each cell. The cells cover any `window`, and `n_agents` quantiles
    stand for the final density. `parameters` are what a result should record of all this.
    """

    def __init__(
        self,
        model: Model,
        dt: float,
        recorder: Recorder,
        cells: int,
        n_agents: float | None,
        window: Ends | None = None,
    ) -> None:
        self.model = model
        self.dt = dt
        self.recorder = recorder
        self.n_steps = recorder.n_steps
        d = model.dimension
        if d > 1:
            raise ValueError(
                f"with a diffusion this solver serves one dimension, not {d}; use simulate for more"
            )
        n = checked_cells(cells)
        count = QUANTILES if n_agents is None else n_agents
        self.n_agents = checks.whole("n_agents", count, 1, checks.MAX_AGENTS)
        self.parameters: Attributes = {"cells": n, "dt": dt, "n_agents": self.n_agents}

        low, high = _interval(model, self.n_steps * dt, window)
        self.edges, width = np.linspace(low, high, n + 1, retstep=True)
        self.open_ends = np.array([0, -1])[model.walls[:, 0] != (low, high)]  # those not at a wall
        spanned = np.ptp(model.scales.crowd) / width
        if spanned < min(FEWEST, n / 4):
            too_coarse(
                f"the crowd lies in {math.ceil(spanned)} of the {n} cells, which reach from "
                f"{low:.3g} to {high:.3g}; use more cells, leave out the outliers, or simulate"
            )
        self.centres = self.edges[1:] - width / 2
        self.misses = (self.centres - model.target) ** 2  # the state cost of a unit of mass

        if model.start is None:
            self.start = np.diff(self.edges.clip(-1, 1)) / 2
        else:  # each agent is shared between the two nearest centres, which keeps the mean
            (values,) = model.start
            cell, part = np.divmod(((values - self.centres[0]) / width).clip(0, n - 1), 1)
            lower, upper = (np.bincount(cell.astype(int), w, n) for w in (1 - part, part))
            self.start = (lower + np.roll(upper, 1)) / values.size

        force = self.averaged(lambda x, y: model.kernel(x, y) * (y - x))
        free = model.encounter(model.law(None, dt))
        recorder.stop_unless_finite(force.rows, 0, 1, free)
        self.scheme = FiniteVolumes(float(width), dt, model.diffusion, force)
        self.no_feedback = coupling(np.zeros((n, n)))

    def averaged(self, function: Callable[[Array, Array], Array]) -> Coupling:
        """Return the mean field of `function(x, y)`, for an agent at x and its partner at y.

        Each entry is a mean over a few points in the two cells, which softens any jump.
        """
        x = self.centres
        shifts = OFFSETS * (self.edges[1] - self.edges[0])
        with np.errstate(invalid="ignore", over="ignore"):
            return coupling(sum(function(x + s, x[:, None] - s) for s in shifts) / shifts.size)

    def feedback(self, law: Law) -> Coupling:
        """Return the mean control K[μ] of a law: the paper's (4.24), with K(x, y) = 2u(x, y)."""
        pair = self.model.encounter(law)

        def push(x: Array, y: Array) -> Array:
            x, y = np.broadcast_arrays(x, y)
            return 2 * pair.controls(x.reshape(1, -1), y.reshape(1, -1)).reshape(x.shape)

        found = self.averaged(push) if pair.bound else self.no_feedback
        self.recorder.stop_unless_finite(found.rows, 0, 1, pair)
        return found

    def weights(self, first: int, count: int) -> Array:
        """Return the weight dt·exp(−λt) in the cost, for each of `count` steps from `first`."""
        dt = self.dt
        return dt * np.exp(-self.model.lam * dt * np.arange(first, first + count))

    def run(
        self, law: Law, parameters: Attributes, progress: bool | None, plan: Array | None = None
    ) -> xr.Dataset:
        """Return the result under `law`, to which a `plan` adds a control at each step and cell.

        `parameters` are the solver's, for the result's attributes.
        """
        recorder = self.recorder
        feedback = self.feedback(law)
        pair = self.model.encounter(law)
        diffusion = self.model.diffusion
        n = self.centres.size
        masses = self.start
        step = 0
        excess = 0.0  # the diffusion that the scheme adds, summed over mass and steps
        leak = 0.0  # the most mass in an end cell that is not at a wall
        with progress_bar(progress, recorder.n_steps, "Fokker–Planck") as bar:
            for frame, end in enumerate(recorder.frame_steps):
                while step < end:
                    count = min(end - step, CHUNK // n)
                    controls = np.zeros((count, n)) if plan is None else plan[step : step + count]
                    path, velocities = forwards(self.scheme, masses, feedback, controls)
                    recorder.stop_unless_finite(path[-1], step, step + count, pair)
                    # The recorder takes sums over agents, and these are means.
                    recorder.totals += self.n_agents * np.array(self._sums(step, path, controls))
                    excess += (path * (spread(self.scheme, velocities) - diffusion)).sum()
                    leak = max(leak, path[:, self.open_ends].max(initial=0))
                    masses = path[-1]
                    step += count
                    bar.update(count)
                control = np.zeros(n) if plan is None else plan[min(step, len(plan) - 1)].copy()
                add_field(feedback, masses, control)
                recorder.frames.record_cells(frame, self.edges, masses, control)
                recorder.share_on[frame] = masses[abs(control) > recorder.on_above].sum()
                low, *_, high = quantiles(self.edges, masses, 500)
                recorder.warn_outside(frame, low, high, law)
        final_states = quantiles(self.edges, masses, self.n_agents)[None]
        run = recorder.dataset(final_states, law, parameters)
        if self.n_agents < QUANTILES:
            run = with_clusters_of(run, quantiles(self.edges, masses, QUANTILES))
        excess = max(0.0, excess / recorder.n_steps)
        run.attrs["numerical_diffusion"] = excess
        if excess > diffusion:
            message = f"the cells add a diffusion of {excess:.2g} to the model's; use more cells"
            too_coarse(f"{message}, or simulate")
        if leak > LEAK * 400 / n:
            ends = f"[{self.edges[0]:.3g}, {self.edges[-1]:.3g}]"
            message = f"the density reached the ends of the cells {ends}, which act as walls"
            too_coarse(f"{message}; give a wider window")
        return run

    def _sums(self, first: int, path: Array, controls: Array) -> Sums:
        """Return the time integrals of Sums for each agent, over the steps of `path`."""
        weights = self.weights(first, len(path))
        sizes = abs(controls)
        return Sums(
            state=np.einsum("k,ki,i", weights, path, self.misses),
            effort=np.einsum("k,ki,ki", weights, path, sizes),
            square=np.einsum("k,ki,ki", weights, path, sizes**2),
            active=self.dt * path[sizes > self.recorder.on_above].sum(),
        )
