"""The coordinates in which a response may be modelled, so that a power law becomes a plane.

A margin changes sign, so its logarithm is taken of the distance from a base: in g = capacity - demand, from the
capacity. Where the capacity is proportional to an input, such as a strength, g is first divided by that input.
"""

from collections.abc import Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.surrogate.kriging import trend_axes, trend_basis
from hpcrel.surrogate.likelihood import GAPS

# The logarithm of an input goes on as a straight line below this share of its least value.
FLOOR = 0.25
GAPS_TRIED = 57


class Coordinates(Record):
    """The response is unit × (base + side × exp(z)), or z itself if `side` is 0.

    An input with a positive floor enters by its logarithm. The unit is the input `divisor`, or 1. Unless `shifted`,
    the base is 0.
    """

    floors: Floats
    side: int = 0
    shifted: bool = False
    base: float = 0.0
    divisor: int | None = None

    def inputs(self, x: Floats) -> Floats:
        if not self.floors.any():
            return x
        rows = self.floors > 0
        floor = self.floors[rows, None]
        warped = x.copy()
        warped[rows] = np.log(np.maximum(x[rows], floor)) + np.minimum(x[rows] / floor - 1, 0)
        return warped

    def input_slopes(self, x: Floats) -> Floats:
        floors = self.floors[:, None]
        return np.asarray(1 / np.where(floors > 0, np.maximum(x, floors), 1.0))

    def unit(self, inputs: Floats) -> Floats:
        return np.ones(inputs.shape[1]) if self.divisor is None else np.exp(inputs[self.divisor])

    def response(self, inputs: Floats, z: Floats) -> Floats:
        if not self.side:
            return z
        return self.base * self.unit(inputs) + self.slope(inputs, z)

    def slope(self, inputs: Floats, z: Floats) -> Floats:
        """The derivative of the response in z."""
        if not self.side:
            return np.ones(len(z))
        return np.asarray(self.side * self.unit(inputs) * np.exp(np.minimum(z, 300)))

    def modelled(self, inputs: Floats, y: Floats) -> Floats:
        """z for the responses y."""
        return np.log(self.side * (y / self.unit(inputs) - self.base)) if self.side else y

    def excess(self, inputs: Floats, y: Floats) -> tuple[Floats, float]:
        """The distances of the responses from the nearest base that leaves room for both signs, and that base."""
        signed = self.side * y / self.unit(inputs)
        least = min(float(signed.min()), 0.0)
        return signed - least, self.side * least


def log_floors(x: Floats) -> Floats:
    lowest = x.min(axis=1)
    return np.where((lowest > 0) & (np.ptp(x, axis=1) > 0), FLOOR * lowest, 0.0)


def logarithmic_coordinates(floors: Floats, x: Floats, y: Floats, is_margin: bool) -> list[Coordinates]:
    """Those in which a plane fits the runs best: one with no divisor and, if it does better, one with."""
    if not np.ptp(y):
        return []
    if not is_margin and (y.min() > 0 or y.max() < 0):
        return [Coordinates(floors=floors, side=int(np.sign(y[0])))]
    inputs = Coordinates(floors=floors).inputs(x)
    # A plane through nearly every run would say nothing.
    linear = len(y) > len(x) + 3
    basis = trend_basis(trend_axes(inputs, linear), inputs - inputs.mean(axis=1, keepdims=True)) / np.sqrt(len(y))

    def best(divisors: Sequence[int | None]) -> list[tuple[float, Coordinates]]:
        tried = [Coordinates(floors=floors, side=s, shifted=True, divisor=each) for each in divisors for s in (1, -1)]
        return sorted((_with_best_base(each, inputs, y, basis) for each in tried), key=lambda found: found[0])[:1]

    plain = best([None])
    divided = best(np.flatnonzero(floors).tolist() if linear else [])
    return [found for misfit, found in plain + divided if misfit <= plain[0][0]]


def _with_best_base(coordinates: Coordinates, inputs: Floats, y: Floats, basis: Floats) -> tuple[float, Coordinates]:
    """By the likelihood of a plane with independent errors, which is quick; and the logarithm of its misfit."""
    excess, edge = coordinates.excess(inputs, y)
    if not excess.any():
        return np.inf, coordinates
    gaps = np.median(excess[excess > 0]) * np.geomspace(*GAPS, GAPS_TRIED)
    z = np.log(gaps[:, None] + excess)
    residuals = z - (z @ basis.T) @ basis
    misfits = np.log(residuals.std(axis=1) + 1e-300) + z.mean(axis=1) + np.log(coordinates.unit(inputs)).mean()
    best = int(misfits.argmin())
    return float(misfits[best]), coordinates.replace(base=edge - coordinates.side * float(gaps[best]))
