"""The binary interaction, the paper's (4.20), over two arrays of partners.

An agent at x that meets one at y moves to x* = x + εP(x, y)(y − x) + 2εu(x, y). Here ε is the
paper's α, P is the kernel, and 2u is the paper's feedback S. The last term is called the push,
and x* without it is the free state.

Each kernel and law gets one small C function. The pairing code calls it by address, so that
code is compiled once, and parameters arrive as data, so changing them compiles nothing.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._compile.compilation import (
    BATCH_SIZE,
    Constants,
    Formula,
    Rows,
    as_struct,
    c_function,
    carray,
    formula,
    typeof,
)
from ..._compile.llvm import add, call, independent_loops_above, interleave_loops_above, on_stack
from ..._compile.vectors import State, as_state, dot, load, store
from ..._support.checks import Array
from ...controllers.batches import (
    BATCH,
    PLANES,
    FastPath,
    enter,
    enter_plane,
    enter_pull,
    leave_plane,
    pulled,
)
from ...controllers.encounter import Encounter
from ...kernels.pair import free_states
from ...results.recording import Sums


class Rule(NamedTuple):
    """The constants that a compiled interaction reads."""

    eps: float
    target: State
    active: float  # the displacement above which a control counts as on
    kernel: Constants
    law: Constants


class Interaction(NamedTuple):
    """What the pairing code knows of an interaction. Its type is the same for every law."""

    function: int  # the address of the C function, or 0 to leave the agents as they are
    rule: int  # the address of its Rule
    eps: float


def interaction(law: Encounter, target: Array, on_above: float = 0.0) -> tuple[Interaction, object]:
    """Return the compiled interaction, and the objects at its addresses.

    The caller must keep those alive while it uses the interaction. A control 2u counts as on if
    it is larger than `on_above`.
    """
    dt, kernel_constants, law_constants, _ = law.arguments
    eps = dt / 2
    rule = Rule(
        eps=eps,
        target=as_state(target, law.dimension),
        active=on_above * eps,
        kernel=kernel_constants,
        law=law_constants,
    )
    strength, reverse = law.kernel_formulas
    code = _compile(
        strength, reverse, law.push, law.fast_path, law.in_planes, law.dimension, typeof(rule)
    )
    struct = as_struct(rule)
    return Interaction(code.address, struct.ctypes.data, eps), (code, struct, rule)


@formula
def interact(
    how: Interaction, x: Array, i: int, j: int, n: int, tally: Rows, measure: bool
) -> None:
    """Let the state i + k of the array x meet the state j + k, for k < n.

    If `measure`, add the Sums of their pushes 2εu to the one record in `tally`.
    """
    start = np.int64(x.ctypes.data)
    addresses = (start + 8 * i, start + 8 * j, tally.ctypes.data, how.rule)  # a float has 8 bytes
    if how.function:
        call(how.function, addresses + (x.shape[-1], np.int64(n), np.int64(measure)))


@formula
def _count(sums: Sums, push: State, rule: Rule) -> Sums:
    """Return `sums` with one agent's push added. The state cost is summed in `pairing`."""
    return Sums(
        0.0,
        add(sums.effort, abs(push)),
        add(sums.square, dot(push, push)),
        add(sums.active, 1.0 if abs(push) > rule.active else 0.0),
    )


@functools.lru_cache(maxsize=64)
def _compile(
    strength: Formula,
    reverse: Formula,
    push: Formula,
    fast_path: FastPath | None,
    in_planes: Formula | None,
    dimension: int,
    rule_type: object,
) -> Any:
    """Return the C function that applies (4.20) to n pairs in place, for one kernel and law.

    `strength` and `reverse` give εP(x, y) and εP(y, x). The pushes come from the law's
    `fast_path` or its `in_planes` if it has one, and otherwise from `push`. The flags below are
    constants to the compiler, so it keeps only one of these branches.
    """
    batched = fast_path is not None
    planar = in_planes is not None
    vectors = dimension > 1
    # A law without a fast path never calls `read`; `push` only fills the place.
    prepare, read = fast_path or (in_planes or push, push)
    layout = PLANES if vectors else BATCH
    # For vectors the kernel gets a pass of its own, so that the law's roots need not wait for it.
    in_parts = batched or vectors

    def update(
        x_start: int, y_start: int, tally: Array, rules: int, row: int, n: int, measure: int
    ) -> None:
        """Update n pairs, whose states are at two addresses, in rows of the length `row`."""
        rule = carray(rules, 1)[0]
        batch = on_stack(layout)
        xs, ys = carray(x_start, (dimension, row)), carray(y_start, (dimension, row))

        # numba inlines inner functions, so each loop below is one straight run of vector code.
        def pair(i: int) -> tuple[State, State]:
            return load(xs, i, rule.target), load(ys, i, rule.target)

        def drift(x: State, y: State) -> tuple[State, State]:
            k = rule.kernel
            eps = rule.eps
            return free_states(x, y, strength(x, y, k, eps), reverse(x, y, k, eps))

        def meet(first: int, i: int) -> tuple[State, State]:
            """Move pair i of the batch that begins at `first`, and return its two pushes."""
            x, y = pair(first + i)
            if batched:
                x_free, y_free = batch.x_free[i], batch.y_free[i]
                dx, dy = read(batch, i, rule.law)
            elif planar:
                x_free, y_free, dx, dy = leave_plane(batch, i, x, y, rule.law.target)
            else:
                x_free, y_free = pulled(batch, i, x, y) if vectors else drift(x, y)
                dx, dy = push(x, y, x_free, y_free, rule.law), push(y, x, y_free, x_free, rule.law)
            store(xs, first + i, x_free + dx)
            store(ys, first + i, y_free + dy)
            return dx, dy

        sums = Sums(0.0, 0.0, 0.0, 0.0)
        size = BATCH_SIZE if in_parts else max(n, 1)
        for first in range(0, n, size):
            count = min(size, n - first)
            if in_parts:
                for i in range(count):
                    x, y = pair(first + i)
                    if batched:
                        x_free, y_free = drift(x, y)
                        enter(batch, i, x, y, x_free, y_free)
                    elif planar:
                        pull = strength(x, y, rule.kernel, rule.eps)
                        enter_plane(batch, i, x, y, pull, rule.law.target)
                    else:
                        enter_pull(batch, i, strength(x, y, rule.kernel, rule.eps))
            if batched or planar:
                prepare(batch, count, rule.law)
            # Two loops, so that the steps whose cost is not sampled pay nothing for the sums.
            if measure:
                for i in range(count):
                    dx, dy = meet(first, i)
                    sums = _count(_count(sums, dx, rule), dy, rule)
            else:
                for i in range(count):
                    meet(first, i)
        if not in_parts:
            interleave_loops_above()
        if vectors:
            independent_loops_above()
        if measure:
            for i in range(len(sums)):
                tally[i] += sums[i]

    return c_function(update, strength, push, prepare, rule=rule_type)
