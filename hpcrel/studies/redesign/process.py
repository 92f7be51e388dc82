"""Design, test, calibrate, redesign.

With z0 the tested point and s0 the error's standard deviation there, a test gives ḡ(z0) + s0 ξ, with ξ standard normal.
It moves the mean to ḡ(z) + b(z) ξ, where b(z) = c(z, z0) / s0, and lowers the variance to c(z, z) - b(z)².
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hpcrel.base.arrays import Flags, Floats, Integers
from hpcrel.base.errors import ModelError
from hpcrel.base.records import Record
from hpcrel.design.batched_sqp import Bounds
from hpcrel.design.slsqp import least_cost
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.moving_laws import mean_points, named
from hpcrel.evaluation.space import Space
from hpcrel.studies.redesign.batch_design import STEP, cheapest_designs
from hpcrel.studies.redesign.model import ErringModel
from hpcrel.studies.redesign.placement import Placement, at_test_point
from hpcrel.studies.redesign.records import SafetyMargins

# By how much the margin exceeds the required one (n), at test points (inputs, n) of some columns (n).
Excess = Callable[[Floats, Integers], Floats]

# A margin counts as reached within this share of the change that moves beta by 1.
REACHED = 1e-4


class Footing(Record):
    """Where searches start: a design, and its design `points` (dimension, n) in u, the nearest first.

    `on_domain` marks those on the edge of the domain. `slope` is the change of g that moves beta by about 1, and
    `error_share` the error's part of its square.
    """

    design: Floats
    points: Floats
    on_domain: tuple[bool, ...]
    slope: float = 1.0
    error_share: float = 0.0

    @property
    def joint_points(self) -> Floats:
        """About the likeliest ways to fail if the error, in its standard deviations, is a last coordinate."""
        shares = np.where(self.on_domain, 0.0, self.error_share)
        error = -np.linalg.norm(self.points, axis=0) * np.sqrt(shares * (1 - shares))
        return np.vstack([self.points * (1 - shares), error])

    @property
    def u(self) -> Floats:
        return self.joint_points[:-1, 0]

    @property
    def beta(self) -> float:
        """Roughly that of the expected Pf."""
        return float(np.linalg.norm(self.joint_points[:, 0]))


class Prototype(Record):
    """The design to be tested, at `point` (inputs, 1). The result has the mean `predicted` and the spread `std`."""

    design: Floats
    objective: float
    point: Floats
    predicted: float
    std: float


class Plan(Record):
    margins: SafetyMargins
    prototype: Prototype

    @property
    def thresholds(self) -> tuple[float, float]:
        """The values of ξ between which the test is passed."""
        predicted, std = self.prototype.predicted, self.prototype.std
        return (self.margins.lower - predicted) / std, (self.margins.upper - predicted) / std

    def decisions(self, results: Floats) -> Integers:
        """0 to pass, -1 to redesign for safety and 1 for performance. A result that is no number does not pass."""
        return np.where(results >= self.margins.lower, results > self.margins.upper, -1).astype(np.int64)


@dataclass(frozen=True)
class Process:
    model: ErringModel
    footing: Footing

    @classmethod
    def starting(cls, model: ErringModel, margin: float) -> "Process":
        """With its footing at the cheapest design for this margin, searched from the user's start."""
        start = np.array(list(model.space.design.values()))
        process = cls(model, Footing(design=start, points=np.zeros((model.space.dimension, 1)), on_domain=(False,)))
        return process.moved_to(process._thorough(lambda points, _: model.mean(points) - margin, 0, restarts=8)[0])

    def moved_to(self, design: Floats) -> "Process":
        model, footing = self.model, self.footing.replace(design=design, error_share=0.0)
        search = model.search(model.error.predict_with_gradient, design)
        if found := search.points if search.side > 0 else search.points[:1]:
            footing = footing.replace(
                points=np.column_stack([each.landing.u for each in found]),
                on_domain=tuple(not isinstance(each.surface.output, str) for each in found),
            )
        gradient = next((each.landing.gradient for each in found if isinstance(each.surface.output, str)), np.zeros(1))
        spread = float(model.error.std(Process(model, footing).design_point[model.rows])[0])
        slope = math.hypot(*gradient, spread) or self.footing.slope
        return Process(model, footing.replace(slope=slope, error_share=(spread / slope) ** 2))

    @property
    def design_point(self) -> Floats:
        """The footing's likeliest way to fail, as a physical point (inputs, 1)."""
        placement = Placement(self.model.space, self.footing.design[:, None])
        return placement.points(self.footing.u[:, None], np.zeros(1, np.int64))

    @property
    def footing_margin(self) -> float:
        return float(self.model.mean(self.test_points(self.footing.design[:, None]))[0])

    def test_points(self, designs: Floats) -> Floats:
        return at_test_point(self.model.space, mean_points(self.model.space, designs), self.model.test_point)

    def objectives(self, designs: Floats) -> Floats:
        return np.asarray(self.model.space.evaluator.values(self._plain[:1], mean_points(self.model.space, designs))[0])

    @property
    def sign(self) -> float:
        assert self.model.space.problem.objective is not None
        return self.model.space.problem.objective.sign

    def prototype(self, margin: float) -> Prototype:
        """The cheapest design whose predicted margin is this one, or else the one that comes nearest."""
        model = self.model
        designs = self._cheapest(lambda points, _: model.mean(points) - margin, self.footing.design, 1)
        point = self.test_points(designs)
        if not math.isfinite(predicted := float(model.mean(point)[0])):
            place = dict(zip(model.space.problem.inputs, point[:, 0].tolist(), strict=True))
            raise ModelError(f"limit state {model.cheap.name} has no finite value at the test point", place)
        # The nugget keeps ξ defined where the test would repeat an earlier one.
        std = math.hypot(model.error.std(point[model.rows])[0], math.sqrt(model.error.nugget * model.error.variance))
        objective = float(self.objectives(designs)[0])
        return Prototype(design=designs[:, 0], objective=objective, point=point, predicted=predicted, std=std)

    def reaches(self, margin: Floats | float, required: float) -> Flags:
        return np.asarray(margin >= required - REACHED * self.footing.slope)

    def influence(self, prototype: Prototype, points: Floats) -> Floats:
        """b(z)."""
        rows = self.model.rows
        return np.asarray(self.model.error.covariance(points[rows], prototype.point[rows])[:, 0] / prototype.std)

    def calibrated(self, prototype: Prototype, points: Floats, surprises: Floats) -> Floats:
        """The mean of g after tests with the values `surprises` of ξ."""
        return self.model.mean(points) + self.influence(prototype, points) * surprises

    def final_designs(self, plan: Plan, surprises: Floats, redesigned: Flags) -> tuple[Floats, Flags]:
        """(design variables, n), and which redesigns cannot reach their margin."""
        prototype, required, chosen = plan.prototype, plan.margins.redesign, surprises[redesigned]
        designs, short = np.repeat(prototype.design[:, None], len(surprises), axis=1), np.zeros(len(surprises), bool)
        if chosen.size:
            designs[:, redesigned] = found = self._cheapest(
                lambda points, columns: self.calibrated(prototype, points, chosen[columns]) - required,
                prototype.design,
                chosen.size,
            )
            short[redesigned] = ~self.reaches(self.calibrated(prototype, self.test_points(found), chosen), required)
        return designs, short

    def meets_constraints(self, design: Floats) -> bool:
        values, gradients = self._linearised(lambda points, _: np.zeros(points.shape[1]), design, 0)
        return bool((values[2:] >= -1e-5 * np.linalg.norm(gradients[2:] * self._bounds.scale, axis=1)).all())

    @cached_property
    def _plain(self) -> list[Part]:
        problem = self.model.space.problem
        assert problem.objective is not None
        return [Part("formula", problem.objective.formula), *(Part("constraint", name) for name in problem.constraints)]

    @cached_property
    def _equalities(self) -> list[int]:
        compiler = self.model.space.evaluator.compiler
        return [row for row, part in enumerate(self._plain) if row and compiler.is_equality(part.name)]

    @cached_property
    def _bounds(self) -> Bounds:
        return Bounds.of(self.model.space.problem)

    def _rows(self, excess: Excess, designs: Floats, columns: Integers) -> Floats:
        """The cost, the excess, and the plain constraints."""
        space = self.model.space
        means = mean_points(space, designs)
        plain = space.evaluator.values(self._plain, means, keep_nan=True)
        margins = excess(at_test_point(space, means, self.model.test_point), columns)
        return np.vstack([self.sign * plain[0], margins, plain[1:], -plain[self._equalities]])

    def _cheapest(self, excess: Excess, start: Floats, count: int) -> Floats:
        """Where no design has the margin, the one with the greatest. Where all searches fail, the start."""
        designs, solved = cheapest_designs(partial(self._rows, excess), start, count, self._bounds)
        for column in np.flatnonzero(~solved):
            design, converged = self._thorough(excess, int(column), restarts=0)
            designs[:, column] = design if converged else start
        return designs

    def _thorough(self, excess: Excess, column: int, restarts: int) -> tuple[Floats, bool]:
        def requirement(space: Space) -> tuple[Floats, Floats]:
            values, gradients = self._linearised(excess, np.array(list(space.design.values())), column)
            return values[1:2], gradients[1:2]

        space = self.model.space
        optimum = least_cost(space.at(named(space, self.footing.design)), requirement, restarts=restarts)
        return np.array(list(optimum.design.values())), optimum.status == "converged"

    def _linearised(self, excess: Excess, design: Floats, column: int) -> tuple[Floats, Floats]:
        bounds, steps = self._bounds, np.diag(STEP * self._bounds.scale)
        above, below = (np.clip(design + side * steps, bounds.lower, bounds.upper).T for side in (1, -1))
        designs = np.column_stack([design, above, below])
        values, widths = self._rows(excess, designs, np.full(designs.shape[1], column)), np.diag(above - below)
        with np.errstate(invalid="ignore"):
            return values[:, 0], np.subtract(*np.split(values[:, 1:], 2, axis=1)) / np.where(widths > 0, widths, 1.0)
