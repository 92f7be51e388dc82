"""Every fit comes with a look at the data."""

import json

import numpy as np
import pytest
from scipy import stats

import data_reference as reference
import hpcrel as hr
from hpcrel.base.notices import codes
from hpcrel.cli.main import main
from hpcrel.epistemic.review.fits import Comparison
from hpcrel.epistemic.review.objections import objections
from hpcrel.report.content import headline
from support import untrusted

POSITIONS = (np.arange(99) + 0.5) / 99
GOOD_PARTS = stats.norm(100, 2).ppf(POSITIONS).tolist()
STRENGTHS = [95.2, 108.1, 88.4, 103.9, 111.0, 99.3, 79.6, 104.4, 101.8, 93.0, 107.2, 98.5, 113.4, 90.7, 102.6]


def objected(variable):
    return codes(objections("x", Comparison(variable, variable.parameters)))


def alone(variable, g="R - 60", **others):
    return hr.Problem(variables={"R": variable, **others}, limit_states={"g": g})


def test_the_result_has_each_family_with_what_it_would_give():
    result = hr.reliability(alone(hr.Weibull(data=STRENGTHS)), "form")
    fits = result.to_dict()["fits"]["R"]
    assert [(name, fit["kept"], fit["used"]) for name, fit in fits.items()] == [
        ("weibull", True, True),
        *((name, True, False) for name in ("normal", "lognormal", "gumbel")),
    ]
    shape, _, scale = stats.weibull_min.fit(STRENGTHS, floc=0)
    law = stats.weibull_min(shape, scale=scale)
    weibull = fits["weibull"]
    assert (weibull["parameters"]["shape"], weibull["parameters"]["scale"]) == pytest.approx((shape, scale), rel=1e-4)
    assert weibull["log_likelihood"] == pytest.approx(law.logpdf(STRENGTHS).sum())
    assert weibull["beta"]["g"] == pytest.approx(-stats.norm.ppf(law.cdf(60)), rel=1e-4)
    assert fits["normal"]["beta"]["g"] == pytest.approx((np.mean(STRENGTHS) - 60) / np.std(STRENGTHS), rel=1e-4)
    assert result.model_runs == result["g"].evaluations


def test_the_test_of_fit_is_anderson_and_darlings():
    x = stats.gumbel_r.ppf((np.arange(60) + 0.5) / 60)
    expected = stats.goodness_of_fit(stats.norm, x, n_mc_samples=4000, rng=1)
    fit = Comparison(hr.Normal(data=x), {}).fits()["normal"]
    assert fit.anderson_darling == pytest.approx(expected.statistic, rel=1e-4)
    assert fit.p_value == pytest.approx(expected.pvalue, abs=0.01)


def test_basis_values():
    """The factors for 15 values are those of the handbooks' tables."""
    mean = np.mean(STRENGTHS)
    std = np.std(STRENGTHS, ddof=1)
    normal = hr.reliability(alone(hr.Normal(data=STRENGTHS)), "form").data["R"]
    assert ((mean - normal.a_basis) / std, (mean - normal.b_basis) / std) == pytest.approx((3.520, 2.068), abs=0.006)
    unknown = hr.reliability(alone(hr.Unknown(data=STRENGTHS, truncate=(55, 200))), "form").data["R"]
    weibull = [np.exp(reference.minima_bound(np.log([STRENGTHS]), -1, None, tail, 0.95)[0]) for tail in (0.01, 0.1)]
    assert [unknown.a_basis, unknown.b_basis] == pytest.approx(weibull, rel=0.002)


def test_a_right_weibull_fit_gets_no_warning():
    for fit in ("moments", "likelihood"):
        assert not hr.eri(alone(hr.Weibull(data=STRENGTHS, fit=fit)), target_beta=3, realisations=4096).notices


def test_right_families_are_seldom_objected_to_and_a_wrong_one_often():
    loads = reference.truth("gumbel", 1).rvs((30, 30), random_state=1)
    assert sum(bool(objected(hr.Gumbel(data=row))) for row in loads) <= 3
    assert sum("poor-fit" in objected(hr.Normal(data=row)) for row in loads) >= 9


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        (lambda: hr.Lognormal(data=stats.weibull_min(12, scale=100).ppf(POSITIONS)), {"poor-fit"}),
        (lambda: hr.Unknown(data=[*GOOD_PARTS, *(np.array(GOOD_PARTS) + 15)]), {"poor-fit"}),
        (lambda: hr.Normal(data=[*GOOD_PARTS[2::5], 90]), {"outlier", "poor-fit"}),
        (lambda: hr.Normal(data=np.minimum(GOOD_PARTS[2::5], 100.5)), {"tied-at-limit"}),
        (lambda: hr.Normal(data=[value if value < 100.5 else ">100.5" for value in GOOD_PARTS]), set()),
        (lambda: hr.Gev(data=stats.gumbel_r.ppf(POSITIONS)), set()),
        (lambda: hr.Scipy.family("t")(data=stats.t(5).ppf(POSITIONS)), {"shape-taken-as-known"}),
        (lambda: hr.Gev(data=stats.gumbel_r.ppf(POSITIONS), shape=0), set()),
        (lambda: hr.Normal(data=2 * np.round(np.array(GOOD_PARTS) / 2)), set()),
        (lambda: hr.Normal(data=np.array(GOOD_PARTS[1::3]) + np.array([[0], [15], [40]])), set()),
    ],
)
def test_objections(variable, expected):
    assert objected(variable()) == expected


@pytest.mark.parametrize(
    ("correlation", "declared", "told"), [(0.8, False, True), (0.8, True, False), (0, False, False)]
)
def test_columns_of_one_file_that_move_together(tmp_path, correlation, declared, told):
    rows = stats.multivariate_normal([20, 20], [[1, correlation], [correlation, 1]]).rvs(30, random_state=1)
    np.savetxt(tmp_path / "loads.csv", rows, delimiter=",", header="a,b", comments="")
    problem = hr.Problem(
        variables={name: hr.Normal(data={"file": tmp_path / "loads.csv", "column": name}) for name in "ab"},
        correlations=[{"between": ["a", "b"], "pearson": "data"}] if declared else [],
        limit_states={"g": "46 - a - b"},
    )
    notices = hr.reliability(problem, "form").notices
    assert (("undeclared-correlation", "a, b") in [(each.code, each.about) for each in notices]) == told


ONE_BAD_PART = {"data": [*GOOD_PARTS, 80]}


@pytest.mark.parametrize(
    ("task", "problem"),
    [
        (hr.reliability, lambda: alone(hr.Normal(**ONE_BAD_PART), "R - 86")),
        (hr.confidence, lambda: alone(hr.Normal(**ONE_BAD_PART), "R - 86")),
        (hr.reliability, lambda: alone(hr.Normal(**ONE_BAD_PART), "R - S", S=hr.Normal(mean=78, std=2))),
        (hr.reliability, lambda: alone(hr.Normal(**ONE_BAD_PART, mean=200), "R - 186")),
        (hr.reliability, lambda: alone(hr.Normal(**ONE_BAD_PART), lambda R: R - 86)),
    ],
)
def test_a_measured_part_that_fails_leaves_no_result(task, problem):
    result = untrusted(task, problem(), "form", target_beta=3)
    assert (result.status, result["g"].checked) == ("contradicted", "refuted")
    assert "R = 80 " in next(each.text for each in result.notices if each.code == "measured-failure")
    assert headline(result.to_dict()) == "No result to trust: a measured value contradicts it."


@pytest.mark.parametrize(
    ("keys", "g"), [({}, "R - 75"), ({}, "115 - R"), ({}, "R - 93"), ({"truncate": [85, 200]}, "R - 86")]
)
def test_an_outlier_that_the_result_allows_or_that_is_screened_out_is_only_named(keys, g):
    assert "outlier" in codes(hr.reliability(alone(hr.Normal(**ONE_BAD_PART, **keys), g), "form").notices)


def test_check_and_the_report_show_the_probability_plot(tmp_path, capfd):
    job = tmp_path / "job.toml"
    data = stats.weibull_min(12, scale=100).ppf(POSITIONS).tolist()
    job.write_text(
        f'[variables]\nR = {{ distribution = ["lognormal", "Gumbel"], data = {data} }}\n'
        '[limit_states]\ng = "R - 70"\n[analysis]\nmethod = "form"\n'
    )
    assert main(["check", str(job)]) == 0
    shown = capfd.readouterr().out
    assert "o data, 1 lognormal, 2 gumbel (excluded), 3 normal" in shown
    assert "a weibull law is" in shown
    assert main(["check", str(job), "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["fits"]["R"]["weibull"]["kept"]
    assert main(["run", str(job), "--out", str(tmp_path / "out")]) == 0
    assert main(["report", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out" / "report.html").read_text()
    assert all(words in page for words in ("Probability plot of R", "gumbel (excluded)", "least beta (FORM)"))
