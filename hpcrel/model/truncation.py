"""A law conditioned on an interval."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.model.laws import BoundedLaw, Law


def _between(left: tuple[Floats, Floats], right: tuple[Floats, Floats]) -> Floats:
    """The probability between two points with these tails, from the side that does not cancel."""
    return np.where(left[0] < 0.5, right[0] - left[0], left[1] - right[1])


@dataclass(frozen=True)
class TruncatedLaw(BoundedLaw):
    parent: Law

    @cached_property
    def _ends(self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        with np.errstate(all="ignore"):
            return self.parent.tails(np.array([self.lower])), self.parent.tails(np.array([self.upper]))

    @cached_property
    def mass(self) -> float:
        """The share of the parent that is kept."""
        return float(_between(*self._ends)[0])

    @cached_property
    def moments(self) -> tuple[float, float]:
        # The trapezoid rule converges geometrically for smooth functions under a Gaussian weight.
        u = np.linspace(-10, 10, 801)
        weights = np.exp(-0.5 * u * u)
        x = self.from_standard(u)
        finite = np.isfinite(x)
        mean = float(np.average(x[finite], weights=weights[finite]))
        return mean, math.sqrt(np.average((x[finite] - mean) ** 2, weights=weights[finite]))

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        here, (left, right) = self.parent.tails(x), self._ends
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
        return self.parent.log_density(x) - math.log(self.mass)
