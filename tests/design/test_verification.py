import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.design.verification import verdict
from support import bundled

Q = stats.norm.sf


def optimum(g, method="form", a=None, **settings):
    problem = hr.Problem(
        design={"d": hr.DesignVariable(start=4, lower=0, upper=10)},
        variables={"a": a or hr.Normal(mean=0, std=1), "b": hr.Normal(mean=0, std=1)},
        limit_states={"g": g},
        objective="d",
    )
    return hr.optimize(problem, method, target_beta=3, **settings)


def test_the_first_order_optimum_of_three_constraints_misses_one_target_slightly():
    result = bundled("three-constraint")
    assert result.status == "converged"
    assert [result[name].check.pf for name in ("g1", "g2")] == pytest.approx([1.484e-3, 1.131e-3], rel=0.035)
    assert len(result.warnings) == 1
    assert result.warnings[0].startswith("g1: the target is missed slightly")
    assert result["g3"].check.evaluations <= 5000


@pytest.mark.parametrize("method", ["form", "sorm", "importance"])
def test_a_sound_optimum_passes_on_numbers_of_its_own(method):
    result = optimum("d - a", method)
    assert result.warnings == ()
    assert result["g"].check.pf == pytest.approx(Q(result.objective), rel=0.04)
    assert result["g"].check.pf != result["g"].pf


def test_an_unsafe_optimum_is_called_so():
    result = optimum("d - sqrt(a**2 + 0.9*b**2)")
    assert result["g"].check.pf > 5 * Q(3)
    assert any("the design is unsafe" in text for text in result.warnings)


def test_a_raised_target_is_the_one_that_counts():
    result = optimum("d - a - 0.08*b**2", a=hr.Normal(mean=0, std=1, sample_size=10))
    assert Q(result["g"].cri) < result["g"].check.pf < Q(3)
    assert any("the target is missed" in text for text in result.warnings)


def test_ranges_are_checked_at_their_worst():
    result = optimum("d - a", a=hr.Normal(mean=[-0.5, 0.5], std=1))
    assert result["g"].check.pf == pytest.approx(Q(3), rel=0.04)


def test_observed_variables_are_checked_observation_by_observation():
    data = stats.norm.ppf((np.arange(60) + 0.5) / 60)
    problem = hr.Problem(
        design={"d": hr.DesignVariable(start=4, lower=0, upper=10)},
        variables={"a": hr.Observed(data=data.tolist()), "b": hr.Normal(mean=0, std=1)},
        limit_states={"g": "d - a - b"},
        objective="d",
    )
    result = hr.optimize(problem, target_reliability=0.9)
    assert result["g"].check.pf == pytest.approx(0.1, rel=0.02)
    assert result["g"].check.ci95[0] < result["g"].check.ci95[1]
    assert result.warnings == ()


def test_a_costly_model_is_checked_only_on_request():
    g = hr.LimitState(python=lambda d, a: d - a, costly=True)
    unchecked, checked = optimum(g), optimum(g, check_evaluations=300)
    assert unchecked["g"].check is None
    assert "check_evaluations" in unchecked.warnings[0]
    assert checked["g"].check.evaluations <= 300
    assert checked["g"].check.pf == pytest.approx(Q(3), rel=0.5)
    assert optimum(g, check_evaluations=0).warnings == ()


def test_a_model_that_fails_in_the_check_puts_the_optimum_in_doubt():
    result = optimum("d - a + 0*sqrt(b + 3.2)")
    assert any("the model failed in the check" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("ratio", "spread", "words"),
    [
        (1.025, 1.02, None),
        (0.5, 3.0, None),
        (1.1, 1.02, "missed slightly, by 10%"),
        (1.5, 1.02, "the target is missed by a factor of 1.5"),
        (30, 1.5, "the design is unsafe"),
        (1.5, 2.0, "too rough"),
    ],
)
def test_the_wording_follows_the_size_of_the_miss(ratio, spread, words):
    pf = ratio * Q(3)
    said = verdict(
        hr.Estimate(method="importance", pf=pf, beta=None, ci95=(pf / spread, pf * spread), evaluations=1), 3
    )[1]
    assert said == [] if words is None else words in said[0].text


def test_a_refuted_design_from_observations_names_a_remedy_that_works():
    seen = stats.norm.ppf((np.arange(30) + 0.5) / 30)
    problem = hr.Problem(
        design={"d": hr.DesignVariable(start=3, lower=0, upper=9)},
        variables={"a": hr.Normal(mean=0, std=1, size=4), "T": hr.Observed(data=seen)},
        limit_states={"g": "d - a[0] - 0.2*sum(a[1:]^2) - 0.3*T"},
        objective="d",
    )
    first = hr.optimize(problem, target_beta=1)["g"]
    assert first.checked == "refuted"
    assert any('inner = "monte-carlo"' in warning for warning in first.warnings)
    assert hr.optimize(problem, target_beta=1, inner="monte-carlo", samples=200_000)["g"].checked == "confirmed"
