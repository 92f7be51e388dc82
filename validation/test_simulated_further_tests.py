"""The worth of data against long simulations of the further tests, in which each future is analysed anew.

The Weibull strength and the Gumbel load are each measured against a known partner, and Pf comes from quadrature.
"""

from functools import cache

import numpy as np
import pytest
from scipy import interpolate, special, stats

import hpcrel as hr
import simulated_tests as simulated
from strength_and_load import STRENGTHS, exact_pf

FUTURES = 4000
DRAWS = 1000


def solved(variables, task, area=2.2):
    design = {"a": hr.DesignVariable(start=area, lower=0.1, upper=10)}
    problem = hr.Problem(design=design, variables=variables, limit_states={"g": "a*R - S"}, objective="a")
    if task == "confidence":
        return hr.confidence(problem, target_beta=3, realisations=8192)
    return hr.optimize(problem, target_beta=3, sampling_rule=task, realisations=32_768)


def assert_agrees(result, gains):
    """Within the simulation's noise, and 5% of the width of the best variable's 80% range.

    As the manual says, the worst futures count only as the worst of the lattice: beyond it a design may not exist, and
    their mean depends on its bounds. Both means are printed.
    """
    width = max(np.ptp(np.quantile(each, [0.1, 0.9])) for each in gains.values())
    for name, whole in gains.items():
        each = np.maximum(whole, np.quantile(whole, 1 / 466))
        error = each.std() / np.sqrt(each.size)
        ends = np.quantile(each, [0.1, 0.9])
        own = result.worth_of_data[name]
        print(f"{name}: {own:.4f} for {each.mean():.4f} ± {error:.4f}, off by {(own - each.mean()) / width:.1%} of")
        print(f"   the range {np.round(result.further_tests.ranges[name], 3)} for {ends.round(3)}")
        print(f"   the mean of all futures is {whole.mean():.4f}")
        assert own == pytest.approx(each.mean(), abs=2 * error + 0.05 * width)
        assert result.further_tests.ranges[name] == pytest.approx(ends, abs=0.15 * width)


@pytest.mark.parametrize("task", ["confidence", "posterior", "tolerance"])
@pytest.mark.parametrize(("strength", "load"), [((300, 20, 8), (180, 15, 20)), ((300, 15, 30), (170, 30, 10))])
def test_normal_variables(task, strength, load):
    stated = {"R": strength, "S": load}
    variables = {name: hr.Normal(mean=mean, std=std, sample_size=size) for name, (mean, std, size) in stated.items()}
    if task == "confidence":
        gains = simulated.changes(simulated.assured_beta, strength, load, 10_000)
    else:
        changes = simulated.changes(getattr(simulated, f"area_by_{task}"), strength, load, 10_000)
        gains = {name: -each for name, each in changes.items()}
    assert_agrees(solved(variables, task, 1.0), gains)


def by_moments(values):
    return values.mean(axis=-1), values.std(axis=-1, ddof=1)


def by_likelihood(values):
    """The location and the scale of a Gumbel law of minima."""
    centred = values - values.mean(axis=-1, keepdims=True)
    scale = centred.std(axis=-1, keepdims=True)
    for _ in range(40):
        weights = special.softmax(centred / scale, axis=-1)
        scale = (scale + (weights * centred).sum(axis=-1, keepdims=True)) / 2
    return (scale * np.log(np.exp(centred / scale).mean(axis=-1, keepdims=True)))[..., 0] + values.mean(-1), scale[
        ..., 0
    ]


@cache
def pivots(law, estimator, size):
    return estimator(law.rvs(size=(40_000, size), random_state=size))


def true_laws(law, estimator, values, columns):
    """Locations and scales (data sets, draws) that the `values` (data sets, n) allow."""
    centres, spreads = estimator(values)
    centre_errors, spread_errors = (each[columns] for each in pivots(law, estimator, values.shape[1]))
    scales = spreads[:, None] / spread_errors
    return centres[:, None] - scales * centre_errors, scales


def simulate(law, estimator, values, outcome, level):
    """How the quantile of an `outcome` of the true law changes when the values are doubled."""
    generator = np.random.default_rng(1)
    locations, scales = true_laws(law, estimator, values[None], slice(None))
    now = np.quantile(outcome(locations, scales), level)
    new = locations.T[:FUTURES] + scales.T[:FUTURES] * law.rvs(size=(FUTURES, values.size), random_state=generator)
    pooled = np.hstack([np.tile(values, (FUTURES, 1)), new])
    columns = generator.integers(40_000, size=(FUTURES, DRAWS))
    then = np.quantile(outcome(*true_laws(law, estimator, pooled, columns)), level, axis=1, method="hazen")
    return now, then, pooled


def tabulated(pf, firsts, seconds):
    """Beta as a function of two parameters, and the first at which it reaches an index."""
    betas = np.array([-special.ndtri(np.clip(pf(firsts, second), 1e-300, 1 - 1e-16)) for second in seconds])
    beta = interpolate.RegularGridInterpolator((seconds, firsts), betas, bounds_error=False, fill_value=None)

    def needed(index, second):
        return np.interp(second, seconds, [np.interp(index, row, firsts) for row in betas])

    return lambda first, second: beta((second, first)), needed


@pytest.mark.parametrize(
    ("task", "fit"),
    [
        ("confidence", None),
        ("confidence", "likelihood"),
        pytest.param("posterior", None, marks=pytest.mark.xfail(strict=True, reason="off by 7%, as the manual says")),
        ("posterior", "likelihood"),
        ("tolerance", None),
    ],
)
def test_a_weibull_strength(task, fit):
    estimator = by_likelihood if fit else by_moments
    logs = np.log(STRENGTHS)
    beta, needed = tabulated(lambda x, scale: exact_pf(1, x, scale), np.linspace(4, 9, 251), np.linspace(0.01, 0.4, 79))
    result = solved({"R": hr.Weibull(data=STRENGTHS, fit=fit), "S": hr.Gumbel(mean=100, std=15)}, task)
    if task == "confidence":
        now, then, _ = simulate(stats.gumbel_l, estimator, logs, lambda x, scale: beta(x + np.log(2.2), scale), 0.1)
        return assert_agrees(result, {"R": then - now})

    def area(location, scale, index=3.0):
        return np.minimum(np.exp(needed(index, scale) - location), 10)

    def by_tolerance(values):
        mean, std = by_moments(np.exp(values))
        scales = np.linspace(0.01, 0.5, 500)
        scale = np.interp(std / mean, stats.weibull_min.std(1 / scales) / special.gamma(1 + scales), scales)
        return area(np.log(mean / special.gamma(1 + scale)), scale, simulated.factor(values.shape[1]))

    now, then, pooled = simulate(stats.gumbel_l, estimator, logs, area, 0.9)
    if task == "tolerance":
        now = np.maximum(now, by_tolerance(logs[None]))
        then = np.maximum(then, by_tolerance(pooled))
    return assert_agrees(result, {"R": now - then})


@pytest.mark.parametrize("task", ["confidence", "posterior", "tolerance"])
def test_a_gumbel_load(task):
    loads = np.array([92.0, 118.5, 101.3, 87.9, 135.2, 96.4, 109.8, 83.1, 104.0, 91.7, 122.6, 98.8])
    nodes = np.linspace(-7, 7, 141)[:, None]
    strengths = 100 * np.exp(0.08 * nodes)

    def pf(areas, ratio):
        """For a location of 100, and a scale of `ratio` times that."""
        return 0.1 * stats.norm.pdf(nodes[:, 0]) @ stats.gumbel_r.sf(areas * strengths, 100, 100 * ratio)

    def area(location, scale, index=3.0):
        return needed(index, scale / location) * location / 100

    def by_tolerance(values):
        mean, std = by_moments(values)
        scale = std * np.sqrt(6) / np.pi
        return area(mean - np.euler_gamma * scale, scale, simulated.factor(values.shape[1]))

    beta, needed = tabulated(pf, np.linspace(0.8, 10, 231), np.linspace(0.02, 0.6, 59))
    strength = hr.Lognormal(mean=100 * np.exp(0.08**2 / 2), cov=np.sqrt(np.expm1(0.08**2)))
    result = solved({"R": strength, "S": hr.Gumbel(data=loads.tolist())}, task)
    if task == "confidence":
        now, then, _ = simulate(stats.gumbel_r, by_moments, loads, lambda x, scale: beta(220 / x, scale / x), 0.1)
        return assert_agrees(result, {"S": then - now})
    now, then, pooled = simulate(stats.gumbel_r, by_moments, loads, area, 0.9)
    if task == "tolerance":
        now = np.maximum(now, by_tolerance(loads[None]))
        then = np.maximum(then, by_tolerance(pooled))
    return assert_agrees(result, {"S": now - then})
