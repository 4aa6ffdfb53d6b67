"""Each agent's random kick √(2Dε) ξ, and the walls that reflect it."""

import math
from typing import NamedTuple

import numpy as np

from ..._compile.compilation import compiled, formula
from ..._compile.llvm import select
from ..._compile.normal import kick
from ..._compile.streams import substream
from ..._support.checks import Array
from ...model.model import Model


class Noise(NamedTuple):
    """What happens to every agent after its encounter."""

    size: float  # √(2Dε)
    walls: Array  # (low, high) for each axis, or no rows


def noise_of(model: Model, eps: float) -> Noise:
    walls = np.ascontiguousarray(model.walls.T[: model.dimension * model.walled])
    return Noise(math.sqrt(2 * model.diffusion * eps), walls)


@compiled
def reflect(row: Array, n: int, low: float, high: float) -> None:
    """Fold the first n values into [low, high], however far outside they are. NaN stays NaN."""
    width, far = high - low, 0
    for i in range(n):
        x = select(2 * high - row[i] < row[i], 2 * high - row[i], row[i])
        row[i] = x = select(2 * low - x > x, 2 * low - x, x)
        far += x > high
    for i in range(n if far else 0):
        x = row[i]
        turn = x - low - 2 * width * np.floor((x - low) * (0.5 / width))
        folded = high - abs(turn - width)
        row[i] = select((x < low) | (x > high), select(folded < low, low, folded), x)


@formula
def disturb(noise: Noise, x: Array, n: int, stream: np.uint64) -> None:
    """Kick and reflect the first n agents."""
    if noise.size:
        for axis in range(len(x)):
            kick(x[axis], n, noise.size, substream(stream, axis))
    for axis in range(len(noise.walls)):
        reflect(x[axis], n, noise.walls[axis, 0], noise.walls[axis, 1])
