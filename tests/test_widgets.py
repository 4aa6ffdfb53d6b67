import re

import numba.core.event
import pytest

import sparseboltz as sb
from sparseboltz.widgets import GRID, Explorer


def test_each_input_changes_the_picture_and_sliders_compile_nothing():
    explorer = Explorer(n_agents=2000, eps=5e-3)
    explorer.inputs["method"].value = "ih"
    with numba.core.event.install_recorder("numba:compile") as compilations:
        moves = {"gamma": 0.6, "lam": 1, "delta": 0.2, "penalty": "l2", "diffusion": 0.01}
        for name, value in moves.items():
            before = bytes(explorer.picture.value)
            explorer.inputs[name].value = value
            assert bytes(explorer.picture.value) != before and "Cost" in explorer.message.value
    assert not compilations.buffer
    explorer.inputs["test"].value = 2
    assert explorer.inputs["delta"].disabled and "Test 2 has no Δ" in explorer.message.value


def test_a_failure_shows_beside_the_sliders_as_text():
    message = Explorer(n_agents="<b>many</b>").message.value
    assert "failed" in message and "n_agents must be" in message and "<b>many" not in message


def test_it_runs_the_readers_model_under_a_finite_horizon():
    model = {"initial": [-0.5, 0.9], "n_agents": 500, "t_final": 2}
    explorer = Explorer(kernel=sb.Constant(0.3), method="fh", **model)
    explorer.inputs["horizon"].value = 0.77
    control = sb.FiniteHorizon(horizon=0.77, grid=GRID)
    run = sb.simulate(sb.Constant(0.3), control, eps=2e-3, **model)
    shown = float(re.search("<b>(.*?)</b>", explorer.message.value)[1])
    assert shown == pytest.approx(float(run.cost), rel=0.01) and explorer.inputs["delta"].disabled


def test_a_redrawn_picture_is_the_one_drawn_afresh():
    moved = Explorer(n_agents=500)
    moved.inputs["gamma"].value = 0.63
    assert bytes(moved.picture.value) == bytes(Explorer(0.63, n_agents=500).picture.value)


def test_a_move_made_during_a_run_wins():
    explorer = Explorer(n_agents=500)
    explorer.message.observe(lambda _: setattr(explorer.inputs["gamma"], "value", 0.9), "value")
    explorer.inputs["gamma"].value = 0.1
    assert explorer.message.value == Explorer(0.9, n_agents=500).message.value


def test_it_follows_a_start_in_the_plane_the_noise_and_the_test():
    start = [(-0.5, 0.2), (0.9, 0.1), (0.3, -0.8)]
    plane = Explorer(initial=start, n_agents=300, t_final=1, method="ih")
    assert "Cost" in plane.message.value and bytes(plane.picture.value).startswith(b"\x89PNG")
    size = {"n_agents": 300, "t_final": 1}
    moved = Explorer(0.7, diffusion=0.002, **size)
    moved.inputs["diffusion"].value, moved.inputs["test"].value = 0.01, 2
    assert (moved.inputs["gamma"].value, moved.inputs["lam"].value) == (0.7, 0.1)
    fresh = Explorer(0.7, test=2, diffusion=0.01, **size)  # its heading gives D
    assert bytes(moved.picture.value) == bytes(fresh.picture.value)
