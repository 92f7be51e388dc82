"""Correlation by the Nataf model: a Gaussian copula fitted pair by pair (Liu and Der Kiureghian 1986)."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError, located
from hpcrel.base.settings import Number, Settings
from hpcrel.model.laws import Law, LognormalLaw, NormalLaw
from hpcrel.model.variables import NamePair

Coefficient = Annotated[Number, Field(gt=-1, lt=1)]


class Correlation(Settings):
    """The correlation between two random variables, joined by the Nataf model.

    Parameters
    ----------
    between : (str, str)
        The variables' names.
    pearson, spearman : float, optional
        The linear or the rank correlation; give one.

    References
    ----------
    P.-L. Liu and A. Der Kiureghian (1986), "Multivariate distribution models with prescribed marginals and
    covariances", Probabilistic Engineering Mechanics 1(2).

    Examples
    --------
    >>> pair = hr.Correlation(between=["width", "height"], pearson=0.3)
    """

    between: NamePair
    pearson: Coefficient | None = None
    spearman: Coefficient | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.pearson is None) == (self.spearman is None):
            raise InputError("give either pearson or spearman")
        if self.between[0] == self.between[1]:
            raise InputError("must name two different variables", "between")
        return self

    def in_normal_space(self, laws: Mapping[str, Law]) -> float:
        if self.pearson is not None:
            return _normal_correlation(laws[self.between[0]], laws[self.between[1]], self.pearson)
        assert self.spearman is not None
        return 2 * math.sin(math.pi * self.spearman / 6)


def normal_correlations(laws: Mapping[str, Law], correlations: Sequence[Correlation]) -> Floats:
    """The correlation matrix of the variables' standard normal images, in the order of `laws`."""
    index = {name: position for position, name in enumerate(laws)}
    matrix = np.eye(len(laws))
    for number, correlation in enumerate(correlations, start=1):
        first, second = (index[name] for name in correlation.between)
        with located(f"correlations.{number}"):
            matrix[first, second] = matrix[second, first] = correlation.in_normal_space(laws)
    return matrix


def cholesky_factor(laws: Mapping[str, Law], correlations: Sequence[Correlation]) -> Floats:
    matrix = normal_correlations(laws, correlations)
    try:
        return np.ascontiguousarray(np.linalg.cholesky(matrix), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise InputError(
            "no Nataf model has these correlations: in normal space their matrix is not positive definite "
            f"(smallest eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}); weaken them",
            "correlations",
        ) from None


def pearson_correlation(first: Law, second: Law, normal: float) -> float:
    """The linear correlation of two variables whose normal images have the correlation `normal`."""
    if isinstance(first, LognormalLaw) and isinstance(second, LognormalLaw):
        spreads = math.expm1(first.log_std**2) * math.expm1(second.log_std**2)
        return math.expm1(normal * first.log_std * second.log_std) / math.sqrt(spreads)
    nodes, weights = np.polynomial.hermite_e.hermegauss(96)
    kept = np.abs(nodes) < 12
    nodes, weights = nodes[kept], weights[kept] / weights.sum()
    x = first.from_standard(nodes)
    y = second.from_standard(normal * nodes[:, None] + math.sqrt(1 - normal**2) * nodes)
    x, y = x - weights @ x, y - weights @ y @ weights
    return float((weights * x) @ y @ weights / math.sqrt((weights @ x**2) * (weights @ y**2 @ weights)))


@lru_cache(maxsize=4096)
def _normal_correlation(first: Law, second: Law, pearson: float) -> float:
    if pearson == 0 or (isinstance(first, NormalLaw) and isinstance(second, NormalLaw)):
        return pearson
    if not all(math.isfinite(law.moments[1]) for law in (first, second)):
        raise InputError("a variable without a finite variance has no Pearson correlation; use spearman")
    from scipy.optimize import brentq

    lowest, highest = (pearson_correlation(first, second, end) for end in (-1.0, 1.0))
    if not lowest < pearson < highest:
        raise InputError(
            f"no Nataf model gives these two laws a Pearson correlation of {pearson:g}: "
            f"they allow only {lowest:.4g} to {highest:.4g}"
        )
    return float(brentq(lambda normal: pearson_correlation(first, second, normal) - pearson, -1, 1, xtol=1e-14))
