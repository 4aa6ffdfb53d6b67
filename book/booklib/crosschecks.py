"""Does the ladder hold where it was not tuned, on finer grids, and in the plain version?"""

from functools import partial

import numpy as np
import xarray as xr
from statsmodels.datasets import anes96

import sparseboltz as sb
from sparseboltz import reference
from sparseboltz.model.densities import levels

from . import ladder, price, stored
from .ladder import FEEDBACKS, T_FINAL, Tuning

AGENTS, STEP, WEAK_NOISE = 60, 0.02, 1e-4
SIZE = {"dt": STEP, "t_final": T_FINAL}
RIVALS = [*FEEDBACKS, "best"]


def other_starts() -> dict[str, np.ndarray]:
    """A dozen seeded starts: four off the centre, four in two heaps, and four from a survey."""
    rng, starts = np.random.default_rng(0), {}
    answers = (anes96.load_pandas().data.selfLR.to_numpy() - 4) / 3
    for k in range(4):
        side = (-1) ** k
        starts[f"off-centre {k}"] = side * rng.uniform(rng.uniform(-0.6, 0.3), 1, AGENTS)
        heaps = rng.uniform([-0.9, 0.2], [-0.2, 0.9])[(levels(AGENTS) > rng.uniform(0.2, 0.8)) * 1]
        starts[f"two heaps {k}"] = heaps + 0.08 * rng.standard_normal(AGENTS)
        # Spread within each answer: agents in one state would have a head start on merging.
        starts[f"survey {k}"] = rng.choice(answers, AGENTS) + rng.uniform(-1, 1, AGENTS) / 6
    return starts


def _tuned(test: int, penalty: str) -> tuple[sb.Experiment, Tuning]:
    """A case of the paper, and what the range of prices found best for it at this size."""
    case = stored.load("price-prices").sel(test=test, penalty=penalty, factor=1)
    return sb.Experiment(test, "ic", penalty), Tuning(float(case.knob), float(case.horizon))


def starts() -> xr.Dataset:
    """Every feedback from the other starts, with the tuning of the paper's start."""
    others = other_starts()

    def compute(test: int, penalty: str, start: str) -> xr.Dataset:
        return ladder.climb(*_tuned(test, penalty), RIVALS, initial=others[start], **SIZE)[["cost"]]

    return stored.tabulate(compute, together=True, **price.CASES, start=others)


def models() -> xr.Dataset:
    """The same from the paper's start, with another Δ in Test 1 and with weak noise in both."""

    def compute(penalty: str, change: str) -> xr.Dataset:
        e, tuning = _tuned(2 if change.startswith("Test 2") else 1, penalty)
        if "Δ" in change:
            e = e.replace(delta=float(change.split()[-1]))
            return ladder.climb(e, tuning, RIVALS, n_agents=AGENTS, **SIZE)[["cost"]]
        costs = [
            ladder.with_noise(e.kernel, e, ladder.control(e, r, tuning), WEAK_NOISE)
            for r in FEEDBACKS
        ]
        return xr.Dataset({"cost": ("rung", [*costs, np.nan])}, {"rung": RIVALS})

    changes = ["Test 1, Δ = 0.25", "Test 1, Δ = 0.6", "Test 1, noise", "Test 2, noise"]
    return stored.tabulate(compute, together=True, penalty=price.CASES["penalty"], change=changes)


def plain_cost(
    e: sb.Experiment, rung: str, tuning: Tuning, n: int = 40, eps: float = 0.01
) -> float:
    """J on all pairs, with the feedbacks of `reference.py`."""
    model = partial(reference.Model, lam=e.lam, penalty=e.penalty)
    m = model(reference.TESTS[f"test{e.test}"][0], e.gamma)
    nodes, dt = np.linspace(-1.25, 1.25, 81), 2 * eps
    problem = reference.pair_problem(m, dt, nodes)
    if rung in ("ic", "retuned"):
        feedback = reference.instantaneous(m if rung == "ic" else model(m.P, tuning.knob), dt)
    elif rung == "fh":
        x, y = (z.ravel() for z in np.meshgrid(nodes, nodes, indexing="ij"))
        value = np.zeros(x.size)
        for _ in range(round(tuning.horizon / dt)):
            controls = reference.minimiser(problem, value, x, y)
            later = reference.value(problem, value, *problem.step(x, y, *controls))
            value = problem.cost(x, y, *controls) + problem.beta * later
        feedback = partial(reference.minimiser, problem, value)
    else:
        assumed = model(lambda x, y: 0 * x, e.gamma) if rung == "blind" else m
        value = reference.policy_iteration(reference.pair_problem(assumed, dt, nodes))
        feedback = partial(reference.minimiser, problem, value)
    states, total = 2 * levels(n) - 1, 0.0
    for step in range(round(T_FINAL / eps)):
        x, y = (z.ravel() for z in np.meshgrid(states, states, indexing="ij"))
        u = feedback(x, y)[0].reshape(n, n).mean(axis=1)
        total += (
            eps
            * np.exp(-m.lam * eps * step)
            * reference.running_cost(m, states, states, u, u).mean()
        )
        states = states + eps * ((m.P(x, y) * (y - x)).reshape(n, n).mean(axis=1) + 2 * u)
    return total


def repeats() -> xr.Dataset:
    """The chapter's first table again: by `sb.refine` from 100 agents, and by the plain version."""
    table = stored.load("price-comparison")

    def compute(test: int, penalty: str, rung: str) -> xr.Dataset:
        e, case = sb.Experiment(test, "ic", penalty), table.sel(test=test, penalty=penalty)
        tuning = Tuning(float(case.knob), float(case.horizon))
        chosen, size = (
            ladder.control(e, rung, tuning),
            {"dt": 0.01, "t_final": T_FINAL, "frames": 2},
        )
        solver = sb.optimal_control if rung == "best" else sb.mean_field
        study = sb.refine(solver, e.kernel, chosen, n_agents=100, progress=False, **size)
        costs = ladder.at_true_price(e, chosen, study).to_series().to_dict()
        costs["plain"] = costs["as given"] if rung == "best" else plain_cost(e, rung, tuning)
        ways = ["as given", "step", "grid", "agents", "plain"]
        values = [costs.get(way, costs["as given"]) for way in ways]  # not all have a grid
        return xr.Dataset({"cost": ("way", values)}, {"way": ways})

    return stored.tabulate(compute, together=True, **price.CASES, rung=RIVALS)
