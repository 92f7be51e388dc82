"""Minimise the cost over the design, subject to the plain constraints and to given requirements, by SLSQP.

Variables, cost and constraints are scaled by their gradients, so the answer does not depend on their units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError, ModelError
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.evaluation.compiler import Output, Part
from hpcrel.evaluation.space import Space
from hpcrel.reliability.columns import CLEARANCE
from hpcrel.reliability.estimate import Status
from hpcrel.surrogate.latin_hypercube import latin_hypercube

# Values (m) that must not be negative, and their gradients in the design (m, design variables).
Requirements = Callable[[Space], tuple[Floats, Floats]]
# An objective in the place of the problem's own, and its gradient in the design.
Cost = Callable[[Space], tuple[float, Floats]]

FEASIBLE = 1e-6  # in units of the design variables' scales
NEARLY_FEASIBLE = 1e-2  # an attempt that was cut short this near does not show that there is no feasible design
STATIONARY = 2e-3
# Solvers print about six digits. Asked for more, SLSQP spends thousands of runs on their rounding.
NOISY_TOLERANCE = 3e-5
SHORTEST_STRIDE, LONGEST_STRIDE = 0.01, 1 / 3
# Designs that one attempt of a nested optimisation may try, times 10 more than the design variables. At a jump or in
# noise, SLSQP would go on for thousands.
TRIALS, COSTLY_TRIALS = 20, 4
# Where nothing is feasible, SLSQP goes on trying without moving. A pass ends after so many trials without a real step.
IDLE_TRIALS, REAL_STEP = 25, 1e-7
PASSES = 5
RESTARTS = 8
UNBOUNDED = 1e7
# A variable that ends between these shares of its scale is solved for again, on a scale of its own size.
ROUNDED_ZERO, TINY = 1e-13, 1e-3
RESCALINGS = 4
# The push that leaves a saddle, and the fall in cost that shows it to be one, in units of the scales.
NUDGE, REAL_GAIN = 0.02, 1e-4
CONSTRAINT_BROKEN = "constraint-broken"


class Cycle(Record):
    """One step of an optimiser. `slack` is about the least excess of beta over its target."""

    design: dict[str, float]
    objective: float
    slack: float | None = None


class Optimum(Record):
    """If the status is "infeasible", the design is the one found to violate the requirements least."""

    design: dict[str, float]
    objective: float
    status: Status
    optimiser: str = "slsqp"
    cycles: tuple[Cycle, ...] = ()
    notices: tuple[Notice, ...] = ()
    # Whether the search that found it is nested, so that a further one for other targets can start the same way.
    nested: bool = False

    def noting(self, *notices: Notice) -> "Optimum":
        return self.replace(notices=(*self.notices, *notices))


def objective_at(space: Space) -> float:
    assert space.problem.objective is not None
    return float(space.evaluator.values([Part("formula", space.problem.objective.formula)], space.mean_point)[0, 0])


def certain_events(space: Space) -> list[str]:
    """Requirements on which no variable acts. They hold or fail for certain, so they bind as plain constraints."""
    problem = space.problem
    members = {member for system in problem.systems.values() for member in system.members}
    varying = problem.variables.keys() - space.constants
    return [
        event
        for event in problem.events
        if (event not in members or problem.required_beta(event))
        and varying.isdisjoint(space.evaluator.compiler.inputs_used(event))
    ]


def scattered_designs(space: Space, count: int) -> list[dict[str, float]]:
    """A fixed Latin hypercube within the bounds, or about the start where those are far away."""
    generator = np.random.default_rng(0)
    columns = {}
    for name, variable in space.problem.design.items():
        lower = max(variable.extent[0], variable.initial - 3 * variable.scale)
        upper = min(variable.extent[1], variable.initial + 3 * variable.scale)
        (shares,) = latin_hypercube(generator, 1, count)
        columns[name] = lower + (upper - lower) * shares
    return [{name: float(column[row]) for name, column in columns.items()} for row in range(count)]


def least_cost(
    space: Space,
    requirements: Requirements,
    tolerance: float = 1e-11,
    restarts: int = RESTARTS,
    nested: bool = False,
    nudge: bool = True,
    cost: Cost | None = None,
) -> Optimum:
    """A local optimum near the design of `space`. Other starts are tried before the problem is called infeasible.

    Say `nested` if the requirements are whole analyses: steps then start short, and are kept as the cycles.
    Without `nudge` a saddle is not left, as is right for requirements that hold only near the start.
    """
    tolerance = max(tolerance, NOISY_TOLERANCE * space.evaluator.noisy)
    program = _Program(space, requirements, tolerance, nested, cost)
    attempts = [program.solve(space.design)]
    for start in scattered_designs(space, restarts) if attempts[0].status != "converged" else ():
        attempts.append(program.solve(start))
        if sum(attempt.status == "converged" for attempt in attempts) >= 3:
            break
    best = min(attempts, key=lambda each: (each.status != "converged", max(each.violation, FEASIBLE), each.cost))
    if best.violation == math.inf:
        raise program.first_error or ModelError(
            "the model has no finite value at any design that was tried", space.design
        )
    if nudge and best.status == "converged" and not best.cornered and not space.evaluator.costly:
        best = program.off_saddle(best)
    assert space.problem.objective is not None
    objective, cycles = space.problem.objective.sign * best.cost, best.path if nested else ()
    notices = tuple(
        Notice(CONSTRAINT_BROKEN, f"the design shown breaks the constraint {name}", about=name) for name in best.broken
    )
    return Optimum(
        design=best.design, objective=objective, status=best.status, cycles=cycles, notices=notices, nested=nested
    )


@dataclass(frozen=True)
class _Attempt:
    """`cornered` says that what binds leaves no direction free. `cost_unit` is the cost's change over one scale."""

    design: dict[str, float]
    cost: float
    violation: float
    status: Status
    path: tuple[Cycle, ...] = ()
    cornered: bool = False
    cost_unit: float = 0.0
    broken: tuple[str, ...] = ()


class _OutOfTrials(Exception):
    pass


class _Program:
    """Rows are the cost, then the constraints. An equality stands as two inequalities only in the final tests."""

    def __init__(
        self, space: Space, requirements: Requirements, tolerance: float, nested: bool, cost: Cost | None
    ) -> None:
        problem = space.problem
        assert problem.objective is not None
        self.space, self.requirements, self.tolerance = space, requirements, tolerance
        self.cost = cost
        self.shortest_stride = SHORTEST_STRIDE if nested else LONGEST_STRIDE
        allowance = (COSTLY_TRIALS if space.evaluator.costly else TRIALS) * (10 + len(problem.design))
        self.most_trials, self._trials = allowance if nested else math.inf, 0
        self.sign = problem.objective.sign
        self.plain: list[Output] = [
            Part("formula", problem.objective.formula),
            *(Part("constraint", name) for name in problem.constraints),
            *certain_events(space),
        ]
        self.certain = slice(1 + len(problem.constraints), len(self.plain))
        self.equalities = [
            1 + row for row, name in enumerate(problem.constraints) if space.evaluator.compiler.is_equality(name)
        ]
        self.lower, self.upper, self.stated = np.array([(v.lower, v.upper, v.scale) for v in problem.design.values()]).T
        self.scale = self.stated
        self.first_error: Exception | None = None
        self._path: list[Cycle] = []
        self._last: tuple[bytes, tuple[Floats, Floats] | None] = b"", None

    def design(self, z: Floats) -> dict[str, float]:
        return dict(zip(self.space.design, np.clip(z * self.scale, self.lower, self.upper).tolist(), strict=True))

    def rows(self, z: Floats) -> tuple[Floats, Floats] | None:
        """Values and gradients in z; None where the model or a distribution is undefined."""
        if z.tobytes() != self._last[0]:
            self._last = z.tobytes(), self._evaluate(z) if np.isfinite(z).all() else None
        return self._last[1]

    def _evaluate(self, z: Floats) -> tuple[Floats, Floats] | None:
        space = self.space.at(self.design(z))
        self._trials += 1
        try:
            plain, required = space.design_gradients(self.plain, None), self.requirements(space)
        except InputError as error:
            self.first_error = self.first_error or error
            return None
        values = np.concatenate([plain[0][:, 0], required[0]])
        gradients = np.concatenate([plain[1][:, :, 0], required[1]])
        if self.cost:
            values[0], gradients[0] = self.cost(space)
        gradients *= self.scale
        values[0], gradients[0] = self.sign * values[0], self.sign * gradients[0]
        # An infinite slope, as of a root at its bound, would stop the optimiser where it only needs a direction.
        gradients = np.nan_to_num(gradients, posinf=0, neginf=0)
        values[self.certain] -= max(CLEARANCE, 20 * self.tolerance) * np.linalg.norm(gradients[self.certain], axis=1)
        return (values, gradients) if np.isfinite(values).all() else None

    def solve(self, start: dict[str, float]) -> _Attempt:
        """Bounds can be so wide that the whole answer lies within the tolerances, which are shares of the scales."""
        self._path = []
        attempt = self._solve_on(self.stated, start)
        for _ in range(RESCALINGS):
            size = np.abs(list(attempt.design.values()))
            scale = np.where((ROUNDED_ZERO * self.stated < size) & (size < TINY * self.stated), size, self.stated)
            if attempt.violation == math.inf or (np.abs(np.log(scale / self.scale)) < np.log(100)).all():
                break
            finer = self._solve_on(scale, attempt.design)
            lost = finer.status == "infeasible" and attempt.status != "infeasible"
            attempt = replace(finer, status="not-converged") if lost else finer
        return attempt

    def off_saddle(self, found: _Attempt) -> _Attempt:
        """A search that starts on a plane of symmetry, or where the cost is level, can stop where it is not least."""
        here = np.array(list(found.design.values()))
        turns = np.arange(1, len(here) + 1)
        push = NUDGE * np.minimum(self.stated, np.where(here, 10 * np.abs(here), np.inf)) * np.sin(2.4 * turns)
        push = np.where((self.lower <= here + push) & (here + push <= self.upper), push, -push)
        start = dict(zip(found.design, np.clip(here + push, self.lower, self.upper).tolist(), strict=True))
        try:
            other = self.solve(start)
        except ModelError:  # the push may lead where the model breaks down, which takes nothing from the answer
            return found
        gain = max(REAL_GAIN, 100 * self.tolerance) * max(found.cost_unit, other.cost_unit)
        if other.status == "converged" and other.cost < found.cost - gain:
            return replace(other, path=found.path + other.path)
        return found

    def _solve_on(self, scale: Floats, start: dict[str, float]) -> _Attempt:
        """Each pass scales the rows anew, because gradients can change by orders of magnitude on the way."""
        self.scale, self._last, self._trials = scale, (b"", None), 0
        z, attempt = np.array(list(start.values())) / scale, _Attempt(start, math.inf, math.inf, "infeasible")
        for _ in range(PASSES if self.rows(z) else 0):
            before, (z, success) = z, self._pass(z)
            moved = float(np.abs(z - before).max())
            attempt = self._judge(z, success and moved < (1e-3 if self.space.evaluator.noisy else 1e-5))
            if self._trials >= self.most_trials and attempt.status != "converged":
                return replace(attempt, status="not-converged") if attempt.violation < NEARLY_FEASIBLE else attempt
            if attempt.status == "converged" or moved < 1e-9 or np.abs(z).max() > UNBOUNDED:
                break
        return attempt

    def _record(self, z: Floats, values: Floats) -> None:
        design, required = self.design(z), values[len(self.plain) :]
        if not self._path or self._path[-1].design != design:
            slack = float(required.min()) if required.size else None
            self._path.append(Cycle(design=design, objective=self.sign * float(values[0]), slack=slack))

    def _scaled(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        rows = self.rows(z)
        assert rows is not None
        values, gradients = rows
        norms = np.maximum(np.linalg.norm(gradients, axis=1), 1e-3 * np.abs(values) * (np.arange(len(values)) > 0))
        norms = np.where(norms > 0, norms, np.where(values != 0, np.abs(values), 1.0))
        return values / norms, gradients / norms[:, None], norms

    def _pass(self, start: Floats) -> tuple[Floats, bool]:
        from scipy.optimize import Bounds, minimize

        first, first_gradients, norms = self._scaled(start)
        undefined = np.concatenate([[first[0] + 1e3], np.minimum(first[1:], 0) - 1e3])
        last_defined, last_step = start, self._trials

        def values(z: Floats) -> Floats:
            if self._trials >= min(self.most_trials, last_step + IDLE_TRIALS):
                raise _OutOfTrials
            rows = self.rows(z)
            return undefined if rows is None else rows[0] / norms

        def gradients(z: Floats) -> Floats:
            nonlocal last_defined, last_step
            rows = self.rows(z)
            if rows is None:
                return first_gradients
            if np.abs(z - last_defined).max() > REAL_STEP:
                last_step = self._trials
            last_defined = z.copy()
            self._record(z, rows[0])  # SLSQP asks for gradients only at the steps that it accepts
            return np.asarray(rows[1] / norms[:, None])

        # A row that fails and has no slope would keep SLSQP from meeting the others, which would then share the blame.
        stuck = (first < 0) & ~first_gradients.any(axis=1)
        inequalities = [row for row in range(1, len(first)) if row not in self.equalities and not stuck[row]]
        constraints = [
            {"type": kind, "fun": lambda z, rows=rows: values(z)[rows], "jac": lambda z, rows=rows: gradients(z)[rows]}
            for kind, rows in (("eq", self.equalities), ("ineq", inequalities))
            if rows
        ]
        # SLSQP's first step is as long as the cost's gradient. A long one can leap to where the model makes no sense.
        stride = min(max(float(np.linalg.norm(start)) / 4, self.shortest_stride), LONGEST_STRIDE)
        try:
            found = minimize(
                lambda z: (values(z)[0] - first[0]) * stride,
                start,
                jac=lambda z: gradients(z)[0] * stride,
                method="SLSQP",
                bounds=Bounds(self.lower / self.scale, self.upper / self.scale),
                constraints=constraints,
                options={"ftol": self.tolerance * (stride / LONGEST_STRIDE), "maxiter": 100},
            )
        except _OutOfTrials:
            return last_defined, False
        return (found.x, bool(found.success)) if self.rows(found.x) else (last_defined, False)

    def _judge(self, z: Floats, settled: bool) -> _Attempt:
        """Feasible, and either stationary by the Karush-Kuhn-Tucker test or unmoved by a fresh pass."""
        from scipy.optimize import nnls

        values, gradients, norms = self._scaled(z)
        identity = np.eye(len(z))
        slacks = np.concatenate(
            [values[1:], -values[self.equalities], z - self.lower / self.scale, self.upper / self.scale - z]
        )
        normals = np.concatenate([gradients[1:], -gradients[self.equalities], identity, -identity])
        violation, active = max(0.0, -float(slacks.min())), normals[slacks < max(100 * FEASIBLE, 10 * self.tolerance)]
        forces, residual = nnls(active.T, gradients[0]) if len(active) else (np.zeros(0), np.linalg.norm(gradients[0]))
        status: Status = (
            "converged" if (settled or residual < STATIONARY) and np.abs(z).max() < UNBOUNDED else "not-converged"
        )
        allowance = max(FEASIBLE, 10 * self.tolerance)
        broken = tuple(
            name
            for row, name in enumerate(self.space.problem.constraints, start=1)
            if (abs(values[row]) if row in self.equalities else -values[row]) > allowance
        )
        self._record(z, values * norms)
        cost, status = float(values[0] * norms[0]), status if violation <= allowance else "infeasible"
        cornered, unit = int((forces > 1e-6).sum()) == len(z), float(norms[0] * np.linalg.norm(gradients[0]))
        return _Attempt(self.design(z), cost, violation, status, tuple(self._path), cornered, unit, broken)
