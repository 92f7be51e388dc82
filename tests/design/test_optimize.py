import math

import pytest
from scipy import stats

import hpcrel as hr
from support import bundled, untrusted


def bar(g="x - 5", objective="d", upper=20, variable=None, **fields):
    return hr.Problem(
        design={"d": hr.DesignVariable(start=min(10, upper), lower=0, upper=upper)},
        variables={"x": variable or hr.Normal(mean="d", std=1)},
        limit_states={"g": g},
        objective=objective,
        **fields,
    )


@pytest.mark.parametrize(
    "target", [{"target_beta": 3}, {"target_pf": stats.norm.sf(3)}, {"target_reliability": stats.norm.cdf(3)}]
)
def test_a_linear_problem_by_each_form_of_target(target):
    result = hr.optimize(bar(), **target)
    assert result.design["d"] == pytest.approx(8)
    assert result.designs["deterministic"].objective == pytest.approx(5)
    assert result["g"].beta == pytest.approx(3)


def test_a_limit_state_can_state_its_own_target():
    assert hr.optimize(bar(hr.LimitState(formula="x - 5", target_beta=4)), target_beta=3).objective == pytest.approx(9)


@pytest.mark.parametrize("optimiser", ["sora", "nested"])
def test_a_spread_that_moves_with_the_design(optimiser):
    result = hr.optimize(bar(variable=hr.Lognormal(mean="d", cov=0.2)), target_beta=3, optimiser=optimiser)
    shape = stats.lognorm(math.sqrt(math.log(1.04)))
    assert result.objective == pytest.approx(5 * shape.mean() / shape.ppf(stats.norm.sf(3)), rel=1e-6)
    assert result.optimiser == optimiser


@pytest.mark.parametrize("constraint", ["w >= 2*t", "w - 2*t", "w == 2*t", "2*t <= w and t > 0.1"])
def test_deterministic_design_variables_and_plain_constraints(constraint):
    problem = hr.Problem(
        design={"w": {"lower": 0.5, "upper": 9}, "t": {"lower": 0.5, "upper": 9}},
        variables={"load": hr.Normal(mean=10, std=2)},
        limit_states={"g": lambda w, t, load: w * t**2 - load},
        constraints={"flat": constraint},
        objective="w*t",
    )
    assert hr.optimize(problem, target_beta=3).design == pytest.approx({"w": 4, "t": 2}, rel=1e-5)


def test_maximising():
    assert hr.optimize(bar("15 - x", hr.Objective(maximize="d")), target_beta=3).objective == pytest.approx(12)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    settings = {"objective.minimize": f"{scale}*(d1 + d2)", "limit_states.g1": f"(x1^2*x2/20 - 1)/{scale}"}
    assert bundled("three-constraint", settings).objective / scale == pytest.approx(6.72566, abs=1e-5)


@pytest.mark.parametrize("start", [(0, 0), (10, 10), (1, 9), (3, 3)])
def test_the_start_need_not_be_feasible(start):
    result = bundled("three-constraint", {"design.d1": start[0], "design.d2": start[1]})
    assert result.objective == pytest.approx(6.72566, abs=1e-5)


@pytest.mark.parametrize("problem", [bar(upper=7), bar(upper=4), bar(constraints={"small": "d <= 7"})])
def test_infeasibility_is_reported_as_such(problem):
    result = untrusted(hr.optimize, problem, target_beta=3)
    assert result.status == "infeasible"
    assert "no design was found" in " ".join(result.warnings)


def test_two_modes_of_one_limit_state_are_both_respected():
    problem = hr.Problem(
        design={"d1": {"lower": 0, "upper": 20}, "d2": {"lower": 0, "upper": 20}},
        variables={"x": hr.Normal(mean="d1", std=1), "y": hr.Normal(mean="d2", std=2)},
        limit_states={"g": "min(x - 1, y - 2)"},
        objective="d1 + d2",
    )
    assert hr.optimize(problem, "form", target_beta=3).design == pytest.approx({"d1": 4, "d2": 8}, abs=1e-4)


def test_the_domain_binds_like_a_limit_state():
    assert hr.optimize(bar(hr.LimitState(formula="x - 1", domain="x > 4")), target_beta=3).objective == pytest.approx(
        7, abs=1e-4
    )


def test_nested_optimisation_takes_over_when_the_sphere_steps_over_a_failure_region():
    result = hr.optimize(bar("(x - 5)^2 - 0.25", "(d - 6.5)^2"), target_beta=3)
    assert (result.optimiser, result.design["d"]) == ("nested", pytest.approx(8.5, abs=1e-4))


def test_few_samples_raise_only_the_limit_states_that_use_them():
    problem = bar(variable=hr.Normal(mean="d", std=1, sample_size=10))
    variables = problem.variables | {"y": hr.Normal(mean="d", std=1)}
    result = hr.optimize(problem.replace(variables=variables, limit_states={"g": "x - 5", "h": "y - 5"}), target_beta=3)
    cri = stats.nct.ppf(0.9, 9, 3 * 10**0.5) / 10**0.5
    assert (result["g"].cri, result["g"].eri, result["h"].eri) == pytest.approx((cri, cri - 3, 0))
    assert [design.objective for design in result.designs.values()] == pytest.approx([5, 8, 5 + cri])


def test_what_an_optimisation_lacks_is_named():
    with pytest.raises(hr.InputError, match="g has no target"):
        hr.optimize(bar())
    with pytest.raises(hr.InputError, match="objective"):
        hr.optimize(bar(objective=None), target_beta=3)


@pytest.mark.parametrize("start", [0, 30])
def test_nested_optimisation_from_thousands_of_standard_deviations_away(start):
    problem = hr.Problem(
        design={"d": {"start": start, "lower": 0, "upper": 400}},
        variables={"x": hr.Normal(mean="d", std=0.001)},
        limit_states={"g": "x - 7"},
        objective="d",
    )
    assert hr.optimize(problem, target_beta=3, optimiser="nested").objective == pytest.approx(7.003, abs=1e-6)


def two_sizes(g, objective, start, **fields):
    design = {name: hr.DesignVariable(start=start, lower=0, upper=9) for name in "xy"}
    variables, states = {"a": hr.Normal(mean=0, std=1)}, g if isinstance(g, dict) else {"g": g}
    return hr.Problem(design=design, variables=variables, limit_states=states, objective=objective, **fields)


@pytest.mark.parametrize("optimiser", ["sora", "nested"])
@pytest.mark.parametrize(
    ("g", "objective", "start", "best"),
    [("x^2 + y^2 - 4 + a", "x + y", 3, 7**0.5), ("9 - x - y + a", {"maximize": "x * y"}, 0, 9)],
    ids=["symmetric start", "level start"],
)
def test_a_stationary_design_that_is_no_optimum_is_left(g, objective, start, best, optimiser):
    result = hr.optimize(two_sizes(g, objective, start), target_beta=3, optimiser=optimiser, check_evaluations=0)
    assert result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("method", ["form", "edr"])
@pytest.mark.parametrize("bounds", [{"lower": 0, "upper": 1e6}, {"start": 1, "lower": 1e-9, "upper": 1e3}])
def test_an_answer_far_smaller_than_the_bounds(method, bounds):
    tie = hr.Problem(
        design={"area": bounds},
        variables={"strength": hr.Normal(mean=3e8, std=2e7), "load": hr.Normal(mean=14e3, std=2e3)},
        limit_states={"g": "strength - load / area"},
        objective="area",
    )
    area = hr.optimize(tie, method, target_beta=3, check_evaluations=0).objective
    assert (3e8 * area - 14e3) / math.hypot(2e7 * area, 2e3) == pytest.approx(3, abs=2e-4)


@pytest.mark.parametrize("method", ["form", "sorm", "edr"])
def test_a_limit_state_on_which_no_variable_acts_binds_as_a_constraint(method):
    result = hr.optimize(two_sizes({"g": "x + y + a", "room": "y - 1"}, "x + 2 * y", 0), method, target_beta=3)
    assert result.design == pytest.approx({"x": 2, "y": 1}, abs=1e-3)
    assert result.design["y"] >= 1 and result["room"].check is None


def test_steps_in_the_design_are_warned_of():
    result = untrusted(hr.optimize, two_sizes("x + y + a", "ceil(x) + y", 8.5), target_beta=3, check_evaluations=0)
    assert result.design["x"] == 8.5
    assert [text for text in result.warnings if "floor or ceil" in text and text.startswith("x ")]


def test_only_what_cannot_be_met_is_blamed():
    hopeless = two_sizes({"g": "x + y + a", "h": "1 - a"}, "x + y", 0)
    blame = untrusted(hr.optimize, hopeless, "form", target_beta=2).warnings[0]
    assert blame.endswith("misses the target of h by 1 (beta 1 for 2)")
    assert untrusted(hr.optimize, hopeless, target_beta=2).notices[0].about == "h"
    cramped = two_sizes("x + y + a", "x + y", 0, constraints={"easy": "x < 20", "hard": "y > 10"})
    assert untrusted(hr.optimize, cramped, target_beta=2).warnings[0].endswith("breaks the constraint hard")


def test_no_runs_go_to_nesting_where_a_costly_model_fails_nearer_than_the_target():
    problem = hr.Problem(
        design={"d": {"start": 80, "lower": 10, "upper": 200}},
        variables={"load": hr.Normal(mean=100, std=10)},
        limit_states={"g": hr.LimitState(python=lambda load, d: d - load if load < 135 else float("nan"), costly=True)},
        objective="d",
        on_failure="continue",
    )
    alone, either = (untrusted(hr.optimize, problem, target_beta=4, optimiser=name) for name in ("sora", "auto"))
    assert (either.status, either.optimiser) == (alone.status, "sora")
    # All that it adds is one attempt on local models, which ends at the first run without a value.
    assert either.model_runs <= alone.model_runs + 5
    assert "no value" in " ".join(either.warnings)
