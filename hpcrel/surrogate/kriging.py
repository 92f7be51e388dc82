"""Ordinary Kriging (Sacks, Welch, Mitchell and Wynn 1989): a constant plus a stationary Gaussian process.

    b = 1ᵀR⁻¹y / 1ᵀR⁻¹1,    ŷ = b + rᵀR⁻¹(y - b),    s² = σ² [1 - rᵀR⁻¹r + (1 - 1ᵀR⁻¹r)² / 1ᵀR⁻¹1]

scikit-learn's Gaussian process factorises and solves the system. Predictions are compiled kernels.
"""

from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import linalg

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.runtime import kernel_cache
from hpcrel_kernels import kriging as kernels

KernelName = Literal["matern", "gaussian"]

# With less on the diagonal, rounding errors in the weights would make predictions too rough for a gradient search.
LEAST_NUGGET = 1e-12
# The correlations that `std` holds at a time.
CHUNK_NUMBERS = 2**18


class Kriging(Record):
    """`points` is (inputs, n). `nugget` is a share of the process `variance`, and `weights` is R⁻¹(y - trend)."""

    points: Floats
    values: Floats
    length_scales: Floats
    kernel: KernelName
    nugget: float
    trend: float
    variance: float
    weights: Floats

    def predict(self, x: Floats) -> Floats:
        """(m) at the points `x` (inputs, m)."""
        return self._predict(x, 0)[0]

    def gradient(self, x: Floats) -> Floats:
        """(inputs, m)."""
        return self.predict_with_gradient(x)[1]

    def predict_with_gradient(self, x: Floats) -> tuple[Floats, Floats]:
        values, gradients = self._predict(x, len(x))
        return values, gradients / self.length_scales[:, None]

    def std(self, x: Floats) -> Floats:
        """The standard error of `predict`."""
        shares, size = np.empty(x.shape[1]), max(1, CHUNK_NUMBERS // len(self.values))
        for start in range(0, x.shape[1], size):
            whitened, from_trend = self._whitened(x[:, start : start + size])
            shares[start : start + size] = 1 - np.einsum("ij,ij->j", whitened, whitened) + from_trend**2
        return np.asarray(np.sqrt(self.variance * np.maximum(shares, 0)))

    def covariance(self, x: Floats, other: Floats) -> Floats:
        """(m, m of other): of the errors of prediction."""
        (left, left_trend), (right, right_trend) = self._whitened(x), self._whitened(other)
        prior = correlate(self._scaled(x).T.copy(), self._scaled(other), self.kernel)
        return np.asarray(self.variance * (prior - left.T @ right + np.outer(left_trend, right_trend)))

    def correlations(self, x: Floats) -> Floats:
        """(training points, m)."""
        return correlate(self._centres, self._scaled(x), self.kernel)

    @cached_property
    def factor(self) -> Floats:
        """The lower Cholesky factor of R + nugget I. It is quick to make and large, so it is not stored."""
        return np.asarray(gaussian_process(self.points, self.values, self.length_scales, self.kernel, self.nugget).L_)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(linalg.cho_solve((self.factor, True), right, check_finite=False))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each value minus its prediction from the others, and that prediction's standard error (Dubrule 1983)."""
        inverse = self.solve(np.eye(len(self.values)))
        sums = inverse.sum(axis=1)
        precisions = np.maximum(np.diag(inverse) - sums**2 / sums.sum(), np.finfo(float).tiny)
        return self.weights / precisions, np.sqrt(self.variance / precisions)

    @cached_property
    def _origin(self) -> Floats:
        return np.asarray(self.points.mean(axis=1, keepdims=True))

    @cached_property
    def _centres(self) -> Floats:
        kernel_cache.install()
        return self._scaled(self.points).T.copy()

    @cached_property
    def _whitened_ones(self) -> Floats:
        return np.asarray(linalg.solve_triangular(self.factor, np.ones(len(self.values)), lower=True))

    def _scaled(self, x: Floats) -> Floats:
        return np.ascontiguousarray((x - self._origin) / self.length_scales[:, None])

    def _predict(self, x: Floats, gradient_rows: int) -> tuple[Floats, Floats]:
        values, gradients = np.zeros(x.shape[1]), np.zeros((gradient_rows, x.shape[1]))
        kernels.predict(self._centres, self.weights, self._scaled(x), self.kernel == "gaussian", values, gradients)
        return values + self.trend, gradients

    def _whitened(self, x: Floats) -> tuple[Floats, Floats]:
        # Solving from the right works in place on rows, where a solve from the left would copy them.
        whitened = linalg.blas.dtrsm(1.0, self.factor, self.correlations(x).T, 1, 1, 1, overwrite_b=1).T
        ones = self._whitened_ones
        return whitened, (1 - ones @ whitened) / np.sqrt(ones @ ones)


def correlate(centres: Floats, points: Floats, kernel: KernelName, slopes: Floats | None = None) -> Floats:
    """(n, m) between `centres` (n, inputs) and `points` (inputs, m), both in length scales."""
    kernel_cache.install()
    out = np.empty((len(centres), points.shape[1]))
    slopes = np.empty((1, points.shape[1])) if slopes is None else slopes
    kernels.correlations(centres, points, kernel == "gaussian", out, slopes)
    return out


def gaussian_process(points: Floats, values: Floats, length_scales: Floats, kernel: KernelName, nugget: float) -> Any:
    """scikit-learn's regressor, fitted to the values and to a column of ones, from which the trend follows."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, Matern

    correlation = RBF(length_scales, "fixed") if kernel == "gaussian" else Matern(length_scales, "fixed", nu=2.5)
    process = GaussianProcessRegressor(correlation, alpha=nugget, optimizer=None)
    centred = points - points.mean(axis=1, keepdims=True)
    return process.fit(centred.T, np.column_stack([values - values.mean(), np.ones(len(values))]))


def interpolate(
    points: Floats,
    values: Floats,
    length_scales: Floats,
    kernel: KernelName = "matern",
    nugget: float = 0.0,
    variance: float | None = None,
) -> Kriging:
    """The model with these length scales. The nugget is raised if the system cannot be factorised with it."""
    points, values = np.asarray(points, np.float64), np.asarray(values, np.float64)
    length_scales, nugget = np.full(len(points), length_scales, np.float64), max(nugget, LEAST_NUGGET)
    try:
        process = gaussian_process(points, values, length_scales, kernel, nugget)
    except np.linalg.LinAlgError:
        return interpolate(points, values, length_scales, kernel, 10 * nugget, variance)
    for_values, for_ones = process.alpha_.T
    offset = for_values.sum() / for_ones.sum()
    trend = float(values.mean() + offset)
    whitened = linalg.solve_triangular(process.L_, values - trend, lower=True)
    return Kriging(
        points=points,
        values=values,
        length_scales=length_scales,
        kernel=kernel,
        nugget=nugget,
        trend=trend,
        variance=float(whitened @ whitened / len(values)) if variance is None else variance,
        weights=for_values - offset * for_ones,
    )
