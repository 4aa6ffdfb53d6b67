import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparseboltz as sb

KERNELS = [sb.BoundedConfidence(), sb.AttractionRepulsion(), sb.Constant(0.7)]
X, Y = np.random.default_rng(0).uniform(-1, 1, (2, 300))


def drifted(kernel, dt):
    return X + dt / 2 * kernel(X, Y) * (Y - X)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("penalty", ["l1", "l2"])
@pytest.mark.parametrize("dt", [1e-4, 0.1, 1.0])
def test_the_law_agrees_with_brute_force_minimisation(kernel, penalty, dt):
    gamma, lam, target, bound = 0.3, 0.5, 0.1, 0.8
    u = np.linspace(-bound, bound, 8001)[:, None]
    effort = abs(u) if penalty == "l1" else u**2 / 2
    miss = target - drifted(kernel, dt) - dt * u
    best = u[np.argmin(np.exp(-lam * dt) / 2 * miss**2 + dt * gamma * effort, axis=0), 0]
    law = sb.Instantaneous(gamma, lam, penalty, target, bound).solve(kernel, dt)
    assert_allclose(law(X, Y), best, atol=1.01e-4)  # half the spacing of the candidates


@pytest.mark.parametrize("dt", [1e-4, 0.5])
def test_the_printed_reading_is_the_literal_formula(dt):
    kernel, gamma = KERNELS[1], 0.25
    xi = -drifted(kernel, dt) / dt
    expected = {"l1": np.sign(xi) * np.maximum(abs(xi) - gamma, 0), "l2": xi / (1 + gamma)}
    for penalty, u in expected.items():
        law = sb.Instantaneous(gamma, penalty=penalty, reading="printed").solve(kernel, dt)
        assert_allclose(law(X, Y), np.clip(u, -1, 1), atol=1e-10)


def test_the_sparse_law_is_exactly_zero_in_its_dead_zone():
    law = sb.Instantaneous(0.3).solve(sb.Constant(0), 1e-4)
    assert (law(np.linspace(-0.3, 0.3, 101), 0) == 0).all()
    assert law(0.301, 0) == pytest.approx(-1)
