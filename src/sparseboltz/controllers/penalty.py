"""The penalty φ, which is |u| if it is sparse and u²/2 otherwise, and its best controls."""

import numpy as np

from .._compile.compilation import formula


@formula
def effort(u: float, sparse: bool) -> float:
    """φ(u)."""
    return abs(u) if sparse else 0.5 * u * u


@formula
def best(slope: float, gamma: float, sparse: bool) -> float:
    """The u that minimises slope·u + γφ(u) over the whole line."""
    if not sparse:
        return -slope / gamma
    return -np.inf if slope > gamma else np.inf if slope < -gamma else 0.0


@formula
def best_tied(slope: float, ratio: float, shift: float, gamma: float, sparse: bool) -> float:
    """The u that minimises slope·u + γ(φ(u) + φ(ratio·u + shift)), for a ratio above 0."""
    if not sparse:
        weight = 1 + ratio * ratio
        return best(slope, weight * gamma, sparse) - ratio / weight * shift
    if abs(slope) > (1 + ratio) * gamma:
        return best(slope, gamma, sparse)
    between = slope if ratio == 1 else slope + gamma * (ratio - 1) * np.sign(shift)  # the kinks
    return -0.5 / ratio * (shift + np.sign(between) * abs(shift))
