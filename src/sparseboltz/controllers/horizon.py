"""What the finite and the infinite horizon share: the choice of a grid, and of a scheme."""

import functools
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
from .grids import Cover
from .objective import Controller
from .reduced import iteration as reduced
from .reduced import reduced_law as in_space
from .scales import OUTWARDS, Span, hull, own_length, scales_of

DEFAULT_GRID, LEAST_DEFAULT_GRID, DEFAULT_REDUCED_GRID = 321, 81, 97
MARGIN = 0.125  # of the span, on each side: repulsion pushes pairs outwards

# By digest, since equal objects of a user's class can still differ in what they refer to.
LAWS, _REDUCED = Recent[BellmanLaw](8), Recent[reduced.ReducedSolution](8)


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
            checks.within_limit("grid", grid, checks.MAX_GRID, 400 * grid**2)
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
        """The law for a pair with time step `dt`, whose states start within `span`.

        In one dimension it is optimal under the noise `diffusion`, which adds (D/2)ΔV to the HJB
        equation. The grid then ends at the `walls`, which stop an agent for free, unless a `domain`
        ends before them. In more dimensions the law assumes neither noise nor walls.

        An `AccuracyWarning` says if the law's `error` is above 5%.
        """
        check_kernel(kernel, dimension)
        diffusion, walls = checks.noise(diffusion, walls, dimension)
        dt, dimension = checks.positive("dt", dt), int(dimension)
        target = np.full(dimension, checks.point("target", self.target, dimension))
        if dimension > 1 and self.assumed_diffusion:
            raise ValueError("assumed_diffusion is for one dimension; leave it out")
        if not isinstance(span, Span):
            box = checks.corners(checks.box("span", span, dimension), dimension)
            span = self._guessed(box, target)
        fence = checks.corners(walls, dimension)
        if dimension == 1 and not self.domain:
            checks.real("target (inside walls)", target[0], *fence[:, 0])
        scales = scales_of(kernel, self, span, target, diffusion, fence, self.foresight)
        boxes = [scales.crowd, scales.agents, scales.limits]
        if dimension > 1:
            law = self._in_space(kernel, dt, self._ball(boxes, target), dimension)
            if self.penalty == "l1" and dt * self.bound > 4 * ACCURATE * scales.length:
                too_coarse(
                    f"one step at the bound goes {dt * self.bound:.2g}, in a crowd that reaches "
                    f"{scales.length:.2g} from the target. In more than one dimension the law "
                    "needs short steps: lower the bound, or the step (eps or dt)"
                )
        else:
            cover = self._line(boxes, fence)
            # The work at a node grows with the square of the cells that a step can cross.
            speed = min(self.bound, np.inf if self.penalty == "l1" else scales.speed + scales.drift)
            with np.errstate(over="ignore", divide="ignore"):  # infinity is clipped like the rest
                half = 3 * np.ptp(cover.crowd) / (dt * speed)
            n = 2 * int(np.clip(half + 1e-6, LEAST_DEFAULT_GRID // 2, DEFAULT_GRID // 2)) + 1
            assumed = diffusion if self.assumed_diffusion is None else self.assumed_diffusion
            law = self._on_line(kernel, dt, cover, self.grid or n, assumed)
        return self._judged(law, span)

    def _key(self, kernel: BaseKernel, *setting: object) -> str:
        """A name for a solve, which changes with anything that could change its result."""
        return digest([self, self.attributes, kernel.attributes, *setting])

    def _on_line(
        self, kernel: BaseKernel, dt: float, cover: Cover, n: int, diffusion: float
    ) -> BellmanLaw:
        def solve() -> BellmanLaw:
            if self.lookup == "minimiser":
                compile_minimiser_ahead()
            solution = interruptible(lambda: self.solution(kernel, dt, cover, n, diffusion))
            return on_line.law_from(kernel, solution, self.target, self.lookup)

        law = LAWS.get(self._key(kernel, dt, [*cover], n, diffusion), solve)
        return replace(law, kernel=kernel)

    def _in_space(self, kernel: BaseKernel, dt: float, cover: Cover, dimension: int) -> BellmanLaw:
        if self.lookup != "minimiser":
            raise ValueError(f"lookup={self.lookup!r} is for one dimension; leave it out")
        n, most = self.grid or DEFAULT_REDUCED_GRID, checks.MAX_REDUCED_GRID
        checks.within_limit("grid, in more than one dimension,", n, most, 70 * n**3)
        solve = functools.partial(interruptible, lambda: self.reduced_solution(kernel, cover, n))
        solution = _REDUCED.get(self._key(kernel, [*cover]), solve)
        return in_space.law_from(kernel, solution, self, dt, dimension)

    def _guessed(self, box: Array, target: Array) -> Span:
        """The agents in a box. If that reaches far to one side only, they may be just outliers."""
        nearer, farther = (ends(abs(box - target), axis=0).max() for ends in (np.min, np.max))
        own, span = own_length(self), Span.filled(box)
        near = 2 * max(nearer, own if own < farther or nearer < farther / 1000 else 0)
        if farther > 4 * near and (box[0] <= target).all() and (target <= box[1]).all():
            span.bulk = box.clip(*(target + near * OUTWARDS))
        return span

    def _line(self, boxes: list[Array], walls: Array) -> Cover:
        """The grid on a line, for the crowd, all the agents, and the strays."""
        crowd, agents, limits = boxes
        if self.domain:
            crowd = agents = ends = np.reshape(self.domain, (2, 1)).clip(*walls)
        else:
            margin = MARGIN * np.ptp(crowd)
            crowd = crowd + margin * OUTWARDS
            crowd = np.where(OUTWARDS * (walls - crowd) < margin, walls, crowd)
            beyond = np.maximum(OUTWARDS * (agents - crowd), 0)
            agents = hull(crowd, agents + beyond * MARGIN * OUTWARDS)
            ends = np.where(np.isfinite(walls), walls, hull(agents, limits))
        intervals = (tuple(box.clip(*walls).ravel().tolist()) for box in (crowd, agents, ends))
        return Cover(*intervals, tuple((ends == walls).ravel().tolist()))  # type: ignore[call-arg]

    def _ball(self, boxes: list[Array], target: Array) -> Cover:
        """The same for the distances from the target, in more dimensions."""
        if self.domain:
            boxes = [np.reshape(self.domain, (2, 1))] * 3
        radii = [float(np.linalg.norm(abs(box - target).max(axis=0))) for box in boxes]
        crowd, agents = (r * (1 if self.domain else 1 + 2 * MARGIN) for r in radii[:2])
        return Cover((0.0, crowd), (0.0, agents), (0.0, max(agents, radii[2])))

    def _judged(self, law: BellmanLaw, span: Span) -> BellmanLaw:
        """The law with its error over the pairs of all agents, or of the crowd if that is more."""
        error = 0.0
        for sample in (span.sample.T, span.sample.T.clip(*span.bulk)):
            x = sample[:, 0] if law.dimension == 1 else sample
            if (value := law.value(x[:, None], x).sum()) > 0:
                error = max(error, abs(law.rough_error(x[:, None], x)).sum() / value)
        if error > ACCURATE:
            n = law.attributes["bellman_grid"]
            also = " or a narrower domain" * bool(self.domain)
            also += " or a shorter time_step" * bool(getattr(self, "time_step", None))
            too_coarse(
                f"the Bellman grid of {n} nodes is too coarse for this problem: V is off by about "
                f"{error:.0%} where the agents are. Give {type(self).__name__} a larger grid"
                f"{also}, and see with sb.refine whether the cost moves"
            )
        return replace(law, error=float(error))

    @property
    def foresight(self) -> float:
        """About how far ahead the law looks."""
        raise NotImplementedError

    def solution(
        self, kernel: BaseKernel, dt: float, cover: Cover, n: int, diffusion: float = 0.0
    ) -> Solution:
        """The value function on a line, with n nodes over the crowd."""
        raise NotImplementedError

    def reduced_solution(self, kernel: BaseKernel, cover: Cover, n: int) -> reduced.ReducedSolution:
        """The value function in any dimension, with n nodes for each length over the crowd."""
        raise NotImplementedError
