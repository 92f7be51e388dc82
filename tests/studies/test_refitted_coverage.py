"""A coverage study that draws from one truth, and lets each designer fit another."""

import numpy as np
import pytest
from scipy import stats

import data_reference as reference
import hpcrel as hr
from support import JOBS, assert_same_digits_everywhere

STRENGTHS = [95.2, 108.1, 88.4, 103.9, 111.0, 99.3, 79.6, 104.4, 101.8, 93.0, 107.2, 98.5, 113.4, 90.7, 102.6]


def sized(variables, g="a*R - 100", **fields):
    design = {"a": hr.DesignVariable(start=2, lower=0.1, upper=500)}
    return hr.Problem(design=design, variables=variables, limit_states={"g": g}, objective="a", **fields)


def designers(monkeypatch, problem, count, **keys):
    """The result, and the problem as each designer stated it."""
    from hpcrel.studies.coverage.refitted_design import RefittedDesign

    stated = {}
    original = RefittedDesign._stated
    monkeypatch.setattr(
        RefittedDesign, "_stated", lambda self, number: stated.setdefault(number, original(self, number))
    )
    return hr.coverage(problem, target_beta=3, realisations=count, **keys), list(stated.values())


def test_a_weibull_strength_that_is_called_normal(monkeypatch):
    problem = sized({"R": hr.Weibull(shape=12, scale=104, sample_size=30)})
    result, stated = designers(monkeypatch, problem, 20, data_sets={"R": {"distribution": "normal"}})
    x = np.array([each.variables["R"].data for each in stated])
    law = stats.weibull_min(12, scale=104)
    assert stats.kstest(x.ravel(), law.cdf).pvalue > 0.01
    bounds = reference.normal_bound(x, -1)
    assert result["g"].coverage == reference.holds(bounds, law, -1).mean() < 0.8
    assert result.rules["tolerance"].mean_objective == pytest.approx(np.mean(100 / bounds), rel=1e-4)


@pytest.mark.parametrize("declared", [True, False])
def test_run_outs_and_batches_reach_the_designer(monkeypatch, declared):
    plan = {"censored_above": 105, "batches": 6, "batch_share": 0.9, "declared": declared}
    problem = sized({"R": hr.Normal(mean=100, std=10, sample_size=24)})
    _, stated = designers(monkeypatch, problem, 2 if declared else 12, data_sets={"R": plan})
    samples = [each.variables["R"].data for each in stated]
    x = np.array(samples)
    assert x.max() == 105
    if declared:
        assert samples[0].batches == tuple(np.arange(24) // 4)
        assert np.array_equal([sample.side for sample in samples], x == 105)
    else:
        assert all(sample.is_plain for sample in samples)
        assert x.reshape(-1, 4).var(axis=1, ddof=1).mean() / x.var() == pytest.approx(0.12, abs=0.06)


@pytest.mark.parametrize(("how", "pearsons"), [("known", [0.8]), ("data", ["data"]), ("none", [])])
def test_what_the_designers_know_of_a_correlation(monkeypatch, how, pearsons):
    loads = {name: hr.Normal(mean=1, std=0.2, sample_size=30) for name in "ST"}
    problem = sized(loads, "a - S - T", correlations=[{"between": ["S", "T"], "pearson": 0.8}])
    _, stated = designers(monkeypatch, problem, 3, stated_correlations=how, data_sets={"S": {}})
    assert [each.pearson for each in stated[0].correlations] == pearsons
    pooled = [np.concatenate([each.variables[name].data for each in stated]) for name in "ST"]
    assert np.corrcoef(pooled)[0, 1] == pytest.approx(0.8, abs=0.1)


def test_parts_made_to_size_miss_it_by_the_error_of_the_measured_mean(monkeypatch):
    problem = sized({"R": hr.Normal(mean="a", std=0.1, sample_size=10)}, "R - 3")
    result, stated = designers(monkeypatch, problem, 6, data_sets={"R": {}})
    x = np.array([each.variables["R"].data for each in stated])
    assert result.rules["tolerance"].mean_objective == pytest.approx(
        np.mean(3 + 2 - reference.normal_bound(x, -1)), rel=1e-5
    )


def test_an_unknown_family_is_studied_with_each_kept_one_as_the_truth():
    problem = sized({"R": hr.Unknown(data=STRENGTHS, families=["normal", "weibull"])})
    result = hr.coverage(problem, target_beta=3, realisations=4)
    assert list(result.truths) == ["R weibull", "R normal"]
    assert result["g"].coverage == min(result.truths.values())


@pytest.mark.parametrize(
    ("plans", "words"),
    [
        ({"Q": {}}, "analysis.data_sets.Q: is no variable with a sample_size"),
        ({"R": {"batches": 3}}, "batches and batch_share go together"),
        ({"R": {"batches": 11, "batch_share": 0.5}}, "there are only 10 values"),
        ({"R": {"distribution": "weibul"}}, "data_sets.R.distribution: 'weibul' is not known"),
        ({"R": {"censored_above": 1}}, "analysis.data_sets.R.data: all measurements are equal"),
    ],
)
def test_faulty_plans_are_refused(plans, words):
    with pytest.raises(hr.InputError) as caught:
        hr.coverage(sized({"R": hr.Normal(mean=100, std=10, sample_size=10)}), target_beta=3, data_sets=plans)
    assert words in str(caught.value)


@pytest.mark.long
def test_the_bundled_study_has_the_same_digits_on_ranks_and_after_a_kill(tmp_path):
    job = tmp_path / "job.toml"
    text = (JOBS / "wrong-family.toml").read_text().partition("[sweep]")[0]
    job.write_text(text.replace("mean = 100, std = 10, sample_size = 30", f"data = {STRENGTHS}"))
    assert_same_digits_everywhere(job, tmp_path, {"analysis.realisations": 16})
