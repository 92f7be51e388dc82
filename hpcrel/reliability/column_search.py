"""The nearest point of g = 0 in every column, by batched searches that guard against saddles and further modes."""

from collections.abc import Callable

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.reliability.batch_search import ColumnGradients, nearest_points
from hpcrel.reliability.surface import scattered_directions

ColumnValues = Callable[[Floats, Integers], Floats]

ITERATIONS = 80
PROBES_AT_ONCE = 2**14
# Probes lie at these shares of the distance to the nearest known point or, if there is none, of the farthest distance.
NEARER, LADDER = (0.5, 0.995), (0.02, 0.04, 0.07, 0.11, 0.16, 0.25, 0.4, 0.6, 1.0)


def search_columns(
    values: ColumnValues, gradients: ColumnGradients, probes: Floats, count: int, tolerance: float, farthest: float
) -> tuple[Floats, Floats]:
    """The signed distances (count) and the points (dimension, count), with `probes` the unit vectors to look along.

    A distance is infinite if g kept its sign out to `farthest`, and NaN if the column needs a search of its own.
    """
    everyone = np.arange(count)
    u, radius = np.zeros((len(probes), count)), np.full(count, np.inf)
    centre = values(u, everyone)
    side = np.where(centre >= 0, 1.0, -1.0)

    def descend(starts: Floats, columns: Integers) -> None:
        found = nearest_points(lambda at, chosen: gradients(at, columns[chosen]), starts, tolerance, ITERATIONS)
        distance = side[columns] * found.beta
        nearer = (distance >= 0) & (distance < np.minimum(radius[columns] - 1e-6, farthest))
        u[:, columns[nearer]], radius[columns[nearer]] = found.u[:, nearer], distance[nearer]

    def contradicted(columns: Integers) -> tuple[Floats, Integers]:
        """Points on the other side, or without a value, that lie nearer than the best so far; and their columns."""
        points = np.full((len(u), count), np.nan)
        known = np.isfinite(radius[columns])
        for group, shares in ((columns[known], NEARER), (columns[~known], LADDER)):
            rays = np.hstack([share * probes for share in shares])
            for first in range(0, group.size, step := max(1, PROBES_AT_ONCE // rays.shape[1])):
                chosen = group[first : first + step]
                at = np.minimum(radius[chosen], farthest)[:, None] * rays[:, None, :]
                found = values(at.reshape(len(u), -1), np.repeat(chosen, rays.shape[1])).reshape(chosen.size, -1)
                across = ~(side[chosen, None] * found >= 0)
                hit = np.flatnonzero(across.any(axis=1))
                points[:, chosen[hit]] = at[:, hit, across[hit].argmax(axis=1)]
        columns = np.flatnonzero(~np.isnan(points[0]))
        return points[:, columns], columns

    descend(u.copy(), everyone)
    if len(u) > 1:  # a search that stays on a plane of symmetry can end on a saddle
        landed = np.flatnonzero(np.isfinite(radius))
        descend(u[:, landed] + 0.5 * radius[landed] * scattered_directions(len(u), 1), landed)
    starts, doubtful = contradicted(everyone)
    for _ in range(2 if doubtful.size else 0):
        descend(starts, doubtful)
        starts, doubtful = contradicted(doubtful)
    radius[doubtful] = np.nan
    return np.where(np.isfinite(centre), side * radius, np.nan), u
