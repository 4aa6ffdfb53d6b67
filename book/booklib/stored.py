"""Results that are too slow for the book's build, in book/data."""

import itertools
import json
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import xarray as xr

import sparseboltz as sb

_INSTALLED = Path(__file__).with_name("data")
DATA = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[1] / "data"
Study = Callable[..., xr.Dataset]


def load(name: str) -> xr.Dataset:
    return sb.load(DATA / f"{name}.nc")


def paper_runs() -> dict[str, xr.Dataset]:
    """The ten runs at the paper's size, by name."""
    return {name: load(name) for name in sb.EXPERIMENTS}


def _name(study: Study) -> str:
    return f"{study.__module__.rpartition('.')[2]}-{study.__name__}"


def result(study: Study, lighter: dict[str, Any] | None = None, **parameters: Any) -> xr.Dataset:
    """`study(**parameters)`: from its file if that has these parameters, or else computed now.

    A study that is computed now also gets the arguments in `lighter`.
    """
    stored = load(_name(study))
    if json.loads(stored.parameters) == parameters:
        return stored
    return study(**parameters, **lighter or {})


def remake(study: Study, **parameters: Any) -> None:
    start = time.monotonic()
    data = study(**parameters)
    data.attrs.update(parameters=json.dumps(parameters), wall_time=time.monotonic() - start)
    sb.save(data, DATA / f"{_name(study)}.nc")
    print(f"{_name(study)}: {data.wall_time:.0f} s", flush=True)


def each(compute: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`compute` for each item, on as many cores as this process may use."""
    pool = ThreadPoolExecutor(min(numba.config.NUMBA_NUM_THREADS, 8))
    try:
        return list(pool.map(compute, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # after an error or Ctrl-C


def tabulate(compute: Any, together: bool = False, **axes: Any) -> xr.Dataset:
    """`compute` at every combination of the axes, whose values it takes by name."""
    points = [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]

    def part(point: dict[str, Any]) -> xr.Dataset:
        return compute(**point).expand_dims({name: [value] for name, value in point.items()})

    parts = each(part, points) if together else list(map(part, points))
    return xr.combine_by_coords(parts).sel({name: list(values) for name, values in axes.items()})


def origin(data: xr.Dataset, part: str) -> str:
    """A sentence that says where a study's numbers come from."""
    if "wall_time" not in data.attrs:
        return "These results were computed just now, at your parameters."
    return (
        f"These results are stored: they took {data.wall_time:.0f} s on two cores, and "
        f"`make data PARTS={part}` remakes them. Other parameters recompute them."
    )
