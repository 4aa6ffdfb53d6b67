"""Pictures of runs: density and control over space and time, still and moving.

This is the only folder that imports matplotlib.
"""

from .animation import animate
from .fields import FIGURES, paper_figure, plot
from .style import CONTROL_COLOURS, DENSITY_COLOURS, Figure, density_scale, describe

__all__ = [
    "CONTROL_COLOURS",
    "DENSITY_COLOURS",
    "FIGURES",
    "Figure",
    "animate",
    "density_scale",
    "describe",
    "paper_figure",
    "plot",
]
