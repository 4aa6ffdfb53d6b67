"""The binary interaction x* = x + εP(x, y)(y − x) + 2εu(x, y), over two arrays of partners.

Each kernel and law gets one small C function. The pairing code calls it by address, so that
code is compiled once, and parameters arrive as data, so changing them compiles nothing.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numba import types

from ._checks import Array
from ._jit import Formula, add, call, compiled, formula, no_aliasing, scalar_load, unpack
from .feedback import ACTIVE, Law, Table
from .infinite_horizon import nearest, node_index

CHUNK = 256  # pairs whose table entries are fetched together

_REALS, _WORDS = types.CPointer(types.float64), types.CPointer(types.int64)
_SIGNATURE = types.void(*[_REALS] * 6, _WORDS, _WORDS, types.int64, types.int64)


class Interaction(NamedTuple):
    """A compiled interaction and the data that it reads."""

    address: int
    settings: Array  # ε, x̂, and the displacement above which a control counts as on
    kernel: Array
    law: Array
    table: Table


def interaction(law: Law, target: float) -> tuple[Interaction, Any]:
    """The interaction under `law`, and its machine code, which the caller must keep alive."""
    code = _compile(*law.kernel._formulas, law._push)
    settings = np.array([law.dt / 2, target, ACTIVE * law.dt / 2])
    return Interaction(code.address, settings, *law._arguments[1:]), code


@formula
def interact(
    rule: Interaction, x: Array, i: int, j: int, n: int, scratch: Table, tally: Array, measure: bool
) -> None:
    """Let x[i + k] meet x[j + k] for k < n.

    If `measure`, add to `tally` the sums over these agents of (x − x̂)², of |2εu|, of (2εu)²
    and of the number whose control is on.
    """
    start = np.int64(x.ctypes.data)
    states = (start + 8 * i, start + 8 * j, tally.ctypes.data)
    constants = (rule.settings.ctypes.data, rule.kernel.ctypes.data, rule.law.ctypes.data)
    words = (rule.table.ctypes.data, scratch.ctypes.data)
    call(rule.address, states + constants + words + (np.int64(n), np.int64(measure)))


@formula
def _count(sums: Any, x: float, push: float, s: Array) -> tuple[float, float, float, float]:
    return (
        add(sums[0], (x - s[1]) * (x - s[1])),
        add(sums[1], abs(push)),
        add(sums[2], push * push),
        add(sums[3], 1.0 if abs(push) > s[2] else 0.0),
    )


@functools.lru_cache(maxsize=64)
def _compile(strength: Formula, reverse: Formula, push: Formula) -> Any:
    tabulated = push is nearest

    def update(
        xs: Array,
        ys: Array,
        tally: Array,
        s: Array,
        k: Array,
        c: Array,
        table: Table,
        words: Table,
        n: int,
        measure: int,
    ) -> None:
        no_aliasing()

        # numba inlines inner functions, so each loop below is one straight run of vector code.
        def meet(i: int, word: int) -> tuple[float, float, float, float]:
            x, y = xs[i], ys[i]
            x_free = x + strength(x, y, k, s[0]) * (y - x)
            y_free = y - reverse(x, y, k, s[0]) * (y - x)
            if tabulated:
                u, v = unpack(word)
                dx, dy = c[0] * u, c[0] * v
            else:
                dx, dy = push(x, y, x_free, c, table), push(y, x, y_free, c, table)
            xs[i], ys[i] = x_free + dx, y_free + dy
            return x, y, dx, dy

        sums, chunk = (0.0, 0.0, 0.0, 0.0), CHUNK if tabulated else max(n, 1)
        for first in range(0, n, chunk):
            count = min(chunk, n - first)
            if tabulated:
                # Indices, loads and arithmetic in separate passes: only the loads are scalar.
                for i in range(count):
                    words[i] = node_index(xs[first + i], ys[first + i], c)
                for i in range(count):
                    words[i] = scalar_load(table, words[i])
            if measure:
                for i in range(count):
                    x, y, dx, dy = meet(first + i, words[i] if tabulated else 0)
                    sums = _count(_count(sums, x, dx, s), y, dy, s)
            else:
                for i in range(count):
                    meet(first + i, words[i] if tabulated else 0)
        if measure:
            for i in range(4):
                tally[i] += sums[i]

    return compiled(update, strength, push, signature=_SIGNATURE)
