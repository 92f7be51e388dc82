"""SORA with target probable points. The two optima of Zhuang (2012) are in jobs/papers/zhuang-splitting.toml."""

import math

import pytest
from scipy import special

import hpcrel as hr
from hpcrel.design.slsqp import Optimum
from hpcrel.design.sora import sora
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from support import bundled, untrusted

TARGET = special.ndtr(-3)
# d = e at which Φ(-d) + Φ(-e), and Φ(-d) Φ(-e), is the target.
EITHER, BOTH = -special.ndtri(TARGET / 2), -special.ndtri(math.sqrt(TARGET))
MEMBERS = {"p": "d - a", "q": "1e6*(e - b)"}


def design_problem(limit_states, **fields):
    return hr.Problem(
        variables={name: hr.Normal(mean=0, std=1) for name in "ab"},
        design={name: {"start": 5, "lower": 0, "upper": 10} for name in "de"},
        limit_states=limit_states,
        objective="d^4 + e^4",
        **fields,
    )


def optimum(limit_states, particles=30_000, **fields):
    return hr.optimize(design_problem(limit_states, **fields), hr.Splitting(particles=particles), target_beta=3)


@pytest.mark.parametrize(
    ("limit_states", "systems", "exact"),
    [
        (MEMBERS, {}, 3),
        ({"g": "min(d - a, e + a)"}, {}, EITHER),
        ({"g": {"formula": "d - a", "domain": "b < e"}}, {}, EITHER),
        (MEMBERS, {"s": {"series": ["p", "q"]}}, EITHER),
        (MEMBERS, {"s": {"parallel": ["p", "q"]}}, BOTH),
        ({"g": "max(d - a, e - b)"}, {}, BOTH),
        ({"g": lambda a, d, e: (d + e) / 2 - abs(a)}, {}, EITHER),
    ],
    ids=["separate", "two modes", "domain", "series", "parallel", "kink", "python"],
)
def test_optima_known_in_closed_form(limit_states, systems, exact):
    result = optimum(limit_states, systems=systems)
    assert (result.objective / 2) ** 0.25 == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("start", [{"d": 0.0, "e": 3.0}, {"d": 0.5, "e": 2.9}])
def test_cycles_that_creep_or_swing_go_on_to_the_optimum(start):
    space = Space(Evaluator(design_problem({"g": "max(d - a, e - b)"})))
    first = Optimum(design=start, objective=start["d"] ** 4 + start["e"] ** 4, status="converged")
    found = sora(space, hr.Splitting(particles=30_000), {"g": 3.0}, first)
    assert found.status == "converged"
    assert (found.objective / 2) ** 0.25 == pytest.approx(BOTH, abs=0.02)


def test_the_last_design_averages_the_cycles_before_it():
    result = optimum({"g": "d - a"}, particles=2000)
    asked = [cycle.design["d"] - cycle.slack for cycle in result.cycles[-5:-1]]
    assert result.design["d"] == pytest.approx(sum(asked) / 4, abs=0.02)
    assert len(set(asked)) == 4


def test_the_published_shift_warns_and_its_bias_is_caught():
    settings = {"analysis.shift": "published", "analysis.particles": 300_000, "limit_states.g3": "1 + 0*x1"}
    result = untrusted(bundled, "three-constraint-splitting", settings)
    assert result.objective == pytest.approx(6.7234, abs=0.003)
    assert result["g1"].pf / TARGET == pytest.approx(1.109, abs=0.05)
    assert any('shift = "published" is biased' in warning for warning in result.warnings)


def test_the_shared_population_warns_and_its_bias_is_caught():
    settings = {"analysis.population": "shared", "analysis.shift": "corrected", "analysis.particles": 50_000}
    result = untrusted(bundled, "three-constraint-splitting", settings)
    assert result.objective == pytest.approx(6.690, abs=0.01)
    assert (result["g1"].pf, result["g2"].pf) == pytest.approx((2.27e-3, 0.78e-3), rel=0.15)
    assert any('population = "shared" is biased' in warning for warning in result.warnings)


def test_no_design_is_offered_where_the_model_fails_too_often():
    result = untrusted(optimum, {"g": "d - a + 0*sqrt(b + 2)"}, 2000, on_failure="continue")
    assert result.status == "not-converged"
    assert "no finite value" in result.warnings[0]


def test_a_step_is_not_called_infeasible():
    result = untrusted(optimum, {"g": "ceil(d - a) - 0.5"}, 2000)
    assert result.status == "not-converged"
    assert "no slope" in result.warnings[0]


def test_a_target_below_min_pf_is_refused():
    with pytest.raises(hr.InputError, match=r"analysis\.min_pf"):
        bundled("i-beam-splitting", {"analysis.target_beta": 10})
