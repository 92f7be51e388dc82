import pytest
from scipy import optimize, stats

import hpcrel as hr
from support import bundled, untrusted

Q = stats.norm.sf
UNCHECKED = {"analysis.check_evaluations": 0}


def in_one_variable(limit_states, upper=10, **fields):
    return hr.Problem(
        design={"d": hr.DesignVariable(start=2, lower=0, upper=upper)},
        variables={name: hr.Normal(mean=0, std=1) for name in "ab"},
        limit_states=limit_states,
        objective="d",
        **fields,
    )


@pytest.mark.parametrize(
    ("job", "method", "cost", "tolerance"),
    [
        ("three-constraint", "sorm", 6.72891, 5e-4),
        ("three-constraint", "importance", 6.72891, 1.5e-3),
        ("three-constraint", "auto", 6.72891, 2.5e-3),
        ("three-constraint", "monte-carlo", 6.72891, 0.01),
        ("i-beam", "sorm", 200.966, 0.02),
        ("i-beam", "auto", 200.966, 0.25),
    ],
)
def test_the_exact_optima(job, method, cost, tolerance):
    """FORM gives 6.72566 and 200.49."""
    assert bundled(job, {"analysis.method": method, **UNCHECKED}).objective == pytest.approx(cost, abs=tolerance)


@pytest.mark.parametrize("method", ["sorm", "auto"])
@pytest.mark.parametrize(("kind", "pf"), [("series", lambda p: 2 * p - p**2), ("parallel", lambda p: p**2)])
def test_a_target_on_a_system(method, kind, pf):
    problem = in_one_variable({"p": "d - a", "q": "d - b"}, systems={"s": hr.System(**{kind: ("p", "q")})})
    exact = optimize.brentq(lambda d: pf(Q(d)) - Q(3), 0, 10)
    assert hr.optimize(problem, method, target_beta=3).objective == pytest.approx(exact, abs=0.015)


def test_a_design_that_only_form_calls_infeasible():
    """By quadrature the target is met from d = 2.773, where FORM asks for 3."""
    result = hr.optimize(in_one_variable({"g": "d - a + 0.5*b**2"}, upper=2.9), "importance", target_beta=3)
    assert result.objective == pytest.approx(2.773, abs=0.01)


def test_a_design_that_only_form_calls_feasible():
    problem = in_one_variable({"g": "d - a - 0.1*b**2"}, upper=3.05)
    assert untrusted(hr.optimize, problem, "importance", target_beta=3).status == "infeasible"


@pytest.mark.parametrize("method", [hr.Importance(samples=10), hr.Auto(max_evaluations=40)])
def test_too_few_samples_give_no_design(method):
    result = untrusted(hr.optimize, in_one_variable({"g": "d - a"}), method, target_beta=4)
    assert result.status == "not-converged"
    assert "too few samples" in result.warnings[0] or "no result for g" in result.warnings[0]


def test_too_few_samples_to_count_are_refused_before_any_work():
    with pytest.raises(hr.InputError, match="cannot resolve the target"):
        hr.optimize(in_one_variable({"g": "d - a"}), hr.MonteCarlo(samples=10_000), target_beta=4)


@pytest.mark.parametrize(
    ("method", "tolerance"), [(hr.Sorm(), 1e-4), (hr.Splitting(), 0.02)], ids=["sorm", "splitting"]
)
def test_where_sora_swings_between_corners(method, tolerance):
    """Each cycle puts all the load on the bar that the last one left idle. At the optimum they share it evenly."""
    bars = hr.Problem(
        design={name: {"start": start, "lower": 0.01, "upper": 30} for name, start in (("d1", 9), ("d2", 2))},
        variables={"x1": hr.Normal(mean="d1", cov=0.15), "x2": hr.Normal(mean="d2", cov=0.15)},
        limit_states={"g": "x1 + x2 - 10"},
        objective="d1 + d2",
    )
    result = hr.optimize(bars, method, target_beta=3, check_evaluations=0)
    assert result.objective == pytest.approx(10 / (1 - 3 * 0.15 / 2**0.5), rel=tolerance)
