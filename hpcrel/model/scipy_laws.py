"""SciPy's laws: frozen ones, its newer distribution objects, and families by name as in `distribution = "scipy.t"`."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, ClassVar

import numpy as np
from pydantic import create_model
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError, suggest
from hpcrel.base.settings import describe
from hpcrel.model import elementwise as each
from hpcrel.model.data.sample import Sample
from hpcrel.model.discrete import table_law
from hpcrel.model.discrete_laws import LatticeLaw
from hpcrel.model.laws import Law
from hpcrel.model.random_variable import RandomVariable, Values
from hpcrel.model.variables import Parameter

PREFIX = "scipy."
_NEWER_NAMES = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf", "std": "standard_deviation"}
# A quantile is found when its normal image is so near. Near a bound, halvings may take most of the steps.
_TOLERANCE = 1e-13
_MOST_STEPS = 200
_NODES = np.linspace(-30, 30, 1921)
_FINGERPRINT = np.array([0.001, 0.1, 0.5, 0.9, 0.999])


@dataclass(frozen=True)
class _Renamed:
    """A distribution object of SciPy 1.15 or later, with the methods of a frozen law."""

    law: Any
    dist = None

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "law"), _NEWER_NAMES.get(name, name))


@dataclass(frozen=True)
class _Member:
    """A family with its parameters. Unlike a frozen law it costs nothing to make, and equal ones share their tables."""

    dist: Any
    parameters: tuple[tuple[str, float], ...]

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(getattr(object.__getattribute__(self, "dist"), name), **dict(self.parameters))


def _has_its_own(dist: Any, method: str) -> bool:
    """Whether a family has a formula for this method, and does not get it from another by SciPy's general means."""
    owner = next(base for base in type(dist).__mro__ if method in vars(base))
    return owner.__name__ not in ("rv_generic", "rv_continuous", "rv_discrete")


@dataclass(frozen=True)
class _FromScipy(Law):
    frozen: Any

    @cached_property
    def moments(self) -> tuple[float, float]:
        return each.like(self.frozen.mean()), each.like(self.frozen.std())

    @cached_property
    def support(self) -> tuple[float, float]:
        lower, upper = self.frozen.support()
        return each.like(lower), each.like(upper)


class ScipyLaw(_FromScipy):
    """As exact in the tails as the SciPy law's own `cdf` and `sf`."""

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        return self.frozen.cdf(x), self.frozen.sf(x)

    def lower_quantile(self, p: Floats) -> Floats:
        if self._lacks("_ppf", "_cdf"):
            return self._solved(special.ndtri(p))
        return np.asarray(self.frozen.ppf(p))

    def upper_quantile(self, q: Floats) -> Floats:
        if self._lacks("_isf", "_sf"):
            return self._solved(-special.ndtri(q))
        return np.asarray(self.frozen.isf(q))

    def _lacks(self, quantile: str, tail: str) -> bool:
        """Whether SciPy has a formula for the tail alone. Its quantile then comes slowly, or coarsely from 1 - q."""
        if isinstance(self.frozen, _Renamed):
            return hasattr(self.frozen.law, "components")
        return _has_its_own(self.frozen.dist, tail) and not _has_its_own(self.frozen.dist, quantile)

    @cached_property
    def _median_and_spread(self) -> tuple[Floats, Floats]:
        median = self.frozen.ppf(0.5)
        return median, self.frozen.ppf(0.8) - median

    @cached_property
    def _at_nodes(self) -> Floats:
        return self._solved_from(self._median_and_spread[0], _NODES)

    def _solved(self, u: Floats) -> Floats:
        """The x with this normal image. A law that is not conditional starts from its values at some nodes."""
        median = self._median_and_spread[0]
        if np.ndim(median):
            return self._solved_from(median, u)
        return self._solved_from(np.interp(u, _NODES, self._at_nodes), u)

    def _solved_from(self, start: Floats, u: Floats) -> Floats:
        """Newton's method, within a bracket that is halved where a step would leave it."""
        median, spread = self._median_and_spread
        low, high, x = (np.zeros_like(u) + value for value in (*self.support, start))
        active = np.isfinite(u)
        x = np.select([active, u < 0, u > 0], [x, low, high], np.nan)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                if not active.any():
                    break
                trial = np.where(active, x, np.nan)
                image = self.to_standard(trial)
                low = np.where(image < u, x, low)
                high = np.where(image > u, x, high)
                newton = x + (u - image) * self.slope(image, trial)
                outwards = x + np.sign(u - image) * (spread + np.abs(x - median))
                halved = np.where(np.isfinite(high - low), (low + high) / 2, outwards)
                # Where the density is all but 0, as between two peaks, Newton's step would go much too far.
                sound = (low < newton) & (newton < high) & (np.abs(newton - x) < 1e3 * np.abs(outwards - x))
                moved = np.where(sound, newton, halved)
                active &= (np.abs(u - image) > _TOLERANCE) & (low < moved) & (moved < high)
                x = np.where(active, moved, x)
        return x

    def quantile(self, below: Floats, above: Floats) -> Floats:
        # SciPy passes over NaN, which matters where it finds each quantile as a root.
        lower = below < above
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of its own searches, in tails far beyond any that count
            low = self.lower_quantile(np.where(lower, below, np.nan))
            high = self.upper_quantile(np.where(lower, np.nan, above))
        return np.where(lower, low, high)

    def log_density(self, x: Floats) -> Floats:
        return np.asarray(self.frozen.logpdf(x))


class ScipyLatticeLaw(_FromScipy, LatticeLaw):
    @cached_property
    def centre(self) -> float:
        return each.like(self.frozen.ppf(0.5))

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        value = self.centre + np.floor(x - self.centre)
        return self.frozen.cdf(value), self.frozen.sf(value)


def _is_discrete(law: Any) -> bool:
    if isinstance(law, _Renamed):
        return any(base.__name__ == "DiscreteDistribution" for base in type(law.law).__mro__)
    return hasattr(law.dist, "pmf")


def _as_frozen(law: Any, alternative: str) -> Any:
    if all(hasattr(law, name) for name in ("dist", "ppf", "isf")):
        return law
    if all(hasattr(law, name) for name in ("icdf", "iccdf")) and not isinstance(law, type):
        return _Renamed(law)
    raise InputError(f"{alternative} or a SciPy law with its parameters, such as scipy.stats.t(5); got {law!r}")


def scipy_law(law: Any, alternative: str) -> Law:
    """`alternative` says what else would have done, in case this is no SciPy law."""
    frozen = _as_frozen(law, alternative)
    lower, upper = frozen.support()
    each.require(lower <= upper, "SciPy has no such law: a parameter is out of its range", "")
    if not _is_discrete(frozen):
        return ScipyLaw(frozen)
    if hasattr(frozen.dist, "xk"):
        return table_law(frozen.dist.xk - frozen.dist.xk.min() + lower, frozen.dist.pk)
    if (
        frozen.dist is not None
        and np.isinf(upper).any()
        and not any(_has_its_own(frozen.dist, m) for m in ("_cdf", "_sf"))
    ):
        raise InputError('SciPy cannot give the far tail of this law; list its values in distribution = "discrete"')
    return ScipyLatticeLaw(frozen)


class Scipy(RandomVariable):
    """A variable with any SciPy law of one variable. A `Problem` also takes such a law bare.

    Parameters
    ----------
    frozen : SciPy law
        A frozen law such as ``stats.t(5)``, or a distribution object such as ``stats.Normal(mu=1, sigma=2)``. For
        parameters that are formulas or ranges, or that come from `data`, see `Scipy.family`.
    {shared}

    Examples
    --------
    >>> from scipy import stats
    >>> error = hr.Scipy(frozen=stats.t(5), truncate=(-4, 4))
    >>> gust = hr.Scipy.family("rayleigh")(scale="0.2 * height")
    """

    distribution = "scipy"
    forms = ((),)
    frozen: Any

    @staticmethod
    def family(name: str) -> Callable[..., RandomVariable]:
        """The class of variables that a job file calls ``"scipy.NAME"``.

        Parameters
        ----------
        name : str
            That of a family in `scipy.stats`.

        Returns
        -------
        type
            Its keys are SciPy's names of the parameters, `loc` and `scale` among them, and the keys of all variables.
        """
        return scipy_family(name)

    @property
    def _as_frozen(self) -> Any:
        return _as_frozen(self.frozen, "expected a variable such as hpcrel.Normal(...)")

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return _is_discrete(self._as_frozen)

    def _law(self, values: Values) -> Law:
        if np.ndim(self._as_frozen.support()[0]):
            raise InputError("the SciPy law must have a single number for each parameter")
        return scipy_law(self.frozen, "")

    def describe(self) -> dict[str, Any]:
        frozen = self._as_frozen
        # The quantiles tell apart laws of the same name that hold different data.
        quantiles = frozen.ppf(_FINGERPRINT)
        if isinstance(frozen, _Renamed):
            return super().describe() | {"frozen": describe([" ".join(str(self.frozen).split()), quantiles])}
        return super().describe() | {"frozen": describe([frozen.dist.name, frozen.args, frozen.kwds, quantiles])}


class _Named(RandomVariable):
    """The base of each family "scipy.NAME"."""

    dist: ClassVar[Any]
    positive = ("scale",)

    def starting_values(self, sample: Sample) -> dict[str, float]:
        """All that is not given. But a family that starts at `loc` starts at 0, as the lognormal law does."""
        held = {name: value for name, value in self.parameters.items() if name in self.parameter_names}
        if self.dist.a > -math.inf:
            held.setdefault("loc", 0.0)
        fixed = {f"f{name}": value for name, value in held.items() if isinstance(value, float)}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                fitted = self.dist.fit(sample.values, **fixed)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"SciPy cannot fit this law to them: {error}", "data") from None
        return {
            name: float(value) for name, value in zip(self.parameter_names, fitted, strict=True) if name not in held
        }

    def _law(self, values: Values) -> Law:
        own = tuple((name, values[name]) for name in self.parameter_names if name in values)
        return scipy_law(_Member(self.dist, own), "")


def scipy_families() -> dict[str, Any]:
    from scipy import stats

    return {
        name: dist for name, dist in vars(stats).items() if isinstance(dist, stats.rv_continuous | stats.rv_discrete)
    }


@cache
def scipy_family(name: str) -> type[RandomVariable]:
    families = scipy_families()
    if name not in families:
        raise InputError(f"scipy.stats has no law {name!r}; {suggest(name, families)}")
    dist = families[name]
    shapes = tuple((dist.shapes or "").replace(",", " ").split())
    placing = ("loc",) if hasattr(dist, "pmf") else ("loc", "scale")
    fields: dict[str, Any] = dict.fromkeys((*shapes, *placing), (Parameter | None, None))
    family = create_model(f"Scipy_{name}", __base__=_Named, **fields)
    family.distribution = PREFIX + name
    family.dist = dist
    family.is_discrete = hasattr(dist, "pmf")
    family.parameter_names = (*shapes, *placing)
    family.forms = (shapes,)
    family.optional = placing
    return family
