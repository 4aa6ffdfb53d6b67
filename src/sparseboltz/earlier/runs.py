"""Recognise the checkpoints and results of earlier versions, and go on from them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._support.accuracy import too_coarse, warn
from .._support.checks import Array, Attributes
from ..controllers.infinite_horizon import InfiniteHorizon
from ..controllers.scales import as_ends, hull
from ..kernels.base import BaseKernel
from ..model import defaults, identity
from ..model.model import Model, Setting, checked
from ..results.frames import DX, PLANE_DX
from ..results.recording import Choices, Recorder, View
from ..results.storage import StorageError
from . import fingerprints

Version = tuple[int, ...]
FINGERPRINTS = (0, 4)  # the first version with fingerprints of classes
TODAY = (0, 5)  # the first version with today's fingerprints and defaults
#: The attribute of a run that goes on under an earlier version's defaults, and names that version.
DEFAULTS_OF = "defaults_of"


def version_of(stored: Attributes, key: str = "version") -> Version:
    """Return the major and minor version that is stored under `key`, or else under "version".

    Checkpoints had none before 0.4, and count as 0.3.
    """
    text = str(stored.get(key, stored.get("version", "0.3")))
    return tuple(map(int, text.split(".")[:2]))


def choices(
    stored: Attributes, model: Model, today: Choices, step_is_default: bool
) -> Iterator[Choices]:
    """Yield what this call would have chosen in each earlier version that may have begun the run.

    `today` is what it chooses in this version.
    """
    if version_of(stored, DEFAULTS_OF) >= TODAY:
        return
    control = today.control
    nearest = stored.get("lookup") == "nearest"
    if isinstance(control, InfiniteHorizon) and control.lookup_is_default and nearest:
        control = replace(control, lookup="nearest")  # the default of version 0.1
    yield _choices_of_0_4(model, today._replace(control=control), step_is_default)
    # Version 0.4 resumed the runs of 0.3, and saved them as its own.
    step = defaults.STEP if step_is_default else today.step
    yield Choices(control, step, _view_of_0_3(model, today.view), 1.0)


def _choices_of_0_4(model: Model, today: Choices, step_is_default: bool) -> Choices:
    """Return what version 0.4 chose for this call.

    Its default step took no account of a kernel's strength or of a free run's discount. Its
    default window held the target 0 even in a free run.
    """
    model = replace(model, aimed=True)
    view = today.view
    if view.window is None:
        view = view._replace(window=as_ends(defaults.window(model)))
    unit = defaults.unit_of_motion(model)
    step = defaults.step(model, unit) if step_is_default else today.step
    return Choices(today.control, step, view, unit)


def _view_of_0_3(model: Model, given: View) -> View:
    """Return the view, with the default window and cell width of version 0.3 filled in."""
    usual = defaults.rounded_window(hull(model.span.whole, model.target))
    box = model.walls if np.isfinite(model.walls).all() else usual
    window = as_ends(box) if given.window is None else given.window
    sides = np.ravel(np.subtract(window[1], window[0]))
    narrow = defaults.length_unit(sides[:2].max()) < 1
    dx = given.dx or None
    if dx is None and narrow:  # the cells did not shrink with the window
        dx = DX if model.dimension == 1 else PLANE_DX
    return View(given.frames, dx, window)


def in_todays_form(stored: Attributes, model: Model, wanted: Attributes) -> Attributes:
    """Return a stored run's parameters, in a form that can be compared with those `wanted`.

    An old fingerprint that fits this model's kernel or control is replaced by today's.
    """
    version = version_of(stored)
    if version >= TODAY:
        return stored
    # Version 0.1 held an own kernel's parameters only in its fingerprint.
    parameters = model.kernel.parameters | stored
    fingerprints_of = fingerprints.of_0_4 if version >= FINGERPRINTS else fingerprints.of_0_3
    for owner, key, sums in (
        (model.kernel, "fingerprint", "kernel_checksums"),
        (model.objective, "control_fingerprint", "control_checksums"),
    ):
        fitting = fingerprints_of(owner)
        if stored.get(key) in fitting:
            parameters |= {name: wanted[name] for name in (key, sums) if name in wanted}
    return parameters


def mark(stored: Attributes) -> Attributes:
    """Return the attribute that names the version under whose defaults a stored run goes on."""
    return {DEFAULTS_OF: ".".join(map(str, version_of(stored, DEFAULTS_OF)))}


def warn_of(
    path: Path, stored: Attributes, model: Model, today: Choices, chosen: Choices, remedy: str
) -> None:
    """Warn if an accepted file differs from what today's version would compute, and say how."""
    if chosen.control is not today.control:
        table = "the nearest-node table (not the minimiser)"
        warn(f"{path} was made with {table}, and keeps it; {remedy}")
    elif is_doubtful(stored, model.kernel, model.start is not None):
        too_coarse(
            f"{path} is from before version 0.4, whose grids and steps could be far too coarse "
            f"away from the paper's start, bound, kernels and times; {remedy}"
        )
    elif chosen.step != today.step:
        too_coarse(
            f"{path} is from an earlier version and keeps its eps = {chosen.step:g}, where the "
            f"default is now {today.step:g}; {remedy}"
        )


def is_doubtful(stored: Attributes, kernel: BaseKernel, own_start: bool) -> bool:
    """Return whether a run from before version 0.4 may be wrong, through a default of that time.

    Those defaults suited problems like the paper's. A fast kernel is doubtful in any run. Another
    start, walls, a long time, or an unusual bound or target is doubtful on a grid or in a search.
    """
    if version_of(stored) >= FINGERPRINTS:
        return False
    free = checked(kernel, None, Setting(t_final=1.0), count=2)
    if defaults.time_unit(free) < 1:  # the kernel is too fast for that version's step
        return True
    searched = stored.get("solver") == "optimal_control"
    on_grid = stored.get("controller") in ("FiniteHorizon", "InfiniteHorizon") or "cells" in stored
    longest = max(stored.get("horizon", 0), stored["t_final"] if searched else 0)
    usual = 0.5 <= stored.get("bound", 1) <= 2 and np.abs(stored["target"]).max() <= 1
    return (searched or on_grid) and (own_start or "walls" in stored or longest > 10 or not usual)


def completed(
    path: Path,
    stored: Attributes,
    arrays: dict[str, Array],
    model: Model,
    parameters: Attributes,
    recorder: Recorder,
    record: Callable[[int, Array | None], None],
) -> dict[str, Array]:
    """Return a checkpoint's arrays, with those added that its version lacked.

    `model` and `parameters` are those of the call that resumes it. `record(frame, states)` fills
    one of the recorder's frames; None stands for the start.
    """
    if version_of(stored) >= TODAY:
        return arrays
    record(0, None)
    _check_first_control(path, stored, arrays, model, parameters, recorder)
    for frame in np.flatnonzero(recorder.frame_steps == arrays["step"]):
        record(int(frame), np.atleast_2d(arrays["states"]))
    return {"share_on": recorder.share_on.copy(), **arrays}


def _check_first_control(
    path: Path,
    stored: Attributes,
    arrays: dict[str, Array],
    model: Model,
    parameters: Attributes,
    recorder: Recorder,
) -> None:
    """Raise if a user's class gives another control in the first frame than the stored one did.

    No earlier version recorded the law of such a class, so this is the only evidence of it.
    """
    unrecorded = any("fingerprint" in key for key in parameters.keys() - stored)
    if unrecorded or identity.is_own_controller(model.objective):
        now, then = recorder.arrays["control"][0], arrays["control"][0]
        if not np.allclose(now, then, rtol=1e-6, atol=1e-12 * abs(then).max()):
            raise StorageError(f"{path} belongs to another law: its first control differs")
    if unrecorded:
        warn(f"{path} has no fingerprint of your class, but the same first control")
