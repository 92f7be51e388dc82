"""Physical points for many designs at once. Laws that depend on the design move with it."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from hpcrel.base.arrays import Floats, Integers
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.space import Space

# The values (n) and gradients (inputs, n) at points (inputs, n), given the inputs' spreads as for the Evaluator.
PointGradients = Callable[[Floats, Floats], tuple[Floats, Floats]]


def named(space: Space, design: Floats) -> dict[str, float]:
    return dict(zip(space.design, design.tolist(), strict=True))


def mean_points(space: Space, designs: Floats) -> Floats:
    """(inputs, n) for `designs` (design variables, n), with every variable at its mean."""
    problem = space.problem
    points = np.repeat(space.mean_point, designs.shape[1], axis=1)
    points[space.dimension :] = designs
    for row, (name, variable) in enumerate(problem.variables.items() if problem.design_in_laws else ()):
        formulas = {key: text for key, text in variable.parameters.items() if isinstance(text, str)}
        if not formulas:
            continue
        if "mean" not in variable.parameters or getattr(variable, "is_truncated", False):
            points[row] = [space.at(named(space, design)).moments[name][0] for design in designs.T]
        elif "mean" in formulas:
            points[row] = space.evaluator.values([Part("formula", formulas["mean"])], points, keep_nan=True)[0]
    return points


def at_test_point(space: Space, means: Floats, test_point: Mapping[str, float | str]) -> Floats:
    """The points of `mean_points`, with the variables that the test sets at their values."""
    points = means.copy()
    for name, value in test_point.items():
        points[space.names.index(name)] = (
            space.evaluator.values([Part("formula", value)], means)[0] if isinstance(value, str) else value
        )
    return points


class Placement:
    """Maps u (dimension, n) to physical points, where column j belongs to the design `designs[:, which[j]]`."""

    def __init__(self, space: Space, designs: Floats) -> None:
        self.space, self.designs = space, designs
        self._spaces, self._space_of = [space], np.zeros(designs.shape[1], np.int64)
        if space.problem.design_in_laws:
            distinct, places = np.unique(designs, axis=1, return_inverse=True)
            self._spaces, self._space_of = [space.at(named(space, design)) for design in distinct.T], places.ravel()

    def points(self, u: Floats, which: Integers) -> Floats:
        points = np.empty((len(self.space.problem.inputs), u.shape[1]))
        for space, columns in self._groups(which):
            points[:, columns] = space.physical(u[:, columns], exact=True)
        points[len(u) :] = self.designs[:, which]
        return points

    def gradients(self, function: PointGradients, u: Floats, which: Integers) -> tuple[Floats, Floats]:
        """The function's values and its gradients in u."""
        points, groups, dimension = self.points(u, which), list(self._groups(which)), len(u)
        slopes = np.zeros_like(points)
        with np.errstate(all="ignore"):
            for space, columns in groups:
                z = space.transform.correlate(u[:, columns])
                slopes[:dimension, columns] = space.transform.slopes(z, points[:, columns])
            values, partials = function(points, slopes)
            gradients = partials[:dimension] * slopes[:dimension]
            for space, columns in groups:
                if space.transform.factor is not None:
                    gradients[:, columns] = space.transform.factor.T @ gradients[:, columns]
        return values, gradients

    def _groups(self, which: Integers) -> Iterator[tuple[Space, Integers | slice]]:
        if len(self._spaces) == 1:
            yield self._spaces[0], slice(None)
            return
        places = self._space_of[which]
        order = np.argsort(places, kind="stable")
        for columns in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
            yield self._spaces[places[columns[0]]], columns
