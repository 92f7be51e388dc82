"""The standard normal probability of a union of convex polyhedra, with a small relative error however rare it is.

Each polyhedron is integrated over the cone of the planes that meet at its nearest point, by tilted separation of
variables (Genz 1992; Botev 2017). A point in several counts for each in equal parts (Owen, Maximov and Chertkov 2019).
The points are fixed, so the result depends on no seed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats, Integers
from hpcrel.reliability.estimate import pf_of
from hpcrel.reliability.search.surface import length

# In all, and at least for each polyhedron. Half-spaces need fewer, because only their overlaps are in doubt.
POINTS, POINTS_FOR_HALF_SPACES, FEWEST_POINTS = 2**18, 2**16, 2**12
LARGEST_ERROR = 0.05
# A plane passes through a nearest point if it is within this distance.
TOUCHING = 1e-3


@dataclass(frozen=True)
class Polyhedron:
    """Where normals @ u > offsets in every row. With several rows, `nearest` is its point nearest the origin."""

    normals: Floats
    offsets: Floats
    nearest: Floats | None = None

    @property
    def log_bound(self) -> float:
        """The logarithm of the probability of a half-space that holds it."""
        distance = float(self.offsets.max())
        if self.nearest is not None and length(self.nearest) > TOUCHING:
            distance = length(self.nearest)
        return float(special.log_ndtr(-distance))

    def leaning(self) -> tuple[Integers, Floats]:
        """The independent rows that meet at the nearest point, and that point as a sum of their normals."""
        if len(self.offsets) == 1:
            return np.zeros(1, np.int64), self.offsets
        if self.nearest is None or length(self.nearest) < 1e-3:
            return np.zeros(0, np.int64), np.zeros(0)
        from scipy.optimize import nnls

        touching = np.flatnonzero(self.normals @ self.nearest < self.offsets + TOUCHING)
        multipliers = nnls(self.normals[touching].T, self.nearest)[0] if touching.size else np.zeros(0)
        order = np.argsort(-multipliers, kind="stable")[: np.count_nonzero(multipliers > 1e-6)]
        return touching[order], multipliers[order]


def failure_region(side: float, normals: Floats, offsets: Floats) -> list[Polyhedron]:
    """From planes around the origin: all beyond any of them if the origin is safe (`side` +1), or else all within."""
    if side > 0:
        return [Polyhedron(normals[row, None], offsets[row, None]) for row in range(len(offsets))]
    return [Polyhedron(-normals, -offsets)]


def union_probability(polyhedra: Sequence[Polyhedron]) -> float:
    """Exact for one half-space, and for half-spaces that do not overlap. NaN if the points cannot resolve it."""
    offsets = np.concatenate([each.offsets for each in polyhedra])
    if len(offsets) == 1 or np.isnan(offsets).any():
        return pf_of(float(offsets.sum()))
    points = POINTS if len(offsets) > len(polyhedra) else POINTS_FOR_HALF_SPACES
    parts, error = _integrate(polyhedra, max(FEWEST_POINTS, points // len(polyhedra)))
    total = sum(parts)
    return min(total, 1.0) if error <= LARGEST_ERROR * total else math.nan


def union_shares(polyhedra: Sequence[Polyhedron]) -> Floats:
    """Each one's share of the probability of the union, to about 1%."""
    if len(polyhedra) == 1:
        return np.ones(1)
    parts = np.array(_integrate(polyhedra, FEWEST_POINTS)[0])
    return np.asarray(parts / (parts.sum() or 1.0))


def union_sample(polyhedra: Sequence[Polyhedron], count: int) -> tuple[Floats, Floats]:
    """About `count` points (dimension, n) of the union, with weights that add up to its probability."""
    normals = np.concatenate([each.normals for each in polyhedra])
    offsets = np.concatenate([each.offsets for each in polyhedra])
    firsts = np.cumsum([0, *(len(each.offsets) for each in polyhedra[:-1])])
    # By the roots of the bounds, since a corner may hold far less than its bound.
    shares = special.softmax([each.log_bound / 2 for each in polyhedra])
    generator = np.random.default_rng(0)
    points = []
    weights = []
    for place, polyhedron in enumerate(polyhedra):
        rows, multipliers = polyhedron.leaning()
        free = generator.standard_normal((normals.shape[1], math.ceil(count * shares[place])))
        u, logs = _beyond(polyhedron.normals[rows], polyhedron.offsets[rows], multipliers, free)
        inside = np.logical_and.reduceat(normals @ u > offsets[:, None], firsts)
        own = inside[place]
        points.append(u[:, own])
        weights.append(np.exp(logs[own]) / inside[:, own].sum(axis=0) / len(logs))
    return np.hstack(points), np.concatenate(weights)


def _integrate(polyhedra: Sequence[Polyhedron], count: int) -> tuple[list[float], float]:
    """Each one's part of the probability from `count` points, and the sum of their standard errors."""
    normals = np.concatenate([each.normals for each in polyhedra])
    offsets = np.concatenate([each.offsets for each in polyhedra])
    firsts = np.cumsum([0, *(len(each.offsets) for each in polyhedra[:-1])])
    basis = np.linalg.qr(normals.T)[0]
    free = np.random.default_rng(0).standard_normal((basis.shape[1], count))
    parts = [0.0] * len(polyhedra)
    error = 0.0
    for place, polyhedron in enumerate(polyhedra):
        rows, multipliers = polyhedron.leaning()
        if rows.size and not pf_of(float(polyhedron.offsets[rows].max())):
            continue
        u, logs = _beyond(polyhedron.normals[rows] @ basis, polyhedron.offsets[rows], multipliers, free)
        inside = np.logical_and.reduceat(normals @ basis @ u > offsets[:, None], firsts)
        weights = np.exp(logs - logs.max()) * inside[place] / np.maximum(inside.sum(axis=0), 1)
        parts[place] = math.exp(logs.max()) * float(weights.mean())
        error += math.exp(logs.max()) * math.sqrt(weights.var() / count + (not weights.any()) / count**2)
    return parts, error


def _beyond(normals: Floats, offsets: Floats, multipliers: Floats, free: Floats) -> tuple[Floats, Floats]:
    """Standard normal points `free` (dimension, n), moved beyond all the planes, and the logarithms of their weights.

    Each coordinate is drawn beyond one more plane, tilted towards the later ones so that the weights stay even.
    """
    count = free.shape[1]
    axes, triangle = np.linalg.qr(normals.T)
    signs = np.sign(triangle.diagonal())
    axes, triangle = axes * signs, triangle * signs[:, None]
    given = axes.T @ free
    z, logs = np.empty_like(given), np.zeros(count)
    for row, tilt in enumerate(np.triu(triangle, 1) @ multipliers):
        levels = special.log_ndtr(given[row]) if row else np.log((np.arange(count) + 0.5) / count)
        mass = special.log_ndtr(tilt - (offsets[row] - triangle[:row, row] @ z[:row]) / triangle[row, row])
        z[row] = tilt - special.ndtri_exp(mass + levels)
        logs += mass + tilt * (tilt / 2 - z[row])
    return free + axes @ (z - given), logs
