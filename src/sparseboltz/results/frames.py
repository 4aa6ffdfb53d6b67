"""The saved frames of a run: fields on a line, or in the plane of the first two axes."""

import math

import numpy as np

from .._compile.compilation import compiled, in_place
from .._compile.vectors import lengths
from .._support import checks
from .._support.checks import Array, Indices
from ..controllers.encounter import Encounter
from ..model.defaults import length_unit

DX, PLANE_DX, PLANE_CELLS = 0.025, 0.05, 100  # the last is the most cells a side, by default
ATOMS = 1024  # K[μ] averages over this many groups of agents, or in a plane over so many agents
PARTNERS = 256  # in a plane, those that stand for a larger crowd
Dims = dict[str, tuple[str, ...]]  # of each field, in one frame


def _histogram(states: Array, start: float, width: float, n: int) -> tuple[Array, Array]:
    """The count and the sum of the states in each of n cells."""
    counts, sums = np.zeros(n), np.zeros(n)
    _add_to_cells(states, start, width, counts, sums)
    return counts, sums


@in_place
def _add_to_cells(states: Array, start: float, width: float, counts: Array, sums: Array) -> None:
    for x in states:
        position = (x - start) / width
        if 0 <= position < counts.size:
            counts[int(position)] += 1
            sums[int(position)] += x


def _centres(low: float, high: float, target: float, dx: float) -> tuple[int, int]:
    """The first and the last cell that cover an interval, counted from the one on the target."""
    return math.floor((low - target) / dx + 0.5), math.floor((high - target) / dx + 0.5)


class LineFrames:
    """The density and K[μ] on cells of width dx, one of them centred on the target."""

    usual_count = 201

    def __init__(self, window: Array, target: Array, dx: float | None, on_above: float) -> None:
        (low,), (high,) = window
        self.dx = DX * length_unit(high - low) if dx is None else checks.positive("dx", dx)
        self.target, self.ends = target, _centres(low, high, target[0], self.dx)
        self.size = self.ends[1] - self.ends[0] + 1  # of a frame

    def allocate(self, count: int) -> None:
        self.x = self.target + self.dx * np.arange(self.ends[0], self.ends[1] + 1)
        self.coords: dict[str, Array] = {"x": self.x}
        self.dims: Dims = {"density": ("x",), "control": ("x",), "outside": ()}
        self.arrays = _zeros(count, self.dims, self.coords)

    def record(self, frame: int, states: Array, pair: Encounter, applied: Array | None) -> None:
        """Fill one frame. K[μ] is the `pair`'s, unless the agents' controls are `applied`."""
        (states,) = states
        counts, _ = _histogram(states, self.x[0] - self.dx / 2, self.dx, self.x.size)
        self.arrays["density"][frame] = counts / (states.size * self.dx)
        self.arrays["outside"][frame] = 1 - counts.sum() / states.size
        if applied is not None:
            order = np.argsort(states)
            self.arrays["control"][frame] = np.interp(self.x, states[order], applied[0, order])
        elif pair.bound:
            atoms, counts, low, high = states, np.ones(states.size), states.min(), states.max()
            if states.size > ATOMS:
                counts, sums = _histogram(states, low, (high - low) / (ATOMS - 1) or 1.0, ATOMS)
                atoms, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
            fields = pair.fields(self.x[None], atoms[None], counts / states.size)
            self.arrays["control"][frame] = fields.control[0]

    def record_cells(self, frame: int, edges: Array, masses: Array, control: Array) -> None:
        """Fill one frame from the masses and the control in other cells."""
        own = np.append(self.x - self.dx / 2, self.x[-1] + self.dx / 2)
        shares = np.diff(np.interp(own, edges, np.append(0, masses.cumsum()))).clip(0)
        self.arrays["density"][frame] = shares / self.dx
        self.arrays["outside"][frame] = max(0, 1 - shares.sum())
        self.arrays["control"][frame] = np.interp(self.x, (edges[1:] + edges[:-1]) / 2, control)

    def extremes(self, states: Array) -> tuple[float, float]:
        """The least and the greatest of what a law's domain bounds."""
        return states.min(), states.max()


def _zeros(count: int, dims: Dims, coords: dict[str, Array]) -> dict[str, Array]:
    return {k: np.zeros((count, *(len(coords[dim]) for dim in v))) for k, v in dims.items()}


@compiled
def _distances(states: Array, target: Array) -> Array:
    squares = np.zeros(states.shape[1])
    for axis in range(target.size):
        for i in range(squares.size):
            squares[i] += (states[axis, i] - target[axis]) ** 2
    return np.sqrt(squares, squares)


@compiled
def _plane_histogram(
    states: Array, corner: Array, dx: float, nx: int, ny: int
) -> tuple[Array, Indices, Indices]:
    """The count in each cell, and some agents with their cells: enough to stand for every cell."""
    counts, agents, cells = np.zeros(nx * ny), [], []
    for i in range(states.shape[1]):
        a, b = (states[0, i] - corner[0]) / dx, (states[1, i] - corner[1]) / dx
        if 0 <= a < nx and 0 <= b < ny:
            cell = int(a) * ny + int(b)
            if i < ATOMS or not counts[cell]:
                agents.append(i)
                cells.append(cell)
            counts[cell] += 1
    return counts, np.array(agents), np.array(cells)


class PlaneFrames(LineFrames):
    """Marginals on the first two axes, and the distribution of the distance from the target."""

    usual_count = 51

    def __init__(self, window: Array, target: Array, dx: float | None, on_above: float) -> None:
        (low, high), self.target, self.on_above = window, target, on_above
        if dx is None:
            side = (high - low)[:2].max()
            least = max(PLANE_DX * min(length_unit(side), 1), side / PLANE_CELLS)
            decade = 10.0 ** math.floor(math.log10(least))
            dx = next(k * decade for k in (1, 2, 5, 10) if k * decade >= least * (1 - 1e-9))
        self.dx = checks.positive("dx", dx)
        self.sides = [_centres(low[k], high[k], self.target[k], self.dx) for k in (0, 1)]
        reach = np.linalg.norm(np.maximum(high - self.target, self.target - low))
        self.ring = max(self.dx / 2, reach / 2000)
        self.rings = math.ceil(reach / self.ring)
        self.size = 2 * math.prod(last - first + 1 for first, last in self.sides)

    def allocate(self, count: int) -> None:
        self.x, self.y = (
            self.target[k] + self.dx * np.arange(first, last + 1)
            for k, (first, last) in enumerate(self.sides)
        )
        rings = self.ring * (np.arange(self.rings) + 0.5)
        self.coords = {"x": self.x, "y": self.y, "component": np.array([0, 1]), "distance": rings}
        self.dims = dict.fromkeys(("density", "active_density"), ("x", "y"))
        self.dims |= {"control": ("x", "y", "component"), "distance_density": ("distance",)}
        self.dims["outside"] = ()
        self.arrays = _zeros(count, self.dims, self.coords)

    def record(self, frame: int, states: Array, pair: Encounter, applied: Array | None) -> None:
        n, arrays, shape = states.shape[1], self.arrays, (self.x.size, self.y.size)
        corner = np.array([self.x[0], self.y[0]]) - self.dx / 2
        counts, agents, cells = _plane_histogram(states, corner, self.dx, *shape)
        arrays["density"][frame] = density = counts.reshape(shape) / (n * self.dx**2)
        arrays["outside"][frame] = 1 - counts.sum() / n
        rings, _ = _histogram(_distances(states, self.target), 0.0, self.ring, self.rings)
        arrays["distance_density"][frame] = rings / (n * self.ring)
        if applied is not None:
            controls = applied[:, agents]
        elif pair.bound:
            count = n if n <= ATOMS else PARTNERS
            partners = states[:, np.random.default_rng(0).choice(n, count, replace=False)]
            controls = pair.fields(states[:, agents], partners, np.full(count, 1 / count)).control
        else:
            return
        *components, on, sampled = (
            np.bincount(cells, weights, counts.size).reshape(shape)
            for weights in (*controls[:2], lengths(controls)[0] > self.on_above, None)
        )
        arrays["control"][frame] = np.stack(components, -1) / np.maximum(sampled, 1)[..., None]
        arrays["active_density"][frame] = density * on / np.maximum(sampled, 1)

    def extremes(self, states: Array) -> tuple[float, float]:
        return 0.0, _distances(states, self.target).max()
