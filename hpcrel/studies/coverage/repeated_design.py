"""What becomes of designers who each follow one sampling rule, with a data set of their own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Flags, Floats
from hpcrel.base.errors import InputError
from hpcrel.base.records import Record
from hpcrel.design.rbdo import reliable_design
from hpcrel.design.slsqp import Optimum
from hpcrel.design.sora import deterministic_optimum
from hpcrel.epistemic.few_samples.draws import Measurements
from hpcrel.epistemic.few_samples.index_fit import IndexFit, fit_index
from hpcrel.epistemic.few_samples.realised import RealisedSpace
from hpcrel.epistemic.few_samples.realised_form import RealisedForm, SurfaceAnchors
from hpcrel.epistemic.few_samples.sampling_rules import SamplingRule, worst_point
from hpcrel.evaluation.space import Space
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.method import Method, TargetPoint
from hpcrel.studies.coverage.many_designs import ManyDesigns, estimated
from hpcrel.studies.coverage.moving_laws import MovingLaws

AUDITS, AUDIT_TOLERANCE = 2, 0.02
# The full optimiser gives up on a unit's stragglers after so many, or after so many in a row without success.
MOST_STRAGGLERS, MOST_MISSES = 32, 2


class DesignPlan(Record):
    """All that one rule does for the true parameters: its `indices`, its optimum and the points there.

    `fits` give the indices for other data, where those differ. `batched` is off if only the full optimiser will do.
    """

    indices: dict[str, float]
    fits: dict[str, IndexFit]
    optimum: Optimum
    points: list[TargetPoint]
    anchors: dict[str, SurfaceAnchors]
    batched: bool


@dataclass(frozen=True)
class Outcomes:
    """For n data sets: raised targets and true indices (events, n), and objectives; NaN without a design."""

    raised: Floats
    achieved: Floats
    objectives: Floats
    infeasible: Flags


def true_indices(method: Method, space: Space, events: list[str]) -> list[float]:
    """NaN where the analysis gives no result."""
    with space.run.independent("truth"):
        estimates = method.estimate(space, events)
    known = ("converged", "no-failure-point")
    return [each.index if each.status in known else math.nan for each in estimates.values()]


class _Belief(RealisedSpace):
    """Costs and plain constraints are charged at the true means."""

    @property
    def mean_point(self) -> Floats:
        return self.nominal.mean_point


@dataclass(frozen=True)
class RepeatedDesign:
    """The laws of `measurements` are the true ones."""

    method: Method
    measurements: Measurements
    laws: MovingLaws
    targets: Mapping[str, float]

    @property
    def can_batch(self) -> bool:
        return isinstance(self.method, Form) and self.laws.supported and not self.measurements.space.problem.systems

    def _search(self, event: str) -> RealisedForm:
        assert isinstance(self.method, Form)
        return RealisedForm(self.method, self.laws.layout, event)

    def plan(self, rule: SamplingRule | None, pilots: tuple[Floats, Floats]) -> DesignPlan:
        """`rule` is None for designers who take their estimates as true. `pilots` are some data sets."""
        space, indices, fits = self.measurements.space, dict(self.targets), {}
        for event, target in self.targets.items():
            if rule and (index := rule.direction_index(space, event, target, use_data=False)):
                indices[event] = rule.index_by(index, event).cri
                if not index.constant:
                    point = worst_point(space, event, indices[event])
                    if not (fit := fit_index(index, point, self.laws.layout.realise(*pilots))):
                        raise InputError(f"the worst point of {event} cannot be found for most data sets")
                    fits[event] = fit
        optimum = reliable_design(space, self.method, indices, deterministic_optimum(space, self.targets)).optimum
        plan = DesignPlan(indices=indices, fits=fits, optimum=optimum, points=[], anchors={}, batched=False)
        if not self.can_batch:
            return plan
        there = space.at(optimum.design)
        batched = plan.replace(
            points=self.method.target_points(there, indices, []),
            anchors={event: self._search(event).starts_at(there) for event in self.targets},
            batched=True,
        )
        return batched if self._agree(batched, plan, pilots) else plan

    def _agree(self, batched: DesignPlan, full: DesignPlan, pilots: tuple[Floats, Floats]) -> bool:
        """Whether both ways give the same true indices, near the targets, for the first data set and an extreme one."""
        chosen = [0, int(np.abs(np.log(pilots[1])).sum(axis=0).argmax())][:AUDITS]
        ceilings = np.array(list(self.targets.values()))[:, None] + 1
        first, second = (
            np.minimum(self.outcomes(plan, pilots[0][:, chosen], pilots[1][:, chosen], 0).achieved, ceilings)
            for plan in (batched, full)
        )
        return not (np.abs(first - second) > AUDIT_TOLERANCE).any()

    def outcomes(self, plan: DesignPlan, shifts: Floats, stretches: Floats, first: int) -> Outcomes:
        """For data sets with these errors of mean and spread (dimension, n), numbered from `first`."""
        space, count = self.measurements.space, shifts.shape[1]
        at_start = estimated(self.laws.layout.realise(0 * shifts, np.ones_like(shifts)), shifts, stretches)
        raised = {
            event: plan.fits[event].indices(self.measurements, at_start)
            if event in plan.fits
            else np.full(count, index)
            for event, index in plan.indices.items()
        }
        unknown = np.full((len(raised) + 1, count), np.nan)
        found = Outcomes(np.array(list(raised.values())), unknown[1:], unknown[0], np.zeros(count, dtype=bool))
        if plan.batched:
            self._all_at_once(plan, shifts, stretches, raised, found)

        def design(column: int) -> None:
            with space.run.independent("data set", first + column):
                self._one(plan, shifts[:, column], stretches[:, column], column, found)

        # That no design exists is believed only if the full optimiser, with its restarts, agrees on the first case.
        for column in np.flatnonzero(found.infeasible)[:1].tolist():
            design(column)
            found.infeasible[:] &= found.infeasible[column]
        left = np.isnan(found.objectives) & ~found.infeasible & np.isfinite(found.raised).all(axis=0)
        misses = 0
        for column in np.flatnonzero(left)[: MOST_STRAGGLERS if plan.batched else None].tolist():
            design(column)
            misses = misses + 1 if math.isnan(found.objectives[column]) else 0
            if plan.batched and misses == MOST_MISSES:
                break
        return found

    def _one(self, plan: DesignPlan, shifts: Floats, stretches: Floats, column: int, found: Outcomes) -> None:
        space, raised = self.measurements.space, dict(zip(self.targets, found.raised[:, column].tolist(), strict=True))
        belief = _Belief.from_column(space.at(plan.optimum.design), shifts, stretches)
        optimum = reliable_design(belief, self.method, raised, plan.optimum).optimum
        found.infeasible[column] = optimum.status == "infeasible"
        if optimum.status == "converged":
            found.objectives[column] = optimum.objective
            found.achieved[:, column] = true_indices(self.method, space.at(optimum.design), list(self.targets))

    def _all_at_once(
        self, plan: DesignPlan, shifts: Floats, stretches: Floats, raised: Mapping[str, Floats], found: Outcomes
    ) -> None:
        space, optimiser = self.measurements.space, ManyDesigns(self.laws, plan.optimum.design, plan.points)
        designs, found.objectives[:], found.infeasible[:] = optimiser.solve(shifts, stretches, raised)
        solved = np.flatnonzero(~np.isnan(found.objectives))
        if not solved.size:
            return
        truths = self.laws.at(designs[:, solved])[0]
        for row, event in enumerate(self.targets):
            search = self._search(event)
            indices = search.batched(truths, plan.anchors[event])
            search.settle(
                indices, lambda column: space.at(dict(zip(space.design, truths.design[:, column], strict=True)))
            )
            found.achieved[row, solved] = indices
