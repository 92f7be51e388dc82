"""The classical families of random variables, as users state them."""

import math

import numpy as np

from hpcrel.base.errors import InputError
from hpcrel.model import elementwise as each
from hpcrel.model import laws
from hpcrel.model.elementwise import require
from hpcrel.model.laws import Law
from hpcrel.model.random_variable import MOMENTS, BoundedBelow, Shaped, WithMoments
from hpcrel.model.random_variable import RandomVariable as RandomVariable
from hpcrel.model.random_variable import Values as Values
from hpcrel.model.variables import Parameter

_BETWEEN = "must lie between lower ({:g}) and upper ({:g})"


def _bounds(values: Values) -> tuple[float, float]:
    lower = values.get("lower", 0.0)
    upper = values.get("upper", 1.0)
    require(lower < upper, "lower ({:g}) must be below upper ({:g})", "", lower, upper)
    return lower, upper


class Normal(WithMoments):
    """A normal (Gaussian) variable.

    Parameters
    ----------
    {moments}
    {shared}

    Examples
    --------
    >>> thickness = hr.Normal(mean="nominal", std=0.1, sample_size=10)
    """

    distribution = "normal"

    def _law(self, values: Values) -> Law:
        return laws.NormalLaw(values["mean"], values["std"])


class Lognormal(BoundedBelow):
    """A lognormal variable, as for a strength.

    Parameters
    ----------
    {moments}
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
    parameter_names = (*MOMENTS, "log_mean", "log_std", "lower")
    forms = (("mean", "std"), ("log_mean", "log_std"))
    log_mean: Parameter | None = None
    log_std: Parameter | None = None

    def _law(self, values: Values) -> Law:
        lower = values.get("lower", 0.0)
        if "log_mean" in values:
            return laws.LognormalLaw(values["log_mean"], values["log_std"], lower)
        variance = each.log1p((values["std"] / self._excess(values)) ** 2)
        return laws.LognormalLaw(each.log(self._excess(values)) - variance / 2, each.sqrt(variance), lower)


class Gumbel(WithMoments):
    """A Gumbel variable: the law of maxima, as for a load. `GumbelMin` is that of minima.

    Parameters
    ----------
    {moments}
    location, scale : Parameter, optional
        Or the law's own parameters.
    {shared}

    Examples
    --------
    >>> load = hr.Gumbel(mean=100, std=20)
    """

    distribution = "gumbel"
    parameter_names = (*MOMENTS, "location", "scale")
    forms = (("mean", "std"), ("location", "scale"))
    location: Parameter | None = None
    scale: Parameter | None = None

    def _law(self, values: Values) -> Law:
        if "location" in values:
            return laws.GumbelLaw(values["location"], values["scale"])
        scale = values["std"] * math.sqrt(6) / math.pi
        return laws.GumbelLaw(values["mean"] - np.euler_gamma * scale, scale)


class Weibull(Shaped):
    """A Weibull variable: the law of minima above a bound, as for a life.

    Parameters
    ----------
    {moments}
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
        cov = values["std"] / self._excess(values)
        require((cov > 1e-9) & (cov < 1e3), "no Weibull law is available with a cov of {:g}", "", cov)
        shape = each.exp(each.inverse(lambda log: laws.weibull_cov(each.exp(log)), cov, -3, 25))
        return laws.WeibullLaw(shape, self._excess(values) / each.gamma(1 + 1 / shape), lower)


class Gamma(Shaped):
    """A gamma variable.

    Parameters
    ----------
    {moments}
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


class Exponential(BoundedBelow):
    """An exponential variable. The mean alone is enough; with a spread as well, it starts at mean - std.

    Parameters
    ----------
    {moments}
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
    parameter_names = (*MOMENTS, "rate", "lower")
    forms = (("mean",), ("rate",), ("mean", "std"))
    rate: Parameter | None = None

    def _law(self, values: Values) -> Law:
        if "std" not in values:
            scale = 1 / values["rate"] if "rate" in values else self._excess(values)
            return laws.WeibullLaw(1.0, scale, values.get("lower", 0.0))
        if "lower" in values:
            raise InputError("mean and std already fix the lower bound of an exponential variable", "lower")
        return laws.WeibullLaw(1.0, values["std"], values["mean"] - values["std"])


class Uniform(WithMoments):
    """A uniform variable.

    Parameters
    ----------
    {moments}
    lower, upper : Parameter, optional
        Or the bounds.
    {shared}

    Examples
    --------
    >>> gap = hr.Uniform(lower=0.1, upper=0.3)
    """

    distribution = "uniform"
    parameter_names = (*MOMENTS, "lower", "upper")
    forms = (("lower", "upper"), ("mean", "std"))
    lower: Parameter | None = None
    upper: Parameter | None = None

    def _law(self, values: Values) -> Law:
        if "lower" in values:
            return laws.UniformLaw(*_bounds(values))
        reach = math.sqrt(3) * values["std"]
        return laws.UniformLaw(values["mean"] - reach, values["mean"] + reach)


class Beta(WithMoments):
    """A beta variable.

    Parameters
    ----------
    {moments}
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
    parameter_names = (*MOMENTS, "alpha", "beta", "lower", "upper")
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
        require((left > 0) & (right > 0), _BETWEEN, "mean", lower, upper)
        total = left * right / values["std"] ** 2 - 1
        require(total > 0, "must be below {:g} for this mean and these bounds", "std", each.sqrt(left * right))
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
        require((lower <= values["mode"]) & (values["mode"] <= upper), _BETWEEN, "mode", lower, upper)
        return laws.TriangularLaw(lower, upper, values["mode"])
