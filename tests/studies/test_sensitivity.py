"""Sobol' indices against closed forms."""

import math

import numpy as np
import pytest

import hpcrel as hr
from hpcrel.report import content
from hpcrel.studies.surrogate.scatter import widened
from sobol_problems import ishigami, misses, product, sobol_g
from support import assert_same_digits_everywhere, bundled

STANDARD = hr.Normal(mean=0, std=1)


def standard(g, **fields):
    variables = dict.fromkeys("abc", STANDARD) | fields.pop("variables", {})
    return hr.Problem(variables=variables, limit_states={"g": g}, **fields)


def totals(estimate):
    return {name: indices.total for name, indices in estimate.sobol.items()}


def codes(result):
    return [notice.code for notice in result.notices]


@pytest.mark.parametrize("case", [ishigami, sobol_g])
def test_a_million_samples_give_the_indices_within_0_005(case):
    problem, exact = case()
    result = hr.sensitivity(problem)
    assert not result.notices
    for name, indices in result["g"].sobol.items():
        assert (indices.first, indices.total) == pytest.approx(exact[name], abs=0.005)


def test_the_intervals_cover_95_in_100():
    problem, exact = ishigami()
    points = hr.sensitivity(problem, samples=2000, sweep={"seed": list(range(120))}).points
    assert 0.02 < np.mean([misses(point["g"], exact) for point in points]) < 0.08


def test_the_mean_of_g_costs_no_digits_and_an_unread_input_no_evaluations():
    plain = hr.sensitivity(standard("3*a + 4*b"), samples=20_000)
    shifted = hr.sensitivity(standard("1e9 + 3*a + 4*b"), samples=20_000)["g"]
    assert totals(shifted) == pytest.approx(totals(plain["g"]), abs=1e-6)
    assert (shifted.mean - 1e9, shifted.std) == pytest.approx((0, 5), abs=0.1)
    assert shifted.sobol["c"].total_ci95 == (0, 0)
    assert plain.model_runs == shifted.evaluations == 4 * 20_000


@pytest.mark.parametrize(
    ("g", "fields", "shares"),
    [
        ("a + b + c", {"correlations": [{"between": ["a", "c"], "pearson": 0.5}]}, {"a+c": 3 / 4, "b": 1 / 4}),
        ("b + c", {"variables": {"c": hr.Normal(mean="a", std=1)}}, {"a+c": 2 / 3, "b": 1 / 3}),
        (
            "a + 2*c",
            {"correlations": [{"between": ["a", "b"], "copula": "clayton", "kendall": 0.5}]},
            {"a+b": 1 / 5, "c": 4 / 5},
        ),
        (
            "a + b + c",
            {
                "variables": {"c": hr.Normal(mean="b", std=1)},
                "correlations": [{"between": ["a", "b"], "pearson": 0.5}],
            },
            {"a+b+c": 1},
        ),
        ("a + sum(b)", {"variables": {"b": STANDARD.replace(size=3)}}, {"a": 1 / 4, "b": 3 / 4, "c": 0}),
        (
            "a + sum(b)",
            {"variables": {"b": hr.Normal(mean=0, std=1, field={"points": [0, math.log(2)], "length": 1})}},
            {"a": 1 / 4, "b": 3 / 4, "c": 0},
        ),
    ],
)
def test_what_belongs_together_has_one_index(g, fields, shares):
    result = hr.sensitivity(standard(g, **fields), samples=50_000)
    assert totals(result["g"]) == pytest.approx(shares, abs=0.02)
    assert result.groups == {name: tuple(name.split("+")) for name in shares if "+" in name}
    assert codes(result) == ["inputs-grouped"] * len(result.groups)


def test_a_vector_of_limit_states_counts_as_its_least():
    result = hr.sensitivity(standard("a + [0, 100] + [2, 0]*b + [0, 1]*c"), samples=50_000)
    assert list(result) == ["g"]
    assert totals(result["g"]) == pytest.approx({"a": 0.2, "b": 0.8, "c": 0}, abs=0.02)


def test_each_limit_state_has_its_own_indices():
    problem = standard("a").replace(limit_states={"g": "a", "h": lambda b, c: b * c})
    result = hr.sensitivity(problem, samples=50_000)
    assert totals(result["g"]) == {"a": 1, "b": 0, "c": 0}
    assert totals(result["h"]) == pytest.approx({"a": 0, "b": 1, "c": 1}, abs=0.05)
    assert "interactions make" in content.headline(result.to_dict())


@pytest.mark.parametrize(
    ("problem", "method", "message"),
    [
        (standard("a", variables={"a": hr.Normal(mean=(0, 1), std=1)}), None, "variables.a.mean.*sweep the ends"),
        (standard("a", variables={"a": hr.Observed(data=[1, 2, 3])}), None, "variables.a.*a distribution to fit"),
        (
            hr.Problem(variables={"a": hr.UncertainLinear(lower=0, upper=1)}, limit_states={"g": "a"}),
            None,
            "variables.a.*state a distribution",
        ),
        (standard("a", evidence={"seen": "a > b"}), None, "evidence.*leave it out"),
        (standard("a"), "form", 'analysis.method.*"monte-carlo"'),
        (standard(hr.LimitState(python=lambda a: a, costly=True)), None, "analysis.samples.*add a surrogate"),
    ],
)
def test_what_has_no_indices_is_refused_with_what_would_do(problem, method, message):
    with pytest.raises(hr.InputError, match=message):
        hr.sensitivity(problem, method)


@pytest.mark.parametrize(
    ("g", "policy", "message"),
    [
        ("sqrt(2 + a)", "stop", "not a number"),
        ("sqrt(2 + a)", "continue", "not a number"),
        ("sqrt(2 + a)", "collapse", "minus infinity"),
        ({"formula": "a", "domain": "b < 2"}, "stop", "outside its domain"),
        ("exp(500*a)", "stop", "is infinite"),
        ("1e-100*a", "stop", "change its units"),
        ("1e100*a", "stop", "change its units"),
    ],
)
def test_a_value_that_is_not_finite_ends_the_run(g, policy, message):
    with pytest.raises(hr.ModelError, match=message):
        hr.sensitivity(standard(g), samples=1000, on_failure=policy)


@pytest.mark.parametrize("g", ["3", "0*a", "sin(a)^2 + cos(a)^2"])
def test_a_constant_has_no_indices(g):
    result = hr.sensitivity(standard(g), samples=1000)
    assert result["g"].sobol == {}
    assert codes(result) == ["no-variance"]
    assert content.headline(result.to_dict()) == "No sample changes g, so it has no indices."


def test_an_infinite_variance_is_in_the_headline():
    result = hr.sensitivity(standard("a / b"), samples=100_000)
    assert result["g"].checked == "unchecked"
    assert "no finite variance" in content.headline(result.to_dict())


def test_measured_values_cannot_contradict_a_result_that_has_no_pf():
    strength = hr.Normal(data=[*np.linspace(95, 105, 40), 20])
    result = hr.sensitivity(standard("a - 50 + b", variables={"a": strength}), samples=2000)
    assert "few-measurements" in codes(result)


def test_the_widest_change_of_an_index_is_by_an_error_at_right_angles():
    # g = 3a + 4b, and the errors ±(0.8a - 0.6b) have a spread of 1.
    low, high = widened((9 / 25, 9 / 25), 1 / math.sqrt(26))
    assert (low, high) == pytest.approx((2.2**2 / 26, 3.8**2 / 26))
    assert widened((0.2, 0.3), 1.0) == (0, 1)


def test_a_surrogate_gives_the_indices_from_few_runs():
    problem, exact = product()
    runs = []

    def model(a, b, c):
        runs.extend(np.ravel(a))
        return a * b - c

    costly = problem.replace(limit_states={"g": hr.LimitState(python=model, costly=True)})
    result = hr.sensitivity(costly, surrogate=hr.Surrogate(max_runs=90), samples=20_000)
    assert result.model_runs == len(runs) <= 90
    assert result["g"].checked == "confirmed"
    assert result["g"].surrogate_error < 0.01
    assert totals(result["g"]) == pytest.approx({name: pair[1] for name, pair in exact.items()}, abs=0.02)


def test_a_poor_surrogate_widens_the_intervals_and_says_so():
    problem, exact = ishigami()
    result = hr.sensitivity(problem, surrogate=hr.Surrogate(max_runs=24), samples=20_000)
    assert not any(misses(result["g"], exact))
    assert "This is unchecked (g): the surrogate may miss by" in content.headline(result.to_dict())


def test_a_surrogate_with_no_runs_to_test_it_is_unchecked():
    result = hr.sensitivity(product()[0], surrogate=hr.Surrogate(max_runs=8), samples=2000)
    assert result.model_runs == 8
    assert "the intervals leave out its error" in content.headline(result.to_dict())


def test_a_surrogate_does_not_hide_failed_runs():
    surrogate = hr.Surrogate(max_runs=24, strategy="space-filling")
    result = hr.sensitivity(standard("sqrt(2 + a) + b"), surrogate=surrogate, samples=2000, on_failure="continue")
    assert "no finite value" in content.headline(result.to_dict())


def test_the_report_ranks_the_inputs(tmp_path):
    result = bundled("sensitivity", {"analysis.samples": 20_000}, out=tmp_path).to_dict()
    assert content.headline(result).startswith("The variance of deflection comes most from live")
    assert [row[1] for row in content.tables(result)[0].rows][:2] == ["live", "modulus"]
    assert "First-order Sobol" in (tmp_path / "report.html").read_text()


def test_a_sweep_shows_the_total_indices():
    result = hr.sensitivity(standard("a"), samples=1000, sweep={"variables.a.std": [1, 2]})
    assert "total index of a in g from 1 to 1" in content.headline(result.to_dict())


@pytest.mark.long
def test_same_digits_on_any_ranks_and_after_a_kill(tmp_path):
    assert_same_digits_everywhere(
        "sensitivity", tmp_path, {"analysis.samples": 1e7}, when=lambda journal: len(journal) >= 1
    )
