"""FORM, SORM and EDR are checked by sampling where that is free, and say that they are unchecked where it is not."""

import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.reliability.check import verdict
from hpcrel.report.content import headline
from support import standard

Q = stats.norm.sf
NINE = [f"x{k}" for k in range(1, 10)]
BRANCH = f"where(x8 > 2.3 and x9 > 2.3, -1, 5 - ({' + '.join(NINE[:7])})/sqrt(7))"


@pytest.mark.parametrize("method", ["form", "sorm", "edr"])
@pytest.mark.parametrize("seed", range(1, 4))
def test_a_branch_is_found(method, seed):
    result = hr.reliability(standard(BRANCH, NINE), method, seed=seed)
    assert result["g"].checked == "refuted"
    assert result["g"].check.pf == pytest.approx(Q(2.3) ** 2 + Q(5), rel=0.3)
    assert headline(result.to_dict()).startswith("REFUTED")


@pytest.mark.parametrize("g", ["3 - a", "-2 - a", "a + b", "9 - a", "30 - a"])
@pytest.mark.parametrize("method", ["form", "sorm", "edr"])
def test_an_exact_answer_is_confirmed_in_silence(g, method):
    result = hr.reliability(standard(g), method)
    assert result["g"].checked == "confirmed"
    assert not result.warnings
    assert "check" not in headline(result.to_dict())


def test_an_answer_that_is_too_high_is_refuted_too():
    assert hr.reliability(standard("3 - a + b^2"), "form")["g"].checked == "refuted"


def test_samples_that_only_check_a_formula_are_not_model_runs():
    checked = hr.reliability(standard("3 - a"), "form")
    alone = hr.reliability(standard("3 - a"), "form", check_evaluations=0)
    assert checked.model_runs == alone.model_runs
    assert alone["g"].checked == "unchecked"
    assert "unchecked" in headline(alone.to_dict())


@pytest.mark.parametrize("method", ["form", "sorm", "edr"])
@pytest.mark.parametrize("costly", [False, True])
def test_a_python_model_is_unchecked_and_the_headline_says_how_to_check_it(method, costly):
    problem = standard(hr.LimitState(python=lambda a, b: 3 - a + 0 * b, costly=costly))
    result = hr.reliability(problem, method)
    assert result["g"].checked == "unchecked"
    assert "unchecked" in headline(result.to_dict())
    assert "check_evaluations" in headline(result.to_dict())


def test_runs_that_are_allowed_check_a_python_model_and_count():
    result = hr.reliability(standard(lambda a, b: 3 - a - 0.15 * b**2), "form", check_evaluations=2000)
    assert result["g"].checked == "refuted"
    assert result["g"].check.evaluations <= 2000
    assert result.model_runs >= result["g"].evaluations + result["g"].check.evaluations


def test_a_samplers_own_estimate_has_no_check():
    assert "checked" not in hr.reliability(standard("2 - a")).to_dict()["limit_states"]["g"]


def test_a_sweep_tells_of_a_refuted_point():
    problem = standard("3 - a - c*b^2", constants={"c": 0})
    result = hr.reliability(problem, "form", sweep={"constants.c": [0, 0.15]})
    assert [point["g"].checked for point in result.points] == ["confirmed", "refuted"]
    assert headline(result.to_dict()).startswith("REFUTED")


@pytest.mark.parametrize(
    ("claimed", "interval", "outcome"),
    [
        (1e-3, (1.15e-3, 1.3e-3), "confirmed"),
        (1e-3, (1.3e-3, 1.4e-3), "refuted"),
        (1e-3, (0.6e-3, 0.7e-3), "refuted"),
        (1e-3, (0.7e-3, 3e-3), "unchecked"),
        (1e-20, (3e-20, 4e-20), "confirmed"),
        (1e-20, (3e-14, 4e-14), "refuted"),
        (1e-14, (3e-20, 4e-20), "confirmed"),
        (0.999, (0.9970, 0.9975), "refuted"),
    ],
)
def test_the_verdict(claimed, interval, outcome):
    approximate = hr.Estimate(method="form", pf=claimed, beta=stats.norm.isf(claimed), evaluations=1)
    check = hr.Estimate(method="importance", pf=sum(interval) / 2, beta=None, ci95=interval, evaluations=1)
    assert verdict(approximate, check)[0] == outcome
