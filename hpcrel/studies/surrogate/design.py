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
from hpcrel.studies.surrogate.sequential_sora import Aim
from hpcrel.studies.surrogate.study import Study, widened
from hpcrel.studies.surrogate.summary import SurrogateError, band_error
from hpcrel.surrogate.active_learning import SurfaceLearning, worst_surveys
from hpcrel.surrogate.improvement import spreads_of
from hpcrel.surrogate.region import views

MAX_ROUNDS = 20
# Sequential sampling goes on, while runs are left, until a confirmation is within this share of the tolerance.
CLOSE = 0.2
# A limit state whose Pf is surely below this share of its target cannot bear on the design.
IDLE = 0.5
# Beyond this excess over its target, a limit state's surface lies away from the runs that were made for it.
FAR = 0.5


class DesignStudy(Study):
    @property
    def has_spheres(self) -> bool:
        """Whether SORA with FORM can stand for the task while the surrogate learns."""
        return not self.problem.ranges and self.all_random

    @property
    def first_order(self) -> bool:
        """Whether the design rests on the design points alone, and not on the surface about them."""
        return self.has_spheres and isinstance(self.task.method, Form)

    def carry_out(self) -> tuple[Result, dict[str, Any]]:
        plan = self.plan
        learner = self.learner
        if plan.sequential and self.has_spheres:
            self.sampling.improve(self._aim(self.targets, self.use.pose), self.start)
        for rounds_left in reversed(range(MAX_ROUNDS)):
            result = self.on_surrogate()
            before = learner.runs
            candidates = self._candidates(result)
            points = None
            if plan.sequential and rounds_left:
                for candidate in candidates:
                    self._refine(candidate, is_optimum=result.status == "converged")
            if learner.runs > before:
                continue
            if result.status != "converged":
                break
            points = confirm(learner, candidates, plan.tolerance)
            close = all(
                each.confirmed and (each.error <= CLOSE * plan.tolerance or each.true > 0) for each in points or ()
            )
            if close or not plan.sequential or learner.runs == before or learner.runs + plan.reserve > plan.max_runs:
                break
        if self.sampling.history:
            self.history = {"objective": np.array(self.sampling.history).T}
        return self._judged(result, candidates, points)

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

    def _surface(self, candidate: Candidate) -> SurfaceLearning:
        return self.surface(
            candidate.design, {event: IDLE * pf_of(beta) for event, beta in candidate.aim.targets.items()}
        )

    def _refine(self, candidate: Candidate, is_optimum: bool) -> None:
        if self.has_spheres and (self.first_order or not is_optimum):
            self.sampling.improve(candidate.aim, candidate.design)
        if not (self.first_order and is_optimum):
            self.sampling.improve(candidate.aim, candidate.design, move=False)
        if not self.first_order and is_optimum:
            self._surface(candidate).refine(self.plan.tolerance, self.plan.batch, wary=False)

    def _judged(
        self, result: Result, candidates: Sequence[Candidate], points: Sequence[ConfirmedPoint] | None
    ) -> tuple[Result, dict[str, Any]]:
        if result.status != "converged":
            text = "this outcome is the surrogate's: the model itself may allow a design that it does not"
            return result.noting(Notice("unchecked", text, about="surrogate")), {"confirmed": False}
        faults: dict[str, list[str]] = {candidate.label: [] for candidate in candidates}
        for point in points or ():
            if not point.confirmed:
                faults[point.design].append(
                    f"the model gives {point.output} = {point.true:.4g} where the surrogate gave {point.predicted:.4g}"
                )
        if self.first_order and not any(faults.values()):
            for candidate in candidates:
                challenge(self.learner, candidate, self.plan.tolerance)
        estimates = dict(result.limit_states)
        for candidate in candidates:
            if points is None:
                faults[candidate.label].append("no runs were left to try it on the model")
            faults[candidate.label] += self._doubts(candidate, estimates if candidate is candidates[0] else {})
        failed = {label for label, found in faults.items() if found}
        notices = [
            Notice(
                "design-not-confirmed",
                f"the design ({label}) is not confirmed: {'; '.join(faults[label])}",
                about="design",
            )
            for label in faults
            if label in failed
        ]
        if failed:
            more = "raise surrogate.max_runs" if self.plan.strategy == "eri" else 'use strategy = "eri"'
            notices.append(
                Notice("design-not-confirmed", f"an unconfirmed design must not be used: {more}", about="design")
            )
        elif self.plan.strategy == "lifted":
            notices.append(
                Notice(
                    "surrogate-lifted",
                    "g was lowered by the surrogate's likely error, so a cheaper design may meet the targets",
                    about="surrogate",
                )
            )
        result = self._marked(result, failed).replace(
            status="not-converged" if failed else "converged",
            notices=(*result.notices, *notices),
            limit_states=estimates,
        )
        return result, {"confirmed": not failed, "confirmations": tuple(points or ())}

    def _doubts(self, candidate: Candidate, estimates: dict[str, Estimate]) -> list[str]:
        """What the surrogate leaves open about a design, in words. It enters that in the design's `estimates`."""
        tolerance = self.plan.tolerance
        emulator = self.learner.emulator
        targets = candidate.aim.targets
        if self.first_order:
            errors = sphere_doubts(self.learner, candidate)
            self.errors |= {event: SurrogateError(beta_error=errors[event]) for event in errors if event in estimates}
            errors = {event: error for event, error in errors.items() if not error <= tolerance}
        else:
            surface = self._surface(candidate)
            errors = {}
            for event, survey in worst_surveys(surface.look()).items():
                # The band is itself an estimate, so one that was just narrow enough must not fail on a second look.
                if survey.is_wide(1.5 * tolerance, pf_of(targets[event])):
                    errors[event] = survey.beta_error
                if event in estimates:
                    self.errors[event] = band_error(
                        survey, estimates[event].pf, surface.negligible[event], self.all_random
                    )
                    estimates[event] = widened(estimates[event], survey)
        for event, estimate in estimates.items():
            if not emulator.is_exact(event) and not self._binds(event, estimate):
                text = (
                    "it does not bind the design, so the surrogate was not refined for it, and its beta is only rough"
                )
                estimates[event] = estimate.noting(Notice("surrogate-not-refined", text))
        doubts = [f"the surrogate leaves beta of {event} in doubt by {error:.2g}" for event, error in errors.items()]
        if candidate.aim.probes and candidate.aim.probes(emulator, candidate.design, 3 * tolerance):
            doubts.append("the surrogate leaves its variance in doubt")
        return doubts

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
        spreads = spreads_of(space)[:, None]
        values, stds = emulator.predict(events, point)
        slopes = np.linalg.norm(emulator.evaluator.gradients(events, point, spreads)[1] * spreads, axis=1)
        return bool((2 * stds <= 10 * self.plan.tolerance * slopes + np.maximum(values, 0)).all())
