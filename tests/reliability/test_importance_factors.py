import math

import pytest
from scipy import stats

import hpcrel as hr
from support import standard

METHODS = [hr.Form(), hr.Sorm(), hr.Importance(samples=2000), hr.Auto(max_evaluations=30_000)]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


def of_system(method, kind, *members):
    states = {f"g{place}": formula for place, formula in enumerate(members)}
    variables = {name: hr.Normal(mean=0, std=1) for name in "abc"}
    problem = hr.Problem(variables=variables, limit_states=states, systems={"all": {kind: list(states)}})
    return hr.reliability(problem, method)["all"].importance


def by_probability(first, second):
    a, b = stats.norm.sf([first, second])
    return {"a": a / (a + b), "b": b / (a + b), "c": 0}


@each_method
@pytest.mark.parametrize("second", [3.02, 3.4])
def test_ways_to_fail_count_by_their_probability(method, second):
    expected = pytest.approx(by_probability(3, second), abs=0.005)
    assert hr.reliability(standard(f"min(3 - a, {second} - b)", "abc"), method)["g"].importance == expected
    assert of_system(method, "series", "3 - a", f"{second} - b") == expected


@each_method
def test_members_that_fail_together_count_once(method):
    importance = of_system(method, "series", "3 - a", "6 - 2*a", "3.02 - b")
    assert importance == pytest.approx(by_probability(3, 3.02), abs=0.005)


@each_method
def test_a_parallel_system_has_the_shares_of_its_corner(method):
    importance = of_system(method, "parallel", "3 - a", "2 - b")
    assert importance == pytest.approx({"a": 9 / 13, "b": 4 / 13, "c": 0}, abs=0.05)


def test_opposite_design_points_do_not_cancel():
    assert hr.reliability(standard("3 - a*b"), hr.Form())["g"].importance == pytest.approx(
        {"a": 0.5, "b": 0.5}, abs=1e-4
    )


def test_sorm_weighs_by_the_second_order_probability():
    curved = 1 / math.sqrt(1 + 3 * 0.6)
    problem = standard("min(3 - a, 3 - b + 0.3*c^2)", "abc")
    importance = hr.reliability(problem, hr.Sorm(approximation="breitung"))["g"].importance
    assert importance["b"] == pytest.approx(curved / (1 + curved), abs=0.005)


@pytest.mark.parametrize("method", METHODS[2:], ids=lambda method: method.name)
def test_samplers_credit_a_way_to_fail_that_has_no_design_point(method):
    # The branch holds 99.7% of Pf.
    problem = standard("where(b > 2.3 and c > 2.3, -1, 5 - (a + d + e + f)/2)", "abcdef")
    importance = hr.reliability(problem, method)["g"].importance
    assert [importance["b"], importance["c"]] == pytest.approx([0.5, 0.5], abs=0.07)
