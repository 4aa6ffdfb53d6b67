"""A finite-volume scheme for the Fokker–Planck equation, and its discrete adjoint.

Mass with the velocity v jumps to the next cells, of width h, at the rates (a ± vh/2)/h², and
never through an end. With a = D that is the central scheme, and with a = |v|h/2 the upwind one.
Here a⁴ = D⁴ + (vh/2)⁴: second order where the grid resolves the noise, never a negative rate, and
smooth in v. Steps are implicit, with v from their start, so masses stay positive and sum to 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compile.compilation import compiled, flush, formula
from ..._compile.llvm import add
from ..._compile.vectors import TINY
from ..._support.checks import Array, Indices, Numbers


class Coupling(NamedTuple):
    """A mean field. Row j is what a unit of mass in cell j adds to it in each cell."""

    rows: Array
    first: Indices  # row j is zero outside first[j]:last[j], which the loops skip
    last: Indices


class FiniteVolumes(NamedTuple):
    """The scheme's constants: the cell width h, the step, the diffusion D and the force P[μ]."""

    width: float
    dt: float
    diffusion: float
    force: Coupling


def coupling(rows: Array) -> Coupling:
    """Return the Coupling of these rows, with the range in which each is not zero."""
    used = rows != 0
    last = (len(rows) - used[:, ::-1].argmax(axis=1)) * used.any(axis=1)
    return Coupling(np.ascontiguousarray(rows), used.argmax(axis=1), last)


@compiled
def add_field(c: Coupling, masses: Array, field: Array) -> None:
    """Add to `field` the mean field that these masses exert through the coupling c."""
    for j in range(masses.size):
        mass = masses[j]
        if mass > 1e-18:  # less is lost in rounding, and most cells may be that empty
            # Unsigned indices need no test for a negative value, so the loop is vectorised.
            for i in range(np.uint64(c.first[j]), np.uint64(c.last[j])):
                field[i] += mass * c.rows[j, i]


@formula
def spread(s: FiniteVolumes, velocity: Numbers) -> Numbers:
    """Return a, the diffusion that the scheme applies to mass with this velocity."""
    return np.sqrt(np.sqrt(s.diffusion**4 + (velocity * (s.width / 2)) ** 4))


@formula
def _jumps(s: FiniteVolumes, velocity: Array, up: Array, down: Array) -> None:
    """Fill `up` and `down` with each cell's rates of jumping up and down, times the step."""
    scale = s.dt / s.width**2
    for i in range(velocity.size):
        a = spread(s, velocity[i])
        half = velocity[i] * (s.width / 2)
        up[i], down[i] = scale * abs(a + half), scale * abs(a - half)
    up[-1] = down[0] = 0.0


@formula
def _implicit(up: Array, down: Array, values: Array, inverses: Array, transposed: bool) -> None:
    """Solve (I − Q)z = values in place, for the matrix Q of these jumps or for its transpose.

    Q is tridiagonal, so this is the Thomas algorithm: eliminate upwards, and substitute back.
    `inverses` is room for the reciprocals of the pivots. The latest `value` and `inverse` are
    carried in variables, so that a cell need not wait for the one before to reach memory.
    """
    n = values.size
    inverse = 1 / (1 + up[0])
    inverses[0] = inverse
    value = values[0]
    for i in range(1, n):
        value = values[i] + (up[i - 1] if transposed else down[i]) * inverse * value
        values[i] = value
        inverse = 1 / (1 + up[i] + down[i] - up[i - 1] * down[i] * inverse)
        inverses[i] = inverse
    value = value * inverse
    values[-1] = value
    for i in range(n - 2, -1, -1):
        link = (down[i + 1] if transposed else up[i]) * inverses[i]
        value = values[i] * inverses[i] + link * value
        values[i] = value


@compiled
def forwards(
    s: FiniteVolumes, start: Array, feedback: Coupling, plan: Array
) -> tuple[Array, Array]:
    """Return the masses after each step, and the velocities during it.

    `plan` has a control for each step and cell. The mean field of `feedback` is added to it in
    place, so that it ends as the whole control.
    """
    path = np.empty_like(plan)
    velocities = np.empty_like(plan)
    masses = start.copy()
    up, down = np.empty_like(start), np.empty_like(start)
    work = np.empty_like(start)
    for k in range(len(plan)):
        velocity = velocities[k]
        control = plan[k]
        after = path[k]
        add_field(feedback, masses, control)
        for i in range(masses.size):
            velocity[i] = control[i]
        add_field(s.force, masses, velocity)
        _jumps(s, velocity, up, down)
        _implicit(up, down, masses, work, True)
        flush(masses)
        for i in range(masses.size):
            after[i] = masses[i]
    return path, velocities


@compiled
def backwards(s: FiniteVolumes, path: Array, velocities: Array, rates: Array, lam: float) -> Array:
    """Return the slope in x of the cost to come, at each step and cell, by the discrete adjoint.

    `path` and `velocities` come from `forwards`, and `rates` is the running cost of a unit of
    mass. The slope is what a change of K in a cell costs later on, for each unit of discounted
    mass and time.
    """
    n = path.shape[1]
    beta = math.exp(-lam * s.dt)
    force = s.force
    up, down = np.empty(n), np.empty(n)
    work = np.empty(n)
    slopes = np.empty_like(path)
    padded = np.zeros(n + 2)  # with a copy of each end cell, through which no mass leaves
    value = padded[1:-1]  # the cost to come of a unit of mass in each cell
    for k in range(len(path) - 1, -1, -1):
        velocity = velocities[k]
        slope = slopes[k]
        rate = rates[k]
        masses = path[k]
        for i in range(n):
            value[i] = beta * value[i] + s.dt * rate[i]
        _jumps(s, velocity, up, down)
        _implicit(up, down, value, work, False)
        padded[0], padded[-1] = value[0], value[-1]
        for i in range(n):
            # The derivative of a in vh/2: 0 for the central scheme, and ±1 for the upwind one.
            lean = (velocity[i] * (s.width / 2) / (spread(s, velocity[i]) + TINY)) ** 3
            ahead, behind = padded[i + 2] - value[i], value[i] - padded[i]
            slope[i] = ((1 + lean) * ahead + (1 - lean) * behind) * (0.5 / s.width)
            work[i] = s.dt * masses[i] * slope[i]
        for j in range(n):  # mass here also pushes the mass elsewhere
            total = 0.0
            for i in range(np.uint64(force.first[j]), np.uint64(force.last[j])):
                total = add(total, force.rows[j, i] * work[i])
            value[j] += total
    return slopes
