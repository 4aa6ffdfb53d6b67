"""The limit equation: by a deterministic system of N agents, or with noise on cells."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._compile.compilation import compiled, flush
from ..._compile.vectors import lengths
from ..._support import checks
from ..._support.checks import Array
from ..._support.progress import progress_bar
from ..._support.threads import deferred_interrupt, thread_count
from ...controllers.law import Fields, Law
from ...controllers.objective import Controller, check_control
from ...kernels.base import BaseKernel
from ...model import starting
from ...results.recording import Recorder, Sums, digest
from ..bci.kicks import noise_of, reflect
from . import density

DEFAULT_AGENTS = DEFAULT_CELLS = 400


def mean_field(
    kernel: BaseKernel,
    control: Controller | None = None,
    *,
    initial: Any = None,
    n_agents: float | None = None,
    dimension: int | None = None,
    diffusion: float = 0.0,
    walls: tuple[Any, Any] | None = None,
    cells: int | None = None,
    t_final: float = 40.0,
    dt: float | None = None,
    lam: float | None = None,
    target: ArrayLike | None = None,
    frames: int | ArrayLike | None = None,
    dx: float | None = None,
    window: tuple[Any, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Solve dx_i/dt = (1/N) Σ_j [P(x_i, x_j)(x_j − x_i) + 2u(x_i, x_j)], with no randomness.

    A step costs N² evaluations and O(N) memory. With a diffusion, this solves the Fokker–Planck
    equation for the density instead, by finite volumes and in one dimension only. The arguments
    not listed are those of `simulate`.

    Parameters
    ----------
    initial, n_agents
        The initial states; by default the midpoints of 400 equal parts of [−1, 1]. Given both,
        the agents are `n_agents` evenly spaced quantiles of `initial`. In more dimensions the
        default is a Halton sequence, and quantiles follow the order of the coordinates.
    cells
        With a diffusion, the number of cells; by default 400. They cover the start and any
        `window` as far as the crowd spreads, or up to a wall near that. An `AccuracyWarning` says
        if they add more diffusion than the model has, or if the density reaches their ends.
    dt
        The step of Euler's method, whose error is first order. Its default is that of ε, and an
        `AccuracyWarning` says if it is too long. The law is solved for Δt = 2·dt,
        so a step is the mean of a BCI step with ε = dt. Such a law stops an agent on a
        switching point and does not throw it across, so ℓ1 controls do not chatter. For the
        same reason a tabulated law is interpolated between its nodes.

    Returns
    -------
    xarray.Dataset
        As from `simulate`. The final states keep the order of `initial`. With a diffusion they
        are `n_agents` quantiles of the final density, by default 2,000, and the attribute
        ``numerical_diffusion`` is the mean that the cells added.
    """
    check_control(control)
    dt, threads = None if dt is None else checks.positive("dt", dt), thread_count(threads)
    recording = dt, t_final, lam, target, frames, dx, window
    if on_cells(diffusion, cells):
        cells = DEFAULT_CELLS if cells is None else cells
        values = density.given(initial, dimension, walls, cells)
        recorder = Recorder(kernel, control, values, *recording, 1, diffusion, walls)
        recorder.parameters.update(solver="mean_field")
        recorder.warn_if_hasty("dt")
        cells_run = density.Evolution(recorder, values, cells, n_agents)
        return cells_run.run(recorder.feedback(control), progress)
    initial = starting.sampled(initial, n_agents, DEFAULT_AGENTS, walls)
    values, d = starting.given(initial, dimension)
    states = starting.spaced(values, d, n_agents, DEFAULT_AGENTS)
    recorder = Recorder(kernel, control, values, *recording, d, 0.0, walls)
    recorder.warn_if_hasty("dt")
    recorder.parameters.update(solver="mean_field", n_agents=states.shape[-1], dt=recorder.step)
    recorder.parameters.update(initial=f"sha256:{digest(states)}")
    law = recorder.feedback(control)
    return recorder.dataset(integrate(law, states, recorder, threads, progress), law)


def on_cells(diffusion: float, cells: int | None) -> bool:
    """Whether a call is for the density on cells, and not for agents."""
    if not checks.real("diffusion", diffusion, 0) and cells is not None:
        raise ValueError("cells needs a diffusion above 0; without one, set n_agents")
    return diffusion > 0


def crowd_fields(law: Law, states: Array, pieces: int = 1, apply: Any = map) -> Fields:
    """The force and the control on each agent, computed in pieces that `apply` maps over."""
    points, shares = states, np.full(states.shape[-1], 1 / states.shape[-1])
    owner: Any = slice(None)
    if law.fast_path:  # such a law is dear, and may have merged most of the crowd
        points, owner, counts = np.unique(states, return_inverse=True, return_counts=True)
        shares = counts / states.size
    if pieces == 1:
        force, control = law.fields(points, points, shares)
    else:
        parts = np.array_split(points, pieces, axis=-1)
        fields = apply(lambda part: law.fields(part, points, shares), parts)
        force, control = np.concatenate(list(fields), axis=-1)
    return Fields(force[owner], control[owner])


@compiled
def euler_step(states: Array, velocity: Array, dt: float) -> Array:
    moved = dt * velocity
    moved += states
    flush(moved.ravel())
    return moved


def integrate(
    law: Law,
    states: Array,
    recorder: Recorder,
    threads: int = 1,
    progress: bool | None = False,
    plan: Array | None = None,
) -> Array:
    """The final states, after filling `recorder`. A `plan` gives the controls at each step."""
    dt, n, frame = recorder.step, states.shape[-1], 0
    noise = noise_of(0.0, dt, recorder.walls, recorder.dimension)
    # Pieces of limited size, so that a second Ctrl-C is noticed; several only if threads would pay.
    pieces = max(threads, n * n // 50_000_000) if n > 500 else 1
    with (
        deferred_interrupt() as interrupted,
        ThreadPoolExecutor(threads) as pool,
        progress_bar(progress, recorder.n_steps, "mean field") as bar,
        np.errstate(over="ignore", invalid="ignore"),
    ):
        for step in range(recorder.n_steps):
            if step == recorder.frame_steps[frame]:
                recorder.record(frame, states, law, None if plan is None else plan[step])
                frame += 1
            force, control = crowd_fields(law, states, pieces, pool.map)
            control = control if plan is None else plan[step]
            error = (states - recorder.target[:, None]).ravel()
            size = lengths(control, law.dimension).ravel()
            weight = dt * np.exp(-recorder.lam * dt * step)
            recorder.totals += Sums(
                state=weight * (error @ error),
                effort=weight * size.sum(),
                square=weight * (size @ size),
                active=dt * np.count_nonzero(size > recorder.on_above),
            )
            states = euler_step(states, force + control, dt)
            for row, (low, high) in zip(np.atleast_2d(states), noise.walls, strict=False):
                reflect(row, n, low, high)
            recorder.stop_unless_finite(states, step, step + 1)
            bar.update()
            if interrupted:
                break
    recorder.stop_unless_finite(recorder.totals, 0, recorder.n_steps)
    recorder.record(frame, states, law, None if plan is None else plan[-1])
    return states
