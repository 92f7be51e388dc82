"""Maximum likelihood for Kriging, with the trend and the variance concentrated out (Jones, Schonlau and Welch 1998).

    ln L = -n/2 ln(2πe σ²) - 1/2 ln|R|,    σ² = (y - b)ᵀR⁻¹(y - b) / n

scikit-learn's own search has no estimated trend, and its gradient holds n² × inputs numbers; this one holds n².
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from hpcrel.base.arrays import Floats, Integers
from hpcrel.surrogate.kriging import LEAST_NUGGET, KernelName, Kriging, correlate, interpolate
from hpcrel.surrogate.latin_hypercube import latin_hypercube

Nugget = float | Literal["fit"]

# Length scales, as multiples of each input's range: their limits, and where searches start.
LIMITS, STARTS = (0.01, 100.0), (0.2, 5.0)
# The starts are compared on this many points, and only the best is finished on all.
SCREENING_POINTS = 200


@dataclass(frozen=True)
class Likelihood:
    """ln L and its derivatives: in the logarithms of the length scales and of the nugget, and in the values."""

    value: float
    by_scales: Floats
    by_nugget: float
    by_values: Floats


def likelihood(points: Floats, values: Floats, length_scales: Floats, kernel: KernelName, nugget: float) -> Likelihood:
    count, nugget = len(values), max(nugget, LEAST_NUGGET)
    scaled = np.ascontiguousarray((points - points.mean(axis=1, keepdims=True)) / np.reshape(length_scales, (-1, 1)))
    slopes = np.empty((count, count))
    matrix = correlate(scaled.T.copy(), scaled, kernel, slopes)
    matrix.flat[:: count + 1] += nugget
    factor, fault = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if fault:
        if not nugget < 1:
            raise ValueError("Kriging needs finite points and length scales")
        return likelihood(points, values, length_scales, kernel, 10 * nugget)
    whitened, ones = lapack.dtrtrs(factor, np.column_stack([values - values.mean(), np.ones(count)]), lower=1)[0].T
    residuals = whitened - ones * (ones @ whitened) / (ones @ ones)
    variance = max(float(residuals @ residuals) / count, 1e-300)
    value = -0.5 * count * math.log(2 * math.pi * math.e * variance) - float(np.log(np.diag(factor)).sum())
    weights = lapack.dtrtrs(factor, residuals, lower=1, trans=1)[0]
    # d ln L = 1/2 Σ sensitivity × dR. LAPACK fills one triangle of the inverse, which therefore counts twice.
    inverse = lapack.dpotri(factor, lower=1, overwrite_c=1)[0].T
    by_nugget = 0.5 * nugget * float(weights @ weights / variance - np.trace(inverse))
    sensitivity = (np.outer(weights, weights / variance) - 2 * inverse) * slopes
    sensitivity.flat[:: count + 1] = 0
    sums = sensitivity.sum(axis=0) + sensitivity.sum(axis=1)
    by_scales = 0.5 * scaled**2 @ sums - np.einsum("ki,ki->k", scaled @ sensitivity, scaled)
    return Likelihood(value, by_scales, by_nugget, -weights / variance)


def log_likelihood(
    points: Floats, values: Floats, length_scales: Floats, kernel: KernelName = "matern", nugget: float = 0.0
) -> float:
    return likelihood(points, values, length_scales, kernel, nugget).value


@dataclass(frozen=True)
class Hyperparameters:
    """With a `gap`, the process is that of ln(gap + value)."""

    length_scales: Floats
    nugget: float
    gap: float | None = None
    log_likelihood: float = -math.inf


def most_likely(
    points: Floats,
    values: Floats,
    kernel: KernelName,
    nugget: Nugget = 0.0,
    starts: int = 5,
    *,
    bounds: tuple[Floats | float, Floats | float] | None = None,
    known: Hyperparameters | None = None,
    logarithmic: bool = False,
) -> Hyperparameters:
    """The best of local searches from `known` and from `starts` scattered places. It uses no seed.

    If `logarithmic`, the least value must be 0, and the gap is estimated too (Box and Cox 1964).
    """
    from scipy.optimize import minimize

    inputs, count = points.shape
    ranges = np.where(np.ptp(points, axis=1) > 0, np.ptp(points, axis=1), 1.0)
    spread = float(np.median(values[values > 0])) if logarithmic else 1.0
    shortest, longest = bounds or (LIMITS[0] * ranges, LIMITS[1] * ranges)
    nuggets = (LEAST_NUGGET, 1.0) if nugget == "fit" else (max(nugget, LEAST_NUGGET),) * 2
    # The likelihood grows without limit as the gap closes, so the gap has a floor.
    gaps = (0.01 * spread, 1e3 * spread) if logarithmic else (1.0, 1.0)
    lower = np.log([*np.full(inputs, shortest), nuggets[0], gaps[0]])
    upper = np.log([*np.full(inputs, longest), nuggets[1], gaps[1]])

    def search(start: Floats, chosen: Integers | slice, iterations: int) -> tuple[float, Floats]:
        x, y = points[:, chosen], values[chosen]

        def loss(logarithms: Floats) -> tuple[float, Floats]:
            *scales, noise, gap = np.exp(logarithms)
            modelled = np.log(gap + y) if logarithmic else y
            found = likelihood(x, modelled, np.array(scales), kernel, noise)
            value = found.value - (modelled.sum() if logarithmic else 0.0)
            by_gap = (found.by_values - 1) @ (gap / (gap + y)) if logarithmic else 0.0
            return -value / len(y), -np.array([*found.by_scales, found.by_nugget, by_gap]) / len(y)

        options = {"maxfun": iterations, "maxls": 6, "ftol": 1e-6, "gtol": 1e-4}
        limits = list(zip(lower, upper, strict=True))
        found = minimize(
            loss, np.clip(start, lower, upper), jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        return float(found.fun), found.x

    generator = np.random.default_rng(count)
    first, last = (lower[:inputs], upper[:inputs]) if bounds else np.log(np.outer(STARTS, ranges))
    places = first + (last - first) * latin_hypercube(generator, inputs, starts, exchanges=0).T
    origins = [np.array([*place, math.log(1e-6), math.log(spread)]) for place in places]
    origins += [np.log([*known.length_scales, known.nugget, known.gap or 1.0])] if known else []
    screening = generator.permutation(count)[:SCREENING_POINTS] if count > SCREENING_POINTS else slice(None)
    least, best = min((search(origin, screening, 80) for origin in origins), key=lambda found: found[0])
    if count > SCREENING_POINTS:
        least, best = search(best, slice(None), 25)
    *scales, noise, gap = np.exp(best).tolist()
    return Hyperparameters(np.array(scales), noise, gap if logarithmic else None, -least * count)


def fit_kriging(
    points: Floats,
    values: Floats,
    kernel: KernelName = "matern",
    nugget: Nugget = 0.0,
    starts: int = 5,
    bounds: tuple[Floats | float, Floats | float] | None = None,
) -> Kriging:
    """The most likely model of `values` (n) at `points` (inputs, n), with its length scales within `bounds`."""
    found = most_likely(points, values, kernel, nugget, starts, bounds=bounds)
    return interpolate(points, values, found.length_scales, kernel, found.nugget)
