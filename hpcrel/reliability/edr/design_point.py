"""The influence in EDR: that of the design point of its sum of cuts, which takes no further run."""

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.space import Space
from hpcrel.reliability.edr.eigenvector_sampling import Star
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.form_sorm.polyhedra import Polyhedron
from hpcrel.reliability.influence.planes import with_planar_influence
from hpcrel.reliability.influence.scope import is_wanted, without

STEP, TOLERANCE, MOST_STEPS = 1e-5, 1e-6, 50
# The point stands for the Pearson law if their indices are this close.
SAME_INDEX = 0.25
# A cut that turns back by this share of the largest change of g may hide a second way to fail.
TURNING = 0.1
USE_SAMPLING = 'use method = "auto"'


def with_influence(space: Space, event: str, estimate: Estimate, star: Star, values: Floats) -> Estimate:
    """`values` are those of the event at the star's points."""
    if not is_wanted(space, event) or estimate.beta is None:
        return estimate
    arms = (values[1:] - values[0]).reshape(space.dimension, -1)[:, [0, -1]]
    turns = np.abs(arms).min(axis=1) * (arms.prod(axis=1) > 0)
    if turns.max() > TURNING * np.abs(arms).max():
        return without(estimate, f"g turns back along an axis, so one design point does not show it; {USE_SAMPLING}")
    plane = _tangent_plane(space, star, values)
    if plane is None or abs(plane.offsets[0] - estimate.beta) > SAME_INDEX:
        return without(estimate, f"EDR's cuts have no design point that agrees with its beta; {USE_SAMPLING}")
    return with_planar_influence(space, event, estimate, [plane])


def _tangent_plane(space: Space, star: Star, values: Floats) -> Polyhedron | None:
    """By the HL-RF iteration."""
    u = np.zeros(space.dimension)
    steps = STEP * np.eye(space.dimension, space.dimension + 1, 1)
    for _ in range(MOST_STEPS):
        points = space.physical(u[:, None] + steps, exact=True)
        if not np.isfinite(points).all():
            return None
        g = star.sum_of_cuts(values, points)
        gradient = (g[1:] - g[0]) / STEP
        size = np.linalg.norm(gradient)
        if not 0 < size < np.inf:
            return None
        normal = -gradient / size
        distance = normal @ u + g[0] / size
        if np.abs(distance * normal - u).max() < TOLERANCE:
            return Polyhedron(normal[None], np.array([distance]))
        u = distance * normal
    return None
