import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparseboltz as sb

GRIDS = np.array([41, 81, 161, 321])


def paper_law(name, dt=1e-4):
    experiment = sb.EXPERIMENTS[name]
    return experiment.control.solve(experiment.kernel, dt)


def order(errors):
    return -np.polyfit(np.log(GRIDS - 1), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    "name, values",
    [
        ("test1-ih-l1", (0.376, 0.913)),
        ("test1-ih-l2", (0.180, 0.573)),
        ("test2-ih-l1", (0.535, 0.798)),
        ("test2-ih-l2", (0.310, 0.528)),
    ],
)
def test_value_functions_match_an_independent_implementation(name, values):
    law = paper_law(name)
    assert_allclose(law.value([0.8, 1], [0.2, 1]), values, atol=1e-3)
    assert law.nodes.size == 321 and law.iterations >= 1 and law.residual < 2e-8


def test_the_error_against_the_riccati_solution_is_first_order():
    gamma, lam, p = 1.0, 0.3, 1.0

    def riccati(damping):  # V = q z²/2 for z' = −damping·z + u and the cost z²/2 + γu²/2
        b = gamma * (lam + 2 * damping)
        return (-b + np.sqrt(b * b + 4 * gamma)) / 2

    x, y = np.meshgrid(*[np.linspace(-0.75, 0.75, 13)] * 2)
    mean, gap = (x + y) / 2, (x - y) / 2
    value = riccati(0) * mean**2 + riccati(p) * gap**2
    control = -(riccati(0) * mean + riccati(p) * gap) / gamma
    laws = [sb.InfiniteHorizon(gamma, lam, "l2", grid=n).solve(sb.Constant(p), 1e-6) for n in GRIDS]
    errors = [abs(law.value(x, y) - value).max() for law in laws]
    assert order(errors) == pytest.approx(1, abs=0.1) and errors[-1] < 0.01
    assert order([abs(law(x, y) - control).max() for law in laws]) == pytest.approx(1, abs=0.2)


def test_without_interaction_the_sparse_law_is_bang_off_bang():
    gamma, lam = 0.5, 0.5
    edge, x = gamma * lam, np.linspace(-1, 1, 33)
    # Travel at unit speed to the edge of the dead zone, and stay there.
    t = np.linspace(0, 1, 4001)[:, None] * np.maximum(abs(x) - edge, 0)
    travel = np.trapezoid(np.exp(-lam * t) * ((abs(x) - t) ** 2 / 2 + gamma), t, axis=0)
    value = travel + np.exp(-lam * t[-1]) * np.minimum(abs(x), edge) ** 2 / (2 * lam)
    laws = [sb.InfiniteHorizon(gamma, lam, grid=n).solve(sb.Constant(0), 1e-6) for n in GRIDS]
    errors = [abs(law.value(x[:, None], x) - value[:, None] - value).max() for law in laws]
    assert order(errors) == pytest.approx(1, abs=0.1)
    x = np.linspace(-1, 1, 500)
    x = x[abs(abs(x) - edge) > 2 * 2.5 / 320]
    assert_allclose(laws[-1](x, 0.7), -np.sign(x) * (abs(x) > edge), atol=1e-6)


@pytest.mark.parametrize("dt", [1e-9, 1e-2, 1.0])
@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_no_candidate_control_beats_the_solution(dt, penalty):
    kernel, gamma, lam = sb.AttractionRepulsion(), 0.25, 0.1
    law = sb.InfiniteHorizon(gamma, lam, penalty, grid=21).solve(kernel, dt)
    rng = np.random.default_rng(0)
    u, v = np.meshgrid(*[np.linspace(-1, 1, 81)] * 2)

    def gain(x, y, u, v):
        force = kernel(x, y) * (y - x) / 2
        after = law.value(x + dt * (force + u), y + dt * (v - force))
        effort = abs(u) + abs(v) if penalty == "l1" else (u * u + v * v) / 2
        change = (np.exp(-lam * dt) * after - law.value(x, y)) / dt
        return change + (x * x + y * y) / 2 + gamma * effort

    for _ in range(20):
        x, y = rng.choice(law.nodes[2:-2], 2, replace=False)
        assert gain(x, y, u, v).min() > -1e-5
        assert abs(gain(x, y, law(x, y), law(y, x))) < 1e-5


def test_a_pair_on_the_diagonal_gets_one_control_and_the_value_has_a_crease():
    law = paper_law("test2-ih-l1")
    across = law.value(0.02, -0.02), law.value(-0.02, 0.02)
    assert law.value(0, 0) == pytest.approx(0, abs=1e-9)
    assert across[0] == pytest.approx(across[1]) and across[0] > 0.02 * 0.25


def test_the_quadratic_law_has_no_stripes():
    law = paper_law("test1-ih-l2")
    assert np.unique(law(law.nodes, 0.9)).size > 100


def test_failure_to_converge_is_an_error():
    with pytest.raises(sb.ConvergenceError, match="residual .* Raise max_iter"):
        sb.InfiniteHorizon(max_iter=1).solve(sb.BoundedConfidence())


def test_agents_that_leave_the_grid_cause_a_warning():
    with pytest.warns(UserWarning, match="wider domain"):
        control = sb.InfiniteHorizon(grid=21, domain=(-0.5, 0.5))
        sb.simulate(sb.BoundedConfidence(), control, n_agents=100, t_final=0.1)
