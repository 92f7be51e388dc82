"""FORM and design on costly models that print six digits: the right answer, and a bound on the runs."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import hpcrel as hr
from hpcrel.design import local_pma
from support import standard, untrusted

NORMAL = hr.Normal(mean=0, std=1)
LOADS = [f"P{place}" for place in range(1, 7)]
SAG = "0.1 - 2**0.5*(2*(P1+P6) + 6*(P2+P5) + 10*(P3+P4))/(A2*E2) - (36*(P1+P6) + 100*(P2+P5) + 140*(P3+P4))/(A1*E1)"
TRUSS = {
    "A1": hr.Lognormal(mean=2.2e-3, std=2e-4),
    "A2": hr.Lognormal(mean=1.1e-3, std=1e-4),
    **dict.fromkeys(["E1", "E2"], hr.Lognormal(mean=2.1e11, cov=0.1)),
    **dict.fromkeys(LOADS, hr.Gumbel(mean=5e4, std=7500)),
}


def on_solver(formulas, calls=None, digits=6, **fields):
    """A problem whose limit states are the printed outputs of one solver."""

    def model(**point):
        if calls is not None:
            calls.append(point)
        return {f"out_{name}": float(f"{eval(text, {}, point):.{digits}g}") for name, text in formulas.items()}

    solver = hr.Solver(python=model, outputs=[f"out_{name}" for name in formulas])
    fields.setdefault("limit_states", {name: f"out_{name}" for name in formulas})
    fields.setdefault("variables", {"a": NORMAL, "b": NORMAL})
    return hr.Problem(solvers={"model": solver}, **fields)


def form(problem, **keys):
    return hr.reliability(problem, hr.Form(**keys), check_evaluations=0)


def design(problem, target=3):
    return hr.optimize(problem, hr.Form(), target_beta=target, check_evaluations=0)


def sizes(*names, start=5, lower=1, upper=10):
    return dict.fromkeys(names, hr.DesignVariable(start=start, lower=lower, upper=upper))


def test_the_design_point_of_a_truss_takes_five_gradients_and_the_guard_is_counted_apart():
    calls = []
    result = form(on_solver({"g": SAG}, calls, variables=TRUSS))
    exact = form(hr.Problem(variables=TRUSS, limit_states={"g": SAG}))["g"]
    assert result["g"].beta == pytest.approx(exact.beta, abs=1e-4)
    assert result["g"].importance == pytest.approx(exact.importance, abs=2e-3)
    assert result["g"].design_point_runs <= 60
    assert result["g"].design_point_runs + result["g"].guard_runs == result.model_runs == len(calls)
    assert exact.design_point_runs is None
    unguarded = form(on_solver({"g": SAG}, variables=TRUSS), search_starts=1)
    assert unguarded.model_runs == result["g"].design_point_runs + 1


@pytest.mark.parametrize(
    ("g", "betas"),
    [
        ("3 - a*b", [math.sqrt(6)] * 2),
        ("3 - a - 0.25*b**2", [math.sqrt(8)] * 2),
        ("min(3 - a, 2*(2.5 + b))", [2.5, 3]),
        ("3 - a + 5*b**2", [3]),
        ("-1 - a", [-1]),
        ("a + b", [0]),
        ("1e-9*(3 - a)", [3]),
        ("1e9*(27 - a**3)", [3]),
    ],
)
def test_the_guards_hold_on_a_solver(g, betas):
    points = form(on_solver({"g": g}))["g"].design_points
    assert [point.beta for point in points] == pytest.approx(betas, abs=1e-4)


def test_a_surface_that_misleads_the_local_model_is_left_to_plain_steps():
    expected = optimize.minimize_scalar(lambda a: math.hypot(a, 3 + (4 * (a - 0.3)) ** 4), bounds=(0, 1)).fun
    assert form(on_solver({"g": "3 - b + (4*(a - 0.3))**4"}))["g"].beta == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("g", ["1 + 2.718**a", "(a - 3)**2", "40 - a"])
def test_a_solver_that_never_fails_gives_no_beta(g):
    assert untrusted(form, on_solver({"g": g})).status == "no-failure-point"


def test_a_model_without_a_value_ahead_is_differenced_behind():
    state = hr.LimitState(python=lambda a, b: 3 + a + b if a <= 0 else math.nan, costly=True)
    assert form(standard(state, on_failure="continue"))["g"].beta == pytest.approx(3 / 2**0.5)


def test_a_column_is_designed_in_about_the_runs_of_three_analyses():
    variables = {"k": hr.Lognormal(log_mean=0, log_std=0.1), "P": hr.Lognormal(log_mean=4, log_std=0.2)}
    fields = {"variables": variables, "design": sizes("w", "h"), "constraints": {"shape": "w - h"}, "objective": "w*h"}
    best = design(on_solver({"g": "k*w*h**3 - P"}, **fields))
    assert best.objective == pytest.approx(math.exp((4 + 3 * math.hypot(0.1, 0.2)) / 2), rel=1e-4)
    assert best.designs["deterministic"].objective == pytest.approx(math.exp((4.02 - 0.005) / 2), rel=1e-4)
    assert best.optimiser == "pma"
    assert best.model_runs < 110


def test_an_optimum_that_is_no_corner_with_sizes_far_below_their_bounds():
    # With g = 1 - P Σ c/h³ the least Σ h has h ∝ c^¼.
    weights = np.array([61, 19, 1])
    fields = {"variables": {"P": hr.Gumbel(mean=1, cov=0.2)}, "design": sizes("p", "q", "r", upper=200)}
    best = design(on_solver({"g": "1 - P*(61/p**3 + 19/q**3 + 1/r**3)"}, objective="p + q + r", **fields))
    scale = 0.2 * math.sqrt(6) / math.pi
    load = stats.gumbel_r(1 - np.euler_gamma * scale, scale).isf(stats.norm.sf(3))
    assert best.objective == pytest.approx(load ** (1 / 3) * (weights**0.25).sum() ** (4 / 3), rel=1e-4)
    assert best.model_runs < 200


def test_limit_states_that_do_not_bind_cost_the_optimiser_little():
    def runs(spare):
        formulas = {"g": "p*q - 6 - a - b"} | {f"s{k}": f"p + q + {k} - a*{k + 1}/9 + b" for k in range(spare)}
        return design(on_solver(formulas, design=sizes("p", "q"), objective="p + 2*q")).model_runs

    assert runs(4) - runs(0) < 4 * 45


@pytest.mark.parametrize(
    ("g", "cost"),
    [("min(p - a, 3*(q - 1 - b))", 3 + 4), ("p + q - 2 - a - 0.3*b**2", 2 + 2.7 + 1 / 1.2), ("p + q - a*b", 4.5)],
)
def test_a_way_to_fail_that_the_first_point_misses_is_designed_for(g, cost):
    best = design(on_solver({"g": g}, design=sizes("p", "q"), objective="p + q"))
    assert best.objective == pytest.approx(cost, abs=1e-3)


def test_the_cost_and_a_constraint_may_come_from_the_solver():
    formulas = {"g": "p*q - 5 - a", "cost": "p + 2*q", "room": "3 - p"}
    fields = {"limit_states": {"g": "out_g"}, "constraints": {"room": "out_room"}, "objective": "out_cost"}
    best = design(on_solver(formulas, design=sizes("p", "q"), **fields))
    assert best.design == pytest.approx({"p": 3, "q": 8 / 3}, abs=1e-3)
    assert best.optimiser == "pma"


def test_a_series_system_is_steered_by_its_members():
    fields = {"design": sizes("p", "q"), "objective": "p + q", "systems": {"both": {"series": ["g", "h"]}}}
    best = design(on_solver({"g": "p - a", "h": "q - b"}, **fields))
    assert best.objective == pytest.approx(2 * stats.norm.ppf(math.sqrt(stats.norm.cdf(3))), abs=2e-3)
    assert best.optimiser == "calibrated pma"


def test_local_models_are_given_up_after_a_bounded_number_of_gradients(monkeypatch):
    monkeypatch.setattr(local_pma, "MOST_GRADIENTS", 1)
    monkeypatch.setattr(local_pma, "GRADIENTS_PER_VARIABLE", 0)
    best = design(on_solver({"g": "p*p - 6 - a"}, design=sizes("p"), objective="p"))
    assert best.optimiser == "sora"
    assert best.objective == pytest.approx(3, abs=1e-3)


def test_the_edge_of_a_domain_binds():
    state = hr.LimitState(formula="out_g", domain="p - b > 1")
    best = design(on_solver({"g": "p - a"}, limit_states={"g": state}, design=sizes("p", start=9), objective="p"))
    assert best.objective == pytest.approx(4, abs=1e-3)


def test_only_the_careful_optimiser_calls_a_problem_infeasible():
    result = untrusted(design, on_solver({"g": "p - a"}, design=sizes("p", start=2, upper=2.5), objective="p"))
    assert (result.status, result.optimiser) == ("infeasible", "sora")
