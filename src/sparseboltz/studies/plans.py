"""One run of a sweep, and what is known of it before it is computed."""

import contextlib
import dataclasses
import inspect
import math
from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from .._support import checks
from .._support.accuracy import kept_warnings
from .._support.checks import Attributes
from .._support.digest import UNKNOWN, digest
from ..controllers.crowd_feedback import Feedback
from ..controllers.objective import Controller, Objective
from ..kernels.base import BaseKernel
from ..model import defaults, identity, starting
from ..model.model import Model, Setting, checked
from ..results.points import tidy
from ..results.recording import Recorder, View
from ..results.summaries import without_states
from ..solvers.bci.call import DEFAULT_AGENTS, Call
from ..solvers.bci.simulation import simulate
from ..solvers.limit import agents
from ..solvers.optimal import search
from .assembly import Dims, Labels
from .optimum import optimal_control

Solver = Callable[..., xr.Dataset]


def fields_of(control: Feedback | None) -> list[str]:
    """Return the names of a control's parameters. A free run has none."""
    return [f.name for f in dataclasses.fields(control)] if control else []


class Task(NamedTuple):
    """A call of a solver. `parameters` may belong to the control, the kernel or the solver."""

    solver: Solver
    kernel: BaseKernel
    control: Feedback | None
    parameters: Attributes

    def applied(self) -> "Task":
        """Return the same call, with the control's and the kernel's parameters put into them.

        Only the solver's arguments are left in `parameters`.
        """
        values = {name: checks.plain(value) for name, value in self.parameters.items()}
        kernel = self.kernel
        control = self.control
        if control:
            changes = {name: values.pop(name) for name in fields_of(control) if name in values}
            control = dataclasses.replace(control, **changes)
        changes = {name: values.pop(name) for name in kernel.parameters if name in values}
        if changes:
            kernel = kernel.replace(**changes)
        return Task(self.solver, kernel, control, values)

    def run(self) -> xr.Dataset:
        """Return the result, without each agent's state and with its warnings in ``warning``."""
        with kept_warnings() as warnings:
            solver, kernel, control, arguments = self.applied()
            positional = (kernel, control) if control else (kernel,)
            run = solver(*positional, progress=False, **arguments)
        if "converged" in run.attrs:
            run["converged"] = run.attrs.pop("converged")
        return without_states(run).assign_attrs(warning="\n".join(warnings))


class Setup(NamedTuple):
    """What a solver sets up for a task before its first step."""

    model: Model
    step: float
    recorder: Recorder
    parameters: Attributes  # the recorder's, and for `simulate` also the solver's own


@dataclasses.dataclass(frozen=True)
class Plan:
    """What a task will record. Tasks that differ only in their seeds have the same plan."""

    labels: Labels  # of its frames and cells
    fields: list[Dims]  # the dimensions of each field
    identity: Attributes  # all that decides the result but the seed; empty unless it was asked for
    warnings: list[str]
    longest_step: float  # its step, if the kernel or the discount decides that; or else infinity

    @property
    def count(self) -> int:
        """How many numbers its fields take."""
        return sum(math.prod([len(self.labels[dim]) for dim in dims]) for dims in self.fields)


def plan(task: Task, identify: bool) -> Plan | None:
    """Return the plan of a task; or None if the task is faulty, which its run will report.

    The plan's identity is worked out only with `identify`, as that may have to solve a controller.
    """
    try:
        with kept_warnings() as warnings:
            task = task.applied()
            if not _is_ours(task.solver):
                return _own_solvers_plan(task, identify)
            setup = setup_of(task)
            found = _identity(task, setup) if identify else {}
    except Exception:
        return None
    labels, fields = _frames(setup.recorder)
    stiff = defaults.quickest_time(setup.model) < setup.model.scales.time
    return Plan(labels, fields, found, warnings, longest_step=setup.step if stiff else math.inf)


def _frames(recorder: Recorder) -> tuple[Labels, list[Dims]]:
    """Return the labels of a recorder's frames and cells, and the dimensions of each field."""
    labels = {"time": recorder.times, **recorder.frames.coords}
    fields = [("time", *dims) for dims in recorder.frames.dims.values()]
    return {dim: tidy(values) for dim, values in labels.items()}, fields


def _own_solvers_plan(task: Task, identify: bool) -> Plan:
    """Return the plan for a solver that the user wrote, which is identified by its code.

    Its frames are guessed to be those of `simulate`, if that would take its arguments.
    """
    arguments = {k: v for k, v in task.parameters.items() if k not in ("threads", "seed")}
    labels: Labels = {}
    fields: list[Dims] = []
    with contextlib.suppress(ValueError, TypeError):
        labels, fields = _frames(recorder_of(task))
        initial = arguments.get("initial")
        if starting.may_be_density(initial):  # a density is identified by its quantiles
            arguments["initial"] = starting.resolved(initial, 100_000, None, arguments.get("walls"))
    found: Attributes = {}
    if identify:
        call = digest([task.solver, task.control, sorted(arguments.items())])
        found = task.kernel.attributes | {"call": call}
    return Plan(labels, fields, found, warnings=[], longest_step=math.inf)


def _is_ours(solver: Solver) -> bool:
    """Return whether this is one of the package's three solvers."""
    return solver in (simulate, agents.mean_field, optimal_control)


def recorder_of(task: Task) -> Recorder:
    """Return the recorder that the solver will set up for a task."""
    return setup_of(task).recorder


def setup_of(task: Task) -> Setup:
    """Return what the solver will set up. The user's own solver is taken to be like `simulate`."""
    solver, kernel, control, arguments = task
    usual = inspect.signature(solver if _is_ours(solver) else simulate).parameters
    given = {name: arguments.get(name, usual[name].default) for name in usual}
    setting = Setting(**{name: given[name] for name in Setting._fields if name in given})
    view = View(frames=given["frames"], dx=given["dx"], window=given["window"])
    n_agents = given["n_agents"]
    if solver is agents.mean_field:
        model, states = agents.crowd(kernel, control, setting, n_agents, given["cells"])
        step = given["dt"] or defaults.step(model)
    elif solver is optimal_control:
        objective = Objective(**{name: given[name] for name in Objective().prices})
        model, states = agents.crowd(
            kernel, objective, setting, n_agents, given["cells"], usual=search.DEFAULT_AGENTS
        )
        step = given["dt"] or search.default_step(model)
    else:
        model = checked(kernel, control, setting, n_agents or DEFAULT_AGENTS)
        call = Call(model, view, n_agents, given["eps"])
        return Setup(model, call.eps, call.recorder, call.parameters)
    defaults.warn_if_long(model, "dt", step)
    recorder = Recorder(model, states, step, view)
    return Setup(model, step, recorder, dict(recorder.parameters))


def _identity(task: Task, setup: Setup) -> Attributes:
    """Return all that decides the task's result, except its seed.

    A controller that the user wrote is solved for this, since only its law can identify it.
    """
    model = setup.model
    control = task.control
    found = setup.parameters | {"step": setup.step}
    arguments = {k: v for k, v in task.parameters.items() if k not in ("threads", "seed")}

    def of_law(control: Controller) -> Attributes:
        if not identity.is_own_controller(control):
            return {}
        solve = model.law if task.solver is simulate else model.averaged_law
        return identity.of_law(control, solve(control, setup.step))

    if isinstance(control, Controller):
        found |= of_law(control)
    arguments.pop("initial", None)  # its states are among the recorder's parameters
    arguments["starts"] = {
        name: [start.attributes, of_law(start)] if isinstance(start, Controller) else start
        for name, start in (arguments.get("starts") or {}).items()
    }
    return found | {"call": digest([task.solver, sorted(arguments.items())])}


def why_no_identity(plan: Plan) -> str:
    """Return why a later sweep could not recognise this run; or an empty string, if it could."""
    if plan.identity["call"].startswith(UNKNOWN):
        return "your solver or one of its arguments may read files or draw at random"
    if plan.identity.get("controller") == "CrowdFeedback":
        return "a CrowdFeedback runs as plain Python"
    return identity.why_none(plan.identity)
