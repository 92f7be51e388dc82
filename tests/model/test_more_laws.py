"""Laws by a characteristic value, extremes, discrete laws, constants and SciPy's laws."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import hpcrel as hr
from hpcrel.api.catalog import distribution_class
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.quantile_table import quantile_table
from hpcrel.evaluation.space import Space

R = hr.Lognormal(mean=300, std=30)
S = hr.Gumbel(mean=100, std=20)


def space_of(variable):
    return Space(Evaluator(hr.Problem(variables={"x": variable}, limit_states={"g": "x"})))


def law_of(variable):
    return space_of(variable).laws["x"]


@pytest.mark.parametrize(
    ("variables", "g", "pf"),
    [
        ({"S": hr.Frechet(shape=6, scale=88)}, "R - S", 7.8465e-4),
        ({"R": hr.GumbelMin(mean=300, std=20)}, "R - S", 1.1729e-5),
        ({"S": S.replace(maximum_of=50)}, "R - S", 3.6049e-4),
        ({"S": hr.Gumbel(characteristic=150, fractile=0.98, cov=0.25)}, "R - S", 1.4723e-5),
        ({"S": hr.Poisson(mean=3)}, "R - 30*S", 1.2223e-3),
    ],
)
def test_failure_probabilities(variables, g, pf):
    found = hr.reliability(hr.Problem(variables={"R": R, "S": S} | variables, limit_states={"g": g}))["g"]
    assert found.pf == pytest.approx(pf, rel=0.035)  # 3.5 standard errors


@pytest.mark.parametrize("kind", [hr.Normal, hr.Lognormal, hr.Gumbel, hr.GumbelMin, hr.Weibull, hr.Frechet, hr.Gamma])
@pytest.mark.parametrize("spread", [{"cov": 0.25}, {"std": 3.0}, {"std": 50.0}])
@pytest.mark.parametrize("fractile", [0.05, 0.98])
def test_a_characteristic_value_lies_at_its_fractile(kind, spread, fractile):
    law = law_of(kind(characteristic=150, fractile=fractile, **spread))
    mean, std = law.moments
    assert law.tails(np.array([150.0]))[0][0] == pytest.approx(fractile, rel=1e-9)
    assert std == pytest.approx(spread.get("std", 0.25 * mean))


def test_the_largest_of_gumbel_draws_is_a_gumbel_variable():
    annual = hr.Gumbel(characteristic=150, fractile=0.98, cov=0.25)
    mean, std = law_of(annual).moments
    assert mean == pytest.approx(91.016, abs=1e-3)
    moments = law_of(annual.replace(maximum_of=50)).moments
    assert moments == pytest.approx((mean + std * math.sqrt(6) / math.pi * math.log(50), std))
    assert law_of(hr.Frechet(shape=1.5, scale=1, maximum_of=2)).moments[1] == math.inf


DISCRETE = [
    (hr.Poisson(mean=3), stats.poisson(3)),
    (hr.Poisson(mean=2e5), stats.poisson(2e5)),
    (hr.Discrete(values=[5, -1, 2, 5], probabilities=[0.1, 0.5, 0.3, 0.1]), ([-1, 2, 5], [0.5, 0.3, 0.2])),
    (stats.rv_discrete(values=([0.5, 2.25], [0.9, 0.1]))(loc=1), ([1.5, 3.25], [0.9, 0.1])),
    (hr.Scipy.family("binom")(n=20, p=0.1), stats.binom(20, 0.1)),
    (stats.geom(0.2, loc=-3), stats.geom(0.2, loc=-3)),
    (hr.Poisson(mean=1, truncate=(0.5, 3)), ([1, 2, 3], [0.6, 0.3, 0.1])),
    (hr.Discrete(values=[1, 2], maximum_of=3), ([1, 2], [1 / 8, 7 / 8])),
]


@pytest.mark.parametrize(("variable", "exact"), DISCRETE, ids=range(len(DISCRETE)))
def test_discrete_laws_are_exact_in_the_kernel_too(variable, exact):
    exact = stats.rv_discrete(values=exact) if isinstance(exact, tuple) else exact
    space = space_of(variable)
    u = np.random.default_rng(1).uniform(-9, 9, (1, 2000))
    x = space.values(["g"], u)[0]
    assert x.tolist() == space.physical(u, exact=True)[0].tolist()
    near = np.abs(u[0]) < 5
    assert x[near].tolist() == exact.ppf(special.ndtr(u[0, near])).tolist()
    assert space.moments["x"] == pytest.approx((exact.mean(), exact.std()))


def test_a_poisson_law_is_exact_far_out_and_sampled_through_its_table():
    law = law_of(hr.Poisson(mean=3))
    count = int(law.from_standard(np.array([12.0]))[0])
    beyond = [math.fsum(3**k / math.factorial(k) for k in range(n + 1, 120)) / math.e**3 for n in (count, count - 1)]
    assert beyond[0] <= special.ndtr(-12) < beyond[1]
    assert np.isfinite(quantile_table(law)[:-1]).all()


@pytest.mark.parametrize("method", ["form", "sorm", "edr"])
def test_a_discrete_variable_is_refused_by_the_approximations(method):
    problem = hr.Problem(variables={"R": R, "K": stats.poisson(3)}, limit_states={"g": "R - 30*K"})
    with pytest.raises(hr.InputError, match=r'variables.K: .* cannot take a discrete variable: .*method = "auto"'):
        hr.reliability(problem, method)


def test_a_design_for_a_discrete_load_needs_no_stated_method():
    problem = hr.Problem(
        design={"A": hr.DesignVariable(start=2, lower=0.2, upper=6)},
        variables={"R": hr.Normal(mean=100, std=10), "S": hr.Discrete(values=[40, 150], probabilities=[0.99, 0.01])},
        limit_states={"g": "A*R - S"},
        objective="A",
    )
    # Only the rare load counts, so 0.01 P(A R < 150) is the target.
    exact = 150 / stats.norm(100, 10).ppf(special.ndtr(-3) / 0.01)
    assert hr.optimize(problem, target_beta=3).design["A"] == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("load", "law"),
    [
        (stats.cauchy(60, 0.1), stats.cauchy(60, 0.1)),
        (hr.Frechet(shape=0.9, scale=0.1), stats.invweibull(0.9, scale=0.1)),
    ],
)
def test_a_design_for_a_load_without_a_mean(load, law):
    problem = hr.Problem(
        design={"A": hr.DesignVariable(start=50, lower=1, upper=500)},
        variables={"S": load},
        limit_states={"g": "A - S"},
        objective="A",
    )
    assert hr.optimize(problem, target_beta=3).design["A"] == pytest.approx(law.isf(special.ndtr(-3)), rel=0.01)


def test_observations_beside_a_discrete_variable_need_no_stated_method():
    problem = hr.Problem(
        variables={"K": hr.Poisson(mean=3), "room": hr.Observed(data=[4.5, 5.5])}, limit_states={"g": "room - K"}
    )
    exact = stats.poisson(3).cdf([4, 5]).mean()
    assert hr.reliability(problem)["g"].mean_reliability == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize("kind", [hr.Normal, hr.Lognormal, hr.Gumbel, hr.Weibull, hr.Uniform, hr.Frechet])
def test_no_spread_is_a_constant(kind):
    for spread in ({"std": 0}, {"cov": "0 * 1"}):
        variables = {"R": hr.Normal(mean=300, std=50), "S": kind(mean=100, **spread)}
        found = hr.reliability(hr.Problem(variables=variables, limit_states={"g": "R - S + sqrt(S - 100)"}), "form")[
            "g"
        ]
        assert found.beta == pytest.approx(4)
        assert found.importance == {"R": 1, "S": 0}


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="SciPy 1.15 brought these objects")
def test_scipys_newer_objects_are_variables():
    normal = stats.Normal(mu=1, sigma=2)
    below = {
        normal: special.ndtr(-0.25),
        stats.truncate(normal, 0, 3): (special.ndtr(-0.25) - special.ndtr(-0.5))
        / (special.ndtr(1) - special.ndtr(-0.5)),
        3 * stats.make_distribution(stats.weibull_min)(c=2.0): -math.expm1(-1 / 36),
        stats.Mixture([normal, stats.Normal(mu=5, sigma=1)], weights=[0.1, 0.9]): special.ndtr([-0.25, -4.5])
        @ [0.1, 0.9],
    }
    for law, pf in below.items():
        problem = hr.Problem(variables={"x": law}, limit_states={"g": "x - 0.5"})
        assert hr.reliability(problem, "form", check_evaluations=0)["g"].pf == pytest.approx(pf, rel=1e-5)
    problem = problem.replace(variables={"x": normal})
    assert problem.describe() != problem.replace(variables={"x": stats.Normal(mu=1, sigma=2.5)}).describe()
    assert hr.reliability(problem, "monte-carlo", samples=1e5)["g"].pf == pytest.approx(below[normal], abs=5e-3)


def test_a_job_file_names_scipy_laws_and_sweeps_a_spread_to_zero(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text("""
        constants = { width = 2 }
        [variables]
        R = { distribution = "scipy.logistic", loc = 10, scale = "width / 2" }
        S = { distribution = "normal", mean = 3, std = 1 }
        K = { distribution = "scipy.hypergeom", M = 20, n = 7, N = 12 }
        [limit_states]
        g = "R - S"
        few = "K - 2.5"
        [sweep]
        "variables.S.std" = [0, 1]
    """)
    constant, random = hr.run_job(job).points
    exact = integrate.quad(lambda s: special.expit(s - 10) * stats.norm.pdf(s, 3), -7, 13)[0]
    assert constant["g"].pf == pytest.approx(special.expit(-7), rel=0.035)
    assert random["g"].pf == pytest.approx(exact, rel=0.035)
    assert random["few"].pf == pytest.approx(stats.hypergeom(20, 7, 12).cdf(2), rel=0.035)


@pytest.mark.parametrize(
    ("name", "advice"),
    [("gumble", "did you mean 'gumbel'"), ("weibull-max", "'scipy.weibull_max'"), ("log-gumbel", "; choose from")],
)
def test_an_unknown_name_never_leads_to_another_law(name, advice):
    with pytest.raises(hr.InputError, match=advice):
        distribution_class(name)
    assert distribution_class("Gumbel_min") is hr.GumbelMin


@pytest.mark.parametrize(
    ("kind", "truth"),
    [
        (hr.GumbelMin, stats.gumbel_l(300, 20)),
        (hr.Frechet, stats.invweibull(1.8, 0, 88)),
        (hr.Gev, stats.genextreme(-0.2, 15, 2)),
        (hr.Scipy.family("logistic"), stats.logistic(5, 2)),
        (hr.Scipy.family("fisk"), stats.fisk(4, 0, 2)),
    ],
)
def test_a_fit_by_likelihood_is_scipys(kind, truth):
    data = truth.rvs(60, random_state=1)
    held = {"floc": 0} if truth.support()[0] == 0 else {}
    fitted = truth.dist(*truth.dist.fit(data, *truth.args[:-2], loc=truth.args[-2], scale=truth.args[-1], **held))
    x = law_of(kind(data=data, fit="likelihood")).from_standard(np.array([-2.0, 2.0]))
    assert x == pytest.approx(fitted.ppf(special.ndtr([-2, 2])), rel=1e-3)


@pytest.mark.parametrize(("method", "costly"), [("form", False), ("edr", False), ("edr", True), ("auto", False)])
@pytest.mark.parametrize(("load", "least"), [(hr.Normal(mean=100, std=10), 130), (hr.Normal(mean=100, std=0), 100)])
def test_a_constant_that_moves_with_the_design_is_optimised(method, costly, load, least):
    problem = hr.Problem(
        variables={"R": hr.Normal(mean="d", std=0), "S": load},
        design={"d": {"start": 150, "lower": 50, "upper": 300}},
        limit_states={"g": hr.LimitState(python=lambda R, S: R - S, costly=costly)},
        objective="d",
    )
    assert hr.optimize(problem, method, target_beta=3).design["d"] == pytest.approx(least, rel=5e-3)


def test_the_only_measured_variable_may_lose_its_spread():
    variables = {"R": hr.Normal(mean=130, std=0, sample_size=5), "S": hr.Normal(mean=100, std=10)}
    problem = hr.Problem(variables=variables, limit_states={"g": "R - S"})
    assert hr.eri(problem, "form", target_beta=2)["g"].cri == 2
    for method in ("form", "auto"):
        found = hr.confidence(problem, method, target_beta=2, realisations=100)["g"]
        assert found.assured.beta == pytest.approx(3, abs=0.02)
