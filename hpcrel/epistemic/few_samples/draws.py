"""How far a mean and a spread from n measurements can be from the true ones.

In units of the true spread, the sample mean errs by m ~ N(0, 1/√n) and the sample std is s = √(χ²(n-1)/(n-1)). For
other laws than the (log)normal, and for correlated variables, (m, s) come from a parametric bootstrap. Given the data,
the true law is then shifted by -m/s and stretched by 1/s: a generalised pivot (Weerahandi 1993), which for normal data
is the posterior under the prior 1/σ.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.epistemic.few_samples.families import Family, family_of
from hpcrel.evaluation.space import Space
from hpcrel.evaluation.transform import Transform
from hpcrel.model.distributions import RandomVariable
from hpcrel.model.laws import GammaLaw
from hpcrel.runtime.streams import Stream

# "posterior" draws true parameters given the estimates. "ito" draws estimates given true parameters.
Drawing = Literal["posterior", "ito"]

# The bootstrap draws at most this many measurements, and shrinks their errors as 1/√n to stand for more.
LARGEST_BOOTSTRAP = 100


def families_of(space: Space) -> list[Family]:
    variables = [space.problem.variables[name] for name in space.names]
    pairs = zip(variables, space.laws.values(), strict=True)
    return [family_of(variable, law) for variable, law in pairs if isinstance(variable, RandomVariable)]


class Measurements:
    """The variables of a space that rest on few measurements. Arrays have a row for each of its coordinates.

    Correlated variables are taken to be measured on the same parts, as far as their numbers go.
    """

    def __init__(self, space: Space, sizes: Mapping[str, int], *, use_data: bool = True) -> None:
        self.space, self.families = space, families_of(space)
        self.sizes = np.array([sizes.get(name, math.inf) for name in space.names], dtype=float)
        self.rows = np.flatnonzero(np.isfinite(self.sizes))
        self.block = max(64, min(4096, 1 << (2**15 // max(1, space.dimension)).bit_length() - 1))
        factor = space.transform.factor
        self.correlation = np.eye(space.dimension) if factor is None else factor @ factor.T
        self.shift, self.stretch = np.zeros(space.dimension), np.ones(space.dimension)
        for row in self.rows.tolist():
            if not math.isfinite(self.families[row].parent.moments[1]):
                raise InputError("a law without a finite variance cannot be sampled", f"variables.{space.names[row]}")
            if use_data:
                self._centre_on_data(row)
        paired = np.count_nonzero(self.correlation[np.ix_(self.rows, self.rows)], axis=1) > 1
        gaussian = np.array([self.families[row].gaussian for row in self.rows], dtype=bool)
        self._direct, self._resampled = self.rows[gaussian & ~paired], self.rows[paired | ~gaussian]
        halves = ((self.sizes[self._direct] - 1) / 2).tolist()
        self._variances = (
            Transform(dict(enumerate(GammaLaw(half, 1 / half) for half in halves)), {}, None) if halves else None
        )

    def _centre_on_data(self, row: int) -> None:
        """The pivot rests on the data's mean and std on the link's scale, whichever way the law was fitted."""
        family, variable = self.families[row], self.space.problem.variables[self.space.names[row]]
        assert isinstance(variable, RandomVariable)
        placed = "mean" in variable.parameters
        if variable.data is None or (placed and family.link.lower > -math.inf):
            return
        if np.isfinite(values := family.link.of(np.array(variable.data))).all():
            self.shift[row] = 0.0 if placed else (values.mean() - family.centre) / family.spread
            self.stretch[row] = values.std(ddof=1) / family.spread

    def blocks(self, purpose: str, drawing: Drawing, start: int, stop: int) -> Iterator[tuple[Floats, Floats]]:
        """Shifts and stretches (dimension, n) of draws `start` to `stop`. Draw k is the same however they are cut."""
        stream = self.space.run.stream(purpose)
        for first in range(start - start % self.block, stop, self.block):
            stream.start(first // self.block)
            shifts, stretches = self._statistics(stream)
            if drawing == "posterior":
                np.reciprocal(stretches, out=stretches)
                shifts *= -stretches
            if self.shift.any() or (self.stretch != 1).any():
                shifts, stretches = (
                    self.shift[:, None] + self.stretch[:, None] * shifts,
                    self.stretch[:, None] * stretches,
                )
            wanted = slice(max(start - first, 0), stop - first)
            yield shifts[:, wanted], stretches[:, wanted]

    def _statistics(self, stream: Stream) -> tuple[Floats, Floats]:
        direct = self._direct
        shape = self.space.dimension, self.block
        if direct.size == self.space.dimension:
            return self._normal_statistics(stream)
        shifts, stretches = np.zeros(shape), np.ones(shape)
        if direct.size:
            shifts[direct], stretches[direct] = self._normal_statistics(stream)
        if self._resampled.size:
            shifts[self._resampled], stretches[self._resampled] = self._bootstrap(stream)
        return shifts, stretches

    def _normal_statistics(self, stream: Stream) -> tuple[Floats, Floats]:
        assert self._variances is not None
        means = stream.normal(self._direct.size, self.block)
        means *= self.sizes[self._direct, None] ** -0.5
        variances = self._variances.points(stream.normal(self._direct.size, self.block), exact=False)
        return means, np.sqrt(variances, out=variances)

    def _bootstrap(self, stream: Stream) -> tuple[Floats, Floats]:
        rows = self._resampled
        families, counts = [self.families[row] for row in rows], np.minimum(self.sizes[rows], LARGEST_BOOTSTRAP)
        factor = np.ascontiguousarray(np.linalg.cholesky(self.correlation[np.ix_(rows, rows)]), dtype=np.float64)
        transform = Transform(dict(enumerate(family.parent for family in families)), {}, factor)
        sums, squares = np.zeros((2, rows.size, self.block))
        for part in range(int(counts.max())):
            parts = transform.points(transform.correlate(stream.normal(rows.size, self.block)), exact=False)
            for place in np.flatnonzero(part < counts).tolist():
                family, values = families[place], parts[place]
                if not family.scale_only:
                    # A value that has merged with a bound in floating point lies far out, but not infinitely far.
                    values = np.clip((family.link.of(values) - family.centre) / family.spread, -1e3, 1e3)
                sums[place] += values
                squares[place] += values**2
        means = sums / counts[:, None]
        stds = np.sqrt(np.maximum((squares - sums * means) / (counts[:, None] - 1), 1e-12))
        for place, family in enumerate(families):
            if family.scale_only:
                expected = family.link.of(np.array([family.parent.moments[0]]))
                means[place], stds[place] = (family.link.of(means[place]) - expected) / family.spread, 1.0
        shrink = np.sqrt(counts / self.sizes[rows])[:, None]
        return means * shrink, stds if (shrink == 1).all() else stds**shrink
