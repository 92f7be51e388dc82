"""Conditional laws, copulas, matrices and perfect correlation, against closed forms and quadrature."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.copulas import ClaytonCopula, FrankCopula, GumbelCopula, StudentCopula
from hpcrel.model.nataf import normal_correlation
from support import standard

R = hr.Lognormal(mean=300, std=30)
S = hr.Gumbel(mean=100, std=20)
SEA = {
    "Hs": hr.Weibull(shape=1.5, scale=2.8),
    "Tp": hr.Lognormal(log_mean="1.1 + 0.8*Hs**0.25", log_std="0.05 + 0.15*exp(-0.2*Hs)"),
}


def space_of(variables, g="0", **fields):
    return Space(Evaluator(hr.Problem(variables=variables, limit_states={"g": g}, **fields)))


def clayton(w, v, theta):
    return (w**-theta + v**-theta - 1) ** (-1 / theta)


def gumbel(w, v, theta):
    return mp.exp(-(((-mp.log(w)) ** theta + (-mp.log(v)) ** theta) ** (1 / theta)))


def frank(w, v, theta):
    return -mp.log1p(mp.expm1(-theta * w) * mp.expm1(-theta * v) / mp.expm1(-theta)) / theta


@pytest.mark.parametrize(
    ("kind", "function", "tau"),
    [
        (kind, function, tau)
        for kind, function in ((ClaytonCopula, clayton), (GumbelCopula, gumbel))
        for tau in (1e-3, 0.8)
    ]
    + [(FrankCopula, frank, tau) for tau in (-0.6, 0.9)],
)
@mp.workdps(200)
def test_a_copula_inverts_its_conditional_law_in_all_tails(kind, function, tau):
    copula = kind(tau)
    theta = mp.mpf(math.copysign(copula.theta, tau))
    z, u = np.reshape(np.meshgrid([-9, -1, 0.5, 9], [-9, -0.3, 2, 9]), (2, -1))
    second = copula.second(z, u)
    for first, other, independent in zip(z, second, u, strict=True):
        w, v, step = mp.ncdf(first), mp.ncdf(other), mp.mpf(10) ** -80
        below = (function(w + step, v, theta) - function(w - step, v, theta)) / (2 * step)
        assert float(min(below, 1 - below) / mp.ncdf(-abs(independent))) == pytest.approx(1, rel=1e-8)
    assert copula.independent(z, second) == pytest.approx(u, abs=1e-8)


def test_students_copula_is_that_of_the_bivariate_law():
    copula, rho = StudentCopula(1 / 3, 4), 0.5
    joint = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=4)
    z, u = np.array([-4.0, 0.3, 2.0]), np.array([-2.0, 0.1, 3.0])
    second = copula.second(z, u)
    for x, y, aim in zip(*stats.t(4).ppf(special.ndtr([z, second])), u, strict=True):
        below = integrate.quad(lambda t, x=x: joint.pdf([x, t]) / stats.t.pdf(x, 4), -np.inf, y)[0]
        assert special.ndtri(below) == pytest.approx(aim, abs=1e-6)
    assert copula.independent(4 * z, copula.second(4 * z, 3 * u)) == pytest.approx(3 * u, abs=1e-8)


@pytest.mark.parametrize(
    ("copula", "tau"),
    [("clayton", 0.4), ("gumbel", 0.6), ("frank", -0.5), ("frank", 0.005), ("student", -0.3), ("gaussian", 0.7)],
)
def test_a_pair_has_its_kendall_correlation(copula, tau):
    space = space_of({"R": R, "S": S}, correlations=[{"between": ["S", "R"], "copula": copula, "kendall": tau}])
    points = space.physical(special.ndtri(stats.qmc.Sobol(2, seed=1).random(2**13).T))
    assert stats.kendalltau(*points).statistic == pytest.approx(tau, abs=2e-3)


@pytest.mark.parametrize(
    ("problem", "pf"),
    [
        ({"variables": SEA, "limit_states": {"g": "30 - Hs**2/Tp"}}, 1.628e-10),
        ({"correlations": [{"between": ["R", "S"], "copula": "clayton", "kendall": 0.4}]}, 1.2572e-6),
    ],
)
def test_failure_probabilities(problem, pf):
    problem = hr.Problem(**{"variables": {"R": R, "S": S}, "limit_states": {"g": "R - S"}} | problem)
    assert hr.reliability(problem)["g"].pf == pytest.approx(pf, rel=0.035)
    assert hr.reliability(problem, "sorm", check_evaluations=0)["g"].pf == pytest.approx(pf, rel=0.03)


TANGLE = {
    "c": hr.Weibull(mean="2 + b**2 + d", std="0.1*a", truncate_sigma=2),
    "a": hr.Lognormal(mean=3, std=1),
    "b": hr.Normal(mean="0.5*a + e", std=0.3, maximum_of=3),
    "e": hr.Gumbel(mean=0, std=1),
    "f": hr.Normal(mean=1, std=1),
    "h": hr.Uniform(lower=1, upper=2),
}
TIES = [{"between": ["f", "a"], "copula": "gumbel", "kendall": 0.5}, {"between": ["e", "h"], "pearson": 0.4}]


@pytest.mark.parametrize("g", ["c*f - b*h", lambda c, f, b, h: c * f - b * h])
def test_gradients_pass_through_conditions_and_copulas(g):
    space = space_of(TANGLE, g, correlations=TIES, design={"d": 1})
    u = np.random.default_rng(1).normal(size=(6, 5))
    steps = 1e-5 * np.eye(6)[:, :, None]
    differences = [
        space.values(["g"], u + step, exact=True) - space.values(["g"], u - step, exact=True) for step in steps
    ]
    assert space.gradients(["g"], u)[1][0] == pytest.approx(np.vstack(differences) / 2e-5, rel=1e-5, abs=1e-7)
    assert space.values(["g"], u) == pytest.approx(space.values(["g"], u, exact=True), rel=1e-8)
    assert space.transform.to_standard(space.physical(u, exact=True)) == pytest.approx(u, abs=1e-7)
    above, below = (space.at({"d": 1 + step}).values(["g"], u, exact=True)[0] for step in (1e-4, -1e-4))
    assert space.design_gradients(["g"], u)[1][0, 0] == pytest.approx((above - below) / 2e-4, rel=1e-5)


class OnlyNumbers(hr.Distribution):
    scale: hr.Parameter

    def make_law(self, values):
        return stats.rayleigh(scale=math.sqrt(values["scale"]))


@pytest.mark.parametrize(
    ("kind", "others", "key"),
    [
        *((kind, {"std": 0.2}, "mean") for kind in (hr.Normal, hr.Lognormal, hr.Weibull, hr.Gamma, hr.Frechet)),
        *((kind, {"mean": 2}, "std") for kind in (hr.Gumbel, hr.GumbelMin, hr.Uniform, hr.Exponential)),
        (hr.Beta, {"mean": 2, "std": 0.2, "upper": 5}, "lower"),
        (hr.Gev, {"location": 2, "scale": 1, "truncate": (1, 9)}, "shape"),
        (hr.Triangular, {"lower": 0, "upper": 2}, "mode"),
        (hr.Lognormal, {"fractile": 0.9, "std": 0.3}, "characteristic"),
        (hr.Normal, {"mean": 0, "std": 1}, "minimum_of"),
        (hr.Poisson, {"truncate": (1, 9)}, "mean"),
        (hr.Scipy.family("betaprime"), {"b": 3}, "a"),
        (OnlyNumbers, {}, "scale"),
    ],
)
def test_a_conditional_law_is_at_each_point_the_law_with_those_numbers(kind, others, key):
    space = space_of({"p": hr.Uniform(lower=0.5, upper=1.5), "x": kind(**others, **{key: "p"})})
    u = np.array([[-1.0, 0.2, 2.0], [1.5, -2.0, 5.0]])
    for (p, x), z in zip(space.physical(u).T, u[1], strict=True):
        alone = space_of({"x": kind(**others, **{key: p})}).laws["x"]
        assert x == pytest.approx(alone.from_standard(np.array([z]))[0], rel=1e-9)


def test_a_conditional_variable_has_its_marginal_moments_and_may_lose_its_spread():
    linear = space_of({"a": hr.Normal(mean=2, std=3), "b": hr.Normal(mean="a**2", std=4)})
    assert linear.moments["b"] == pytest.approx((13, math.sqrt(4 * 4 * 9 + 2 * 81 + 16)))
    compound = space_of({"K": hr.Poisson(mean=2), "total": hr.Normal(mean="30*K", std="5*sqrt(K)")})
    assert compound.moments["total"] == pytest.approx((60, math.sqrt(2 * (900 + 25))), rel=2e-3)
    assert compound.physical(np.array([[-3.0], [1.0]])).tolist() == [[0], [0]]


@pytest.mark.parametrize("g", ["4 - b", lambda b: np.where(b > 4, -1.0, 1.0)])
def test_impossible_parameters_are_never_counted_as_safe(g):
    variables = {"a": hr.Normal(mean=2, std=1), "b": hr.Normal(mean=0, std="0.1*a")}
    problem = hr.Problem(variables=variables, limit_states={"g": g})
    with pytest.raises(hr.HpcrelError, match="the law of b has impossible parameters"):
        hr.reliability(problem, "monte-carlo", samples=1000)
    found = hr.reliability(problem.replace(on_failure="continue"), "monte-carlo", samples=1e5)["g"]
    assert found.pf_bounds == pytest.approx((0, special.ndtr(-2)), abs=2e-3)


@pytest.mark.parametrize(("key", "sign"), [("pearson", 1), ("spearman", -1), ("kendall", 1)])
def test_a_perfect_correlation_moves_two_variables_as_one(key, sign):
    variables = {"a": hr.Lognormal(log_mean=0, log_std=1), "b": hr.Normal(mean=0, std=3), "c": hr.Normal(mean=0, std=1)}
    pair = {"between": ["a", "b"], key: sign}
    problem = hr.Problem(variables=variables, correlations=[pair], limit_states={"g": "9 - log(a) - b - c"})
    found = hr.reliability(problem, "form")["g"]
    assert found.beta == pytest.approx(9 / math.hypot(1 + 3 * sign, 1))
    assert found.importance["a"] == pytest.approx(found.importance["b"])
    assert found.checked == "confirmed"


MATRIX = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]
FILES = {
    "plain": "1 0.5 -0.2\n0.5 1 0.3\n-0.2 0.3 1\n",
    "in another order": ",c,a,b\nc,1,-0.2,0.3\na,-0.2,1,0.5\nb,0.3,0.5,1\n",
    "with one more": "d\tc\ta\tb\n1\t0\t0\t0\n0\t1\t-0.2\t0.3\n0\t-0.2\t1\t0.5\n0\t0.3\t0.5\t1\n",
    "up to the diagonal": "Correlations\n;a;b;c\na;1;;\nb;0,500;1;\nc;-0,200;0,300;1\n",
}


@pytest.mark.parametrize("form", ["rows", "array", *FILES])
def test_a_matrix_gives_the_variance_of_a_sum(form, tmp_path):
    (tmp_path / "m.csv").write_text(FILES.get(form, ""))
    matrix = {"rows": MATRIX, "array": np.array(MATRIX)}.get(form, {"file": tmp_path / "m.csv"})
    problem = standard("9 - a - 2*b - 3*c", "cab", correlations=[{"between": list("abc"), "matrix": matrix}])
    beta = hr.reliability(problem, "form", check_evaluations=0)["g"].beta
    assert beta == pytest.approx(9 / math.sqrt(np.array([1, 2, 3]) @ MATRIX @ [1, 2, 3]))


def test_one_coefficient_holds_for_all_pairs():
    problem = standard("9 - a - b - c", "abc", correlations=[{"between": list("abc"), "pearson": 0.5}])
    assert hr.reliability(problem, "edr")["g"].beta == pytest.approx(9 / math.sqrt(6))


def test_discrete_variables_get_their_pearson_correlation():
    coin = space_of({"x": hr.Discrete(values=[0, 1])}).laws["x"]
    assert normal_correlation(coin, coin, 0.6) == pytest.approx(math.sin(0.3 * math.pi), abs=1e-6)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"between": "abc", "matrix": [[1, 0], [0, 1]]}], "1.matrix: has 2 rows, but there are 3 variables"),
        ([{"between": "ab", "matrix": [[4, 0], [0, 1]]}], "row 1, column 1 is 4: .* covariance"),
        ([{"between": "ab", "matrix": [[1, 0.2], [0.3, 1]]}], "must be symmetric"),
        ([{"between": "a", "pearson": 0.1}], "two different variables"),
        ([{"between": "abc", "pearson": 0.1}, {"between": "ca", "pearson": 0.2}], "given twice"),
        ([{"between": "ab", "pearson": 1}, {"between": "bc", "pearson": 1}], "counts as uncorrelated"),
        ([{"between": "ab", "copula": "clayton", "pearson": 0.1}], "is stated by kendall"),
        ([{"between": "ab", "copula": "gumbel", "kendall": -0.1}], 'use "frank" or "student"'),
        ([{"between": "abc", "copula": "frank", "kendall": 0.1}], "joins two variables, not 3"),
        ([{"between": "ab", "copula": "frank", "kendall": 0.1}, {"between": "bc", "pearson": 0.1}], "one pair alone"),
    ],
)
def test_faulty_correlations_are_named(entries, message):
    entries = [entry | {"between": list(entry["between"])} for entry in entries]
    with pytest.raises(hr.InputError, match=message):
        hr.reliability(standard("3 - a", "abc", correlations=entries), "form")


@pytest.mark.parametrize(
    ("a", "fields", "message"),
    [
        (hr.Normal(mean="b", std=1), {}, "cannot be conditional on itself, as through"),
        (hr.Normal(mean=-1, std=1), {}, "variables.b.std: must be positive, got -1 where a = -1"),
        (hr.Observed(data=[1, 2]), {}, "variables.b.std: may use .* random variables only, not 'a'"),
        (R, {"correlations": [{"between": ["a", "b"], "pearson": 0.1}]}, "'b' has a conditional law"),
    ],
)
def test_faulty_conditions_are_named(a, fields, message):
    with pytest.raises(hr.InputError, match=message):
        hr.reliability(
            hr.Problem(variables={"a": a, "b": hr.Normal(mean=0, std="a")}, limit_states={"g": "b"}, **fields)
        )
