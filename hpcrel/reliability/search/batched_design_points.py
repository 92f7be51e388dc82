"""The nearest point of g = 0 in every column, by batched searches that guard against saddles and further modes."""

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.search.batched_search import nearest_points
from hpcrel.reliability.search.surface import Surface, scattered_directions

ITERATIONS = 80
PROBES_AT_ONCE = 2**14
# Probes lie at these shares of the distance to the nearest known point or, if there is none, of the farthest distance.
NEARER, LADDER = (0.5, 0.995), (0.02, 0.04, 0.07, 0.11, 0.16, 0.25, 0.4, 0.6, 1.0)


def search_columns(columns: Columns, event: str, tolerance: float, farthest: float) -> tuple[Floats, Floats]:
    """The signed distances (columns) and the points (dimension, columns).

    A distance is infinite if g kept its sign out to `farthest`, and NaN if the column needs a search of its own.
    """
    with columns.space.evaluator.tolerating_failures(), np.errstate(all="ignore"):
        return _Searches(columns, event, tolerance, farthest).run()


class _Searches:
    def __init__(self, columns: Columns, event: str, tolerance: float, farthest: float) -> None:
        self.columns, self.event, self.tolerance, self.farthest = columns, event, tolerance, farthest
        surface = Surface(columns.space, event)
        self.probes, self.exact = surface.probe_directions(), surface.exact
        self.u, self.radius = np.zeros((columns.space.dimension, columns.count)), np.full(columns.count, np.inf)
        self.centre = self.values(self.u, np.arange(columns.count))
        self.side = np.where(self.centre >= 0, 1.0, -1.0)

    def values(self, u: Floats, chosen: Integers) -> Floats:
        return np.asarray(self.columns.batch(chosen).values([self.event], u, exact=True, keep_nan=True)[0])

    def run(self) -> tuple[Floats, Floats]:
        everyone, dimension = np.arange(self.columns.count), len(self.u)
        self.descend(self.u, everyone)
        if dimension > 1:  # a search that stays on a plane of symmetry can end on a saddle
            landed = np.flatnonzero(np.isfinite(self.radius))
            self.descend(self.u[:, landed] + 0.5 * self.radius[landed] * scattered_directions(dimension, 1), landed)
        if self.columns.count == 1 and np.isfinite(self.radius[0]) and self.exact:
            # Alone, a search from every probe takes no longer than one, and tells modes of nearly equal distance apart.
            self.descend(self.radius[0] * self.probes, np.zeros(self.probes.shape[1], np.int64))
        starts, doubtful = self.contradicted(everyone)
        for pole in (False, True, False):
            if doubtful.size:
                self.descend(starts, doubtful, pole)
                starts, doubtful = self.contradicted(doubtful)
        self.radius[doubtful] = np.nan
        return np.where(np.isfinite(self.centre), self.side * self.radius, np.nan), self.u

    def descend(self, starts: Floats, chosen: Integers, pole: bool = False) -> None:
        """With `pole`, search 1/g: it passes smoothly through 0 where a denominator changes its sign."""
        inside = 1 - 1e-9 if pole else 1.0  # on the pole itself there is no gradient

        def gradients(u: Floats, running: Integers) -> tuple[Floats, Floats]:
            (values,), (slopes,) = self.columns.batch(chosen[running]).gradients([self.event], u * inside)
            return (1 / values, -slopes / values / values) if pole else (values, slopes)

        # At a multiple pole, Newton's step is only a part of the distance that is left.
        tolerance = self.tolerance / (100 if pole else 1)
        found = nearest_points(gradients, starts, tolerance, ITERATIONS, quick_iterations=ITERATIONS)
        distance = self.side[chosen] * found.beta
        nearer = (distance >= 0) & (distance < np.minimum(self.radius[chosen] - 1e-6, self.farthest))
        if pole and nearer.any():
            nearer[nearer] = self.side[chosen[nearer]] * self.values(1.001 * found.u[:, nearer], chosen[nearer]) < 0
        for_each = np.flatnonzero(nearer)[np.argsort(distance[nearer], kind="stable")]
        improved, first = np.unique(chosen[for_each], return_index=True)
        self.u[:, improved], self.radius[improved] = found.u[:, for_each[first]] * inside, distance[for_each[first]]

    def contradicted(self, chosen: Integers) -> tuple[Floats, Integers]:
        """Points on the other side, or without a value, that lie nearer than the best so far; and their columns."""
        points, known = np.full_like(self.u, np.nan), np.isfinite(self.radius[chosen])
        for group, shares in ((chosen[known], NEARER), (chosen[~known], LADDER)):
            rays = np.hstack([share * self.probes for share in shares])
            for first in range(0, group.size, step := max(1, PROBES_AT_ONCE // rays.shape[1])):
                part = group[first : first + step]
                at = np.minimum(self.radius[part], self.farthest)[:, None] * rays[:, None, :]
                found = self.values(at.reshape(len(at), -1), np.repeat(part, rays.shape[1])).reshape(part.size, -1)
                across = ~(self.side[part, None] * found >= 0)
                hit = np.flatnonzero(across.any(axis=1))
                points[:, part[hit]] = at[:, hit, across[hit].argmax(axis=1)]
        doubtful = np.flatnonzero(~np.isnan(points[0]))
        return points[:, doubtful], doubtful
