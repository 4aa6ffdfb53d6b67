"""Who meets whom: the uniform pairing of the paper's Algorithm 1, and a fast imitation of it.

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

BLOCK = 2048  # agents in a block: 16 kB for each axis
LINE = 8  # agents that move between blocks together: one cache line
ROW = BLOCK + 5 * LINE  # room for the longest block
LARGE = 64 * BLOCK  # agents from which blocks pay even for a single step
SAMPLE = 16_384  # agents that stand for a larger crowd in `share_on`
REMIX_TIME = 0.02  # the longest round, in the model's units of time
COST_INTERVAL = 1e-3  # the most units of time between samples of the running cost
_LONGEST_STRIDE = 25  # the most steps between those samples
# Python notices Ctrl-C only between calls of compiled code, so each call does limited work.
_UNIFORM_WORK = 2_000_000  # coordinates × steps in a call of `_uniform_steps`
_BLOCK_WORK = 3200  # blocks × steps × axes in a call of `_run_blocks`
_THREADED_WORK = 500_000  # coordinates × steps in a round, above which threads pay


class Run(NamedTuple):
    """All that the compiled steps read, apart from the states."""

    rule: Interaction
    seed: int
    lam: float
    target: Array
    noise: Disturbance
    time_unit: float


@formula
def _copy(source: Array, i: int, destination: Array, j: int, n: int) -> None:
    """Copy a cache line from source[i:] to destination[j:]; or only n agents, if that is fewer."""
    for k in range(LINE):  # a fixed count unrolls
        if k < n:
            destination[np.uint64(j + k)] = source[np.uint64(i + k)]


@formula
def new_tally() -> Rows:
    """Return an array with one record of Sums, all zero."""
    return np.zeros(1, SUMS)


@formula
def _book(total: Rows, tally: Rows, eps: float, lam: float, first: int, steps: int) -> None:
    """Add one step's tally to the time integrals of the paper's cost (4.18), and clear it.

    The tally stands for `steps` steps from `first`, and is discounted at their middle. It holds
    the pushes 2εu, so dividing by ε gives the controls 2u.
    """
    weight = eps * steps * math.exp(-lam * eps * (first + 0.5 * (steps - 1)))
    total.state += weight * tally.state
    total.effort += weight * tally.effort / eps
    total.square += weight * tally.square / eps**2
    total.active += eps * steps * tally.active
    tally.state = tally.effort = tally.square = tally.active = 0.0


@formula
def _misses(x: Array, n: int, target: Array) -> float:
    """Return the sum of the first n agents' squared distances from the target.

    It is apart from the interaction, so that it rounds alike whichever one moves the agents.
    It must be inlined: as a call, it slows Test 2 by a third.
    """
    total = 0.0
    for axis in range(target.size):
        row = x[axis]
        goal = target[axis]
        for i in range(n):
            total = add(total, (row[i] - goal) ** 2)
    return total


@compiled
def _uniform_steps(run: Run, x: Array, first: int, last: int, totals: Array) -> None:
    """Take the steps from `first` up to `last` in place, as in the paper's Algorithm 1.

    Each step shuffles all agents, and lets the first half meet the second by (4.20). The costs
    are added to the one record in `totals`.
    """
    n = x.shape[1]
    tallies = new_tally()
    (tally,) = tallies
    (total,) = totals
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
    """Return the random order in which this round's blocks take the crowd's cache lines."""
    lines = np.arange(-(-n // LINE))
    shuffle(lines, n // LINE, n // LINE, substream(seed, step))  # a short last line stays last
    return lines


@formula
def _rotate(values: Array) -> None:
    """Move each value one place forward, and the first to the end."""
    front = values[0]
    for k in range(values.size - 1):
        values[k] = values[k + 1]
    values[-1] = front


@compiled
def _run_blocks(
    run: Run, x: Array, first: int, steps: int, lines: Indices, edges: Indices, totals: Array
) -> None:
    """Take one round of `steps` steps from `first`, in place, for the blocks between `edges`.

    A block is gathered from x in the order of `lines`, takes all of its steps while it is in the
    cache, and is put back. It adds its costs to its own row of `totals`, so their sum does not
    depend on the threads.
    """
    rule = run.rule
    axes = len(x)
    tallies = new_tally()
    (tally,) = tallies
    # The cost is sampled once in `stride` steps. That number is odd, because a law that chatters
    # between two controls would otherwise always be seen at the same one.
    longest = int(min(max(COST_INTERVAL * run.time_unit / rule.eps, 1), _LONGEST_STRIDE))
    stride = (longest - 1) // 2 * 2 + 1
    space = np.empty(axes * ROW + LINE)
    offset = (-np.int64(space.ctypes.data) % 64) // 8  # so that the block begins on a cache line
    block = space[offset : offset + axes * ROW].reshape(axes, ROW)
    for b in range(edges.size - 1):
        start = edges[b]
        n = edges[b + 1] - edges[b]
        half = n // 2
        stream = substream(substream(run.seed, first), -1 - start)
        for axis in range(axes):
            source = x[axis]
            row = block[axis]
            for i in range(0, n, LINE):
                _copy(source, lines[(start + i) // LINE] * LINE, row, i, n - i)
            shuffle(row, n, n - 1, substream(stream, 0))
        rotations = np.arange(half // LINE) * LINE
        group = -(-steps // LINE)  # the steps between two shifts of the second half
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
                measure = step == sample + count // 2
                rotation = rotations[step % group]
                if n % 2:  # a random agent is swapped to the last place, and sits this step out
                    j = draw(substream(stream, 1), step, n)
                    for axis in range(axes):
                        block[axis, n - 1], block[axis, j] = block[axis, j], block[axis, n - 1]
                if measure:
                    tally.state = _misses(block, n, run.target)
                # Agent k meets agent half + (k + rotation) % half, which takes two straight runs.
                interact(rule, block, 0, half + rotation, half - rotation, tallies, measure)
                interact(rule, block, half - rotation, half, rotation, tallies, measure)
                disturb(run.noise, block, n, substream(stream, -1 - step))
            _book(totals[b], tally, rule.eps, run.lam, first + sample, count)
        for axis in range(axes):
            row = block[axis]
            destination = x[axis]
            flush(row[:n])
            for i in range(0, n, LINE):
                _copy(row, i, destination, lines[(start + i) // LINE] * LINE, n - i)


@compiled
def _meet_halves(rule: Interaction, x: Array, tally: Rows) -> None:
    """Let the first half of the agents meet the second in place, and add up their pushes."""
    interact(rule, x, 0, x.shape[1] // 2, x.shape[1] // 2, tally, True)


def trial(rule: Interaction, states: Array) -> tuple[Array, Sums]:
    """Return a copy of the states after their first half has met the second, and the Sums."""
    moved = np.array(states, order="C")
    tally = np.zeros(1, SUMS)
    _meet_halves(rule, moved, tally)
    return moved, Sums(*tally.view(float))


def share_on(rule: Interaction, states: Array) -> float:
    """Return the share of the agents that get a control, in a trial encounter of a sample."""
    sample = _sample(states.shape[1])
    _, sums = trial(rule, states.take(sample, axis=1))
    paired = sample.size // 2 * 2
    return sums.active / paired


@functools.lru_cache(maxsize=4)
def _sample(n: int) -> Indices:
    """Return up to SAMPLE of the numbers below n, in a random order that is always the same."""
    return np.random.default_rng(0).choice(n, min(n, SAMPLE), replace=False)


def steps_per_round(n: int, eps: float) -> int:
    """Return how many steps fast pairing takes in a round; 0 means uniform pairing.

    `eps` is in the model's units of time. Partners within a round never repeat, which lowers an
    agent's noise variance by the share steps/n. The last bound keeps that within 1%.
    """
    steps = min(int(REMIX_TIME / eps + 1e-9), BLOCK // 4 - 2 * LINE, n // 100)
    return max(steps, 1) if steps >= 4 or n >= LARGE else 0


class Pairing:
    """Advances a crowd of n agents, in pieces short enough for Python to notice Ctrl-C."""

    def __init__(self, n: int, eps: float, fast: bool, threads: int = 1) -> None:
        self.n = n
        self.threads = threads
        self.round = steps_per_round(n, eps) if fast else 0
        blocks = -(-n // BLOCK)
        # Each half of a block is a whole number of cache lines. The last block takes what is left.
        self.edges = np.arange(blocks + 1) * (n // (2 * LINE)) // blocks * 2 * LINE
        self.edges[-1] = n

    def compile(self) -> None:
        """Compile or load the loops of fast pairing now, by a round that has no blocks."""
        if self.round:
            x = np.empty((2, 2))
            run = Run(
                rule=Interaction(function=0, rule=0, eps=1.0),
                seed=0,
                lam=0.0,
                target=x[0],
                noise=Disturbance(),
                time_unit=1.0,
            )
            _run_blocks(run, x, 0, 0, _deal(0, 0, 0), self.edges[:1], np.empty(0, SUMS))

    def advance(
        self, x: Array, first: int, limit: int, totals: Array, pool: Executor, run: Run
    ) -> int:
        """Take some steps from `first`, not past `limit`, and return the step reached.

        The states x are changed in place, and the steps' costs are added to `totals`.
        """
        if not self.round:
            last = min(limit, first + max(1, _UNIFORM_WORK // x.size))
            _uniform_steps(run, x, first, last, totals.view(SUMS))
            return last

        steps = min(self.round, limit - first)
        blocks = self.edges.size - 1
        lines = _deal(self.n, run.seed, first)
        costs = np.zeros(blocks, SUMS)
        threads_pay = x.size * steps > _THREADED_WORK or x.size >= LARGE
        threads = min(self.threads, blocks) if threads_pay else 1
        per_task = min(-(-blocks // threads), max(1, _BLOCK_WORK // (steps * run.target.size)))
        tasks = iter(range(0, blocks, per_task))  # shared: each worker takes the next one

        def work() -> None:
            for b in tasks:
                edges = self.edges[b : b + per_task + 1]
                _run_blocks(run, x, first, steps, lines, edges, costs[b : b + per_task])

        try:
            if threads > 1:
                workers = [pool.submit(work) for _ in range(threads)]
                for worker in workers:
                    worker.result()
            else:
                work()
        finally:
            list(tasks)  # after Ctrl-C, leave the workers nothing more to take
        totals += costs.view(float).reshape(blocks, -1).sum(axis=0)
        return first + steps
