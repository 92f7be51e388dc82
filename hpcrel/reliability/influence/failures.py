"""The failures that a sampler keeps for the influence: the first so many, which is the same on any ranks."""

from collections.abc import Sequence

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.base.records import Record
from hpcrel.evaluation.space import Space
from hpcrel.reliability.influence.scope import is_wanted

# The numbers kept for one limit state, which take about a millisecond to analyse, and for all of an analysis.
NUMBERS, ALL_NUMBERS = 2**14, 2**21
# With many variables: the points that give alpha to about 0.005, and the fewest that are of any use.
ENOUGH, FEWEST = 4096, 256
# Points are kept from so many times the samples that should fill the room, to judge by the first ones.
MARGIN = 2


class Failures(Record):
    """Points `u` (dimension, n) of the standard normal law within a region, if each is given its weight.

    The region is that of failure, or with `side` -1 that of safety.
    Points of different `families` are independent. None stands for equal weights, and for a family each.
    A sum keeps the first `room` points.
    """

    u: Floats
    room: int
    side: float = 1.0
    weights: Floats | None = None
    families: Integers | None = None

    @property
    def count(self) -> int:
        return int(self.u.shape[1])

    def __add__(self, later: "Failures") -> "Failures":
        """For independent points."""
        taken = min(self.room - self.count, later.count)
        if taken <= 0:
            return self
        joined = self.replace(u=np.hstack([self.u, later.u[:, :taken]]))
        if self.weights is None or later.weights is None:
            return joined
        return joined.replace(weights=np.concatenate([self.weights, later.weights[:taken]]))


def rooms_for(space: Space, events: Sequence[str]) -> list[int]:
    """How many failures to keep of each event; 0 where no influence is wanted."""
    wanted = [is_wanted(space, event) for event in events]
    dimension = max(space.dimension, 1)
    affordable = ALL_NUMBERS // (dimension * max(sum(wanted), 1))
    room = max(FEWEST, min(max(NUMBERS // dimension, ENOUGH), affordable))
    return [room if each else 0 for each in wanted]


def quota(room: int, unit: int) -> int:
    """Of one unit of samples. If a unit has more failures than this, those before it have filled the room."""
    return -(-room // (unit + 1))
