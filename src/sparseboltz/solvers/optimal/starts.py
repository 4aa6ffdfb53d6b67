"""The searches from several starts, and which of them are worth their full size."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._compile.vectors import lengths, shorten
from ..._support.checks import Array
from ..._support.threads import in_parallel
from .adjoint import ACTION, OpenLoop
from .coarse import Coarse, coarser
from .descent import Limits, Search, descend
from .landing import descend_with_landings

Plans = dict[str, Array]
Searches = dict[str, Search]

FAITHFUL = 0.05  # a coarse plan stands for its start if its cost changes by less at full size
PROMISING = 0.01  # it is refined if its cost is within this share of the least,
DISTINCT = 0.02  # and its paths differ from every better plan's by this share of their length


def cheapest(searches: Searches) -> str:
    return min(searches, key=lambda name: searches[name].end_cost)


def _each(work: Callable[[str], Search], names: list[str], limits: Limits) -> Searches:
    names = sorted(names, key=lambda name: name != "merge")  # the longest first
    return dict(zip(names, in_parallel(work, names, limits.threads), strict=True))


def _searches(problem: OpenLoop, first: Plans, limits: Limits, land: bool = True) -> Searches:
    """Search a coarser problem from every start, and this one where that leaves a doubt."""
    coarse = coarser(problem) if limits.max_iter else None
    found, wanted = _from_coarse(coarse, first, limits) if coarse else ({}, list(first))

    def search(name: str) -> Search:
        if coarse:
            # A lifted plan has no quick gains left, so its gradient understates the slow ones.
            plain = descend(problem, found[name].controls, limits._replace(tol=limits.tol / 2))
            plain = plain._replace(start_cost=found[name].start_cost)
        else:
            plain = descend(problem, first[name], limits)
        return _unstall(problem, plain, first[name], limits) if land and name == "merge" else plain

    found |= _each(search, wanted, limits)
    return {name: found[name] for name in first}


def _from_coarse(coarse: Coarse, first: Plans, limits: Limits) -> tuple[Searches, list[str]]:
    """Each start's best plan so far, with its cost at full size; and those worth refining."""
    fine, small = coarse.fine, coarse.problem
    starts = {name: coarse.restricted(controls) for name, controls in first.items()}
    rough = _searches(small, starts, limits, land=False)

    def lift(name: str) -> Search:
        own = fine.cost(first[name])
        lifted = descend(fine, coarse.lifted(rough[name].controls), limits._replace(max_iter=0))
        if lifted.end_cost < own:
            return lifted._replace(start_cost=own)
        return Search(first[name], own, own, 0, math.inf)

    found, wanted, paths = _each(lift, list(first), limits), [], list[Array]()
    for name in sorted(first, key=lambda name: found[name].end_cost):
        cost, path = found[name].end_cost, small.path(rough[name].controls)
        faithful = abs(cost - rough[name].end_cost) <= FAITHFUL * cost
        promising = cost <= (1 + PROMISING) * found[cheapest(found)].end_cost
        new = all(small.size(path - other) > DISTINCT * fine.scales.time for other in paths)
        if _stalled(rough[name], limits) or not faithful or (promising and new):
            wanted.append(name)
            paths.append(path)
    return found, wanted


def _stalled(search: Search, limits: Limits) -> bool:
    return search.stationarity > limits.tol and search.iterations < limits.max_iter


def search_from(problem: OpenLoop, first: Plans, limits: Limits) -> Searches:
    """The searches. A long one is ill conditioned, so the early controls are found by themselves.

    They stand if the crowd then rests at no cost. Otherwise they start the whole search.
    """
    steps = math.ceil(ACTION * problem.scales.time / problem.dt)
    if problem.n_steps < 2 * steps or not limits.max_iter:
        return _searches(problem, first, limits)
    starts = {name: controls[:steps] for name, controls in first.items()}
    early, found = _searches(replace(problem, n_steps=steps), starts, limits), {}
    for name, search in early.items():
        rested, joined = np.zeros_like(first[name]), first[name].copy()
        rested[:steps] = joined[:steps] = search.controls
        plans = first[name], rested, joined
        costs = np.array([problem.cost(plan) for plan in plans])
        ends = {"start_cost": costs[0], "end_cost": costs.min()}
        found[name] = search._replace(controls=plans[costs.argmin()], **ends)
    if found[cheapest(found)].end_cost <= (1 + limits.tol) * early[cheapest(early)].end_cost:
        return found
    whole = _searches(problem, {name: s.controls for name, s in found.items()}, limits)
    for name, search in whole.items():
        iterations = search.iterations + found[name].iterations
        whole[name] = search._replace(start_cost=found[name].start_cost, iterations=iterations)
    return whole


def _unstall(problem: OpenLoop, plain: Search, start: Array, limits: Limits) -> Search:
    """The plain search, unless it stalled and a search with landings does as well or better."""
    if _stalled(plain, limits) and len(problem.initial) == 1:
        for tol in (limits.tol, limits.tol / 10):  # a start that is nearly optimal is hard to match
            landed = descend_with_landings(problem, start, limits._replace(tol=tol))
            if landed and landed.end_cost <= plain.end_cost:
                return landed._replace(start_cost=plain.start_cost)
    return plain


def merging(problem: OpenLoop) -> Array:
    """The cheapest of a few plans that cancel the force and put every agent on the target.

    Agents in one state exert no force, so this ends all cost. Under short-range repulsion that
    state is unstable, and no gradient leads to it.
    """
    objective, useful = problem.objective, problem.scales.speed
    gain = math.sqrt((useful if objective.penalty == "l1" else 1) / objective.gamma)

    def plan(p: OpenLoop, speed: float, rate: float) -> Array:
        def rule(_: int, states: Array, force: Array) -> Array:
            error = p.target - states
            wanted = shorten(error / p.dt, speed + rate * lengths(error))
            return shorten(wanted - force, 2 * objective.bound)

        return p.steered(rule)

    trials = coarse.problem if (coarse := coarser(problem)) else problem
    options = itertools.product(2 * useful / 2.0 ** np.arange(5), (0, gain, 2 * gain))
    return plan(problem, *min(options, key=lambda option: trials.cost(plan(trials, *option))))
