"""Slopes of black boxes: larger steps for models that round, and gradients that a model supplies."""

import math
import os
import signal

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator
from support import digits, standard

FOOTING = {
    "phi": hr.Lognormal(mean=32, std=1.28),
    "c": hr.Lognormal(mean=8, std=2),
    "V": hr.Gumbel(mean=900, std=108),
}


def capacity(c, phi):
    return (40 * c + 1200) * np.exp(0.11 * (phi - 32))


def codes(result):
    return [notice.code for notice in result.notices]


def test_a_solver_that_steps_keeps_its_variables_importance():
    solver = hr.Solver(python=lambda c, phi: {"Pcr": 50 * round(capacity(c, phi) / 50), "n": 2}, outputs=["Pcr", "n"])
    problem = hr.Problem(variables=FOOTING, solvers={"s": solver}, limit_states={"g": "Pcr/V - 1"})
    result = hr.reliability(problem, "form")
    assert result["g"].pf == pytest.approx(3.95e-3, rel=0.25)
    assert result["g"].importance["phi"] > 0.25
    assert [notice.about for notice in result.notices if notice.code == "coarse-model"] == ["c, phi"]


@pytest.mark.parametrize("costly", [False, True])
@pytest.mark.parametrize(
    ("rounded", "error", "is_rough"),
    [
        (lambda g: np.float32(g + 1e5) - np.float32(1e5), 1e-3, False),
        (lambda g: np.round(g, 1), 1e-3, False),
        (lambda g: np.round(g, -1) + 3, 0.05, True),
    ],
)
def test_few_digits_get_the_step_that_they_need(rounded, error, is_rough, costly):
    exact = hr.Problem(variables=FOOTING, limit_states={"g": "(40*c + 1200)*exp(0.11*(phi - 32)) - V"})
    state = hr.LimitState(python=lambda c, phi, V: rounded(capacity(c, phi) - V), costly=costly)
    result = hr.reliability(exact.replace(limit_states={"g": state}), "form")
    assert result["g"].beta == pytest.approx(hr.reliability(exact, "form")["g"].beta, abs=error)
    assert ("coarse-model" in codes(result)) == is_rough


def slopes_and_runs(evaluator, *point):
    before = evaluator.evaluations
    gradient = evaluator.gradients(["g"], np.array(point)[:, None], np.ones((len(point), 1)))[1]
    return gradient.ravel().tolist(), evaluator.evaluations - before


def test_a_variable_without_effect_is_probed_once_and_a_kink_is_no_staircase():
    evaluator = Evaluator(standard(lambda a, b, c: np.exp(a) + np.maximum(b - 0.5, 0) + 0 * c, "abc"))
    # Besides the centre and its six neighbours: b far up and a nudge further, and c far up and far down.
    assert slopes_and_runs(evaluator, 0.1, 0, 0) == (pytest.approx([math.exp(0.1), 0, 0]), 7 + 2 + 2)
    later = evaluator.run.map("later", lambda _: slopes_and_runs(evaluator, 0.3, 0.2, 0.2)[1], 2)
    assert later == [7, 7]


def test_round_coefficients_are_not_taken_for_rounding():
    evaluator = Evaluator(standard(lambda a, b: 3 - a - 2 * b))
    assert slopes_and_runs(evaluator, 0.0, 0.0) == (pytest.approx([-1, -2]), 5 + 1)
    assert slopes_and_runs(evaluator, 1.0, 1.0)[1] == 5


def test_what_was_learnt_of_a_coarse_model_outlasts_a_stop(tmp_path):
    stop = {"after": None}

    def solver(a, b):
        if stop["after"] is not None:
            stop["after"] -= 1
            if not stop["after"]:
                os.kill(os.getpid(), signal.SIGUSR1)
        return {"y": round(a + 0.5 * b, 2), "z": a}

    def run(**options):
        model = hr.Solver(python=solver, outputs=["y", "z"])
        problem = standard("3 - y", solvers={"s": model})
        return hr.reliability(problem.replace(limit_states={"g": "3 - y", "h": "4 - y - z"}), "form", **options)

    expected = run()
    stop["after"] = expected.model_runs - 5
    with pytest.raises(hr.Stopped):
        run(out=tmp_path)
    assert digits(run(out=tmp_path)) == digits(expected)


MANY = [f"x{number}" for number in range(30)]


def bowl(**x):
    return 3 - sum(x.values()) / math.sqrt(30) + 0.1 * (x["x0"] - x["x1"]) ** 2


def bowl_gradient(**x):
    slopes = dict.fromkeys(x, -1 / math.sqrt(30))
    slopes["x0"] += 0.2 * (x["x0"] - x["x1"])
    slopes["x1"] -= 0.2 * (x["x0"] - x["x1"])
    return slopes


@pytest.mark.parametrize("costly", [False, True])
def test_a_supplied_gradient_replaces_the_differences(costly):
    evaluator = Evaluator(standard(hr.LimitState(python=bowl, gradient=bowl_gradient, costly=costly), MANY))
    point = np.linspace(0, 1, 30)
    expected = list(bowl_gradient(**dict(zip(MANY, point, strict=True))).values())
    assert slopes_and_runs(evaluator, *point) == (expected, 1 + 3)
    assert slopes_and_runs(evaluator, *point + 1)[1] == 1
    assert hr.reliability(evaluator.problem, "form")["g"].beta == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        (lambda a, b: {"a": -1, "b": 0.1 * b}, r"derivative of g in b, and differences give"),
        (lambda a, b: {"a": 1, "b": b}, "gives 1 for the derivative of g in a, and differences give -1"),
        (lambda a, b: [-1, b], "must return a dict"),
        (lambda a, b: {"c": 1}, "returned 'c', which the function does not take"),
        (lambda a, b: {"a": [1, 2]}, "one number for each input"),
        (lambda a, b: {"a": 1 / 0}, "gradient of limit state g: <lambda> raised ZeroDivisionError"),
    ],
)
def test_a_wrong_gradient_is_refused_even_if_it_is_right_at_the_mean(gradient, message):
    state = hr.LimitState(python=lambda a, b: 3 - a + 0.5 * b**2, gradient=gradient)
    with pytest.raises(hr.ModelError, match=message):
        hr.reliability(standard(state), "form", on_failure="continue")


def rod(area, load):
    return {"stress": load / area, "by_load": 1 / area, "by_area": -load / area**2, "mass": 2 * area}


def rod_problem(gradient):
    return hr.Problem(
        design={"area": {"start": 3, "lower": 1, "upper": 9}},
        variables={"load": hr.Normal(mean=100, std=10)},
        solvers={"rod": hr.Solver(python=rod, outputs=list(rod(1, 1)), gradient=gradient)},
        limit_states={"g": "50 - stress"},
        objective="mass",
    )


def test_a_solver_may_give_some_derivatives_as_outputs():
    given = {"stress": {"load": "by_load", "area": "by_area"}, "mass": {"area": 2, "load": 0}}
    for gradient in (given, {"stress": {"load": "by_load"}}):
        result = hr.optimize(rod_problem(gradient), "form", target_pf=1e-3)
        assert result.design["area"] == pytest.approx(stats.norm.isf(1e-3, 100, 10) / 50, rel=1e-3)
    with pytest.raises(hr.ModelError, match="derivative of stress in area"):
        hr.optimize(rod_problem({"stress": {"load": "by_load", "area": "by_load"}}), "form", target_beta=3)


@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        ({"strain": {"load": 1}}, r"gradient\.strain: 'strain' is not an output"),
        ({"stress": {"load": "by_laod"}}, "did you mean 'by_load'"),
        ({"stress": {"force": 1}}, "reads no 'force'"),
        ({"stress": {"load": True}}, "or a number"),
    ],
)
def test_a_solvers_gradient_names_its_own_inputs_and_outputs(gradient, message):
    with pytest.raises(hr.InputError, match=message):
        rod_problem(gradient)
