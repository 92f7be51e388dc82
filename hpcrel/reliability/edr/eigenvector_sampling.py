"""The sample points of EDR, and the moments of a response that is a sum of its cuts through the mean.

An independent variable keeps its own axis. Correlated ones are sampled along the eigenvectors of their correlation
matrix, so that the answer does not depend on their units. Points lie at 3 standard deviations (and 1.5, with five
on an axis), or for other laws than the normal at the same quantiles: they never leave a variable's support.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.evaluation.quadrature import NODES, normal_rule
from hpcrel.evaluation.space import Space
from hpcrel.model.dependence import stated_correlations
from hpcrel.model.discrete_laws import ConstantLaw
from hpcrel.model.laws import Law, NormalLaw
from hpcrel.reliability.edr.moving_least_squares import Cut

OFFSETS = {3: (0.0, -3.0, 3.0), 5: (0.0, -3.0, -1.5, 1.5, 3.0)}
NORMAL_NODES = 16
NUMBERS_AT_ONCE = 2**20


@dataclass(frozen=True)
class _Block:
    """Axes whose cuts are independent of all others, with a common quadrature rule."""

    axes: list[int]
    cuts: list[Cut]
    weights: Floats


class Star:
    """`points` (inputs, 1 + axes × (axis_points - 1)) are the mean, and then the points of each axis in turn.

    `directions` (inputs, axes) holds a step of one standard deviation along each axis.
    """

    def __init__(self, space: Space, axis_points: int) -> None:
        self.axis_points, self.directions = axis_points, np.zeros((len(space.problem.inputs), space.dimension))
        self._blocks: list[_Block] = []
        for name in space.names:
            if not math.isfinite(space.moments[name][1]):
                raise InputError("EDR needs a finite variance; use a sampling method", f"variables.{name}")
        laws, (groups, stated) = list(space.laws.values()), _groups(space)
        for axes in groups:
            own = np.ix_(axes, axes)
            variances, vectors = np.linalg.eigh(stated[own])
            steps = vectors * np.sqrt(np.maximum(variances, 1e-12))
            spreads = np.array([laws[axis].moments[1] for axis in axes])
            self.directions[space.transform.rows[axes, None], axes] = spreads[:, None] * steps
            if all(isinstance(laws[axis], NormalLaw | ConstantLaw) for axis in axes):
                self._blocks += [_Block([axis], *_normal_cut(axis_points)) for axis in axes]
            else:
                factor = np.ones((1, 1)) if space.transform.factor is None else space.transform.factor[own]
                self._blocks.append(_Block(axes, *_skewed_cuts([laws[a] for a in axes], steps, factor, axis_points)))
        self._cuts = dict(sorted(pair for block in self._blocks for pair in zip(block.axes, block.cuts, strict=True)))
        arms = [self.directions[:, [axis]] * cut.nodes[1:] for axis, cut in self._cuts.items()]
        self.points: Floats = space.mean_point + np.hstack([np.zeros_like(space.mean_point), *arms])

    def columns(self, axis: int) -> list[int]:
        """The points of an axis, starting with the mean."""
        return [0, *range(1 + axis * (self.axis_points - 1), 1 + (axis + 1) * (self.axis_points - 1))]

    def moments(self, values: Floats) -> Floats:
        """The mean, standard deviation, skewness and kurtosis (4, responses) for `values` (responses, points)."""
        rises = values - values[:, :1]
        size = np.abs(rises).max(axis=1)
        rises /= np.where(size > 0, size, 1.0)[:, None]  # so that fourth powers can neither overflow nor vanish
        cumulants = np.zeros((4, len(values)))
        for block in self._blocks:
            for first in range(0, len(values), step := NUMBERS_AT_ONCE // block.weights.size):
                rows, pairs = slice(first, first + step), zip(block.axes, block.cuts, strict=True)
                curves = np.add.reduce([cut(rises[rows, self.columns(axis)]) for axis, cut in pairs])
                mean = curves @ block.weights
                curves -= mean[:, None]
                squares = curves * curves
                second, third, fourth = (part @ block.weights for part in (squares, squares * curves, squares**2))
                cumulants[:, rows] += mean, second, third, fourth - 3 * second**2
        mean, variance, third, fourth = cumulants
        unit = np.where(variance > 0, variance, 1.0)
        return np.array([values[:, 0] + size * mean, size * np.sqrt(variance), third / unit**1.5, 3 + fourth / unit**2])

    def sum_of_cuts(self, values: Floats, points: Floats) -> Floats:
        """(n): the approximation at any `points` (inputs, n), for one response's `values` at the star's own."""
        rows = self.directions.any(axis=1)
        axes = np.flatnonzero(self.directions.any(axis=0))
        along = np.linalg.solve(self.directions[np.ix_(rows, axes)], (points - self.points[:, :1])[rows])
        total = np.full(points.shape[1], values[0])
        for axis, places in zip(axes.tolist(), along, strict=True):
            distinct, back = np.unique(places, return_inverse=True)
            total += Cut(self._cuts[axis].nodes, distinct)(values[None, self.columns(axis)] - values[0])[0, back]
        return total

    def changes(self, values: Floats, motion: Floats) -> Floats:
        """How the sum of the cuts changes (responses, points) when the points move by `motion` (inputs, points)."""
        rows = self.directions.any(axis=1)
        axes = self.directions.any(axis=0)  # that of a constant has no length
        along = np.zeros((axes.size, motion.shape[1]))
        along[axes] = np.linalg.solve(self.directions[np.ix_(rows, axes)], motion[rows])
        changes = np.zeros_like(values)
        for axis, cut in self._cuts.items():
            columns = self.columns(axis)
            slopes = cut.slopes(values[:, columns] - values[:, :1])
            changes += slopes[:, :1] * along[axis]
            changes[:, columns] += (slopes - slopes[:, :1]) * along[axis, columns]
        return changes

    def omitted_variance(self, partials: Floats) -> Floats:
        """The variance of the products of two axes, from the gradients (responses, inputs, points) at the points."""
        along = np.nan_to_num(self.directions.T @ np.nan_to_num(partials, posinf=0, neginf=0))
        total = np.zeros(len(partials))
        for axis, cut in self._cuts.items():
            columns = self.columns(axis)
            mixed = (along[:, :, columns[-1]] - along[:, :, columns[1]]) / (cut.nodes[-1] - cut.nodes[1])
            total += np.square(np.delete(mixed, axis, axis=1)).sum(axis=1) / 2
        return total


def _groups(space: Space) -> tuple[list[list[int]], Floats]:
    """The sets of correlated coordinates, and the matrix of the stated coefficients, which no design changes."""
    stated = stated_correlations(space.names, space.problem.correlations)
    group = np.arange(space.dimension)
    varying = set(space.names) - space.constants
    for entry in space.problem.correlations:
        axes = [space.names.index(name) for name in entry.between if name in varying]
        for first, second in np.argwhere(np.triu(stated[np.ix_(axes, axes)], 1)):
            group[group == group[axes[second]]] = group[axes[first]]
    return [np.flatnonzero(group == label).tolist() for label in np.unique(group)], stated


@cache
def _normal_cut(axis_points: int) -> tuple[list[Cut], Floats]:
    nodes, weights = normal_rule(1, NORMAL_NODES)
    return [Cut(np.array(OFFSETS[axis_points]), nodes[0])], weights


def _skewed_cuts(laws: list[Law], steps: Floats, factor: Floats, axis_points: int) -> tuple[list[Cut], Floats]:
    """The axes of correlated variables that are not normal are dependent, so their cuts are integrated jointly."""
    u, weights = normal_rule(len(laws), NODES.get(len(laws)))
    x = np.array([law.from_standard(z) for law, z in zip(laws, factor @ u, strict=True)])
    x -= (x @ weights)[:, None]
    coordinates = np.linalg.solve(steps, x / np.sqrt(x**2 @ weights)[:, None])
    offsets = np.array(OFFSETS[axis_points])
    ends = np.array([(law.from_standard(np.array([-3.0, 3.0])) - law.moments[0]) / law.moments[1] for law in laws])
    cuts = []
    for step, at in zip(steps.T, coordinates, strict=True):
        # Each arm is as long as the variable with the least room on that side allows.
        below, above = np.abs(np.where(step[:, None] > 0, ends, ends[:, ::-1])).min(axis=0)
        cuts.append(Cut(offsets * np.where(offsets < 0, below, above) / 3, at))
    return cuts, weights
