"""Many similar design problems at once, one in each column, by sequential quadratic programming (SQP).

Each step minimises a quadratic model of the cost under the linearised constraints, within a trust radius. The model's
curvature comes from Hessians if the problem gives them, and else from BFGS updates (Nocedal and Wright 2006, ch. 18).
The search is local and has no line search: start it near the answer, and give what it leaves to `least_cost`.

Arrays have a column's rows (n, rows): first the cost, then the quantities that must not be negative. Steps and
derivatives are in units of the design variables' scales.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Flags, Floats, Integers
from hpcrel.model.problem import Problem
from hpcrel_kernels.quadratic import solve_programs

ITERATIONS = 60
# The first trust radius, and the step that ends a search.
FIRST_RADIUS = 0.2
SETTLED = 1e-5
# A flatter model would send the step to the trust radius on rounding alone.
LEAST_CURVATURE = 1e-3
# A step that misses a linearised constraint by more than this shows that they contradict each other.
CONTRADICTION = 1e-6


@dataclass(frozen=True)
class Bounds:
    """The design variables' bounds and scales."""

    lower: Floats
    upper: Floats
    scale: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Bounds":
        return cls(*np.array([(each.lower, each.upper, each.scale) for each in problem.design.values()]).T)

    def clip(self, designs: Floats) -> Floats:
        return np.asarray(np.clip(designs, self.lower[:, None], self.upper[:, None]))

    def room(self, designs: Floats) -> tuple[Floats, Floats]:
        """How far `designs` (variables, n) may move down and up: (n, variables) each."""
        return (designs.T - self.lower) / self.scale, (self.upper - designs.T) / self.scale


@dataclass(frozen=True)
class Expansion:
    """Values (n, rows), gradients (n, rows, variables) and, if known, Hessians (n, rows, variables, variables).

    A column is not `complete` while one of its constraints is left out. It takes steps, but does not count as solved.
    """

    values: Floats
    gradients: Floats
    hessians: Floats | None = None
    complete: Flags | bool = True


@dataclass(frozen=True)
class Solutions:
    """The last designs (variables, n). `costs` are NaN unless `solved`; `stuck` ones miss their constraints."""

    designs: Floats
    costs: Floats
    solved: Flags
    stuck: Flags


# The expansion at designs (variables, m), for the problems with the given numbers (m), which rise.
Expand = Callable[[Floats, Integers], Expansion]


def minimise(expand: Expand, starts: Floats, bounds: Bounds) -> Solutions:
    """Minimise each column's cost from `starts` (variables, n), within the bounds and its constraints."""
    size, count = starts.shape
    found = Solutions(starts.copy(), np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, bool))
    designs = starts
    columns: Integers = np.arange(count)
    radii: Floats = np.full(count, FIRST_RADIUS)
    taken: Floats = np.zeros((count, size))
    model: _Bfgs | _Newton | None = None
    for _ in range(ITERATIONS):
        expansion = expand(designs, columns)
        below, above = bounds.room(designs)
        values, gradients, usable = _with_bounds(expansion, below, above)
        if model is None:
            model = _Bfgs(gradients) if expansion.hessians is None else _Newton(gradients)
        violations = _violations(values, gradients)
        steps, blocked = model.step(values, gradients, expansion.hessians, taken)
        steps = np.clip(steps, -below, above)  # no penalty may buy off a bound
        lengths = np.where(usable, np.abs(steps).max(axis=1), np.nan)

        # In place of a line search: a step that undoes much of the last one is cut short.
        last = np.abs(taken).max(axis=1)
        swinging = (np.einsum("ns,ns->n", steps, taken) < 0) & (lengths > last / 2)
        radii = np.where(swinging, last / 2, np.minimum(1.25 * radii, model.largest_radius))
        taken = steps * (radii / np.maximum(lengths, radii))[:, None]
        designs = bounds.clip(designs + np.nan_to_num(taken * bounds.scale).T)

        moved = np.minimum(lengths, radii)
        resting = (moved < 10 * SETTLED) & (violations > size * np.maximum(10 * moved, SETTLED))
        stuck = usable & (resting | blocked)
        solved = (lengths < SETTLED) & (violations < size * SETTLED) & expansion.complete & ~blocked
        found.designs[:, columns] = designs
        found.costs[columns[solved]] = expansion.values[solved, 0]
        found.solved[columns[solved]] = True
        found.stuck[columns[stuck]] = True

        kept = np.flatnonzero(np.isfinite(taken).all(axis=1) & ~solved & ~stuck)
        if not kept.size:
            break
        if kept.size < columns.size:
            designs = designs.take(kept, axis=1)
            columns = columns[kept]
            radii = radii[kept]
            taken = taken[kept]
            vars(model).update({name: array[kept] for name, array in vars(model).items()})
    return found


def _with_bounds(expansion: Expansion, below: Floats, above: Floats) -> tuple[Floats, Floats, Flags]:
    """Values and gradients with a further row for each bound, and the columns that give something to go by."""
    count, rows, size = expansion.gradients.shape
    values = np.empty((count, rows + 2 * size))
    np.concatenate([expansion.values, below, above], axis=1, out=values)
    gradients = np.empty((*values.shape, size))
    gradients[:, :rows] = expansion.gradients
    gradients[:, rows:] = np.vstack([np.eye(size), -np.eye(size)])
    usable = (values > -np.inf).all(axis=1) & np.isfinite(values[:, 0]) & np.isfinite(gradients).all(axis=(1, 2))
    values[~usable] = 1.0
    gradients[~usable] = 0.0
    return values, gradients, usable


def _norms(gradients: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("nrs,nrs->nr", gradients, gradients)))


def _violations(values: Floats, gradients: Floats) -> Floats:
    """The distance to the farthest constraint that is not met, to first order."""
    with np.errstate(all="ignore"):
        return np.asarray(np.fmax.reduce(-values[:, 1:] / _norms(gradients[:, 1:]), axis=1))


def _first_multipliers(gradients: Floats) -> Floats:
    multipliers = np.zeros(gradients.shape[:2])
    multipliers[:, 0] = -1.0
    return multipliers


def _solve(inverses: Floats, values: Floats, gradients: Floats, multipliers: Floats, penalty: float) -> Floats:
    """The steps of the quadratic programs. `multipliers` go in as a guess, and are overwritten."""
    count, rows, size = gradients.shape
    steps = np.empty((count, size))
    solve_programs(inverses, values, gradients, penalty, multipliers, steps, np.empty((rows, size + 2)))
    return steps


class _Bfgs:
    """Curvature learnt from the steps. Each attribute of an instance has a row for each running column."""

    largest_radius = FIRST_RADIUS
    # So low that a program without a solution still gives a useful step.
    penalty = 30.0

    def __init__(self, gradients: Floats) -> None:
        count, _, size = gradients.shape
        slopes = _norms(gradients)[:, 0]
        self.cost_units = np.where(slopes > 0, 3 * slopes, 1.0)
        self.inverses = np.repeat(np.eye(size)[None], count, axis=0)
        self.lagrangians = np.zeros((count, size))
        self.multipliers = _first_multipliers(gradients)

    def step(self, values: Floats, gradients: Floats, hessians: Floats | None, taken: Floats) -> tuple[Floats, Flags]:
        """The steps, and the columns that have none."""
        gradients[:, 0] /= self.cost_units[:, None]
        self._learn(taken, self.lagrangians - np.einsum("nr,nrs->ns", self.multipliers, gradients))
        steps = _solve(self.inverses, values, gradients, self.multipliers, self.penalty)
        self.lagrangians = np.einsum("nr,nrs->ns", self.multipliers, gradients)
        return steps, np.zeros(len(steps), bool)

    def _learn(self, taken: Floats, changes: Floats) -> None:
        """The update, where the curvature is positive and the constraints leave a direction free."""
        size = taken.shape[1]
        curvatures = np.einsum("ns,ns->n", taken, changes)
        free = np.count_nonzero(self.multipliers > 0, axis=1) < size
        wanted = free & (curvatures > LEAST_CURVATURE * np.einsum("ns,ns->n", taken, taken))
        if wanted.any():
            step = taken[wanted]
            weight = 1 / curvatures[wanted, None, None]
            turn = np.eye(size) - weight * step[:, :, None] * changes[wanted, None, :]
            turned = np.einsum("nab,ncb->nac", np.einsum("nab,nbc->nac", turn, self.inverses[wanted]), turn)
            self.inverses[wanted] = turned + weight * step[:, :, None] * step[:, None, :]


class _Newton:
    """Curvature from the Hessians. Each attribute of an instance has a row for each running column."""

    largest_radius = math.inf
    # So high that only constraints which contradict each other are left unmet.
    penalty = 1e12

    def __init__(self, gradients: Floats) -> None:
        self.multipliers = _first_multipliers(gradients)

    def step(self, values: Floats, gradients: Floats, hessians: Floats | None, taken: Floats) -> tuple[Floats, Flags]:
        """The steps, and the columns that have none."""
        assert hessians is not None
        rows = hessians.shape[1]
        norms = _norms(gradients)
        norms[:, :rows] = np.maximum(norms[:, :rows], 0.01 * np.linalg.norm(hessians, axis=(2, 3)))
        norms = np.where(norms > 0, norms, np.where(values != 0, np.abs(values), 1.0))
        values /= norms
        gradients /= norms[..., None]

        if taken.any():
            curvature = -np.einsum("nr,nrij->nij", self.multipliers[:, :rows] / norms[:, :rows], hessians)
        else:  # the Lagrangian is unknown before the first multipliers
            curvature = np.repeat(np.eye(taken.shape[1])[None], len(taken), axis=0)
        # Stiffness across the active constraints makes the matrix positive definite, and leaves the step as it is.
        stiffness = (self.multipliers > 0) * (1 + 10 * np.linalg.norm(curvature, axis=(1, 2)))[:, None]
        curvature += np.einsum("nr,nri,nrj->nij", stiffness, gradients, gradients)
        roots, axes = np.linalg.eigh(curvature)
        flexibility = 1 / np.maximum(np.abs(roots), LEAST_CURVATURE)
        inverses = np.einsum("nik,nk,njk->nij", axes, flexibility, axes, order="C")

        steps = _solve(inverses, values, gradients, self.multipliers, self.penalty)
        changes = np.einsum("nrs,ns->nr", gradients, steps)
        active = self.multipliers > 0
        self.multipliers[active] = np.maximum(self.multipliers - stiffness * changes, 0)[active]
        blocked = (values + changes)[:, 1:].min(axis=1) < -CONTRADICTION
        steps[blocked] = 0.0
        return steps, blocked
