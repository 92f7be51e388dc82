"""The predictive law of a sampled variable: the mean of its laws over the parameters that the data allow.

It only says where to sample, and weights divide its density out again. So it need not be exact, but its density must be
that of its map from standard normal space. The map is a quadratic spline, smooth enough for a design point search.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.epistemic.few_samples.densities import physical, standardised
from hpcrel.epistemic.few_samples.families import Family
from hpcrel.epistemic.few_samples.realised import RealisedSpace
from hpcrel.evaluation.space import Space
from hpcrel.model.laws import GaussianImage, Law, NormalLaw
from hpcrel.model.truncation import TruncatedLaw

# The realisations that are averaged, at even quantiles of the stretch. More would bring in ever wider ones, whose
# failures would crowd out those of the realisations that decide the confidence.
MEMBERS = 64
STEP = 0.125
_KNOTS = np.arange(-8, 8 + STEP / 2, STEP)
LEAST_SLOPE = 1e-3


@dataclass(frozen=True, eq=False)
class PredictiveLaw(GaussianImage):
    """The standardised value is a spline in a normal score, with these `heights` and `slopes` at the knots."""

    family: Family
    heights: Floats
    slopes: Floats

    @classmethod
    def of(cls, family: Family, shifts: Floats, stretches: Floats) -> "PredictiveLaw":
        """From draws of the family's parameters."""
        chosen = np.argsort(stretches, kind="stable")[(2 * np.arange(MEMBERS) + 1) * stretches.size // (2 * MEMBERS)]
        shifts = shifts[chosen, None]
        stretches = stretches[chosen, None]
        members = replace(family, cut=None).moved(family.centre + family.spread * shifts, family.spread * stretches)
        quantiles = standardised(family, members.from_standard(_KNOTS[::4]))
        grid = np.union1d(np.sort(quantiles, axis=None)[::8], [*quantiles[-1], *(shifts[-1] + stretches[-1] * _KNOTS)])
        grid = grid[np.isfinite(grid)]
        images = members.to_standard(physical(family, grid))
        if family.affine and np.isfinite(standardised(family, np.array(family.base.support))).any():
            # One normal member reaches the realisations whose bounds lie beyond those of all the others.
            images = np.vstack([images, (grid - shifts[-1]) / stretches[-1]])
        below = special.ndtr(images).mean(axis=0)
        above = special.ndtr(-images).mean(axis=0)
        scores = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        usable = np.isfinite(scores)
        wanted = np.interp(_KNOTS, scores[usable], grid[usable])
        slopes = np.maximum(np.gradient(wanted, STEP), LEAST_SLOPE)
        heights = np.concatenate([[0.0], np.cumsum(slopes[1:] + slopes[:-1]) * STEP / 2])
        middle = _KNOTS.size // 2
        return cls(family, heights - heights[middle] + wanted[middle], slopes)

    @property
    def moments(self) -> tuple[float, float]:
        """Those of the estimated law: they only give a scale."""
        return self.family.parent.moments

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.family.cut or (-math.inf, math.inf)
        return max(low, self.family.link.lower), min(high, self.family.link.upper)

    @cached_property
    def _scores(self) -> Law:
        """The law of the score, which is standard normal unless the variable is truncated."""
        normal = NormalLaw(0.0, 1.0)
        if not self.family.cut:
            return normal
        low, high = self._score_of(standardised(self.family, np.array(self.family.cut))).tolist()
        return TruncatedLaw(low, high, normal)

    def _spline(self, scores: Floats) -> tuple[Floats, Floats]:
        """Its values and slopes. It is straight beyond the knots."""
        inside = np.clip(scores, _KNOTS[0], _KNOTS[-1])
        piece = np.minimum((np.nan_to_num(inside) - _KNOTS[0]) / STEP, _KNOTS.size - 2).astype(np.intp)
        along = inside - _KNOTS[piece]
        first = self.slopes[piece]
        slopes = first + (self.slopes[piece + 1] - first) * along / STEP
        return self.heights[piece] + along * (first + slopes) / 2 + (scores - inside) * slopes, slopes

    def _score_of(self, values: Floats) -> Floats:
        inside = np.clip(values, self.heights[0], self.heights[-1])
        piece = np.clip(np.searchsorted(self.heights, inside) - 1, 0, _KNOTS.size - 2)
        rise = inside - self.heights[piece]
        first = self.slopes[piece]
        slopes = np.sqrt(first**2 + 2 * rise * (self.slopes[piece + 1] - first) / STEP)
        return np.asarray(_KNOTS[piece] + 2 * rise / (first + slopes) + (values - inside) / slopes)

    def standardised(self, u: Floats) -> tuple[Floats, Floats]:
        """The standardised values at the normal images `u`, and their log density."""
        scores = self._scores.from_standard(u)
        values, slopes = self._spline(scores)
        return values, self._scores.log_density(scores) - np.log(slopes)

    def from_standard(self, u: Floats) -> Floats:
        values, _ = self._spline(self._scores.from_standard(u))
        return np.clip(physical(self.family, values), *self.support)

    def to_standard(self, x: Floats) -> Floats:
        return self._scores.to_standard(self._score_of(standardised(self.family, x)))

    def slope(self, u: Floats, x: Floats) -> Floats:
        scores = self._scores.from_standard(u)
        with np.errstate(all="ignore"):
            slopes = self._spline(scores)[1] * self._scores.slope(u, scores)
            return np.nan_to_num(slopes * self.family.spread / self.family.link.slope(x), posinf=0.0)


class PredictiveSpace(RealisedSpace):
    """`nominal` with other laws for some variables, and the same copula."""

    def __init__(self, nominal: Space, laws: Mapping[str, Law]) -> None:
        super().__init__(nominal, {}, {})
        self.laws = {**nominal.laws, **laws}
        # Searches copy a space's attributes, and would otherwise fit a copula to the new laws.
        self.transform = self.transform
