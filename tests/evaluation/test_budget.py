"""`max_model_runs`, and the count of runs."""

import pytest

import hpcrel as hr
from support import digits, standard, untrusted

calls = []


@pytest.fixture(autouse=True)
def no_calls():
    calls.clear()


def model(a, b):
    calls.append((a, b))
    return {"y": a + 0.1 * b**2, "z": b + 0.1 * a**2}


def two_states(**fields):
    solver = hr.Solver(python=model, outputs=["y", "z"])
    problem = standard("3 - y", solvers={"s": solver}, **fields)
    return problem.replace(limit_states={"g": "3 - y", "h": "3 - z"})


@pytest.mark.parametrize(
    ("method", "settings", "budget"),
    [("form", {}, 25), ("monte-carlo", {"samples": 5000}, 4500), ("importance", {"samples": 100}, 500)],
)
def test_the_budget_is_never_exceeded_and_a_raised_one_goes_on(method, settings, budget, tmp_path):
    stopped = untrusted(hr.reliability, two_states(), method, max_model_runs=budget, out=tmp_path, **settings)
    assert [notice.code for notice in stopped.notices] == ["runs-exhausted"]
    assert 0 < len(calls) == stopped.model_runs <= budget
    if method == "form":
        result = hr.reliability(two_states(), method, max_model_runs=1000, out=tmp_path)
        assert len(calls) == result.model_runs
        assert digits(result)["limit_states"] == digits(hr.reliability(two_states(), method))["limit_states"]


def test_a_plain_function_counts_against_the_budget_and_a_formula_does_not():
    problem = standard(lambda a: calls.append(a.size) or 3 - a)
    problem = problem.replace(limit_states={**problem.limit_states, "h": "3 - b"})
    result = hr.reliability(problem, max_model_runs=200)
    assert 150 < sum(calls) == result.model_runs <= 200
    assert result["h"].cov <= 0.01
    assert untrusted(hr.reliability, problem, "monte-carlo", max_model_runs=200).notices[0].code == "runs-exhausted"
    assert hr.reliability(standard("3 - a"), max_model_runs=9).notices[0].code == "unused-key"


def test_a_surrogate_keeps_to_the_budget():
    try:
        result = hr.reliability(two_states(), surrogate={}, max_model_runs=14)
    except hr.AnalysisError as error:
        result = error.result
    assert len(calls) == result.model_runs <= 14


def test_a_budget_is_a_count():
    with pytest.raises(hr.InputError, match=r"analysis\.max_model_runs: must be"):
        hr.reliability(two_states(), max_model_runs=0)


def test_a_sweep_counts_the_runs_that_its_points_share_once():
    def scaled(a, gain):
        calls.append((a, gain))
        return {"y": gain * a}

    solvers = {"s": hr.Solver(python=scaled, outputs=["y"])}
    problem = standard("limit - y", "a", solvers=solvers, constants={"limit": 1, "gain": 1})
    sweep = {"constants.limit": [1, 2, 3], "constants.gain": [1, 2]}
    result = hr.reliability(problem, "monte-carlo", samples=50, sweep=sweep)
    assert [point.model_runs for point in result.points] == [50] * 6
    assert result.model_runs == len(calls) == 100


def test_a_check_that_has_no_runs_left_takes_nothing_from_the_answer():
    alone = hr.reliability(two_states(), "form")
    result = hr.reliability(two_states(), "form", check_evaluations=2000, max_model_runs=alone.model_runs)
    assert (result["g"].beta, result["g"].checked) == (alone["g"].beta, "unchecked")
    assert "raise max_model_runs" in result["g"].warnings[0]
