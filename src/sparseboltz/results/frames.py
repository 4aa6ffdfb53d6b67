"""The frames of a run: snapshots of the density μ and the mean control K[μ] on cells.

K[μ] is that of the paper's (4.24): the push 2u on an agent at x, averaged over its partners. In
one dimension the cells lie on a line, and otherwise in the plane of the first two axes.
"""

import math

import numpy as np

from .._compile.compilation import compiled, in_place
from .._compile.vectors import lengths
from .._support import checks
from .._support.checks import Array, Indices
from ..controllers.encounter import Encounter
from ..model.defaults import length_unit

DX = 0.025  # the default width of a cell on a line, in the window's unit of length
PLANE_DX = 0.05  # the same in a plane
PLANE_CELLS = 100  # by default, a side of the window in a plane has at most about this many cells
# K[μ] is computed from every agent in a crowd up to this size. On a line, a larger crowd is
# replaced by at most this many point masses. In a plane, K[μ] is evaluated at about so many agents.
ATOMS = 1024
PARTNERS = 256  # in a plane, K[μ] of a larger crowd is averaged over this many of its agents
_MOST_RINGS = 2000  # the most cells for the distance from the target
Dims = dict[str, tuple[str, ...]]  # the dimensions that each field has in one frame


def _histogram(states: Array, start: float, width: float, n: int) -> tuple[Array, Array]:
    """Return the number and the sum of the states in each of n cells, from `start` upwards."""
    counts = np.zeros(n)
    sums = np.zeros(n)
    _add_to_cells(states, start, width, counts, sums)
    return counts, sums


@in_place
def _add_to_cells(states: Array, start: float, width: float, counts: Array, sums: Array) -> None:
    """Add each state to the count and to the sum of its cell. Skip those outside all cells."""
    for x in states:
        position = (x - start) / width
        if 0 <= position < counts.size:
            counts[int(position)] += 1
            sums[int(position)] += x


def _centres(low: float, high: float, target: float, dx: float) -> tuple[int, int]:
    """Return the first and last of the cells that cover an interval. Cell 0 is on the target."""
    return math.floor((low - target) / dx + 0.5), math.floor((high - target) / dx + 0.5)


def _point_masses(states: Array) -> tuple[Array, Array]:
    """Return at most `ATOMS` places that represent agents on a line, and the agents at each.

    A large crowd is sorted into narrow cells, and each cell's agents are put at their mean.
    """
    if states.size <= ATOMS:
        return states, np.ones(states.size)
    low, high = states.min(), states.max()
    width = (high - low) / (ATOMS - 1) or 1.0  # any width will do if all agents coincide
    counts, sums = _histogram(states, low, width, ATOMS)
    occupied = counts > 0
    return sums[occupied] / counts[occupied], counts[occupied]


class LineFrames:
    """The density and K[μ] on cells of width dx, one of which is centred on the target.

    The constructor only lays out the cells, so that their number can be checked against the limits
    before `allocate` takes any memory. `on_above` serves only in a plane.
    """

    usual_count = 201  # the default number of frames

    def __init__(self, window: Array, target: Array, dx: float | None, on_above: float) -> None:
        (low,), (high,) = window
        self.dx = DX * length_unit(high - low) if dx is None else checks.positive("dx", dx)
        self.target = target
        self.ends = _centres(low, high, target[0], self.dx)
        self.size = self.ends[1] - self.ends[0] + 1  # the number of cells in a frame

    def allocate(self, count: int) -> None:
        """Create the cells' coordinates, and arrays of zeros for `count` frames."""
        self.x = self.target + self.dx * np.arange(self.ends[0], self.ends[1] + 1)
        self.coords: dict[str, Array] = {"x": self.x}
        self.dims: Dims = {"density": ("x",), "control": ("x",), "outside": ()}
        self.arrays = _zeros(count, self.dims, self.coords)

    def record(self, frame: int, states: Array, pair: Encounter, applied: Array | None) -> None:
        """Fill one frame from the agents' states.

        If the control `applied` to each agent is given, it is interpolated to the cells. Otherwise
        K[μ] is computed from the feedback of `pair`, and stays zero in a free run.
        """
        (states,) = states
        counts, _ = _histogram(states, self.x[0] - self.dx / 2, self.dx, self.x.size)
        self.arrays["density"][frame] = counts / (states.size * self.dx)
        self.arrays["outside"][frame] = 1 - counts.sum() / states.size
        if applied is not None:
            order = np.argsort(states)
            self.arrays["control"][frame] = np.interp(self.x, states[order], applied[0, order])
        elif pair.bound:
            atoms, agents_at_atoms = _point_masses(states)
            fields = pair.fields(self.x[None], atoms[None], agents_at_atoms / states.size)
            self.arrays["control"][frame] = fields.control[0]

    def record_cells(self, frame: int, edges: Array, masses: Array, control: Array) -> None:
        """Fill one frame from the masses and the control in a solver's cells, with these edges."""
        own_edges = np.append(self.x - self.dx / 2, self.x[-1] + self.dx / 2)
        mass_below = np.interp(own_edges, edges, np.append(0, masses.cumsum()))
        shares = np.diff(mass_below).clip(0)
        self.arrays["density"][frame] = shares / self.dx
        self.arrays["outside"][frame] = max(0, 1 - shares.sum())
        self.arrays["control"][frame] = np.interp(self.x, (edges[1:] + edges[:-1]) / 2, control)

    def extremes(self, states: Array) -> tuple[float, float]:
        """Return the least and the greatest state, to be compared with a law's domain."""
        return states.min(), states.max()


def _zeros(count: int, dims: Dims, coords: dict[str, Array]) -> dict[str, Array]:
    """Return an array of zeros for each field, with `count` frames along its first axis."""
    arrays = {}
    for field, field_dims in dims.items():
        frame_shape = [len(coords[dim]) for dim in field_dims]
        arrays[field] = np.zeros((count, *frame_shape))
    return arrays


@compiled
def _distances(states: Array, target: Array) -> Array:
    """Return each agent's distance from the target."""
    squares = np.zeros(states.shape[1])
    for axis in range(target.size):  # outermost, since each axis is contiguous in memory
        for i in range(squares.size):
            squares[i] += (states[axis, i] - target[axis]) ** 2
    return np.sqrt(squares, squares)


@compiled
def _plane_histogram(
    states: Array, corner: Array, dx: float, nx: int, ny: int
) -> tuple[Array, Indices, Indices]:
    """Return the count in each of nx × ny cells, a sample of the agents, and their cells.

    The sample holds those of the first `ATOMS` agents that lie in a cell, and the first agent of
    every other occupied cell. The cells begin at `corner`, and are numbered row by row.
    """
    counts = np.zeros(nx * ny)
    agents = []
    cells = []
    for i in range(states.shape[1]):
        a, b = (states[0, i] - corner[0]) / dx, (states[1, i] - corner[1]) / dx
        if 0 <= a < nx and 0 <= b < ny:
            cell = int(a) * ny + int(b)
            if i < ATOMS or not counts[cell]:
                agents.append(i)
                cells.append(cell)
            counts[cell] += 1
    return counts, np.array(agents), np.array(cells)


def _default_plane_dx(side: float) -> float:
    """Return the default width of a cell for a window this wide: 1, 2 or 5 times a power of ten."""
    least = max(PLANE_DX * min(length_unit(side), 1), side / PLANE_CELLS)
    decade = 10.0 ** math.floor(math.log10(least))
    return next(k * decade for k in (1, 2, 5, 10) if k * decade >= least * (1 - 1e-9))


class PlaneFrames(LineFrames):
    """The frames of a run in two or more dimensions.

    They hold the marginal density on the first two axes, the mean of K[μ] in each cell, and the
    density of the agents whose K[μ] is larger than `on_above`. They also hold the density of the
    distance from the target, in rings around it, for which all axes count.
    """

    usual_count = 51

    def __init__(self, window: Array, target: Array, dx: float | None, on_above: float) -> None:
        low, high = window
        self.target = target
        self.on_above = on_above
        if dx is None:
            dx = _default_plane_dx((high - low)[:2].max())
        self.dx = checks.positive("dx", dx)
        self.sides = [_centres(low[k], high[k], self.target[k], self.dx) for k in (0, 1)]
        to_farthest_corner = np.linalg.norm(np.maximum(high - self.target, self.target - low))
        self.ring = max(self.dx / 2, to_farthest_corner / _MOST_RINGS)  # the width of a ring
        self.rings = math.ceil(to_farthest_corner / self.ring)
        # Each cell counts twice, since it holds twice as many numbers as one on a line.
        self.size = 2 * math.prod(last - first + 1 for first, last in self.sides)

    def allocate(self, count: int) -> None:
        self.x, self.y = (
            self.target[k] + self.dx * np.arange(first, last + 1)
            for k, (first, last) in enumerate(self.sides)
        )
        rings = self.ring * (np.arange(self.rings) + 0.5)
        self.coords = {"x": self.x, "y": self.y, "component": np.array([0, 1]), "distance": rings}
        self.dims = {
            "density": ("x", "y"),
            "active_density": ("x", "y"),
            "control": ("x", "y", "component"),
            "distance_density": ("distance",),
            "outside": (),
        }
        self.arrays = _zeros(count, self.dims, self.coords)

    def record(self, frame: int, states: Array, pair: Encounter, applied: Array | None) -> None:
        """Fill one frame from the agents' states.

        A cell's control is the mean over a sample of its agents. It is taken from the controls
        `applied`, if they are given, and is otherwise computed from the feedback of `pair`.
        """
        n = states.shape[1]
        nx, ny = self.x.size, self.y.size
        arrays = self.arrays
        corner = np.array([self.x[0], self.y[0]]) - self.dx / 2
        counts, sample, cells = _plane_histogram(states, corner, self.dx, nx, ny)
        density = counts.reshape(nx, ny) / (n * self.dx**2)
        arrays["density"][frame] = density
        arrays["outside"][frame] = 1 - counts.sum() / n
        in_rings, _ = _histogram(_distances(states, self.target), 0.0, self.ring, self.rings)
        arrays["distance_density"][frame] = in_rings / (n * self.ring)
        if applied is not None:
            controls = applied[:, sample]
        elif pair.bound:
            count = n if n <= ATOMS else PARTNERS
            partners = states[:, np.random.default_rng(0).choice(n, count, replace=False)]
            controls = pair.fields(states[:, sample], partners, np.full(count, 1 / count)).control
        else:
            return

        def cell_sums(values: np.ndarray | None) -> np.ndarray:
            """Return each cell's sum of a value over the sample. None counts the agents."""
            return np.bincount(cells, values, counts.size).reshape(nx, ny)

        sampled = np.maximum(cell_sums(None), 1)
        control_sums = np.stack([cell_sums(controls[0]), cell_sums(controls[1])], -1)
        is_on = lengths(controls)[0] > self.on_above
        arrays["control"][frame] = control_sums / sampled[..., None]
        arrays["active_density"][frame] = density * cell_sums(is_on) / sampled

    def extremes(self, states: Array) -> tuple[float, float]:
        """Return 0 and the largest distance from the target, to be compared with a law's domain."""
        return 0.0, _distances(states, self.target).max()
