"""A Weibull strength from 15 values against a known Gumbel load, with its confidence by quadrature.

The laws that the data allow follow from simulated errors in the mean and the standard deviation of the logarithms.
"""

from functools import cache

import numpy as np
from scipy import special, stats

import hpcrel as hr

STRENGTHS = [95.2, 108.1, 88.4, 103.9, 111.0, 99.3, 79.6, 104.4, 101.8, 93.0, 107.2, 98.5, 113.4, 90.7, 102.6]
LOAD = stats.gumbel_r(100 - np.euler_gamma * 15 * 6**0.5 / np.pi, 15 * 6**0.5 / np.pi)


def rod(start, strengths=STRENGTHS):
    return hr.Problem(
        design={"a": hr.DesignVariable(start=start, lower=0.5, upper=20)},
        variables={"R": hr.Weibull(data=strengths), "S": hr.Gumbel(mean=100, std=15)},
        limit_states={"g": "R*a - S"},
        objective="a",
    )


def exact_pf(a, location, scale):
    """For log R = location + scale × a standard Gumbel variable of minima."""
    nodes = np.linspace(-4, 7, 56)[:, None]
    weights = stats.norm.pdf(nodes[:, 0]) * 0.2
    loads = LOAD.isf(special.ndtr(-nodes))
    return weights @ -np.expm1(-np.exp(np.minimum((np.log(loads / a) - location) / scale, 50)))


@cache
def _pivots():
    simulated = stats.gumbel_l.rvs(size=(40_000, 15), random_state=1)
    return simulated.mean(axis=1), simulated.std(axis=1, ddof=1)


def exact_confidence(a, strengths=STRENGTHS, pf=1.3499e-3):
    """That Pf is no higher than this, which by default is beta 3."""
    means, stds = _pivots()
    logs = np.log(strengths)
    scale = logs.std(ddof=1) / stds
    return np.mean(exact_pf(a, logs.mean() - scale * means, scale) <= pf)
