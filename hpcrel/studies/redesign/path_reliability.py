"""FORM and SORM on many trajectories at once, each at its own design. Several design points add their probabilities."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from hpcrel.base.arrays import Flags, Floats, Integers
from hpcrel.evaluation.compiler import Part
from hpcrel.reliability.form_sorm.second_order import Formula
from hpcrel.reliability.search.batched_guard import Guard
from hpcrel.reliability.search.batched_search import ColumnGradients, nearest_points
from hpcrel.reliability.search.design_points import Search
from hpcrel.studies.redesign.lines import across
from hpcrel.studies.redesign.placement import Placement
from hpcrel.studies.redesign.process import Process
from hpcrel.studies.redesign.trajectories import Paths

CURVATURE_STEP = 0.01
SAME_POINT = 0.1
# Within this beta the origin lies on the surface, and the sign of g says nothing.
ON_SURFACE = 1e-3


@dataclass(frozen=True)
class PathEstimates:
    """`beta`, `u` and `x` are those of the nearest design point, and the last two are NaN where there is none.

    An `unsolved` path counts with the nearest failure that was seen on it.
    """

    beta: Floats
    form_pf: Floats
    pf: Floats
    u: Floats
    x: Floats
    unsolved: Flags
    first_order_only: Flags


def analyse_paths(process: Process, paths: Paths, designs: Floats, formula: Formula | None) -> PathEstimates:
    """Path k belongs to `designs[:, k]`. Searches start from the footing's design points."""
    model = process.model
    footing = process.footing
    count = designs.shape[1]
    placement = Placement(model.space, designs)
    each = np.arange(count)

    def on_paths(u: Floats, columns: Integers) -> tuple[Floats, Floats]:
        return placement.gradients(partial(model.gradients, partial(paths.gradients, paths=columns)), u, columns)

    def on_domain(u: Floats, columns: Integers) -> tuple[Floats, Floats]:
        def margin(points: Floats, scales: Floats) -> tuple[Floats, Floats]:
            values, partials = model.space.evaluator.gradients([Part("domain", model.cheap.name)], points, scales)
            return values[0], partials[0]

        return placement.gradients(margin, u, columns)

    surfaces = [on_domain if flag else on_paths for flag in footing.on_domain]
    searches = [
        _guarded_search(surface, start, count) for surface, start in zip(surfaces, footing.points.T, strict=True)
    ]
    betas = np.array([beta for beta, _ in searches])
    points = np.array([u for _, u in searches])
    curved = special.ndtr(-betas)
    landed = np.flatnonzero(~np.isnan(betas).any(axis=0))
    for place, surface in enumerate(surfaces):
        if formula is not None and landed.size:
            curved[place, landed] = formula(
                betas[place, landed], _curvatures(surface, points[place][:, landed], landed)
            )
        repeated = (np.linalg.norm(points[:place] - points[place], axis=1) < SAME_POINT).any(axis=0)
        betas[place, repeated & ~np.isnan(betas[place])] = math.inf
        curved[place, repeated] = 0.0

    form_pf, pf, first_order_only = _summed(betas, curved)
    nearest = betas.argmin(axis=0)
    beta = betas[nearest, each]
    u = points[nearest, :, each].T
    unsolved = np.zeros(count, bool)
    for path in np.setdiff1d(each, landed):
        search = model.search(partial(_on_one_path, paths, path), designs[:, path])
        beta[path], u[:, path], unsolved[path], own_betas, own_curved = _from_search(search, formula)
        form_pf[path], pf[path], first_order_only[path] = _summed(own_betas, own_curved)
    x = np.full_like(u, np.nan)
    found = np.flatnonzero(np.isfinite(u).all(axis=0))
    if found.size:
        x[:, found] = placement.points(u[:, found], found)[: len(u)]
    return PathEstimates(beta, form_pf, pf, u, x, unsolved, first_order_only)


def _guarded_search(gradients: ColumnGradients, start: Floats, count: int) -> tuple[Floats, Floats]:
    """Beta and u on every path. Beta is NaN if the search failed, or a probe halfway shows a nearer crossing."""

    def values(u: Floats, columns: Integers) -> Floats:
        return gradients(u, columns)[0]

    each = np.arange(count)
    found = nearest_points(gradients, np.repeat(start[:, None], count, axis=1))
    guard = Guard(values(np.zeros(found.u.shape), each))
    guard.record(guard.distances(found.beta))
    halfway = np.where(found.converged, 0.5 * found.u, 0.0)
    guard.reject(guard.across(values, halfway[:, :, None], each)[:, 0])
    trusted = np.isfinite(guard.indices()) | (np.abs(found.beta) < ON_SURFACE)
    return np.where(trusted, found.beta, np.nan), found.u


def _on_one_path(paths: Paths, path: int, points: Floats) -> tuple[Floats, Floats]:
    return paths.gradients(points, np.full(points.shape[1], path))


def _summed(betas: Floats, curved: Floats) -> tuple[Floats, Floats, Flags]:
    """Over the design points (first axis): Pf to first and to second order, and where the second is undefined."""
    flat = special.ndtr(-betas)
    both = np.minimum([flat.sum(axis=0), np.where(np.isnan(curved), flat, curved).sum(axis=0)], 1.0)
    return both[0], both[1], np.asarray(np.isnan(curved).any(axis=0))


def _from_search(search: Search, formula: Formula | None) -> tuple[float, Floats, bool, Floats, Floats]:
    """Beta, u, whether the search failed, and the index and the probability of each design point."""
    undefined = math.inf if search.undefined is None else float(np.linalg.norm(search.undefined))
    if not search.converged or undefined < search.radius:
        beta = np.array([search.side * min(search.radius, search.crossing, undefined)])
        return beta[0], np.full(search.surface.dimension, np.nan), bool(np.isfinite(beta[0])), beta, special.ndtr(-beta)
    points = search.points if search.side > 0 else search.points[:1]
    betas = search.side * np.array([found.landing.radius for found in points])
    curved = special.ndtr(-betas)
    if formula is not None and search.surface.dimension > 1:
        bends = [found.surface.curvatures(found.landing.u, found.landing.gradient)[0] for found in points]
        curved = formula(betas, search.side * np.array(bends))
    return betas[0], points[0].landing.u, False, betas, curved


def _curvatures(gradients: ColumnGradients, u: Floats, columns: Integers) -> Floats:
    """The principal curvatures (n, dimension - 1), from differences of the gradient. NaN where it has no value."""
    size = len(u) - 1
    count = len(columns)
    if not size:
        return np.empty((count, 0))
    with np.errstate(all="ignore"):
        normals = gradients(u, columns)[1]
        lengths = np.linalg.norm(normals, axis=0)
        tangents = np.array([across(normals / lengths, np.repeat(axis[:, None], count, 1)) for axis in np.eye(size)])
        steps = CURVATURE_STEP * np.nan_to_num(tangents)
        changes = np.array([gradients(u + step, columns)[1] - gradients(u - step, columns)[1] for step in steps])
        bends = np.einsum("ain,bin->nab", tangents, changes) / (2 * CURVATURE_STEP * lengths[:, None, None])
    defined = np.isfinite(bends).all(axis=(1, 2))
    curvatures = np.full((count, size), np.nan)
    curvatures[defined] = np.linalg.eigvalsh(bends[defined] + bends[defined].transpose(0, 2, 1)) / 2
    return curvatures
