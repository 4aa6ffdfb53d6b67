"""Who meets whom: uniform pairing, and the fast pairing that imitates it.

Fast pairing works in rounds. A round deals the agents into blocks that fit the first-level
cache, shuffles each block, and then pairs its two halves under a new rotation at every step.

Every random number follows from the seed, the step and the block. So a run is the same on any
number of threads, and a checkpoint needs no generator state. The states have a row for each axis,
and every row is moved with the same random numbers.
"""

import functools
import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..._compile.compilation import Rows, compiled, flush, formula
from ..._compile.llvm import add
from ..._compile.streams import draw, shuffle, substream
from ..._support.checks import Array, Indices
from ...results.recording import SUMS, Sums
from .interaction import Interaction, interact
from .kicks import Disturbance, disturb

BLOCK = 2048  # agents: 16 kB for each axis
LINE = 8  # agents that move between blocks together: one cache line
ROW = BLOCK + 5 * LINE  # room for the longest block
LARGE = 64 * BLOCK  # agents from which blocks pay even for a single step
SAMPLE = 16_384  # agents that stand for a larger crowd in `share_on`
REMIX_TIME = 0.02  # the most units of time between remixes
COST_INTERVAL = 1e-3  # the most units of time between samples of the running cost


class Run(NamedTuple):
    """What the steps read."""

    rule: Interaction
    seed: int
    lam: float
    target: Array
    noise: Disturbance
    time_unit: float


@formula
def _copy(source: Array, i: int, destination: Array, j: int, n: int) -> None:
    """Copy a cache line, or the n agents that are left."""
    for k in range(LINE):  # a fixed count unrolls
        if k < n:
            destination[np.uint64(j + k)] = source[np.uint64(i + k)]


@formula
def new_tally() -> Rows:
    return np.zeros(1, SUMS)


@formula
def _book(total: Rows, tally: Rows, eps: float, lam: float, first: int, steps: int) -> None:
    """Let one step's tally stand for `steps` steps in the time integrals, and clear it."""
    weight = eps * steps * math.exp(-lam * eps * (first + 0.5 * (steps - 1)))
    total.state += weight * tally.state
    total.effort += weight * tally.effort / eps
    total.square += weight * tally.square / eps**2
    total.active += eps * steps * tally.active
    tally.state = tally.effort = tally.square = tally.active = 0.0


@formula
def _misses(x: Array, n: int, target: Array) -> float:
    """The sum of the first n agents' squared distances from the target.

    It is apart from the interaction, so that it rounds alike whichever one moves the agents.
    It must be inlined: as a call, it slows Test 2 by a third.
    """
    total = 0.0
    for axis in range(target.size):
        row, goal = x[axis], target[axis]
        for i in range(n):
            total = add(total, (row[i] - goal) ** 2)
    return total


@compiled
def _uniform_steps(run: Run, x: Array, first: int, last: int, totals: Array) -> None:
    """Algorithm 1 of the paper: a full shuffle before every step."""
    n, tallies = x.shape[1], new_tally()
    (tally,), (total,) = tallies, totals
    for step in range(first, last):
        for row in x:
            shuffle(row, n, n - 1, substream(run.seed, step))
        tally.state = _misses(x, n, run.target)
        interact(run.rule, x, 0, n // 2, n // 2, tallies, True)
        disturb(run.noise, x, n, substream(substream(run.seed, step), 0))
        _book(total, tally, run.rule.eps, run.lam, step, 1)
        flush(x.ravel())


@compiled
def _deal(n: int, seed: int, step: int) -> Indices:
    """The order in which this round's blocks take the population's cache lines."""
    lines = np.arange(-(-n // LINE))
    shuffle(lines, n // LINE, n // LINE, substream(seed, step))  # a short last line stays last
    return lines


@formula
def _rotate(values: Array) -> None:
    front = values[0]
    for k in range(values.size - 1):
        values[k] = values[k + 1]
    values[-1] = front


@compiled
def _run_blocks(
    run: Run, x: Array, first: int, steps: int, lines: Indices, edges: Indices, totals: Array
) -> None:
    """One round for the blocks between `edges`. Each adds its costs to its own row of `totals`."""
    rule, axes, tallies = run.rule, len(x), new_tally()
    (tally,) = tallies
    longest = int(min(max(COST_INTERVAL * run.time_unit / rule.eps, 1), 25))
    stride = (longest - 1) // 2 * 2 + 1  # odd, because laws may chatter
    space = np.empty(axes * ROW + LINE)
    offset = (-np.int64(space.ctypes.data) % 64) // 8  # to a cache line
    block = space[offset : offset + axes * ROW].reshape(axes, ROW)
    for b in range(edges.size - 1):
        start, n = edges[b], edges[b + 1] - edges[b]
        half, stream = n // 2, substream(substream(run.seed, first), -1 - start)
        for axis in range(axes):
            source, row = x[axis], block[axis]
            for i in range(0, n, LINE):
                _copy(source, lines[(start + i) // LINE] * LINE, row, i, n - i)
            shuffle(row, n, n - 1, substream(stream, 0))
        rotations, group = np.arange(half // LINE) * LINE, -(-steps // LINE)
        for sample in range(0, steps, stride):
            count = min(stride, steps - sample)
            for step in range(sample, sample + count):
                # Rotations are whole cache lines, to keep the vector loop aligned; shifting the
                # second half by one agent, now and then, reaches the offsets in between. None
                # repeats: meeting a partner twice would add noise that a large population lacks.
                if step % group == 0:
                    shuffle(rotations, rotations.size, group, substream(stream, 2 + step))
                    for axis in range(axes):
                        _rotate(block[axis, half : 2 * half])
                measure, r = step == sample + count // 2, rotations[step % group]
                if n % 2:  # the last agent sits out
                    j = draw(substream(stream, 1), step, n)
                    for axis in range(axes):
                        block[axis, n - 1], block[axis, j] = block[axis, j], block[axis, n - 1]
                if measure:
                    tally.state = _misses(block, n, run.target)
                interact(rule, block, 0, half + r, half - r, tallies, measure)
                interact(rule, block, half - r, half, r, tallies, measure)
                disturb(run.noise, block, n, substream(stream, -1 - step))
            _book(totals[b], tally, rule.eps, run.lam, first + sample, count)
        for axis in range(axes):
            row, destination = block[axis], x[axis]
            flush(row[:n])
            for i in range(0, n, LINE):
                _copy(row, i, destination, lines[(start + i) // LINE] * LINE, n - i)


@compiled
def _meet_halves(rule: Interaction, x: Array, tally: Rows) -> None:
    interact(rule, x, 0, x.shape[1] // 2, x.shape[1] // 2, tally, True)


def trial(rule: Interaction, states: Array) -> tuple[Array, Sums]:
    """A copy of the states after their first half has met the second, and the controls' sums."""
    moved, tally = np.array(states, order="C"), np.zeros(1, SUMS)
    _meet_halves(rule, moved, tally)
    return moved, Sums(*tally.view(float))


def share_on(rule: Interaction, states: Array) -> float:
    """The share of the agents that get a control, in a trial encounter of a sample of them."""
    sample = _sample(states.shape[1])
    return trial(rule, states.take(sample, axis=1))[1].active / (sample.size // 2 * 2)


@functools.lru_cache(maxsize=4)
def _sample(n: int) -> Indices:
    return np.random.default_rng(0).choice(n, min(n, SAMPLE), replace=False)


def steps_per_round(n: int, eps: float) -> int:
    """How many steps fast pairing takes between remixes; 0 means uniform pairing.

    Partners within a round never repeat, which lowers an agent's noise variance by the share
    steps/n. The last bound keeps that within 1%.
    """
    steps = min(int(REMIX_TIME / eps + 1e-9), BLOCK // 4 - 2 * LINE, n // 100)
    return max(steps, 1) if steps >= 4 or n >= LARGE else 0


class Pairing:
    """Advances a population, in pieces short enough for Python to notice Ctrl-C."""

    def __init__(self, n: int, eps: float, fast: bool, threads: int = 1) -> None:
        self.n, self.threads, self.round = n, threads, steps_per_round(n, eps) if fast else 0
        blocks = -(-n // BLOCK)
        self.edges = np.arange(blocks + 1) * (n // (2 * LINE)) // blocks * 2 * LINE
        self.edges[-1] = n

    def compile(self) -> None:
        """Compile or load the loops of fast pairing now, by a round that has no blocks."""
        if self.round:
            x = np.empty((2, 2))
            run = Run(Interaction(0, 0, 1.0), 0, 0.0, x[0], Disturbance(), 1.0)
            _run_blocks(run, x, 0, 0, _deal(0, 0, 0), self.edges[:1], np.empty(0, SUMS))

    def advance(
        self, x: Array, first: int, limit: int, totals: Array, pool: Executor, run: Run
    ) -> int:
        """Take some steps from `first`, not past `limit`, and return the step reached."""
        common = run, x, first
        if not self.round:
            last = min(limit, first + max(1, 2_000_000 // x.size))
            _uniform_steps(*common, last, totals.view(SUMS))
            return last

        steps, blocks = min(self.round, limit - first), self.edges.size - 1
        lines, costs = _deal(self.n, run.seed, first), np.zeros(blocks, SUMS)
        worth_waking = x.size * steps > 500_000 or x.size >= LARGE
        threads = min(self.threads, blocks) if worth_waking else 1
        size = min(-(-blocks // threads), max(1, 3200 // (steps * run.target.size)))
        tasks = iter(range(0, blocks, size))

        def work() -> None:
            for b in tasks:
                edges = self.edges[b : b + size + 1]
                _run_blocks(*common, steps, lines, edges, costs[b : b + size])

        try:
            for worker in [pool.submit(work) for _ in range(threads) if threads > 1]:
                worker.result()
            work()  # all of it, if there is one thread
        finally:
            list(tasks)  # after Ctrl-C, leave the workers nothing more to take
        totals += costs.view(float).reshape(blocks, -1).sum(axis=0)
        return first + steps
