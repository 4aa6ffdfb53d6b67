import numba.core.event

from sparseboltz.widgets import Explorer


def test_each_input_changes_the_picture_and_sliders_compile_nothing():
    explorer = Explorer(n_agents=2000, eps=5e-3)
    explorer.inputs["method"].value = "ih"
    with numba.core.event.install_recorder("numba:compile") as compilations:
        for name, value in {"gamma": 0.6, "lam": 1, "delta": 0.2, "penalty": "l2"}.items():
            before = bytes(explorer.picture.value)
            explorer.inputs[name].value = value
            assert bytes(explorer.picture.value) != before and "Cost" in explorer.message.value
    assert not compilations.buffer
    explorer.inputs["test"].value = 2
    assert explorer.inputs["delta"].disabled and "Test 2 has no Δ" in explorer.message.value


def test_a_failure_shows_beside_the_sliders_as_text():
    message = Explorer(n_agents="<b>many</b>").message.value
    assert "failed" in message and "n_agents must be" in message and "<b>many" not in message
