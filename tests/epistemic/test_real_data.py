"""The confidence is kept with unknown families, run-outs, batches and paired columns.

Each bound is compared with a textbook's on the same data, and the textbook's coverage is then simulated.
"""

import numpy as np
import pytest
from scipy import stats

import data_reference as reference
import hpcrel as hr
from data_reference import family_bounds, holds, product_bound, truth, worst_bound

STRENGTHS = [95.2, 108.1, 88.4, 103.9, 111.0, 99.3, 79.6, 104.4, 101.8, 93.0, 107.2, 98.5, 113.4, 90.7, 102.6]


def sized(variable, g="a*R - 100", **others):
    design = {"a": hr.DesignVariable(start=2, lower=0.1, upper=50)}
    return hr.Problem(design=design, variables={"R": variable, **others}, limit_states={"g": g}, objective="a")


@pytest.mark.parametrize("size", [3, 10, 100, 1500])
def test_a_normal_likelihood_fit_has_the_noncentral_t_bound(size):
    x = stats.norm(100, 10).rvs(size, random_state=size)
    factor = (product_bound(hr.Normal(data=x, fit="likelihood"), 1) - x.mean()) / x.std(ddof=1)
    assert stats.nct.cdf(factor * np.sqrt(size), size - 1, 3 * np.sqrt(size)) == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize(
    ("name", "side", "size"),
    [("weibull", -1, 10), ("weibull", -1, 30), ("gumbel", 1, 30), ("normal", 1, 100), ("gamma", -1, 100)],
)
def test_an_unknown_family_keeps_the_confidence(name, side, size):
    law = truth(name, side)
    x = law.rvs((300 if size == 100 else 1500, size), random_state=1)
    bounds = worst_bound(family_bounds(x, side), side)
    assert holds(bounds, law, side).mean() > 0.88
    assert [product_bound(hr.Unknown(data=row), side) for row in x[:3]] == pytest.approx(bounds[:3], rel=0.006)


def test_run_outs_keep_the_confidence():
    law = stats.weibull_min(2, scale=1e6)
    limit = law.isf(0.4)
    lives = law.rvs((2000, 20), random_state=2)
    bounds = np.exp(reference.minima_bound(np.log(np.minimum(lives, limit)), -1, lives < limit))
    assert 0.88 < holds(bounds, law, -1).mean() < 0.93
    written = [[life if life < limit else f">{limit}" for life in row] for row in lives[:4]]
    assert [product_bound(hr.Weibull(data=row), -1) for row in written] == pytest.approx(bounds[:4], rel=0.005)


def test_batches_keep_the_confidence():
    rng = np.random.default_rng(3)
    x = 100 + np.sqrt(50) * (rng.normal(size=(1000, 3, 1)) + rng.normal(size=(1000, 3, 6)))
    assert holds(reference.batch_bound(x, 1, draws=500), stats.norm(100, 10), 1).mean() > 0.88
    expected = reference.batch_bound(x[:3], 1, draws=40_000) - 100
    assert [product_bound(hr.Normal(data=row), 1) - 100 for row in x[:3]] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_paired_columns_have_the_sampling_error_of_their_sum(sign):
    """The rows' own sums are a normal sample, for which the assured index has a closed form."""
    a, b = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]]).rvs(30, random_state=4).T
    total = a + sign * b
    capacity = reference.normal_bound(total[None], 1)[0]
    problem = hr.Problem(
        variables={"a": hr.Normal(data=a), "b": hr.Normal(data=b)},
        correlations=[hr.Correlation(between=["a", "b"], pearson="data")],
        limit_states={"g": f"{capacity} - (a + {sign} * b)"},
    )
    sure = hr.confidence(problem, "form", target_beta=3, realisations=8192)["g"]
    assert sure.beta == pytest.approx((capacity - total.mean()) / total.std(ddof=1))
    # Two spreads and their correlation leave a little more room than the one spread of the sum, and never less.
    assert 0.85 < sure.confidence < 0.91
    tight = hr.eri(problem, target_beta=3, sampling_rule="posterior", realisations=8192)["g"]
    assert sure.beta - 0.03 < tight.cri < sure.beta + 0.12


def test_three_columns_get_possible_correlations():
    x = stats.multivariate_normal(np.zeros(3), 0.9 + 0.1 * np.eye(3)).rvs(6, random_state=5)
    problem = hr.Problem(
        variables={name: hr.Normal(data=column, fit="likelihood") for name, column in zip("abc", x.T, strict=True)},
        correlations=[hr.Correlation(between=["a", "b", "c"], pearson="data")],
        limit_states={"g": f"{reference.normal_bound(x.sum(axis=1)[None], 1)[0]} - a - b - c"},
    )
    assert hr.confidence(problem, "form", target_beta=3, realisations=4096)["g"].confidence == pytest.approx(
        0.89, abs=0.04
    )


def test_every_task_takes_the_worst_family():
    data = np.array([STRENGTHS])
    bound = worst_bound(family_bounds(data, -1), -1)[0]
    problem = sized(hr.Unknown(data=STRENGTHS))
    optimum = hr.optimize(problem, target_beta=3)
    assert optimum.objective == pytest.approx(100 / bound, rel=0.003)
    there = problem.replace(design=optimum.design)
    assert hr.confidence(there, target_beta=3, realisations=8192)["g"].confidence == pytest.approx(0.9, abs=0.012)
    raised = hr.eri(there, target_beta=3)["g"]
    assert raised.cri == pytest.approx(raised.beta, abs=0.005)
    weibull = stats.weibull_min(*stats.weibull_min.fit(STRENGTHS, floc=0))
    assert hr.reliability(there, "form")["g"].pf == pytest.approx(weibull.cdf(100 / optimum.objective), rel=1e-3)


def test_each_limit_state_meets_the_family_that_is_worst_for_it():
    problem = hr.Problem(variables={"x": hr.Unknown(data=STRENGTHS)}, limit_states={"low": "x - 60", "high": "160 - x"})
    result = hr.reliability(problem, "form")
    assert result["low"].pf == pytest.approx(
        stats.weibull_min.cdf(60, *stats.weibull_min.fit(STRENGTHS, floc=0)), rel=1e-3
    )
    assert result["high"].pf == pytest.approx(stats.gumbel_r.sf(160, *stats.gumbel_r.fit(STRENGTHS)), rel=1e-3)


def test_beside_a_known_load_an_unknown_strength_is_its_worst_family():
    load = hr.Gumbel(mean=100, std=15)
    found = [
        hr.confidence(sized(strength, "a*R - S", S=load), target_beta=3, realisations=8192)["g"].assured.beta
        for strength in (hr.Unknown(data=STRENGTHS), hr.Weibull(data=STRENGTHS, fit="likelihood"))
    ]
    assert found[0] == pytest.approx(found[1], abs=0.02)


def test_a_given_mean_moves_an_unknown_family_with_the_design():
    variable = hr.Unknown(data=STRENGTHS, mean="100 * a", families=["normal", "gumbel"])
    result = hr.optimize(sized(variable, "R - 150"), target_beta=3)
    assert 100 * result.objective == pytest.approx(
        150 + np.mean(STRENGTHS) - reference.normal_bound(np.array([STRENGTHS]), -1)[0], rel=0.003
    )


def test_more_measurements_shrink_the_error_of_a_likelihood_fit():
    problem = sized(hr.Weibull(data=STRENGTHS, fit="likelihood"))
    few, many = (hr.eri(problem, target_beta=3, sample_size=size)["g"].eri for size in (15, 1500))
    assert many < few / 4
