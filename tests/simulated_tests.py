"""Further tests of a normal strength and a normal load, simulated with NumPy and SciPy alone, for g = a R - S.

A variable is (mean, std, n). A true law is drawn from its posterior, n more values from that law, and the whole
analysis is made again on all 2n values.
"""

import numpy as np
from scipy import stats

TARGET = 3.0
CONFIDENCE = 0.9


def true_laws(variable, count, generator):
    mean, std, n = variable
    stds = std * np.sqrt((n - 1) / generator.chisquare(n - 1, count))
    return mean + stds * generator.standard_normal(count) / np.sqrt(n), stds


def doubled(variable, count, generator):
    """The variable as it is known after the tests, with a column of means and one of stds."""
    mean, std, n = variable
    old = stats.zscore(np.arange(n), ddof=1) * std + mean
    means, stds = true_laws(variable, count, generator)
    new = means[:, None] + stds[:, None] * generator.standard_normal((count, n))
    values = np.hstack([np.tile(old, (count, 1)), new])
    return values.mean(axis=1, keepdims=True), values.std(axis=1, ddof=1, keepdims=True), 2 * n


def least_area(strength, load, index, most=10.0):
    """The a at which (mean, std) of each give this index."""
    square = strength[0] ** 2 - (index * strength[1]) ** 2
    cross = strength[0] * load[0]
    with np.errstate(invalid="ignore"):
        area = (cross + np.sqrt(cross**2 - square * (load[0] ** 2 - (index * load[1]) ** 2))) / square
    return np.where(square > 0, np.minimum(area, most), most)


def factor(size):
    return stats.nct.ppf(CONFIDENCE, size - 1, TARGET * np.sqrt(size)) / np.sqrt(size)


def area_by_tolerance(strength, load, draws, generator):
    size = min(strength[2], load[2])
    return least_area(strength, load, factor(size))


def area_by_posterior(strength, load, draws, generator):
    areas = least_area(true_laws(strength, draws, generator), true_laws(load, draws, generator), TARGET)
    return np.quantile(areas, CONFIDENCE, axis=-1, method="hazen")


def assured_beta(strength, load, draws, generator):
    """At a = 1."""
    r_mean, r_std = true_laws(strength, draws, generator)
    s_mean, s_std = true_laws(load, draws, generator)
    return np.quantile((r_mean - s_mean) / np.hypot(r_std, s_std), 1 - CONFIDENCE, axis=-1, method="hazen")


def changes(analysis, strength, load, futures, draws=1000):
    """By variable: what doubling its sample adds to the outcome of `analysis`, in each future.

    Each analysis has so many `draws` of its own, whose noise averages out.
    """
    generator = np.random.default_rng(1)
    now = analysis(strength, load, 400_000, generator)
    shape = futures, draws
    return {
        "R": np.ravel(analysis(doubled(strength, futures, generator), load, shape, generator)) - now,
        "S": np.ravel(analysis(strength, doubled(load, futures, generator), shape, generator)) - now,
    }
