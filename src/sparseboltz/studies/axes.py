"""Which of a sweep's parameters are swept, and whether the result would fit in memory."""

import contextlib
import itertools
import math
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from .._support import checks
from .._support.accuracy import warn
from .._support.checks import Attributes
from ..kernels.base import BaseKernel
from ..model import starting
from ..model.model import Setting, checked
from ..results.recording import Recorder, View, tidy

Axes = dict[str, dict[object, Any]]  # for each name, the values by their labels
_NEVER_SWEPT = ("frames", "window", "walls", "domain", "starts")


def _several_starts(initial: object, dimension: object) -> bool:
    """Whether this lists starts, and not the numbers or the points of one start."""
    if not isinstance(initial, list | tuple) or not initial or np.isscalar(initial[0]):
        return isinstance(initial, dict)
    flat = all(isinstance(row, list | tuple | np.ndarray) and np.ndim(row) == 1 for row in initial)
    if not flat or len({len(row) for row in initial}) > 1:
        return True
    length = len(initial[0])
    if dimension is None and length < len(initial) and length <= checks.MAX_DIMENSION:
        warn(
            f"took initial as one start of {len(initial)} agents in {length} dimensions. Give "
            f"dimension={length} if it is, or dimension=1 if it lists starts"
        )
        return False
    return not np.array_equal(dimension, length)  # type: ignore[arg-type]


def swept(parameters: Attributes) -> Axes:
    lists = {
        name: values
        for name, values in parameters.items()
        if name not in (*_NEVER_SWEPT, "initial")
        and (isinstance(values, list | tuple | range) or np.ndim(values) > 0)
    }
    d = parameters.get("dimension")
    starts: Any = [parameters.get("initial")]
    if _several_starts(starts[0], d):
        lists["initial"] = starts = starts[0]
    if (target := lists.get("target")) is not None and np.isscalar(next(iter(target), 0)):
        first = next(iter(starts.values() if isinstance(starts, dict) else starts))
        d = np.max(starting.resolved(first, 2, None, None)[1] if d is None else d)
        if d > 1 and isinstance(target, tuple):
            del lists["target"]
        elif d > 1 and isinstance(target, np.ndarray) and target.size == d:
            warn(f"target is swept over {d} values; for one point, give it as a tuple")
    if not lists:
        raise ValueError("nothing to sweep: give a parameter as a list, such as gamma=[0.1, 0.3]")
    count = math.prod(map(_length, lists.values()))
    checks.within_limit("the number of runs", count, checks.MAX_RUNS, 6e5 * count)
    return {name: _labelled(name, values) for name, values in lists.items()}


def _length(values: Sized) -> int:
    if isinstance(values, range):  # `len` overflows on a huge one
        return max(0, -((values.start - values.stop) // values.step))
    return len(values)


def _labelled(name: str, values: Any) -> dict[object, Any]:
    if name == "initial":
        return dict(values if isinstance(values, Mapping) else enumerate(values))
    plain = [checks.plain(value) for value in values]
    if name == "target":
        plain = [tuple(map(checks.plain, p)) if np.iterable(p) else p for p in plain]
    nested = name != "target" and any(np.ndim(value) for value in plain)  # type: ignore[arg-type]
    if not plain or nested or None in plain or len(set(plain)) < len(plain):
        raise ValueError(f"{name} must be a flat list of distinct values, got {plain!r:.60}")
    as_text = tuple in map(type, plain)
    return {str(value) if as_text else value: value for value in plain}


def check_size(kernel: BaseKernel, parameters: Attributes, axes: Axes) -> None:
    """Cells are centred on the target, so a sweep holds those of every target for every run."""
    given = parameters | {name: next(iter(values.values())) for name, values in axes.items()}
    options = [axes[k].values() if k in axes else [given.get(k)] for k in ("target", "dx")]
    runs, cells = math.prod(map(len, axes.values())), dict[str, set[float]]()
    for target, dx in itertools.product(*options) if "dimension" not in axes else ():
        found = None
        with contextlib.suppress(ValueError, TypeError):  # the run will say what is wrong
            setting = Setting(1.0, given.get("initial"), given.get("dimension"), target=target)
            model = checked(kernel, None, setting._replace(walls=given.get("walls")), 100)
            found = Recorder(model, None, 1.0, View(2, dx, given.get("window"))).frames
        if found:
            for name in found.dims["density"]:
                cells.setdefault(name, set()).update(tidy(found.coords[name]))
            frames = given.get("frames")
            count = found.usual_count if frames is None or isinstance(frames, str) else frames
            size = runs * int(np.size(count) if np.ndim(count) else count) * len(cells) ** 3
            size *= math.prod(map(len, cells.values()))
            checks.within_limit(
                "runs × frames × all runs' cells", size, checks.MAX_SWEEP_CELLS, 16 * size
            )
