"""The worth of data, against a simulation of the further tests that shares no code with it."""

import numpy as np
import pytest

import hpcrel as hr
import simulated_tests as simulated
from hpcrel.report import content
from support import JOBS, bundled, run_json

STRENGTH = 300, 15, 30
LOAD = 170, 30, 10
FEW_STRENGTHS = [95.2, 108.1, 88.4, 103.9, 111.0, 99.3, 79.6, 104.4, 101.8, 93.0, 107.2, 98.5]
AREA = hr.DesignVariable(start=1, lower=0.1, upper=10)


def normal(variable):
    mean, std, size = variable
    return hr.Normal(mean=mean, std=std, sample_size=size)


def rod(strength=STRENGTH, load=LOAD, g="a*R - S", **keys):
    variables = {"R": normal(strength), "S": normal(load)}
    stated = {"design": {"a": AREA}, "variables": variables, "limit_states": {"g": g}, "objective": "a"}
    return hr.Problem(**stated | keys)


def assert_agrees(result, gains, share):
    """Within the simulation's noise, and a share of the best gain."""
    means = {name: each.mean() for name, each in gains.items()}
    assert list(result.worth_of_data) == sorted(means, key=means.get, reverse=True)
    for name, each in gains.items():
        allowed = 3 * each.std() / np.sqrt(each.size) + share * max(means.values())
        assert result.worth_of_data[name] == pytest.approx(means[name], abs=allowed)
    best = max(means, key=means.get)
    ends = np.quantile(gains[best], [0.1, 0.9])
    assert result.further_tests.ranges[best] == pytest.approx(ends, abs=0.1 * np.ptp(ends))


def savings(analysis, futures):
    return {name: -each for name, each in simulated.changes(analysis, STRENGTH, LOAD, futures).items()}


def test_the_gain_in_the_assured_beta():
    result = hr.confidence(rod(), "form", target_beta=3, realisations=8192, check_evaluations=0)
    assert_agrees(result, simulated.changes(simulated.assured_beta, STRENGTH, LOAD, 2000), 0.04)
    assert result.further_tests.limit_state == "g"
    assert "Measure S next: 10 more values would add 0.3" in content.headline(result.to_dict())


def test_the_saving_by_the_posterior():
    result = hr.optimize(rod(), target_beta=3, sampling_rule="posterior", realisations=8192)
    assert_agrees(result, savings(simulated.area_by_posterior, 2000), 0.05)


def test_the_saving_by_the_tolerance_rule_in_a_minimum_and_a_maximum():
    expected = savings(simulated.area_by_tolerance, 40_000)
    assert_agrees(hr.optimize(rod(), "form", target_beta=3), expected, 0.04)
    greatest = rod(objective=hr.Objective(maximize="5 - a"))
    assert_agrees(hr.optimize(greatest, "form", target_beta=3), expected, 0.04)


def test_a_function_is_not_run_for_it_and_no_count_changes(monkeypatch):
    calls = []

    def g(a, R, S):
        calls.append(np.size(R))
        return a * R - S

    def outcomes():
        calls.clear()
        return [hr.optimize(rod(g=each), "form", target_beta=3) for each in (g, "a*R - S")], sum(calls)

    results, runs = outcomes()
    assert_agrees(results[0], savings(simulated.area_by_tolerance, 40_000), 0.04)
    monkeypatch.setattr("hpcrel.design.worth_of_data._unsuited", lambda *_: "it is turned off")
    plain, plain_runs = outcomes()
    assert runs == plain_runs
    for result, other in zip(results, plain, strict=True):
        assert other.worth_of_data is None
        assert (result.model_runs, result.design) == (other.model_runs, other.design)


def two_rods(second="b*Q - S"):
    """They share a load, and the second has a better known strength and three times the price."""
    variables = {"R": normal((300, 20, 12)), "Q": hr.Normal(mean=200, std=8), "S": normal((170, 30, 24))}
    limit_states = {"first": "a*R - S", "second": second}
    return rod(design={"a": AREA, "b": AREA}, variables=variables, limit_states=limit_states, objective="a + 3*b")


def test_limit_states_count_by_their_prices():
    def cost(strength, load, draws, generator):
        second = simulated.least_area((200, 8), load, simulated.factor(load[2]))
        return simulated.area_by_tolerance(strength, load, draws, generator) + 3 * second

    changes = simulated.changes(cost, (300, 20, 12), (170, 30, 24), 40_000)
    result = hr.optimize(two_rods(), "form", target_beta=3)
    assert_agrees(result, {name: -each for name, each in changes.items()}, 0.1)


def test_equally_small_samples_pay_only_together_under_the_tolerance_rule():
    strength = 300, 15, 10
    generator = np.random.default_rng(1)
    both = [simulated.doubled(variable, 40_000, generator) for variable in (strength, LOAD)]
    saving = simulated.area_by_tolerance(strength, LOAD, 0, None) - simulated.area_by_tolerance(*both, 0, None).mean()
    result = hr.optimize(rod(strength), "form", target_beta=3)
    assert max(result.worth_of_data.values()) < 0
    assert result.further_tests.together == pytest.approx(saving, rel=0.1)
    assert "doubled alone; doubling all would save" in content.headline(result.to_dict())


def with_strength(strength, **keys):
    return rod(variables={"R": strength, "S": normal((50, 5, 10))}, **keys)


@pytest.mark.parametrize(
    ("strength", "reason"),
    [
        (hr.Normal(mean=100, std=2, sample_size=3), "fewer than 4"),
        (hr.Normal(data=[*FEW_STRENGTHS, ">112"]), "censored"),
        (hr.Unknown(data=FEW_STRENGTHS), "families"),
        (hr.Gamma(data=FEW_STRENGTHS), "shape"),
    ],
)
def test_a_variable_that_cannot_be_foreseen_is_left_out_and_the_others_stay(strength, reason):
    result = hr.confidence(with_strength(strength), "form", target_beta=3, realisations=1000, check_evaluations=0)
    assert list(result.worth_of_data) == ["S"]
    assert reason in result.further_tests.left_out["R"]


@pytest.mark.parametrize(
    ("problem", "keys", "reason"),
    [
        (rod(design={"a": hr.DesignVariable(values=[0.8, 1.2, 1.6])}), {}, "catalogue"),
        (rod(objective="a + 100*pf(g)"), {}, "expected cost"),
        (rod(), {"sampling_rule": "ito", "realisations": 4096}, "ito"),
        (rod(correlations=[hr.Correlation(between=["R", "S"], pearson=0.3)]), {"realisations": 4096}, "same parts"),
        (two_rods(lambda b, Q, S: b * Q - S), {}, "runs of the model"),
    ],
)
def test_an_optimum_without_a_figure_says_why(problem, keys, reason):
    result = hr.optimize(problem, "form", target_beta=3, check_evaluations=0, **keys)
    assert result.worth_of_data is None
    assert reason in result.further_tests.left_out["S"]
    assert "Measure" not in content.headline(result.to_dict())
    assert any(reason in str(table.rows) for table in content.tables(result.to_dict()))


def test_the_bundled_job_has_its_table_and_plot():
    result = bundled("next-test", {"analysis.realisations": 4096})
    assert list(result.worth_of_data) == ["live_load", "strength", "dead_load"]
    document = result.to_dict()
    for elements in (content.tables(document), content.charts(document, result.arrays())):
        assert "The worth of doubling each sample" in [each.title for each in elements]


@pytest.mark.long
def test_the_digits_are_the_same_on_two_ranks(tmp_path):
    settings = {"analysis.realisations": 4096}
    on_two = run_json(JOBS / "next-test.toml", tmp_path, 2, settings)
    assert on_two["worth_of_data"] == bundled("next-test", settings).worth_of_data
