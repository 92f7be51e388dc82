import numpy as np
import pytest
from scipy import optimize, special

import hpcrel as hr
from hpcrel.api.job_file import load_job
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from support import JOBS, assert_same_digits_everywhere, bundled

STEEPNESS = np.pi / 3**0.5


def logistic(index):
    return special.expit(STEEPNESS * index)


def uncertain(g, names="ab", **fields):
    variables = {name: hr.UncertainNormal(mean=0, std=1) for name in names}
    return hr.Problem(variables=variables, limit_states=g if isinstance(g, dict) else {"g": g}, **fields)


@pytest.mark.parametrize(
    ("g", "half_width", "rule"),
    [
        ("3 - a - b", 1.5, "exact"),
        ("1e-9*(3 - a - b)", 1.5, "exact"),
        ("-3 - a - 2*b", -1, "exact"),
        ("a + b", 0, "exact"),
        ("min(2 - a, 3 + b)", 2, "exact"),
        ("max(2 - a, 3 + b)", 3, "exact"),
        (lambda a, b: 3 - a - b, 1.5, "exact"),
        (hr.LimitState(python=lambda a, b: 3 - a - b, costly=True), 1.5, "exact"),
        ("4 - a^2", 2, "box"),
        ("3 - a*b", 3**0.5, "box"),
        ("3 - a^2 - b", (13**0.5 - 1) / 2, "box"),
        ("3 - (a - 1)^2 - b", (17**0.5 - 3) / 2, "box"),
        ("(a - 1)^2 - 0.01", 0.9, "box"),
        ("2 + 5*(a - 0.7)^2 - b", 2, "box"),
        (lambda a, b: 2 + 5 * (a - 0.7) ** 2 - b, 2, "box"),
        ("(a - 1.2)^2 + (b + 0.4)^2 - 0.01", 1.1, "box"),
        # It falls with a throughout the cube, but fails again far out on the other side.
        ("min(1 - a, 40 + 10*a)", 1, "box"),
        (hr.LimitState(formula="3 - a", domain="b < 2"), 2, "exact"),
    ],
)
def test_the_largest_safe_cube(g, half_width, rule):
    found = hr.reliability(uncertain(g))["g"]
    assert (found.gamma, found.rule) == (pytest.approx(half_width, abs=1e-5), rule)
    assert (found.reliability, found.pf) == pytest.approx((logistic(half_width), logistic(-half_width)), abs=1e-5)
    assert any("box rule" in text for text in found.warnings) == (rule == "box")


def test_a_series_system_is_as_reliable_as_its_weakest_member():
    members = {"p": "6 - a - b", "q": "1e6*(2 + c)"}
    result = hr.reliability(
        uncertain(members, "abc", systems={"s": {"series": ["p", "q"]}, "t": {"parallel": ["p", "q"]}})
    )
    assert (result["s"].gamma, result["t"].gamma) == pytest.approx((2, 3))


def test_the_guaranteed_bound_is_reached_by_additive_measures():
    found = hr.reliability(uncertain("4 - a^2"), belief_rule="guaranteed")["g"]
    assert (found.reliability, found.box_reliability) == pytest.approx((logistic(2) - logistic(-2), logistic(2)))


def test_other_laws_take_their_quantiles_on_the_harmful_side():
    variables = {
        "r": hr.UncertainLognormal(log_mean=2, log_std=0.1),
        "s": hr.UncertainZigzag(lower=1, median=2, upper=4),
        "k": hr.UncertainLinear(lower=1, upper=2),
    }
    exact = optimize.brentq(lambda a: np.exp(2 - 0.1 * special.logit(a) / STEEPNESS) - 4 * a * (1 + a), 0.5, 0.999)
    result = hr.reliability(
        hr.Problem(variables=variables, limit_states={"g": "r - s*k", "one": "3.5 - s", "never": "9 - s*k"})
    )
    assert result["g"].reliability == pytest.approx(exact)
    assert (result["one"].reliability, result["one"].fobra_reliability) == pytest.approx((0.875, 0.875))
    assert (result["never"].reliability, result["never"].pf) == (1, 0)


@pytest.mark.parametrize(
    ("g", "gamma"),
    [
        ("6 - a + 2*b", 2),
        ("-6 - a + 2*b", -2),
        (lambda a, b: 6 - a + 2 * b, 2),
        ("3 - a*b", 3**0.5),
        # The nearest points are a = 1/2, b² = 5/2; the search from the origin ends on the saddle a = 3.
        ("3 - a - b^2", 2.75 / (0.5 + 2.5**0.5)),
    ],
)
def test_fobra_in_closed_form(g, gamma):
    assert hr.reliability(uncertain(g), belief_rule="fobra")["g"].gamma == pytest.approx(gamma, abs=1e-4)


def test_fobra_says_when_it_errs_on_the_unsafe_side():
    result = bundled("chen-cantilever", {"analysis.belief_rule": "fobra", "analysis.target_reliability": 0.99})
    assert "unsafe side: it gives a reliability of 0.99, where the exact value is 0.984" in " ".join(result.warnings)
    assert not bundled("chen-cantilever", {"analysis.belief_rule": "fobra", "analysis.task": "reliability"}).warnings


@pytest.mark.parametrize("design", [{"d1": 3.2, "d2": 4.1}, {"d1": 2.0, "d2": 3.0}])
def test_the_gradient_of_fobra_agrees_with_differences(design):
    space = Space(Evaluator(load_job(JOBS / "chen-cantilever.toml").problem), design)

    def margins(at):
        return hr.Belief(belief_rule="fobra").margins(space.at(at), {"deflection": 2.0})

    differences = [
        (margins({name: d + 1e-3})[0] - margins({name: d - 1e-3})[0])[0] / 2e-3 for name, d in design.items()
    ]
    assert margins(design)[1][0] == pytest.approx(differences, rel=1e-3)


def test_a_point_without_a_value_is_never_safe():
    with pytest.raises(hr.ModelError, match="not a number"):
        hr.reliability(uncertain("sqrt(a + 2) + 1"))
    result = hr.reliability(uncertain("sqrt(a + 2) + 1", on_failure="continue"))
    assert result["g"].gamma == pytest.approx(2) and "counted as failures" in " ".join(result.warnings)


def test_design_where_the_worst_corner_changes():
    """The cheapest design removes the influence of b, at which two corners are equally bad."""
    design = {"d": {"start": 9, "lower": 0, "upper": 20}, "e": {"start": 3, "lower": 0, "upper": 4}}
    problem = uncertain("d - a - (e - 1)*b", design=design, objective="d + 0.1*e")
    half_width = special.logit(0.99) / STEEPNESS
    assert hr.optimize(problem, target_reliability=0.99).design == pytest.approx({"d": half_width, "e": 1}, abs=1e-4)


def test_a_range_takes_its_worst_end():
    problem = hr.Problem(
        design={"d": {"lower": 0, "upper": 20}},
        variables={"a": hr.UncertainNormal(mean=[1, 2], std=1)},
        limit_states={"g": "d - a"},
        objective="d",
    )
    assert hr.optimize(problem, target_reliability=0.99).objective == pytest.approx(
        2 + special.logit(0.99) / STEEPNESS, abs=2e-3
    )


@pytest.mark.long
def test_several_starts_give_the_same_digits_on_any_ranks_and_after_a_kill(tmp_path):
    assert_same_digits_everywhere("chen-side-impact", tmp_path, {"analysis.design_starts": 4})


@pytest.mark.parametrize("start", [0, 10])
def test_design_by_fobra_from_outside_the_support(start):
    problem = hr.Problem(
        design={"d": {"start": start, "lower": 0, "upper": 20}},
        variables=dict.fromkeys("ab", hr.UncertainLinear(lower=0, upper=1)),
        limit_states={"g": "d - a - b"},
        objective="d",
    )
    assert hr.optimize(problem, target_reliability=0.9, belief_rule="fobra").objective == pytest.approx(1.8, abs=1e-4)
