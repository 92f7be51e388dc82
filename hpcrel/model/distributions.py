"""Random variables as users state them. `mean` and `std` describe the variable itself, before any truncation."""

import inspect
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Count, Positive, describe
from hpcrel.model import laws
from hpcrel.model.data.measurements import Measured
from hpcrel.model.data.sample import Sample
from hpcrel.model.fitting.estimation import FitRule, check_measurements, fitted_values
from hpcrel.model.laws import Law
from hpcrel.model.truncation import TruncatedLaw
from hpcrel.model.variables import Interval, Parameter, Variable

Values = Mapping[str, float]
_MOMENTS = ("mean", "std", "cov")
# Stands for "{shared}" in the docstring of each distribution.
_SHARED_KEYS = """\
truncate : (float, float), optional
    Keep only this interval; an end may be infinite. The parameters describe the variable before truncation.
truncate_sigma : float, optional
    Keep only the mean ± so many standard deviations.
sample_size : int, optional
    The parameters were estimated from so few measurements.
data : sequence or DataFile, optional
    The measurements themselves. They supply the sample size, `std`, and `mean` unless it is given. A censored value
    is a text such as ``">1e7"``. For batches, give a list of lists.
fit : {"moments", "likelihood", "rmse"}, optional
    How `data` give the parameters; by default by their moments, and with censored values or batches by likelihood.
    "rmse" is a least-squares fit of a normal law."""


class RandomVariable(Variable):
    """A variable with a probability distribution, perhaps truncated, perhaps estimated from few measurements."""

    kind = "random"
    # The sets of parameters that determine the law, and those that may accompany any of them.
    forms: ClassVar[tuple[tuple[str, ...], ...]] = (("mean", "std"),)
    optional: ClassVar[tuple[str, ...]] = ()
    positive: ClassVar[tuple[str, ...]] = ("std", "cov", "log_std", "shape", "scale", "rate", "alpha", "beta")

    truncate: Interval | None = None
    truncate_sigma: Positive | None = None
    sample_size: Count | None = None
    data: Measured | None = None
    fit: FitRule | None = None

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if cls.__doc__:
            cls.__doc__ = inspect.cleandoc(cls.__doc__).replace("{shared}", _SHARED_KEYS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = set(self.parameters)
        if {"std", "cov"} <= given:
            raise InputError("give std or cov, not both")
        if self.truncate is not None and self.truncate_sigma is not None:
            raise InputError("give truncate or truncate_sigma, not both")
        if self.truncate is not None and not self.truncate[0] < self.truncate[1]:
            raise InputError("is written [lowest, highest]", "truncate")
        given |= check_measurements(self)
        given = {"std" if name == "cov" else name for name in given} - set(self.optional)
        if given not in map(set, self.forms):
            choices = "; or ".join(" and ".join(form) for form in self.forms).replace("std", "std (or cov)")
            raise InputError(f"a {self.distribution} variable needs {choices}")
        if all(isinstance(value, float) for value in self.parameters.values()):
            self.law({name: getattr(self, name) for name in self.parameters})
        return self

    def starting_values(self, sample: Sample) -> dict[str, float]:
        """The parameters that `data` supply, with a first guess of each. Empty if the family cannot be fitted."""
        if ("mean", "std") not in self.forms:
            return {}
        return {"mean": float(sample.values.mean()), "std": float(sample.values.std())}

    def describe(self) -> dict[str, Any]:
        return super().describe() | (self.data.marks() if self.data else {})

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
            if not math.isfinite(value) or (name in self.positive and value <= 0):
                raise InputError(f"must be {'positive' if name in self.positive else 'finite'}, got {value:g}", name)
        if self.data is not None:
            values = fitted_values(self, values)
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
    """A normal (Gaussian) variable.

    Parameters
    ----------
    mean, std, cov : Parameter, optional
        The mean, and the standard deviation or the coefficient of variation.
    {shared}

    Examples
    --------
    >>> thickness = hr.Normal(mean="nominal", std=0.1, sample_size=10)
    """

    distribution = "normal"

    def _law(self, values: Values) -> Law:
        return laws.NormalLaw(values["mean"], values["std"])


class Lognormal(_BoundedBelow):
    """A lognormal variable, as for a strength.

    Parameters
    ----------
    mean, std, cov : Parameter, optional
        The mean, and the standard deviation or the coefficient of variation.
    log_mean, log_std : Parameter, optional
        Or the mean and the standard deviation of the logarithm.
    lower : Parameter, optional
        The lower bound; by default 0.
    {shared}

    Examples
    --------
    >>> strength = hr.Lognormal(mean=300, cov=0.08)
    """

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
    """A Gumbel variable: the law of maxima, as for a load.

    Parameters
    ----------
    mean, std, cov : Parameter, optional
        The mean, and the standard deviation or the coefficient of variation.
    location, scale : Parameter, optional
        Or the law's own parameters.
    {shared}

    Examples
    --------
    >>> load = hr.Gumbel(mean=100, std=20)
    """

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
    """A Weibull variable: the law of minima above a bound, as for a life.

    Parameters
    ----------
    mean, std, cov : Parameter, optional
        The mean, and the standard deviation or the coefficient of variation.
    shape, scale : Parameter, optional
        Or the law's own parameters.
    lower : Parameter, optional
        The lower bound; by default 0.
    {shared}

    Examples
    --------
    >>> life = hr.Weibull(shape=2.5, scale=1e6)
    """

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
    """A gamma variable.

    Parameters
    ----------
    mean, std, cov : Parameter, optional
        The mean, and the standard deviation or the coefficient of variation.
    shape, scale : Parameter, optional
        Or the law's own parameters.
    lower : Parameter, optional
        The lower bound; by default 0.
    {shared}

    Examples
    --------
    >>> load = hr.Gamma(mean=0.6, cov=0.5)
    """

    distribution = "gamma"

    def _law(self, values: Values) -> Law:
        lower = values.get("lower", 0.0)
        if "shape" in values:
            return laws.GammaLaw(values["shape"], values["scale"], lower)
        excess, std = self._excess(values), values["std"]
        return laws.GammaLaw((excess / std) ** 2, std**2 / excess, lower)


class Exponential(_BoundedBelow):
    """An exponential variable.

    Parameters
    ----------
    mean : Parameter, optional
        The mean.
    std, cov : Parameter, optional
        With a spread as well, the variable starts at mean - std.
    rate : Parameter, optional
        In place of the mean.
    lower : Parameter, optional
        The lower bound; by default 0.
    {shared}

    Examples
    --------
    >>> flaw = hr.Exponential(mean=0.2)
    """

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
    """A uniform variable.

    Parameters
    ----------
    lower, upper : Parameter, optional
        The bounds.
    mean, std, cov : Parameter, optional
        Or the mean, and the standard deviation or the coefficient of variation.
    {shared}

    Examples
    --------
    >>> gap = hr.Uniform(lower=0.1, upper=0.3)
    """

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
    """A beta variable.

    Parameters
    ----------
    mean, std, cov : Parameter, optional
        The mean, and the standard deviation or the coefficient of variation.
    alpha, beta : Parameter, optional
        Or the two shape parameters.
    lower, upper : Parameter, optional
        The bounds; by default 0 and 1.
    {shared}

    Examples
    --------
    >>> friction = hr.Beta(mean=0.3, std=0.05)
    """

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
    """A triangular variable.

    Parameters
    ----------
    lower, mode, upper : Parameter
        The bounds, and the most likely value between them.
    {shared}

    Examples
    --------
    >>> gap = hr.Triangular(lower=0.1, mode=0.15, upper=0.3)
    """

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
    """A variable with any continuous SciPy law. A `Problem` also takes such a law bare.

    Parameters
    ----------
    frozen : frozen SciPy law
        With numbers for its parameters. For parameters that move with the design, see `Distribution`.
    {shared}

    Examples
    --------
    >>> from scipy import stats
    >>> error = hr.Scipy(frozen=stats.t(5), truncate=(-4, 4))
    """

    distribution = "scipy"
    forms = ((),)
    frozen: Any

    def _law(self, values: Values) -> Law:
        return scipy_law(self.frozen, "expected a variable such as Normal(...)")

    def describe(self) -> dict[str, Any]:
        quantiles = self.frozen.ppf([0.001, 0.1, 0.5, 0.9, 0.999])
        return super().describe() | {
            "frozen": describe([self.frozen.dist.name, self.frozen.args, self.frozen.kwds, quantiles])
        }


def scipy_law(frozen: Any, alternative: str) -> Law:
    if not all(hasattr(frozen, name) for name in ("dist", "logpdf", "ppf", "isf")):
        raise InputError(f"{alternative} or a frozen continuous SciPy law, got {frozen!r}")
    if not np.isfinite(frozen.ppf(0.5)).all() or np.ndim(frozen.ppf(0.5)):
        raise InputError("the SciPy law must have valid scalar parameters")
    return laws.ScipyLaw(frozen)
