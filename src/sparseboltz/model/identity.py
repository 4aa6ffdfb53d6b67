"""What makes two runs the same. Results, checkpoints and sweeps all ask here."""

import contextlib
import hashlib
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

from .._support.checks import Array, Attributes
from .._support.digest import UNKNOWN, digest
from ..controllers.objective import Objective
from ..controllers.scales import as_ends
from ..kernels.base import BaseKernel
from . import starting
from .model import Model

# Stored only if they are given, so their absence counts too.
_OPTIONAL = "domain grid time_step dimension diffusion walls assumed_diffusion continued"
_NAMES = {"function": "fingerprint", "controller": "control_fingerprint"}  # and what replaces them


def of_array(values: Array) -> str:
    return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()


def of_model(model: Model, states: Array | None) -> Attributes:
    """What a result records of its model and its initial states."""
    kernel, objective, d = model.kernel.attributes, model.objective, model.dimension
    control = objective.attributes if objective else {"controller": "none"}
    if both := kernel.keys() & control:
        raise ValueError(f"the kernel and the control both have {min(both)!r}: rename one")
    return {
        **kernel,
        **control,
        **({"control_lam": objective.lam} if objective else {}),
        **({"dimension": d} if d > 1 else {}),
        **({"diffusion": model.diffusion} if model.diffusion else {}),
        **({"walls": tuple(model.walls.ravel().tolist())} if model.walled else {}),
        **({"continued": 1} if model.continued else {}),
        "lam": model.lam,
        "target": as_ends(np.array([model.target] * 2))[0],
        "t_final": model.t_final,
        "initial": "uniform" if states is None else f"sha256:{of_array(states)}",
    }


def differences(stored: Attributes, wanted: Attributes) -> list[str]:
    """In words, how a stored run differs from the one that is wanted."""
    unwanted = stored.keys() - wanted
    found = [f"{name} is set there" for name in _OPTIONAL.split() if name in unwanted]
    for name, value in reversed(wanted.items()):
        if name == "table_error":  # it follows from the rest, but for rounding
            continue
        if str(value).startswith(UNKNOWN):
            found.append(f"no {name} can be taken of code that may read files or draw at random")
        elif _NAMES.get(name) not in wanted and not np.array_equal(stored.get(name), value):  # type: ignore[arg-type]
            found.append(f"{name} is {stored.get(name)!s:.24} there and {value!s:.24} here")
    return found[::-1]


def of_call(
    kernel: BaseKernel,
    control: Objective | None,
    solver: Callable[..., object],
    arguments: Attributes,
) -> str | None:
    """A name for the result of a call, from what its model records; None if it can have none."""
    model = {**kernel.attributes, **(control.attributes if control else {})}
    if any(str(value).startswith(UNKNOWN) for value in model.values()):
        return None
    values = {name: value for name, value in arguments.items() if name != "threads"}
    initial, walls = values.get("initial"), values.get("walls")
    with contextlib.suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
        states, _ = starting.resolved(initial, 100_000, None, walls)  # or else the run will fail
        values["initial"] = states, isinstance(initial, xr.Dataset)
    model = {name: value for name, value in model.items() if _NAMES.get(name) not in model}
    name = digest([sorted(model.items()), solver, sorted(values.items())])
    return None if name.startswith(UNKNOWN) else name[:24]
