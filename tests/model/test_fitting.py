"""Fits by likelihood, censored values, batches, paired columns, and the law of an unknown family."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import hpcrel as hr
from hpcrel.model.catalog import distribution_class
from hpcrel.model.data.sample import Sample
from hpcrel.model.fitting.envelope import EnvelopeLaw
from hpcrel.model.fitting.estimation import likelihood_fit
from hpcrel.model.fitting.likelihood import log_likelihoods
from hpcrel.model.laws import GumbelLaw, LognormalLaw, NormalLaw, WeibullLaw

STRENGTHS = [95.2, 108.1, 88.4, 103.9, 111.0, 99.3, 79.6, 104.4, 101.8, 93.0, 107.2, 98.5, 113.4, 90.7, 102.6]
SCORES = np.array([-3.0, 0.0, 3.0])


@pytest.mark.parametrize(
    ("name", "family", "held"),
    [
        ("normal", stats.norm, {}),
        ("lognormal", stats.lognorm, {"floc": 0}),
        ("weibull", stats.weibull_min, {"floc": 0}),
        ("gumbel", stats.gumbel_r, {}),
        ("gumbel-min", stats.gumbel_l, {}),
        ("frechet", stats.invweibull, {"floc": 0}),
        ("gamma", stats.gamma, {"floc": 0}),
        ("scipy.logistic", stats.logistic, {}),
    ],
)
def test_every_family_is_fitted_to_censored_values_as_scipy_fits_it(name, family, held):
    law = distribution_class(name)(data=[*STRENGTHS, ">110", ">= 112", "<90"]).law({})
    censored = stats.CensoredData(STRENGTHS, left=[90], right=[110, 112])
    expected = family(*family.fit(censored, **held))
    assert law.from_standard(SCORES) == pytest.approx(expected.ppf(stats.norm.cdf(SCORES)), rel=1e-4)


def test_lives_of_any_size_are_fitted():
    lives = stats.weibull_min(0.8, scale=3e8).rvs(30, random_state=1)
    law = hr.Weibull(data=[life if life < 2e8 else ">2e8" for life in lives]).law({})
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.right_censored(np.minimum(lives, 2e8) / 1e8, lives >= 2e8), floc=0
    )
    assert (law.shape, law.scale) == pytest.approx((shape, 1e8 * scale), rel=1e-3)


@pytest.mark.parametrize("log_std", [1e-6, 0.1, 5.0])
def test_the_search_finds_the_peak_at_any_scatter(log_std):
    logs = stats.norm(10, log_std).rvs(20, random_state=1)
    law = hr.Lognormal(data=np.exp(logs), fit="likelihood").law({})
    assert (law.log_mean, law.log_std) == pytest.approx((logs.mean(), logs.std()), abs=1e-4 * log_std)


def test_plain_values_keep_their_moments_and_their_description():
    variable = hr.Weibull(data=STRENGTHS)
    assert variable.law({}).moments == pytest.approx((np.mean(STRENGTHS), np.std(STRENGTHS, ddof=1)))
    assert variable.describe() == {"type": "Weibull", "data": STRENGTHS}


def test_marks_tell_variables_apart():
    variables = [hr.Normal(data=data) for data in ([1, 2, 4, 7], [1, 2, 4, ">7"], [[1, 2], [4, 7]], [[1], [2, 4, 7]])]
    assert len({str(each.describe()) for each in variables}) == len(set(variables)) == 4
    assert [pickle.loads(pickle.dumps(each.data)) for each in variables] == [each.data for each in variables]
    assert variables[1].replace(mean=3).data.sides == (0, 0, 0, 1)


def test_batches_are_fitted_as_by_the_analysis_of_variance():
    x = np.array([[10.1, 9.4, 10.8, 9.9], [13.0, 12.2, 12.9, 13.8], [8.0, 9.1, 8.4, 7.7]])
    within = x.var(axis=1, ddof=1).mean()
    between = x.mean(axis=1).var() - within / 4
    fit = likelihood_fit(hr.Normal(data=x), {})
    assert fit.law.moments == pytest.approx((x.mean(), np.sqrt(within + between)), rel=1e-5)
    assert fit.batch_share == pytest.approx(between / (within + between), rel=1e-5)


def test_the_likelihood_of_a_batch_with_censored_values():
    sample = Sample([0.3, -0.5, 1.0, 1.0, -1.2], sides=[0, 0, 1, 1, -1], batches="aaaaa")

    def given(effect):
        part = stats.norm(np.sqrt(0.4) * effect, np.sqrt(0.6))
        return stats.norm.pdf(effect) * part.pdf([0.3, -0.5]).prod() * part.sf(1.0) ** 2 * part.cdf(-1.2)

    expected = np.log(integrate.fixed_quad(np.vectorize(given), -5, 5, n=60)[0])
    assert log_likelihoods(NormalLaw(0, 1), sample.values, sample, 0.4) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("family", [hr.Uniform, hr.Exponential])
def test_a_bounded_fit_holds_all_its_data(family):
    data = [1.0, 5.0, 5.1, 5.2, 5.0, 5.3]
    assert family(data=data).law({}).support[0] == pytest.approx(1 - 4.3 / 5)
    problem = hr.Problem(variables={"R": family(data=data)}, limit_states={"g": "R - 1.2"})
    assert hr.reliability(problem, "form")["g"].pf > 0.1


def test_a_bounded_fit_that_holds_its_data_keeps_their_std():
    assert hr.Uniform(data=[1, 2, 3, 4]).law({}).moments == pytest.approx((2.5, np.std([1, 2, 3, 4], ddof=1)))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hr.Normal(data=[1, 2, ">x"]), 'data.3: a censored value is written as ">1e7"'),
        (lambda: hr.Normal(data=[1, 2, "3"]), "data.3: expected a number"),
        (lambda: hr.Normal(data=[1, 2, ">inf"]), "must be finite"),
        (lambda: hr.Normal(data=[1, [2, 3]]), "data.2: expected a number"),
        (lambda: hr.Normal(data=[1, ">2", ">2"]), "at least 2 different values that are not censored"),
        (lambda: hr.Normal(data=[[1, 2, 3]]), "all values are of one batch"),
        (lambda: hr.Normal(data=[1, 2, ">3"], fit="moments"), 'fit: must be "likelihood"'),
        (lambda: hr.Uniform(data=[1, 2, ">3"]), "cannot be fitted by likelihood"),
        (lambda: hr.Lognormal(data=[0, 2, 3], fit="likelihood"), "a lognormal variable cannot be 0"),
        (lambda: hr.Observed(data=[1, 2, ">3"]), "need a distribution"),
        (lambda: hr.Unknown(mean=3), "data: this key is required"),
        (lambda: hr.Unknown(data=[1, 2, 4], fit="moments"), 'fit: must be "likelihood"'),
        (lambda: hr.Unknown(data=[1, 2, 4], families=[]), "expected a list of families"),
        (lambda: hr.Unknown(data=[1, 2, 4], families=["normal", "weibul"]), "did you mean 'weibull'"),
        (lambda: hr.Unknown(data=[1, 2, 4], families=["poisson"]), "cannot be one of a list"),
        (lambda: hr.Unknown(data=[-1, 2, 4], families=["weibull"]), "no family can be fitted; weibull:"),
    ],
)
def test_faulty_data_are_refused(make, words):
    with pytest.raises(hr.InputError) as caught:
        make()
    assert words in str(caught.value)


def read(tmp_path, text, **keys):
    (tmp_path / "tests.csv").write_text(text)
    return hr.Normal(data={"file": tmp_path / "tests.csv", **keys}).data


def test_a_file_marks_run_outs_and_batches(tmp_path):
    text = "heat;life;runout\nA;>1,5e7;\na;2,5e6;no\nB;1e7;Yes\nB;3e6;0\nB;< 1e3;\n"
    sample = read(tmp_path, text, column="life", censored="runout", batch="heat")
    assert sample == Sample([1.5e7, 2.5e6, 1e7, 3e6, 1e3], [1, 0, 1, 0, -1], "AABBB")


@pytest.mark.parametrize("header", ["", "life\n"])
def test_a_censored_value_in_the_first_row_is_no_header(tmp_path, header):
    assert read(tmp_path, header + ">1e7\n≥1e7\n2e6\n3e6\n") == Sample([1e7, 1e7, 2e6, 3e6], [1, 1, 0, 0])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"column": "x", "censored": "note"}, "line 3: 'maybe' does not say whether the value is censored"),
        ({"column": "x", "batch": "note"}, "line 4: the cell is empty; name the batch"),
        ({"column": "x", "batch": "heat"}, "has no column 'heat'"),
        ({"column": "x", "batch": "x"}, "must name different columns"),
        ({"batch": "note"}, "column: this key is required"),
    ],
)
def test_faulty_marks_in_a_file_are_refused(tmp_path, keys, words):
    with pytest.raises(hr.InputError) as caught:
        read(tmp_path, "x,note\n1.5,no\n2.5,maybe\n4.5,\n", **keys)
    assert words in str(caught.value)


def paired(first, second, **keys):
    variables = {"a": first, "b": second}
    return hr.Problem(variables=variables, correlations=[{"between": ["a", "b"], **keys}], limit_states={"g": "a + b"})


def test_an_estimated_correlation_is_that_of_the_normal_scores():
    a = np.array([1.0, 2.5, 2.0, 4.0, 9.0, 3.0])
    b = np.array([0.3, 0.1, 0.9, 1.2, 1.4, 0.2])
    problem = paired(hr.Lognormal(data=a, mean=50), hr.Normal(data=b), pearson="data")
    assert problem.correlations[0].stated[0, 1] == pytest.approx(np.corrcoef(np.log(a), b)[0, 1])
    changed = problem.replace(variables=problem.variables | {"b": hr.Normal(data=-b)})
    assert changed.correlations[0].stated[0, 1] == pytest.approx(-problem.correlations[0].stated[0, 1])


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"mean": 1, "std": 1}, "but b has none"),
        ({"data": [1, 2, 4]}, "a has 4, b has 3"),
        ({"data": [1, 2, 4, ">5"]}, "cannot be estimated from censored values"),
        ({"data": [2, 4, 6, 10]}, "one variable is a function of the others"),
    ],
)
def test_a_correlation_that_the_data_cannot_give_is_refused(second, words):
    with pytest.raises(hr.InputError, match=f"correlations.1.pearson: .*{words}"):
        paired(hr.Normal(data=[1, 2, 3, 5]), hr.Normal(**second), pearson="data")


@pytest.mark.parametrize(
    "members",
    [
        (NormalLaw(100, 10), WeibullLaw(12, 104), GumbelLaw(95, 9)),
        (LognormalLaw(0, 2.5), WeibullLaw(0.4, 3)),
    ],
)
def test_the_envelope_is_a_law_with_the_worst_tails(members):
    law = EnvelopeLaw(members)
    u = np.linspace(-7, 7, 2801)
    x = law.from_standard(u)
    quantiles = np.array([member.from_standard(u) for member in members])
    assert x[u <= -1] == pytest.approx(quantiles.min(axis=0)[u <= -1])
    assert x[u >= 1] == pytest.approx(quantiles.max(axis=0)[u >= 1])
    assert (np.diff(x) > 0).all()
    assert law.to_standard(x) == pytest.approx(u, abs=1e-9)
    slopes = (law.from_standard(u + 1e-7) - law.from_standard(u - 1e-7)) / 2e-7
    assert law.slope(u, x) == pytest.approx(slopes, rel=1e-4)
    assert np.exp(law.log_density(x)) == pytest.approx(stats.norm.pdf(u) / slopes, rel=1e-4)


def test_data_exclude_a_family_that_is_50_times_less_likely_or_impossible():
    data = stats.gumbel_r(100, 15).rvs(60, random_state=4)
    fitted = {
        "normal": stats.norm(*stats.norm.fit(data)),
        "lognormal": stats.lognorm(*stats.lognorm.fit(data, floc=0)),
        "weibull": stats.weibull_min(*stats.weibull_min.fit(data, floc=0)),
        "gumbel": stats.gumbel_r(*stats.gumbel_r.fit(data)),
    }
    likelihoods = {name: np.exp(law.logpdf(data).sum()) for name, law in fitted.items()}
    expected = {name for name, own in likelihoods.items() if own >= max(likelihoods.values()) / 50}
    assert 1 < len(expected) < 4
    assert {each.distribution for each in hr.Unknown(data=data).kept} == expected
    assert {each.distribution for each in hr.Unknown(data=[-1, 0.5, 0.1, 2]).kept} == {"normal", "gumbel"}
