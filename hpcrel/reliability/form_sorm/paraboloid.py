"""The paraboloid that touches g = 0 at a design point, and a test of whether the surface follows it."""

import math
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.reliability.form_sorm.second_order import hazard
from hpcrel.reliability.search.design_points import Found
from hpcrel.reliability.search.surface import length

# In standard deviations: long enough for second differences of a model that prints five digits.
STEP = 0.25


@dataclass(frozen=True)
class Paraboloid:
    """`normal` points away from the origin's side, and a positive curvature bends the surface that way.

    `misfit` is about the logarithm of the factor by which the departure from the paraboloid changes the probability.
    """

    radius: float
    normal: Floats
    curvatures: Floats
    misfit: float


def fit_paraboloid(found: Found) -> Paraboloid:
    surface, landing = found.surface, found.landing
    normal = -landing.gradient / length(landing.gradient)
    if surface.dimension == 1:
        return Paraboloid(landing.radius, normal, np.empty(0), 0.0)
    curvatures, axes = surface.curvatures(landing.u, landing.gradient) if surface.exact else _by_values(found, normal)
    misfit = _misfit(found, normal, curvatures, axes) if np.isfinite(curvatures).all() else math.inf
    return Paraboloid(landing.radius, normal, curvatures, misfit)


def _by_values(found: Found, normal: Floats) -> tuple[Floats, Floats]:
    """Second differences take a quarter of the runs that differences of gradients do, and bear more noise."""
    landing, tangents = found.landing, np.linalg.qr(normal[:, None], mode="complete")[0][:, 1:]
    rows, columns = np.triu_indices(tangents.shape[1])
    steps = STEP * np.column_stack([(tangents[:, rows] + tangents[:, columns]) / 2, normal])
    ahead, behind = np.split(found.surface.values(landing.u[:, None] + np.hstack([steps, -steps])), 2)
    if not np.isfinite([ahead, behind]).all() or behind[-1] <= ahead[-1]:
        return np.full(tangents.shape[1], np.nan), tangents
    slope = (behind[-1] - ahead[-1]) / (2 * STEP)
    along = np.zeros((tangents.shape[1],) * 2)
    along[rows, columns] = along[columns, rows] = (ahead + behind - 2 * landing.value)[:-1] / (STEP**2 * slope)
    curvatures, axes = np.linalg.eigh(2 * along - np.add.outer(along.diagonal(), along.diagonal()) / 2)
    return curvatures, tangents @ axes


def _misfit(found: Found, normal: Floats, curvatures: Floats, axes: Floats) -> float:
    """Along each axis, by the three-point Gauss rule on the width over which the probability is spread."""
    landing = found.landing
    decay = float(hazard(np.array(landing.radius)))
    reach = np.sqrt(3 / np.maximum(1 + decay * curvatures, 0.5))
    on_paraboloid = (landing.u + np.outer(curvatures * reach**2 / 2, normal)).T
    values = found.surface.values(np.hstack([on_paraboloid + axes * reach, on_paraboloid - axes * reach]))
    if np.isnan(values).any():
        return math.inf
    gaps = np.clip(decay * values / length(landing.gradient), -5, 5)
    return float(np.abs(np.log(2 / 3 + np.exp(-gaps).reshape(2, -1).sum(axis=0) / 6).sum()))
