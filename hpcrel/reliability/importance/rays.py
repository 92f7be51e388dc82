"""Rough design points for many outputs of one costly model.

One gradient at the origin serves them all. Each then takes a few runs along its own line of steepest descent, where a
search would take several gradients.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.space import Space
from hpcrel.reliability.search.surface import length

RUNS_ON_A_RAY = 3
# In standard deviations: how near a centre need be to the surface, and how far a ray is followed.
CLOSE = 0.1
LONGEST = 8.0


@dataclass(frozen=True)
class Ray:
    """From the origin, where g is `value`. `index` is the distance to g = 0 by the slope there."""

    event: str
    direction: Floats
    value: float
    index: float

    def crossing(self, space: Space) -> float:
        """The distance to g = 0 by secants; beyond `LONGEST`, by the last of them. Infinite if g stops falling."""
        if not 0 < self.index < math.inf:
            return self.index
        near = 0.0
        near_value = self.value
        distance = self.index
        for _ in range(RUNS_ON_A_RAY):
            far = min(distance, LONGEST)
            with space.evaluator.tolerating_failures():
                value = float(space.values([self.event], far * self.direction[:, None], keep_nan=True)[0, 0])
            if not math.isfinite(value):
                return far
            slope = (value - near_value) / (far - near)
            if slope >= 0:
                return math.inf if value > 0 else far
            distance = max(far - value / slope, far / 2)
            if abs(min(distance, LONGEST) - far) < CLOSE:
                break
            near = far
            near_value = value
        return distance


def rays_of(space: Space, events: Sequence[str]) -> list[Ray]:
    """The nearest first."""
    with space.evaluator.tolerating_failures():
        values, gradients = space.gradients(events, np.zeros((space.dimension, 1)))
    rays = []
    for event, value, gradient in zip(events, values[:, 0].tolist(), gradients[:, :, 0], strict=True):
        slope = length(gradient)
        if 0 < slope < math.inf and math.isfinite(value):
            rays.append(Ray(event, -gradient / slope, value, value / slope))
        else:
            rays.append(Ray(event, np.zeros(space.dimension), value, math.inf))
    return sorted(rays, key=lambda ray: ray.index)


def corner_of(space: Space, rays: Sequence[Ray]) -> Floats | None:
    """The nearest point beyond the planes at which these rays cross g = 0; None if it is out of reach.

    It is Lawson and Hanson's least distance problem, whose dual is a least squares problem without negative weights.
    """
    from scipy.optimize import nnls

    distances = [ray.crossing(space) for ray in rays]
    if not all(distance < LONGEST for distance in distances):
        return None
    planes = np.vstack([np.column_stack([ray.direction for ray in rays]), distances])
    aim = np.append(np.zeros(space.dimension), 1.0)
    rest = planes @ nnls(planes, aim)[0] - aim
    with np.errstate(all="ignore"):
        corner: Floats = -rest[:-1] / rest[-1]
    return corner if 0 < length(corner) < math.inf else None
