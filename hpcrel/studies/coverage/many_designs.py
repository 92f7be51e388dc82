"""One reliability-based optimum for each of many data sets, all at once.

Batched SQP on the performance measures, min g on |u| = β (PMA), from the optimum for the true parameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcrel.base.arrays import Flags, Floats, Integers
from hpcrel.design.batched_sqp import Bounds, Expansion, minimise
from hpcrel.epistemic.few_samples.realised import Realisations
from hpcrel.evaluation.compiler import Output, Part
from hpcrel.reliability.method import TargetPoint
from hpcrel.reliability.search.batched_search import lowest_points
from hpcrel.studies.coverage.moving_laws import MovingLaws

# The step for the laws' dependence on the design, in units of the design variables' scales.
DIFFERENCE = 1e-7
POINT_TOLERANCE = 1e-9
POINT_ITERATIONS = 100


def estimated(truth: Realisations, shifts: Floats, stretches: Floats) -> Realisations:
    """The laws as each data set shows them."""
    return replace(truth, centres=truth.centres + truth.spreads * shifts, spreads=truth.spreads * stretches)


class ManyDesigns:
    """`points` are the target points at the design `start`. Rows are the cost, then all that must not be negative."""

    def __init__(self, laws: MovingLaws, start: Mapping[str, float], points: Sequence[TargetPoint]) -> None:
        space = laws.layout.space
        problem = space.problem
        assert problem.objective is not None
        self.laws = laws
        self.points = points
        self.evaluator = space.evaluator
        self.start = np.array([start[name] for name in problem.design])
        self.bounds = Bounds.of(problem)
        self.sign = problem.objective.sign
        self.plain: list[tuple[Output, float]] = [(Part("formula", problem.objective.formula), self.sign)]
        for name in problem.constraints:
            self.plain.append((Part("constraint", name), 1.0))
            if space.evaluator.compiler.is_equality(name):
                self.plain.append((Part("constraint", name), -1.0))
        self.spreads = space.spreads[:, None]

    def solve(self, shifts: Floats, stretches: Floats, radii: Mapping[str, Floats]) -> tuple[Floats, Floats, Flags]:
        """The designs (design variables, n) and objectives (n), NaN where none was found, and where the search came to
        rest without meeting the requirements."""
        targets = np.array([radii[point.event] for point in self.points])
        worst = np.array([np.outer(point.u / np.linalg.norm(point.u), radii[point.event]) for point in self.points])

        def expand(designs: Floats, columns: Integers) -> Expansion:
            if columns.size == shifts.shape[1]:
                return self._expansion(designs, shifts, stretches, targets, worst)
            own = [each.take(columns, axis=-1) for each in (shifts, stretches, targets, worst)]
            expansion = self._expansion(designs, *own)
            worst[..., columns] = own[-1]
            return expansion

        found = minimise(expand, np.repeat(self.start[:, None], shifts.shape[1], axis=1), self.bounds)
        return np.where(found.solved, found.designs, np.nan), self.sign * found.costs, found.stuck

    def _expansion(
        self, designs: Floats, shifts: Floats, stretches: Floats, targets: Floats, worst: Floats
    ) -> Expansion:
        """The rows at `designs`. Moves `worst` to the target points.

        While a sphere reaches outside a domain, g may have no lowest point. Its row is then left out, so that the
        domain's own can lead the design back.
        """
        size, count = designs.shape
        nudged = [designs + DIFFERENCE * np.diag(self.bounds.scale)[:, [axis]] for axis in range(size)]
        truths, means = zip(*map(self.laws.at, [designs, *nudged]), strict=True)
        beliefs = [estimated(truth, shifts, stretches) for truth in truths]
        rows = [sign * self._with_gradient(output, means) for output, sign in self.plain]
        complete = np.ones(count, dtype=bool)
        with_domain = {point.event for point in self.points if point.on_domain}
        for point, radii, u in zip(self.points, targets, worst, strict=True):
            lowest = lowest_points(beliefs[0].surface(point.output), u, radii, POINT_TOLERANCE, POINT_ITERATIONS)
            u[:] = np.where(lowest.converged, lowest.u, 0.0)
            row = self._with_gradient(point.output, [belief.points(u)[0] for belief in beliefs])
            row[0] = np.where(lowest.converged, lowest.value, np.nan)
            if point.event in with_domain and not point.on_domain:
                row[0, ~lowest.converged] = 1.0
                row[1:, ~lowest.converged] = 0.0
                complete &= lowest.converged
            rows.append(row)
        stacked = np.array(rows)
        return Expansion(stacked[:, 0].T, stacked[:, 1:].transpose(2, 0, 1), complete=complete)

    def _with_gradient(self, output: Output, points: Sequence[Floats]) -> Floats:
        """(1 + size, n): the value at the first points, and its slopes as they move to each of the others."""
        with np.errstate(all="ignore"), self.evaluator.tolerating_failures():
            motions = [(nudged - points[0]) / DIFFERENCE for nudged in points[1:]]
            moving = np.any([motion.any(axis=1) for motion in motions], axis=0)
            values, partials = self.evaluator.gradients([output], points[0], self.spreads * moving[:, None])
            partials[0, ~moving] = 0.0
            return np.array([values[0], *(np.einsum("in,in->n", partials[0], motion) for motion in motions)])
