"""A run's default step, window and cells, from its scales.

They are round numbers: the paper's, times a power of ten where a problem is far from its size.
"""

import math

import numpy as np

from .._support.checks import Array
from ..controllers.scales import OUTWARDS, Scales, hull

STEP = 1e-3  # units of time
MOST_STEPS = 1_000_000  # that a shorter default step may take
ON = 1e-3  # the share of the useful speed above which a control counts as on


def time_unit(scales: Scales, t_final: float) -> float:
    """Above 1 only if the run is long too, so that its frames still get many steps each."""
    time = scales.time if scales.time < 1 else max(1, min(scales.time, t_final / 40))
    return 1.0 if 0.1 <= time <= 10 else 10.0 ** round(math.log10(time))


def step(unit: float, t_final: float) -> float:
    return min(max(STEP * unit, min(STEP, t_final / MOST_STEPS)), t_final)


def length_unit(size: float) -> float:
    """The unit in which an interval of this size spans 20 to 1,000 cells of width 0.025."""
    if size > 25:
        return 10.0 ** math.ceil(math.log10(size / 25))
    return 10.0 ** min(0, math.ceil(math.log10(size / 5))) if size else 1.0


def rounded_window(box: Array, unit: float = 1.0) -> Array:
    """On each axis, [−1, 1] units if that holds the box; or else the box, at least that wide."""
    low, high = box / unit
    pad, usual = np.maximum(0.0, 1 - (high - low) / 2), (low >= -1) & (high <= 1)
    span = np.array([np.where(usual, -1.0, low - pad), np.where(usual, 1.0, high + pad)])
    return unit * (span + 0.1 * (span != OUTWARDS).any() * (span - span[::-1]))


def window(scales: Scales, start: Array, target: Array, walls: Array) -> Array:
    """Around the start and the target, or up to the walls. Far outliers and walls are left out."""
    size = np.ptp(crowd := hull(scales.crowd, target), axis=0).max()
    box = hull(start, target)
    box = np.where(OUTWARDS * (box - crowd) > 5 * size, crowd, box) if size else box
    unit = length_unit(size)
    usual = rounded_window(box if unit == 1 else hull(box, crowd), min(unit, 1.0))
    return np.where(OUTWARDS * (walls - usual) <= 5 * np.ptp(usual, axis=0), walls, usual)
