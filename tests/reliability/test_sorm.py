import math

import numpy as np
import pytest
from scipy import integrate, stats

import hpcrel as hr
from hpcrel.reliability.form_sorm.second_order import breitung, hohenbichler, tvedt
from support import standard, untrusted

Q = stats.norm.sf


def sorm(g, names="ab", **settings):
    return hr.reliability(standard(g, names), hr.Sorm(**settings))["g"]


def beyond_parabola(beta, curvature):
    return integrate.quad(lambda b: stats.norm.pdf(b) * Q(beta + curvature * b**2 / 2), -12, 12, epsabs=0)[0]


def test_the_formulas_on_a_parabola():
    found = sorm("3 - a + 0.1*b**2")
    assert found.design_points[0].curvatures == pytest.approx([0.2])
    assert found.approximations["breitung"] == pytest.approx(Q(3) / math.sqrt(1.6))
    assert found.approximations["hohenbichler"] == pytest.approx(Q(3) / math.sqrt(1 + 0.2 * stats.norm.pdf(3) / Q(3)))
    assert found.pf == found.approximations["tvedt"] == pytest.approx(beyond_parabola(3, 0.2), rel=1e-3)
    assert found.warnings == ()
    assert sorm("3 - a + 0.1*b**2", approximation="breitung").pf == found.approximations["breitung"]


@pytest.mark.parametrize("formula", [breitung, hohenbichler, tvedt])
def test_the_formulas_take_arrays_of_either_sign(formula):
    values = formula([5, -5, 3], [[0.1], [-0.1], [-0.5]])
    assert values[0] == pytest.approx(beyond_parabola(5, 0.1), rel=0.01)
    assert 1 - values[1] == pytest.approx(values[0], rel=1e-6)
    assert np.isnan(values[2])


@pytest.mark.parametrize(("g", "names", "beta"), [("3 - a", "a", 3), ("a + b", "ab", 0), ("-1 - a", "abc", -1)])
def test_a_plane_is_exact(g, names, beta):
    assert sorm(g, names).beta == pytest.approx(beta, abs=1e-6)


def test_a_failing_origin():
    found = sorm("-2 - a + 0.05*b**2")
    assert 1 - found.pf == pytest.approx(1 - beyond_parabola(-2, 0.1), rel=3e-3)
    assert found.design_points[0].curvatures == pytest.approx([0.1])


def test_every_design_point_counts_and_overlaps_count_once():
    assert sorm("3 - a*b").pf == pytest.approx(9.8193e-3, rel=0.02)
    assert sorm("min(1 - a, 1 - b)").pf == pytest.approx(1 - (1 - Q(1)) ** 2, rel=3e-3)


def test_a_function_has_the_curvatures_of_its_formula():
    found = sorm(lambda a, b, c: 3 - a + 0.1 * b**2 + 0.08 * b * c - 0.02 * c**2, "abc")
    assert found.design_points[0].curvatures == pytest.approx(
        np.linalg.eigvalsh([[0.2, 0.08], [0.08, -0.04]]), abs=1e-4
    )


def test_a_model_that_rounds_its_output():
    found = sorm(lambda a, b: np.round(3 - a + 0.1 * b**2, 5))
    assert found.approximations["breitung"] == pytest.approx(1.067e-3, rel=2e-3)


@pytest.mark.parametrize(
    ("g", "words"),
    [
        ("2 - a + 256*b**4", "does not follow its paraboloid"),
        ("3 - a - 0.16*b**2", "gave no value"),
        ("1 - a + b**2", "formulas differ"),
    ],
)
def test_a_doubtful_result_says_so(g, words):
    assert any(words in text for text in sorm(g).warnings)


@pytest.mark.parametrize(
    ("g", "status"),
    [("9 - a**2 - b**2", "not-converged"), ("max(2 - a, 2 - b)", "not-converged"), ("1 + exp(a)", "no-failure-point")],
)
def test_where_it_is_undefined_there_is_no_figure(g, status):
    found = untrusted(sorm, g)["g"]
    assert (found.status, found.pf, found.method) == (status, None, "sorm")
