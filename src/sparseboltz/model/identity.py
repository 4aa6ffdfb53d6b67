"""The parameters that identify a run, by which results, checkpoints and sweeps recognise it.

A built-in kernel or controller is identified by its fields. The user's own is identified by what
the solver is given: a fingerprint, which is a digest of its formula, and checksums of its table
or its constants.
"""

import hashlib

import numpy as np

from .._compile.own_code import fingerprinted
from .._support import checksums
from .._support.checks import Array, Attributes
from .._support.digest import UNKNOWN, digest, is_own
from ..controllers.law import Law
from ..controllers.objective import Controller, Objective
from ..controllers.scales import as_ends
from .model import Model

# These are stored only if they are set. So two runs also differ if only one of them has one.
_OPTIONAL = """
domain grid time_step dimension diffusion walls assumed_diffusion continued
fingerprint control_fingerprint
"""
# The parameters that only name the user's code, each with the fingerprint that counts instead.
_NAMES = {"function": "fingerprint", "controller": "control_fingerprint"}
CHECKSUMS = "kernel_checksums", "control_checksums"


def of_array(values: Array) -> str:
    """Return the SHA-256 digest of an array's bytes, in hexadecimal."""
    return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()


def of_model(model: Model, states: Array | None) -> Attributes:
    """Return what a result records of its model and of its initial states.

    `states` is None for the default start, which is uniform.
    """
    objective = model.objective
    of_kernel = model.kernel.attributes
    of_control = objective.attributes if objective else {"controller": "none"}
    shared = of_kernel.keys() & of_control
    if shared:
        raise ValueError(f"the kernel and the control both have {min(shared)!r}: rename one")
    recorded = {**of_kernel, **of_control}
    if objective:
        recorded["control_lam"] = objective.lam
    if model.dimension > 1:
        recorded["dimension"] = model.dimension
    if model.diffusion:
        recorded["diffusion"] = model.diffusion
    if model.walled:
        recorded["walls"] = tuple(model.walls.ravel().tolist())
    if model.continued:
        recorded["continued"] = 1
    target, _ = as_ends(np.array([model.target, model.target]))  # a number, or a tuple of them
    return recorded | {
        "lam": model.lam,
        "target": target,
        "t_final": model.t_final,
        "initial": "uniform" if states is None else f"sha256:{of_array(states)}",
    }


def is_own_controller(control: Objective | None) -> bool:
    """Return whether this controller is of the user's own class, which only its law identifies."""
    return isinstance(control, Controller) and is_own(type(control))


def of_law(control: Objective | None, law: Law) -> Attributes:
    """Return the fingerprint and any checksums of the law of the user's own controller.

    For a built-in controller, or for none, the result is empty.
    """
    if control is None or not is_own_controller(control):
        return {}
    # Methods that the user has redefined run as plain Python, so their code must count too.
    in_python = any(is_own(getattr(law, name)) for name in ("at", "under", "continuous"))
    formulas = [law.push, *(law.fast_path or ())]
    if law.in_planes:
        formulas.append(law.in_planes)
    # A class may redefine the price of control, which is then identified by some of its values.
    efforts = np.geomspace(1e-6, 1e6, 7)
    prices = np.array([control.price(a, b) for a in efforts for b in efforts], float)
    numbers = (law.numbers, prices) if is_own(control.price) else (law.numbers,)
    fingerprint, sums = fingerprinted(formulas, numbers, digest(law) if in_python else None)
    recorded: Attributes = {"control_fingerprint": fingerprint}
    if sums:
        recorded["control_checksums"] = sums
    return recorded


def why_none(parameters: Attributes) -> str:
    """Return why a run with these parameters has no identity, or "" if it has one.

    Without an identity, no later run can be recognised as the same.
    """
    for name, part in {"fingerprint": "kernel", "control_fingerprint": "control"}.items():
        if str(parameters.get(name)).startswith(UNKNOWN):
            return (
                f"the {part} has no fingerprint, since it runs as plain Python, draws at random "
                "or calls foreign code"
            )
    return ""


def without_names(parameters: Attributes) -> Attributes:
    """Return the parameters that decide whether two runs are the same.

    The name of a function or class does not, if it has a fingerprint. Nor does a table's error.
    """
    names = [name for name, fingerprint in _NAMES.items() if fingerprint in parameters]
    ignored = ["table_error", *names]
    return {name: value for name, value in parameters.items() if name not in ignored}


def differences(stored: Attributes, wanted: Attributes) -> list[str]:
    """Return a phrase for each way in which a stored run differs from the one that is wanted."""
    reason = why_none(wanted)
    found = [reason] if reason else []
    for name, value in without_names(wanted).items():
        if name in CHECKSUMS:
            if not checksums.agree(stored.get(name, ()), value):
                part = name.removesuffix("_checksums")
                found.append(f"the numbers in the {part}'s formula differ")
        elif not np.array_equal(stored.get(name), value):  # type: ignore[arg-type]
            found.append(f"{name} is {stored.get(name)!s:.24} there and {value!s:.24} here")
    unwanted = stored.keys() - wanted
    return found + [f"{name} is set there" for name in _OPTIONAL.split() if name in unwanted]
