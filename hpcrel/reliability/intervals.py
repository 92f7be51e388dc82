"""95% confidence intervals for counted and for weighted events."""

import math

from scipy import special

Z95 = 1.959963984540054
# 99.9% over 95%, in standard errors: an optimum lies on its target, and a sound one must not be called unsafe.
BEYOND_DOUBT = 3.2905 / 1.96


def least_beyond_doubt(pf: float, lower: float) -> float:
    """The lower end of a 99.9% interval on a positive `pf`, from that of its 95% interval."""
    return float(pf * (lower / pf) ** BEYOND_DOUBT)


def binomial_interval(count: int, trials: int, tail: float = 0.025) -> tuple[float, float]:
    """The exact interval of Clopper and Pearson (1934), with the risk `tail` at each end. It never has zero width."""
    lower = float(special.betaincinv(count, trials - count + 1, tail)) if count else 0.0
    upper = float(special.betainccinv(count + 1, trials - count, tail)) if count < trials else 1.0
    return lower, upper


def weighted_interval(total: float, squares: float, largest: float, trials: int) -> tuple[float, float]:
    """For the mean of weights that are 0 where no event occurs: the gamma interval of Fay and Feuer (1997).

    Its upper end allows for one more event with the `largest` weight, so it holds where few weights carry the sum.
    """
    variance = max(squares - total**2 / trials, largest**2)

    def quantile(mean: float, variance: float, level: float) -> float:
        return float(special.gammaincinv(mean**2 / variance, level)) * variance / mean / trials

    return quantile(total, variance, 0.025), quantile(total + largest, variance + largest**2, 0.975)


def paired_difference_interval(only_first: int, only_second: int, trials: int) -> tuple[float, float]:
    """For P(first) - P(second) on common samples, from the samples in which just one occurs.

    The two exact intervals are joined by recovering their variances (Zou and Donner 2008): sound at small counts.
    """
    first, second = only_first / trials, only_second / trials
    (low1, high1), (low2, high2) = binomial_interval(only_first, trials), binomial_interval(only_second, trials)
    opposed = math.sqrt(first * second / ((1 - first) * (1 - second))) if first * second else 0.0

    def reach(a: float, b: float) -> float:
        return math.sqrt(a * a + b * b + 2 * opposed * a * b)

    return first - second - reach(first - low1, high2 - second), first - second + reach(high1 - first, second - low2)
