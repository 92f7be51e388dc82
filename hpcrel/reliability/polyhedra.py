"""The standard normal probability of a union of convex polyhedra, with a small relative error however rare it is.

Each polyhedron is integrated over a half-space that holds it, and a point in several counts for each in equal parts
(Owen, Maximov and Chertkov 2019). The points are fixed, so the result depends on no seed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.reliability.estimate import pf_of
from hpcrel.reliability.surface import length

# In all, and at least for each polyhedron. Half-spaces need fewer, because only their overlaps are in doubt.
POINTS, POINTS_FOR_HALF_SPACES, FEWEST_POINTS = 2**18, 2**16, 2**12
LARGEST_ERROR = 0.05


@dataclass(frozen=True)
class Polyhedron:
    """Where normals @ u > offsets in every row. With several rows, `nearest` is its point nearest the origin."""

    normals: Floats
    offsets: Floats
    nearest: Floats | None = None

    def bounding_plane(self) -> tuple[Floats, float]:
        if len(self.offsets) == 1:
            return self.normals[0], float(self.offsets[0])
        if self.nearest is None or length(self.nearest) < 1e-3:
            return self.normals[0], -math.inf
        return self.nearest / length(self.nearest), length(self.nearest)


def failure_region(side: float, normals: Floats, offsets: Floats) -> list[Polyhedron]:
    """From planes around the origin: all beyond any of them if the origin is safe (`side` +1), or else all within."""
    if side > 0:
        return [Polyhedron(normals[row, None], offsets[row, None]) for row in range(len(offsets))]
    return [Polyhedron(-normals, -offsets)]


def union_probability(polyhedra: Sequence[Polyhedron]) -> float:
    """Exact for one half-space, and for half-spaces that do not overlap. NaN if the points cannot resolve it."""
    normals = np.concatenate([each.normals for each in polyhedra])
    offsets = np.concatenate([each.offsets for each in polyhedra])
    if len(offsets) == 1 or np.isnan(offsets).any():
        return pf_of(float(offsets.sum()))
    firsts = np.cumsum([0, *(len(each.offsets) for each in polyhedra[:-1])])
    basis = np.linalg.qr(normals.T)[0]
    count = max(FEWEST_POINTS, (POINTS if len(offsets) > len(polyhedra) else POINTS_FOR_HALF_SPACES) // len(polyhedra))
    free = np.random.default_rng(0).standard_normal((basis.shape[1], count))
    levels = (np.arange(count) + 0.5) / count
    total = error = 0.0
    for place, polyhedron in enumerate(polyhedra):
        normal, offset = polyhedron.bounding_plane()
        if not (bound := pf_of(offset)):
            continue
        normal = normal @ basis
        u = free - np.outer(normal, special.ndtri(np.maximum(bound * levels, 5e-324)) + normal @ free)
        inside = np.logical_and.reduceat(normals @ basis @ u > offsets[:, None], firsts)
        parts = inside[place] / np.maximum(inside.sum(axis=0), 1)
        total += bound * float(parts.mean())
        error += bound * math.sqrt(parts.var() / count + (not parts.any()) / count**2)
    return min(total, 1.0) if error <= LARGEST_ERROR * total else math.nan
