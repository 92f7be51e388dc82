"""Importance factors: each variable's share of β², averaged over the ways to fail by their probabilities.

With one design point they are the squared direction cosines α². With several they are Σ wₖ αₖ², where wₖ is the share
of Pf that point k stands for. The squares are averaged, not the cosines, which would cancel between opposite points.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.space import Space
from hpcrel.reliability.form_sorm.polyhedra import TOUCHING, Polyhedron, union_shares
from hpcrel.reliability.search.surface import length


class FailureMode(NamedTuple):
    """Failure about the point `u`, which grows along `direction`."""

    u: Floats
    direction: Floats
    weight: float


def importance_factors(space: Space, modes: Sequence[FailureMode]) -> dict[str, float] | None:
    """With correlation, the shares refer to the variables' own normal images, so their order does not matter."""
    total = np.zeros(len(space.names))
    for mode in modes:
        direction = space.transform.in_images(mode.u, mode.direction)
        if 0 < length(direction) < math.inf:
            total += mode.weight * np.square(direction / length(direction))
    if not total.sum() > 0:
        return None
    return dict(zip(space.names, (total / total.sum()).tolist(), strict=True))


def importance_of_union(space: Space, regions: Sequence[Polyhedron]) -> dict[str, float] | None:
    """Where regions overlap, the probability counts once."""
    modes = []
    for region, share in zip(regions, union_shares(regions).tolist(), strict=True):
        if region.nearest is not None and length(region.nearest) > TOUCHING:
            modes.append(FailureMode(region.nearest, region.nearest, share))
            continue
        # One plane, or several about the origin: the nearer a plane is, the more its position matters.
        squares = np.square(region.offsets)
        densities = np.exp((squares.min() - squares) / 2)
        for normal, offset, density in zip(region.normals, region.offsets, densities, strict=True):
            modes.append(FailureMode(offset * normal, normal, share * density / densities.sum()))
    return importance_factors(space, modes)
