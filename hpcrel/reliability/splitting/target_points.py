"""Target probable points (Zhuang 2012): the centroids of the particles at the target quantile G of g.

The centroid c of a curved contour lies off it, so the published requirement g(c) ≥ 0 does not settle at G = 0. The
corrected one is g(c) + offset ≥ 0, with offset = G - g(c) taken at the design that was sampled.

An event has a point for each of its routes, and for each mode or smooth piece of a contour. A point models its part of
the probability as weight · Φ(-index - rate · (g + offset)), and the parts together must meet the target.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats, Integers
from hpcrel.base.notices import Notice
from hpcrel.evaluation.compiler import Output
from hpcrel.evaluation.space import Space
from hpcrel.reliability.method import TargetPoint
from hpcrel.reliability.splitting.quantile import Contour
from hpcrel.reliability.splitting.routes import Route

# Of the unit normals on one piece of a contour: about 8 degrees to either side.
SPLIT_VARIANCE = 0.02
SPLITS, BLACK_BOX_PROBES = 3, 48
# The slack given to a g that is flat at its quantile, and the index beyond which digits would be lost.
FLAT_SLACK, FARTHEST_INDEX = 8.0, 1e4


class ProbablePoint(TargetPoint):
    """A part of the probability of `owner`, whose index must reach `target_beta`. `noise` is the error of `slack`.

    If g is `flat` at its quantile, `rate` is only a guess.
    """

    owner: str
    route: str
    target_beta: float
    index: float
    weight: float
    rate: float
    offset: float
    noise: float
    flat: bool
    notices: tuple[Notice, ...] = ()


def probable_points(
    space: Space,
    owner: str,
    target_beta: float,
    route: Route,
    scales: Mapping[str, float],
    contour: Contour,
    corrected: bool,
) -> list[ProbablePoint]:
    """For a system, `scales` are those of its score, and each limit state on the contour gets points of its own."""
    quantile, band, points = contour.quantile.value, contour.band, []
    if quantile == math.inf:
        return []
    sloped = 0 < contour.rate < math.inf
    rate = contour.rate if sloped else FLAT_SLACK / abs(quantile) if 0 < abs(quantile) < math.inf else 1.0
    for member, scale, own in _by_member(space, band, quantile, scales) or [(route.member, 1.0, band)]:
        output = route.output if route.on_domain else member
        pieces = _pieces(space, output, own) if corrected else [own]
        for piece in pieces:
            centre, at_centre = _centre(space, output, piece)
            usable = math.isfinite(quantile) and math.isfinite(at_centre)
            value = scale * quantile if corrected or not usable else at_centre
            point = ProbablePoint(
                event=member,
                on_domain=route.on_domain,
                u=centre,
                value=value,
                slack=rate / scale * value,
                converged=usable,
                owner=owner,
                route=route.label,
                target_beta=target_beta,
                index=-float(special.ndtri(contour.quantile.probability)),
                weight=piece.shape[1] / sum(each.shape[1] for each in pieces) * own.shape[1] / band.shape[1],
                rate=rate / scale,
                offset=value - at_centre if usable else 0.0,
                noise=contour.noise,
                flat=contour.flat and usable,
            )
            points.append(point)
    return points


def _by_member(
    space: Space, band: Floats, quantile: float, scales: Mapping[str, float]
) -> list[tuple[str, float, Floats]]:
    """Each limit state, its scale, and the particles at which it is the one that sets the system's score."""
    if not scales or not math.isfinite(quantile):
        return []
    scaled = space.values(list(scales), band, keep_nan=True) / np.array([*scales.values()])[:, None]
    deciding = np.fmin(np.abs(scaled - quantile), np.inf).argmin(axis=0)
    return [(*entry, band[:, deciding == row]) for row, entry in enumerate(scales.items()) if row in deciding]


def _centre(space: Space, output: Output, piece: Floats) -> tuple[Floats, float]:
    """The centroid and g there or, if g has no finite value there, as outside its domain, the nearest particle."""
    centroid = piece.mean(axis=1)
    for centre in (centroid, piece[:, np.square(piece - centroid[:, None]).sum(axis=0).argmin()]):
        with space.evaluator.tolerating_failures():
            value = float(space.values([output], centre[:, None], exact=True, keep_nan=True)[0, 0])
        if math.isfinite(value):
            break
    return centre, value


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
    beta = -special.ndtri_exp(np.logaddexp.reduce(np.log(weights) + special.log_ndtr(-lifted)))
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


def _pieces(space: Space, output: Output, band: Floats) -> list[Floats]:
    """The band in parts on each of which g has about one slope: a centroid cannot stand for two modes, or a kink."""
    probes = band if space.evaluator.is_formula(output) else band[:, :: -(-band.shape[1] // BLACK_BOX_PROBES)]
    if not space.dimension:
        return [band]
    with space.evaluator.tolerating_failures():
        slopes = np.nan_to_num(space.gradients([output], probes)[1][0], posinf=0.0, neginf=0.0)
    with np.errstate(all="ignore"):
        normals = np.nan_to_num(slopes / np.linalg.norm(slopes, axis=0), posinf=0.0, neginf=0.0)
    groups = _halves(normals, np.arange(probes.shape[1]), SPLITS)
    return [probes[:, group] for group in groups] if len(groups) > 1 else [band]


def _halves(normals: Floats, group: Integers, splits: int) -> list[Integers]:
    """Cut a group in two, by two means along the direction in which its normals differ most, while they differ much."""
    own = normals[:, group] - normals[:, group].mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(own @ own.T / group.size)
    if not splits or variances[-1] < SPLIT_VARIANCE:
        return [group]
    along = directions[:, -1] @ own
    side = along > 0
    for _ in range(8):
        side = along > (along[side].mean() + along[~side].mean()) / 2
    return [*_halves(normals, group[side], splits - 1), *_halves(normals, group[~side], splits - 1)]
