"""What an optimum would save if its limit states needed lower indices, and cost if they needed higher ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.design.slsqp import least_cost
from hpcrel.evaluation.compiler import Output
from hpcrel.evaluation.space import Space
from hpcrel.reliability.search.surface import length

# A curve is solved for at the mean fall, and at these quantiles. It bends most towards the worst futures.
NODE_LEVELS = 0.0, 0.025, 0.15, 0.9
# Falls that differ by less are lost in the optimiser's tolerance, and a curve is straight over them.
LEAST_FALL = 0.01
# The rise of one index by which its price is found.
PRICE_STEP = 0.1
TOLERANCE = 1e-8
# A hyperbola through three designs is followed until its mean slope has changed by this factor.
MOST_BEND = 3.0


@dataclass(frozen=True)
class Hyperbola:
    """Through the optimum and two cheaper designs, the nearer first. Exact for a size of load over strength."""

    falls: tuple[float, float]
    savings: tuple[float, float]

    @property
    def rises(self) -> bool:
        return 0 < self.falls[0] < self.falls[1] and 0 < self.savings[0] < self.savings[1]

    def at(self, falls: Floats) -> Floats:
        near, far = (fall / saving for fall, saving in zip(self.falls, self.savings, strict=True))
        inverse_slopes = near + (far - near) * (falls - self.falls[0]) / (self.falls[1] - self.falls[0])
        return np.asarray(falls / np.clip(inverse_slopes, near / MOST_BEND, near * MOST_BEND))


@dataclass(frozen=True)
class HeldPoint:
    """A design point `u`. The design must keep `output` at 0 or more in its direction, at `slack` less its distance."""

    output: Output
    u: Floats
    slack: float

    def lowered(self, fall: float) -> Floats:
        return self.u * (1 - (self.slack + fall) / length(self.u))


@dataclass(frozen=True)
class ShiftedDesigns:
    """Optima for other target points, each by one cycle of SORA from the optimum in `space`."""

    space: Space
    points: Mapping[str, HeldPoint]

    def savings(self, falls: Floats, moved: Callable[[float], Mapping[str, Floats]]) -> Floats | None:
        """At each of `falls`. `moved` gives the points that change, for a fall that is so far from their mean.

        The slope from the mean is interpolated, and stays as it is where no design is found. None if too few are.
        """
        deviations = falls - falls.mean()
        at_mean = self._saving(moved(0.0))
        if at_mean is None:
            return None
        nodes = np.quantile(deviations, NODE_LEVELS)
        slopes = {}
        for node in np.unique(np.copysign(np.maximum(np.abs(nodes), LEAST_FALL), nodes)).tolist():
            if (saving := self._saving(moved(node))) is not None:
                slopes[node] = (saving - at_mean) / node
        if not min(slopes, default=0) < 0 < max(slopes, default=0):
            return None
        return np.asarray(at_mean + deviations * np.interp(deviations, list(slopes), list(slopes.values())))

    def price(self, event: str) -> float:
        """Of a unit of the event's index: its Lagrange multiplier."""
        return -(self._saving({event: self.points[event].lowered(-PRICE_STEP)}) or 0.0) / PRICE_STEP

    def _saving(self, moved: Mapping[str, Floats]) -> float | None:
        cost = self._cost(moved)
        if cost is None or self._cost_today is None:
            return None
        return self._cost_today - cost

    @cached_property
    def _cost_today(self) -> float | None:
        return self._cost({})

    def _cost(self, moved: Mapping[str, Floats]) -> float | None:
        outputs = [point.output for point in self.points.values()]
        u = np.column_stack([moved.get(event, point.lowered(0.0)) for event, point in self.points.items()])
        own = np.arange(len(outputs))

        def requirements(trial: Space) -> tuple[Floats, Floats]:
            values, gradients = trial.design_gradients(outputs, u)
            return values[own, own], gradients[own, :, own]

        found = least_cost(self.space, requirements, TOLERANCE, restarts=0, nudge=False)
        assert self.space.problem.objective is not None
        return self.space.problem.objective.sign * found.objective if found.status == "converged" else None
