"""A surrogate's answer must rest on true runs: cases in which it was once sure of itself, and wrong."""

import numpy as np
import pytest
from scipy import special

import hpcrel as hr
from hpcrel.report import content
from support import standard, untrusted
from surrogate_problems import BIAXIAL_COST, FATIGUE_PF, biaxial_column, biaxial_index, fatigue, oscillator


def codes(result):
    return {notice.code for notice in result.notices}


@pytest.mark.parametrize("seed", [1, 2])
def test_a_power_law_with_a_random_capacity_needs_no_hint(seed):
    result = hr.reliability(fatigue(), surrogate={}, seed=seed)
    assert result["g"].pf == pytest.approx(FATIGUE_PF, rel=0.05)
    assert result["g"].checked == "confirmed"
    assert result.model_runs <= 60
    assert min(result.surrogate.runs["g"]) < 0
    fit = result.surrogate.responses["g"]
    assert fit.log_response
    assert len(fit.log_inputs) == 6


def test_without_logarithms_it_is_right_or_says_that_it_is_not():
    settings = {"transform": "none", "trend": "constant", "max_runs": 50}
    result = untrusted(hr.reliability, fatigue(), surrogate=settings, max_evaluations=2e4)
    assert result.model_runs == 50
    assert result["g"].checked == "unchecked"


def test_a_resonance_between_inputs_is_learnt():
    result = hr.reliability(oscillator(21.5), surrogate={}, target_cov=0.02)
    assert result["g"].pf == pytest.approx(4.39e-5, rel=0.1)
    assert result["g"].checked == "confirmed"


def test_the_tip_of_a_narrow_wedge_is_resolved():
    result = hr.reliability(standard("max(a^2 - 8*b + 16, 32 - 16*a + b)"), surrogate={}, seed=3, target_cov=0.02)
    assert result["g"].pf == pytest.approx(4.1486e-5, rel=0.1)


def test_a_failure_of_which_the_first_runs_give_no_hint_is_sought():
    result = hr.reliability(standard("min(1 + 0.01*b, 10*(4.5 - a))"), surrogate={}, target_cov=0.02)
    assert result["g"].pf == pytest.approx(special.ndtr(-4.5), rel=0.1)


def test_a_mode_between_the_axes_meets_a_sentry():
    # No run on an axis reaches the second mode, and the first hypercube is too small to.
    problem = standard("min(3 - a, 100*(3.1 - (c - a - b)/sqrt(3)))", "abc")
    narrow = {"bounds": {name: [-1, 1] for name in "abc"}}
    result = hr.reliability(problem, surrogate=narrow, target_cov=0.02)
    assert result["g"].pf == pytest.approx(special.ndtr(-3) + special.ndtr(-3.1), rel=0.1)


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
def test_a_covered_tail_is_bounded_by_runs_and_not_by_samples(method):
    budget = {"max_evaluations" if method == "auto" else "samples": 2e4}
    result = hr.reliability(standard("1 + exp(a) + 0.1*b^2"), method, surrogate={}, **budget)
    assert result["g"].ci95 == (0, 1e-9)
    # The bound is confirmed, but no figure below it is.
    assert result["g"].checked == ("unchecked" if result["g"].pf else "confirmed")
    assert np.hypot(result.surrogate.runs["a"], result.surrogate.runs["b"]).max() > 5.9
    assert "no-failure-seen" not in codes(result)
    assert "samples" not in content.headline(result.to_dict()) + " ".join(result.warnings)


@pytest.mark.parametrize(
    ("g", "settings"),
    [
        ("min(1, 9 - a) + 0*b", {}),
        ("20 - a - b", {"strategy": "space-filling", "max_runs": 12}),
        ("20 - a - b", {"max_runs": 10, "initial_runs": 10}),
    ],
)
def test_safety_without_evidence_is_no_result(g, settings):
    result = untrusted(hr.reliability, standard(g), "monte-carlo", samples=1e4, surrogate=settings)
    assert (result.status, result["g"].checked, result["g"].ci95) == ("not-converged", "unchecked", (0, 1))
    assert ("raise surrogate.max_runs" in " ".join(result.warnings)) == ("initial_runs" in settings)


def test_too_few_samples_of_the_surrogate_are_no_bound():
    result = hr.reliability(standard("5 - a + 0*b"), "monte-carlo", samples=1e3, surrogate={})
    assert special.ndtr(-5) < result["g"].ci95[1] < 2 * special.ndtr(-5)


def test_sampling_the_surrogate_can_refute_the_method_but_confirms_nothing():
    plane = standard("3 - a + 0*b")
    assert hr.reliability(plane, "form", surrogate={})["g"].checked == "confirmed"
    unproven = hr.reliability(plane, "form", surrogate={"strategy": "space-filling", "max_runs": 20})
    assert unproven["g"].checked == "unchecked"
    assert "unchecked" in content.headline(unproven.to_dict())
    assert hr.reliability(standard("3 - a + b^2"), "form", surrogate={})["g"].checked == "refuted"


def test_a_member_that_does_not_matter_is_not_refined():
    variables = {name: hr.Normal(mean=0, std=1) for name in "ab"}
    states = {"near": "2 - a", "far": "5.6 - b + 0.05*sin(9*a)"}
    problem = hr.Problem(variables=variables, limit_states=states, systems={"both": hr.System(series=["near", "far"])})
    result = hr.reliability(problem, surrogate={}, target_cov=0.02)
    assert result["both"].pf == pytest.approx(special.ndtr(-2), rel=0.06)
    assert "surrogate-far-tail" in codes(result["far"])
    assert result.model_runs <= 50


@pytest.mark.parametrize("seed", [1, 4])
def test_a_design_meets_its_target_on_the_true_model(seed):
    result = hr.optimize(biaxial_column(), target_beta=3, surrogate={}, seed=seed)
    assert biaxial_index(**result.design) > 2.97
    assert result.objective < 1.01 * BIAXIAL_COST
    assert result["g"].checked == "corrected"
    assert result.model_runs <= 100


def test_a_batch_keeps_many_ranks_at_work():
    problem = standard("min(3 + 0.1*(a - b)^2 - abs(a + b)/sqrt(2), 7/sqrt(2) - abs(a - b))")
    single, batched = (hr.reliability(problem, surrogate={"batch": size}, target_cov=0.02) for size in (1, 8))
    assert batched["g"].pf == pytest.approx(2.2228e-3, rel=0.1)
    assert batched.model_runs <= 2 * single.model_runs
    assert batched.surrogate.rounds <= single.surrogate.rounds / 4


def test_one_budget_holds_for_the_surrogate_too():
    result = untrusted(hr.reliability, oscillator(15), "form", surrogate={}, max_model_runs=36)
    assert result.model_runs == 36
