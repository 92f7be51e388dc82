"""Uncertain variables (Liu 2015): degrees of belief, not frequencies. `mean` and `std` describe the variable itself.

The standard normal uncertain variable u has the logistic distribution Φ(u) = 1 / (1 + exp(-π u / √3)). A variable
with the distribution Ψ is x = Ψ⁻¹(Φ(u)). Its slope dx/du is the σ of the equivalent normal variable of Chen and
others (2023), so a search in u carries out their equivalent normalisation at every step.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.model.laws import GaussianImage, Law, LognormalLaw, NormalLaw
from hpcrel.model.variables import Parameter, Variable
from hpcrel.model.vectors.given import Sized

Values = Mapping[str, float]
STEEPNESS = math.pi / math.sqrt(3)


def belief_of(index: float) -> float:
    """Φ(index), the belief that the standard variable stays below it."""
    return float(special.expit(STEEPNESS * index))


def index_of(belief: float) -> float:
    return float(special.logit(belief)) / STEEPNESS


class _LogLogisticMap(LognormalLaw):
    @property
    def moments(self) -> tuple[float, float]:
        angle = math.sqrt(3) * self.log_std
        mean = math.exp(self.log_mean) * angle / math.sin(angle)
        return mean, mean * _log_logistic_cov(angle) if angle < math.pi / 2 else math.inf


def _log_logistic_cov(angle: float) -> float:
    return math.sqrt(math.tan(angle) / angle - 1 if angle > 1e-3 else angle**2 / 3 + 2 * angle**4 / 15)


@dataclass(frozen=True)
class _ZigzagMap(GaussianImage):
    lower: float
    median: float
    upper: float

    @property
    def moments(self) -> tuple[float, float]:
        left, right = self.median - self.lower, self.upper - self.median
        return self.median + (right - left) / 4, math.sqrt((left**2 + right**2) / 6 - (right - left) ** 2 / 16)

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _reach(self, below: np.ndarray) -> Floats:
        return np.where(below, self.median - self.lower, self.upper - self.median)

    def from_standard(self, u: Floats) -> Floats:
        x = self.median + self._reach(u < 0) * np.tanh(STEEPNESS * u / 2)
        return np.asarray(np.clip(x, self.lower, self.upper))

    def to_standard(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            share = np.clip((x - self.median) / self._reach(x < self.median), -1, 1)
            return np.asarray(2 / STEEPNESS * np.arctanh(share))

    def slope(self, u: Floats, x: Floats) -> Floats:
        return np.asarray(
            2 * STEEPNESS * self._reach(u < 0) * special.expit(STEEPNESS * u) * special.expit(-STEEPNESS * u)
        )


class UncertainVariable(Variable, Sized):
    """A variable with an uncertainty distribution. Of its `law`, only the map from u and the moments have a meaning."""

    kind = "uncertain"
    forms: ClassVar[tuple[tuple[str, ...], ...]] = (("mean", "std"),)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if {"std", "cov"} <= self.parameters.keys():
            raise InputError("give std or cov, not both")
        if {"std" if name == "cov" else name for name in self.parameters} not in map(set, self.forms):
            choices = "; or ".join(" and ".join(form) for form in self.forms).replace("std", "std (or cov)")
            raise InputError(f"an {self.distribution} variable needs {choices}")
        if all(isinstance(value, float) for value in self.parameters.values()):
            self.law({name: getattr(self, name) for name in self.parameters})
        return self

    def moments(self, values: Values) -> tuple[float, float]:
        return self.law(values).moments

    def law(self, values: Values) -> Law:
        for name, value in values.items():
            spread = name in ("std", "cov", "log_std")
            if not math.isfinite(value) or (spread and value <= 0):
                raise InputError(f"must be {'positive' if spread else 'finite'}, got {value:g}", name)
        if "cov" in values and not values["mean"]:
            raise InputError("gives no spread when the mean is 0; use std", "cov")
        return self._map({**values, "std": values["cov"] * abs(values["mean"])} if "cov" in values else values)

    def _map(self, values: Values) -> Law:
        raise NotImplementedError


class _ByMoments(UncertainVariable):
    parameter_names: ClassVar[tuple[str, ...]] = ("mean", "std", "cov")
    mean: Parameter | None = None
    std: Parameter | None = None
    cov: Parameter | None = None


class UncertainNormal(_ByMoments):
    """The normal uncertain variable N(e, σ). Its distribution is logistic, with far heavier tails than the Gaussian.

    Parameters
    ----------
    mean, std, cov : Parameter, optional
        The mean, and the standard deviation or the coefficient of variation.
    size : int or str, optional
        Makes it a vector of so many independent elements.

    References
    ----------
    B. Liu (2015), Uncertainty Theory, 4th edition, Springer.

    Examples
    --------
    >>> strength = hr.UncertainNormal(mean=300, std=20)
    """

    distribution = "uncertain-normal"

    def _map(self, values: Values) -> Law:
        return NormalLaw(values["mean"], values["std"])


class UncertainLognormal(_ByMoments):
    """The lognormal uncertain variable LOGN(e, σ).

    Parameters
    ----------
    mean, std, cov : Parameter, optional
        The mean, and the standard deviation or the coefficient of variation.
    log_mean, log_std : Parameter, optional
        Or the mean and the standard deviation of the logarithm.
    size : int or str, optional
        Makes it a vector of so many independent elements.

    References
    ----------
    B. Liu (2015), Uncertainty Theory, 4th edition, Springer.

    Examples
    --------
    >>> strength = hr.UncertainLognormal(mean=300, std=20)
    """

    distribution = "uncertain-lognormal"
    parameter_names = ("mean", "std", "cov", "log_mean", "log_std")
    forms = (("mean", "std"), ("log_mean", "log_std"))
    log_mean: Parameter | None = None
    log_std: Parameter | None = None

    def _map(self, values: Values) -> Law:
        if "log_mean" in values:
            if values["log_std"] >= STEEPNESS:
                raise InputError(f"must be below π/√3 = {STEEPNESS:.4f}, or there is no expected value", "log_std")
            if abs(values["log_mean"]) > 600:
                raise InputError("is too extreme to compute with", "log_mean")
            return _LogLogisticMap(values["log_mean"], values["log_std"])
        if values["mean"] <= 0:
            raise InputError(f"must exceed 0 for an {self.distribution} variable, got {values['mean']:g}", "mean")
        if not 1e-12 < (cov := values["std"] / values["mean"]) < 1e3:
            raise InputError(f"no such variable is available with a coefficient of variation of {cov:g}")
        from scipy.optimize import brentq

        angle = brentq(lambda angle: _log_logistic_cov(angle) - cov, 0, math.pi / 2, xtol=1e-300, rtol=1e-15)
        return _LogLogisticMap(math.log(values["mean"] * math.sin(angle) / angle), angle / math.sqrt(3))


class UncertainLinear(_ByMoments):
    """The linear uncertain variable L(a, b).

    Parameters
    ----------
    lower, upper : Parameter, optional
        Belief rises evenly from 0 at the one to 1 at the other.
    mean, std, cov : Parameter, optional
        Or the mean, and the standard deviation or the coefficient of variation.
    size : int or str, optional
        Makes it a vector of so many independent elements.

    References
    ----------
    B. Liu (2015), Uncertainty Theory, 4th edition, Springer.

    Examples
    --------
    >>> stress = hr.UncertainLinear(lower=150, upper=250)
    """

    distribution = "uncertain-linear"
    parameter_names = ("mean", "std", "cov", "lower", "upper")
    forms = (("lower", "upper"), ("mean", "std"))
    lower: Parameter | None = None
    upper: Parameter | None = None

    def _map(self, values: Values) -> Law:
        if "mean" in values:
            reach = math.sqrt(3) * values["std"]
            return _ZigzagMap(values["mean"] - reach, values["mean"], values["mean"] + reach)
        if not (lower := values["lower"]) < (upper := values["upper"]):
            raise InputError(f"lower ({lower:g}) must be below upper ({upper:g})")
        return _ZigzagMap(lower, (lower + upper) / 2, upper)


class UncertainZigzag(UncertainVariable):
    """The zigzag uncertain variable Z(a, b, c).

    Parameters
    ----------
    lower, median, upper : Parameter
        Belief rises evenly from 0 at `lower` to one half at `median`, and on to 1 at `upper`.
    size : int or str, optional
        Makes it a vector of so many independent elements.

    References
    ----------
    B. Liu (2015), Uncertainty Theory, 4th edition, Springer.

    Examples
    --------
    >>> stress = hr.UncertainZigzag(lower=150, median=180, upper=250)
    """

    distribution = "uncertain-zigzag"
    parameter_names = ("lower", "median", "upper")
    forms = (parameter_names,)
    lower: Parameter | None = None
    median: Parameter | None = None
    upper: Parameter | None = None

    def _map(self, values: Values) -> Law:
        lower, median, upper = (values[name] for name in self.parameter_names)
        if not lower < median < upper:
            raise InputError(f"must lie strictly between lower ({lower:g}) and upper ({upper:g})", "median")
        return _ZigzagMap(lower, median, upper)
