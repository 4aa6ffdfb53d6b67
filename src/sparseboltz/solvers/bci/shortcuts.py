"""Skip the work that cannot change a run. It is the same, bit for bit, with and without this.

- A law's zero set is a ball in which it gives no control. While the whole crowd is in it, the
  cheaper free interaction serves instead. A kernel that only attracts keeps the crowd there.
  Under any other kernel the ball is fenced: an agent that leaves it becomes NaN, and those steps
  are then taken again under the law.
- A crowd with few distinct states is at rest if no encounter among them changes anything or costs
  effort. Then the interaction is left out altogether.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._compile.compilation import formula
from ..._compile.vectors import State, as_state, dot
from ..._support.checks import Array
from ...controllers.encounter import Encounter
from ...controllers.law import Law
from ...kernels.base import limits
from .interaction import interaction
from .pairing import Run, trial

LOOK = 2e7  # agent-steps between looks at the crowd, each of which takes about as long as a step
WORTH_COMPILING = 1e9  # agent-steps that a run needs, for a second interaction to pay
FEW = 16  # the most distinct states of a crowd that is tested for rest
COPIES = 37  # of a pair in a trial, so that it passes through the vector loop and its remainder
_FEWEST_STEPS = 200  # between looks, however large the crowd is
_COMPARED = 1022  # agents on which the free interaction must round as the law's does


class Fence(NamedTuple):
    """The ball within which the free interaction may stand in for the law."""

    centre: State
    square: float  # of the radius


@formula
def _nan_outside(x: State, y: State, x_free: State, y_free: State, fence: Fence) -> State:
    """Return a push of zero if the agent's free state is within the fence, and NaN otherwise."""
    offset = x_free - fence.centre
    return (0.0 if dot(offset, offset) <= fence.square else np.nan) * x_free


def _distinct(states: Array) -> Array | None:
    """Return the distinct states, or None if there are more than FEW."""
    if np.unique(states[0, : 4 * FEW]).size > FEW:  # a cheap test, which most crowds fail
        return None
    found: list[Array] = []
    while states.size and len(found) < FEW:
        found.append(states[:, 0])
        states = states[:, (states != states[:, :1]).any(axis=0)]
    return None if states.size else np.transpose(found)


class Shortcuts:
    """Advances a crowd under one law, from the step `first`, with the least work.

    `work` is the number of agent-steps for which the law holds. A `noisy` crowd takes no shortcut.
    """

    def __init__(self, run: Run, pair: Encounter, first: int, work: float, noisy: bool) -> None:
        self.full = run  # with the law's own interaction
        self.run = run  # with the interaction that is in use
        self.pair = pair
        self.zero_set = pair.zero_set if work >= WORTH_COMPILING else None
        # The first steps round tiny states to 0, so no look comes before them.
        self.next_look = np.inf if noisy else first + 1
        self.patience = 1  # multiplies the time between looks, and doubles when a shortcut fails
        self.fenced = False  # whether an agent that leaves the zero set becomes NaN
        self.finished = False  # whether all rest on the target, so that no step is needed

    def advance(
        self, steps: Callable[[Run], int], states: Array, totals: Array, first: int, limit: int
    ) -> int:
        """Take some steps from `first`, not past `limit`, and return the step reached.

        `steps(run)` does that with the interaction of `run`, in place in `states` and `totals`.
        """
        if first >= self.next_look:
            self.next_look = first + self.patience * max(_FEWEST_STEPS, LOOK / states.size)
            if self.run is self.full:
                self._free_in_zero_set(states)
            self._stop_at_rest(states)
        if self.finished:
            return limit
        if self.fenced:
            saved_states = states.copy()
            saved_totals = totals.copy()
            last = steps(self.run)
            if np.isfinite(states).all():
                return last
            # An agent has left the zero set, so go back and take these steps under the law.
            states[:] = saved_states
            totals[:] = saved_totals
            self.run = self.full
            self.fenced = False
            self.patience *= 2
        return steps(self.run)

    def _free_in_zero_set(self, states: Array) -> None:
        """Change to the free interaction, if the box around the crowd is in the law's zero set."""
        if not self.zero_set:
            return
        centre, radius = self.zero_set
        pair = self.pair
        radius -= 1e-9 * (radius + np.abs(centre).max())  # far more than any rounding
        ends = np.array([states.min(axis=1), states.max(axis=1)])
        if not np.linalg.norm(abs(ends - centre).max(axis=0)) < radius:
            return
        # If 0 ≤ εP < 1, each coordinate stays between the pair's two, also after rounding.
        low, high = limits(pair.kernel)
        fenced = not (low >= 0 and high * pair.dt / 2 <= 0.75)
        free = Law(pair.kernel, pair.dt, dimension=pair.dimension).under(pair.kernel, 0.0)
        if fenced:
            fence = Fence(as_state(centre, pair.dimension), radius**2)
            free = replace(free, push=_nan_outside, constants=fence)
        rule, self._machine_code = interaction(free, self.full.target)
        # The compiler might round the free step differently in the two loops.
        moved_freely, _ = trial(rule, states[:, :_COMPARED])
        moved_by_law, _ = trial(self.full.rule, states[:, :_COMPARED])
        if np.array_equal(moved_freely, moved_by_law):
            self.run = self.full._replace(rule=rule)
            self.fenced = fenced
        else:
            self.patience *= 2

    def _stop_at_rest(self, states: Array) -> None:
        """Switch the interaction off, if no encounter moves an agent or costs any effort."""
        few = _distinct(states)
        if few is None:
            return
        count = few.shape[1]
        if count > 1 and self.pair.fast_path and self.run is self.full:
            return  # its rounding may depend on the other pairs in a batch
        # Every ordered pair of the distinct states, with the partners in the second half.
        xs, ys = (few[:, k.ravel().repeat(COPIES)] for k in np.indices((count, count)))
        pairs = np.hstack([xs, ys])
        after, sums = trial(self.run.rule, pairs)
        if np.array_equal(after, pairs) and not sums.effort:
            # The agents are still shuffled, which decides their order and the sums' rounding.
            self.run = self.full._replace(rule=self.full.rule._replace(function=0))
            self.fenced = False
            self.next_look = np.inf
            self.finished = bool((self.full.target == few.T).all())
