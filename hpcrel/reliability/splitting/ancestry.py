"""The error of a splitting estimate, from the family tree of its particles (Chan and Lai 2013).

The particles of the first level are independent, and the estimate is a sum over their families. If a family holds the
share w of the last level's survivors, the relative variance is Σ w² - 1/N. That takes in every correlation, within a
chain and between levels, since correlated particles are always of one family.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record

# One family alone says nothing of the variance. This keeps its interval finite.
LARGEST_VARIANCE = 0.9


class Ancestry(Record):
    """`count` particles, in families whose sizes have these sums of second and of fourth powers."""

    count: int
    squares: float
    fourths: float

    @property
    def ancestors(self) -> float:
        """The effective number of families."""
        return self.count**2 / self.squares if self.count else 0.0

    def log_deviation(self, particles: int) -> float:
        """The standard deviation of the estimate's logarithm."""
        variance = min(max(1 / self.ancestors - 1 / particles, 0.0), LARGEST_VARIANCE)
        return math.sqrt(-math.log1p(-variance))

    def factors(self, particles: int) -> tuple[float, float]:
        """The ends of a 95% interval over the estimate.

        The estimate is unbiased and about lognormal. Student's law allows for a variance that rests on few families.
        """
        deviation = self.log_deviation(particles)
        width = float(special.stdtrit(2 * self.squares**2 / self.fourths, 0.975)) * deviation
        return math.exp(deviation**2 / 2 - width), math.exp(deviation**2 / 2 + width)


@dataclass(frozen=True)
class Families:
    """Of a stretch of particles in which relatives are neighbours. Those at its `ends` may go on in the next."""

    ends: tuple[tuple[float, int], ...] = ()
    count: int = 0
    squares: float = 0.0
    fourths: float = 0.0

    @classmethod
    def of(cls, ancestors: Floats) -> "Families":
        if not ancestors.size:
            return cls()
        starts = np.flatnonzero(ancestors[1:] != ancestors[:-1]) + 1
        if not starts.size:
            return cls(((ancestors[0], ancestors.size),), ancestors.size)
        squares = np.square(starts[1:] - starts[:-1], dtype=np.float64)
        ends = (ancestors[0], int(starts[0])), (ancestors[-1], ancestors.size - int(starts[-1]))
        return cls(ends, ancestors.size, float(squares.sum()), float(np.square(squares).sum()))

    def __add__(self, other: "Families") -> "Families":
        ends = [*self.ends, *other.ends]
        if self.ends and other.ends and self.ends[-1][0] == other.ends[0][0]:
            ends = [*self.ends[:-1], (other.ends[0][0], self.ends[-1][1] + other.ends[0][1]), *other.ends[1:]]
        closed = [size for _, size in ends[1:-1]]
        return Families(
            (*ends[:1], *ends[1:][-1:]),
            self.count + other.count,
            self.squares + other.squares + sum(size**2 for size in closed),
            self.fourths + other.fourths + sum(size**4 for size in closed),
        )

    def ancestry(self) -> Ancestry:
        return Ancestry(
            count=self.count,
            squares=self.squares + sum(size**2 for _, size in self.ends),
            fourths=self.fourths + sum(size**4 for _, size in self.ends),
        )
