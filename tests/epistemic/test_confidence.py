import math

import h5py
import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.epistemic.few_samples.draws import Measurements
from hpcrel.epistemic.few_samples.index_tally import IndexTally
from hpcrel.epistemic.few_samples.realised import Layout, RealisedSpace
from hpcrel.epistemic.few_samples.realised_form import RealisedForm
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from support import bundled, digits, standard, untrusted


def one(variable, g, **fields):
    return hr.Problem(variables={"x": variable}, limit_states={"g": g}, **fields)


def assert_share(estimate, expected):
    assert estimate.confidence == pytest.approx(
        expected, abs=4 * math.sqrt(expected * (1 - expected) / estimate.realisations)
    )


def posterior(count, size, seed=1):
    generator = np.random.default_rng(seed)
    stretch = np.sqrt((size - 1) / generator.chisquare(size - 1, (count, 400_000)))
    return generator.normal(0, stretch / size**0.5), stretch


@pytest.mark.parametrize(
    "problem",
    [
        one(hr.Normal(mean=5, std=2, sample_size=10), "13 - x"),
        one(hr.Normal(mean=5, std=2, sample_size=10), lambda x: 13 - x),
        one(hr.Lognormal(log_mean=1, log_std=0.5, lower=2, sample_size=10), "x - 2 - exp(-1)"),
    ],
)
def test_one_variable_follows_the_noncentral_t_law(problem):
    g = hr.confidence(problem, target_beta=3)["g"]
    assert (g.beta, g.not_converged) == (pytest.approx(4), 0)
    assert_share(g, stats.nct.cdf(4 * 10**0.5, 9, 3 * 10**0.5))
    assert g.confidence_ci95[0] < g.confidence < g.confidence_ci95[1] < g.confidence_ci95[0] + 0.006
    for quantile in (g.assured, *g.quantiles):
        assert stats.nct.sf(4 * 10**0.5, 9, quantile.beta * 10**0.5) == pytest.approx(quantile.level, abs=0.006)
    assert g.mean_pf == pytest.approx(stats.t.sf(4 / 1.1**0.5, 9), rel=0.06)


def test_an_exponential_mean_has_its_gamma_pivot():
    g = hr.confidence(one(hr.Exponential(mean=1, sample_size=8), "9 - x"), target_pf=1e-3, realisations=30_000)["g"]
    assert_share(g, stats.gamma.sf(math.log(1000) / 9, 8, scale=1 / 8))


@pytest.mark.parametrize(("size", "limit"), [(12, 8.0), (300, 7.0)])
def test_a_gumbel_variable_has_the_pivot_of_its_moments(size, limit):
    law, problem = stats.gumbel_r(), one(hr.Gumbel(location=0, scale=1, sample_size=size), f"{limit} - x")
    data = law.rvs((20_000, size), random_state=1)
    true_quantiles = law.mean() + law.std() * (law.isf(stats.norm.sf(3)) - data.mean(axis=1)) / data.std(axis=1, ddof=1)
    g = hr.confidence(problem, target_beta=3, realisations=20_000)["g"]
    assert g.confidence == pytest.approx(np.mean(true_quantiles < limit), abs=0.02)


def test_a_uniform_variable_that_can_fail_only_with_other_bounds():
    data = np.random.default_rng(1).random((200_000, 10))
    true_quantiles = 0.5 + 12**-0.5 * (0.99 - data.mean(axis=1)) / data.std(axis=1, ddof=1)
    g = hr.confidence(one(hr.Uniform(lower=0, upper=1, sample_size=10), "1.05 - x"), target_pf=0.01, realisations=4096)[
        "g"
    ]
    assert (g.beta, g.status) == (None, "converged")
    assert_share(g, np.mean(true_quantiles < 1.05))


def test_a_truncation_at_given_values_stays_where_it_is():
    problem = one(hr.Normal(mean=0, std=1, sample_size=10, truncate=(-1, 3)), "2.7 - x")
    [mean], [std] = posterior(1, 10)
    below = [stats.norm.cdf(x, mean, std) for x in (-1, 2.7, 3)]
    g = hr.confidence(problem, target_pf=0.005, realisations=20_000)["g"]
    assert_share(g, np.mean((below[2] - below[1]) / (below[2] - below[0]) < 0.005))


@pytest.mark.parametrize(("g", "fields"), [("min(4 - a, 6 - b)", {}), ({"formula": "4 - a", "domain": "b < 6"}, {})])
def test_a_far_mode_takes_over_in_some_realisations(g, fields):
    mean, std = posterior(2, 4)
    estimate = hr.confidence(standard(g, **fields), "form", target_beta=2.5, sample_size=4, realisations=40_000)["g"]
    assert estimate.not_converged == 0
    assert_share(estimate, np.mean(((np.array([[4], [6]]) - mean) / std).min(axis=0) >= 2.5))


@pytest.mark.parametrize(
    "problem",
    [
        standard("3 - a*b"),
        standard("3 - a - 0.14*b^2"),
        standard("0.3 - a + 0.4*b^2"),
        hr.Problem(
            variables={
                "r": hr.Weibull(mean=10, std=1),
                "s": hr.Gumbel(mean=3, std=0.6),
                "k": hr.Lognormal(mean=1, std=0.1),
            },
            correlations=[hr.Correlation(between=("s", "k"), pearson=0.5)],
            limit_states={"g": "r - k*s"},
        ),
    ],
)
def test_the_batched_search_agrees_with_the_full_one(problem):
    space = Space(Evaluator(problem))
    measurements = Measurements(space, dict.fromkeys(space.names, 6))
    layout = Layout(space, measurements.families)
    search = RealisedForm(hr.Form(), layout, "g")
    shifts, stretches = next(measurements.blocks("test", "posterior", 0, 25))
    batched = search.batched(layout.realise(shifts, stretches), search.anchors(measurements, "posterior"))
    spaces = [RealisedSpace.from_column(space, *pair) for pair in zip(shifts.T, stretches.T, strict=True)]
    np.testing.assert_allclose(batched, [hr.Form().estimate(each, ["g"])["g"].beta for each in spaces], atol=1e-4)


def test_any_inner_method_sees_the_same_realisations():
    problem, settings = (
        standard("2.2 - 0.6*a - 0.8*b"),
        {"target_beta": 1.5, "sample_size": 8, "realisations": 100, "check_evaluations": 0},
    )
    exact, sampled = (
        hr.confidence(problem, each, **settings)["g"] for each in (hr.Form(), hr.MonteCarlo(samples=40_000))
    )
    assert sampled.confidence == pytest.approx(exact.confidence, abs=0.021)
    assert sampled.mean_pf == pytest.approx(exact.mean_pf, rel=0.02)


def test_a_series_system_fails_with_the_probability_of_its_union():
    variables = {name: hr.Normal(mean=0, std=1, sample_size=30) for name in "ab"}
    problem = hr.Problem(
        variables=variables, limit_states={"p": "3 - a", "q": "3 - b"}, systems={"s": {"series": ["p", "q"]}}
    )
    result = hr.confidence(problem, "form", realisations=8)
    assert result["s"].mean_pf == pytest.approx(result["p"].mean_pf + result["q"].mean_pf, rel=0.02)


def test_a_known_variable_needs_no_variance():
    problem = hr.Problem(
        variables={"x": hr.Normal(mean=0, std=1, sample_size=10), "c": stats.cauchy()},
        limit_states={"g": "4 - x + 1e-12*c"},
    )
    assert_share(
        hr.confidence(problem, target_beta=3, realisations=2000)["g"], stats.nct.cdf(4 * 10**0.5, 9, 3 * 10**0.5)
    )


def test_too_few_inner_samples_prove_nothing():
    result = untrusted(
        hr.confidence,
        standard("4 - a"),
        hr.MonteCarlo(samples=100),
        check_evaluations=0,
        target_beta=4,
        sample_size=50,
        realisations=20,
    )
    assert result["g"].confidence == 0
    assert result["g"].not_converged > 15


def test_realisations_that_do_not_converge_are_counted():
    problem = standard("where(b > 2, ceil(3 - a) - 0.5, 3 - a - 0.5*b)")
    result = untrusted(hr.confidence, problem, "form", target_beta=2, sample_size=5, realisations=60)
    g = result["g"]
    assert 0 < g.not_converged < g.realisations == 60
    assert g.confidence_ci95[1] > g.confidence + g.not_converged / 60
    assert g.beta_histogram.counts.sum() + g.beta_histogram.below + g.beta_histogram.above == 60
    assert any("did not converge" in text for text in result.warnings)


def test_a_model_without_a_value_is_never_safe():
    with pytest.raises(hr.ModelError, match="NaN"):
        hr.confidence(standard("3 - a + 0*sqrt(b + 4.5)"), target_beta=2, sample_size=4, realisations=500)


def test_more_realisations_extend_a_run_and_histograms_are_stored(tmp_path):
    calls = []

    def margin(a, b):
        calls.append(a.size)
        return 4 - a - 0.1 * b**2

    def run(count, **options):
        calls.clear()
        return hr.confidence(
            standard(margin), check_evaluations=0, target_beta=3, sample_size=20, realisations=count, **options
        ), sum(calls)

    fresh, all_calls = run(18_000)
    run(13_000, out=tmp_path)
    extended, further_calls = run(18_000, out=tmp_path)
    assert digits(extended) == digits(fresh)
    assert further_calls < 0.5 * all_calls
    with h5py.File(tmp_path / "run.h5") as file:
        names = []
        file.visit(names.append)
        [path] = [name for name in names if name.endswith("g/beta_histogram/counts")]
        np.testing.assert_array_equal(file[path], fresh["g"].beta_histogram.counts)


def test_the_tally_keeps_quantiles_and_every_value():
    values = np.concatenate([np.random.default_rng(1).normal(3.3, 0.5, 100_000), [np.inf, -np.inf, np.nan]])
    tally = IndexTally.of(values[:777], 3.0, 3.0) + IndexTally.of(values[777:], 3.0, 3.0)
    assert (tally.count, tally.unknown, tally.met) == (values.size, 1, np.count_nonzero(values >= 3 - 1e-6))
    assert tally.quantile(0.1) == pytest.approx(np.quantile(values[:-3], 0.1), abs=3e-4)
    histogram = tally.histogram()
    np.testing.assert_array_equal(histogram.counts, np.histogram(values[:-3], histogram.edges)[0])
    assert histogram.below + histogram.counts.sum() + histogram.above == values.size


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"analysis.sampling_rule": "tolerance"}, "posterior"), ({"variables.x1.std": [1, 2]}, "range")],
)
def test_refusals(settings, words):
    with pytest.raises(hr.InputError, match=words):
        bundled("ito-confidence", settings)


def test_an_assured_pf_that_the_samples_cannot_resolve_is_not_given_as_zero_in_silence():
    problem = one(hr.Normal(mean=9, std=1, sample_size=10), "x")
    g = hr.confidence(problem, hr.MonteCarlo(samples=500), check_evaluations=0, realisations=120)["g"]
    assert any("assured Pf is not 0" in text for text in g.warnings)
