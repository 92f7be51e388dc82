"""Bounds on a quantile from data, by textbook formulas that share nothing with hpcrel. A row of `x` is a data set.

`side` is -1 for a strength, whose lower quantile matters, and 1 for a load. The quantile is that at beta = 3.
"""

from functools import cache

import numpy as np
from scipy import special, stats

BETA, CONFIDENCE = 3.0, 0.9
TAIL = special.ndtr(-BETA)
USUAL = ("normal", "lognormal", "weibull", "gumbel")
COV = {-1: 0.1, 1: 0.2}


def truth(name, side):
    """With a mean of about 100."""
    cov = COV[side]
    return {
        "normal": stats.norm(100, 100 * cov),
        "lognormal": stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=100 / np.sqrt(1 + cov**2)),
        "weibull": stats.weibull_min(1.2 / cov, scale=100 * (1 + 0.4 * cov)),
        "gumbel": stats.gumbel_r(100 - 45 * cov, 78 * cov),
        "gumbel-min": stats.gumbel_l(100 + 45 * cov, 78 * cov),
        "gamma": stats.gamma(cov**-2, scale=100 * cov**2),
        "logistic": stats.logistic(100, 55.13 * cov),
    }[name]


def true_quantile(law, side):
    return law.isf(TAIL) if side > 0 else law.ppf(TAIL)


def holds(bounds, law, side):
    return side * np.asarray(bounds) >= side * true_quantile(law, side)


def fit_minima(y, measured=None):
    """Location, scale and log-likelihood of Gumbel's law of minima. Values that are not `measured` are run-outs."""
    measured = np.ones(y.shape, dtype=bool) if measured is None else measured
    count = measured.sum(axis=1)
    top = y.max(axis=1)
    below = y - top[:, None]
    mean = (below * measured).sum(axis=1) / count
    scale = 0.78 * y.std(axis=1)
    for _ in range(10):
        weights = special.softmax(below / scale[:, None], axis=1)
        first = (weights * below).sum(axis=1)
        variance = (weights * below**2).sum(axis=1) - first**2
        scale = scale - (scale - first + mean) / (1 + variance / scale**2)
    location = top + scale * np.log(np.exp(below / scale[:, None]).sum(axis=1) / count)
    z = (y - location[:, None]) / scale[:, None]
    return location, scale, (z * measured - np.exp(z)).sum(axis=1) - count * np.log(scale)


def _fit_normal(y):
    std = y.std(axis=1)
    return y.mean(axis=1), std, stats.norm.logpdf(y, y.mean(axis=1)[:, None], std[:, None]).sum(axis=1)


def _fit_logistic(y):
    location = y.mean(axis=1)
    scale = 0.55 * y.std(axis=1)
    for _ in range(15):
        z = (y - location[:, None]) / scale[:, None]
        location = location + 3 * scale * np.tanh(z / 2).mean(axis=1)
        scale = scale * (1 + ((z * np.tanh(z / 2)).mean(axis=1) - 1) / 1.43)
    return location, scale, stats.logistic.logpdf(y, location[:, None], scale[:, None]).sum(axis=1)


def normal_bound(y, side, score=BETA, confidence=CONFIDENCE):
    size = y.shape[1]
    factor = stats.nct.ppf(confidence, size - 1, score * np.sqrt(size)) / np.sqrt(size)
    return y.mean(axis=1) + side * factor * y.std(axis=1, ddof=1)


def minima_bound(y, side, measured=None, tail=TAIL, confidence=CONFIDENCE):
    """Lawless's conditional bound for Gumbel's law of minima: one integral over the ratio z of the scales."""
    measured = np.ones(y.shape, dtype=bool) if measured is None else measured
    count = measured.sum(axis=1)[:, None]
    location, scale, _ = fit_minima(y, measured)
    residuals = (y - location[:, None]) / scale[:, None]
    z = np.exp(np.linspace(-7, 4.5, 48) / np.sqrt(count))
    sums = np.stack([special.logsumexp(residuals * column[:, None], axis=1) for column in z.T], axis=1)
    total = (residuals * measured).sum(axis=1)[:, None]
    weights = special.softmax((count - 1) * np.log(z) + z * total - count * sums, axis=1)
    reduced = np.log(-np.log1p(-tail)) if side < 0 else np.log(-np.log(tail))
    low = np.full(len(y), -60.0)
    high = np.full(len(y), 20.0)
    for _ in range(17):
        middle = (low + high) / 2
        above = weights * special.gammaincc(count, np.exp(np.minimum(reduced - middle[:, None] * z + sums, 50)))
        rises = 1 - above.sum(axis=1) > (confidence if side < 0 else 1 - confidence)
        low = np.where(rises, middle, low)
        high = np.where(rises, high, middle)
    return location + scale * (low + high) / 2


@cache
def _pivotal_factor(fit, standard, size, side):
    location, scale, _ = fit(standard.rvs(size=(20_000, size), random_state=1))
    return np.quantile((true_quantile(standard, side) - location) / scale, 0.5 + side * (CONFIDENCE - 0.5))


def _pivotal_bound(fit, standard, y, side):
    location, scale, _ = fit(y)
    return location + _pivotal_factor(fit, standard, y.shape[1], side) * scale


def family_bounds(x, side, families=USUAL, conditional=True):
    """By family: the log-likelihood and the bound. Without `conditional`, the bounds are plain pivotal ones."""
    positive = (x > 0).all(axis=1)
    logs = np.log(np.abs(x))
    jacobian = np.where(positive, logs.sum(axis=1), np.inf)

    def of_minima(y, side):
        return minima_bound(y, side) if conditional else _pivotal_bound(fit_minima, stats.gumbel_l, y, side)

    formulas = {
        "normal": lambda: (_fit_normal(x)[2], normal_bound(x, side)),
        "lognormal": lambda: (_fit_normal(logs)[2] - jacobian, np.exp(normal_bound(logs, side))),
        "weibull": lambda: (fit_minima(logs)[2] - jacobian, np.exp(of_minima(logs, side))),
        "gumbel": lambda: (fit_minima(-x)[2], -of_minima(-x, -side)),
        "gumbel-min": lambda: (fit_minima(x)[2], of_minima(x, side)),
        "scipy.logistic": lambda: (_fit_logistic(x)[2], _pivotal_bound(_fit_logistic, stats.logistic, x, side)),
    }
    return {name: formulas[name]() for name in families}


def worst_bound(by_family, side):
    """Of the families within a likelihood ratio of 50 of the best."""
    likelihoods, bounds = np.array(list(by_family.values())).transpose(1, 0, 2)
    kept = likelihoods >= likelihoods.max(axis=0) - np.log(50)
    return side * np.where(kept, side * bounds, -np.inf).max(axis=0)


def batch_bound(x, side, draws=4000):
    """For normal values x (data sets, batches, values), from Box and Tiao's posterior of the two variances."""
    _, batches, size = x.shape
    rng = np.random.default_rng(7)
    within = x.var(axis=2).sum(axis=1)[:, None] * size / rng.chisquare(batches * (size - 1), draws)
    # The variance of a batch's mean, times its size. It cannot be below that within a batch.
    squares = x.mean(axis=2).var(axis=1)[:, None] * batches * size
    weights = special.chdtr(batches - 1, squares / within)
    between = squares / special.chdtri(batches - 1, 1 - weights * rng.random(draws))
    means = x.mean(axis=(1, 2))[:, None] + np.sqrt(between / (batches * size)) * rng.normal(size=draws)
    outward = side * means + BETA * np.sqrt(within + (between - within) / size)
    return side * np.quantile(outward, CONFIDENCE, axis=1, weights=weights, method="inverted_cdf")


def product_bound(variable, side):
    """What hpcrel designs for: the variable's value at its conservative index."""
    import hpcrel as hr
    from hpcrel.epistemic.few_samples.sampling_rules import SamplingRule
    from hpcrel.evaluation.evaluator import Evaluator
    from hpcrel.evaluation.space import Space

    space = Space(Evaluator(hr.Problem(variables={"x": variable}, limit_states={"g": f"{-side} * x"})))
    index = SamplingRule().conservative_index(space, "g", BETA).cri
    return space.named_point(np.array([side * index]))["x"]
