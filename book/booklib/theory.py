"""The paths of a few agents."""

import numpy as np
from scipy.integrate import solve_ivp

from sparseboltz.figures import Figure
from sparseboltz.kernels.base import BaseKernel


def plot_agents(kernel: BaseKernel, n: int, t_final: float) -> Figure:
    def velocity(_: float, x: np.ndarray) -> np.ndarray:
        return (kernel(x[:, None], x) * (x - x[:, None])).mean(axis=1)

    paths = solve_ivp(velocity, (0, t_final), np.linspace(-1, 1, n), max_step=0.05)
    fig = Figure(7, 3)
    ax = fig.subplots()
    ax.plot(paths.t, paths.y.T, color="C0", lw=0.8)
    ax.set(xlabel="time t", ylabel="state x", xlim=(0, t_final), title=f"{n} agents, no control")
    return fig
