"""The conservative index for each of many data sets, without drawing anew for each.

It depends on a data set only through the direction of its worst point. So the rule is applied to some directions, and
a regression on the sums Σ α²/n, Σ α⁴/n and Σ α⁶/n², on which its cumulants depend, supplies the rest.
"""

from dataclasses import replace

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.base.records import Record
from hpcrel.epistemic.few_samples.direction_index import DirectionIndex
from hpcrel.epistemic.few_samples.draws import Measurements
from hpcrel.epistemic.few_samples.realised import Realisations
from hpcrel.reliability.method import TargetPoint
from hpcrel.reliability.search.batched_search import lowest_points
from hpcrel.reliability.search.surface import FARTHEST

PILOTS, PILOT_DRAWS = 48, 2**15
OWN_TERMS = 4


class IndexFit(Record):
    """`point` is the worst point for the true parameters. `error` is the residuals' RMS, noise included."""

    point: TargetPoint
    rows: Integers
    weights: Floats
    limits: tuple[float, float]
    error: float

    def indices(self, measurements: Measurements, beliefs: Realisations) -> Floats:
        """One for each column; NaN where the worst point was not found."""
        indices = np.full(beliefs.count, np.linalg.norm(self.point.u))
        u = np.repeat(self.point.u[:, None], beliefs.count, axis=1)
        for _ in range(2):
            u = _directions(beliefs, self.point, u, indices)
            terms = _terms(measurements, self.rows, u)
            indices = np.clip(np.einsum("t,tn->n", self.weights, terms), *self.limits)
            u = np.nan_to_num(u * indices)
        return indices


def _directions(beliefs: Realisations, point: TargetPoint, starts: Floats, radii: Floats) -> Floats:
    found = lowest_points(beliefs.surface(point.output), starts, radii)
    with np.errstate(all="ignore"):
        return np.where(found.converged, found.u / np.linalg.norm(found.u, axis=0), np.nan)


def _terms(measurements: Measurements, rows: Integers, directions: Floats) -> Floats:
    shares, sizes = np.square(directions), measurements.sizes[:, None]
    first, second = np.sqrt((shares / sizes).sum(axis=0)), np.sqrt((shares**2 / sizes).sum(axis=0))
    sums = first, second, np.cbrt((shares**3 / sizes**2).sum(axis=0))
    products = [left * right for place, left in enumerate(sums) for right in sums[place:]]
    return np.array([np.ones_like(first), *sums, *products, *directions[rows]])


def fit_index(rule: DirectionIndex, point: TargetPoint, beliefs: Realisations) -> IndexFit | None:
    """From the directions of `beliefs`, a sample of data sets. None if too few of them could be found."""
    radius, run = float(np.linalg.norm(point.u)), rule.measurements.space.run
    starts = np.repeat(point.u[:, None], beliefs.count, axis=1)
    directions = _directions(beliefs, point, starts, np.full(beliefs.count, radius))
    directions = directions[:, ~np.isnan(directions[0])]
    if directions.shape[1] < PILOTS:
        return None
    rows = np.argsort(-directions.std(axis=1), kind="stable")[:OWN_TERMS]
    terms = _terms(rule.measurements, rows, directions)
    # Half are typical, and half span the range of Σ α⁴/n.
    spanning = np.abs(terms[2] - np.linspace(terms[2].min(), terms[2].max(), PILOTS // 2)[:, None]).argmin(axis=1)
    chosen, quick = np.concatenate([np.arange(PILOTS // 2), spanning]), replace(rule, realisations=PILOT_DRAWS)

    def index_of(unit: int) -> float:
        index = radius
        with run.independent("pilot", unit):
            for _ in range(1 if rule.gaussian else 3):
                index = min(max(quick.at(directions[:, chosen[unit]], index), 0.01), FARTHEST)
        return index

    indices, terms = np.array(run.map("pilots", index_of, PILOTS, divisible=False)), terms[:, chosen].T
    weights = np.linalg.lstsq(terms, indices, rcond=1e-7)[0]
    error = float(np.sqrt(np.mean(np.square(terms @ weights - indices))))
    return IndexFit(point=point, rows=rows, weights=weights, limits=(indices.min(), indices.max()), error=error)
