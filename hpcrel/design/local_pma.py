"""The design of a costly model by FORM in few runs: the performance measure approach on local models.

Each limit state has a target point on the sphere |u| = β, and a local model there. At a trial design the point moves to
the model's lowest, and the model follows it. So one gradient serves both the inverse analysis and the optimiser, and a
limit state that is far from binding costs one run. Differences are forward until the design has settled.

The points are local. A forward analysis looks for other ways to fail, and each that misses the target gets a point too.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import ModelError
from hpcrel.design.branch_and_bound import is_discrete
from hpcrel.design.slsqp import Cycle, Optimum, Requirements, least_cost
from hpcrel.evaluation.compiler import Output
from hpcrel.evaluation.local_model import GRADIENT_REACH, LocalEvaluator
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.form_sorm.form import Form, FormEstimate
from hpcrel.reliability.search.costly_search import MODEL_ITERATIONS, MODEL_TOLERANCE
from hpcrel.reliability.search.cut_sets import series_members
from hpcrel.reliability.search.design_points import domains_of
from hpcrel.reliability.search.local_search import Landing, lowest_point
from hpcrel.reliability.search.surface import Surface, length, scattered_directions

OPTIMISER = "pma"
# Of SLSQP. Its last trials are so close together that the local models answer them for free.
TOLERANCE = 1e-7
# Until the design has settled, a target point that moves less than this needs no second gradient at the same design.
ROUGH_MOVE = 0.3
MOST_MOVES = 6
# A limit state whose beta exceeds its target by this much does not steer the design.
SPARE = 1.0
# For one model, and this many more for each design variable. Smooth problems take under half. At a kink SLSQP goes on.
MOST_GRADIENTS = 50
GRADIENTS_PER_VARIABLE = 4
# Optimisations, each with the ways to fail that the one before has missed.
MAX_ROUNDS = 4
# In beta, as for the assessment of any optimum.
MISS = 1e-3


class _TooManyRuns(Exception):
    pass


class _Point:
    """One local minimum of an output on a sphere, followed from design to design."""

    def __init__(self, space: Space, output: Output, beta: float, start: Floats | None = None) -> None:
        self.local = LocalEvaluator(space.evaluator, SPARE, for_design=True)
        self.output = output
        self.beta = beta
        self.slack = math.inf
        surface = Surface(self.local.view(space), output)
        if start is None:
            # All limit states share the runs at the origin.
            start = -surface.gradient(np.zeros(space.dimension))[1]
        if not 0 < length(start) < math.inf:
            start = scattered_directions(space.dimension, 1)[:, 0]
        self.u = start * (beta / length(start))

    def margin(self, space: Space) -> tuple[float, Floats]:
        """The least value near the point at the design of `space`, and its gradient in the design."""
        seen = self.local.view(space)
        surface = Surface(seen, self.output)
        u = self._lowest(surface, self.u).u
        for _ in range(MOST_MOVES):
            if not math.isfinite(surface.gradient(u)[0]):
                return math.nan, np.zeros(len(space.design))
            lowest = self._lowest(surface, u)
            move = length(lowest.u - u)
            u = lowest.u
            if move < (GRADIENT_REACH if self.local.central else ROUGH_MOVE):
                break
        self.u = u
        self.slack = lowest.slack
        with self.local.frozen():
            values, gradients = seen.design_gradients([self.output], u[:, None])
        return float(values[0, 0]), gradients[0, :, 0]

    def _lowest(self, surface: Surface, start: Floats) -> Landing:
        with self.local.frozen():
            return lowest_point(surface, self.beta, start, MODEL_TOLERANCE, MODEL_ITERATIONS)


def least_cost_in_few_runs(space: Space, requirements: Requirements, others: Sequence[LocalEvaluator] = ()) -> Optimum:
    """As `least_cost`, on local models. `others` are those that the requirements use besides the space's own."""
    local = LocalEvaluator(space.evaluator, for_design=True)
    optimum = Optimum(design=space.design, objective=math.nan, status="not-converged")
    cycles: tuple[Cycle, ...] = ()
    allowed = MOST_GRADIENTS + GRADIENTS_PER_VARIABLE * len(space.design)

    def rationed(trial: Space) -> tuple[Floats, Floats]:
        if any(model.gradients_taken > allowed for each in (local, *others) for model in each.models.values()):
            raise _TooManyRuns
        return requirements(trial)

    for central in (False, True):
        for each in (local, *others):
            each.central = central
        try:
            here = local.view(space.at(optimum.design))
            optimum = least_cost(here, rationed, TOLERANCE, restarts=0, nested=True, nudge=False)
        except (ModelError, _TooManyRuns):  # the careful optimiser follows, and says where a model fails
            return optimum.replace(status="not-converged")
        cycles += optimum.cycles
        if optimum.status == "infeasible":
            break
    # One start does not show that there is no feasible design.
    status = "converged" if optimum.status == "converged" else "not-converged"
    return optimum.replace(status=status, cycles=cycles, notices=(), nested=False)


def suits_local_pma(space: Space) -> bool:
    """Local models follow small steps, and those between the sizes of a catalogue are not small."""
    return space.evaluator.costly and not is_discrete(space)


def local_pma(
    space: Space, form: Form, targets: Mapping[str, float], start: Optimum, events: Sequence[str] = ()
) -> tuple[Optimum, dict[str, Estimate]]:
    """The optimum and, if it has converged, the forward analysis there of the targets' limit states and of `events`.

    Each member of a series system is held to the system's target, as inverse FORM holds the system as a whole.
    """
    members: dict[str, float] = {}
    for event, beta in targets.items():
        for member in series_members(space.problem, event):
            members[member] = max(beta, members.get(member, beta))
    analysed = list(dict.fromkeys([*events, *members]))
    here = space.at(start.design)
    return space.run.step("local design", lambda: _solve(here, form, members, analysed))


def _solve(
    space: Space, form: Form, targets: Mapping[str, float], events: Sequence[str]
) -> tuple[Optimum, dict[str, Estimate]]:
    points = [
        _Point(space, output, beta) for event, beta in targets.items() for output in (event, *domains_of(space, event))
    ]
    slacks: dict[tuple[float, ...], float] = {}

    def margins(trial: Space) -> tuple[Floats, Floats]:
        values, gradients = zip(*(point.margin(trial) for point in points), strict=True)
        slacks[tuple(trial.design.values())] = min(point.slack for point in points)
        return np.array(values), np.array(gradients)

    cycles: list[Cycle] = []
    for _ in range(MAX_ROUNDS):
        optimum = least_cost_in_few_runs(space, margins, [point.local for point in points])
        cycles += [cycle.replace(slack=slacks[tuple(cycle.design.values())]) for cycle in optimum.cycles]
        optimum = optimum.replace(optimiser=OPTIMISER, cycles=tuple(cycles))
        if optimum.status != "converged":
            return optimum, {}
        space = space.at(optimum.design)
        estimates = form.estimate(space, events)
        missed = [point for event, beta in targets.items() for point in _missed(space, event, estimates[event], beta)]
        if not missed:
            return optimum, estimates
        points += missed
    return optimum.replace(status="not-converged"), {}


def _missed(space: Space, event: str, estimate: Estimate, target: float) -> list[_Point]:
    """A point for each design point that lies short of the target. The edge of a domain has one from the start."""
    assert isinstance(estimate, FormEstimate)
    short = [point for point in estimate.design_points if 0 < point.beta < target - MISS and not point.on_domain]
    return [_Point(space, event, target, np.array(list(point.u.values()))) for point in short]
