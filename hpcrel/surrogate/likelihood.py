"""Maximum likelihood for Kriging, with the trend and the variance concentrated out (Jones, Schonlau and Welch 1998).

    ln L = -n/2 ln(2πe σ²) - 1/2 ln|R|,    σ² = (y - b)ᵀR⁻¹(y - b) / n

With a linear trend it is the restricted likelihood (Patterson and Thompson 1971), since the plain one takes the fitted
slopes for known and so shortens the length scales: n becomes n - p, and ln|FᵀR⁻¹F| joins ln|R|.

scikit-learn's own search has no estimated trend, and its gradient holds n² × inputs numbers; this one holds n².
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from hpcrel.base.arrays import Floats, Integers
from hpcrel.surrogate.kriging import LEAST_NUGGET, KernelName, Kriging, correlate, interpolate, trend_axes, trend_basis
from hpcrel.surrogate.latin_hypercube import latin_hypercube

Nugget = float | Literal["fit"]

# Length scales, as multiples of each input's range: their limits, and where searches start.
LIMITS, STARTS = (0.01, 100.0), (0.2, 5.0)
# The starts are compared on this many points, and only the best is finished on all.
SCREENING_POINTS = 200
# The gap below a logarithm, over the median of the values. The likelihood grows without limit as the gap closes.
GAPS = (1e-4, 1e3)
# A new ridge takes over from the single inputs, whose length scales start so much longer.
RELAXED = 1.5


@dataclass(frozen=True)
class Likelihood:
    """ln L and its derivatives: in the logarithms of the length scales and of the nugget, and in the values.

    `by_metric` is twice its derivative in M, where a squared distance is ΔxᵀMΔx.
    """

    value: float
    by_scales: Floats
    by_nugget: float
    by_values: Floats
    by_metric: Floats


def likelihood(
    points: Floats,
    values: Floats,
    length_scales: Floats,
    kernel: KernelName,
    nugget: float,
    basis: Floats | None = None,
    ridges: Floats | None = None,
) -> Likelihood:
    """With the `basis` (terms, n) of a linear trend, it is the restricted likelihood."""
    count = len(values)
    nugget = max(nugget, LEAST_NUGGET)
    centred = points - points.mean(axis=1, keepdims=True)
    scaled = np.ascontiguousarray(centred / np.reshape(length_scales, (-1, 1)))
    if ridges is not None:
        scaled = np.vstack([scaled, ridges @ centred])
    slopes = np.empty((count, count))
    matrix = correlate(scaled.T.copy(), scaled, kernel, slopes)
    matrix.flat[:: count + 1] += nugget
    factor, fault = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if fault:
        if not nugget < 1:
            raise ValueError("Kriging needs finite points and length scales")
        return likelihood(points, values, length_scales, kernel, 10 * nugget, basis, ridges)
    terms = np.ones(count) if basis is None else basis.T
    whitened = lapack.dtrtrs(factor, np.column_stack([values - values.mean(), terms]), lower=1)[0]
    reflections, multipliers, *_ = lapack.dgeqrf(whitened[:, 1:])
    orthonormal = lapack.dorgqr(reflections, multipliers)[0]
    residuals = whitened[:, 0] - orthonormal @ (whitened[:, 0] @ orthonormal)
    freedom = count if basis is None else count - len(basis)
    variance = max(float(residuals @ residuals) / freedom, 1e-300)
    value = -0.5 * freedom * math.log(2 * math.pi * math.e * variance) - float(np.log(factor.diagonal()).sum())
    solved = lapack.dtrtrs(factor, np.column_stack([residuals, orthonormal]), lower=1, trans=1)[0]
    weights = solved[:, 0]
    # d ln L = 1/2 Σ sensitivity × dR. LAPACK fills one triangle of the inverse, which therefore counts twice.
    inverse = lapack.dpotri(factor, lower=1, overwrite_c=1)[0].T
    sensitivity = np.outer(weights, weights / variance)
    if basis is not None:
        value -= float(np.log(np.abs(reflections.diagonal())).sum())
        sensitivity += solved[:, 1:] @ solved[:, 1:].T
    by_nugget = 0.5 * nugget * float(sensitivity.trace() - inverse.trace())
    sensitivity -= 2 * inverse
    sensitivity *= slopes
    sensitivity.flat[:: count + 1] = 0
    sums = sensitivity.sum(axis=0) + sensitivity.sum(axis=1)
    across = centred @ sensitivity @ centred.T
    by_metric = 0.5 * (across + across.T - (centred * sums) @ centred.T)
    return Likelihood(
        value, -by_metric.diagonal() / np.square(length_scales), by_nugget, -weights / variance, by_metric
    )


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
    ridges: Floats | None = None


def most_likely(
    points: Floats,
    values: Floats,
    kernel: KernelName,
    nugget: Nugget = 0.0,
    starts: int = 5,
    *,
    bounds: tuple[Floats | float, Floats | float] | None = None,
    known: Hyperparameters | None = None,
    gap: float | None = None,
    linear: bool = False,
) -> Hyperparameters:
    """The best of local searches from `known` and from `starts` scattered places. It uses no seed.

    With a first guess of the `gap`, no value may be negative, and the gap is estimated too (Box and Cox 1964).
    The ridges of `known` are searched too, and from there alone.
    """
    from scipy.optimize import minimize

    inputs, count = points.shape
    logarithmic = gap is not None
    ranges = np.where(np.ptp(points, axis=1) > 0, np.ptp(points, axis=1), 1.0)
    spread = float(np.median(values[values > 0])) if logarithmic else 1.0
    shortest, longest = bounds or (LIMITS[0] * ranges, LIMITS[1] * ranges)
    nuggets = (LEAST_NUGGET, 1.0) if nugget == "fit" else (max(nugget, LEAST_NUGGET),) * 2
    gaps = (GAPS[0] * spread, GAPS[1] * spread) if logarithmic else (1.0, 1.0)
    lower = np.log([*np.full(inputs, shortest), nuggets[0], gaps[0]])
    upper = np.log([*np.full(inputs, longest), nuggets[1], gaps[1]])

    ridges = known.ridges if known else None
    # A ridge is searched as its components in units of the ranges, after the logarithms.
    components = np.empty(0) if ridges is None else (ridges * ranges).ravel()
    lower = np.append(lower, np.full(components.size, -1 / LIMITS[0]))
    upper = np.append(upper, np.full(components.size, 1 / LIMITS[0]))

    def split(parameters: Floats) -> Hyperparameters:
        noise, found_gap = np.exp(parameters[inputs : inputs + 2]).tolist()
        found_ridges = None if ridges is None else parameters[inputs + 2 :].reshape(ridges.shape) / ranges
        return Hyperparameters(
            np.exp(parameters[:inputs]), noise, found_gap if logarithmic else None, ridges=found_ridges
        )

    def search(start: Floats, chosen: Integers | slice, iterations: int) -> tuple[float, Floats]:
        x = points[:, chosen]
        y = values[chosen]
        basis = _linear_basis(x) if linear else None
        # The Jacobian of the logarithm counts for as many values as the likelihood does.
        share = 1.0 if basis is None else 1 - len(basis) / len(y)

        def loss(parameters: Floats) -> tuple[float, Floats]:
            trial = split(parameters)
            modelled = y if trial.gap is None else np.log(trial.gap + y)
            found = likelihood(x, modelled, trial.length_scales, kernel, trial.nugget, basis, trial.ridges)
            value = found.value
            by_gap = 0.0
            if trial.gap is not None:
                value -= share * modelled.sum()
                by_gap = float((found.by_values - share) @ (trial.gap / (trial.gap + y)))
            by_ridges = components if trial.ridges is None else (trial.ridges @ found.by_metric / ranges).ravel()
            return -value / len(y), -np.concatenate([found.by_scales, [found.by_nugget, by_gap], by_ridges]) / len(y)

        options = {"maxfun": iterations, "maxls": 6, "ftol": 1e-6, "gtol": 1e-4}
        limits = list(zip(lower, upper, strict=True))
        found = minimize(
            loss, np.clip(start, lower, upper), jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        return float(found.fun), found.x

    generator = np.random.default_rng(count)
    first, last = (lower[:inputs], upper[:inputs]) if bounds else np.log(np.outer(STARTS, ranges))
    places = first + (last - first) * latin_hypercube(generator, inputs, starts, exchanges=0).T
    origins = [np.array([*place, math.log(1e-6), math.log(gap or 1.0)]) for place in places]
    if known:
        own = np.append(np.log([*known.length_scales, known.nugget, known.gap or 1.0]), components)
        origins = [*origins, own] if ridges is None else [own]
    screening = generator.permutation(count)[:SCREENING_POINTS] if count > SCREENING_POINTS else slice(None)
    least, best = min((search(origin, screening, 80) for origin in origins), key=lambda found: found[0])
    if count > SCREENING_POINTS:
        least, best = search(best, slice(None), 25)
    return replace(split(best), log_likelihood=-least * count)


def with_ridge(model: Kriging) -> Hyperparameters:
    """The model's, and a new ridge in the direction in which a shorter length scale would raise ln L fastest.

    A response often depends on a combination of its inputs, such as a ratio of frequencies, that no length scale of a
    single input can follow (Rasmussen and Williams 2006, section 5.1).
    """
    points = model.points
    basis = _linear_basis(points) if model.slopes is not None else None
    found = likelihood(points, model.values, model.length_scales, model.kernel, model.nugget, basis, model.ridges)
    scales = model.length_scales
    direction = np.linalg.eigh(found.by_metric / np.outer(scales, scales))[1][:, -1]
    earlier = [] if model.ridges is None else [model.ridges]
    return Hyperparameters(RELAXED * scales, model.nugget, ridges=np.vstack([*earlier, direction / scales]))


def _linear_basis(points: Floats) -> Floats:
    return trend_basis(trend_axes(points, True), points - points.mean(axis=1, keepdims=True))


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
