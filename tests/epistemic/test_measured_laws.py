"""Few measurements of a variable that is an extreme, in a copula, or named by a conditional law."""

import numpy as np
import pytest
from scipy import special, stats

import hpcrel as hr
from support import assert_same_digits_everywhere

LOADS = [96.0, 104.0, 99.0, 111.0, 93.0, 108.0, 85.0, 101.0, 117.0, 90.0]


def least_capacity(variables, load, correlations=()):
    return hr.Problem(
        variables=variables,
        correlations=correlations,
        design={"c": {"start": 200, "lower": 50, "upper": 900}},
        limit_states={"g": f"c - ({load})"},
        objective="c",
    )


def test_the_largest_of_measured_draws_has_the_tolerance_bound_of_one_draw():
    score = special.ndtri(special.ndtr(2.5) ** (1 / 50))
    factor = stats.nct.ppf(0.9, 9, score * 10**0.5) / 10**0.5
    bound = np.mean(LOADS) + factor * np.std(LOADS, ddof=1)
    problem = least_capacity({"S": hr.Normal(data=LOADS, maximum_of=50)}, "S")
    found = hr.optimize(problem, "form", target_beta=2.5, sampling_rule="posterior", realisations=20_000)
    assert found.design["c"] == pytest.approx(bound, rel=3e-3)
    at_bound = problem.replace(design={"c": bound})
    assert hr.confidence(at_bound, "form", target_beta=2.5, realisations=5000)["g"].confidence == pytest.approx(
        0.9, abs=0.015
    )


@pytest.mark.parametrize("copula", ["clayton", "gumbel"])
def test_a_rule_reaches_its_confidence_through_a_copula(copula):
    variables = {"A": hr.Normal(mean=100, std=10, sample_size=8), "B": hr.Lognormal(mean=100, std=15, sample_size=15)}
    problem = least_capacity(variables, "A + B", [{"between": ["A", "B"], "copula": copula, "kendall": 0.5}])
    keys = {"target_beta": 3, "realisations": 4000, "search_starts": 2}
    design = hr.optimize(problem, "form", sampling_rule="posterior", check_evaluations=0, **keys).design
    assert hr.confidence(problem.replace(design=design), "form", **keys)["g"].confidence == pytest.approx(
        0.9, abs=0.025
    )


@pytest.mark.parametrize(
    ("other", "correlations", "keys", "message"),
    [
        (hr.Poisson(mean=2), [], {"sampling_rule": "posterior"}, 'discrete variable: .*sampling_rule = "tolerance"'),
        (hr.Normal(mean=0, std=1), [{"between": ["A", "B"], "pearson": 1}], {}, "A: .* in a perfect correlation"),
        (hr.Normal(data=LOADS, maximum_of=5, truncate=(0, 150)), [], {}, "B: .* extreme of draws with a fixed cut"),
        (
            hr.Normal(mean=0, std=1),
            [{"between": ["A", "B"], "copula": "frank", "kendall": 0.2}],
            {"sampling_rule": "ito"},
            "defined for the Nataf model",
        ),
    ],
)
def test_what_has_no_sampling_error_or_rule_is_refused(other, correlations, keys, message):
    problem = least_capacity({"A": hr.Normal(data=LOADS), "B": other}, "A + B", correlations)
    with pytest.raises(hr.InputError, match=message):
        hr.eri(problem, "auto", target_beta=3, **keys)


def test_a_sample_size_for_all_variables_cannot_reach_a_conditional_one():
    problem = least_capacity({"A": hr.Normal(mean=100, std=10), "B": hr.Normal(mean="A", std=1)}, "B")
    with pytest.raises(hr.InputError, match=r"variables.B: .* not in \[analysis\]"):
        hr.eri(problem, target_beta=3, sample_size=10)


@pytest.mark.long
def test_the_sea_state_has_the_same_digits_on_any_ranks_and_after_a_kill(tmp_path):
    settings = {"analysis.method": "monte-carlo", "analysis.samples": 1.5e6, "variables.strength.mean": 5000}
    assert_same_digits_everywhere("sea-state", tmp_path, settings, when=lambda journal: len(journal) >= 1)


def test_the_error_of_a_fitted_gev_shape_is_allowed_for():
    """These data suggest an upper bound, which their law does not have."""
    truth = stats.genextreme(-0.1, 100, 15)
    load = hr.Gev(data=truth.rvs(30, random_state=2))
    problem = hr.Problem(variables={"S": load, "R": hr.Normal(mean=250, std=1)}, limit_states={"g": "R - S"})
    found = hr.confidence(problem, target_beta=2, realisations=500)["g"]
    assert found.pf < truth.sf(250) / 100
    assert found.assured.pf > truth.sf(250)
