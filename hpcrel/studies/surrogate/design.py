"""A design task on a surrogate: sequential sampling, the task itself, and confirmation on the true model."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from hpcrel.base.notices import Notice
from hpcrel.design.robust import variance_probes
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate, pf_of
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.result import Result
from hpcrel.reliability.search.surface import FARTHEST
from hpcrel.reliability.surrogate_use import Pose
from hpcrel.studies.surrogate.confirmation import Candidate, ConfirmedPoint, challenge, confirm, sphere_doubts
from hpcrel.studies.surrogate.judgement import judged, unbounded, with_interval
from hpcrel.studies.surrogate.sequential_sora import Aim
from hpcrel.studies.surrogate.study import Study
from hpcrel.studies.surrogate.summary import SurrogateError, band_error
from hpcrel.surrogate.active_learning import SurfaceLearning, worst_surveys
from hpcrel.surrogate.emulator import Emulator
from hpcrel.surrogate.region import views
from hpcrel.surrogate.survey import Survey

MAX_ROUNDS = 20
# Sequential sampling goes on, while runs are left, until a confirmation is within this share of the tolerance.
CLOSE = 0.2
# A limit state whose Pf is surely below this share of its target cannot bear on the design.
IDLE = 0.5
# Beyond this excess over its target, a limit state's surface lies away from the runs that were made for it.
FAR = 0.5
# A sampled design is found again when new runs move a beta by this share of the tolerance.
STALE = 0.5
# A band is itself an estimate, so one that was just narrow enough may be this much wider on a second look.
SECOND_LOOK = 1.5
# Where the design rests on design points alone, a check by sampling the surrogate counts if beta is known so well.
SAMPLED_WELL = 0.05


class DesignStudy(Study):
    @property
    def has_spheres(self) -> bool:
        """Whether SORA with FORM can stand for the task while the surrogate learns."""
        return not self.problem.ranges and self.all_random

    @property
    def first_order(self) -> bool:
        """Whether the design rests on the design points alone, and not on the surface about them."""
        method = self.task.method
        is_form = isinstance(method, Form) and not method.corrected
        return self.has_spheres and is_form and not self.learner.knowledge.breakdowns

    def carry_out(self) -> tuple[Result, dict[str, Any]]:
        plan = self.plan
        learner = self.learner
        if plan.sequential and self.has_spheres:
            self._approach()
        for rounds_left in reversed(range(MAX_ROUNDS)):
            solved_on = learner.emulator
            result = self.on_surrogate()
            before = learner.runs
            candidates = self._candidates(result)
            surfaces = [self._surface(candidate.design, candidate.aim.targets) for candidate in candidates]
            may_learn = plan.sequential and rounds_left > 0
            if may_learn and self._refine(candidates, surfaces, result.status == "converged", solved_on):
                continue
            if result.status != "converged":
                text = "this outcome is the surrogate's: the model itself may allow a design that it does not"
                return self.unchecked(result, text), {"confirmed": False}
            points = confirm(learner, candidates, plan.tolerance)
            self._put_to_trial(candidates, surfaces, points)
            faults = self._faults(candidates, surfaces, points, solved_on)
            is_close = not self.first_order or all(_is_close(each, plan.tolerance) for each in points or ())
            is_spent = learner.runs == before or learner.runs + plan.reserve > plan.max_runs
            if (is_close and not faults) or not may_learn or is_spent:
                break
        return self._judged(result, candidates[0], surfaces[0], faults), {
            "confirmed": not faults,
            "confirmations": tuple(points or ()),
        }

    def _approach(self) -> None:
        """SORA on the surrogate is far quicker than the task, and leads the runs to the neighbourhood of its design."""
        design = self._follow(self._aim(self.targets, self.use.pose), self.start)
        if not self.first_order and self.use.designs == 1:
            self._surface(design, self.targets).refine(self.plan.batch, trial=False)

    def _follow(self, aim: Aim, design: Mapping[str, float], move: bool = True) -> dict[str, float]:
        """A sampled design needs no single point as exactly as FORM's does."""
        found = self.sampling.improve(aim, design, move, keen=self.first_order)
        if self.sampling.history:
            self.history = {"objective": np.array(self.sampling.history).T}
        return found

    def _aim(self, targets: Mapping[str, float], pose: Pose | None) -> Aim:
        def posed(problem: Problem) -> tuple[Problem, Mapping[str, float]]:
            if pose is None:
                return problem, targets
            changed, behind = pose(problem)
            return changed, {copy: targets[event] for copy, event in behind.items() if event in targets}

        if self.use.variance_of is None:
            return Aim(targets, self.levels, posed)
        return Aim(targets, self.levels, posed, partial(variance_probes, self.use.variance_of))

    def _binds(self, event: str, estimate: Estimate) -> bool:
        return event in self.targets and estimate.index < (estimate.cri or self.targets[event]) + FAR

    def _radii(self, design: Mapping[str, float], estimates: Mapping[str, Estimate]) -> dict[str, float]:
        """The spheres on which the design rests: those of the targets, as raised for few samples.

        Where normal laws only stand in for the variables, a target says nothing of where g = 0 lies, so it is sought.
        """
        radii = {e: (estimates[e].cri if e in estimates else None) or target for e, target in self.targets.items()}
        if not self.all_random and (binding := [e for e, estimate in estimates.items() if self._binds(e, estimate)]):
            found = [Form().estimate(space, binding) for space in views(self.learner.emulator.evaluator, design, {})]
            for event in binding:
                if 0 < (index := min(each[event].index for each in found)) < FARTHEST:
                    radii[event] = index
        return radii

    def _candidates(self, result: Result) -> list[Candidate]:
        """The result's own design comes first."""
        return [
            Candidate(each.label, each.design, self._aim(self._radii(each.design, each.estimates), each.pose))
            for each in self.task.proposals(result)
            if not each.for_comparison
        ]

    def _surface(self, design: Mapping[str, float], targets: Mapping[str, float]) -> SurfaceLearning:
        return self.surface(design, {event: IDLE * pf_of(beta) for event, beta in targets.items()})

    def _refine(
        self,
        candidates: Sequence[Candidate],
        surfaces: Sequence[SurfaceLearning],
        is_optimum: bool,
        solved_on: Emulator,
    ) -> bool:
        """Run the model where the designs are in doubt. True if the task must then be solved again."""
        before = self.learner.runs
        for candidate in candidates:
            if self.has_spheres and (self.first_order or not is_optimum):
                self._follow(candidate.aim, candidate.design)
            if not (self.first_order and is_optimum):
                self._follow(candidate.aim, candidate.design, move=False)
        is_stale = self.learner.runs > before
        if is_optimum and not self.first_order:
            for surface in surfaces:
                surface.refine(self.plan.batch, trial=False)
                is_stale = is_stale or surface.shift_since(solved_on) > STALE * surface.tolerance
        return is_stale

    def _put_to_trial(
        self,
        candidates: Sequence[Candidate],
        surfaces: Sequence[SurfaceLearning],
        points: Sequence[ConfirmedPoint] | None,
    ) -> None:
        """Further runs that might show the surrogate wrong, unless the confirmation already has."""
        if all(point.confirmed for point in points or ()):
            for candidate, surface in zip(candidates, surfaces, strict=True):
                if self.first_order:
                    challenge(self.learner, candidate, self.plan.tolerance)
                elif self.plan.sequential:
                    surface.refine(self.plan.batch, trial=True)

    def _faults(
        self,
        candidates: Sequence[Candidate],
        surfaces: Sequence[SurfaceLearning],
        points: Sequence[ConfirmedPoint] | None,
        solved_on: Emulator,
    ) -> dict[str, list[str]]:
        """For each design that is not confirmed, the reasons in words."""
        faults = {}
        for candidate, surface in zip(candidates, surfaces, strict=True):
            found = [
                f"the model gives {point.output} = {point.true:.4g} where the surrogate gave {point.predicted:.4g}"
                for point in points or ()
                if point.design == candidate.label and not point.confirmed
            ]
            if points is None:
                found.append("no runs were left to try it on the model")
            if found := found + self._doubts(candidate, surface, solved_on):
                faults[candidate.label] = found
        return faults

    def _doubts(self, candidate: Candidate, surface: SurfaceLearning, solved_on: Emulator) -> list[str]:
        """What the surrogate leaves open about a design."""
        tolerance = surface.tolerance
        shift = 0.0
        if self.first_order:
            errors = sphere_doubts(self.learner, candidate)
            errors = {event: error for event, error in errors.items() if not error <= tolerance}
        else:
            errors = {
                event: survey.beta_error
                for event, survey in worst_surveys(surface.look()).items()
                if survey.is_wide(SECOND_LOOK * tolerance, pf_of(candidate.aim.targets[event]))
            }
            shift = surface.shift_since(solved_on)
        doubts = [f"the surrogate leaves beta of {event} in doubt by {error:.2g}" for event, error in errors.items()]
        if shift > tolerance:
            doubts.append(f"the last runs have moved a beta by {shift:.2g}")
        if candidate.aim.probes and candidate.aim.probes(self.learner.emulator, candidate.design, 3 * tolerance):
            doubts.append("the surrogate leaves its variance in doubt")
        return doubts

    def _judged(
        self, result: Result, candidate: Candidate, surface: SurfaceLearning, faults: Mapping[str, list[str]]
    ) -> Result:
        """`candidate` is the result's own design."""
        notices = [
            Notice("design-not-confirmed", f"the design ({label}) is not confirmed: {'; '.join(found)}", about="design")
            for label, found in faults.items()
        ]
        if faults:
            text = f"an unconfirmed design must not be used: {self.advice()}"
            notices.append(Notice("design-not-confirmed", text, about="design"))
        elif self.plan.strategy == "lifted":
            text = "g was lowered by the surrogate's likely error, so a cheaper design may meet the targets"
            notices.append(Notice("surrogate-lifted", text, about="surrogate"))
        return self._marked(result, set(faults)).replace(
            status="not-converged" if faults else "converged",
            notices=(*result.notices, *notices),
            limit_states=self._estimates(result, candidate, surface, confirmed=candidate.label not in faults),
        )

    def _estimates(
        self, result: Result, candidate: Candidate, surface: SurfaceLearning, confirmed: bool
    ) -> dict[str, Estimate]:
        """The result's, with the surrogate's error and the outcome of the check."""
        estimates = dict(result.limit_states)
        surveys = worst_surveys(surface.surveys or surface.look())
        shortfalls = sphere_doubts(self.learner, candidate) if self.first_order else {}
        for event, estimate in result.limit_states.items():
            if self.learner.emulator.is_exact(event):
                continue
            if not self._binds(event, estimate):
                text = (
                    "it does not bind the design, so the surrogate was not refined for it, and its beta is only rough"
                )
                estimate = estimate.noting(Notice("surrogate-not-refined", text))
            if event not in surveys:
                estimates[event] = (estimate if estimate.pf else unbounded(estimate)).replace(checked="unchecked")
                continue
            survey = surveys[event]
            self.errors[event] = band_error(survey, estimate.pf, surface.negligible(event), self.all_random)
            if event in shortfalls:
                self.errors[event] = SurrogateError(beta_error=shortfalls[event])
            doubt = self._design_doubt(surface, survey) if confirmed else "the runs of the model do not confirm it"
            estimates[event] = judged(with_interval(estimate, surface, survey, confirmed), doubt)
        return estimates

    def _design_doubt(self, surface: SurfaceLearning, survey: Survey) -> str | None:
        """What is left unchecked of a limit state, though the model confirms the design."""
        if self.first_order and survey.is_wide(SAMPLED_WELL, surface.negligible(survey.event)):
            return 'the surrogate was refined at the design points alone; leave out method = "form" to check its Pf'
        if not self.first_order and surface.matters(survey) and surface.evidence(survey.event) != "full":
            return f"the surrogate was not borne out by further runs of the model; {self.advice()}"
        return None

    def _marked(self, result: Result, failed: set[str]) -> Result:
        """With the status of each design that is not confirmed changed."""
        unknown = {
            each.label
            for each in self.task.proposals(result)
            if each.for_comparison and not self._is_known_at_means(each.design)
        }
        return self.task.with_unconfirmed(result, failed | unknown)

    def _is_known_at_means(self, design: Mapping[str, float]) -> bool:
        """No run is spent on a design that is only shown for comparison."""
        emulator = self.learner.emulator
        events = list(self.targets)
        space = views(emulator.evaluator, design, {})[0]
        point = space.mean_point
        spreads = space.spreads[:, None]
        values, stds = emulator.predict(events, point)
        slopes = np.linalg.norm(emulator.evaluator.gradients(events, point, spreads)[1] * spreads, axis=1)
        return bool((2 * stds <= 10 * self.plan.tolerance * slopes + np.maximum(values, 0)).all())


def _is_close(point: ConfirmedPoint, tolerance: float) -> bool:
    return point.error <= CLOSE * tolerance or point.true > 0
