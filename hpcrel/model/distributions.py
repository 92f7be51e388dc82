"""Random variables as users state them. `mean` and `std` describe the variable itself, before any truncation."""

import math
import statistics
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Count, Positive, Unbounded, describe
from hpcrel.model import laws
from hpcrel.model.data.measurements import Data
from hpcrel.model.data.spread_fit import SpreadFit, fitted_std
from hpcrel.model.laws import Law
from hpcrel.model.truncation import TruncatedLaw
from hpcrel.model.variables import Parameter, Variable

Values = Mapping[str, float]
_POSITIVE = ("std", "cov", "log_std", "shape", "scale", "rate", "alpha", "beta")
_MOMENTS = ("mean", "std", "cov")


class RandomVariable(Variable):
    """A variable with a probability distribution, perhaps truncated, perhaps estimated from few measurements."""

    kind = "random"
    # The sets of parameters that determine the law, and those that may accompany any of them.
    forms: ClassVar[tuple[tuple[str, ...], ...]] = (("mean", "std"),)
    optional: ClassVar[tuple[str, ...]] = ()

    truncate: tuple[Unbounded, Unbounded] | None = None
    truncate_sigma: Positive | None = None
    sample_size: Count | None = None
    data: Data | None = None
    fit: SpreadFit | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = set(self.parameters)
        if {"std", "cov"} <= given:
            raise InputError("give std or cov, not both")
        if self.truncate is not None and self.truncate_sigma is not None:
            raise InputError("give truncate or truncate_sigma, not both")
        if self.truncate is not None and not self.truncate[0] < self.truncate[1]:
            raise InputError("is written [lowest, highest]", "truncate")
        if self.observations is not None and self.observations < 2:
            raise InputError("a spread needs at least 2 measurements", "data" if self.data else "sample_size")
        if self.fit is not None and (self.data is None or (self.fit == "rmse" and self.distribution != "normal")):
            raise InputError('goes with data, and "rmse" with a normal variable', "fit")
        if self.data is not None:
            self._check_data(given)
            given |= {"mean", "std"}
        given = {"std" if name == "cov" else name for name in given} - set(self.optional)
        if given not in map(set, self.forms):
            choices = "; or ".join(" and ".join(form) for form in self.forms).replace("std", "std (or cov)")
            raise InputError(f"a {self.distribution} variable needs {choices}")
        if all(isinstance(value, float) for value in self.parameters.values()):
            self.law({name: getattr(self, name) for name in self.parameters})
        return self

    def _check_data(self, given: set[str]) -> None:
        assert self.data is not None
        if ("mean", "std") not in self.forms:
            raise InputError(f"a {self.distribution} variable cannot be fitted to data", "data")
        if given & {"std", "cov"}:
            raise InputError("the data supply the spread: leave out std and cov, or give sample_size in place of data")
        if self.sample_size not in (None, len(self.data)):
            raise InputError(f"is {self.sample_size}, but there are {len(self.data)} measurements", "sample_size")
        if min(self.data) == max(self.data):
            raise InputError("all measurements are equal, so they give no spread", "data")

    @property
    def observations(self) -> int | None:
        """How many measurements the parameters rest on; None if they are fully known."""
        return self.sample_size if self.data is None else len(self.data)

    @property
    def is_truncated(self) -> bool:
        return self.truncate is not None or self.truncate_sigma is not None

    def law(self, values: Values) -> Law:
        """The law with a number in `values` for each of `parameters`."""
        values = dict(values)
        for name, value in values.items():
            if not math.isfinite(value) or (name in _POSITIVE and value <= 0):
                raise InputError(f"must be {'positive' if name in _POSITIVE else 'finite'}, got {value:g}", name)
        if self.data is not None:
            values = {"mean": statistics.fmean(self.data), "std": fitted_std(self.data, self.fit)} | values
        if "cov" in values:
            values["std"] = values["cov"] * abs(values["mean"])
            if values["std"] == 0:
                raise InputError("gives no spread when the mean is 0; use std", "cov")
        try:
            return self.truncated(self._law(values))
        except OverflowError:
            raise InputError("these parameters are too extreme to compute with") from None

    def truncated(self, parent: Law) -> Law:
        if self.truncate_sigma is not None:
            mean, std = parent.moments
            lower, upper = mean - self.truncate_sigma * std, mean + self.truncate_sigma * std
        elif self.truncate is not None:
            lower, upper = self.truncate
        else:
            return parent
        law = TruncatedLaw(max(lower, parent.support[0]), min(upper, parent.support[1]), parent)
        if not (law.lower < law.upper and law.mass > 1e-250):
            raise InputError(f"no probability lies between {lower:g} and {upper:g}", "truncate")
        return law

    def _law(self, values: Values) -> Law:
        raise NotImplementedError


class _WithMoments(RandomVariable):
    parameter_names: ClassVar[tuple[str, ...]] = _MOMENTS
    mean: Parameter | None = None
    std: Parameter | None = None
    cov: Parameter | None = None


class _BoundedBelow(_WithMoments):
    optional = ("lower",)
    lower: Parameter | None = None

    def _excess(self, values: Values) -> float:
        """The mean, measured from the lower bound."""
        lower = values.get("lower", 0.0)
        if values["mean"] <= lower:
            raise InputError(
                f"must exceed {lower:g} for a {self.distribution} variable, got {values['mean']:g}", "mean"
            )
        if self.data is not None and min(self.data) < lower:
            raise InputError(f"a {self.distribution} variable cannot be {min(self.data):g}", "data")
        return values["mean"] - lower


def _bounds(values: Values) -> tuple[float, float]:
    lower, upper = values.get("lower", 0.0), values.get("upper", 1.0)
    if lower >= upper:
        raise InputError(f"lower ({lower:g}) must be below upper ({upper:g})")
    return lower, upper


class Normal(_WithMoments):
    """The Gaussian law."""

    distribution = "normal"

    def _law(self, values: Values) -> Law:
        return laws.NormalLaw(values["mean"], values["std"])


class Lognormal(_BoundedBelow):
    """By its own mean and std, or by those of its logarithm. `lower` shifts it."""

    distribution = "lognormal"
    parameter_names = (*_MOMENTS, "log_mean", "log_std", "lower")
    forms = (("mean", "std"), ("log_mean", "log_std"))
    log_mean: Parameter | None = None
    log_std: Parameter | None = None

    def _law(self, values: Values) -> Law:
        lower = values.get("lower", 0.0)
        if "log_mean" in values:
            return laws.LognormalLaw(values["log_mean"], values["log_std"], lower)
        variance = math.log1p((values["std"] / self._excess(values)) ** 2)
        return laws.LognormalLaw(math.log(self._excess(values)) - variance / 2, math.sqrt(variance), lower)


class Gumbel(_WithMoments):
    """The law of maxima."""

    distribution = "gumbel"
    parameter_names = (*_MOMENTS, "location", "scale")
    forms = (("mean", "std"), ("location", "scale"))
    location: Parameter | None = None
    scale: Parameter | None = None

    def _law(self, values: Values) -> Law:
        if "location" in values:
            return laws.GumbelLaw(values["location"], values["scale"])
        scale = values["std"] * math.sqrt(6) / math.pi
        return laws.GumbelLaw(values["mean"] - np.euler_gamma * scale, scale)


class _Shaped(_BoundedBelow):
    parameter_names = (*_MOMENTS, "shape", "scale", "lower")
    forms = (("mean", "std"), ("shape", "scale"))
    shape: Parameter | None = None
    scale: Parameter | None = None


class Weibull(_Shaped):
    """The law of minima above `lower`, by default 0."""

    distribution = "weibull"

    def _law(self, values: Values) -> Law:
        lower = values.get("lower", 0.0)
        if "shape" in values:
            return laws.WeibullLaw(values["shape"], values["scale"], lower)
        from scipy.optimize import brentq

        cov = values["std"] / self._excess(values)
        if not 1e-9 < cov < 1e3:
            raise InputError(f"no Weibull law is available with a coefficient of variation of {cov:g}")
        shape = math.exp(brentq(lambda log: math.log(laws.weibull_cov(math.exp(log)) / cov), -3, 25, xtol=1e-15))
        return laws.WeibullLaw(shape, self._excess(values) / math.gamma(1 + 1 / shape), lower)


class Gamma(_Shaped):
    """The gamma law above `lower`, by default 0."""

    distribution = "gamma"

    def _law(self, values: Values) -> Law:
        lower = values.get("lower", 0.0)
        if "shape" in values:
            return laws.GammaLaw(values["shape"], values["scale"], lower)
        excess, std = self._excess(values), values["std"]
        return laws.GammaLaw((excess / std) ** 2, std**2 / excess, lower)


class Exponential(_BoundedBelow):
    """By its mean or its rate. With both mean and std, it starts at mean - std."""

    distribution = "exponential"
    parameter_names = (*_MOMENTS, "rate", "lower")
    forms = (("mean",), ("rate",), ("mean", "std"))
    rate: Parameter | None = None

    def _law(self, values: Values) -> Law:
        if "std" not in values:
            scale = 1 / values["rate"] if "rate" in values else self._excess(values)
            return laws.WeibullLaw(1.0, scale, values.get("lower", 0.0))
        if "lower" in values:
            raise InputError("mean and std already fix the lower bound of an exponential variable", "lower")
        return laws.WeibullLaw(1.0, values["std"], values["mean"] - values["std"])


class Uniform(_WithMoments):
    """By its bounds, or by its mean and std."""

    distribution = "uniform"
    parameter_names = (*_MOMENTS, "lower", "upper")
    forms = (("lower", "upper"), ("mean", "std"))
    lower: Parameter | None = None
    upper: Parameter | None = None

    def _law(self, values: Values) -> Law:
        if "lower" in values:
            return laws.UniformLaw(*_bounds(values))
        reach = math.sqrt(3) * values["std"]
        return laws.UniformLaw(values["mean"] - reach, values["mean"] + reach)


class Beta(_WithMoments):
    """The beta law on [lower, upper], by default [0, 1]."""

    distribution = "beta"
    parameter_names = (*_MOMENTS, "alpha", "beta", "lower", "upper")
    forms = (("mean", "std"), ("alpha", "beta"))
    optional = ("lower", "upper")
    alpha: Parameter | None = None
    beta: Parameter | None = None
    lower: Parameter | None = None
    upper: Parameter | None = None

    def _law(self, values: Values) -> Law:
        lower, upper = _bounds(values)
        if "alpha" in values:
            return laws.BetaLaw(lower, upper, values["alpha"], values["beta"])
        left, right = values["mean"] - lower, upper - values["mean"]
        if min(left, right) <= 0:
            raise InputError(f"must lie between lower ({lower:g}) and upper ({upper:g})", "mean")
        total = left * right / values["std"] ** 2 - 1
        if total <= 0:
            raise InputError(f"must be below {math.sqrt(left * right):g} for this mean and these bounds", "std")
        return laws.BetaLaw(lower, upper, total * left / (upper - lower), total * right / (upper - lower))


class Triangular(RandomVariable):
    """By its bounds and its mode."""

    distribution = "triangular"
    parameter_names = ("lower", "mode", "upper")
    forms = (("lower", "mode", "upper"),)
    lower: Parameter | None = None
    mode: Parameter | None = None
    upper: Parameter | None = None

    def _law(self, values: Values) -> Law:
        lower, upper = _bounds(values)
        if not lower <= values["mode"] <= upper:
            raise InputError(f"must lie between lower ({lower:g}) and upper ({upper:g})", "mode")
        return laws.TriangularLaw(lower, upper, values["mode"])


class Scipy(RandomVariable):
    """Any frozen continuous SciPy law, such as `scipy.stats.t(5)`. A Problem also takes such a law bare."""

    distribution = "scipy"
    forms = ((),)
    frozen: Any

    def _law(self, values: Values) -> Law:
        if not all(hasattr(self.frozen, name) for name in ("dist", "logpdf", "ppf", "isf")):
            raise InputError(
                f"expected a variable such as Normal(...) or a frozen continuous SciPy law, got {self.frozen!r}"
            )
        if not np.isfinite(self.frozen.ppf(0.5)).all() or np.ndim(self.frozen.ppf(0.5)):
            raise InputError("the SciPy law must have valid scalar parameters")
        return laws.ScipyLaw(self.frozen)

    def describe(self) -> dict[str, Any]:
        quantiles = self.frozen.ppf([0.001, 0.1, 0.5, 0.9, 0.999])
        return super().describe() | {
            "frozen": describe([self.frozen.dist.name, self.frozen.args, self.frozen.kwds, quantiles])
        }
