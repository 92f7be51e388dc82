"""Physical points for many designs at once. Laws that depend on the design move with it."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.moving_laws import named
from hpcrel.evaluation.space import Space

# The values (n) and gradients (inputs, n) at points (inputs, n), given the inputs' spreads as for the Evaluator.
PointGradients = Callable[[Floats, Floats], tuple[Floats, Floats]]


def at_test_point(space: Space, means: Floats, test_point: Mapping[str, float | str]) -> Floats:
    """The points of `mean_points`, with the variables that the test sets at their values."""
    points = means.copy()
    for name, value in test_point.items():
        row = space.names.index(name)
        if isinstance(value, str):
            points[row] = space.evaluator.values([Part("formula", value)], means)[0]
        else:
            points[row] = value
    return points


class Placement:
    """Maps u (dimension, n) to physical points, where column j belongs to the design `designs[:, which[j]]`."""

    def __init__(self, space: Space, designs: Floats) -> None:
        self.space = space
        self.designs = designs
        self._spaces = [space]
        self._space_of = np.zeros(designs.shape[1], np.int64)
        if space.problem.design_in_laws:
            distinct, places = np.unique(designs, axis=1, return_inverse=True)
            self._spaces = [space.at(named(space, design)) for design in distinct.T]
            self._space_of = places.ravel()

    def points(self, u: Floats, which: Integers) -> Floats:
        points = np.empty((len(self.space.problem.inputs), u.shape[1]))
        for space, columns in self._groups(which):
            points[:, columns] = space.physical(u[:, columns], exact=True)
        points[len(u) :] = self.designs[:, which]
        return points

    def gradients(self, function: PointGradients, u: Floats, which: Integers) -> tuple[Floats, Floats]:
        """The function's values and its gradients in u."""
        tangents = [(space.transform.tangent(u[:, columns]), columns) for space, columns in self._groups(which)]
        points = np.empty((len(self.space.problem.inputs), u.shape[1]))
        scales = np.empty_like(points)
        for tangent, columns in tangents:
            points[:, columns] = tangent.points
            scales[:, columns] = tangent.scales
        points[len(u) :] = self.designs[:, which]
        with np.errstate(all="ignore"):
            values, partials = function(points, scales)
        gradients = np.empty(u.shape)
        for tangent, columns in tangents:
            gradients[:, columns] = tangent.pull_back(partials[:, columns])
        return values, gradients

    def _groups(self, which: Integers) -> Iterator[tuple[Space, Integers | slice]]:
        if len(self._spaces) == 1:
            yield self._spaces[0], slice(None)
            return
        places = self._space_of[which]
        order = np.argsort(places, kind="stable")
        for columns in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
            yield self._spaces[places[columns[0]]], columns
