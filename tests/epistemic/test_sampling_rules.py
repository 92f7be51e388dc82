import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import hpcrel as hr
from support import bundled, standard

DRAWS = 2**18


def factor(size, target=3.0, confidence=0.9):
    return stats.nct.ppf(confidence, size - 1, target * math.sqrt(size)) / math.sqrt(size)


def cri(variables, g, rule="tolerance", correlations=(), **settings):
    problem = hr.Problem(variables=variables, limit_states={"g": g}, correlations=correlations)
    return hr.eri(problem, **{"target_beta": 3, "sampling_rule": rule, "realisations": DRAWS} | settings)["g"].cri


def normal(size=None):
    return hr.Normal(mean=0, std=1, sample_size=size)


@pytest.mark.parametrize("rule", ["tolerance", "satterthwaite", "posterior"])
@pytest.mark.parametrize("size", [3, 10, 500])
def test_in_one_variable_the_calibrated_rules_are_the_noncentral_t_result(rule, size):
    assert cri({"a": normal(size)}, "4 - a", rule) == pytest.approx(factor(size), abs=1e-7)
    lognormal = hr.Lognormal(mean=10, std=4, sample_size=size)
    assert cri({"a": lognormal}, "a - 1", rule) == pytest.approx(factor(size), abs=1e-7)


def test_the_posterior_draws_give_the_noncentral_t_result_too():
    assert cri({"a": normal(10), "b": normal()}, "4 - a - 1e-9*b", "posterior") == pytest.approx(factor(10), abs=0.015)


def test_the_published_rule_in_one_variable():
    def share(index):
        return integrate.quad(lambda v: stats.chi2.pdf(v, 9) * stats.norm.cdf((index - v**0.5) * 10**0.5), 0, 99)[0]

    assert cri({"a": normal(10)}, "4 - a", "ito") == pytest.approx(
        optimize.brentq(lambda b: share(b) - 0.9, 3, 5), abs=0.008
    )


@pytest.mark.parametrize(("count", "eri"), [(2, 0.571), (4, 0.334), (8, 0.141)])
def test_the_published_rule_collapses_with_dimension_and_says_so(count, eri):
    names = "abcdefgh"[:count]
    result = hr.eri(standard("9 - " + " - ".join(names), names), target_beta=3, sampling_rule="ito", sample_size=10)
    assert result["g"].eri == pytest.approx(eri, abs=0.005)
    assert "79%" in result.warnings[0]


def test_unequal_sizes_and_a_known_variable():
    variables, g = {"a": normal(6), "b": normal(30), "c": normal()}, "9 - 2*a - b + 2*c"
    shares, sizes = np.array([4, 1]) / 9, np.array([6, 30])
    assert cri(variables, g) == pytest.approx(factor(6))
    size, freedom = 1 / (shares / sizes).sum(), 1 / (shares**2 / (sizes - 1)).sum()
    assert cri(variables, g, "satterthwaite") == pytest.approx(stats.nct.ppf(0.9, freedom, 3 * size**0.5) / size**0.5)

    generator = np.random.default_rng(1)
    ratios, errors = (
        generator.chisquare(sizes - 1, (10**6, 2)) / (sizes - 1),
        generator.normal(0, sizes**-0.5, (10**6, 2)),
    )
    needed = (errors / ratios**0.5) @ shares**0.5 + 3 * np.sqrt((1 / ratios) @ shares + 4 / 9)
    assert cri(variables, g, "posterior") == pytest.approx(np.quantile(needed, 0.9), abs=0.015)

    def shortfall(index):
        squares = ((index * shares**0.5 - errors) ** 2 / ratios).sum(axis=1) + index**2 * 4 / 9
        return np.quantile(squares, 0.1) - 9

    assert cri(variables, g, "ito") == pytest.approx(optimize.brentq(shortfall, 3, 4, xtol=1e-4), abs=0.006)


def test_a_limit_state_of_known_variables_keeps_its_target():
    assert cri({"a": normal(5), "b": normal()}, "4 - b", "ito") == 3


@pytest.mark.parametrize("rule", ["tolerance", "posterior"])
def test_lognormal_data_give_the_tolerance_limit_of_their_logarithms(rule):
    data = [3.1, 5.9, 4.4, 12.0, 6.3, 2.7, 8.1, 5.0]
    problem = hr.Problem(
        design={"level": {"start": 0.5, "lower": 0, "upper": 9}},
        variables={"x": hr.Lognormal(data=data)},
        limit_states={"g": "x - level"},
        objective={"maximize": "level"},
    )
    limit = np.exp(np.log(data).mean() - factor(8) * np.log(data).std(ddof=1))
    assert hr.optimize(problem, target_beta=3, sampling_rule=rule).design["level"] == pytest.approx(limit, rel=1e-4)


@pytest.mark.parametrize(
    ("variable", "law", "side"),
    [
        (hr.Gumbel(location=0, scale=1, sample_size=15), stats.gumbel_r(), 1),
        (hr.Weibull(shape=8, scale=1, sample_size=15), stats.weibull_min(8), -1),
        (hr.Gamma(shape=25, scale=1, sample_size=15), stats.gamma(25), 1),
    ],
)
def test_other_laws_achieve_the_confidence_with_laws_fitted_by_moments(variable, law, side):
    """Each data set's fit puts the limit at its own quantile of the raised index. Does that pass the true quantile?"""
    tail = stats.norm.sf(cri({"x": variable}, f"{side} * ({law.mean() + 2 * side * law.std()} - x)", "posterior"))
    data = law.rvs((40_000, 15), random_state=1)
    mean, std = data.mean(axis=1), data.std(axis=1, ddof=1)
    if variable.distribution == "gumbel":
        limit = mean + std * (law.isf(tail) - law.mean()) / law.std()
    elif variable.distribution == "gamma":
        limit = stats.gamma.isf(tail, (mean / std) ** 2, scale=std**2 / mean)
    else:
        shapes = np.geomspace(100, 1, 400)
        shape = np.interp(std / mean, stats.weibull_min.std(shapes) / stats.weibull_min.mean(shapes), shapes)
        limit = mean * (-np.log1p(-tail)) ** (1 / shape) / np.vectorize(math.gamma)(1 + 1 / shape)
    true = law.isf(stats.norm.sf(3 * side))
    # The pivot is exact for the Gumbel law. For the others it rests on the logarithms, and errs on the safe side.
    assert 0.893 < np.mean(side * (limit - true) >= 0) < (0.907 if variable.distribution == "gumbel" else 0.93)


def test_the_tolerance_rule_is_raised_where_correlation_amplifies_the_error():
    variables, pair = {"a": normal(10), "b": normal()}, [hr.Correlation(between=("a", "b"), pearson=0.9)]
    generator = np.random.default_rng(1)
    stretch = np.sqrt(9 / generator.chisquare(9, 10**6))
    needed = (generator.normal(0, stretch / 10**0.5) + 3 * np.sqrt(stretch**2 - 1.8 * stretch + 1)) / 0.2**0.5
    assert np.quantile(needed, 0.9) > factor(10) + 0.5
    assert cri(variables, "3 - a + b", correlations=pair) == pytest.approx(np.quantile(needed, 0.9), abs=0.04)


def test_variables_measured_on_the_same_parts():
    variables, pair = {"a": normal(8), "b": normal(8)}, [hr.Correlation(between=("a", "b"), pearson=0.999)]
    assert cri(variables, "9 - a - b", "posterior", pair) == pytest.approx(factor(8), abs=0.02)


def test_no_index_expresses_doubt_about_a_bound():
    with pytest.raises(hr.InputError, match="pass a bound"):
        cri({"a": hr.Uniform(lower=0, upper=1, sample_size=10)}, "0.9 - a", realisations=4096)


def test_measurements_needed():
    def needed(beta):
        return hr.eri(standard(f"{beta} - a", "a"), target_beta=3, sample_size=5).measurements_needed["g"]

    assert (needed(factor(25) + 1e-4), needed(factor(25) - 1e-4), needed(2.9)) == (25, 26, None)


def test_optimize_takes_every_rule_and_one_size_for_all():
    result = bundled("ito-example-1", {"analysis.sampling_rule": "satterthwaite", "analysis.sample_size": 25})
    assert [result[name].beta for name in ("g1", "g2")] == pytest.approx([3.7690, 3.5765], abs=3e-4)


def test_an_index_from_the_start_that_is_too_low_at_the_optimum_is_reported():
    problem = hr.Problem(
        design={"d": {"start": 0.1, "lower": 0.1, "upper": 50}},
        variables={"a": normal(5), "b": normal()},
        limit_states={"g": "30 - d*a - b"},
        objective={"maximize": "d"},
    )
    result = hr.optimize(problem, target_beta=3, sampling_rule="satterthwaite")
    assert any("at the start" in text for text in result.warnings)


@pytest.mark.parametrize(("settings", "words"), [({}, "none rests on"), ({"sample_size": 1}, "sample_size")])
def test_refusals(settings, words):
    with pytest.raises(hr.InputError, match=words):
        hr.eri(standard("3 - a"), target_beta=3, **settings)


@pytest.mark.parametrize("rule", ["satterthwaite", "posterior"])
@pytest.mark.parametrize(
    "fields",
    [
        {"limit_states": {"g": "min(5 - a, 3.5 - b)"}},
        {"limit_states": {"g": hr.LimitState(formula="3.5 - b", domain="a < 5")}},
        {"limit_states": {"p": "1e6 * (5 - a)", "q": "3.5 - b"}, "systems": {"g": hr.System(series=("p", "q"))}},
    ],
)
def test_a_nearer_way_to_fail_does_not_hide_one_that_rests_on_few_measurements(rule, fields):
    """With 6 measurements, a margin of 5 spreads in a falls short of the tolerance factor."""
    problem = hr.Problem(variables={"a": normal(6), "b": normal()}, **fields)
    found = hr.eri(problem, target_beta=3, sampling_rule=rule, realisations=DRAWS)["g"]
    assert found.cri == pytest.approx(factor(6), abs=0.04)


def test_a_way_to_fail_that_reaches_its_own_index_does_not_raise_that_of_the_event():
    assert cri({"a": normal(6), "b": normal()}, "min(5.6 - a, 3.5 - b)", "satterthwaite") == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize(("sizes", "warns"), [((10, None), True), ((10, 500), True), ((10, 12), False)])
def test_satterthwaite_warns_where_it_falls_short(sizes, warns):
    problem = hr.Problem(variables=dict(zip("ab", map(normal, sizes), strict=True)), limit_states={"g": "7 - a - b"})
    assert bool(hr.eri(problem, target_beta=3, sampling_rule="satterthwaite").warnings) == warns


def test_samples_without_a_failure_do_not_say_how_many_measurements_would_do():
    problem = hr.Problem(variables={"a": normal(6)}, limit_states={"g": "4.5 - a"})
    assert hr.eri(problem, hr.MonteCarlo(samples=1000), target_beta=3).measurements_needed == {}


def test_the_index_follows_the_worst_case_of_a_range():
    """With a spread of 3, the measured variable has nine tenths of the variance; at the middle it has seven."""
    variables = {"a": hr.Normal(mean=0, std=(0.1, 3), sample_size=6), "b": normal()}
    size, freedom = 6 / 0.9, 5 / 0.9**2
    expected = stats.nct.ppf(0.9, freedom, 3 * size**0.5) / size**0.5
    assert cri(variables, "18 - a - b", "satterthwaite") == pytest.approx(expected, abs=1e-3)


def test_a_refusal_in_a_sweep_names_its_point():
    problem = hr.Problem(variables={"a": normal(2)}, limit_states={"g": "4 - a"})
    with pytest.raises(hr.InputError, match=r"cannot be designed for.*in the sweep, at analysis.confidence = 0.99"):
        hr.eri(problem, target_beta=3, sweep={"analysis.confidence": [0.6, 0.99]})
