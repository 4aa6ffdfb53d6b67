import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import sparseboltz as sb
from sparseboltz._support.threads import thread_count

MODEL = sb.BoundedConfidence(), sb.Instantaneous()
SIZE = {"n_agents": 2000, "t_final": 0.5, "frames": 3}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client


def test_each_point_is_the_single_run_under_its_labels(tmp_path):
    runs = sb.sweep(*MODEL, gamma=[0.1, 0.5], delta=[0.2, 0.4, 0.6], seed=range(2), **SIZE)
    single = sb.simulate(sb.BoundedConfidence(0.6), sb.Instantaneous(0.1), seed=1, **SIZE)
    point = runs.sel(gamma=0.1, delta=0.6, seed=1)
    assert runs.cost.dims == ("gamma", "delta", "seed")
    assert point.cost == single.cost and (point.density.values == single.density.values).all()
    runs.to_netcdf(tmp_path / "runs.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "runs.nc"), runs)


@pytest.mark.parametrize("own", [False, True])
def test_a_cluster_gives_the_same_numbers(client, own):
    kernel = sb.Kernel(lambda x, y: 1 - x * x) if own else MODEL[0]
    grid = {"gamma": [0.1, 0.5], "seed": [0, 1], **SIZE}
    remote = sb.sweep(kernel, MODEL[1], client=client, **grid)
    xr.testing.assert_identical(remote, sb.sweep(kernel, MODEL[1], **grid))


@pytest.mark.parametrize("remote", [False, True])
def test_a_failed_point_does_not_lose_the_others(client, remote):
    with pytest.warns(UserWarning, match="1 of 3 runs failed"):
        runs = sb.sweep(
            sb.Constant(), value=[1, -1e6, 2], client=client if remote else None, **SIZE
        )
    assert np.isfinite(runs.cost).values.tolist() == [True, False, True]
    assert "blew up" in runs.error.sel(value=-1e6).item() and runs.error.sel(value=2) == ""


def test_the_deterministic_solvers_sweep_too():
    size = {"n_agents": 10, "t_final": 1, "gamma": [0.1, 1.0]}
    feedback = sb.sweep(*MODEL, solver=sb.mean_field, dt=0.01, **size)
    best = sb.sweep(MODEL[0], solver=sb.optimal_control, **size)
    assert (best.cost <= feedback.cost).all() and best.converged.dims == ("gamma",)


def test_a_misspelt_parameter_names_the_nearest():
    with pytest.raises(TypeError, match="did you mean 'gamma'"):
        sb.sweep(*MODEL, gama=[0.1, 0.2])


def test_workers_get_a_kernel_as_it_was_made_and_one_thread_each(client):
    strength = np.array([1.0])
    kernel = sb.Kernel(lambda x, y, radius=0.4: strength[0] * (abs(x - y) < radius))
    here = sb.sweep(kernel, radius=[0.2, 0.6], **SIZE)
    strength[0] = 5
    xr.testing.assert_identical(sb.sweep(kernel, radius=[0.2, 0.6], client=client, **SIZE), here)
    assert client.submit(thread_count, None).result() == 1


@pytest.mark.parametrize("remote", [False, True])
def test_an_interrupted_sweep_resumes_from_its_folder(client, remote, tmp_path, monkeypatch):
    options = {"folder": tmp_path / "runs", "client": client if remote else None, **SIZE}
    grid, save = {"gamma": [0.1, 0.2, 0.3, 0.4]}, sb.save

    def save_two(run, path):
        save(run, path)
        if len(list(path.parent.iterdir())) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("sparseboltz.results.storage.save", save_two)
        sb.sweep(*MODEL, **grid, **options)
    kept = {path: path.stat().st_mtime_ns for path in options["folder"].iterdir()}
    resumed = sb.sweep(*MODEL, gamma=np.array(grid["gamma"]), **options)
    xr.testing.assert_identical(resumed, sb.sweep(*MODEL, **grid, **SIZE))
    assert len(kept) == 2 and all(path.stat().st_mtime_ns == t for path, t in kept.items())
    other = sb.sweep(sb.BoundedConfidence(0.2), MODEL[1], **grid, **options)
    assert (other.cost != resumed.cost).all() and len(list(options["folder"].iterdir())) == 8
