"""What the finite and the infinite horizon share: choosing a grid, and solving on it.

`BellmanController.solve` estimates where the agents will go and lays a grid over that region. It
solves the Bellman equation there, or reuses a recent solution, and warns if the grid is too coarse.
"""

from dataclasses import replace

import numpy as np

from .._support import checks
from .._support.accuracy import ACCURATE, too_coarse
from .._support.checks import Array, Ends
from .._support.digest import digest
from .._support.recent import Recent
from .._support.threads import interruptible
from ..kernels.base import BaseKernel, check_kernel
from .bellman import bellman_law as on_line
from .bellman.bellman_law import LOOKUPS, BellmanLaw
from .bellman.fast_minimiser import compile_minimiser_ahead
from .bellman.iteration import Solution
from .grids import Cover, Interval
from .objective import Controller
from .reduced import iteration as reduced
from .reduced import reduced_law as in_space
from .scales import OUTWARDS, Scales, Span, hull, own_length, scales_of

DEFAULT_GRID = 321  # nodes over the bulk of the agents, on a line
LEAST_DEFAULT_GRID = 81  # the fewest that a long time step lowers this default to
DEFAULT_REDUCED_GRID = 97  # nodes for each length, in more than one dimension
MARGIN = 0.125  # of the bulk's width, added on each side: repulsion pushes pairs outwards
_CELLS_PER_STEP = 6  # the most that one step should cross on the default grid

# The latest solutions, on a line and in more dimensions. Their keys are digests, because equal
# objects of a user's class can still differ in what they refer to.
LAWS = Recent[BellmanLaw](8)
_REDUCED = Recent[reduced.ReducedSolution](8)


class BellmanController(Controller):
    """A controller that solves for the pair's value function on a grid."""

    grid: int | None
    domain: tuple[float, float] | None
    lookup: str
    assumed_diffusion: float | None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("lookup", self.lookup, LOOKUPS)
        if self.grid is not None:
            grid = checks.whole("grid", self.grid, 5)
            memory = 400 * grid**2  # in bytes, roughly
            checks.within_limit("grid", grid, checks.MAX_GRID, memory)
            checks.store(self, grid=grid)
        if self.assumed_diffusion is not None:
            assumed = checks.real("assumed_diffusion", self.assumed_diffusion, 0)
            checks.store(self, assumed_diffusion=assumed)
        if self.domain is not None:
            domain = checks.interval("domain", self.domain)
            for coordinate in np.ravel(self.target):
                checks.real("target (inside domain)", coordinate, *domain)
            checks.store(self, domain=domain)

    def solve(
        self,
        kernel: BaseKernel,
        dt: float = 1e-4,
        *,
        span: Ends = (-1.0, 1.0),
        dimension: int = 1,
        diffusion: float = 0.0,
        walls: Ends | None = None,
    ) -> BellmanLaw:
        """Return the law for a pair with time step `dt`, whose states start within `span`.

        In one dimension it is optimal under the noise `diffusion`, which adds (D/2)ΔV to the HJB
        equation. The grid then ends at the `walls`, which stop an agent for free, unless a `domain`
        ends before them. In more dimensions the law assumes neither noise nor walls.

        An `AccuracyWarning` says if the law's `error` is above 5%.
        """
        check_kernel(kernel, dimension)
        diffusion, walls = checks.noise(diffusion, walls, dimension)
        dt = checks.positive("dt", dt)
        dimension = int(dimension)
        target = np.full(dimension, checks.point("target", self.target, dimension))
        if dimension > 1 and self.assumed_diffusion:
            raise ValueError("assumed_diffusion is for one dimension; leave it out")
        if not isinstance(span, Span):
            box = checks.corners(checks.box("span", span, dimension), dimension)
            span = self._guess_span(box, target)
        wall_box = checks.corners(walls, dimension)
        if dimension == 1 and not self.domain:
            checks.real("target (inside walls)", target[0], *wall_box[:, 0])
        scales = scales_of(kernel, self, span, target, diffusion, wall_box, self.foresight)
        if dimension > 1:
            law = self._law_in_space(kernel, dt, self._cover_in_space(scales, target), dimension)
            if self.penalty == "l1" and dt * self.bound > 4 * ACCURATE * scales.length:
                too_coarse(
                    f"one step at the bound goes {dt * self.bound:.2g}, in a crowd that reaches "
                    f"{scales.length:.2g} from the target. In more than one dimension the law "
                    "needs short steps: lower the bound, or the step (eps or dt)"
                )
        else:
            cover = self._cover_on_line(scales, wall_box)
            n = self.grid or self._default_grid(scales, cover, dt)
            assumed = diffusion if self.assumed_diffusion is None else self.assumed_diffusion
            law = self._law_on_line(kernel, dt, cover, n, assumed)
        return self._with_error(law, span)

    def _default_grid(self, scales: Scales, cover: Cover, dt: float) -> int:
        """Return the default number of nodes over the bulk, on a line. It is odd.

        The work at a node grows with the square of the cells that a step can cross, so a long
        step gets a coarser grid.
        """
        speed = self.bound  # an ℓ1 control is either off or at its bound
        if self.penalty != "l1":
            speed = min(self.bound, scales.speed + scales.drift)
        with np.errstate(over="ignore", divide="ignore"):  # infinity is clipped like the rest
            half_cells = _CELLS_PER_STEP / 2 * np.ptp(cover.crowd) / (dt * speed)
        return 2 * int(np.clip(half_cells + 1e-6, LEAST_DEFAULT_GRID // 2, DEFAULT_GRID // 2)) + 1

    def _key(self, kernel: BaseKernel, *setting: object) -> str:
        """Return a cache key that changes with anything that could change a solution."""
        return digest([self, self.attributes, kernel.attributes, *setting])

    def _law_on_line(
        self, kernel: BaseKernel, dt: float, cover: Cover, n: int, diffusion: float
    ) -> BellmanLaw:
        """Return the law in one dimension, from the cache if it was solved recently."""

        def solve() -> BellmanLaw:
            if self.lookup == "minimiser":
                compile_minimiser_ahead()
            solution = interruptible(lambda: self.solution(kernel, dt, cover, n, diffusion))
            return on_line.law_from(kernel, solution, self.target, self.lookup)

        law = LAWS.get(self._key(kernel, dt, [*cover], n, diffusion), solve)
        return replace(law, kernel=kernel)

    def _law_in_space(
        self, kernel: BaseKernel, dt: float, cover: Cover, dimension: int
    ) -> BellmanLaw:
        """Return the law in more than one dimension.

        The value function depends on neither `dt` nor the dimension, so one cached solution serves
        them all.
        """
        if self.lookup != "minimiser":
            raise ValueError(f"lookup={self.lookup!r} is for one dimension; leave it out")
        n = self.grid or DEFAULT_REDUCED_GRID
        memory = 70 * n**3  # in bytes, roughly
        checks.within_limit("grid, in more than one dimension,", n, checks.MAX_REDUCED_GRID, memory)

        def solve() -> reduced.ReducedSolution:
            return interruptible(lambda: self.reduced_solution(kernel, cover, n))

        solution = _REDUCED.get(self._key(kernel, [*cover]), solve)
        return in_space.law_from(kernel, solution, self, dt, dimension)

    def _guess_span(self, box: Array, target: Array) -> Span:
        """Return a guess of where the agents are, when only a box around them is known.

        They are taken to fill the box. But if it holds the target and extends much farther to one
        side than to the other, the far part is taken to hold only outliers.
        """
        distances = abs(box - target)
        nearer = distances.min(axis=0).max()
        farther = distances.max(axis=0).max()
        # The bulk is also as wide as the objective's own length, unless that exceeds the box
        # and the nearer side is long enough to give a scale.
        own = own_length(self)
        own_counts = own < farther or nearer < farther / 1000
        bulk_radius = 2 * max(nearer, own if own_counts else 0)
        holds_target = (box[0] <= target).all() and (target <= box[1]).all()
        span = Span.filled(box)
        if holds_target and farther > 4 * bulk_radius:
            span.bulk = box.clip(*(target + bulk_radius * OUTWARDS))
        return span

    def _cover_on_line(self, scales: Scales, walls: Array) -> Cover:
        """Return the intervals that the grid must cover in one dimension, within the walls."""
        if self.domain:
            bulk = agents = ends = np.reshape(self.domain, (2, 1)).clip(*walls)
        else:
            margin = MARGIN * np.ptp(scales.crowd)
            bulk = scales.crowd + margin * OUTWARDS
            # A wall within one more margin is too near for a tail, so the even part goes up to it.
            bulk = np.where(OUTWARDS * (walls - bulk) < margin, walls, bulk)
            beyond = np.maximum(OUTWARDS * (scales.agents - bulk), 0)
            agents = hull(bulk, scales.agents + beyond * MARGIN * OUTWARDS)
            ends = np.where(np.isfinite(walls), walls, hull(agents, scales.limits))

        def interval(box: Array) -> Interval:
            low, high = box.clip(*walls).ravel().tolist()
            return low, high

        wall_below, wall_above = (ends == walls).ravel().tolist()
        return Cover(interval(bulk), interval(agents), interval(ends), (wall_below, wall_above))

    def _cover_in_space(self, scales: Scales, target: Array) -> Cover:
        """Return the distances from the target that the grid must cover in more dimensions."""

        def radius(box: Array) -> float:
            """Return the distance from the target to the box's farthest corner."""
            return float(np.linalg.norm(abs(box - target).max(axis=0)))

        if self.domain:
            return Cover.even((0.0, radius(np.reshape(self.domain, (2, 1)))))
        bulk = radius(scales.crowd) * (1 + 2 * MARGIN)
        agents = radius(scales.agents) * (1 + 2 * MARGIN)
        end = max(agents, radius(scales.limits))
        return Cover(crowd=(0.0, bulk), agents=(0.0, agents), ends=(0.0, end))

    def _with_error(self, law: BellmanLaw, span: Span) -> BellmanLaw:
        """Return the law with its `error` set, and warn if that is above `ACCURATE`.

        The error is that of V, relative to V, over the pairs of a sample of agents. It is measured
        again with the outliers moved into the bulk, since their large V could hide the error of
        all the others, and the larger result counts.
        """
        error = 0.0
        for sample in (span.sample.T, span.sample.T.clip(*span.bulk)):
            x = sample[:, 0] if law.dimension == 1 else sample
            total_value = law.value(x[:, None], x).sum()
            if total_value > 0:
                error = max(error, abs(law.rough_error(x[:, None], x)).sum() / total_value)
        if error > ACCURATE:
            n = law.attributes["bellman_grid"]
            also = ""
            if self.domain:
                also += " or a narrower domain"
            if getattr(self, "time_step", None):
                also += " or a shorter time_step"
            too_coarse(
                f"the Bellman grid of {n} nodes is too coarse for this problem: V is off by about "
                f"{error:.0%} where the agents are. Give {type(self).__name__} a larger grid"
                f"{also}, and see with sb.refine whether the cost moves"
            )
        return replace(law, error=float(error))

    @property
    def foresight(self) -> float:
        """Roughly how far ahead the law looks, as a time on the pair's clock."""
        raise NotImplementedError

    def solution(
        self, kernel: BaseKernel, dt: float, cover: Cover, n: int, diffusion: float = 0.0
    ) -> Solution:
        """Return the value function on a line, with n nodes over the bulk of the agents."""
        raise NotImplementedError

    def reduced_solution(self, kernel: BaseKernel, cover: Cover, n: int) -> reduced.ReducedSolution:
        """Return the value function in more dimensions. Each length gets n nodes over the bulk."""
        raise NotImplementedError
