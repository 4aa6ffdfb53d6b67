import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sparseboltz as sb

CAMPS = {"initial": [-0.5] * 30 + [0.25] * 70, "t_final": 0.1, "frames": 2}


def test_a_run_at_rest_has_the_distance_and_the_clusters_of_its_start():
    run = sb.simulate(sb.Constant(0), target=0.25, **CAMPS)
    assert sb.distance(run) == pytest.approx(0.75 * np.sqrt(0.3))
    assert_allclose(sb.clusters(run), [(-0.5, 0.3), (0.25, 0.7)])


def test_a_sweep_has_those_of_each_of_its_runs():
    axes = {"delta": [0.1, 1.0], "target": [0, 0.11], "t_final": [6, 8], "dx": [0.025, 0.05]}
    runs = sb.sweep(sb.BoundedConfidence(), **{**CAMPS, **axes})
    distances, found = sb.distance(runs), sb.clusters(runs)
    assert (found["count"] == xr.DataArray([2, 1], dims="delta")).all()
    for k in (0, 1):
        point = {name: values[k] for name, values in axes.items()}
        settings = {name: value for name, value in point.items() if name != "delta"}
        run = sb.simulate(sb.BoundedConfidence(point["delta"]), **{**CAMPS, **settings})
        assert distances.sel(point) == pytest.approx(sb.distance(run))
        peaks = found.sel(point).dropna("cluster")
        assert_allclose(np.transpose([peaks.centre, peaks.mass]), sb.clusters(run), atol=1e-12)


def test_a_failed_point_has_no_distance_and_no_clusters():
    with pytest.warns(UserWarning, match="failed"):
        runs = sb.sweep(sb.Constant(), value=[0, -1e9], **CAMPS)
    assert np.isnan(sb.distance(runs)[1]) and list(sb.clusters(runs)["count"]) == [2, 0]
