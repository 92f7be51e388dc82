import math

import numpy as np
import pytest
from scipy import optimize, stats

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from support import standard, untrusted

SIDE_IMPACT = {
    name: hr.Normal(mean=mean, std=std)
    for name, mean, std in [
        ("x2", 1.32739, 0.05),
        ("x3", 0.5, 0.05),
        ("x4", 1.26206, 0.05),
        ("x6", 1.5, 0.05),
        ("x10", 0, 10),
        ("x11", 0, 10),
    ]
}


def pubic_force(x2, x3, x4, x6, x10, x11):
    return 4 - (4.72 - 0.5 * x4 - 0.19 * x2 * x3 - 0.0122 * x4 * x10 + 0.009325 * x6 * x10 + 0.000191 * x11**2)


def form(g, names="ab", **fields):
    return hr.reliability(standard(g, names, **fields), hr.Form())["g"]


def nearest_by_rays(g):
    """An independent answer in two variables: the first crossing on a fine fan of rays."""
    angles, radii = np.linspace(0, 2 * np.pi, 3601)[:, None], np.linspace(0, 12, 1201)
    failing = g(radii * np.cos(angles), radii * np.sin(angles)) < 0
    first = np.where(failing.any(axis=1), failing.argmax(axis=1), radii.size)
    return min(
        optimize.brentq(lambda r, t=t: g(r * np.cos(t), r * np.sin(t)), radii[k - 1], radii[k])
        for t, k in zip(angles[:, 0], first, strict=True)
        if k <= first.min() + 1
    )


@pytest.mark.parametrize(
    ("g", "beta"),
    [("-1 - a", -1), ("a + b", 0), ("3 - 0.6*a - 0.8*b", 3), ("12 - a", 12), ("exp(3 - a) - 1", 3), ("27 - a^3", 3)],
)
def test_beta_is_signed_and_exact_where_the_surface_is_a_plane(g, beta):
    estimate = form(g)
    assert estimate.beta == pytest.approx(beta, abs=2e-6)
    assert estimate.pf == pytest.approx(stats.norm.sf(beta), rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "2.5 - (a + b)/2**0.5 + 0.1*(a - b)**2",
        "3 - b + (4*(a - 0.3))**4",
        "(10 + 5*a)**3 + (9.9 + 5*b)**3 - 18",
        "(10 + 5*a)**4 + 2*(10 + 5*b)**4 - 20",
        "5 - b - 0.5*(a - 0.1)**2",
        "sin(5*(a + 1.5)/2) + 2 - ((a + 1.5)**2 + 4)*(b + 1.5)/20",
        "80/((3.11389 + 0.3*a)**2 + 8*(2.06265 + 0.3*b) + 5) - 1 - 0.1*a",
    ],
)
@pytest.mark.parametrize("black_box", [False, True])
def test_curved_surfaces_on_which_plain_iteration_fails(text, black_box):
    def g(a, b):
        return eval(text, {"sin": np.sin}, {"a": a, "b": b})

    assert form(g if black_box else text).beta == pytest.approx(nearest_by_rays(g), abs=3e-4)


def test_failure_through_a_pole_counts_when_it_is_nearer():
    beta = form("80/((3.11389 + 0.3*a)^2 + 8*(2.06265 + 0.3*b) + 5) - 1").beta
    b = lambda a: ((75 - (3.11389 + 0.3 * a) ** 2) / 8 - 2.06265) / 0.3  # noqa: E731
    expected = optimize.minimize_scalar(lambda a: math.hypot(a, b(a)), bounds=(0, 20)).fun
    pole = lambda a: ((-5 - (3.11389 + 0.3 * a) ** 2) / 8 - 2.06265) / 0.3  # noqa: E731
    at_pole = optimize.minimize_scalar(lambda a: math.hypot(a, pole(a)), bounds=(-10, 0)).fun
    assert at_pole < expected
    assert beta == pytest.approx(at_pole, abs=1e-3)


def test_no_gradient_at_the_mean_and_two_design_points():
    estimate = form("3 - a*b")
    assert [point.beta for point in estimate.design_points] == pytest.approx([math.sqrt(6)] * 2, abs=1e-6)
    assert sorted(point.x["a"] for point in estimate.design_points) == pytest.approx([-(3**0.5), 3**0.5], abs=1e-4)
    assert "2 design points" in estimate.warnings[0]


def test_the_mode_that_the_gradient_points_away_from_is_found():
    g = "min(where(a <= 3.5, 0.85 - 0.1*a, 4 - a), where(b <= 2, 2.3 - b, 0.5 - 0.1*b))"
    assert [point.beta for point in form(g).design_points] == pytest.approx([4, 5], abs=1e-6)


@pytest.mark.parametrize("g", ["1 + exp(a)", "exp(a)", "(a - 3)^2", "1 + 0*a", "1 + a^2 + b^2"])
def test_no_failure_point_gives_no_beta(g):
    result = untrusted(form, g)
    assert (result.status, result["g"].beta, result["g"].pf) == ("no-failure-point", None, None)
    assert "no failure point found" in result.warnings[0]


def test_a_step_is_not_called_converged_with_a_wrong_beta():
    result = untrusted(form, "where(a + b > 3, -1, 1)")
    assert (result.status, result["g"].beta) == ("not-converged", None)


@pytest.mark.parametrize("factor", ["1e-9", "1e9", "1e-200", "1e200"])
def test_the_scale_of_g_does_not_matter(factor):
    assert form(f"{factor} * (3 - a + 0.2*(b - 1)^2)").beta == pytest.approx(
        form("3 - a + 0.2*(b - 1)^2").beta, abs=1e-6
    )


@pytest.mark.parametrize("black_box", [False, True])
def test_the_saddle_of_the_pubic_force_is_left(black_box):
    formula = "4 - (4.72 - 0.5*x4 - 0.19*x2*x3 - 0.0122*x4*x10 + 0.009325*x6*x10 + 0.000191*x11^2)"
    problem = hr.Problem(variables=SIDE_IMPACT, limit_states={"g": pubic_force if black_box else formula})
    estimate = hr.reliability(problem, hr.Form())["g"]
    assert estimate.beta == pytest.approx(1.1487, abs=1e-4)
    assert sorted(point.u["x11"] for point in estimate.design_points) == pytest.approx([-0.864, 0.864], abs=2e-3)


def test_a_saddle_in_many_dimensions_is_left():
    names = [f"x{i}" for i in range(40)]
    # On x0 = 3 - 0.25 t², the distance is least at t² = 4, where it is √8.
    for g in ("3 - x0 - 0.125*(x7 + x9)^2", lambda x0, x7, x9: 3 - x0 - 0.125 * (x7 + x9) ** 2):
        assert form(g, names).beta == pytest.approx(8**0.5, abs=1e-5)


def test_a_rounding_model_gives_beta_within_its_noise():
    assert form(lambda a, b: np.round(3 - a + 0.1 * (b - 1) ** 2, 5)).beta == pytest.approx(
        nearest_by_rays(lambda a, b: 3 - a + 0.1 * (b - 1) ** 2), abs=1e-3
    )


def test_importance_factors_are_the_squared_direction_cosines():
    assert form("3 - 0.6*a - 0.8*b", "abc").importance == pytest.approx({"a": 0.36, "b": 0.64, "c": 0})


def test_correlated_lognormals_have_a_closed_form_and_importance_ignores_their_order():
    variables = {"R": hr.Lognormal(log_mean=2, log_std=0.3), "S": hr.Lognormal(log_mean=1, log_std=0.4)}
    correlations = [hr.Correlation(between=("R", "S"), spearman=6 / math.pi * math.asin(0.25))]
    for order in ("RS", "SR"):
        ordered = {name: variables[name] for name in order}
        problem = hr.Problem(variables=ordered, correlations=correlations, limit_states={"g": "R - S"})
        estimate = hr.reliability(problem, hr.Form())["g"]
        assert estimate.beta == pytest.approx(1 / math.sqrt(0.25 - 2 * 0.5 * 0.12), abs=1e-6)
        assert estimate.importance == pytest.approx({"R": 0.36, "S": 0.64}, abs=1e-5)


def test_the_edge_of_the_domain_is_a_failure_surface():
    estimate = form(hr.LimitState(formula="5 - a", domain="b > -2 and a < 7"))
    assert estimate.beta == pytest.approx(2, abs=1e-6)
    assert estimate.design_points[0].on_domain
    assert form(hr.LimitState(formula="5 - a", domain="b > 1")).beta == pytest.approx(-1, abs=1e-6)


def test_nan_nearer_than_the_design_point_stops_and_shows_the_point():
    with pytest.raises(hr.ModelError, match="NaN") as caught:
        form("3 - b + 0*sqrt(a + 2)")
    assert caught.value.point["a"] < -2


def test_nan_beyond_the_design_point_is_reported():
    estimate = form("sqrt(a + 2) - 0.5")
    assert estimate.beta == pytest.approx(1.75, abs=1e-6)
    assert "no value" in estimate.warnings[0]


def test_a_thousand_variables():
    names = [f"x{i}" for i in range(1000)]
    assert form(f"100 - ({' + '.join(names)})", names).beta == pytest.approx(100 / 1000**0.5)


@pytest.mark.parametrize(
    "text",
    ["3 - a*b", "3 - a - 0.5*b**2", "4 - a + 0.3*(b - 1)**2", "0.3 + 0.1*a**3 - b + sin(2*a)", "9 - (a - 0.2)**2"],
)
def test_inverse_form_finds_the_least_value_on_the_whole_sphere(text):
    angles = np.linspace(0, 2 * np.pi, 200_001)
    expected = eval(text, {"sin": np.sin}, {"a": 2.5 * np.cos(angles), "b": 2.5 * np.sin(angles)}).min()
    point = hr.Form().target_points(Space(Evaluator(standard(text))), {"g": 2.5})[0]
    assert point.converged
    assert point.value == pytest.approx(expected, abs=1e-7)
    assert np.linalg.norm(point.u) == pytest.approx(2.5)


def test_a_mode_close_beside_another_is_found():
    estimate = form("min(2 - b + exp(-0.1*a^2) + (0.2*a)^4, 4.5 - a*b)")
    assert [point.beta for point in estimate.design_points] == pytest.approx([3, 3, 3], abs=1e-5)


def test_a_narrow_dent_inside_the_first_design_point_is_found():
    text = "3 + 0.52*a + 0.36*b - 0.13*a*a - 0.12*b*b + 0.13*a*b - 0.01*a**3 - sin(b - 4.05*a)"
    expected = nearest_by_rays(lambda a, b: eval(text, {"sin": np.sin}, {"a": a, "b": b}))
    assert form(text).beta == pytest.approx(expected, abs=3e-4)


def test_strong_curvature_is_pointed_out():
    assert "Pf may be 0.5 times" in form("3 - a + 0.5*b^2").warnings[0]
    assert form("3 - a + 0.05*b^2").warnings == ()
    names = [f"x{i}" for i in range(100)]
    # The origin fails, yet nearly all the probability lies on the safe side.
    assert "far out" in form(f"0.1*({' + '.join(f'{name}^2' for name in names[1:])}) - 4.5 - x0", names).warnings[0]


@pytest.mark.parametrize("method", [hr.Form(), hr.Sorm()], ids=lambda method: method.name)
@pytest.mark.parametrize(("g", "effect"), [("abs(a - 3) - 0.02", "lower"), ("0.1 - (a - 1.5)**2", "higher")])
def test_a_band_is_not_taken_for_a_half_space_in_silence(method, g, effect):
    assert any(f"much {effect}" in text for text in hr.reliability(standard(g), method)["g"].warnings)
