"""The solvers with states of several coordinates."""

import math

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import sparseboltz as sb
from sparseboltz import cli, figures
from sparseboltz.controllers.objective import Objective
from sparseboltz.model.model import Setting, checked
from sparseboltz.solvers.optimal.adjoint import OpenLoop

KERNEL, NEWTON = sb.BoundedConfidence(), sb.AttractionRepulsion(0, -2)
SMALL = {"n_agents": 200, "eps": 0.01, "t_final": 0.2}


def radii(run):
    return np.linalg.norm(run.final_states - run.final_states.mean("agent"), axis=1)


def test_a_newtonian_swarm_fills_the_unit_disc_evenly():
    squares = radii(sb.mean_field(NEWTON, dimension=2, dt=0.02, t_final=10)) ** 2
    assert squares.mean() == pytest.approx(0.5, rel=0.01)
    assert stats.wasserstein_distance(squares, np.linspace(0, 1, 1000)) < 0.02
    random = sb.simulate(NEWTON, dimension=2, n_agents=4000, t_final=5)
    assert (radii(random) ** 2).mean() == pytest.approx(0.5, rel=0.03)


def test_a_swarm_with_a_soft_core_settles_on_a_ring():
    run = sb.mean_field(sb.AttractionRepulsion(2, 0), dimension=2, n_agents=200, dt=0.05)
    assert_allclose(radii(run), 1 / math.sqrt(3), rtol=2e-3)


def test_quadratic_control_shrinks_the_disc():
    """Inside an even disc of radius R the velocity is (1/R² − 1 − 2/γ)(x − x̂)."""
    control = sb.Instantaneous(1.0, 0, "l2", target=(0.3, -0.2))
    run = sb.mean_field(NEWTON, control, dimension=2, dt=2e-3, n_agents=300, t_final=3)
    assert sb.distance(run) ** 2 == pytest.approx(0.5 / (1 + 2 / 1.0), rel=0.015)
    assert_allclose(run.final_states.mean("agent"), (0.3, -0.2), atol=2e-3)


@pytest.mark.parametrize("pairing", ["fast", "uniform"])
def test_a_line_in_ten_dimensions_runs_as_in_one(pairing):
    line, direction = np.linspace(-1, 1, 4001), np.full(10, 10**-0.5)
    size = {"eps": 2e-3, "t_final": 0.5, "pairing": pairing, "frames": 3}
    one = sb.simulate(KERNEL, sb.Instantaneous(), initial=line, **size)
    ten = sb.simulate(KERNEL, sb.Instantaneous(), initial=line[:, None] * direction, **size)
    assert_allclose(ten.final_states.values @ direction, one.final_states, atol=1e-9)
    assert_allclose([ten.cost, ten.effort], [one.cost, one.effort], rtol=1e-9)


def test_a_radial_kernel_of_ones_own_equals_the_built_in_one():
    def near(r, radius=0.9):
        s = min(max((radius + 0.01 - r) * 50, 0.0), 1.0)
        return s * s * (3 - 2 * s)

    own = sb.sweep(sb.RadialKernel(near), radius=[0.4, 0.7], dimension=2, **SMALL)
    usual = sb.sweep(KERNEL, delta=[0.4, 0.7], dimension=2, **SMALL)
    assert_allclose(own.final_distance, usual.final_distance, rtol=1e-9)
    assert own.final_distance[0] > own.final_distance[1]


def test_the_frames_hold_the_marginal_the_control_and_the_distances():
    start = np.random.default_rng(0).uniform(-1, 1, (20_000, 3))
    control = sb.Instantaneous(0.5, penalty="l2", target=(0.2, 0, 0), bound=10)
    run = sb.simulate(KERNEL, control, initial=start, t_final=0.01, frames=2).isel(time=0)
    edges = [np.append(c - run.dx / 2, c[-1] + run.dx / 2) for c in (run.x, run.y)]
    assert_allclose(run.density, np.histogram2d(*start.T[:2], edges, density=True)[0], atol=1e-9)
    mean = (run.distance * run.distance_density).sum() / run.distance_density.sum()
    assert mean == pytest.approx(np.linalg.norm(start - (0.2, 0, 0), axis=1).mean(), rel=1e-3)
    error = run.control.sel(component=0) - 4 * (0.2 - run.x)
    assert abs(error.where(run.density > 0)).max() < 4 * run.dx


@pytest.mark.parametrize("noise", [{}, {"diffusion": 0.1, "walls": (-1, 1)}])
def test_threads_and_a_break_change_nothing(noise, tmp_path, monkeypatch):
    model = KERNEL, sb.Instantaneous(target=(0.1, 0.2))
    size = {"dimension": 2, "n_agents": 30_001, "t_final": 0.1, "frames": 3, **noise}
    saving = {"checkpoint": tmp_path / "run.npz", "checkpoint_seconds": 1e-9}
    save = sb.results.storage.save_checkpoint

    def save_and_fail(*args, **arrays):
        save(*args, **arrays)
        raise OSError

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(sb.results.storage, "save_checkpoint", save_and_fail)
        sb.simulate(*model, **size, **saving)
    resumed = sb.simulate(*model, threads=2, **size, **saving)
    xr.testing.assert_identical(resumed, sb.simulate(*model, threads=1, **size))


def test_the_adjoint_gives_the_gradient():
    rng = np.random.default_rng(0)
    cost, kernel = Objective(lam=0.3, target=(0.1, -0.2)), sb.BoundedConfidence(0.8, 0.5)
    model = checked(kernel, cost, Setting(1, dimension=2), 12)
    problem = OpenLoop(model, cost, rng.uniform(-1, 1, (2, 12)), 0.05, 20)
    controls, direction = rng.normal(size=(2, 20, 2, 12))
    up, down = (problem.state_cost(problem.path(controls + h * direction)) for h in (1e-5, -1e-5))
    slope = problem.inner(problem.gradient(problem.path(controls)), direction)
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_the_quadratic_optimum_is_the_sum_over_the_axes():
    start = np.random.default_rng(0).uniform(-1, 1, (10, 2))
    size = {"penalty": "l2", "lam": 0, "bound": 10, "t_final": 2, "dt": 0.02, "tol": 1e-5}
    both = sb.optimal_control(sb.Constant(), initial=start, target=(0.3, -0.1), **size)
    each = [
        sb.optimal_control(sb.Constant(), initial=column, target=target, **size)
        for column, target in zip(start.T, (0.3, -0.1), strict=True)
    ]
    assert both.converged and both.agent_controls.dims == ("step", "agent", "axis")
    assert both.cost == pytest.approx(float(sum(run.cost for run in each)), rel=1e-6)


def test_a_sweep_takes_dimensions_and_points():
    runs = sb.sweep(KERNEL, dimension=[1, 2], **SMALL)
    assert runs.cost[1] == sb.simulate(KERNEL, dimension=2, **SMALL).cost
    runs = sb.sweep(KERNEL, sb.Instantaneous(), dimension=2, target=[(0, 0), (0.5, 0)], **SMALL)
    one = sb.simulate(KERNEL, sb.Instantaneous(target=(0.5, 0)), dimension=2, **SMALL)
    assert runs.cost[1] == one.cost and sb.distance(runs)[1] == sb.distance(one)


def test_the_command_reads_two_columns_and_counts_the_incomplete_rows(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("id,p,q\n1,1,7\n2,,3\n3,4,-9\n4,7,4\n5,4,1\n")
    reading = ["--column", "q", "p", "--rating-scale", "1", "7", "--missing", "-9"]
    files = ["--initial", str(tmp_path / "a.csv"), "--out", str(tmp_path / "a.nc")]
    assert cli.main(["run", "--t-final", "0.001", *reading, *files]) == 0
    assert "left out 2 rows" in capsys.readouterr().err
    states = sorted(sb.load(tmp_path / "a.nc").final_states.values.tolist())
    assert_allclose(states, [(-1, 0), (0, 1), (1, -1)], atol=1e-9)


def test_the_pictures_mark_the_agents_under_control():
    run = sb.simulate(KERNEL, sb.Instantaneous(0.5), dimension=2, n_agents=5e4, t_final=0.05)
    off, on = (mesh.get_array() for mesh in figures.plot(run).axes[0].collections)
    radius = np.hypot(*np.meshgrid(run.x, run.y))
    assert radius[~off.mask].max() < 0.55 and radius[~on.mask].min() > 0.45
    assert figures.animate(run).gif.startswith(b"GIF") and run.nbytes < 50e6


@pytest.mark.parametrize(
    "kernel, control, options, message",
    [
        (KERNEL, None, {"initial": [[0, 1], [2]]}, "ragged"),
        (KERNEL, None, {"initial": np.zeros((5, 2)), "dimension": 3}, "initial must have"),
        (KERNEL, None, {"initial": np.zeros((2, 500))}, r"shape \(agents, dimension\)"),
        (KERNEL, None, {"dimension": 0}, "dimension must"),
        (KERNEL, None, {"dimension": 10, "n_agents": 1e8}, "n_agents × dimension"),
        (KERNEL, sb.Instantaneous(target=(0, 1)), {"dimension": 3}, "target has 2 coordinates"),
        (KERNEL, sb.Instantaneous(target=(0, 1)), {}, "target has 2 coordinates"),
        (KERNEL, sb.InfiniteHorizon(grid=999), {"dimension": 2}, "grid, in more than one"),
        (KERNEL, sb.InfiniteHorizon(lookup="nearest"), {"dimension": 2}, "for one dimension"),
        (sb.Kernel(lambda x, y: x), None, {"dimension": 2}, "RadialKernel"),
    ],
)
def test_a_bad_request_is_named(kernel, control, options, message):
    for solver in (sb.simulate, sb.mean_field):
        with pytest.raises(ValueError, match=message):
            solver(kernel, control, **options)
