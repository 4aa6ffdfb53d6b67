"""The penalty φ on a control, in the paper's running cost (2.6), and the controls that it favours.

φ(u) is |u| for the `sparse` ℓ1 penalty, and u²/2 for the ℓ2 penalty.
"""

import numpy as np

from .._compile.compilation import formula


@formula
def effort(u: float, sparse: bool) -> float:
    """Return the penalty φ(u)."""
    return abs(u) if sparse else 0.5 * u * u


@formula
def best(slope: float, gamma: float, sparse: bool) -> float:
    """Return the u that minimises slope·u + γφ(u) over the whole line.

    For ℓ1 this is 0 while |slope| ≤ γ, and infinite otherwise. The caller clips it to its bounds.
    """
    if not sparse:
        return -slope / gamma
    return -np.inf if slope > gamma else (np.inf if slope < -gamma else 0.0)


@formula
def best_tied(slope: float, ratio: float, shift: float, gamma: float, sparse: bool) -> float:
    """Return the u that minimises slope·u + γ(φ(u) + φ(v)), where v = ratio·u + shift.

    This is the problem of a pair whose next state must lie on a given line. `ratio` is positive.
    """
    if not sparse:
        weight = 1 + ratio * ratio
        return best(slope, weight * gamma, sparse) - ratio / weight * shift
    if abs(slope) > (1 + ratio) * gamma:
        return best(slope, gamma, sparse)
    # The minimum is at u = 0 or at v = 0. The objective's slope between the two decides which.
    between = slope if ratio == 1 else slope + gamma * (ratio - 1) * np.sign(shift)
    return -0.5 / ratio * (shift + np.sign(between) * abs(shift))
