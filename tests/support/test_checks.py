"""Bad input is refused at once, by name."""

import tracemalloc

import numpy as np
import pytest

import sparseboltz as sb

KERNEL = sb.Constant()


def simulate(**options):
    return sb.simulate(KERNEL, **options)


def mean_field(**options):
    return sb.mean_field(KERNEL, **options)


def optimal_control(**options):
    return sb.optimal_control(KERNEL, **options)


OUT_OF_RANGE = {
    sb.BoundedConfidence: {"delta": 0, "smoothing": 0.5},
    sb.AttractionRepulsion: {"a": None, "b": 1j, "sigma": 0},
    sb.Constant: {"value": [1]},
    sb.Instantaneous: {"gamma": -1, "lam": -1, "target": None, "bound": 0},
    sb.InfiniteHorizon: {"lam": 0, "grid": 2, "tol": 0, "max_iter": 0},
    simulate: {"n_agents": 2.5, "eps": 0.6, "t_final": 0, "seed": -1, "threads": 0, "lam": -1},
    mean_field: {"dt": 0, "n_agents": 0, "dx": -1, "frames": 1},
    optimal_control: {"gamma": 0, "t_final": -1, "max_iter": -1},
}
CASES = [(f, name, bad) for f, values in OUT_OF_RANGE.items() for name, bad in values.items()]


@pytest.mark.parametrize("function, name, bad", CASES)
def test_a_bad_number_is_named_with_its_range(function, name, bad):
    for value in (bad, np.nan, np.inf, "1", True):
        with pytest.raises((TypeError, ValueError), match=rf"^{name}\b.* must be .*number"):
            function(**{name: value})


@pytest.mark.parametrize(
    "function, options, message",
    [
        (sb.Instantaneous, {"penalty": "L1"}, "penalty must be 'l1' or 'l2'"),
        (sb.Instantaneous, {"reading": "literal"}, "reading must be 'weighted' or 'printed'"),
        (sb.InfiniteHorizon, {"domain": (1, 2)}, "target .inside domain."),
        (sb.simulate, {"kernel": max}, r"Kernel\(function\)"),
        (sb.Experiment, {"test": 2, "delta": 0.4}, "Test 1 only"),
        (simulate, {"control": sb.Instantaneous}, r"control must be Instantaneous\(\)"),
        (simulate, {"pairing": "quick"}, "pairing must be 'fast' or 'uniform'"),
        (simulate, {"initial": [0, np.nan]}, "first at position 1"),
        (simulate, {"initial": ["0", "1"]}, "initial must be a flat list"),
        (simulate, {"initial": np.zeros((2, 2, 2))}, "shape"),
        (simulate, {"initial": [0.5]}, "length of initial"),
        (simulate, {"frames": [50]}, "frames must be times from 0 to t_final"),
        (simulate, {"window": (1, 0)}, "window"),
    ],
)
def test_other_mistakes_name_their_cause(function, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        function(**options)


@pytest.mark.parametrize(
    "function, options",
    [
        (simulate, {"n_agents": 1e10}),
        (simulate, {"frames": 1e7}),
        (simulate, {"dx": 1e-9}),
        (sb.InfiniteHorizon, {"grid": 50_000}),
        (mean_field, {"n_agents": 1e8}),
        (optimal_control, {"dt": 1e-7}),
    ],
)
def test_a_size_past_its_limit_is_refused_with_its_memory_before_allocating(function, options):
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"above the limit of [\d,]+; it would need about .* GB"):
        function(**options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_a_whole_float_is_a_number_of_agents():
    assert simulate(n_agents=5e5, t_final=1e-3).sizes["agent"] == 500_000
