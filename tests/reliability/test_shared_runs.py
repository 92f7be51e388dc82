"""The limit states of one costly model share its runs."""

import math

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.runtime.run import Run
from support import assert_same_digits_everywhere, digits, standard, untrusted

NAMES = "abcdef"
# Stress k grows with variable k mod 6 alone, and reaches its limit at this index.
BETAS = [3.3, 3.4, 3.7, *np.linspace(5, 12, 21)]
calls = []


def stresses(**x):
    calls.append(x)
    return {f"s{k}": math.exp(0.1 * (x[NAMES[k % 6]] - beta)) for k, beta in enumerate(BETAS)}


def frame(count=24, **fields):
    calls.clear()
    return hr.Problem(
        variables={name: hr.Normal(mean=0, std=1) for name in NAMES},
        solvers={"frame": hr.Solver(python=stresses, outputs=[f"s{k}" for k in range(24)])},
        limit_states={f"g{k}": f"1 - s{k}" for k in range(count)},
        **fields,
    )


def covers(estimate, pf):
    return estimate.ci95[0] <= pf <= estimate.ci95[1]


def test_a_series_of_24_outputs_takes_the_runs_of_one():
    result = hr.reliability(frame(systems={"all": {"series": [f"g{k}" for k in range(24)]}}))
    assert len(calls) == result.model_runs <= 1000
    assert result["all"].cov < 0.15
    assert result["all"].pf == pytest.approx(1 - stats.norm.cdf(BETAS[:6]).prod(), rel=3 * result["all"].cov)
    assert result["g0"].pf == pytest.approx(stats.norm.sf(3.3), rel=3 * result["g0"].cov)
    assert all(covers(result[f"g{k}"], stats.norm.sf(BETAS[k])) for k in range(3, 24))
    assert result["g23"].importance is None
    assert result["g23"].ci95[1] < result["all"].pf / 10
    assert [notice.code for notice in result.notices] == ["minor-member"]


def test_limit_states_without_a_system_share_one_budget():
    result = hr.reliability(frame(), max_model_runs=1200)
    assert 1100 < len(calls) == result.model_runs <= 1200
    for k in range(4):
        assert result[f"g{k}"].pf == pytest.approx(stats.norm.sf(BETAS[k]), rel=3 * result[f"g{k}"].cov)
    assert (result["g10"].checked, result["g10"].beta) == ("unchecked", pytest.approx(BETAS[10], abs=0.1))


def test_too_few_shared_runs_are_no_result():
    result = untrusted(hr.reliability, frame(6), max_model_runs=50)
    assert len(calls) <= 50
    assert "raise max_model_runs" in result["g0"].warnings[0]


def test_members_in_parallel_and_members_with_targets_get_samples_of_their_own():
    problem = frame(5, systems={"both": {"parallel": ["g0", "g1"]}, "any": {"series": ["g2", "g3", "g4"]}})
    problem = problem.replace(limit_states=problem.limit_states | {"g4": {"formula": "1 - s4", "target_beta": 4}})
    result = hr.reliability(problem, max_model_runs=3000)
    for k in (0, 1, 4):
        assert result[f"g{k}"].pf == pytest.approx(stats.norm.sf(BETAS[k]), rel=3 * result[f"g{k}"].cov)
        assert result[f"g{k}"].effective_failures >= 5
    assert result["both"].pf == pytest.approx(stats.norm.sf(BETAS[:2]).prod(), rel=3 * result["both"].cov)


@pytest.mark.parametrize("margin", [0.5, -2])
def test_members_of_a_system_that_often_fails_are_counted(margin):
    solver = hr.Solver(python=lambda a, b: {"y": a, "z": b}, outputs=["y", "z"])
    problem = standard("y", solvers={"s": solver}).replace(
        limit_states={"g": f"{margin} - y", "h": "0.5 - z"}, systems={"all": {"series": ["g", "h"]}}
    )
    result = hr.reliability(problem)
    assert result.model_runs <= 1000
    assert covers(result["g"], stats.norm.sf(margin))
    assert covers(result["h"], stats.norm.sf(0.5))


def test_a_member_that_cannot_fail_does_not_decide_the_status():
    problem = standard("a").replace(limit_states={"g": "3 - a", "h": "1 + exp(b)"})
    assert untrusted(hr.reliability, problem, "form").status == "no-failure-point"
    result = hr.reliability(problem.replace(systems={"all": {"series": ["g", "h"]}}), "form")
    assert (result["all"].beta, result["h"].status) == (pytest.approx(3), "no-failure-point")


@pytest.mark.parametrize("method", [hr.MonteCarlo(samples=8300), hr.Importance(samples=8300)])
def test_many_ranks_get_their_runs_in_one_batch_with_the_same_digits(method, monkeypatch):
    problem = standard({"python": lambda a: 2 - a, "costly": True}, "a")
    expected = digits(hr.reliability(problem, method))
    batches = []
    real_map = Run.map

    def noting(run, name, work, count, **options):
        if name.startswith("runs of"):
            batches.append(count)
        return real_map(run, name, work, count, **options)

    monkeypatch.setattr(Run, "map", noting)
    # As 200 ranks would ask for.
    monkeypatch.setattr("hpcrel.reliability.monte_carlo.sampling.RUNS_FOR_EACH_RANK", 10_000)
    assert digits(hr.reliability(problem, method)) == expected
    assert batches[-1] == 8300


@pytest.mark.long
def test_ranks_and_a_resume_give_the_same_digits(tmp_path):
    (tmp_path / "model.py").write_text(
        "import math, time\n"
        "def solver(a, b):\n    time.sleep(0.002)\n    return {'y': round(a + 0.2 * b, 1), 'z': b}\n"
        "def other(a, c):\n    return 3 - math.hypot(a, c)\n"
    )
    (tmp_path / "job.toml").write_text("""
        variables.a = { distribution = "normal", mean = 0, std = 1 }
        variables.b = { distribution = "normal", mean = 0, std = 1 }
        variables.c = { distribution = "normal", mean = 0, std = 1 }
        solvers.s = { python = "model.py:solver", outputs = ["y", "z"] }
        limit_states = { g = "3 - y", h = "3.2 - z", i = "3 + z", j = { python = "model.py:other" } }
        systems.all.series = ["g", "h"]
        analysis.target_cov = 0.2
    """)
    assert_same_digits_everywhere(tmp_path / "job.toml", tmp_path)
