"""Where the nodes of a Bellman grid lie.

They are evenly spaced over the bulk of the agents. Beyond it, on either side, comes a tail of ever
wider cells, so that a few outliers or a far wall do not coarsen the grid for everyone else.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Array

# In a tail each cell is wider than the last by this share, divided by the bulk's number of cells.
GROWTH = 8.0  # as far as there are outliers
EMPTY_GROWTH = 40.0  # beyond them

Interval = tuple[float, float]


class Cover(NamedTuple):
    """What a grid covers: three intervals, each inside the next."""

    crowd: Interval  # the bulk of the agents, where the nodes are evenly spaced
    agents: Interval  # all the agents, with the outliers
    ends: Interval  # the whole grid, with the states that agents rarely visit, and any walls
    walled: tuple[bool, bool] = (False, False)  # which ends are walls

    @classmethod
    def even(cls, interval: Interval) -> "Cover":
        """Return the cover of a grid that has no tails."""
        return cls(interval, interval, interval)


def line_nodes(cover: Cover, target: float, n: int) -> Array:
    """Return n evenly spaced nodes over the bulk, with a tail on either side where one is needed.

    One node lies exactly on the target, and one on each wall.
    """
    low, high = cover.crowd
    step = (high - low) / (n - 1)
    # Count the nodes below the target. Each side keeps one at least, if the bulk extends there.
    fewest = int(low < target)
    most = n - 1 - (target < high)
    below = min(max(round((target - low) / step), fewest), most)
    nodes = target + step * (np.arange(n) - below)
    lower = -tail(-nodes[::-1], -low, -cover.agents[0], -cover.ends[0])[::-1]  # by reflection
    upper = tail(nodes, high, cover.agents[1], cover.ends[1])
    nodes = np.concatenate([lower, nodes, upper])
    nodes[[0, -1]] = np.where(cover.walled, cover.ends, nodes[[0, -1]])
    return nodes


def tail(nodes: Array, crowd: float, agents: float, end: float) -> Array:
    """Return the nodes to add above `nodes`, with cells that widen geometrically.

    `crowd`, `agents` and `end` are the upper ends of the three intervals of a `Cover`. The cells
    widen slowly up to `agents`, and faster from there to `end`.
    """
    cells = nodes.size - 1
    found = nodes[-2:]
    for goal, growth in ((agents, GROWTH / cells), (end, EMPTY_GROWTH / cells)):
        last = found[-1]
        width = found[-1] - found[-2]
        if goal > crowd and goal - last > width / 2:
            stretch = math.log1p(growth * (goal - last) / width)
            count = min(math.ceil(stretch / math.log1p(growth)), cells)
            shares = np.expm1(stretch * np.arange(1, count + 1) / count) / math.expm1(stretch)
            found = np.append(found, last + (goal - last) * shares)
    return found[2:]
