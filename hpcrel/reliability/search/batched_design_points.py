"""The nearest point of g = 0 in every column, by batched searches that start again past saddles and from probes."""

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.search.batched_guard import Guard
from hpcrel.reliability.search.batched_search import nearest_points
from hpcrel.reliability.search.surface import Surface, scattered_directions

ITERATIONS = 80
PROBES_AT_ONCE = 2**14
# Probes lie at these shares of the distance to the nearest known point or, if there is none, of the farthest distance.
NEARER = (0.5, 0.995)
LADDER = (0.02, 0.04, 0.07, 0.11, 0.16, 0.25, 0.4, 0.6, 1.0)


def search_columns(columns: Columns, event: str, tolerance: float, farthest: float) -> tuple[Floats, Floats]:
    """The signed distances (columns) and the points (dimension, columns).

    A distance is infinite if g kept its sign out to `farthest`, and NaN if the column needs a search of its own.
    """
    with columns.space.evaluator.tolerating_failures(), np.errstate(all="ignore"):
        return _Searches(columns, event, tolerance, farthest).run()


class _Searches:
    def __init__(self, columns: Columns, event: str, tolerance: float, farthest: float) -> None:
        self.columns = columns
        self.event = event
        self.tolerance = tolerance
        self.farthest = farthest
        surface = Surface(columns.space, event)
        self.directions = surface.probe_directions()
        self.exact = surface.exact
        self.u = np.zeros((columns.space.dimension, columns.count))
        at_origin = self.values(self.u, np.arange(columns.count))
        self.guard = Guard(at_origin)
        self.guard.reject(np.isinf(at_origin))

    def values(self, u: Floats, chosen: Integers) -> Floats:
        return np.asarray(self.columns.batch(chosen).values([self.event], u, exact=True, keep_nan=True)[0])

    def run(self) -> tuple[Floats, Floats]:
        everyone = np.arange(self.columns.count)
        dimension = len(self.u)
        radius = self.guard.radius
        self.descend(self.u, everyone)
        if dimension > 1:  # a search that stays on a plane of symmetry can end on a saddle
            found = np.flatnonzero(np.isfinite(radius))
            self.descend(self.u[:, found] + 0.5 * radius[found] * scattered_directions(dimension, 1), found)
        if self.columns.count == 1 and np.isfinite(radius[0]) and self.exact:
            # Alone, a search from every probe takes no longer than one, and tells modes of nearly equal distance apart.
            self.descend(radius[0] * self.directions, np.zeros(self.directions.shape[1], np.int64))
        starts, doubtful = self.contradicted(everyone)
        for pole in (False, True, False):
            if doubtful.size:
                self.descend(starts, doubtful, pole)
                starts, doubtful = self.contradicted(doubtful)
        self.guard.reject(doubtful)
        return self.guard.indices(), self.u

    def descend(self, starts: Floats, chosen: Integers, pole: bool = False) -> None:
        """With `pole`, search 1/g: it passes smoothly through 0 where a denominator changes its sign."""
        guard = self.guard
        inside = 1 - 1e-9 if pole else 1.0  # on the pole itself there is no gradient

        def gradients(u: Floats, running: Integers) -> tuple[Floats, Floats]:
            (values,), (slopes,) = self.columns.batch(chosen[running]).gradients([self.event], u * inside)
            if pole:
                return 1 / values, -slopes / values / values
            return values, slopes

        # At a multiple pole, Newton's step is only a part of the distance that is left.
        tolerance = self.tolerance / 100 if pole else self.tolerance
        found = nearest_points(gradients, starts, tolerance, ITERATIONS, quick_iterations=ITERATIONS)
        distances = guard.distances(found.beta, chosen)
        nearer = distances < np.minimum(guard.radius[chosen] - 1e-6, self.farthest)
        if pole and nearer.any():
            nearer[nearer] = guard.side[chosen[nearer]] * self.values(1.001 * found.u[:, nearer], chosen[nearer]) < 0
        # A column may have had several searches, of which the nearest counts.
        by_distance = np.flatnonzero(nearer)[np.argsort(distances[nearer], kind="stable")]
        improved, first = np.unique(chosen[by_distance], return_index=True)
        best = by_distance[first]
        self.u[:, improved] = found.u[:, best] * inside
        guard.record(distances[best], improved)

    def contradicted(self, chosen: Integers) -> tuple[Floats, Integers]:
        """Points on the other side, or without a value, that lie nearer than the best so far; and their columns."""
        points = np.full_like(self.u, np.nan)
        known = np.isfinite(self.guard.radius[chosen])
        for group, shares in ((chosen[known], NEARER), (chosen[~known], LADDER)):
            rays = np.hstack([share * self.directions for share in shares])
            step = max(1, PROBES_AT_ONCE // rays.shape[1])
            for first in range(0, group.size, step):
                part = group[first : first + step]
                probes = np.minimum(self.guard.radius[part], self.farthest)[:, None] * rays[:, None, :]
                across = self.guard.across(self.values, probes, part)
                hit = np.flatnonzero(across.any(axis=1))
                points[:, part[hit]] = probes[:, hit, across[hit].argmax(axis=1)]
        doubtful = np.flatnonzero(~np.isnan(points[0]))
        return points[:, doubtful], doubtful
