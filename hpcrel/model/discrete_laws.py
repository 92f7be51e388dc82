"""Laws of separate values. Their map from standard normal space is a staircase, which has no slope."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from hpcrel.base.arrays import Flags, Floats
from hpcrel.model import elementwise as each
from hpcrel.model.laws import Law

# A step can be doubled so often before it leaves the whole numbers that floating point can hold.
_MOST_STEPS = 53
_LEAST_TAIL = 1e-300


def _first_reached(reached: Callable[[Floats], Flags], start: Floats) -> Floats:
    """The least x, a whole number of steps from `start`, from which on `reached` holds. By doubling and bisection."""
    low = start - 1
    high = start
    for doubling in range(_MOST_STEPS):
        up = ~reached(high)
        down = reached(low) & ~up
        if not (up | down).any():
            break
        step = 2.0**doubling
        low, high = np.select([up, down], [(high, high + step), (low - step, low)], (low, high))
    for _ in range(_MOST_STEPS):
        half = np.round(high - low) // 2
        if not half.any():
            break
        there = reached(low + half)
        high = np.where((half > 0) & there, low + half, high)
        low = np.where(there, low, low + half)
    return high


class DiscreteLaw(Law):
    """Its `tails` take any x."""

    @property
    def is_discrete(self) -> bool:
        return True

    def log_density(self, x: Floats) -> Floats:
        return np.full_like(x, math.inf)

    def slope(self, u: Floats, x: Floats) -> Floats:
        return np.zeros_like(u)


@dataclass(frozen=True)
class ConstantLaw(DiscreteLaw):
    """A variable with no spread. Any u gives it, and it has no steps that could mislead a search."""

    value: float

    @property
    def is_discrete(self) -> bool:
        return False

    @property
    def moments(self) -> tuple[float, float]:
        return self.value, 0.0

    @property
    def support(self) -> tuple[float, float]:
        return self.value, self.value

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        return np.where(x >= self.value, 1.0, 0.0), np.where(x < self.value, 1.0, 0.0)

    def lower_quantile(self, p: Floats) -> Floats:
        return np.full_like(p, self.value)

    def upper_quantile(self, q: Floats) -> Floats:
        return np.full_like(q, self.value)

    def to_standard(self, x: Floats) -> Floats:
        return np.zeros_like(x)


@dataclass(frozen=True)
class TableLaw(DiscreteLaw):
    """Rising `values`, with positive `probabilities` that add up to 1."""

    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    @cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        """The probabilities below and above each gap between the values, and beyond the first and the last."""
        below = np.cumsum([0.0, *self.probabilities])
        above = np.cumsum([0.0, *self.probabilities[::-1]])[::-1]
        return below, above

    @cached_property
    def moments(self) -> tuple[float, float]:
        mean = float(np.dot(self.values, self.probabilities))
        return mean, math.sqrt(np.dot(np.subtract(self.values, mean) ** 2, self.probabilities))

    @property
    def support(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    def within(self, lower: float, upper: float) -> tuple[float, float]:
        kept = [value for value in self.values if lower <= value <= upper]
        return min(kept, default=math.inf), max(kept, default=-math.inf)

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        below, above = self._sums
        gaps = np.searchsorted(self.values, x, side="right")
        return below[gaps], above[gaps]

    def lower_quantile(self, p: Floats) -> Floats:
        return np.take(self.values, np.searchsorted(self._sums[0][1:-1], p))

    def upper_quantile(self, q: Floats) -> Floats:
        return np.take(self.values, np.searchsorted(-self._sums[1][1:-1], -q))


class LatticeLaw(DiscreteLaw):
    """Values one apart, found from the tails, so that they are as exact as those are."""

    @property
    def centre(self) -> float:
        """One of the values, near the middle."""
        raise NotImplementedError

    def within(self, lower: float, upper: float) -> tuple[float, float]:
        lower, upper = super().within(lower, upper)
        return self.centre + np.ceil(lower - self.centre), self.centre + np.floor(upper - self.centre)

    def quantile(self, below: Floats, above: Floats) -> Floats:
        lower = below < above
        tail = np.fmax(np.minimum(below, above), _LEAST_TAIL)

        def reached(x: Floats) -> Flags:
            up_to, beyond = self.tails(x)
            return np.where(lower, up_to >= tail, beyond <= tail)

        if_normal = np.where(lower, 1, -1) * special.ndtri(tail) * self.moments[1]
        x = _first_reached(reached, self.centre + np.round(np.nan_to_num(if_normal, posinf=0, neginf=0)))
        return np.where(np.isnan(below), np.nan, x)

    def lower_quantile(self, p: Floats) -> Floats:
        return self.quantile(p, 1 - p)

    def upper_quantile(self, q: Floats) -> Floats:
        return self.quantile(1 - q, q)


@dataclass(frozen=True)
class PoissonLaw(LatticeLaw):
    mean: float

    @property
    def moments(self) -> tuple[float, float]:
        return self.mean, each.sqrt(self.mean)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def centre(self) -> float:
        return self.mean // 1

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        count = np.maximum(np.floor(x) + 1, 0)  # of the values up to x
        return special.gammaincc(count, self.mean), special.gammainc(count, self.mean)
