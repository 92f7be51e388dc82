"""A redesign problem that reduces to one integral, with Kriging written out from its formulas.

The cheap model is g = d - S, with S standard normal however it is composed, and the error depends on d alone.
"""

import numpy as np
from scipy import integrate, optimize, special

import hpcrel as hr

TESTED, ERRORS = np.array([0.0, 1.5, 6.5, 8.0]), np.array([-0.1, -0.3, 0.1, -0.2])
LENGTH, STD, TEST_LOAD = 2.4, 0.5, 2.0
MARGINS = {"initial": 1.4, "lower": 1.1, "upper": 1.8, "redesign": 1.2}


def kriging(points, values, lengths, std):
    """The mean and the covariance of ordinary Kriging, as functions of points (inputs, n)."""

    def correlation(a, b):
        return np.exp(-0.5 * (((a[:, :, None] - b[:, None]) / np.reshape(lengths, (-1, 1, 1))) ** 2).sum(axis=0))

    inverse = np.linalg.inv(correlation(points, points))
    sums = inverse.sum(axis=0)
    trend = sums @ values / sums.sum()

    def mean(z):
        return trend + correlation(z, points) @ inverse @ (values - trend)

    def covariance(a, b):
        left, right = correlation(a, points), correlation(b, points)
        of_trend = np.outer(1 - left @ sums, 1 - right @ sums) / sums.sum()
        return std**2 * (correlation(a, b) - left @ inverse @ right.T + of_trend)

    return mean, covariance


_mean, _covariance = kriging(TESTED[None], ERRORS, [LENGTH], STD)


def mean(d):
    return d + _mean(np.array([[d]]))[0]


def covariance(d, other):
    return _covariance(np.array([[d]]), np.array([[other]]))[0, 0]


def cheapest(margin, bounds):
    lower, upper = bounds
    if margin(lower) >= 0 or margin(upper) <= 0:
        return lower if margin(lower) >= 0 else upper
    return optimize.brentq(margin, lower, upper, xtol=1e-13)


class Reference:
    """`sides` is 2 if the load fails the design in either direction."""

    def __init__(self, margins=MARGINS, bounds=(0, 8), sides=1):
        self.margins, self.bounds, self.sides = margins, bounds, sides
        self.initial = cheapest(lambda d: mean(d) - TEST_LOAD - margins["initial"], bounds)
        self.predicted, self.std = mean(self.initial) - TEST_LOAD, covariance(self.initial, self.initial) ** 0.5
        self.lower, self.upper = ((margins[key] - self.predicted) / self.std for key in ("lower", "upper"))

    def calibrated(self, d, surprise):
        return mean(d) + covariance(d, self.initial) / self.std * surprise

    def design(self, surprise):
        if self.lower <= surprise <= self.upper:
            return self.initial
        return cheapest(lambda d: self.calibrated(d, surprise) - TEST_LOAD - self.margins["redesign"], self.bounds)

    def pf(self, surprise):
        d = self.design(surprise)
        left = covariance(d, d) - (covariance(d, self.initial) / self.std) ** 2
        return self.sides * special.ndtr(-self.calibrated(d, surprise) / np.sqrt(1 + left))

    def expected(self, function):
        def weighted(surprise):
            return function(surprise) * np.exp(-(surprise**2) / 2) / np.sqrt(2 * np.pi)

        limits = np.clip([-6, self.lower, self.upper, 6], -6, 6)
        return sum(integrate.quad(weighted, *limits[k : k + 2], epsrel=1e-5)[0] for k in range(3))


def problem(g="d - s", variables=None, **fields):
    fields = {"design": {"d": {"lower": 0, "upper": 8}}, "objective": "d"} | fields
    return hr.Problem(variables=variables or {"s": hr.Normal(mean=0, std=1)}, limit_states={"g": g}, **fields)


def settings(**changes):
    """The tests give g at the mean of S."""
    error_model = {
        "tests": {"d": TESTED, "margin": TESTED + ERRORS},
        "inputs": ["d"],
        "length_scales": {"d": LENGTH / 8},
        "std": STD,
    }
    keys = {"error_model": error_model, "test_point": {"s": TEST_LOAD}, "margins": MARGINS, "realisations": 256}
    return {key: value for key, value in (keys | changes).items() if value is not None}
