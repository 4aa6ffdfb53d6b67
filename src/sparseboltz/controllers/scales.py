"""A problem's own lengths, speeds and times, from which every default grid and step is derived.

They are estimates, good to a small factor. But they change exactly as the problem does under
other units, a shift or a reflection, so the answers do too. Times are on the pair's clock.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._support.checks import Array, Ends
from ..kernels.base import BaseKernel
from .objective import Objective

FENCE = 2.0  # an outlier lies beyond the middle 80% of the agents by this many times their width
SAMPLE = 32  # the number of agents that stand for the crowd
FARTHEST = 64.0  # a pair that repels without end is followed to this many times its first gap

#: The outward direction at a box's two corners: `box + margin * OUTWARDS` widens the box.
OUTWARDS = np.array([[-1.0], [1.0]])


class Span(Ends):
    """The ends (low, high) of the initial states, with a record of where in between they lie.

    A controller can use it as a plain pair. A box is an array of two corners, low and high.
    """

    whole: Array  # the box around all the agents
    bulk: Array  # the box without outliers
    sample: Array  # the states of `SAMPLE` typical agents, with one row for each axis
    duration: float  # of the run, if there is one

    def __new__(cls, whole: Array, bulk: Array, sample: Array, duration: float = 0.0) -> Self:
        # Widen a side of no length a little, so that low < high always holds.
        room = np.where(whole[0] < whole[1], 0, 1e-9 * (abs(whole).max() or 1))
        span = super().__new__(cls, as_ends(whole + room * OUTWARDS))
        span.whole = whole
        span.bulk = bulk
        span.sample = sample
        span.duration = duration
        return span

    def __getnewargs__(self) -> tuple[Array, Array, Array]:  # type: ignore[override]
        return self.whole, self.bulk, self.sample

    @classmethod
    def filled(cls, box: Array, duration: float = 0.0) -> Self:
        """Return the span of agents that fill a box evenly. Its sample is a Latin hypercube."""
        ranks = np.tile(np.arange(SAMPLE) + 0.5, (box.shape[1], 1))
        shares = np.random.default_rng(0).permuted(ranks, axis=1).T / SAMPLE
        return cls(box, box, (box[0] + shares * (box[1] - box[0])).T, duration)

    @classmethod
    def around(cls, states: Array, target: Array, duration: float) -> Self:
        """Return the span of these states, which have one row for each axis.

        The middle 80% of the agents, together with the target, decide who is an outlier.
        """
        n = states.shape[1]
        subset = states[:, np.linspace(0, n - 1, min(n, 100_000), dtype=int)]
        ranked = np.sort(subset)
        skipped = math.ceil(subset.shape[1] / 10 - 0.45)
        middle = hull(ranked[:, [skipped, -1 - skipped]].T, target)
        whole = bulk = np.array([states.min(axis=1), states.max(axis=1)])
        width = np.ptp(middle, axis=0).max()
        if width:
            low, high = (middle + FENCE * width * OUTWARDS)[..., None]
            inside = (states >= low) & (states <= high)
            least = states.min(axis=1, where=inside, initial=np.inf)
            greatest = states.max(axis=1, where=inside, initial=-np.inf)
            bulk = np.array([least, greatest])
        ranks = ((np.arange(SAMPLE) + 0.5) / SAMPLE * subset.shape[1]).astype(int)
        return cls(whole, bulk, subset[:, np.argsort(subset[0])[ranks]], duration)


def as_ends(box: Array) -> Ends:
    """Return a box as (low, high): two numbers, or two tuples of coordinates."""
    low, high = (tuple(end) if len(end) > 1 else end[0] for end in box.tolist())
    return low, high


def hull(*points: Array) -> Array:
    """Return the smallest box that holds all of these points and boxes."""
    rows = np.vstack(points)
    return np.array([rows.min(axis=0), rows.max(axis=0)])


@dataclass(frozen=True)
class Scales:
    """Where the agents go, and how fast."""

    crowd: Array  # the box of the bulk and any target, widened by noise and repulsion
    agents: Array  # the same with the outliers
    limits: Array  # the same with rare states: the tails of the noise, and pairs that run away
    length: float  # how far the bulk extends from the target: along an axis, or typically
    drift: float  # the largest speed of an agent without control, in a pair from the bulk
    attraction: float  # the largest P in the bulk
    speed: float  # the size of the largest control that is worth its price
    time: float  # the shortest of the time scales of drift, control, discount and noise


def scales_of(
    kernel: BaseKernel,
    objective: Objective | None,
    span: Span,
    target: Array,
    diffusion: float,
    walls: Array,
    foresight: float,
) -> Scales:
    """Return the scales of a problem whose agents start in `span`.

    `objective` is None without control, and `foresight` is how far ahead the control looks.
    `walls` is a box, which may be infinite.
    """
    duration = max(span.duration, foresight)

    # Widen the bulk by three standard deviations of the noise, unless something holds it in.
    noise = 3 * math.sqrt(diffusion * duration)
    if objective:
        settled = _settled_noise(objective, diffusion, foresight)
        noise = min(noise, settled)
        bulk = hull(span.bulk, target + noise * OUTWARDS)
        if not np.ptp(bulk, axis=0).any():  # the agents are on the target, and give no length
            bulk = target + own_length(objective) * OUTWARDS
    else:
        low, high = (span.bulk + noise * OUTWARDS).clip(*walls)[:, 0]
        if noise:
            attraction = min(kernel.unchecked([low, high], [high, low]))
            if attraction > 0:
                noise = min(noise, 3 * math.sqrt(diffusion / attraction))
        bulk = span.bulk + noise * OUTWARDS

    # Widen it by repulsion too. Pairs that run away for good count only towards the limits.
    spread, endless = _spread(kernel, bulk.clip(*walls), walls, duration)
    bulk = hull(span.bulk, bulk.clip(*walls) if endless else spread)
    if objective:
        bulk = hull(bulk, target)
    agents = hull(bulk, span.whole)
    noise_tails = target + 2 * settled * OUTWARDS if objective else bulk
    limits = hull(span.whole, spread, bulk, noise_tails.clip(*walls))

    width = float(np.ptp(bulk, axis=0).max())
    centre = target if objective else bulk.mean(axis=0)
    extents = abs(bulk - centre).max(axis=0)
    length = float(max(extents.max(), np.linalg.norm(extents) / math.sqrt(3)))

    # Sample the kernel on pairs along the bulk's longest side.
    axis = np.ptp(bulk, axis=0).argmax()
    x = np.linspace(bulk[0, axis], bulk[1, axis], 17)
    drifts = abs(_drift(kernel, x[:, None], x))
    drift = float(drifts.max(initial=0, where=np.isfinite(drifts)))
    strengths = kernel.unchecked(x[:, None], x)
    attraction = float(strengths.max(initial=0, where=np.isfinite(strengths)))

    speed = useful_speed(objective, length) if objective else 0.0
    rates = [objective.lam if objective else 0.0]
    if width:
        rates += [drift / width, speed / length, min(noise / length, 1) ** 2 / duration]
    if objective:  # outliers may be all that the control works on
        farthest = float(abs(agents - target).max())
        rates.append(useful_speed(objective, farthest) / max(farthest, length))
    time = 1 / max(rates) if any(rates) else math.inf
    return Scales(bulk, agents, limits, length, drift, attraction, speed, time)


def own_length(objective: Objective) -> float:
    """Return the distance from the target that costs about as much as a control at its bound."""
    power = 1 if objective.penalty == "l1" else 2
    return math.sqrt(objective.gamma * objective.bound**power)


def useful_speed(objective: Objective, length: float) -> float:
    """Return the largest control worth using on an agent at the distance `length` from the target.

    That is the u at which γ|u|, or γu² for ℓ2, equals 4·length², or the bound if that is smaller.
    """
    power = 1 if objective.penalty == "l1" else 2
    return min(objective.bound, (4 * length**2 / objective.gamma) ** (1 / power))


def _settled_noise(objective: Objective, diffusion: float, foresight: float) -> float:
    """Return how far from the target noise carries a lone agent that is controlled well."""
    if not diffusion:
        return 0.0
    gamma = objective.gamma
    foresight = 1 / max(objective.lam, 1 / foresight)
    if objective.penalty == "l1":
        zone = gamma / foresight + (1.5 * gamma * diffusion) ** (1 / 3)
    else:
        zone = 3 * math.sqrt(diffusion / 2 * (math.sqrt(gamma) + gamma / foresight))
    return zone + 3 * diffusion / objective.bound


def _drift(kernel: BaseKernel, x: Array, y: Array) -> Array:
    """Return the velocity ½P(x, y)(y − x) of the agent at x, as in the paper's (3.12)."""
    with np.errstate(invalid="ignore", over="ignore"):
        return kernel.unchecked(x, y) * (y - x) / 2


def _spread(kernel: BaseKernel, box: Array, walls: Array, duration: float) -> tuple[Array, bool]:
    """Return `box` as repulsion widens it in this time, and whether the agents part for good.

    A pair starts at the ends of the longest side, and is followed while it drifts apart.
    """
    axis = np.ptp(box, axis=0).argmax()
    centre = box.mean(axis=0)
    first_half_gap = half_gap = float(np.ptp(box[:, axis])) / 2
    if half_gap < np.finfo(float).tiny:  # so narrow that widening by a fifth would not change it
        return box.clip(*walls), False
    reached = wider = box
    while half_gap <= 1e12 * first_half_gap:
        pair = wider[:, axis]
        outwards = _drift(kernel, pair, pair[::-1]) * (-1, 1)
        if not outwards.max() > 0:
            return reached.clip(*walls), False
        # Widen the gap by a fifth, and take the time that this needs from what is left.
        duration = duration - 0.2 * half_gap / outwards.max()
        half_gap = 1.2 * half_gap
        wider = hull(box, centre + half_gap * OUTWARDS)
        reached = wider if duration >= 0 else reached
    reached = reached.clip(*(centre + FARTHEST * first_half_gap * OUTWARDS)).clip(*walls)
    return reached, bool(np.ptp(reached[:, axis]) > 8 * first_half_gap)
