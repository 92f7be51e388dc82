"""How often the interval of an updated Pf holds the truth, which is by quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

import hpcrel as hr

SEEDS = 100
STANDARD = {name: hr.Normal(mean=0, std=1) for name in "ab"}
# The evidence on a, its likelihood, and the limit state's threshold for a + b.
CASES = {
    "a proof load": ("a < 0.6", lambda a: a < 0.6, 3.5),
    "evidence of one in a million": ("a > 4.753", lambda a: a > 4.753, 8),
    "a skewed measurement": (
        {"formula": "exp(0.3*a)", "measured": 1.3, "std": 0.1},
        lambda a: stats.norm.pdf(np.exp(0.3 * a), 1.3, 0.1),
        4.5,
    ),
    "a measurement with two explanations": (
        {"formula": "a^2", "measured": 2, "std": 0.2},
        lambda a: stats.norm.pdf(a**2, 2, 0.2),
        4,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_intervals_cover(name):
    evidence, likelihood, threshold = CASES[name]
    a = np.linspace(-9, 9, 1_800_001)
    posterior = stats.norm.pdf(a) * likelihood(a)
    truth = integrate.trapezoid(posterior * stats.norm.sf(threshold - a)) / integrate.trapezoid(posterior)
    problem = hr.Problem(variables=STANDARD, limit_states={"g": f"{threshold} - a - b"}, evidence={"seen": evidence})
    intervals = [
        hr.reliability(problem, target_cov=0.05, max_evaluations=20_000, seed=seed)["g"].ci95 for seed in range(SEEDS)
    ]
    covering = sum(low <= truth <= high for low, high in intervals)
    print(f"{name}: {covering} of {SEEDS}")
    assert covering >= stats.binom.ppf(0.01, SEEDS, 0.95)
