"""Laplace's approximation of the law given measurements, as a change of coordinates u = centre + S v.

The centre minimises ½ |u|² + ½ |ρ(u)|², by Gauss and Newton, and S² = (I + JᵀJ)⁻¹ for the misfits' Jacobian J there.
Given the measurements, v is then nearly standard normal, however many and however precise they are.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.space import Space
from hpcrel.evaluation.transform import Tangent, Transform
from hpcrel.reliability.search.surface import length, scattered_directions

MOST_STEPS, MOST_HALVINGS = 60, 12
# A centre need not be exact, for the weights correct it: the search ends when a step gains this little.
SMALL_GAIN = 1e-3
# Further searches, from this distance, for measurements that several states of the structure would explain.
FURTHER_STARTS, START_DISTANCE = 8, 2.0
# Another mode counts if it lies this many standard deviations away, and its density is within e to this of the best's.
APART, RIVAL = 3.0, 9.0


class Laplace(Record):
    """The standard deviation is `scales` along the orthonormal rows of `axes`, and 1 across them.

    `discrepancy` is |u|² + |ρ|² at the centre. For a linear model it has the χ² law of the number of measurements.
    """

    centre: Floats
    axes: Floats
    scales: Floats
    discrepancy: float
    has_rival: bool = False

    def stretch(self, v: Floats) -> Floats:
        """S v, for `v` (..., dimension, n)."""
        return np.asarray(v + self.axes.T @ ((self.scales[:, None] - 1) * (self.axes @ v)))

    def place(self, v: Floats) -> Floats:
        return self.centre[:, None] + self.stretch(v)

    def distance(self, u: Floats) -> float:
        offset = u - self.centre
        return length(offset + self.axes.T @ ((1 / self.scales - 1) * (self.axes @ offset)))

    def log_density_ratio(self, v: Floats) -> Floats:
        """Of the prior law over this one."""
        squares = np.square(v).sum(axis=0) - np.square(self.place(v)).sum(axis=0)
        return np.asarray(squares / 2 + np.log(self.scales).sum())


def laplace(space: Space, misfits: Sequence[Part]) -> Laplace:
    """Without measurements it is the standard law."""
    origin = np.zeros(space.dimension)
    if not misfits:
        return Laplace(centre=origin, axes=np.empty((0, space.dimension)), scales=np.empty(0), discrepancy=0.0)
    starts = [origin]
    if not any(space.evaluator.sources[box].costly for box in space.evaluator.compiler.boxes_used(misfits[0])):
        starts += list(START_DISTANCE * scattered_directions(space.dimension, FURTHER_STARTS // 2).T)
        starts += [-start for start in starts[1:]]
    with space.evaluator.tolerating_failures(), np.errstate(all="ignore"):
        best, *others = sorted((_descend(space, misfits, start) for start in starts), key=lambda each: each.discrepancy)
    rivals = [each for each in others if each.discrepancy < best.discrepancy + 2 * RIVAL]
    return best.replace(has_rival=any(best.distance(each.centre) > APART for each in rivals))


def _descend(space: Space, misfits: Sequence[Part], u: Floats) -> Laplace:
    def discrepancy(point: Floats, values: Floats) -> float:
        total = float(point @ point + values @ values)
        return total if math.isfinite(total) else math.inf

    for _ in range(MOST_STEPS):
        values, gradients = space.gradients(misfits, u[:, None])
        here = discrepancy(u, values[:, 0])
        jacobian = np.nan_to_num(gradients[:, :, 0], posinf=0.0, neginf=0.0)
        left, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
        found = Laplace(centre=u, axes=axes, scales=1 / np.hypot(1, singular), discrepancy=here)
        step = axes.T @ (singular / (1 + singular**2) * (left.T @ (jacobian @ u - values[:, 0]))) - u
        for _ in range(MOST_HALVINGS):
            there = discrepancy(u + step, space.values(misfits, (u + step)[:, None], exact=True, keep_nan=True)[:, 0])
            if there <= here:
                break
            step = step / 2
        if not there < here - SMALL_GAIN:
            break
        u = u + step
    return found


class _Tangent(Tangent):
    def __init__(self, plain: Tangent, law: Laplace) -> None:
        vars(self).update(vars(plain))
        self.law = law

    def pull_back(self, partials: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return self.law.stretch(super().pull_back(partials))


class _Transform(Transform):
    def __init__(self, plain: Transform, law: Laplace) -> None:
        vars(self).update(vars(plain))
        self.plain = plain
        self.law = law

    def correlate(self, u: Floats) -> Floats:
        return self.plain.correlate(self.law.place(u))

    def tangent(self, u: Floats) -> Tangent:
        return _Tangent(self.plain.tangent(self.law.place(u)), self.law)


def whitened(space: Space, law: Laplace) -> Space:
    """The same space in the coordinates v. It holds at this design only."""
    if not law.scales.size:
        return space
    seen = space.at()
    seen.transform = _Transform(space.transform, law)
    return seen
