"""Both routes against one integral that the tests work out themselves."""

import numpy as np
import pytest
from scipy import optimize, special

import hpcrel as hr
from redesign_reference import MARGINS, TEST_LOAD, Reference, problem, settings
from support import untrusted

STANDARD = hr.Normal(mean=0, std=1)
# ln x is standard normal. Two of them with this Pearson coefficient have logarithms correlated by 1/2.
EXPONENTIATED = hr.Lognormal(mean=np.exp(0.5), std=np.sqrt(np.e * (np.e - 1)))
PEARSON = (np.exp(0.5) - 1) / (np.e - 1)
TWELVE = [f"s{k}" for k in range(12)]


def assert_agrees(result, reference, tolerance=1e-3, cost=lambda d: d):
    pf, objective = reference.expected(reference.pf), reference.expected(lambda xi: cost(reference.design(xi)))
    assert result.design["d"] == pytest.approx(reference.initial, abs=1e-6)
    assert result.redesign_probability == pytest.approx(
        special.ndtr([reference.lower, -reference.upper]).sum(), abs=1e-6
    )
    assert result.objective == pytest.approx(objective, rel=tolerance / 10)
    assert result["g"].pf == pytest.approx(pf, rel=tolerance)
    futures = result.futures
    assert futures.pf == pytest.approx(pf, rel=4 * futures.cov)
    assert futures.objective == pytest.approx(objective, abs=4 * futures.objective_std / futures.realisations**0.5)


CASES = {
    "formula": (problem(), {"s": TEST_LOAD}),
    "python": (problem(lambda d, s: d - s), {"s": TEST_LOAD}),
    "twelve variables": (
        problem(f"d - ({' + '.join(TWELVE)}) / sqrt(12)", dict.fromkeys(TWELVE, STANDARD)),
        dict.fromkeys(TWELVE, TEST_LOAD / 12**0.5),
    ),
    "law that moves with the design": (problem("x", {"x": hr.Normal(mean="d", std=1)}), {"x": "d - 2"}),
    "truncated law that moves": (problem("x", {"x": hr.Normal(mean="d", std=1, truncate_sigma=9)}), {"x": "d - 2"}),
    "kink in the cost": (problem(objective="d + abs(e - 1)", design={"d": {"lower": 0, "upper": 8}, "e": 3}), {"s": 2}),
}


@pytest.mark.parametrize("case", CASES)
def test_given_margins(case):
    stated, test_point = CASES[case]
    assert_agrees(hr.redesign(stated, **settings(test_point=test_point)), Reference())


def test_correlated_lognormal_variables():
    stated = problem(
        "d - log(a*b) / sqrt(3)",
        {"a": EXPONENTIATED, "b": EXPONENTIATED},
        correlations=[hr.Correlation(between=("a", "b"), pearson=PEARSON)],
    )
    keys = settings(test_point=dict.fromkeys("ab", np.exp(3**0.5)))
    keys["error_model"]["tests"]["margin"] -= 1 / 3**0.5  # the load at the means
    assert_agrees(hr.redesign(stated, **keys), Reference())


def test_a_load_that_fails_the_design_in_either_direction():
    assert_agrees(hr.redesign(problem("d - abs(s)"), **settings()), Reference(sides=2))


@pytest.mark.parametrize(
    "fields",
    [
        {"design": {"d": {"lower": 3.0, "upper": 3.8}}},
        {"constraints": {"least": "d >= 3", "most": "d^2 <= 3.8^2"}},
    ],
    ids=["bounds", "constraints"],
)
def test_limits_that_stop_some_redesigns(fields):
    result, reference = hr.redesign(problem(**fields), **settings()), Reference(bounds=(3.0, 3.8))
    assert_agrees(result, reference, tolerance=0.01)
    designs = result.futures.samples.design["d"]
    assert (designs.min(), designs.max()) == pytest.approx((3.0, 3.8))
    last_attained = optimize.brentq(lambda xi: reference.calibrated(3.8, xi) - TEST_LOAD - MARGINS["redesign"], -9, 9)
    assert result.exact.unattained == pytest.approx(special.ndtr(last_attained), rel=0.35)
    assert any("no redesign reaches its margin" in text for text in result.warnings)


def test_an_initial_margin_that_does_not_bind():
    result = hr.redesign(problem(design={"d": {"lower": 3.7, "upper": 8}}), **settings())
    assert_agrees(result, Reference(bounds=(3.7, 8)), tolerance=0.01)
    assert any("does not bind" in text for text in result.warnings)


def test_the_edge_of_a_domain_is_a_way_of_failing():
    result, reference = hr.redesign(problem({"formula": "d - s", "domain": "s > -3"}), **settings()), Reference()
    pf = reference.expected(reference.pf) + special.ndtr(-3)
    assert result["g"].pf == pytest.approx(pf, rel=1e-3)
    assert result.futures.pf == pytest.approx(pf, rel=4 * result.futures.cov)


def test_every_future_follows_the_rule():
    samples, reference = hr.redesign(problem(), **settings()).futures.samples, Reference()
    surprises = (samples.test - reference.predicted) / reference.std
    passed = samples.decision == 0
    assert samples.decision.tolist() == ((surprises > reference.upper) * 1 - (surprises < reference.lower)).tolist()
    assert samples.design["d"] == pytest.approx([reference.design(xi) for xi in surprises], abs=1e-6)
    # The test and the analysis see one trajectory, on which beta is the true margin plus the test load.
    assert samples.margin[passed] == pytest.approx(samples.test[passed], abs=1e-9)
    assert samples.beta == pytest.approx(samples.margin + TEST_LOAD, abs=1e-5)
    assert samples.x["s"] == pytest.approx(samples.beta, abs=1e-3)


@pytest.mark.parametrize(
    ("measured", "action", "reason"),
    [(0.9, "redesign", "safety"), (1.5, "pass", None), (2.1, "redesign", "performance")],
)
def test_the_decision_after_a_real_test(measured, action, reason):
    decision, reference = hr.redesign(problem(), **settings(test_result=measured)).decision, Reference()
    surprise = (measured - reference.predicted) / reference.std
    assert (decision.action, decision.reason) == (action, reason)
    assert decision.design["d"] == pytest.approx(reference.design(surprise), abs=1e-6)
    assert decision.pf == pytest.approx(reference.pf(surprise), rel=1e-4)


def test_a_test_result_that_the_error_model_cannot_explain():
    result = untrusted(hr.redesign, problem(), **settings(test_result=4.5))
    assert "standard deviations from the predicted" in result.warnings[0]


def test_a_model_without_a_value_is_never_safe():
    stated = problem("d - s + 0*sqrt(2.5 - s)")
    with pytest.raises(hr.ModelError, match="NaN"):
        hr.redesign(stated, **settings())
    result = hr.redesign(stated.replace(on_failure="continue"), **settings(realisations=8))
    assert any("counted as failures" in text for text in result.warnings)
    assert min(result["g"].pf, result.futures.pf) > 0.9 * special.ndtr(-2.5)


def test_futures_grow_to_a_target_cov():
    futures = hr.redesign(problem(), **settings(target_cov=0.015)).futures
    assert futures.realisations == len(futures.samples.pf) > 256
    assert 0.012 < futures.samples.pf.std() / futures.samples.pf.mean() / futures.realisations**0.5 <= 0.015


def test_the_routes_check_each_other():
    """FORM sees a half or less of the probability beyond this curved surface."""
    stated = problem("d - s - 0.13*(a^2 + b^2)", dict.fromkeys("sab", STANDARD))
    result = untrusted(hr.redesign, stated, "form", **settings(route="futures"))
    assert result.exact.pf > 2 * result.futures.pf
    assert any("FORM leaves out the curvature" in text for text in result.warnings)


def test_a_way_of_failing_that_only_a_redesign_has():
    stated = problem("min(d - s, s + 3.3 + 30*max(0, d - 3.3))")
    assert (
        "both routes miss it"
        in untrusted(hr.redesign, stated, **settings(margins=MARGINS | {"redesign": 0.8})).warnings[0]
    )


def test_points_without_a_value_away_from_the_design_point():
    stated = problem("d - s + 0*sqrt(2.5 + s)")
    with pytest.raises(hr.ModelError, match="NaN"):
        hr.redesign(stated, **settings(realisations=8))
    result = untrusted(hr.redesign, stated.replace(on_failure="continue"), **settings(realisations=8))
    assert any("no value with a probability of about 0.006" in text for text in result.warnings)


def test_a_design_that_passes_its_test_far_above_the_target_pf():
    given = settings(margins={"initial": 1.4}, test_result=0.7, target_beta=3.2, realisations=8)
    result, reference = hr.redesign(problem(), **given), Reference({"initial": 1.4, "lower": -9, "upper": 9})
    excess = reference.pf((0.7 - reference.predicted) / reference.std) / special.ndtr(-3.2)
    assert result.decision.action == "pass"
    assert any(f"{excess:.3g} times the target" in text for text in result.warnings)


def test_the_domain_of_the_high_fidelity_model_is_not_dropped_in_silence():
    limit_states = {"g": "d - s", "fine": hr.LimitState(formula="d - s - 0.3*sin(d)", domain="s > -3")}
    given = settings(error_model={"high_fidelity": "fine", "points": 6}, realisations=8)
    result = hr.redesign(problem().replace(limit_states=limit_states), **given)
    assert any("the domain of fine" in text for text in result.warnings)
