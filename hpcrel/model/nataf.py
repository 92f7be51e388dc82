"""The Nataf model: a Gaussian copula, fitted pair by pair to Pearson's correlations (Liu and Der Kiureghian 1986).

If two standardised variables have the coefficients a and b in the orthonormal Hermite polynomials of their normal
images, and those images have the correlation ρ, then the variables have the correlation Σ a_k b_k ρ^k (Mehler).
"""

import math
from functools import lru_cache

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.model.laws import Law, LognormalLaw, NormalLaw

_REACH = 14
_TERMS = 200
# Nodes for each unit of u. The trapezoid rule needs few for a smooth map, and many for the steps of a discrete law.
_DENSITY = 64
_DENSITY_FOR_STEPS = 4096
# A variable whose variance is this small, given those before it, is a function of them: the rest is rounding.
NO_VARIANCE = 1e-12
_ROUNDING = 1e-6


def _nodes(density: int) -> tuple[Floats, Floats]:
    u = (np.arange(-_REACH * density, _REACH * density) + 0.5) / density
    weights = np.exp(-0.5 * u * u)
    return u, weights / weights.sum()


@lru_cache(maxsize=256)
def _expansion(law: Law, density: int) -> tuple[Floats, Floats]:
    """The standardised variable at the nodes, times the roots of their weights; and its coefficients from k = 1."""
    u, weights = _nodes(density)
    x = law.from_standard(u)
    x = np.where(np.isfinite(x), x, x[x.size // 2])
    x = (x - weights @ x) * np.sqrt(weights)
    x /= np.linalg.norm(x)
    before = np.zeros_like(u)
    polynomial = np.sqrt(weights)
    coefficients = np.empty(_TERMS)
    for k in range(_TERMS):
        before, polynomial = polynomial, (u * polynomial - math.sqrt(k) * before) / math.sqrt(k + 1)
        coefficients[k] = x @ polynomial
    return x, coefficients


def _series(first: Law, second: Law) -> Floats:
    """The coefficients of ρ, ρ², ... Two more stand for all the rest, and make the series exact at ρ = ±1."""
    density = _DENSITY_FOR_STEPS if first.is_discrete or second.is_discrete else _DENSITY
    x, a = _expansion(first, density)
    y, b = _expansion(second, density)
    terms = a * b
    highest = x @ y
    lowest = x @ y[::-1]
    odd = (highest - lowest) / 2 - terms[0::2].sum()
    even = (highest + lowest) / 2 - terms[1::2].sum()
    return np.append(terms, (odd, even))


def _require_reachable(pearson: float, lowest: float, highest: float) -> None:
    if not lowest < pearson < highest:
        raise InputError(
            f"no Nataf model gives these two laws a Pearson correlation of {pearson:g}: "
            f"they allow only {lowest:.4g} to {highest:.4g}"
        )


@lru_cache(maxsize=4096)
def normal_correlation(first: Law, second: Law, pearson: float) -> float:
    """That of the normal images of two variables with this linear correlation. ±1 is the strongest that they allow."""
    if abs(pearson) in (0, 1) or (isinstance(first, NormalLaw) and isinstance(second, NormalLaw)):
        return pearson
    spreads = first.moments[1], second.moments[1]
    if not all(map(math.isfinite, spreads)):
        raise InputError("a variable without a finite variance has no Pearson correlation; use spearman")
    if not all(spreads):
        return pearson  # any value serves a constant
    if isinstance(first, LognormalLaw) and isinstance(second, LognormalLaw):
        product = first.log_std * second.log_std
        covs = math.sqrt(math.expm1(first.log_std**2) * math.expm1(second.log_std**2))
        _require_reachable(pearson, math.expm1(-product) / covs, math.expm1(product) / covs)
        return math.log1p(pearson * covs) / product
    from scipy.optimize import brentq

    terms = _series(first, second)
    powers = np.arange(1, terms.size + 1)
    _require_reachable(pearson, float(terms @ (-1.0) ** powers), terms.sum())
    return float(brentq(lambda normal: terms @ normal**powers - pearson, -1, 1, xtol=1e-14))


def cholesky_factor(matrix: Floats) -> Floats:
    """The lower triangular L with L Lᵀ = `matrix`. A variable that earlier ones determine has a column of zeros."""
    try:
        factor = np.linalg.cholesky(matrix)
        if factor.diagonal().min() ** 2 > NO_VARIANCE:
            return np.ascontiguousarray(factor, dtype=np.float64)
    except np.linalg.LinAlgError:
        pass
    factor = np.zeros_like(matrix)
    for row in range(len(matrix)):
        rest = matrix[row:, row] - factor[row:, :row] @ factor[row, :row]
        if rest[0] > NO_VARIANCE:
            factor[row:, row] = rest / math.sqrt(rest[0])
    if np.abs(factor @ factor.T - matrix).max() > _ROUNDING:
        raise InputError(
            "no Nataf model has these correlations: in normal space their matrix is not positive definite "
            f"(smallest eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}); weaken them. A pair that is not given counts "
            "as uncorrelated",
            "correlations",
        )
    return np.ascontiguousarray(factor, dtype=np.float64)
