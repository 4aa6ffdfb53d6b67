"""Facts that hold for any parameters. The examples are seeded, in conftest.py."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sparseboltz as sb

pytestmark = pytest.mark.filterwarnings("ignore::sparseboltz.AccuracyWarning")  # small grids
kernels = st.one_of(
    st.builds(sb.BoundedConfidence, st.floats(0.05, 2)),
    st.builds(sb.AttractionRepulsion, sigma=st.floats(1e-4, 0.1)),
    st.builds(sb.Constant, st.floats(0, 2)),
)
objective = {
    "gamma": st.floats(0.01, 3),
    "lam": st.floats(0.01, 3),
    "penalty": st.sampled_from(["l1", "l2"]),
    "bound": st.floats(0.1, 3),
}
controls = st.one_of(
    st.builds(sb.Instantaneous, reading=st.sampled_from(["weighted", "printed"]), **objective),
    st.builds(sb.InfiniteHorizon, grid=st.just(21), domain=st.just((-4, 4)), **objective),
)
steps = st.sampled_from([1e-6, 1e-4, 1e-2])
states = st.lists(st.floats(-2, 2), min_size=2, max_size=40)
X, Y = np.random.default_rng(0).uniform(-1, 1, (2, 200))


@given(kernels, controls, steps, states)
def test_controls_stay_in_u(kernel, control, dt, x):
    law = control.solve(kernel, dt)
    assert abs(law(np.array(x)[:, None], x)).max() <= control.bound
    run = sb.simulate(kernel, control, initial=x, eps=dt / 2, t_final=dt / 2)
    assert run.effort <= dt * control.bound * (1 + 1e-9)
    assert abs(run.control).max() <= 2 * control.bound


@given(kernels, controls, steps)
def test_mirrored_states_get_mirrored_feedback(kernel, control, dt):
    law = control.solve(kernel, dt)
    assert_allclose(law(-X, -Y), -law(X, Y), atol=1e-4)


@given(kernels, st.none() | controls, states, st.sampled_from([sb.simulate, sb.mean_field]))
def test_mass_is_kept(kernel, control, x, solver):
    run = solver(kernel, control, initial=x, t_final=0.05, window=(-1, 1), frames=4)
    assert_allclose(run.density.sum("x") * run.dx + run.mass_outside, 1)
    assert run.sizes["agent"] == len(x)


@given(kernels, st.none() | controls, states, st.integers(0, 2**63 - 1))
def test_saved_results_reopen_unchanged(tmp_path_factory, kernel, control, x, seed):
    path = tmp_path_factory.getbasetemp() / "run.nc"
    run = sb.simulate(kernel, control, initial=x, t_final=0.01, seed=seed)
    run.to_netcdf(path)
    xr.testing.assert_identical(xr.load_dataset(path), run)
    assert run.attrs["seed"] == seed and run.attrs["format_version"] == 1
