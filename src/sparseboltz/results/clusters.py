"""Finding the clusters of a crowd on a line, which are the prominent peaks of its density.

`of_agents` works from the agents' states, and `of_cells` from a histogram. Both smooth the counts
with ever wider Gaussians, and keep the peaks that sampling noise cannot explain. The "blur" is
the standard deviation of such a Gaussian, in bins.

Every length here is a share of the crowd's own width, at the end or at the start of the run, so
the answer does not depend on the units.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._support.checks import Array

CONTRAST = 2  # a peak is this many times as dense as the valley that parts it from a higher one
# The margin by which a peak must exceed that, in the square root of its count of agents. Sampling
# noise gives the square root of any count a standard deviation of about 1/2.
NOISE = 3.0
AROUND = 32  # a peak has that contrast to the lower quartile within this many blurs as well
FOOT = 0.05  # a cluster ends where only this share of its peak's prominence is left
BINS = 2000  # the number of bins across the crowd
STRAYS = 0.001  # the share of the agents at each end that may be outliers, and so set no width
RESOLUTION = 0.005  # clusters that are closer than this share of the start's width are one
ISLAND = 0.02  # a separate group this narrow, as a share of the crowd's width, is never cut
SHRUNK = 4  # a crowd with no peak is one cluster if it is this many times as dense as at the start
FAR = 5  # groups that lie this many widths of the start apart are looked at one by one
CHANCE = 1e-3  # a few agents are a cluster if chance would bring them so close this rarely


class Span(NamedTuple):
    """The bins, or the sorted agents, from `start` up to but not including `stop`."""

    start: int
    stop: int

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.stop and other.start < self.stop


def _peaks_at(counts: Array, blur: int) -> list[Span]:
    """Return the bins of each peak that stands out from sampling noise, at one blur."""
    from scipy.signal import find_peaks, peak_widths  # slow to load

    size = counts.size
    if blur:  # the factor makes the variance equal to the mean again, as it is for a count
        counts = gaussian_filter1d(counts, blur) * 2 * np.sqrt(np.pi) * blur
    # A slight tilt makes one of two equal tops the higher. Mirror images at both ends keep the end
    # of the crowd from counting as a valley; the true bins then run from `size` to `2 * size`.
    tilted = counts * (1 + 1e-9 * np.arange(size) / size)
    mirrored = np.pad(tilted, size, "reflect")

    # First keep the tops that rise far enough above the higher of their two valleys.
    tops, properties = find_peaks(mirrored, prominence=NOISE**2)
    valleys = np.maximum(mirrored[properties["left_bases"]], mirrored[properties["right_bases"]])
    inside = (size <= tops) & (tops < 2 * size)
    likely = inside & (np.sqrt(mirrored[tops]) - np.sqrt(CONTRAST * valleys) > NOISE)
    tops = tops[likely]
    valleys = valleys[likely]

    # The lowest point of a valley is low partly by chance, and a crowd may thin out at its ends.
    # So compare each top with the lower quartile of its neighbourhood too.
    radius = min(AROUND * max(blur, 1), size)
    quartiles = [np.quantile(mirrored[top - radius : top + radius + 1], 0.25) for top in tops]
    excess = np.sqrt(mirrored[tops]) - np.sqrt(CONTRAST * np.maximum(valleys, quartiles))
    # Near an end the smoothing counts agents twice, which raises the variance.
    to_end = np.minimum(tops - size, 2 * size - 1 - tops)
    extra_variance = np.exp(-((to_end / blur) ** 2)) if blur else 0
    tops = tops[excess > NOISE * np.sqrt(1 + extra_variance)]
    if not tops.size:
        return []

    # A peak extends down to its foot, but not past the lowest bin between it and the next.
    *_, lefts, rights = peak_widths(mirrored, tops, 1 - FOOT)
    divides = [a + 1 + mirrored[a + 1 : b].argmin() for a, b in itertools.pairwise(tops)]
    starts = np.maximum(np.ceil(lefts), [size, *divides]) - size
    stops = np.minimum(np.floor(rights) + 1, [*divides, 2 * size]) - size
    return [Span(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True)]


def _peaks(counts: Array, finest: int) -> list[Span]:
    """Return the bins of each peak of a histogram of agents, from the sharpest to the broadest.

    The blur starts at `finest`, and doubles until it passes an eighth of the histogram.
    """
    peaks: list[Span] = []
    blur = finest
    while blur <= counts.size / 8:
        for peak in _peaks_at(counts, blur):
            known = [other for other in peaks if other.overlaps(peak)]
            if not known:
                peaks.append(peak)
            elif len(known) == 1 and known[0].stop - known[0].start > 16 * blur:
                peaks[peaks.index(known[0])] = peak  # the same peak, with less noise at its foot
        blur = max(1, 2 * blur)
    return peaks


def _stretches(flags: np.ndarray) -> list[Span]:
    """Return the stretches of consecutive true values."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [Span(int(start), int(stop)) for start, stop in changes.reshape(-1, 2)]


def _tight_groups(x: Array, width: float) -> list[Span]:
    """Return the groups of sorted agents that lie too close together for chance.

    This finds clusters of too few agents to make a peak. It finds none unless two thirds of the
    agents almost touch a neighbour, which shows that the crowd has gathered into points.
    """
    gaps = np.diff(x, prepend=-np.inf, append=np.inf)  # gaps[k] lies before agent k
    touching = gaps < 0.1 * width / x.size  # a tenth of the gap in an even crowd
    if np.mean(touching[:-1] | touching[1:]) < 2 / 3:
        return []
    groups = []
    for first_gap, stop in _stretches(touching | (gaps < 2 * width / BINS)):
        group = Span(first_gap - 1, stop)
        room = min(gaps[group.start], gaps[stop], width)  # up to the nearest other agent
        tightness = (x[stop - 1] - x[group.start]) / room
        # By chance, n gaps are together this short with a probability of about tightness ** n.
        n_gaps = stop - first_gap
        if tightness < CHANCE ** (1 / n_gaps):
            groups.append(group)
    return groups


def _widened_to_islands(x: Array, spans: list[Span], width: float) -> list[Span]:
    """Return the spans of sorted agents, each widened to the narrow island it lies on, if any.

    An island is a group with a wide gap on both sides. If a narrow one holds a single peak, then
    all of its agents belong to that cluster, even those beyond the foot of the peak.
    """
    after_wide_gaps = np.flatnonzero(np.diff(x) > ISLAND * width / 4) + 1
    widened = list(spans)
    for first, stop in itertools.pairwise([0, *after_wide_gaps, x.size]):
        island = Span(first, stop)
        on_it = [k for k, span in enumerate(spans) if span.overlaps(island)]
        if len(on_it) == 1 and x[island.stop - 1] - x[island.start] < ISLAND * width:
            span = widened[on_it[0]]
            widened[on_it[0]] = Span(min(span.start, island.start), max(span.stop, island.stop))
    return widened


def _joined(x: Array, spans: list[Span], resolution: float) -> list[Span]:
    """Return the spans of sorted agents in order, joined where centres are within `resolution`."""
    joined: list[Span] = []
    previous_centre = -np.inf
    for span in sorted(spans):
        centre = x[span.start : span.stop].mean()
        if centre - previous_centre < resolution:
            joined[-1] = Span(joined[-1].start, span.stop)
        else:
            joined.append(span)
        previous_centre = centre
    return joined


def _without_outliers(x: Array) -> Array:
    """Return the sorted agents without the few that lie far beyond all the others."""
    skipped = int(np.ceil(STRAYS * x.size)) if x.size > 3 else 0
    low, high = x[skipped], x[-1 - skipped]
    margin = (high - low) * (0.1 + 30 / x.size)  # a small crowd has wide gaps by chance
    return x[(low - margin <= x) & (x <= high + margin)]


def of_agents(states: Array, start_width: float) -> list[tuple[float, float]]:
    """Return the centre and the mass of each cluster of agents, from left to right.

    A mass is a share of all the agents. `start_width` is the crowd's width at the start of the run.
    """
    x = _without_outliers(np.sort(states))
    width = float(x[-1] - x[0])
    gaps = np.diff(x)
    if 0 < FAR * start_width < gaps.max(initial=0):  # one histogram would blur both groups
        groups = [group for group in np.split(x, [gaps.argmax() + 1]) if group.size > 1]
        return [
            (centre, mass * group.size / states.size)
            for group in groups
            for centre, mass in of_agents(group, start_width)
        ]
    rounding = 64 * np.spacing(abs(x).max())
    resolution = max(RESOLUTION * start_width, rounding)
    everyone = [Span(0, x.size)]
    if width <= resolution:
        spans = everyone
    else:
        bins = np.minimum(((x - x[0]) / width * BINS).astype(int), BINS - 1)
        peaks = _peaks(np.bincount(bins).astype(float), finest=1)
        agents_of_peaks = (np.searchsorted(bins, peak) for peak in peaks)
        spans = [Span(start, stop) for start, stop in agents_of_peaks if stop > start]
        spans += [tight for tight in _tight_groups(x, width) if not any(map(tight.overlaps, spans))]
        spans = _widened_to_islands(x, spans, width)
        if not spans and SHRUNK * width < start_width:
            spans = everyone
    clusters = (x[span.start : span.stop] for span in _joined(x, spans, resolution))
    return [(float(members.mean()), members.size / states.size) for members in clusters]


def of_cells(
    x: Array, masses: Array, n_agents: float, at_start: float
) -> list[tuple[float, float]]:
    """Return the centre and the mass of each cluster in a histogram, from left to right.

    The cells have their centres at `x`, and hold the shares `masses` of `n_agents` agents.
    `at_start` is the mass of a cell in an even crowd as wide as the start.
    """
    occupied = np.flatnonzero(masses > 0)
    if not occupied.size:
        return []
    crowd = slice(occupied[0], occupied[-1] + 1)
    x = x[crowd]
    masses = masses[crowd]
    counts = n_agents * masses
    if counts.size > 1:  # the crowd may fill only a part of its first and its last cell
        counts[[0, -1]] = counts[:2].max(), counts[-2:].max()
    spans = _peaks(counts, finest=0)
    # If most of the crowd has gathered in dense cells, each stretch of them is a cluster, even
    # without a peak. A cell with a single agent is never dense.
    dense = (masses > min(SHRUNK * at_start, 0.5)) & (n_agents * masses > 1.5)
    if masses[dense].sum() > 3 / 4 * masses.sum():
        spans += [span for span in _stretches(dense) if not any(map(span.overlaps, spans))]
    clusters = []
    for span in sorted(spans):
        cells = slice(span.start, span.stop)
        centre = np.average(x[cells], weights=masses[cells])
        clusters.append((float(centre), float(masses[cells].sum())))
    return clusters
