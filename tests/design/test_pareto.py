import math

import pytest

import hpcrel as hr
from hpcrel.report import content
from support import untrusted


def strut(g="1 - load/x", **fields):
    """With the load held at a level L, the target needs d ≥ L + 0.3."""
    variables = {"x": hr.Normal(mean="d", std=0.1), "load": hr.Normal(mean=2, std=0.2)}
    design = {"d": hr.DesignVariable(start=4, lower=1, upper=6)}
    return hr.Problem(**{"design": design, "variables": variables, "limit_states": {"g": g}, "objective": "d"} | fields)


def variance(d):
    return (0.2 / d**2) ** 2 + (0.2 / d) ** 2


def python_margin(x, load):
    return 1 - load / x


def test_the_default_front_spans_both_ends_evenly():
    result = hr.pareto(strut(), target_beta=3, front_points=4)
    cheapest = 2 + 3 * math.hypot(0.1, 0.2)
    costs = [cheapest + (6 - cheapest) * step / 3 for step in range(4)]
    assert [point.objective for point in result.front] == pytest.approx(costs, rel=1e-5)
    assert [point.variance for point in result.front] == pytest.approx([variance(d) for d in costs], rel=1e-4)
    document = result.to_dict()
    assert "4 designs lie on the front" in content.headline(document)
    assert len(content.tables(document)[0].rows) == 4
    assert content.charts(document, result.arrays())[0].title == "Pareto front"


def test_a_weight_balances_the_slopes_of_cost_and_loss():
    # dV/dd at d = 4.
    slope = 0.16 / 4**5 + 0.08 / 4**3
    result = hr.pareto(strut(), target_beta=3, weights=[0.25], loss_factor=1 / (3 * slope))
    assert result.front[1].design["d"] == pytest.approx(4, abs=5e-3)


def test_a_benefit_is_limited_from_below():
    result = hr.pareto(strut(objective=hr.Objective(maximize="10 - d")), target_beta=3, cost_limits=[6])
    assert (result.front[1].objective, result.front[1].variance) == pytest.approx((6, variance(4)), rel=1e-4)


@pytest.mark.parametrize(
    ("g", "options"), [("1 - stress", {}), (python_margin, {}), (python_margin, {"surrogate": {"max_runs": 100}})]
)
def test_the_target_holds_at_both_noise_levels(g, options):
    problem = strut(g, definitions={"stress": "load / x"})
    result = hr.pareto(problem, target_beta=3, noise_levels={"load": [1.5, 2.5]}, cost_limits=[4], **options)
    assert (result.objective, result["g"].beta) == pytest.approx((2.8, 3), abs=2e-3)
    assert [point.variance for point in result.front] == pytest.approx([variance(2.8), variance(4)], rel=0.02)
    if options:
        runs = result.surrogate.runs
        assert runs["load"] == [1.5, 2.5] * (result.model_runs // 2)
        assert runs["x"][::2] == runs["x"][1::2]
        assert result.surrogate.confirmed


def test_correlation_enters_the_variance_of_a_definition():
    problem = strut(
        definitions={"gap": "(x - load) / d"}, correlations=[hr.Correlation(between=["x", "load"], pearson=0.5)]
    )
    result = hr.pareto(problem, target_beta=3, variance_of="gap", cost_limits=[5])
    assert result.front[1].variance == pytest.approx((0.01 + 0.04 - 0.02) / 25, rel=1e-4)


def test_a_constant_variance_leaves_nothing_to_trade():
    result = hr.pareto(strut("x - load"), target_beta=3)
    assert len(result.front) == 1
    assert any("nothing to trade" in text for text in result.warnings)


def test_a_limit_below_the_least_cost_is_infeasible():
    result = untrusted(hr.pareto, strut(), target_beta=3, cost_limits=[2, 4])
    statuses = {point.cost_limit: point.status for point in result.front}
    assert statuses == {None: "converged", 2: "infeasible", 4: "converged"}


@pytest.mark.parametrize(
    ("fields", "settings", "message"),
    [
        ({"limit_states": {"g": "x - load", "h": "9 - x"}}, {}, "analysis.variance_of: name the limit state"),
        ({}, {"variance_of": "gg"}, "did you mean 'g'"),
        ({}, {"weights": [1.5]}, "analysis.weights.1"),
        ({}, {"noise_levels": {"d": [1, 2]}}, "noise_levels.d: is not a random variable"),
        ({}, {"noise_levels": {"load": [2, 2]}}, "a low and a high"),
        ({}, {"noise_levels": {"load": [1, 2], "x": [1, 2]}}, "one must stay random"),
    ],
)
def test_bad_settings_are_refused_by_name(fields, settings, message):
    with pytest.raises(hr.InputError, match=message):
        hr.pareto(strut(**fields), target_beta=3, **settings)
