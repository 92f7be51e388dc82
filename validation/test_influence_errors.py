"""The standard errors of the influence cover the true values, over many seeds."""

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr

SEEDS = 100
NORMAL = stats.norm()
METHODS = [hr.MonteCarlo(samples=5e4), hr.Importance(samples=4000), hr.Splitting(particles=4000)]


def index(mean, std):
    """Of 18 + 2 u - S, with a uniform S: the integral of Φ is t Φ(t) + φ(t)."""
    ends = (mean + np.sqrt(3) * std * np.array([-1, 1]) - 18) / 2
    return NORMAL.isf(np.diff(ends * NORMAL.cdf(ends) + NORMAL.pdf(ends))[0] / np.diff(ends)[0])


CASES = {
    "normal": (
        hr.Normal(mean=10, std=2),
        {"alpha": -(0.5**0.5), "share": 0.5, "by_mean": -(8**-0.5), "by_std": -(0.5**0.5)},
    ),
    "uniform": (
        hr.Uniform(mean=10, std=3),
        {
            "by_mean": (index(10.001, 3) - index(9.999, 3)) / 0.002,
            "by_std": (index(10, 3.001) - index(10, 2.999)) / 0.002,
        },
    ),
}


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize("case", CASES)
def test_two_standard_errors_cover_the_truth(case, method):
    load, truth = CASES[case]
    problem = hr.Problem(variables={"R": hr.Normal(mean=18, std=2), "S": load}, limit_states={"g": "R - S"})
    estimates = [hr.reliability(problem, method, seed=seed)["g"] for seed in range(SEEDS)]
    found = [each.influence["S"] for each in estimates if each.influence]
    assert len(found) >= 0.95 * SEEDS
    for key, value in truth.items():
        misses = np.array([(getattr(each, key) - value) / getattr(each, f"{key}_error") for each in found])
        covered = (np.abs(misses) < 2).mean()
        print(case, method.name, key, f"covered {covered:.2f}, mean {misses.mean():.2f}, std {misses.std():.2f}")
        # Three standard errors of a share of 95% in so many seeds.
        assert covered >= 0.88
        assert misses.std() > 0.6
