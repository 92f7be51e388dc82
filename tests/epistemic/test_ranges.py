import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.epistemic.ranges.box_search import BoxSearch
from support import digits, untrusted

tail = stats.norm.sf


def ranged(g, mean=(-0.2, 0.2), std=1, **fields):
    return hr.Problem(variables={"x": hr.Normal(mean=mean, std=std)}, limit_states={"g": g}, **fields)


def test_bounds_at_the_ends_also_on_a_second_call():
    problem, method = ranged("3 - x"), hr.Form()
    first, second = (hr.reliability(problem, method) for _ in range(2))
    assert first["g"].pf_bounds == pytest.approx((6.871e-4, 2.555e-3), rel=2e-4)
    assert (first["g"].beta, first["g"].worst_parameters) == (pytest.approx(2.8), {"x.mean": 0.2})
    assert digits(first) == digits(second)


def test_an_extreme_inside_the_range_by_sampling():
    """Pf is that of a narrow band, which is likeliest when the mean lies in it."""
    g = hr.reliability(ranged("abs(x - 0.3) - 0.2", (-1, 2)), hr.MonteCarlo(samples=200_000))["g"]
    assert g.pf_bounds == pytest.approx((tail(1.5) - tail(1.9), 1 - 2 * tail(0.2)), rel=0.03)
    assert g.worst_parameters["x.mean"] == pytest.approx(0.3, abs=0.25)


def test_an_extreme_inside_the_range_at_a_kink():
    g = hr.reliability(ranged("3 - abs(x)", (-0.37, 1), (0.8, 1)), hr.Form())["g"]
    assert g.pf_bounds == pytest.approx((tail(3 / 0.8), tail(2)), rel=5e-3)


def test_the_default_method_takes_ranges():
    assert hr.reliability(ranged("3 - x"))["g"].pf_bounds == pytest.approx((6.871e-4, 2.555e-3), rel=0.1)


def test_no_bounds_where_the_method_fails_within_the_range():
    g = untrusted(hr.reliability, ranged("where(x < 0, 3 + x, ceil(3 - x) - 0.5)", (-2, 1)), hr.Form())["g"]
    assert g.pf_bounds is None
    assert "bounds on Pf are unknown" in g.warnings[0]


@pytest.mark.parametrize("dimension", [1, 3, 8])
def test_the_search_finds_minima_inside_on_faces_and_at_corners(dimension):
    lowest = np.linspace(0.23, 1.6, dimension)
    box = BoxSearch(dimension, lambda places: [float(np.square(place - lowest).sum()) for place in places])
    assert box.least(float, 1e-3) == pytest.approx(np.minimum(lowest, 1), abs=2e-3)
    assert box.least(lambda value: -value, 1e-3) == tuple(lowest < 0.5)


@pytest.mark.parametrize(
    ("settings", "accuracy"),
    [({}, 1e-4), ({"optimiser": "nested"}, 1e-4), ({"method": hr.MonteCarlo(samples=100_000)}, 0.01)],
)
def test_worst_case_design(settings, accuracy):
    problem = ranged("d - x", (-0.2, 0.5), design={"d": {"start": 1, "lower": 0, "upper": 9}}, objective="d")
    result = hr.optimize(problem, target_beta=2, **settings)
    assert result.design["d"] == pytest.approx(2.5, rel=accuracy)


def test_a_design_between_the_two_ends_of_a_range():
    design = {"centre": {"start": 2, "lower": -5, "upper": 5}, "width": {"start": 8, "lower": 0, "upper": 20}}
    problem = ranged("width^2 - (x - centre)^2", (-1, 0.4), design=design, objective="width")
    assert hr.optimize(problem, target_beta=3).design == pytest.approx({"centre": -0.3, "width": 3.7}, abs=1e-3)


def test_ranges_and_few_measurements_together():
    variables = {"x": hr.Normal(mean=(0, 0.5), std=1, sample_size=10)}
    problem = hr.Problem(variables=variables, limit_states={"g": "d - x"}, design={"d": 3}, objective="d")
    result = hr.optimize(problem, target_beta=3, sampling_rule="posterior")
    assert result.design["d"] == pytest.approx(0.5 + 4.4983, abs=2e-4)


def test_bounds_from_samples_without_a_failure_have_a_width():
    g = hr.reliability(ranged("6 - x"), hr.MonteCarlo(samples=10_000))["g"]
    assert g.pf_bounds == pytest.approx((0, 1 - 0.025**1e-4))
    assert g.worst_parameters is None
    assert "no lead" in g.warnings[-1]
