import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.reliability.edr.moving_least_squares import Cut
from support import bundled, standard, untrusted


def moments(problem, points=3):
    return list(hr.reliability(problem, hr.Edr(axis_points=points))["g"].moments.values())


def cumulants(law):
    mean, variance, skewness, excess = law.stats("mvsk")
    return np.array([mean, variance, skewness * variance**1.5, excess * variance**2])


def standardised(cumulants):
    mean, variance, third, fourth = cumulants
    return [mean, variance**0.5, third / variance**1.5, 3 + fourth / variance**2]


@pytest.mark.parametrize(("g", "beta"), [("6 - a - b", 6 / 2**0.5), ("-12 - a", -12), ("1e-200*(9 - a)", 9), ("a", 0)])
def test_a_linear_margin_is_exact(g, beta):
    assert hr.reliability(standard(g), "edr")["g"].beta == pytest.approx(beta, abs=1e-9)


def test_a_sum_of_squares_has_its_chi_square_law():
    found = hr.reliability(standard("12 - a^2 - b^2 - c^2", "abc"), "edr")["g"]
    assert (found.pf, found.pearson_type) == (pytest.approx(stats.chi2.sf(12, 3), rel=1e-7), "III")


@pytest.mark.parametrize("points", [3, 5])
def test_skewed_inputs_keep_their_cumulants_and_their_support(points):
    seen = []

    def g(x, y, z):
        seen.append(np.array([x, y, z]))
        return 5 + x - 2 * y + z

    laws = stats.lognorm(0.5), stats.gamma(2), stats.uniform(0, 3)
    variables = {"x": hr.Lognormal(log_mean=0, log_std=0.5), "y": hr.Gamma(shape=2, scale=1), "z": laws[2]}
    exact = cumulants(laws[0]) + (-2.0) ** np.arange(1, 5) * cumulants(laws[1]) + cumulants(laws[2]) + [5, 0, 0, 0]
    assert moments(hr.Problem(variables=variables, limit_states={"g": g}), points) == pytest.approx(
        standardised(exact), rel=1e-6
    )
    visited = np.hstack(seen)
    in_trial = 6
    assert visited.shape[1] == in_trial + 3 * (points - 1) + 1 and visited.min() > 0 and visited[2].max() < 3


def test_correlated_normals_are_sampled_along_eigenvectors_whatever_their_units():
    def problem(g, unit):
        variables = {"a": hr.Normal(mean=0, std=1), "b": hr.Normal(mean=0, std=unit)}
        pair = hr.Correlation(between=("a", "b"), pearson=0.6)
        return hr.Problem(variables=variables, correlations=[pair], limit_states={"g": g})

    for unit in (1, 1e9):
        linear = hr.reliability(problem(f"5 - a - 2*b/{unit}", unit), "edr")["g"]
        assert linear.beta == pytest.approx(5 / (5 + 4 * 0.6) ** 0.5)
        # a + b is an eigenvector, so its square is a cut.
        square = hr.reliability(problem(f"20 - (a + b/{unit})^2", unit), "edr")["g"]
        assert square.pf == pytest.approx(stats.chi2.sf(20 / 3.2, 1), rel=1e-6)


@pytest.mark.parametrize(("count", "tolerance"), [(2, 0.02), (5, 0.08)])
def test_correlated_skewed_inputs_agree_with_a_large_sample(count, tolerance):
    names, spread = "abcde"[:count], 0.25
    normal = 0.5 ** np.abs(np.subtract.outer(range(count), range(count)))
    pairs = [
        hr.Correlation(between=(names[i], names[j]), spearman=6 / np.pi * np.arcsin(normal[i, j] / 2))
        for i in range(count)
        for j in range(i)
    ]
    variables = {name: hr.Lognormal(log_mean=0, log_std=spread) for name in names}
    problem = hr.Problem(variables=variables, correlations=pairs, limit_states={"g": f"9 - a - {' - '.join(names)}"})
    x = np.exp(spread * np.random.default_rng(1).multivariate_normal(np.zeros(count), normal, 10**6))
    g, found = 9 - x[:, 0] - x.sum(axis=1), moments(problem)
    assert found[:2] == pytest.approx([g.mean(), g.std()], rel=3e-3)
    assert found[2:] == pytest.approx([stats.skew(g), stats.kurtosis(g, fisher=False)], rel=tolerance)


def test_five_points_follow_a_cut_that_three_cannot():
    problem, exact = standard("4 - exp(0.3*a)", "a"), stats.lognorm(0.3).std()
    assert moments(problem, 5)[1] == pytest.approx(exact, rel=2e-3)
    assert moments(problem, 3)[1] != pytest.approx(exact, rel=2e-2)


def test_a_power_enters_the_basis_only_if_the_values_need_it():
    nodes, far = np.array([0, -3, -1.5, 1.5, 3]), np.array([-30.0, 30.0])
    noisy = nodes + 2e-5 * np.array([1, 1, -1, -1, 1])
    assert Cut(nodes, nodes)(noisy[None])[0] == pytest.approx(noisy, abs=1e-7)
    assert Cut(nodes, far)(noisy[None])[0] == pytest.approx(far, abs=0.02)
    assert np.abs(np.polyval(np.polyfit(nodes, noisy, 4), far) - far).min() > 1
    assert Cut(nodes, far)((nodes**4 - nodes**3)[None])[0] == pytest.approx(far**4 - far**3)


@pytest.mark.parametrize("g", ["3 - a*b", "3 - a*b - 0.1*a", lambda a, b: 3 - a * b])
def test_a_margin_that_the_cuts_cannot_see_is_not_called_safe(g):
    result = untrusted(hr.reliability, standard(g), "edr")
    assert (result.status, result["g"].pf) == ("not-converged", None)


@pytest.mark.parametrize(
    ("g", "words"),
    [
        ("3 - a - 0.5*a*b", "hold about 20% of the variance"),
        ("min(3 - a, 3 - b)", "kink"),
        ("9 - a - 0.1*a^2", "say little"),
    ],
)
def test_doubts_are_voiced(g, words):
    assert words in " ".join(hr.reliability(standard(g), "edr").warnings)


def test_a_point_without_a_value_is_never_safe():
    with pytest.raises(hr.ModelError, match="a = -3"):
        hr.reliability(standard("sqrt(a + 2) - 0.5"), "edr")
    assert untrusted(hr.reliability, standard("sqrt(a + 2) - 0.5", on_failure="continue"), "edr")["g"].pf is None


def test_what_edr_cannot_treat_is_refused():
    with pytest.raises(hr.InputError, match=r"systems\.s"):
        hr.reliability(standard("3 - a", systems={"s": {"series": ["g"]}}), "edr")
    with pytest.raises(hr.InputError, match="finite variance"):
        hr.reliability(hr.Problem(variables={"a": stats.t(2)}, limit_states={"g": "3 - a"}), "edr")


@pytest.mark.parametrize("points", [3, 5])
def test_design_gradients_agree_with_differences(points):
    problem = hr.Problem(
        design={"d": 3.0, "e": 2.0, "k": 1.5},
        variables={
            "x": hr.Lognormal(mean="d", std=0.4),
            "y": hr.Gumbel(mean="e", cov=0.1),
            "z": hr.Normal(mean=1, std=0.2),
        },
        correlations=[hr.Correlation(between=("x", "y"), pearson=0.3)],
        limit_states={"g": "k*x^1.5 - y*exp(z)", "h": "9 - x*y/k"},
    )
    space, method, targets = Space(Evaluator(problem)), hr.Edr(axis_points=points), {"g": 2.0, "h": 3.0}
    differences = [
        np.subtract(*(method.margins(space.at({name: value + step}), targets)[0] for step in (1e-3, -1e-3))) / 2e-3
        for name, value in space.design.items()
    ]
    assert method.margins(space, targets)[1] == pytest.approx(np.transpose(differences), rel=2e-4)


def test_a_bounded_response_is_designed_from_far_outside_its_support():
    problem = hr.Problem(
        design={"d": {"start": 0, "lower": 0, "upper": 100}, "e": {"start": 0, "lower": 0, "upper": 9}},
        variables={"x": hr.Uniform(lower="d", upper="d + 1")},
        limit_states={"g": "x - 50", "plain": "e - 2"},
        objective="d + e",
    )
    assert hr.optimize(problem, "edr", target_pf=0.01).design == pytest.approx({"d": 49.99, "e": 2}, abs=2e-4)


def test_sampling_shows_that_the_optimum_of_edr_misses_a_target():
    result = bundled("youn-example-3-known")
    low, high = result["g2"].check.ci95
    assert low - 1e-3 < 1 - 0.8959 < high + 1e-3
    assert any("missed" in text for text in result["g2"].warnings)


@pytest.mark.parametrize(
    ("g", "pf"), [("20 - a^3", stats.norm.sf(20 ** (1 / 3))), ("100 - exp(2*a)", stats.norm.sf(np.log(10)))]
)
def test_a_formula_that_the_cuts_misjudge_is_found_out(g, pf):
    found = hr.reliability(standard(g), "edr")["g"]
    assert found.evaluations == 5
    assert found.checked == "refuted"
    assert found.check.pf == pytest.approx(pf, rel=0.2)


def test_a_costly_model_whose_spread_depends_on_the_design():
    problem = hr.Problem(
        design={name: {"lower": 0, "upper": 10} for name in "xy"},
        variables={"a": hr.Normal(mean=1, std=0.1)},
        limit_states={"g": hr.LimitState(python=lambda x, y, a: x * a + y - 5, costly=True)},
        objective="x^2 + y^2",
    )
    # The distance from the origin to the line 0.7 x + y = 5.
    assert hr.optimize(problem, "edr", target_beta=3).objective == pytest.approx(25 / 1.49, rel=2e-3)


def test_only_a_linear_formula_is_trusted_in_the_far_tail():
    assert not hr.reliability(standard("9 - a - 2*b"), "edr").warnings
    for g in ("200 - a^3", lambda a: 200 - a**3):
        assert "four moments say little" in hr.reliability(standard(g), "edr").warnings[0]
