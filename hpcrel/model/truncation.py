"""Laws made from another: conditioned on an interval, or the extreme of several independent draws."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.model import elementwise as each
from hpcrel.model.laws import BoundedLaw, Law


def _between(left: tuple[Floats, Floats], right: tuple[Floats, Floats]) -> Floats:
    """The probability between two points with these tails, from the side that does not cancel."""
    return np.where(left[0] < 0.5, right[0] - left[0], left[1] - right[1])


def _integrated_moments(law: Law, parent: Law) -> tuple[float, float]:
    """The mean and the std of a law that is made from `parent`. A tail that it keeps may have no finite moment."""
    if law.is_discrete:
        x = np.unique(law.from_standard(np.linspace(-10, 10, 20_001)))
        weights = np.diff(law.tails(x)[0], prepend=0.0)
    else:
        # The trapezoid rule converges geometrically for smooth functions under a Gaussian weight.
        u = np.linspace(-10, 10, 801)
        x = law.from_standard(u)
        weights = np.exp(-0.5 * u * u)
    finite = np.isfinite(x)
    mean = float(np.average(x[finite], weights=weights[finite]))
    std = math.sqrt(np.average((x[finite] - mean) ** 2, weights=weights[finite]))
    if not np.isfinite(law.support).all() and not math.isfinite(parent.moments[1]):
        return mean if math.isfinite(parent.moments[0]) else parent.moments[0], math.inf
    return mean, std


@dataclass(frozen=True)
class TruncatedLaw(BoundedLaw):
    """Both bounds are values that can occur."""

    parent: Law

    @property
    def is_discrete(self) -> bool:
        return self.parent.is_discrete

    @cached_property
    def _ends(self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        lower = np.atleast_1d(np.float64(self.lower))
        with np.errstate(all="ignore"):
            if self.is_discrete:
                lower = np.nextafter(lower, -math.inf)
            return self.parent.tails(lower), self.parent.tails(np.atleast_1d(np.float64(self.upper)))

    @cached_property
    def mass(self) -> float:
        """The share of the parent that is kept."""
        return each.like(_between(*self._ends))

    @cached_property
    def moments(self) -> tuple[float, float]:
        return _integrated_moments(self, self.parent)

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        here = self.parent.tails(x)
        left, right = self._ends
        return _between(left, here) / self.mass, _between(here, right) / self.mass

    def quantile(self, below: Floats, above: Floats) -> Floats:
        left, right = self._ends
        x = self.parent.quantile(left[0] + below * self.mass, right[1] + above * self.mass)
        return np.clip(x, self.lower, self.upper)

    def lower_quantile(self, p: Floats) -> Floats:
        return self.quantile(p, 1 - p)

    def upper_quantile(self, q: Floats) -> Floats:
        return self.quantile(1 - q, q)

    def log_density(self, x: Floats) -> Floats:
        return self.parent.log_density(x) - each.log(self.mass)


@dataclass(frozen=True)
class Extreme:
    """The largest or the smallest of `count` independent draws: its law is Fⁿ, or 1 - (1 - F)ⁿ."""

    count: float
    largest: bool

    def _raised(self, below: Floats, above: Floats, power: float) -> tuple[Floats, Floats]:
        inner, outer = (below, above) if self.largest else (above, below)
        with np.errstate(all="ignore"):
            exponent = power * np.where(inner < outer, np.log(inner), np.log1p(-outer))
        tails = np.exp(exponent), -np.expm1(exponent)
        return tails if self.largest else tails[::-1]

    def tails(self, below: Floats, above: Floats) -> tuple[Floats, Floats]:
        """The extreme's tails where a single draw has these."""
        return self._raised(below, above, self.count)

    def single_tails(self, below: Floats, above: Floats) -> tuple[Floats, Floats]:
        """A single draw's tails where the extreme has these."""
        return self._raised(below, above, 1 / self.count)

    def log_density_ratio(self, below: Floats, above: Floats) -> Floats:
        """Of the extreme's density to that of a single draw, where the draw has these tails."""
        inner, outer = (below, above) if self.largest else (above, below)
        others = np.where(inner < outer, special.xlogy(self.count - 1, inner), special.xlog1py(self.count - 1, -outer))
        return np.asarray(each.log(self.count) + others)


@dataclass(frozen=True)
class ExtremeLaw(Law):
    single: Law
    extreme: Extreme

    @property
    def is_discrete(self) -> bool:
        return self.single.is_discrete

    @property
    def support(self) -> tuple[float, float]:
        return self.single.support

    @cached_property
    def moments(self) -> tuple[float, float]:
        return _integrated_moments(self, self.single)

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        return self.extreme.tails(*self.single.tails(x))

    def quantile(self, below: Floats, above: Floats) -> Floats:
        return self.single.quantile(*self.extreme.single_tails(below, above))

    def lower_quantile(self, p: Floats) -> Floats:
        return self.quantile(p, 1 - p)

    def upper_quantile(self, q: Floats) -> Floats:
        return self.quantile(1 - q, q)

    def log_density(self, x: Floats) -> Floats:
        return self.single.log_density(x) + self.extreme.log_density_ratio(*self.single.tails(x))


def single_draw(law: Law) -> Law:
    return law.single if isinstance(law, ExtremeLaw) else law
