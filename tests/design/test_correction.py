"""With no method stated, an optimum is the least cost that truly meets the target. The truths are by quadrature."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import hpcrel as hr
from hpcrel.report.content import headline
from support import assert_same_digits_everywhere, untrusted

Q = stats.norm.sf
STANDARD = {name: hr.Normal(mean=0, std=1) for name in "ab"}


def sized(g, names="d", objective="d", **fields):
    design = {name: hr.DesignVariable(start=5, lower=0.1, upper=20) for name in names}
    limit_states = g if isinstance(g, dict) else {"g": g}
    fields = {"variables": STANDARD} | fields
    return hr.Problem(design=design, limit_states=limit_states, objective=objective, **fields)


def least(pf, beta=3):
    return optimize.brentq(lambda d: pf(d) - Q(beta), 0.1, 20)


def over_b(threshold):
    """P[a > threshold(b)]."""
    return integrate.quad(lambda b: Q(threshold(b)) * stats.norm.pdf(b), -9, 9, limit=200)[0]


def parabola(curvature):
    return least(lambda d: over_b(lambda b: d + curvature * b**2))


@pytest.mark.parametrize("method", [None, "auto", "importance"])
@pytest.mark.parametrize("curvature", [-0.12, 0.3])
def test_curvature_is_corrected_to_either_side(curvature, method):
    result = hr.optimize(sized(f"d - a + {curvature}*b^2"), method, target_beta=3)
    assert result.design["d"] == pytest.approx(parabola(curvature), abs=0.02)
    assert result["g"].checked == ("confirmed" if method else "corrected")
    assert result["g"].beta == pytest.approx(3, abs=0.02)
    assert result["g"].design_points
    assert not result.warnings


def test_forms_design_is_kept_where_sampling_agrees():
    problem = sized("d - a - b")
    result = hr.optimize(problem, target_beta=3)
    assert result.design == hr.optimize(problem, "form", target_beta=3).design
    assert result.design["d"] == pytest.approx(3 * 2**0.5, rel=1e-6)
    assert (result["g"].checked, result.optimiser) == ("confirmed", "sora")


def test_a_stated_form_keeps_its_design_and_the_headline_refutes_it_first():
    result = hr.optimize(sized("d - a - 0.12*b^2"), "form", target_beta=3)
    assert result.design["d"] == pytest.approx(3, rel=1e-6)
    assert result["g"].checked == "refuted"
    assert headline(result.to_dict()).startswith("REFUTED")


@pytest.mark.parametrize("method", [None, "auto"])
def test_an_occasional_load(method):
    variables = {
        "R": hr.Lognormal(mean=300, std=30),
        "P": hr.Gumbel(mean=80, std=10),
        "U": hr.Uniform(lower=0, upper=1),
        "Q": hr.Gumbel(mean=150, std=30),
    }
    problem = sized("A*R - P - where(U < 0.02, Q, 0)", "A", "A", variables=variables)
    assert hr.optimize(problem, method, target_beta=3.8).design["A"] == pytest.approx(1.2550, rel=0.005)


def unevenly_shared():
    """Two independent modes that cost 1 and 20 for a unit of beta."""
    return optimize.minimize_scalar(
        lambda e: 20 * e + stats.norm.isf(1 - (1 - Q(3)) / (1 - Q(e))), bounds=(3.0001, 5), method="bounded"
    ).fun


@pytest.mark.parametrize(
    "fields",
    [
        {"g": "min(d - a, e - b)"},
        {"g": "min(1e6*(d - a), e - b)"},
        {"g": {"p": "1e6*(d - a)", "q": "e - b"}, "systems": {"g": hr.System(series=["p", "q"])}},
        {"g": hr.LimitState(formula="e - b", domain="a < d")},
    ],
)
def test_modes_share_the_target_by_their_prices(fields):
    result = hr.optimize(sized(names="de", objective="d + 20*e", **fields), target_beta=3)
    d, e = result.design.values()
    assert stats.norm.isf(Q(d) + Q(e)) == pytest.approx(3, abs=0.02)
    # Equal shares would cost 67.3.
    assert result.objective == pytest.approx(unevenly_shared(), rel=0.006)


def test_a_parallel_kink():
    result = hr.optimize(sized("max(d - a, e - b)", "de", "d + e"), target_beta=3)
    assert result.objective == pytest.approx(least(lambda d: Q(d) * Q(0.1)) + 0.1, abs=0.03)


def test_a_branch_that_no_design_moves_takes_its_share_of_the_target():
    result = hr.optimize(sized("where(b > 3.2, -1, d - a)"), target_beta=3)
    assert result.design["d"] == pytest.approx(least(lambda d: 1 - Q(-d) * Q(-3.2)), abs=0.04)


def test_a_branch_that_moves_with_the_design():
    result = hr.optimize(sized("where(b > d - 0.5, -1, d - a)"), target_beta=3)
    assert result.design["d"] == pytest.approx(least(lambda d: 1 - Q(-d) * Q(0.5 - d)), abs=0.03)


def test_a_jump_that_one_design_variable_moves_is_priced_against_a_smooth_mode():
    result = hr.optimize(sized("where(a > d, -1, e - b)", "de", "d + 20*e"), target_beta=3)
    d, e = result.design.values()
    assert stats.norm.isf(Q(d) + Q(e)) == pytest.approx(3, abs=0.02)
    assert result.objective == pytest.approx(unevenly_shared(), rel=0.006)


def test_a_model_that_only_passes_or_fails():
    result = hr.optimize(sized("where(a + b > d, -1, 1)"), target_beta=3)
    assert result.design["d"] == pytest.approx(3 * 2**0.5, abs=0.04)


def test_a_target_that_only_form_can_meet_is_infeasible_by_so_much():
    problem = sized("d - a - 0.12*b^2").replace(design={"d": hr.DesignVariable(start=2, lower=1, upper=3.05)})
    result = untrusted(hr.optimize, problem, target_beta=3)
    reached = stats.norm.isf(over_b(lambda b: 3.05 - 0.12 * b**2))
    (notice,) = [each for each in result.notices if each.code == "infeasible"]
    assert (result.status, notice.about) == ("infeasible", "g")
    assert float(notice.text.split(" by ")[1].split()[0]) == pytest.approx(3 - reached, abs=0.02)


def test_a_target_that_form_alone_cannot_meet_is_met():
    problem = sized("d - a + 0.3*b^2").replace(design={"d": hr.DesignVariable(start=2, lower=1, upper=2.95)})
    assert hr.optimize(problem, target_beta=3).design["d"] == pytest.approx(parabola(0.3), abs=0.02)


def test_limit_states_far_on_the_safe_side_cost_little_and_draw_no_alarm():
    far = {
        "remote": "60 + d - b",
        "never": "1 + exp(a)",
        "curved": "3 + d - a - 0.07*b^2",
        "kinked": "9 - abs(a) - abs(b)",
    }
    result = hr.optimize(sized({"g": "d - a", **far}), target_beta=3)
    assert not result.warnings
    assert all(result[name].checked == "confirmed" and result[name].check.evaluations <= 5000 for name in far)


def test_a_function_of_one_point_is_corrected():
    g = hr.LimitState(python=lambda d, a, b: float(d - a - 0.12 * b**2), vectorized=False)
    result = hr.optimize(sized(g), target_beta=3)
    assert result.design["d"] == pytest.approx(parabola(-0.12), abs=0.05)


def test_a_costly_optimum_is_unchecked_in_the_headline_unless_runs_are_allowed():
    problem = sized(hr.LimitState(python=lambda d, a, b: float(d - a - 0.12 * b**2), costly=True))
    result = hr.optimize(problem, target_beta=3)
    assert result["g"].checked == "unchecked"
    assert "unchecked" in headline(result.to_dict())
    assert "check_evaluations" in headline(result.to_dict())
    allowed = hr.optimize(problem, target_beta=3, check_evaluations=1000)
    assert allowed.design["d"] == pytest.approx(parabola(-0.12), abs=0.1)


def test_ranges_are_corrected_at_their_worst():
    variables = STANDARD | {"a": hr.Normal(mean=(-0.5, 0.5), std=1)}
    result = hr.optimize(sized("d - a - 0.12*b^2", variables=variables), target_beta=3)
    assert result.design["d"] == pytest.approx(parabola(-0.12) + 0.5, abs=0.02)


def test_a_cost_limit_buys_the_true_reliability():
    result = hr.optimize(sized("d - a - 0.12*b^2"), cost_limit=3.3)
    assert stats.norm.ppf(result.reliability) == pytest.approx(
        stats.norm.isf(over_b(lambda b: 3.3 - 0.12 * b**2)), abs=0.03
    )


def test_a_mean_that_is_the_design_in_many_variables():
    names = [f"x{k}" for k in range(30)]
    variables = {name: hr.Gamma(mean="d", cov=0.5) for name in names}
    result = hr.optimize(sized(f"{' + '.join(names)} - 60", variables=variables), target_beta=3)
    exact = 60 / stats.gamma(4 * 30, scale=1 / 4).ppf(Q(3))
    assert result.design["d"] == pytest.approx(exact, rel=0.003)
    assert np.isfinite(result["g"].beta)


@pytest.mark.long
def test_the_same_digits_on_any_ranks_and_after_a_kill(tmp_path):
    assert_same_digits_everywhere("occasional-load", tmp_path)
