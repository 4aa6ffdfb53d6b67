"""Averaging first: a feedback for the crowd, made from the pair's value function V.

The paper's law turns the slope of V into a push for each partner, and averages the pushes. This law
averages the slopes over the partners, and turns their mean p into one push. The equations are (P4)
and (P5) of price.ipynb.
"""

import dataclasses

import numpy as np

import sparseboltz as sb
from sparseboltz.kernels.base import BaseKernel

CELLS = 201  # the number of cells in the histogram of a large crowd
GRID = 321  # the nodes on each side of the grid on which `pair_slopes` solves for V


def averaging_first(
    kernel: BaseKernel, ih: sb.InfiniteHorizon, start: np.ndarray, step: float
) -> sb.CrowdFeedback:
    """Return the feedback that applies (P5), or its ℓ2 form, to the mean slope (P4).

    V is solved for `ih` on a grid that covers the states in `start`. `step` is the crowd's time
    step, which is half of the pair's.
    """
    V = ih.solve(kernel, 2 * step, span=(start.min(), start.max())).value
    dx = 2 * ih.bound * step  # the farthest that the control moves an agent in a step

    def control(t: float, states: np.ndarray, force: np.ndarray) -> np.ndarray:
        x = states + step * force  # where the step would end without control
        slopes = (V(x[:, None] + dx, x) - V(x[:, None] - dx, x)) / (2 * dx)
        p = slopes.mean(axis=1)  # (P4): average over the partners first
        if ih.penalty == "l2":
            return -2 * p / ih.gamma
        return -2 * ih.bound * np.sign(p) * (abs(p) > ih.gamma)

    return sb.CrowdFeedback(control, ih.gamma, ih.lam, ih.penalty, ih.target, ih.bound)


def with_landing(feedback: sb.CrowdFeedback, step: float) -> sb.CrowdFeedback:
    """Return `feedback` with an exact last step added.

    An agent that the control can bring to the target within one `step` gets exactly the push that
    puts it there. Every other agent gets the push of `feedback`.
    """

    def control(t: float, states: np.ndarray, force: np.ndarray) -> np.ndarray:
        needed = (feedback.target - states) / step - force
        is_allowed = abs(needed) <= 2 * feedback.bound  # the crowd's bound is twice the pair's
        return np.where(is_allowed, needed, feedback.function(t, states, force))

    return dataclasses.replace(feedback, function=control)


def pair_slopes(e: sb.Experiment, start: np.ndarray, step: float, x: np.ndarray) -> np.ndarray:
    """Return the matrix of the slopes ∂V/∂x at every pair of the states `x`.

    A row belongs to an agent, and a column to its partner. V is solved for the experiment `e`, on a
    grid that covers `start`. The slope is the central difference of `averaging_first`, for the
    paper's bound of 1.
    """
    ih = dataclasses.replace(e.control, grid=GRID)
    V = ih.solve(e.kernel, 2 * step, span=(start.min(), start.max())).value
    dx = 2 * step
    return (V(x[:, None] + dx, x) - V(x[:, None] - dx, x)) / (2 * dx)


def on_random_pairs(
    e: sb.Experiment, start: np.ndarray, step: float, t_final: float, seed: int = 0
) -> float:
    """Return the cost J of averaging first under ℓ1, with work proportional to the crowd's size.

    Each agent feels the force of one random partner, as in BCI. The mean slope p comes from a
    histogram of the crowd, so V is read only once, at pairs of cells. The experiment `e` must have
    the paper's target 0 and bound 1.
    """
    half_width = 1.1 * abs(start).max()  # the histogram leaves a margin around the start
    edges = np.linspace(-half_width, half_width, CELLS + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    slopes = pair_slopes(e, start, step, centres)
    kernel = e.kernel
    rng = np.random.default_rng(seed)
    x = start
    cost = 0.0
    for k in range(round(t_final / step)):
        x = rng.permutation(x)
        partners = x[::-1]  # after the shuffle, this pairs the agents at random
        free = x + step * kernel(x, partners) * (partners - x)  # the step without control
        counts, _ = np.histogram(free, CELLS, (edges[0], edges[-1]))
        masses = counts / x.size
        p = np.interp(free, centres, slopes @ masses)  # (P4)
        K = -2 * np.sign(p) * (abs(p) > e.gamma)  # (P5)
        cost += step * np.exp(-e.lam * step * k) * np.mean(x**2 + e.gamma * abs(K))
        x = free + step * K
    return float(cost)
