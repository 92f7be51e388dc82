import math

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.epistemic.few_samples.draws import Measurements
from hpcrel.epistemic.few_samples.realised import Layout
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.studies.coverage.moving_laws import MovingLaws
from hpcrel.studies.coverage.repeated_design import RepeatedDesign
from support import bundled, digits


def sized(variable, g="x - 1", upper=50):
    design = {"d": {"start": 2, "lower": 1, "upper": upper}}
    return hr.Problem(design=design, variables={"x": variable}, limit_states={"g": g}, objective="d")


def assert_share(estimate, expected, count):
    assert estimate.coverage == pytest.approx(expected, abs=4 * math.sqrt(expected * (1 - expected) / count))


@pytest.mark.parametrize("variable", [hr.Normal(mean="d", std=0.2), hr.Lognormal(mean="d", cov=0.2)])
def test_in_one_variable_coverage_is_the_noncentral_t_law(variable):
    result = hr.coverage(sized(variable), target_beta=3, sample_size=10, compare=["aleatory", "ito"])
    for rule, index in {"aleatory": 3, "ito": 3.9157, "tolerance": 4.4983}.items():
        g = result.rules[rule].limit_states["g"]
        assert g.cri == pytest.approx(index, abs=0.005)
        assert_share(g, stats.nct.cdf(index * 10**0.5, 9, 3 * 10**0.5), 20_000)
    assert result["g"].coverage == result.rules["tolerance"].joint


def test_known_means_leave_the_chi_square_law():
    result = hr.coverage(
        sized(hr.Normal(mean="d", std=0.2)), target_beta=3, sample_size=10, compare=[], known_means=True
    )
    assert_share(result["g"], stats.chi2.sf(9 * (3 / 4.4983) ** 2, 9), 20_000)


def test_the_bootstrap_achieves_its_confidence_for_a_gumbel_load():
    problem = sized(hr.Gumbel(mean=2, std=0.3, sample_size=12), "d - x")
    result = hr.coverage(problem, target_beta=3, compare=[], sampling_rule="posterior", realisations=8000)
    assert_share(result["g"], 0.9, 8000)


def test_data_sets_that_allow_no_design_are_counted():
    problem = sized(hr.Normal(mean="d", std=0.2, sample_size=10), upper=2.1)
    result = hr.coverage(problem, target_beta=3, compare=[], known_means=True, realisations=4000)
    rule, none = result.rules["tolerance"], stats.chi2.sf(9 * (5.5 / 4.4983) ** 2, 9)
    assert (rule.infeasible / 4000, rule.not_converged) == (pytest.approx(none, abs=0.02), 0)
    assert_share(result["g"], stats.chi2.sf(9 * (3 / 4.4983) ** 2, 9) - none, 4000)
    assert any("allow no design" in text for text in result.warnings)


def test_the_batched_optimiser_agrees_with_the_full_one():
    problem = hr.Problem(
        design={name: {"start": 3, "lower": 1, "upper": 8} for name in ("p", "q", "r")},
        variables={
            "a": hr.Lognormal(mean="p", std=0.2),
            "b": hr.Weibull(mean="q", cov=0.05),
            "c": hr.Gumbel(mean=5, std="0.1*r"),
        },
        correlations=[hr.Correlation(between=("a", "c"), spearman=0.4)],
        limit_states={"g": "a^2 * b - 2*c*r", "h": "b + r - 0.8*c"},
        constraints={"slender": "p <= 1.2*q"},
        objective="a*q + 3/r + q",
    )
    space = Space(Evaluator(problem))
    measurements = Measurements(space, dict.fromkeys(space.names, 8))
    study = RepeatedDesign(hr.Form(), measurements, MovingLaws(Layout(space, measurements.families)), {"g": 3, "h": 2})
    plan = study.plan(None, next(measurements.blocks("pilots", "ito", 0, 64)))
    data = next(measurements.blocks("test", "ito", 0, 3))
    batched, full = (study.outcomes(each, *data, 0) for each in (plan, plan.replace(batched=False)))
    assert plan.batched
    np.testing.assert_allclose(batched.objectives, full.objectives, rtol=1e-4)
    np.testing.assert_allclose(batched.achieved, full.achieved, atol=5e-3)


def test_a_law_that_the_design_reshapes_goes_through_the_full_optimiser():
    """The same normal data sets, once with a mean that can be moved in batches and once with one that cannot."""
    settings = {"target_beta": 3, "sample_size": 6, "compare": [], "realisations": 8}
    full = hr.coverage(sized(hr.Lognormal(log_mean="log(d)", log_std=0.2)), **settings)
    batched = hr.coverage(sized(hr.Lognormal(mean="d*exp(0.02)", cov=math.expm1(0.04) ** 0.5)), **settings)
    assert full["g"].coverage == batched["g"].coverage
    assert full.rules["tolerance"].mean_objective == pytest.approx(batched.rules["tolerance"].mean_objective, rel=1e-4)


def test_more_data_sets_extend_a_run(tmp_path):
    def run(count, **options):
        return bundled("ito-coverage", {"analysis.realisations": count, "analysis.compare": []}, **options)

    run(5000, out=tmp_path)
    assert digits(run(9000, out=tmp_path)) == digits(run(9000))


def test_a_domain_that_decides_the_design():
    """A data set with a wide spread puts the lowest point of g outside the domain, at the start of its search."""
    stated = hr.Problem(
        design={"d": {"start": 6, "lower": 0, "upper": 40}},
        variables={"x": hr.Normal(mean="d", std=1, sample_size=6), "y": hr.Normal(mean=0, std=1)},
        limit_states={"g": hr.LimitState(formula="x + 20 - y", domain="x > 0")},
        objective="d",
    )
    result = hr.coverage(stated, target_beta=3, compare=[], realisations=2000)
    assert result.rules["tolerance"].not_converged == 0
    assert_share(result["g"], 0.9, 2000)
