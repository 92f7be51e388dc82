import math
import os
import re
import sys

import numpy as np
import pytest

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.evaluation.trial import without_batches
from support import command, standard

FEW = hr.MonteCarlo(samples=20_000)


def test_functions_and_formulas_see_the_same_samples():
    def in_place(a, b, limit):
        a *= -1
        return limit + a - b

    states = ["limit - a - b", in_place, hr.LimitState(python=lambda a, b: 2 - float(a) - b, vectorized=False)]
    counts = {hr.reliability(standard(g, constants={"limit": 2}), FEW)["g"].failures for g in states}
    assert len(counts) == 1


def test_a_function_is_not_called_outside_its_domain():
    def g(a):
        assert (a > -1).all()
        return 1 + 0 * a

    assert hr.reliability(standard(hr.LimitState(python=g, domain="a > -1")), FEW)["g"].pf == pytest.approx(
        0.158655, abs=0.01
    )


def test_an_exception_shows_the_point_at_fault():
    def g(a):
        if (a < -3).any():
            raise ValueError("no mesh")
        return 3 - a

    with pytest.raises(hr.ModelError, match=r"ValueError: no mesh.*test_python_models") as caught:
        hr.reliability(standard(g), FEW)
    assert caught.value.point["a"] < -3


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda a: a > 3, "truth values"),
        (lambda a: None, "real numbers"),
        (lambda a: a + 0j, "real numbers"),
        (lambda a: np.array([[a, a], [a, a]]), "one value for each"),
        (lambda a: 3 - a + a[::-1], "runs across the points.*cannot take numbers"),
        (lambda a: np.ma.sqrt(a), "NaN"),
    ],
)
def test_what_is_not_a_margin_is_refused(g, message):
    with pytest.raises(hr.ModelError, match=message):
        hr.reliability(standard(g), hr.MonteCarlo(samples=100))


def test_an_unknown_argument_is_refused_before_any_run():
    with pytest.raises(hr.InputError, match=r"takes 'aa'.*did you mean 'a'"):
        standard(lambda aa: aa)


@pytest.mark.parametrize("g", ["x*y^2 - d*e", lambda x, y, d, e: x * y**2 - d * e])
def test_gradients_pass_through_laws_correlation_and_design(g):
    problem = hr.Problem(
        design={"d": 2.0, "e": 0.5},
        variables={"x": hr.Gumbel(mean="d", cov=0.2), "y": hr.Lognormal(mean="1 + d*e", std=0.3, truncate_sigma=3)},
        correlations=[hr.Correlation(between=("x", "y"), pearson=0.4)],
        limit_states={"g": g},
    )
    space, u = Space(Evaluator(problem)), np.array([[0.7], [-1.2]])

    def at(shift=0.0, **design):
        return space.at(design).values(["g"], u + shift, exact=True)[0, 0]

    in_u = [(at(step) - at(-step)) / 2e-5 for step in 1e-5 * np.eye(2)[:, :, None]]
    in_design = [
        (at(**{name: value + 1e-5}) - at(**{name: value - 1e-5})) / 2e-5 for name, value in space.design.items()
    ]
    assert space.gradients(["g"], u)[1].ravel() == pytest.approx(in_u, rel=1e-6)
    assert space.design_gradients(["g"], u)[1].ravel() == pytest.approx(in_design, rel=1e-6)


def loads(g):
    laws = {"R": hr.Normal(mean=300, std=30), "S1": hr.Normal(mean=180, std=25), "S2": hr.Normal(mean=170, std=30)}
    return hr.Problem(variables=laws, limit_states={"g": g})


def codes(result):
    return [notice.code for notice in result.notices]


def test_a_mean_that_would_run_across_the_batch_is_taken_point_by_point():
    result = hr.reliability(loads(lambda R, S1, S2: R - np.mean([S1, S2])), target_cov=0.03)
    assert result["g"].pf == pytest.approx(2.396e-4, rel=0.1)
    assert codes(result) == ["one-point-function"]
    assert "np.mean" in result.warnings[0]


@pytest.mark.parametrize(
    "g",
    [
        lambda R, S1, S2: R - np.max([S1, S2]),
        lambda R, S1, S2: R - max(S1, S2),
        lambda R, S1, S2: R - math.sqrt(max(S1, S2) ** 2),
        lambda R, S1, S2: R - S1 if S1 > S2 else R - S2,
        lambda R, S1, S2: np.min(np.array([[1, -1, 0], [1, 0, -1]]) @ np.array([R, S1, S2])),
    ],
)
def test_a_function_of_one_point_just_works(g):
    result = hr.reliability(loads(g), "monte-carlo", samples=3000)
    assert result["g"].failures == hr.reliability(loads("R - max(S1, S2)"), "monte-carlo", samples=3000)["g"].failures
    assert result["g"].failures > 0
    assert "one-point-function" in codes(result)


@pytest.mark.parametrize(
    "g",
    [
        lambda R, S1, S2: R - np.mean([S1, S2]),
        lambda R, S1, S2: math.fsum([R, -np.array([S1, 0.5])[0] / 2, -S2 / 2]),
        lambda R, S1, S2: R - np.stack([S1, S2], axis=1).mean(axis=1),
    ],
)
def test_a_surrogate_gets_true_values_from_any_kind_of_function(g):
    evaluator = Evaluator(without_batches(loads(g)))
    assert evaluator.values(["g"], np.array([[300.0, 200], [100, 50], [200, 30]])).tolist() == [[150, 160]]


def test_a_sound_function_keeps_its_batches_and_every_run_is_counted():
    sizes = []

    def g(a, b):
        sizes.append(a.size)
        return (np.float32([1, 1]) @ np.float32([a, b]) + 3).astype(np.float32)

    result = hr.reliability(standard(g), "monte-carlo", samples=200)
    assert sizes == [1, 1, 1, 3, 200]
    assert result.model_runs == 206
    assert "one-point-function" not in codes(result)


def test_a_branch_that_a_whole_batch_takes_in_the_tail_is_refused():
    def g(a):
        return 3 - 1.2 * a if a.max() > 2.5 else 3 - a

    with pytest.raises(hr.ModelError, match="another value in a batch than alone"):
        hr.reliability(standard(g), FEW)


def test_a_random_function_is_not_taken_for_one_that_mixes_points():
    noise = np.random.default_rng(1)
    assert "not-repeatable" in codes(hr.reliability(standard(lambda a: 2 - a + noise.normal(size=a.size)), FEW))


@pytest.mark.parametrize("end", [lambda: sys.exit(0), lambda: os._exit(0)])
def test_a_function_that_ends_its_process_is_a_failed_run(end):
    problem = standard(hr.LimitState(python=lambda a: end() if a < -1 else 3 - a, costly=True))
    with pytest.raises(hr.ModelError, match="tried to end the process") as caught:
        hr.reliability(problem, "monte-carlo", samples=50)
    assert caught.value.point["a"] < -1
    found = hr.reliability(problem, "monte-carlo", samples=500, on_failure="continue")["g"]
    assert found.failed_runs / 500 == pytest.approx(0.1587, abs=0.05)


WORKERS = """
import ctypes, multiprocessing, os, time
import joblib
from neighbour import LIMIT

def one(a):
    return LIMIT - a

def pools(a):
    values = joblib.Parallel(n_jobs=2)([joblib.delayed(one)(a)])
    for kind in ("spawn", "fork"):
        with multiprocessing.get_context(kind).Pool(1) as pool:
            values += pool.map(one, [a])
            pool.apply_async(time.sleep, [600])
    print("values", [value + a for value in values], flush=True)
    joblib.externals.loky.get_reusable_executor(reuse=True).shutdown()
    ctypes.CDLL(None).exit(0)
"""


def test_worker_processes_work_and_the_exit_of_c_is_no_success(tmp_path):
    (tmp_path / "neighbour.py").write_text("LIMIT = 0.0")
    (tmp_path / "model.py").write_text(WORKERS)
    (tmp_path / "job.toml").write_text(
        'variables.a = { distribution = "normal", mean = 0, std = 1 }\n'
        'limit_states.g = { python = "model.py:pools", costly = true }\n'
    )
    done = command("run", "job.toml", cwd=tmp_path, timeout=120)
    assert done.returncode == 3, done.stderr
    assert "values [0.0, 0.0, 0.0]" in done.stderr
    assert re.search(r"model.py:pools ended the process.*\n  at a = ", done.stderr)
