"""Keep the first failures of a stream of samples, for the influence."""

from collections.abc import Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.reliability.influence.failures import Failures, quota
from hpcrel_kernels.gather import gather


def rare_sides(values: Floats) -> Floats:
    """For each row: +1 if most of these values are safe, else -1. The rare side tells more."""
    return np.where(2 * (values >= 0).sum(axis=1) >= values.shape[1], 1.0, -1.0)


class Keeper:
    """For one unit of samples. `rooms` and `sides` have an entry for each row of values."""

    def __init__(self, dimension: int, rooms: Sequence[int], sides: Floats, unit: int) -> None:
        self._rooms = rooms
        self._sides = sides
        self._points = {row: np.empty((quota(room, unit), dimension)) for row, room in enumerate(rooms) if room}
        self._counts = dict.fromkeys(self._points, 0)

    def add(self, u: Floats, values: Floats) -> None:
        for row, points in self._points.items():
            if self._counts[row] < len(points):
                assert u.shape == (points.shape[1], values.shape[1])  # the kernel checks no bounds
                self._counts[row] = gather(values[row], self._sides[row] > 0, u, points, self._counts[row])

    def kept(self) -> dict[int, Failures]:
        return {
            row: Failures(u=points[: self._counts[row]].T.copy(), room=self._rooms[row], side=float(self._sides[row]))
            for row, points in self._points.items()
        }
