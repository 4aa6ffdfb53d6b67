"""Noise and walls in BCI."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sparseboltz as sb
from sparseboltz import cli
from sparseboltz.solvers.bci.kicks import kick, reflect

APART = sb.Constant(0)


def draws(n, key):
    kick(values := np.zeros(n), n, 1.0, np.uint64(key))
    return values


def test_the_draws_are_normal_into_the_tails():
    z = draws(20_000_001, 1)
    edges = np.r_[-np.inf, np.linspace(-4.75, 4.75, 77), np.inf]
    expected = z.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(z, edges)[0], expected).pvalue > 1e-3
    assert z.var() == pytest.approx(1, abs=4 * np.sqrt(2 / z.size)) and 5 < abs(z).max() < 7.6


def test_the_draws_are_independent_along_a_stream_and_between_streams():
    z, n = np.r_[draws(2**20, 7), draws(2**20, 8)], 2**21
    for values in (z, z * z):
        centred = stats.zscore(values)
        lagged = np.fft.irfft(abs(np.fft.rfft(centred)) ** 2) / np.sqrt(n)
        assert abs(lagged[1 : n // 2]).max() < 6 and abs(lagged[n // 2]) < 6
    partners = z.reshape(-1, 2, 256).swapaxes(0, 1).reshape(2, -1)  # made from the same bits
    counts = np.histogram2d(*stats.norm.cdf(partners), bins=40)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("pairing", ["fast", "uniform"])
def test_kicks_add_up_to_a_brownian_motion_on_each_axis(pairing):
    start = np.zeros((40_001, 2))
    run = sb.simulate(APART, initial=start, diffusion=0.3, t_final=0.1, pairing=pairing, frames=2)
    z = run.final_states.values / np.sqrt(2 * 0.3 * 0.1)
    assert_allclose(np.cov(z.T), np.eye(2), atol=0.025)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3 and np.unique(z).size == z.size


@pytest.mark.parametrize("control, rate", [(None, 1), (sb.Instantaneous(1, 0, "l2"), 3)])
def test_the_stationary_variance_is_the_diffusion_over_the_rate_of_return(control, rate):
    run = sb.simulate(sb.Constant(), control, diffusion=0.02, t_final=5, frames=2)
    assert run.final_states.var() == pytest.approx(0.02 / rate, rel=0.025)


@pytest.mark.parametrize("diffusion", [2, 1e7])
def test_between_walls_the_density_becomes_even_however_large_a_kick(diffusion):
    low, high = (-1, 0), (0.5, 2)
    size = {"initial": np.full((10_001, 2), 0.4), "eps": 4e-3, "t_final": 2}
    run = sb.simulate(APART, diffusion=diffusion, walls=(low, high), **size)
    shares = (run.final_states.values - low) / np.subtract(high, low)
    assert 0 <= shares.min() <= shares.max() <= 1 and not run.mass_outside.any()
    assert stats.kstest(shares.ravel(), "uniform").pvalue > 1e-3


@given(st.floats(-50, 50), st.floats(-3, 3), st.floats(0.1, 4))
def test_folding_is_repeated_reflection(x, low, width):
    reflect(folded := np.array([x, np.nan]), 2, low, high := low + width)
    while not low <= x <= high:
        x = 2 * (low if x < low else high) - x
    assert low <= folded[0] <= high and folded[0] == pytest.approx(x, abs=1e-9)
    assert np.isnan(folded[1])


def test_walls_alone_hold_back_a_repelling_crowd():
    for solver in (sb.simulate, sb.mean_field):
        run = solver(sb.Constant(-1), walls=(-1, 1), n_agents=100, t_final=8)
        assert 0.99 < abs(run.final_states).median() <= abs(run.final_states).max() <= 1


def test_the_command_and_a_sweep_take_noise_and_walls(tmp_path):
    flags = "--control ic --diffusion 0.1 --walls -1 1.5 --n-agents 100 --t-final 0.1"
    assert cli.main(["run", *flags.split(), "--out", str(tmp_path / "a.nc")]) == 0
    stored, e = sb.load(tmp_path / "a.nc"), sb.Experiment(1, "ic")
    size = {"walls": (-1, 1.5), "n_agents": 100, "t_final": 0.1}
    runs = sb.sweep(e.kernel, e.control, diffusion=[0, 0.1], **size)
    assert runs.cost[0] != runs.cost[1] == stored.cost and stored.format_version == 2
    assert cli.main(["run", *flags.split()[:2], "--out", str(tmp_path / "a.nc")]) == 1


def test_a_density_as_the_start_gives_its_quantiles():
    size = {"n_agents": 1000, "t_final": 1e-3}
    run = sb.simulate(APART, initial=lambda x: x, walls=(0, 2), **size)
    exact = 2 * np.sqrt((np.arange(1000) + 0.5) / 1000)
    assert_allclose(np.sort(run.final_states), exact, atol=1e-6)
    again = sb.mean_field(APART, initial=run.density[-1], walls=(0, 2), **size)
    assert_allclose(again.final_states, exact, atol=run.dx)
    states = xr.DataArray([0.1, 0.3], dims="x")  # not a density
    assert_allclose(sb.mean_field(APART, initial=states, t_final=1e-3).final_states, states)


@pytest.mark.parametrize("solver", [sb.simulate, sb.mean_field, sb.optimal_control])
@pytest.mark.parametrize(
    "options, message",
    [
        ({"diffusion": -1}, "diffusion must"),
        ({"walls": (1, -1)}, "walls must be in the order"),
        ({"walls": (0, 1)}, "start lies outside the walls"),
        ({"walls": (-1, 1), "initial": [0, 2]}, "start lies outside the walls"),
        ({"initial": lambda x: x}, "must not be negative"),
    ],
)
def test_a_bad_request_is_named(solver, options, message):
    with pytest.raises(ValueError, match=message):
        solver(APART, **{"diffusion": 0.1, **options})
