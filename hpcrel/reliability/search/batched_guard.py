"""The guard against missed design points, for many local searches at once, one in each column.

A search finds some point of g = 0, which need not be the nearest. Its distance stands as |beta| only if its sign agrees
with g at the origin, and nothing shows that the surface comes nearer. The caller chooses the evidence that it can pay
for: probes of g, or points that are known to lie on the surface.
"""

from collections.abc import Callable

import numpy as np

from hpcrel.base.arrays import Flags, Floats, Integers

# The values (m) at points u (dimension, m), each in the column with the given number (m).
ColumnValues = Callable[[Floats, Integers], Floats]
Chosen = Integers | Flags | slice
ALL = slice(None)


class Guard:
    """For each column: the origin's `side`, the `radius` of the nearest point found, and a `bound` on the true one."""

    def __init__(self, at_origin: Floats) -> None:
        self.side = np.where(at_origin >= 0, 1.0, -1.0)
        self.radius = np.full(at_origin.size, np.inf)
        self.bound = np.where(np.isnan(at_origin), -np.inf, np.inf)

    def distances(self, beta: Floats, columns: Chosen = ALL) -> Floats:
        """How far searches went. Infinite if one did not converge, or met the surface from behind."""
        distances = self.side[columns] * beta
        return np.where(distances >= 0, distances, np.inf)

    def record(self, distances: Floats, columns: Chosen = ALL) -> None:
        """Points of the surface were found at these distances. No column may be named twice."""
        self.radius[columns] = np.minimum(self.radius[columns], distances)

    def limit(self, distances: Floats | float, columns: Chosen = ALL) -> None:
        """The surface may come this near, so that a greater radius is in doubt."""
        self.bound[columns] = np.minimum(self.bound[columns], distances)

    def reject(self, columns: Chosen) -> None:
        """These columns are in doubt, whatever is found."""
        self.bound[columns] = -np.inf

    def across(self, values: ColumnValues, probes: Floats, columns: Integers) -> Flags:
        """(m, k): which `probes` (dimension, m, k) of the m `columns` lie beyond the surface, or have no value."""
        dimension, count, each = probes.shape
        found = values(probes.reshape(dimension, -1), np.repeat(columns, each)).reshape(count, each)
        return ~(self.side[columns, None] * found >= 0)

    def indices(self) -> Floats:
        """Beta for each column: infinite if no surface was met, and NaN if the column needs a full search."""
        return np.where(self.radius <= self.bound, self.side * self.radius, np.nan)
