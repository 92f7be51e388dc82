"""A law with other parameters: shifted and stretched on a scale on which its family is one of location and scale.

That scale is x for the normal, Gumbel, uniform and shifted exponential laws, and log(x - lower) for the lognormal,
Weibull and exponential laws. For the others it is an approximation that keeps the shape: log(x - lower) for the gamma
law, the logit for the beta law, and x for triangular and SciPy laws.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.transform import Transform
from hpcrel.model.discrete_laws import ConstantLaw
from hpcrel.model.distributions import RandomVariable
from hpcrel.model.fitting.envelope import EnvelopeLaw
from hpcrel.model.laws import BetaLaw, GaussianImage, Law, LognormalLaw, NormalLaw, ShapedLaw
from hpcrel.model.truncation import ExtremeLaw, TruncatedLaw, single_draw

_NODES = np.linspace(-7, 7, 281)
_WEIGHTS = np.exp(-0.5 * _NODES**2)
# The families that have no shape beside their location and scale on the link's scale.
_OF_LOCATION_AND_SCALE = (
    "normal",
    "lognormal",
    "gumbel",
    "gumbel-min",
    "weibull",
    "frechet",
    "uniform",
    "exponential",
    "scipy.logistic",
    "scipy.laplace",
)


@dataclass(frozen=True)
class Link:
    """The map from (lower, upper) to the whole line: x itself, a logarithm or a logit."""

    lower: float = -math.inf
    upper: float = math.inf

    def of(self, x: Floats) -> Floats:
        if self.lower == -math.inf:
            return x
        with np.errstate(all="ignore"):
            above = np.log(np.maximum(x - self.lower, 0))
            return above if self.upper == math.inf else above - np.log(np.maximum(self.upper - x, 0))

    def inverse(self, y: Floats) -> Floats:
        if self.lower == -math.inf:
            return y
        with np.errstate(over="ignore"):
            return self.lower + (np.exp(y) if self.upper == math.inf else (self.upper - self.lower) * special.expit(y))

    def slope(self, x: Floats) -> Floats | float:
        return 1.0 if self.lower == -math.inf else 1 / (x - self.lower) + 1 / (self.upper - x)


def _mean_and_std(values: Floats) -> tuple[float, float]:
    """Of a function of a standard normal variable, from its values at the nodes."""
    finite = np.isfinite(values)
    mean = float(np.average(values[finite], weights=_WEIGHTS[finite]))
    return mean, math.sqrt(np.average((values[finite] - mean) ** 2, weights=_WEIGHTS[finite]))


@dataclass(frozen=True)
class Family:
    """`centre` and `spread` are the mean and the std of `parent`, one draw before any truncation, on the link's scale.

    `base` holds what moves with the parameters: a truncation at so many standard deviations, and the extreme of
    several draws. A `cut` stays.
    A family is `exact` if shifts and stretches reach all its laws; otherwise its shape is taken as known.
    """

    # Whether a moved law is `base`, shifted and stretched on the link's scale.
    affine: ClassVar[bool] = True

    parent: Law
    base: Law
    link: Link
    centre: float
    spread: float
    cut: tuple[float, float] | None
    scale_only: bool
    exact: bool

    @property
    def gaussian(self) -> bool:
        """Whether the variable is normal on the link's scale."""
        return isinstance(self.base, NormalLaw | LognormalLaw) and self.cut is None

    @property
    def holds_its_estimate(self) -> bool:
        """Whether the realisation with no shift and no stretch is the estimated law."""
        return self.affine or isinstance(self.base, EnvelopeLaw)

    @cached_property
    def table(self) -> Transform:
        return Transform({0: self.base}, {}, None)

    def moved(self, centres: float | Floats, spreads: float | Floats) -> "MovedLaw | EnvelopeLaw":
        """With arrays, one law for each entry."""
        return MovedLaw(self, centres, spreads)

    def law(self, shift: float, stretch: float) -> Law:
        """With the centre moved by `shift` spreads, and the spread multiplied by `stretch`."""
        centre, spread = self.centre + self.spread * shift, self.spread * stretch
        if not self.gaussian:
            return MovedLaw(self, centre, spread)
        if isinstance(self.base, NormalLaw):
            return NormalLaw(centre, spread)
        return LognormalLaw(centre, spread, self.link.lower)


def family_of(variable: RandomVariable, law: Law) -> Family:
    exponential = variable.distribution == "exponential"
    shifted = exponential and bool(variable.data or variable.parameters.keys() & {"std", "cov"})
    exact = variable.distribution in _OF_LOCATION_AND_SCALE or (
        variable.distribution == "gev" and "shape" in variable.parameters
    )
    # The extreme of draws that are cut is not a cut of their extreme. Such a variable is never among the sampled ones.
    cut = None if isinstance(law, ExtremeLaw | ConstantLaw) else variable.truncate
    return _family(law, cut, shifted, exponential and not shifted, exact)


@lru_cache(maxsize=1024)
def _family(law: Law, cut: tuple[float, float] | None, shifted: bool, scale_only: bool, exact: bool) -> Family:
    parent = single_draw(law)
    if isinstance(parent, TruncatedLaw):
        parent = parent.parent
    bounded = isinstance(parent, LognormalLaw | ShapedLaw | BetaLaw) and not shifted
    link = Link(*parent.support) if bounded else Link()
    if isinstance(parent, LognormalLaw):
        centre, spread = parent.log_mean, parent.log_std
    else:
        centre, spread = _mean_and_std(link.of(parent.from_standard(_NODES))) if bounded else parent.moments
    if not math.isfinite(spread):
        low, centre, high = link.of(parent.from_standard(np.array([-1.0, 0.0, 1.0]))).tolist()
        spread = (high - low) / 2
    if not spread > 0:
        centre, spread = 0.0, 1.0  # any frame serves a constant, which is never moved
    return Family(parent, law if cut is None else parent, link, centre, spread, cut, scale_only, exact)


@dataclass(frozen=True)
class MovedLaw(GaussianImage):
    """The member of a family with this centre and spread. With arrays, it stands for one law in each column."""

    family: Family
    centre: float | Floats
    spread: float | Floats

    @cached_property
    def moments(self) -> tuple[float, float]:
        return _mean_and_std(self.from_standard(_NODES))

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = self._moved(np.array(self.family.base.support)).tolist()
        low, high = self.family.cut or (lower, upper)
        return max(lower, low), min(upper, high)

    def _moved(self, x: Floats) -> Floats:
        family = self.family
        return family.link.inverse(self.centre + self.spread * (family.link.of(x) - family.centre) / family.spread)

    def _unmoved(self, x: Floats) -> Floats:
        family = self.family
        return family.link.inverse(family.centre + family.spread * (family.link.of(x) - self.centre) / self.spread)

    def _uncut_score(self, x: Floats) -> Floats:
        return self.family.base.to_standard(self._unmoved(x))

    @cached_property
    def _removed(self) -> tuple[Floats, Floats, Floats]:
        """The probabilities below the cut, above it and within it."""
        low, high = (self._uncut_score(np.array([end])) for end in self.family.cut or ())
        below, above = special.ndtr(low), special.ndtr(-high)
        return below, above, np.where(low < 0, special.ndtr(high) - below, special.ndtr(-low) - above)

    def values_and_slopes(self, u: Floats) -> tuple[Floats, Floats]:
        """x and dx/du."""
        family, score, factor = self.family, u, self.spread / self.family.spread
        with np.errstate(all="ignore"):
            if family.cut:
                below, above, kept = self._removed
                score = _score(below + special.ndtr(u) * kept, above + special.ndtr(-u) * kept)
                factor = factor * kept * np.exp((score**2 - u**2) / 2)
            if np.ndim(self.centre) and score.size >= np.size(self.centre) and np.isfinite(score).all():
                base = family.table.points(np.ascontiguousarray(score).reshape(1, -1), exact=False).reshape(score.shape)
            else:
                base = family.base.from_standard(score)
            x = self._moved(base)
            slopes = factor * family.base.slope(score, base) * family.link.slope(base) / family.link.slope(x)
        return x, np.where(np.isfinite(slopes), slopes, 0.0)

    def from_standard(self, u: Floats) -> Floats:
        return self.values_and_slopes(u)[0]

    def slope(self, u: Floats, x: Floats) -> Floats:
        return self.values_and_slopes(u)[1]

    def log_density(self, x: Floats) -> Floats:
        family = self.family
        base = self._unmoved(x)
        low, high = family.cut or (-math.inf, math.inf)
        possible = (base > family.base.support[0]) & (base < family.base.support[1]) & (x >= low) & (x <= high)
        with np.errstate(all="ignore"):
            factor = family.spread / self.spread * family.link.slope(x) / family.link.slope(base)
            if family.cut:
                factor = factor / self._removed[2]
            return np.where(possible, family.base.log_density(base) + np.log(factor), -math.inf)

    def to_standard(self, x: Floats) -> Floats:
        score = self._uncut_score(x)
        if not self.family.cut:
            return score
        below, above, kept = self._removed
        with np.errstate(all="ignore"):
            tails = (special.ndtr(score) - below) / kept, (special.ndtr(-score) - above) / kept
        return _score(*np.clip(tails, 0, 1))


def _score(below: Floats, above: Floats) -> Floats:
    return np.asarray(np.copysign(special.ndtri(np.minimum(below, above)), below - above))
