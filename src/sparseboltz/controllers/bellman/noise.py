"""What noise adds to the Bellman scheme: jumps to the four neighbouring nodes.

On the pair's clock each agent gains the variance D in a unit of time, so V gains (D/2)ΔV. The kick
comes after the control, so the minimiser is as before, with the mean of V over the kick as its V.
"""

import numpy as np
from scipy import sparse, special

from ..._support.checks import Array
from ...kernels.base import BaseKernel
from .semi_lagrangian import SemiLagrangian


def diagonal_drift(kernel: BaseKernel, nodes: Array, dt: float, diffusion: float) -> Array:
    """Return, at each node, the drift that each of two merged agents must cancel to stay merged.

    A step's kicks part them at once, by far less than a cell, and there they repel. With no force
    on the diagonal, the grid would let a pair rest for free. Under repulsion the drift also counts
    the part of the kicks that the grid misses, up to the force itself; otherwise it is 0.
    """

    def repulsion(gaps: Array) -> Array:
        """Return each agent's outward speed in a pair with these gaps, or 0 if it attracts."""
        x, y = nodes + gaps / 2, nodes - gaps / 2
        return np.maximum(-gaps * (kernel(x, y) + kernel(y, x)) / 4, 0)

    step = np.gradient(nodes)
    # Sixteen equally likely sizes of a standard normal number, over which the force is averaged.
    sizes = special.ndtri(0.5 + (np.arange(16) + 0.5) / 32)[:, None]
    missed = np.maximum(np.sqrt(diffusion / (np.pi * dt)) - diffusion / step, 0)
    force = repulsion(np.minimum(np.sqrt(2 * diffusion * dt) * sizes, step)).mean(axis=0)
    return force + np.minimum(missed, repulsion(step))


def noise_operator(s: SemiLagrangian, policy: Array | None = None) -> sparse.csr_array:
    """Return the matrix of −(D/2)Δ at the nodes i ≥ j, with no flux through the grid's edges.

    Interpolation itself spreads a moving pair, as a diffusion would. If the policy is given, D is
    lowered by that much.
    """
    n = s.nodes.size
    i, j = np.tril_indices(n)
    unknown = np.empty((n, n), int)
    unknown[i, j] = unknown[j, i] = np.arange(i.size)
    speeds = np.zeros((2, i.size))
    if policy is not None:
        apart = (i == j) * s.diagonal_drift[i]
        speeds[0] = s.drift[i, j] + apart + policy[i, j]
        speeds[1] = s.drift[j, i] - apart + policy[np.where(i == j, n, j), i]
    indices = np.array([i, j])
    next_states = s.nodes[indices] + s.dt * speeds
    cell = np.searchsorted(s.nodes, next_states).clip(1, n - 1)
    # Interpolating at the next state adds this variance in a unit of time.
    numerical = (next_states - s.nodes[cell - 1]) * (s.nodes[cell] - next_states) / s.dt
    widths = np.maximum(np.diff(s.nodes), s.step / 2)  # a sliver at a wall would be very stiff
    below = np.r_[np.inf, widths]
    above = np.r_[widths, np.inf]
    volumes = np.convolve(widths, [1, 1])
    remaining = np.maximum(s.diffusion - numerical.clip(0), 0) / volumes[indices]
    rates = np.stack([remaining / below[indices], remaining / above[indices]], axis=1).reshape(
        4, -1
    )
    # The neighbours below and above in x, and then in y, in the order of `rates`.
    padded = np.pad(unknown, 1, "edge")
    columns = padded[[i, i + 2, i + 1, i + 1], [j + 1, j + 1, j, j + 2]]
    places = np.tile(unknown[i, j], 4), columns.ravel()
    jumps = sparse.csr_array((rates.ravel(), places), (i.size,) * 2)
    return sparse.diags_array(rates.sum(axis=0)) - jumps
