"""Target probable points (Zhuang 2012): the centroids of the particles at the target quantile G of g.

The centroid c of a curved contour lies off it, so the published requirement g(c) ≥ 0 does not settle at G = 0. The
corrected one is g(c) + offset ≥ 0, with offset = G - g(c) taken at the design that was sampled.

An event with several routes, or with a contour in several pieces, has a point for each. Each point models its part of
the probability as weight · Φ(-index - rate · (g + offset)), and the parts together must meet the target.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.space import Space
from hpcrel.reliability.method import TargetPoint
from hpcrel.reliability.splitting.quantile import Contour
from hpcrel.reliability.splitting.routes import Route

# A convex piece of a contour has a variance of at most 1 in any direction.
SPLIT_VARIANCE = 2.0
SPLITS, FEWEST_TO_SPLIT = 3, 16
# The slack given to a g that is flat at its quantile, and the index beyond which digits would be lost.
FLAT_SLACK, FARTHEST_INDEX = 8.0, 1e4


class ProbablePoint(TargetPoint):
    """A part of the probability of `owner`, whose index must reach `target_beta`. `noise` is the error of `slack`."""

    owner: str
    target_beta: float
    index: float
    weight: float
    rate: float
    offset: float
    noise: float
    warnings: tuple[str, ...] = ()


def probable_points(
    space: Space, owner: str, target_beta: float, route: Route, contour: Contour, corrected: bool
) -> list[ProbablePoint]:
    quantile, band = contour.quantile.value, contour.band
    if quantile == math.inf:
        return []
    pieces = _pieces(band, SPLITS) if corrected else [band]
    centres = np.column_stack([piece.mean(axis=1) for piece in pieces])
    with space.evaluator.tolerating_failures():
        values = space.values([route.output], centres, exact=True, keep_nan=True)[0]
        # A centroid may lie outside the domain, where the particles do not.
        for column in np.flatnonzero(~np.isfinite(values)):
            piece = pieces[column]
            centres[:, column] = piece[:, np.square(piece - centres[:, column, None]).sum(axis=0).argmin()]
            values[column] = space.values([route.output], centres[:, column, None], exact=True, keep_nan=True)[0, 0]
    sloped = 0 < contour.rate < math.inf
    rate = contour.rate if sloped else FLAT_SLACK / abs(quantile) if 0 < abs(quantile) < math.inf else 1.0
    points = []
    for piece, centre, at_centre in zip(pieces, centres.T, values.tolist(), strict=True):
        usable = math.isfinite(quantile) and math.isfinite(at_centre)
        value = quantile if corrected or not usable else at_centre
        points.append(
            ProbablePoint(
                event=route.member,
                on_domain=route.on_domain,
                u=centre.copy(),
                value=value,
                slack=rate * value,
                converged=usable,
                owner=owner,
                target_beta=target_beta,
                index=-float(special.ndtri(contour.quantile.probability)),
                weight=piece.shape[1] / band.shape[1],
                rate=rate,
                offset=value - at_centre if usable else 0.0,
                noise=contour.noise,
            )
        )
    return points


def by_owner(points: Sequence[ProbablePoint]) -> list[list[ProbablePoint]]:
    owners = dict.fromkeys(point.owner for point in points)
    return [[point for point in points if point.owner == owner] for owner in owners]


def log_parts(points: Sequence[ProbablePoint], values: Floats) -> Floats:
    """The logarithm of the probability that each point stands for, if g has these `values` at them."""
    return np.asarray(np.log([point.weight for point in points]) + special.log_ndtr(-_indices(points, values)))


def joint_slack(points: Sequence[ProbablePoint], values: Floats) -> tuple[float, Floats]:
    """For the points of one owner: the excess of its beta over the target, and its derivatives in the `values`."""
    indices = _indices(points, values)
    weights, rates = np.array([(point.weight, point.rate) for point in points]).T
    if not np.isfinite(indices.min()):
        return float(indices.min()), np.zeros(len(points))
    # Parts near 1 would add up to more. All are lifted clear of that, and the lift is taken off the result.
    lift = max(0.0, -float(special.ndtri(0.4 / max(weights.sum(), 1.0)) + indices.min()))
    lifted = np.minimum(indices + lift, FARTHEST_INDEX)
    beta = -special.ndtri_exp(special.logsumexp(special.log_ndtr(-lifted), b=weights))
    slopes = weights * np.exp((beta - lifted) * (beta + lifted) / 2)
    if lift:
        slopes[indices.argmin()] += 1 - slopes.sum()
    return float(beta - lift) - points[0].target_beta, slopes * rates


def values_at(space: Space, points: Sequence[ProbablePoint]) -> Floats:
    """g at each point at the design of `space`; -inf where it has no value."""

    def evaluate(_: int) -> Floats:
        with space.evaluator.tolerating_failures():
            found = [space.values([point.output], point.u[:, None], exact=True, keep_nan=True) for point in points]
        return np.fmax(np.ravel(found), -np.inf)

    return space.run.map("target points", evaluate, 1)[0]


def _indices(points: Sequence[ProbablePoint], values: Floats) -> Floats:
    indices, rates, offsets = np.array([(point.index, point.rate, point.offset) for point in points]).T
    return np.asarray(indices + rates * (values + offsets))


def _pieces(band: Floats, splits: int) -> list[Floats]:
    """Halve the band along its longest direction for as long as it is too long to be one convex piece."""
    if not splits or band.shape[1] < FEWEST_TO_SPLIT or not len(band):
        return [band]
    directions, lengths, _ = np.linalg.svd(band - band.mean(axis=1, keepdims=True), full_matrices=False)
    if lengths[0] ** 2 < SPLIT_VARIANCE * band.shape[1]:
        return [band]
    along = directions[:, 0] @ band
    side = along > along.mean()
    for _ in range(8):
        side = along > (along[side].mean() + along[~side].mean()) / 2
    return [*_pieces(band[:, side], splits - 1), *_pieces(band[:, ~side], splits - 1)]
