"""The binary interaction x* = x + εP(x, y)(y − x) + 2εu(x, y), over two arrays of partners.

Each kernel and law gets one small C function. The pairing code calls it by address, so that
code is compiled once, and parameters arrive as data, so changing them compiles nothing.
"""

import functools
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from .._support.checks import Array
from .._support.compilation import Formula, as_struct, compiled, formula
from .._support.llvm import add, call, interleave_loops_above, on_stack
from ..controllers.law import ACTIVE, BATCH, BATCH_SIZE, FastPath, Law, enter, free_states
from .recording import Sums


class Rule(NamedTuple):
    """All that an interaction reads."""

    eps: float
    target: float
    active: float  # the displacement above which a control counts as on
    kernel: Any
    law: Any


class Interaction(NamedTuple):
    """What the pairing code knows of an interaction. Its type is the same for every law."""

    function: int  # the addresses of the C function and of its Rule
    rule: int
    eps: float
    target: float


def interaction(law: Law, target: float) -> tuple[Interaction, Any]:
    """The interaction under `law`, and what it points to, which the caller must keep alive."""
    rule = Rule(law.dt / 2, target, ACTIVE * law.dt / 2, law.kernel.constants, law.constants)
    code = _compile(*law.kernel.formulas, law.push, law.fast_path, numba.typeof(rule))
    struct = as_struct(rule)
    return Interaction(code.address, struct.ctypes.data, rule.eps, target), (code, struct, rule)


@formula
def interact(how: Interaction, x: Array, i: int, j: int, n: int, tally: Any, measure: bool) -> None:
    """Let x[i + k] meet x[j + k] for k < n.

    If `measure`, add these agents' Sums to the one record in `tally`, with 2εu as the control.
    """
    start = np.int64(x.ctypes.data)
    addresses = (start + 8 * i, start + 8 * j, tally.ctypes.data, how.rule)
    call(how.function, addresses + (np.int64(n), np.int64(measure)))


@formula
def _count(sums: Sums, x: float, push: float, rule: Rule) -> Sums:
    return Sums(
        add(sums.state, (x - rule.target) * (x - rule.target)),
        add(sums.effort, abs(push)),
        add(sums.square, push * push),
        add(sums.active, 1.0 if abs(push) > rule.active else 0.0),
    )


@functools.lru_cache(maxsize=64)
def _compile(
    strength: Formula, reverse: Formula, push: Formula, fast_path: FastPath | None, rule_type: Any
) -> Any:
    batched = fast_path is not None
    prepare, read = fast_path or (push, push)

    def update(xs: Array, ys: Array, tally: Array, rules: Any, n: int, measure: int) -> None:
        rule, batch = numba.carray(rules, 1)[0], on_stack(BATCH)

        # numba inlines inner functions, so each loop below is one straight run of vector code.
        def drift(i: int) -> tuple[float, float]:
            x, y, k, eps = xs[i], ys[i], rule.kernel, rule.eps
            return free_states(x, y, strength(x, y, k, eps), reverse(x, y, k, eps))

        def meet(first: int, i: int) -> tuple[float, float, float, float]:
            x, y = xs[first + i], ys[first + i]
            if batched:
                x_free, y_free = batch.x_free[i], batch.y_free[i]
                dx, dy = read(batch, i, rule.law)
            else:
                x_free, y_free = drift(first + i)
                dx, dy = push(x, y, x_free, y_free, rule.law), push(y, x, y_free, x_free, rule.law)
            xs[first + i], ys[first + i] = x_free + dx, y_free + dy
            return x, y, dx, dy

        sums, size = Sums(0.0, 0.0, 0.0, 0.0), BATCH_SIZE if batched else max(n, 1)
        for first in range(0, n, size):
            count = min(size, n - first)
            if batched:
                for i in range(count):
                    x_free, y_free = drift(first + i)
                    enter(batch, i, xs[first + i], ys[first + i], x_free, y_free)
                prepare(batch, count, rule.law)
            if measure:
                for i in range(count):
                    x, y, dx, dy = meet(first, i)
                    sums = _count(_count(sums, x, dx, rule), y, dy, rule)
            else:
                for i in range(count):
                    meet(first, i)
        if not batched:
            interleave_loops_above()
        if measure:
            for i in range(len(sums)):
                tally[i] += sums[i]

    reals = types.CPointer(types.float64)
    signature = types.void(reals, reals, reals, types.CPointer(rule_type), types.int64, types.int64)
    return compiled(update, strength, push, prepare, signature=signature)
