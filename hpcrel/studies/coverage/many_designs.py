"""One reliability-based optimum for each of many data sets, all at once.

Sequential quadratic programming on the performance measures, min g on |u| = β, with a BFGS matrix for each data set.
It is local and has no line search: it starts from the optimum for the true parameters, and says where it fails.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcrel.base.arrays import Flags, Floats, Integers
from hpcrel.epistemic.few_samples.realised import Realisations
from hpcrel.evaluation.compiler import Output, Part
from hpcrel.evaluation.space import DESIGN_SPREAD
from hpcrel.reliability.method import TargetPoint
from hpcrel.reliability.search.batched_search import lowest_points
from hpcrel.studies.coverage.moving_laws import MovingLaws
from hpcrel_kernels.quadratic import solve_programs

ITERATIONS = 60
# In units of the design variables' scales.
LONGEST_STEP, SETTLED, DIFFERENCE = 0.2, 1e-5, 1e-7
POINT_TOLERANCE, POINT_ITERATIONS = 1e-9, 100


def estimated(truth: Realisations, shifts: Floats, stretches: Floats) -> Realisations:
    """The laws as each data set shows them."""
    return replace(truth, centres=truth.centres + truth.spreads * shifts, spreads=truth.spreads * stretches)


class ManyDesigns:
    """`points` are the target points at the design `start`. Rows are the cost, then all that must not be negative."""

    def __init__(self, laws: MovingLaws, start: Mapping[str, float], points: Sequence[TargetPoint]) -> None:
        space = laws.layout.space
        problem = space.problem
        assert problem.objective is not None
        self.laws, self.points, self.evaluator = laws, points, space.evaluator
        self.start = np.array([start[name] for name in problem.design])
        self.lower, self.upper, self.scale = np.array([(v.lower, v.upper, v.scale) for v in problem.design.values()]).T
        self.plain: list[tuple[Output, float]] = [(Part("formula", problem.objective.formula), problem.objective.sign)]
        for name in problem.constraints:
            signs = (1.0, -1.0) if space.evaluator.compiler.is_equality(name) else (1.0,)
            self.plain += [(Part("constraint", name), sign) for sign in signs]
        spreads = [std if np.isfinite(std) else 1.0 for _, std in space.moments.values()]
        self.spreads = np.array([*spreads, *DESIGN_SPREAD * self.scale])[:, None]

    def solve(self, shifts: Floats, stretches: Floats, radii: Mapping[str, Floats]) -> tuple[Floats, Floats, Flags]:
        """The designs (design variables, n) and objectives (n), NaN where none was found, and where the search came to
        rest without meeting the requirements."""
        count, size = shifts.shape[1], self.start.size
        found, objectives, stuck = np.full((size, count), np.nan), np.full(count, np.nan), np.zeros(count, dtype=bool)
        columns, designs = np.arange(count), np.repeat(self.start[:, None], count, axis=1)
        targets = np.array([radii[point.event] for point in self.points])
        worst = np.array([np.outer(point.u / np.linalg.norm(point.u), radii[point.event]) for point in self.points])
        programs = _Programs(count, len(self.plain) + len(self.points) + 2 * size, size)
        for _ in range(ITERATIONS):
            values, gradients, whole = self._rows(designs, shifts, stretches, targets, worst)
            steps, solved, resting = programs.step(values, gradients)
            solved &= whole
            designs = np.clip(designs + (steps * self.scale).T, self.lower[:, None], self.upper[:, None])
            found[:, columns[solved]] = designs[:, solved]
            objectives[columns[solved]], stuck[columns[resting]] = self.plain[0][1] * values[solved, 0], True
            kept = np.flatnonzero(np.isfinite(steps).all(axis=1) & ~solved & ~resting)
            if not kept.size:
                break
            if kept.size < columns.size:
                columns, wide = columns[kept], (designs, shifts, stretches, targets, worst)
                designs, shifts, stretches, targets, worst = (each.take(kept, axis=-1) for each in wide)
                programs.keep(kept)
        return found, objectives, stuck

    def _rows(
        self, designs: Floats, shifts: Floats, stretches: Floats, targets: Floats, worst: Floats
    ) -> tuple[Floats, Floats, Flags]:
        """Values (n, rows) and gradients in the scaled design (n, rows, size). Moves `worst` to the target points.

        While a sphere reaches outside a domain, g may have no lowest point. Its row then rests, so that the domain's
        own can lead the design back; the flags (n) say where none rests.
        """
        size, count = designs.shape
        nudged = [designs + DIFFERENCE * np.diag(self.scale)[:, [axis]] for axis in range(size)]
        truths, means = zip(*map(self.laws.at, [designs, *nudged]), strict=True)
        beliefs = [estimated(truth, shifts, stretches) for truth in truths]
        rows = [sign * self._with_gradient(output, means) for output, sign in self.plain]
        whole, with_domain = np.ones(count, dtype=bool), {point.event for point in self.points if point.on_domain}
        for point, radii, u in zip(self.points, targets, worst, strict=True):
            landings = lowest_points(beliefs[0].surface(point.output), u, radii, POINT_TOLERANCE, POINT_ITERATIONS)
            u[:] = np.where(landings.converged, landings.u, 0.0)
            rows.append(self._with_gradient(point.output, [belief.points(u)[0] for belief in beliefs]))
            rows[-1][0] = np.where(landings.converged, landings.value, np.nan)
            if point.event in with_domain and not point.on_domain:
                rows[-1][0, ~landings.converged], rows[-1][1:, ~landings.converged] = 1.0, 0.0
                whole &= landings.converged
        for sign, bounds in ((1.0, self.lower), (-1.0, self.upper)):
            for axis in range(size):
                rows.append(np.zeros((size + 1, count)))
                rows[-1][0], rows[-1][axis + 1] = sign * (designs[axis] - bounds[axis]) / self.scale[axis], sign
        stacked = np.array(rows)
        return np.ascontiguousarray(stacked[:, 0].T), np.ascontiguousarray(stacked[:, 1:].transpose(2, 0, 1)), whole

    def _with_gradient(self, output: Output, points: Sequence[Floats]) -> Floats:
        """(1 + size, n): the value at the first points, and its slopes as they move to each of the others."""
        with np.errstate(all="ignore"), self.evaluator.tolerating_failures():
            motions = [(nudged - points[0]) / DIFFERENCE for nudged in points[1:]]
            moving = np.any([motion.any(axis=1) for motion in motions], axis=0)
            values, partials = self.evaluator.gradients([output], points[0], self.spreads * moving[:, None])
            partials[0, ~moving] = 0.0
            return np.array([values[0], *(np.einsum("in,in->n", partials[0], motion) for motion in motions)])


class _Programs:
    """The state of n sequences of quadratic programs, with a row for each."""

    def __init__(self, count: int, rows: int, size: int) -> None:
        self.inverses = np.repeat(np.eye(size)[None], count, axis=0)
        self.steps, self.lagrangians = np.zeros((count, size)), np.zeros((count, size))
        self.units, self.reaches = np.zeros(count), np.full(count, LONGEST_STEP)
        self.multipliers = np.zeros((count, rows))
        self.multipliers[:, 0] = -1.0

    def keep(self, kept: Integers) -> None:
        vars(self).update({name: array[kept] for name, array in vars(self).items()})

    def step(self, values: Floats, gradients: Floats) -> tuple[Floats, Flags, Flags]:
        """The steps, NaN where the model gave nothing to go by; which programs are solved; and which are stuck."""
        usable = (values > -np.inf).all(axis=1) & np.isfinite(values[:, 0]) & np.isfinite(gradients).all(axis=(1, 2))
        values[~usable], gradients[~usable] = 1.0, 0.0
        norms = np.sqrt(np.einsum("nrs,nrs->nr", gradients, gradients))
        if not self.units.any():
            self.units = np.where(norms[:, 0] > 0, 3 * norms[:, 0], 1.0)
        gradients[:, 0] /= self.units[:, None]
        self._learn(self.lagrangians - np.einsum("nr,nrs->ns", self.multipliers, gradients))
        steps, (rows, size) = np.empty_like(self.steps), gradients.shape[1:]
        solve_programs(self.inverses, values, gradients, self.multipliers, steps, np.empty((rows, size + 2)))
        self.lagrangians = np.einsum("nr,nrs->ns", self.multipliers, gradients)
        steps = np.clip(steps, -values[:, -2 * size : -size], values[:, -size:])  # no penalty may buy off a bound
        lengths, last = np.where(usable, np.abs(steps).max(axis=1), np.nan), np.abs(self.steps).max(axis=1)
        # In place of a line search: a step that undoes much of the last one is cut short.
        swinging = (np.einsum("ns,ns->n", steps, self.steps) < 0) & (lengths > last / 2)
        self.reaches = np.where(swinging, last / 2, np.minimum(1.25 * self.reaches, LONGEST_STEP))
        self.steps = steps * (self.reaches / np.maximum(lengths, self.reaches))[:, None]
        with np.errstate(all="ignore"):
            violations = np.fmax.reduce(-values[:, 1:] / norms[:, 1:], axis=1)
        moved = np.minimum(lengths, self.reaches)
        resting = (moved < 10 * SETTLED) & (violations > size * np.maximum(10 * moved, SETTLED))
        return self.steps, (lengths < SETTLED) & (violations < size * SETTLED), resting

    def _learn(self, changes: Floats) -> None:
        """The BFGS update, where the curvature is positive and the constraints leave a direction free."""
        steps, size = self.steps, self.steps.shape[1]
        curvatures, free = np.einsum("ns,ns->n", steps, changes), np.count_nonzero(self.multipliers > 0, axis=1) < size
        wanted = free & (curvatures > 1e-3 * np.einsum("ns,ns->n", steps, steps))
        if wanted.any():
            step, weight = steps[wanted], 1 / curvatures[wanted, None, None]
            turn = np.eye(size) - weight * step[:, :, None] * changes[wanted, None, :]
            turned = np.einsum("nab,ncb->nac", np.einsum("nab,nbc->nac", turn, self.inverses[wanted]), turn)
            self.inverses[wanted] = turned + weight * step[:, :, None] * step[:, None, :]
