"""FORM and SORM on many trajectories at once, each at its own design."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcrel.base.arrays import Flags, Floats, Integers
from hpcrel.reliability.batch_search import ColumnGradients, nearest_points
from hpcrel.reliability.second_order import Formula
from hpcrel.studies.redesign.lines import across
from hpcrel.studies.redesign.placement import Placement
from hpcrel.studies.redesign.process import Process
from hpcrel.studies.redesign.trajectories import Paths

CURVATURE_STEP = 0.01


@dataclass(frozen=True)
class PathEstimates:
    """`u` and `x` are NaN where there is no design point. An `unsolved` path has the beta of the nearest failure seen."""

    beta: Floats
    form_pf: Floats
    pf: Floats
    u: Floats
    x: Floats
    unsolved: Flags
    first_order_only: Flags


def analyse_paths(process: Process, paths: Paths, designs: Floats, formula: Formula | None) -> PathEstimates:
    """Path k belongs to `designs[:, k]`."""
    model, count = process.model, designs.shape[1]
    placement = Placement(model.space, designs)

    def gradients(u: Floats, columns: Integers) -> tuple[Floats, Floats]:
        return placement.gradients(
            lambda points, scales: model.gradients(lambda z: paths.gradients(z, columns), points, scales), u, columns
        )

    landings = nearest_points(gradients, np.repeat(process.footing.u[:, None], count, axis=1))
    u, beta, unsolved = landings.u, landings.beta, np.zeros(count, bool)
    for path in np.flatnonzero(~landings.converged):
        search = model.search(lambda z, path=path: paths.gradients(z, np.full(z.shape[1], path)), designs[:, path])  # type: ignore[misc]
        nearest_undefined = math.inf if search.undefined is None else float(np.linalg.norm(search.undefined))
        distance = min(search.radius, search.crossing, nearest_undefined)
        unsolved[path] = distance < math.inf and (not search.converged or nearest_undefined < search.radius)
        beta[path] = search.side * distance
        u[:, path] = search.points[0].landing.u if search.points and not unsolved[path] else np.nan

    landed = np.flatnonzero(np.isfinite(u).all(axis=0))
    form_pf, curved, x = special.ndtr(-beta), np.full(count, np.nan), np.full_like(u, np.nan)
    if landed.size:
        x[:, landed] = placement.points(u[:, landed], landed)[: len(u)]
        if formula is not None:
            curved[landed] = formula(beta[landed], _curvatures(gradients, u[:, landed], landed))
    first_order_only = np.isnan(curved) & np.isfinite(beta) & ~unsolved & (formula is not None)
    return PathEstimates(beta, form_pf, np.where(np.isnan(curved), form_pf, curved), u, x, unsolved, first_order_only)


def _curvatures(gradients: ColumnGradients, u: Floats, columns: Integers) -> Floats:
    """The principal curvatures (n, dimension - 1), from differences of the gradient. NaN where it has no value."""
    size, count = len(u) - 1, len(columns)
    if not size:
        return np.empty((count, 0))
    with np.errstate(all="ignore"):
        normals = gradients(u, columns)[1]
        lengths = np.linalg.norm(normals, axis=0)
        tangents = np.array([across(normals / lengths, np.repeat(axis[:, None], count, 1)) for axis in np.eye(size)])
        steps = CURVATURE_STEP * np.nan_to_num(tangents)
        changes = np.array([gradients(u + step, columns)[1] - gradients(u - step, columns)[1] for step in steps])
        bends = np.einsum("ain,bin->nab", tangents, changes) / (2 * CURVATURE_STEP * lengths[:, None, None])
    defined, curvatures = np.isfinite(bends).all(axis=(1, 2)), np.full((count, size), np.nan)
    curvatures[defined] = np.linalg.eigvalsh(bends[defined] + bends[defined].transpose(0, 2, 1)) / 2
    return curvatures
