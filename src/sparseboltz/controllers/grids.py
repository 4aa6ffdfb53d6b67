"""Where the nodes of a Bellman grid lie: evenly over the crowd, and ever wider apart beyond it."""

import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Array

# In a tail each cell is wider than the last by this share, divided by the crowd's cells.
GROWTH, EMPTY_GROWTH = 8.0, 40.0

Interval = tuple[float, float]


class Cover(NamedTuple):
    """What a grid covers: three intervals, each inside the next."""

    crowd: Interval
    agents: Interval  # with the outliers
    ends: Interval  # with the places that few reach, and any walls
    walled: tuple[bool, bool] = (False, False)  # which ends are walls

    @classmethod
    def even(cls, interval: Interval) -> "Cover":
        return cls(interval, interval, interval)


def line_nodes(cover: Cover, target: float, n: int) -> Array:
    """n even nodes over the crowd, then its tails. One node is the target, and one each wall."""
    low, high = cover.crowd
    step = (high - low) / (n - 1)
    below = min(max(round((target - low) / step), int(low < target)), n - 1 - (target < high))
    nodes = target + step * (np.arange(n) - below)
    lower = -tail(-nodes[::-1], -low, -cover.agents[0], -cover.ends[0])[::-1]
    nodes = np.concatenate([lower, nodes, tail(nodes, high, cover.agents[1], cover.ends[1])])
    nodes[[0, -1]] = np.where(cover.walled, cover.ends, nodes[[0, -1]])
    return nodes


def tail(nodes: Array, crowd: float, agents: float, end: float) -> Array:
    """The nodes that follow those of the crowd, past `agents` to `end`. Their cells grow evenly."""
    cells, found = nodes.size - 1, nodes[-2:]
    for goal, growth in ((agents, GROWTH / cells), (end, EMPTY_GROWTH / cells)):
        last, width = found[-1], found[-1] - found[-2]
        if goal > crowd and goal - last > width / 2:
            stretch = math.log1p(growth * (goal - last) / width)
            count = min(math.ceil(stretch / math.log1p(growth)), cells)
            shares = np.expm1(stretch * np.arange(1, count + 1) / count) / math.expm1(stretch)
            found = np.append(found, last + (goal - last) * shares)
    return found[2:]
