"""The deterministic N-agent system: the particle solution of the limit equation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .._support.compilation import compiled, flush
from .._support.progress import progress_bar
from .._support.threads import deferred_interrupt, thread_count, thread_pool
from ..controllers.law import ACTIVE, Fields, Law
from ..controllers.objective import Controller, check_control
from ..kernels.base import BaseKernel, check_kernel
from .recording import Recorder, Sums

DEFAULT_AGENTS = 400


def mean_field(
    kernel: BaseKernel,
    control: Controller | None = None,
    *,
    initial: ArrayLike | None = None,
    n_agents: float | None = None,
    t_final: float = 40.0,
    dt: float = 1e-3,
    lam: float | None = None,
    target: float | None = None,
    frames: int | ArrayLike = 201,
    dx: float | None = None,
    window: tuple[float, float] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Solve dx_i/dt = (1/N) Σ_j [P(x_i, x_j)(x_j − x_i) + 2u(x_i, x_j)], with no randomness.

    A step costs N² evaluations and O(N) memory. The arguments not listed are those of `simulate`.

    Parameters
    ----------
    initial, n_agents
        The initial states; by default the midpoints of 400 equal parts of [−1, 1]. Given both,
        the agents are `n_agents` evenly spaced quantiles of `initial`.
    dt
        The step of Euler's method, whose error is first order. The law is solved for Δt = 2·dt,
        so a step is the mean of a BCI step with ε = dt. Such a law stops an agent on a
        switching point and does not throw it across, so ℓ1 controls do not chatter. For the
        same reason a tabulated law is interpolated between its nodes.

    Returns
    -------
    xarray.Dataset
        As from `simulate`. The final states keep the order of `initial`.
    """
    check_kernel(kernel)
    check_control(control)
    states, dt = initial_states(initial, n_agents), checks.positive("dt", dt)
    threads = thread_count(threads)
    recorder = Recorder(kernel, control, states, dt, t_final, lam, target, frames, dx, window)
    recorder.parameters.update(solver="mean_field", n_agents=states.size, dt=dt)
    law = control.solve(kernel, 2 * dt, span=recorder.span) if control else Law(kernel, 2 * dt)
    return recorder.dataset(integrate(law, states, recorder, threads, progress), law)


def initial_states(initial: ArrayLike | None, n_agents: float | None) -> Array:
    """A new array of initial states for an all-pairs solver."""
    values = None if initial is None else checks.vector("initial", initial)
    natural = DEFAULT_AGENTS if values is None else values.size
    n = checks.whole("n_agents", natural if n_agents is None else n_agents, 1)
    checks.within_limit("n_agents, for all pairs,", n, checks.MAX_ALL_PAIRS_AGENTS, 64 * n)
    if values is None:
        return (2 * np.arange(n) + 1 - n) / n
    if n_agents is None:
        return values.copy()
    return np.quantile(values, (np.arange(n) + 0.5) / n, method="inverted_cdf")


def crowd_fields(law: Law, states: Array, pieces: int = 1, apply: Any = map) -> Fields:
    """The force and the control on each agent, computed in pieces that `apply` maps over."""
    points, shares = states, np.full(states.size, 1 / states.size)
    owner: Any = slice(None)
    if law.fast_path:  # such a law is dear, and may have merged most of the crowd
        points, owner, counts = np.unique(states, return_inverse=True, return_counts=True)
        shares = counts / states.size
    if pieces == 1:
        force, control = law.fields(points, points, shares)
    else:
        parts = apply(lambda part: law.fields(part, points, shares), np.array_split(points, pieces))
        force, control = np.hstack(list(parts))
    return Fields(force[owner], control[owner])


@compiled
def euler_step(states: Array, velocity: Array, dt: float) -> Array:
    moved = dt * velocity
    moved += states
    flush(moved)
    return moved


def integrate(
    law: Law,
    states: Array,
    recorder: Recorder,
    threads: int = 1,
    progress: bool | None = False,
    steer: Callable[[int, Array], Any] | None = None,
) -> Array:
    """The final states, after filling `recorder`.

    `steer(step, controls)` may overwrite the law's controls at each step.
    """
    law, dt, n, frame = law.continuous(), recorder.step, states.size, 0
    # Pieces of limited size, so that a second Ctrl-C is noticed; several only if threads would pay.
    pieces = max(threads, n * n // 50_000_000) if n > 500 else 1
    with (
        deferred_interrupt() as interrupted,
        thread_pool(threads) as pool,
        progress_bar(progress, recorder.n_steps, "mean field") as bar,
        np.errstate(over="ignore", invalid="ignore"),
    ):
        for step in range(recorder.n_steps):
            if step == recorder.frame_steps[frame]:
                recorder.record(frame, states, law)
                frame += 1
            force, control = crowd_fields(law, states, pieces, pool.map)
            if steer:
                steer(step, control)
            error, size = states - recorder.target, abs(control)
            weight = dt * np.exp(-recorder.lam * dt * step)
            recorder.totals += Sums(
                state=weight * (error @ error),
                effort=weight * size.sum(),
                square=weight * (size @ size),
                active=dt * np.count_nonzero(size > ACTIVE),
            )
            states = euler_step(states, force + control, dt)
            recorder.stop_unless_finite(states, step, step + 1)
            bar.update()
            if interrupted:
                break
    recorder.stop_unless_finite(recorder.totals, 0, recorder.n_steps)
    recorder.record(frame, states, law)
    return states
