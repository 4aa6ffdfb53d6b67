"""A controller that the package does not know, through its public interface alone."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparseboltz as sb


class Spring(NamedTuple):
    on: bool
    both_ways: bool
    rates: np.ndarray
    target: float


@sb.formula
def spring(x, y, x_free, y_free, c):
    return c.on * c.both_ways * c.rates[1] * (c.target - x)


@sb.formula
def prepare(batch, n, c):
    for i in range(n):
        batch.dx[i] = spring(batch.x[i], 0.0, 0.0, 0.0, c)
        batch.dy[i] = spring(batch.y[i], 0.0, 0.0, 0.0, c)


@sb.formula
def read(batch, i, c):
    return batch.dx[i], batch.dy[i]


@dataclass(frozen=True)
class Linear(sb.Controller):
    """u = gain·(x̂ − x)."""

    gain: float = 0.4
    batches: int = 0

    def solve(self, kernel, dt=1e-4, *, span=(-1, 1)):
        constants = Spring(True, True, np.array([0, dt * self.gain]), self.target)
        fast_path = sb.FastPath(prepare, read) if self.batches else None
        return sb.Law(kernel, dt, self.bound, spring, constants, fast_path)


@pytest.mark.parametrize("batches", [0, 1])
@pytest.mark.parametrize("solver, step", [(sb.simulate, "eps"), (sb.mean_field, "dt")])
def test_a_linear_law_contracts_the_crowd_at_its_rate(solver, step, batches):
    start, control = np.linspace(-1, 1, 1000), Linear(lam=0, target=0.2, batches=batches)
    run = solver(sb.Constant(0), control, initial=start, t_final=1, **{step: 0.002})
    shrink = (1 - 2 * 0.002 * 0.4) ** 500
    assert_allclose(np.sort(run.final_states), 0.2 + shrink * (start - 0.2), atol=1e-12)
    assert run.effort == pytest.approx((1 - shrink) * abs(start - 0.2).mean())
    assert_allclose(run.control[0], 0.8 * (0.2 - run.x), atol=1e-12)
    assert (run.controller, run.gain) == ("Linear", 0.4)


def test_the_example_for_contributors_runs():
    page = (Path(__file__).parents[2] / "book/contributing.md").read_text(encoding="utf-8")
    exec(page.split("```python")[1].split("```")[0], scope := {"__name__": __name__})
    assert scope["run"].final_states.std() == pytest.approx(np.exp(-2) / np.sqrt(3), rel=0.02)
