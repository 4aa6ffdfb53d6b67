"""One pair's best path by direct optimisation, and the cost of its path under a law.

Neither uses a value function, so both can judge one.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize

import sparseboltz as sb

PAIRS = np.array(
    [
        [(0.8, 0), (0.2, 0)],
        [(0.8, 0), (0, 0.6)],
        [(0.6, 0.3), (0.6, -0.1)],
        [(0.5, 0.2), (-0.4, 0.3)],
    ]
)


def _drift(kernel: Any, states: np.ndarray) -> np.ndarray:
    """For pairs along the last axis but one, and coordinates along the last."""
    gap = states[..., ::-1, :] - states
    return kernel(0, np.linalg.norm(gap, axis=-1, keepdims=True)) * gap / 2


def _rate(control: sb.Controller, states: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    efforts = speeds if control.penalty == "l1" else speeds**2 / 2
    return (((states - control.target) ** 2).sum(axis=-1) / 2 + control.gamma * efforts).sum(
        axis=-1
    )


def rollout(
    law: sb.Law, control: sb.Controller, pairs: np.ndarray, end: float = 8, diffusion: float = 0
) -> np.ndarray:
    """What each pair pays under `law`. After `end` it goes on paying at its last rate."""
    total, steps, rng = 0.0, round(end / law.dt), np.random.default_rng(0)
    for step in range(steps):
        u = law(pairs, pairs[:, ::-1])
        rate = _rate(control, pairs, np.linalg.norm(u, axis=-1))
        total = total + law.dt * np.exp(-control.lam * law.dt * step) * rate
        pairs = pairs + law.dt * (_drift(law.kernel, pairs) + u)
        if diffusion:
            pairs += rng.normal(0, np.sqrt(diffusion * law.dt), pairs.shape)
    return total + rate * np.exp(-control.lam * end) / control.lam


def least_cost(kernel: Any, control: Any, pair: Any, end: float = 4, steps: int = 40) -> float:
    """The least cost found for one pair in the plane, over a speed and a heading for each step.

    Steps lengthen with time, and follow the midpoint rule. Without a horizon, the pair rests after
    `end`.
    """
    horizon = getattr(control, "horizon", None)
    times = (horizon or end) * np.linspace(0, 1, steps + 1) ** (1 if horizon else 2)
    lam, widths = control.lam, np.diff(times)

    def costs(plans: np.ndarray) -> np.ndarray:
        speeds, headings = np.moveaxis(plans.reshape(-1, 2, steps, 2), 1, 0)
        controls = speeds[..., None] * np.stack([np.cos(headings), np.sin(headings)], axis=-1)
        states, total = np.asarray(pair, float) + 0 * controls[:, 0], 0.0
        for k, h in enumerate(widths):
            middle = states + h / 2 * (_drift(kernel, states) + controls[:, k])
            rate = _rate(control, middle, abs(speeds[:, k]))
            total = total + h * np.exp(-lam * (times[k] + h / 2)) * rate
            states = states + h * (_drift(kernel, middle) + controls[:, k])
        return total + (
            0 if horizon else _rate(control, states, np.zeros(2)) * np.exp(-lam * end) / lam
        )

    def with_gradient(plan: np.ndarray) -> tuple[float, np.ndarray]:
        values = costs(plan + 1e-7 * np.eye(plan.size + 1, plan.size, -1))
        return values[0], (values[1:] - values[0]) / 1e-7

    inwards = control.target - np.asarray(pair, float)
    heading, found = np.arctan2(*inwards.T[::-1]), []
    for turn in (0, 0.3):
        start = np.broadcast_arrays(0.8 * (times[:-1, None] < 0.7), heading + [turn, -turn])
        signed = control.penalty == "l2"  # ℓ1 has a kink at speed 0
        limits = [(-control.bound * signed, control.bound)] * 2 * steps
        limits += [(None, None)] * 2 * steps
        options = {"maxiter": 150, "ftol": 1e-7}
        found.append(
            minimize(with_gradient, np.ravel(start), jac=True, bounds=limits, options=options)
        )
    return min(search.fun for search in found)
