"""A smaller open-loop problem, on which a search gets most of the way at a small cost."""

from dataclasses import dataclass, replace

import numpy as np

from ..._support.accuracy import ACCURATE
from ..._support.checks import Array, Indices
from ...model.densities import levels
from .adjoint import OpenLoop

FACTOR = 4  # at most so many agents, and so many steps, become one
FEWEST_AGENTS = 50  # that a coarse problem keeps
FEWEST_STEPS = 50
SMALL = 1e6  # pair-steps, below which a problem is searched as it is


@dataclass(frozen=True)
class Coarse:
    """A coarse `problem`: some `agents` of a `fine` one, which take `stride` steps at once."""

    fine: OpenLoop
    problem: OpenLoop
    agents: Indices
    stride: int

    def restricted(self, controls: Array) -> Array:
        """Return coarse controls for fine ones: the chosen agents' means over each long step."""
        starts = np.arange(0, self.fine.n_steps, self.stride)
        return np.add.reduceat(controls.take(self.agents, axis=-1), starts) / self.stride

    def lifted(self, controls: Array) -> Array:
        """Return fine controls for coarse ones, by interpolation.

        They are constant during a long step, and linear in the initial state between the coarse
        agents.
        """
        if self.agents.size < self.fine.initial.shape[-1]:
            known = self.problem.initial[0]
            place = np.interp(self.fine.initial[0], known, np.arange(known.size))
            below = np.minimum(place.astype(int), known.size - 2)
            low, high = (controls.take(below + k, axis=-1) for k in (0, 1))
            controls = low + (place - below) * (high - low)
        return controls.repeat(self.stride, axis=0)[: self.fine.n_steps]


def coarser(fine: OpenLoop) -> Coarse | None:
    """Return a coarser problem; or None, if this one is small or cannot be made coarser.

    Agents are left out only in one dimension, where those that stay are evenly spaced quantiles.
    """
    d, n = fine.initial.shape
    steps = fine.n_steps
    longest_stride = ACCURATE * fine.scales.time / fine.dt
    stride = int(max(1, min(FACTOR, longest_stride, steps / FEWEST_STEPS)))
    agents = np.arange(n)
    if d == 1 and n >= 2 * FEWEST_AGENTS:
        ranks = levels(max(n // FACTOR, FEWEST_AGENTS)) * n
        # Halves round towards the middle, so a symmetric crowd stays symmetric.
        ranks = np.where(ranks < n / 2, np.floor(ranks + 1e-9), np.ceil(ranks - 1e-9) - 1)
        agents = np.argsort(fine.initial[0])[ranks.astype(int)]
    if n * n * steps < SMALL or (stride == 1 and agents.size == n):
        return None
    initial = fine.initial.take(agents, axis=1)
    problem = replace(fine, initial=initial, dt=stride * fine.dt, n_steps=-(-steps // stride))
    return Coarse(fine, problem, agents, stride)
