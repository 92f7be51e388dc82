"""The laws of extremes besides Gumbel's of maxima and Weibull's: Gumbel's of minima, Fréchet's, and the GEV law."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.model import elementwise as each
from hpcrel.model.data.sample import Sample
from hpcrel.model.elementwise import require
from hpcrel.model.fitting.estimation import likelihood_fit
from hpcrel.model.laws import LARGE_SHAPE, GumbelLaw, Law, ShapedLaw, weibull_cov
from hpcrel.model.random_variable import MOMENTS, Shaped, Values, WithMoments
from hpcrel.model.variables import Parameter

# It stands for a shape of 0, which would divide, and gives the same digits as that limit.
_NEARLY_ZERO = 1e-100
# The profile log-likelihood falls by half of χ²'s 95% point at the ends of a 95% interval.
_PLAUSIBLE_FALL = 1.92
# Below the first of these shapes the likelihood has no peak, and above the second the law has no mean.
_SHAPES = -1.0, 1.0
_SHAPE_RESOLUTION = 0.005


@dataclass(frozen=True)
class MirroredLaw(Law):
    """That of -X."""

    original: Law

    @property
    def moments(self) -> tuple[float, float]:
        mean, std = self.original.moments
        return -mean, std

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = self.original.support
        return -upper, -lower

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        return self.original.tails(-x)[::-1]

    def lower_quantile(self, p: Floats) -> Floats:
        return -self.original.upper_quantile(p)

    def upper_quantile(self, q: Floats) -> Floats:
        return -self.original.lower_quantile(q)

    def log_density(self, x: Floats) -> Floats:
        return self.original.log_density(-x)


class FrechetLaw(ShapedLaw):
    """F = exp(-((x - lower)/scale)^-shape)."""

    @property
    def moments(self) -> tuple[float, float]:
        has_mean = self.shape > 1
        has_std = self.shape > 2
        excess = self.scale * each.gamma(1 - 1 / each.where(has_mean, self.shape, 3.0))
        std = excess * weibull_cov(-each.where(has_std, self.shape, 3.0))
        return each.where(has_mean, self.lower + excess, math.inf), each.where(has_std, std, math.inf)

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        exponent = -(self.reduced(x) ** -self.shape)
        return np.exp(exponent), -np.expm1(exponent)

    def lower_quantile(self, p: Floats) -> Floats:
        return self.lower + self.scale * (-np.log(p)) ** (-1 / self.shape)

    def upper_quantile(self, q: Floats) -> Floats:
        return self.lower + self.scale * (-np.log1p(-q)) ** (-1 / self.shape)

    def log_density(self, x: Floats) -> Floats:
        reduced = self.reduced(x)
        return each.log(self.shape / self.scale) - (self.shape + 1) * np.log(reduced) - reduced**-self.shape


@dataclass(frozen=True)
class GevLaw(Law):
    """F = exp(-exp(-y)), with y = log(1 + shape (x - location)/scale)/shape. The shape is not 0."""

    location: float
    scale: float
    shape: float

    @property
    def moments(self) -> tuple[float, float]:
        has_mean = self.shape < 1
        has_std = self.shape < 0.5
        shape = each.where(has_mean, self.shape, 0.25)
        series = shape * (np.euler_gamma + shape * sum(special.zeta(k) / k * shape ** (k - 2) for k in range(2, 6)))
        log_gamma = each.where(abs(shape) < 1 / LARGE_SHAPE, series, each.log_gamma(1 - shape))
        mean = self.location + self.scale * each.expm1(log_gamma) / shape
        std = self.scale * each.exp(log_gamma) / abs(shape) * weibull_cov(-1 / each.where(has_std, shape, 0.25))
        return each.where(has_mean, mean, math.inf), each.where(has_std, std, math.inf)

    @property
    def support(self) -> tuple[float, float]:
        bound = self.location - self.scale / self.shape
        lower = each.where(self.shape > _NEARLY_ZERO, bound, -math.inf)
        upper = each.where(self.shape < 0, bound, math.inf)
        return lower, upper

    def _reduced(self, x: Floats) -> Floats:
        return np.asarray(np.log1p(np.maximum(self.shape * (x - self.location) / self.scale, -1)) / self.shape)

    def _at_depth(self, depth: Floats) -> Floats:
        """The x with -log F = `depth`."""
        return self.location + self.scale * np.expm1(-self.shape * np.log(depth)) / self.shape

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        exponent = -np.exp(-self._reduced(x))
        return np.exp(exponent), -np.expm1(exponent)

    def lower_quantile(self, p: Floats) -> Floats:
        return self._at_depth(-np.log(p))

    def upper_quantile(self, q: Floats) -> Floats:
        return self._at_depth(-np.log1p(-q))

    def log_density(self, x: Floats) -> Floats:
        reduced = self._reduced(x)
        return -(1 + self.shape) * reduced - np.exp(-reduced) - each.log(self.scale)


class GumbelMin(WithMoments):
    """A Gumbel variable of minima, as for the strength of a weakest link. Its lower tail is the long one.

    Parameters
    ----------
    {moments}
    location, scale : Parameter, optional
        Or the law's own parameters: P(X > x) = exp(-exp((x - location)/scale)).
    {shared}

    Examples
    --------
    >>> strength = hr.GumbelMin(mean=300, std=20)
    """

    distribution = "gumbel-min"
    parameter_names = (*MOMENTS, "location", "scale")
    forms = (("mean", "std"), ("location", "scale"))
    location: Parameter | None = None
    scale: Parameter | None = None

    def _law(self, values: Values) -> Law:
        if "location" in values:
            return MirroredLaw(GumbelLaw(-values["location"], values["scale"]))
        scale = values["std"] * math.sqrt(6) / math.pi
        return MirroredLaw(GumbelLaw(-values["mean"] - np.euler_gamma * scale, scale))


class Frechet(Shaped):
    """A Fréchet variable: the law of maxima with a heavy tail, as for a flood.

    Parameters
    ----------
    {moments}
    shape, scale : Parameter, optional
        Or the law's own parameters: P(X < x) = exp(-((x - location)/scale)^-shape).
    location, lower : Parameter, optional
        The lower bound, by either name; by default 0.
    {shared}

    Examples
    --------
    >>> flood = hr.Frechet(shape=6, scale=88)
    """

    distribution = "frechet"
    parameter_names = (*Shaped.parameter_names, "location")
    optional = ("lower", "location")
    location: Parameter | None = None

    def _form(self) -> set[str]:
        if self.lower is not None and self.location is not None:
            raise InputError("give location or lower, not both")
        return super()._form()

    def starting_values(self, sample: Sample) -> dict[str, float]:
        # A tail may be too heavy for a variance, so the likelihood is searched in the law's own parameters.
        if self.mean is not None or (self.fit != "likelihood" and sample.is_plain):
            return super().starting_values(sample)
        return {"shape": 3.0, "scale": float(np.abs(np.median(sample.values)) or sample.values.std())}

    def _law(self, values: Values) -> Law:
        lower = values.get("location", values.get("lower", 0.0))
        if "shape" in values:
            return FrechetLaw(values["shape"], values["scale"], lower)
        excess = self._excess({**values, "lower": lower})
        cov = values["std"] / excess
        require((cov > 1e-9) & (cov < 1e2), "no Fréchet law is available with a cov of {:g}", "", cov)
        shape = 2 + each.exp(each.inverse(lambda log: weibull_cov(-2 - each.exp(log)), cov, -12, 25))
        return FrechetLaw(shape, excess / each.gamma(1 - 1 / shape), lower)


class Gev(WithMoments):
    """A variable with the generalised extreme value (GEV) law of maxima.

    Parameters
    ----------
    shape : Parameter
        ξ, as hydrologists write it: positive for a heavy tail, 0 for Gumbel's law, negative for an upper bound.
        SciPy's `genextreme` has c = -ξ. Unless it is given, `data` supply it.
    {moments}
    location, scale : Parameter, optional
        Or the law's own parameters: P(X < x) = exp(-(1 + ξ (x - location)/scale)^(-1/ξ)).
    {shared}

    Examples
    --------
    >>> surge = hr.Gev(location=2.1, scale=0.3, shape=0.1)
    """

    distribution = "gev"
    parameter_names = (*MOMENTS, "shape", "location", "scale")
    forms = (("shape", "mean", "std"), ("shape", "location", "scale"))
    positive = ("std", "cov", "scale")
    shape: Parameter | None = None
    location: Parameter | None = None
    scale: Parameter | None = None

    def starting_values(self, sample: Sample) -> dict[str, float]:
        mean = float(sample.values.mean())
        std = float(sample.values.std())
        shape = {"shape": 0.0} if self.shape is None else {}
        if self.mean is not None or self.fit == "moments":
            return {"mean": mean, "std": std} | shape
        # So wide a law has room for all the data, on the side where a given shape bounds it.
        reach = float(np.ptp(sample.values)) * abs(self.shape) if isinstance(self.shape, float) else 0.0
        return {"location": mean, "scale": std + reach} | shape

    @cached_property
    def with_plausible_shapes(self) -> tuple["Gev", ...]:
        """If the data supply the shape: the variable with the likeliest one, and with the ends of its 95% interval."""
        if self.data is None or self.shape is not None:
            return ()
        best = likelihood_fit(self, {})

        def is_plausible(shape: float) -> bool:
            try:
                fit = likelihood_fit(self.replace(shape=shape), {"shape": shape})
            except InputError:
                return False
            return fit.log_likelihood > best.log_likelihood - _PLAUSIBLE_FALL

        shapes = [best.values["shape"]]
        for outside in (min(_SHAPES[0], shapes[0]), max(_SHAPES[1], shapes[0])):
            inside = shapes[0]
            while abs(outside - inside) > _SHAPE_RESOLUTION:
                middle = (inside + outside) / 2
                if is_plausible(middle):
                    inside = middle
                else:
                    outside = middle
            shapes.append(inside)
        return tuple(self.replace(shape=shape) for shape in dict.fromkeys(shapes))

    def _law(self, values: Values) -> Law:
        shape = each.where(abs(values["shape"]) < _NEARLY_ZERO, _NEARLY_ZERO, values["shape"])
        if "location" in values:
            return GevLaw(values["location"], values["scale"], shape)
        require(shape < 0.5, "must be below 0.5 for a finite std; give location and scale", "shape")
        mean, std = GevLaw(0.0, 1.0, shape).moments
        scale = values["std"] / std
        return GevLaw(values["mean"] - scale * mean, scale, shape)
