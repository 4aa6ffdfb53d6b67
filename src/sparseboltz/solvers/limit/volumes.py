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
    first: Indices  # the range of each row that is not zero
    last: Indices


class FiniteVolumes(NamedTuple):
    width: float
    dt: float
    diffusion: float
    force: Coupling


def coupling(rows: Array) -> Coupling:
    used = rows != 0
    last = (len(rows) - used[:, ::-1].argmax(axis=1)) * used.any(axis=1)
    return Coupling(np.ascontiguousarray(rows), used.argmax(axis=1), last)


@compiled
def add_field(c: Coupling, masses: Array, field: Array) -> None:
    for j in range(masses.size):
        mass = masses[j]
        if mass > 1e-18:
            for i in range(np.uint64(c.first[j]), np.uint64(c.last[j])):
                field[i] += mass * c.rows[j, i]


@formula
def spread(s: FiniteVolumes, velocity: Numbers) -> Numbers:
    """a, the diffusion that the scheme applies."""
    return np.sqrt(np.sqrt(s.diffusion**4 + (velocity * (s.width / 2)) ** 4))


@formula
def _jumps(s: FiniteVolumes, velocity: Array, up: Array, down: Array) -> None:
    """The rates, times the step."""
    scale = s.dt / s.width**2
    for i in range(velocity.size):
        a, half = spread(s, velocity[i]), velocity[i] * (s.width / 2)
        up[i], down[i] = scale * abs(a + half), scale * abs(a - half)
    up[-1] = down[0] = 0.0


@formula
def _implicit(up: Array, down: Array, values: Array, inverses: Array, transposed: bool) -> None:
    """Solve (I − Q)z = values in place, for the matrix Q of these jumps or for its transpose."""
    inverse, n = 1 / (1 + up[0]), values.size
    inverses[0], value = inverse, values[0]
    for i in range(1, n):
        values[i] = value = values[i] + (up[i - 1] if transposed else down[i]) * inverse * value
        inverses[i] = inverse = 1 / (1 + up[i] + down[i] - up[i - 1] * down[i] * inverse)
    values[-1] = value = value * inverse
    for i in range(n - 2, -1, -1):
        link = (down[i + 1] if transposed else up[i]) * inverses[i]
        values[i] = value = values[i] * inverses[i] + link * value


@compiled
def forwards(
    s: FiniteVolumes, start: Array, feedback: Coupling, plan: Array
) -> tuple[Array, Array]:
    """The masses after each step, and the velocities during it. `feedback` is added to `plan`."""
    path, velocities, masses = np.empty_like(plan), np.empty_like(plan), start.copy()
    up, down, work = np.empty_like(start), np.empty_like(start), np.empty_like(start)
    for k in range(len(plan)):
        velocity, control, after = velocities[k], plan[k], path[k]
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
    """The slope in x of the cost to come, for the running cost `rates` of a unit of mass.

    It is what a change of K in a cell costs later on, for each unit of discounted mass and time.
    """
    n, beta, c = path.shape[1], math.exp(-lam * s.dt), s.force
    up, down, work = np.empty(n), np.empty(n), np.empty(n)
    slopes, padded = np.empty_like(path), np.zeros(n + 2)
    value = padded[1:-1]
    for k in range(len(path) - 1, -1, -1):
        velocity, slope, rate, masses = velocities[k], slopes[k], rates[k], path[k]
        for i in range(n):
            value[i] = beta * value[i] + s.dt * rate[i]
        _jumps(s, velocity, up, down)
        _implicit(up, down, value, work, False)
        padded[0], padded[-1] = value[0], value[-1]
        for i in range(n):
            lean = (velocity[i] * (s.width / 2) / (spread(s, velocity[i]) + TINY)) ** 3
            ahead, behind = padded[i + 2] - value[i], value[i] - padded[i]
            slope[i] = ((1 + lean) * ahead + (1 - lean) * behind) * (0.5 / s.width)
            work[i] = s.dt * masses[i] * slope[i]
        for j in range(n):  # mass here also pushes the mass elsewhere
            total = 0.0
            for i in range(np.uint64(c.first[j]), np.uint64(c.last[j])):
                total = add(total, c.rows[j, i] * work[i])
            value[j] += total
    return slopes
