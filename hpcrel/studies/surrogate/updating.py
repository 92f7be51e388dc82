"""Evidence on a surrogate: it must be right where the evidence puts the structure, and where that structure fails.

The prior surface is learnt first, as always. Each further run is at the point whose doubt moves the updated Pf most.
"""

import math
from typing import Any

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.evidence.cloud import Cloud, clouds
from hpcrel.reliability.evidence.joint import conditions, log_likelihood, misfits
from hpcrel.reliability.importance.fitting import normalised
from hpcrel.reliability.result import Result
from hpcrel.studies.surrogate.judgement import judged, unbounded
from hpcrel.studies.surrogate.study import Study
from hpcrel.surrogate.active_learning import NEGLIGIBLE
from hpcrel.surrogate.region import views

POINTS, LEARNING = 3000, 6000
# Standard errors of the surrogate within which a value is in doubt.
REACH = 2.0
# The share of Pf that may stay in doubt, for a unit of the tolerance in beta: that of an index near 3.5.
SHARE_PER_BETA = 3.5
# Looks in a row that must find the doubt small, each after a true run where it was greatest.
CALM_LOOKS = 3


class UpdatingStudy(Study):
    def carry_out(self) -> tuple[Result, dict[str, Any]]:
        plan = self.plan
        learner = self.learner
        surface = self.surface(self.start, dict.fromkeys(self.problem.events, NEGLIGIBLE))
        if plan.sequential:
            # The prior Pf is only for comparison, so it must leave runs for the updated one.
            learner.reserve = learner.room() // 2
            surface.refine(plan.batch, trial=True, tails=True)
            learner.reserve = plan.reserve
        doubts, is_borne_out = learner.stage("updating", self._refine)
        result = self.on_surrogate()
        estimates = {
            event: self._judged(each, doubts[event], is_borne_out) for event, each in result.limit_states.items()
        }
        is_void = any(doubt > self._allowed for doubt in doubts.values())
        return result.replace(limit_states=estimates, status="not-converged" if is_void else result.status), {}

    @property
    def _allowed(self) -> float:
        return SHARE_PER_BETA * self.plan.tolerance

    def _refine(self) -> tuple[dict[str, float], bool]:
        """The share of each Pf that stays in doubt, and whether true runs have borne the surrogate out."""
        learner = self.learner
        events = self.problem.events
        calm = 0
        while True:
            with self.run.independent("updating", learner.runs):
                looks = self.run.map("doubts", lambda unit: self._look(events[unit]), len(events))
            doubts = {event: doubt for event, (doubt, _) in zip(events, looks, strict=True)}
            calm = calm + 1 if max(doubts.values()) <= self._allowed else 0
            points = [point for _, point in sorted(looks, key=lambda look: -look[0]) if point is not None]
            if calm == CALM_LOOKS or not (self.plan.sequential and learner.room() and points):
                return doubts, calm == CALM_LOOKS or (calm > 0 and not points)
            learner.learn(np.hstack(points[: min(self.plan.batch, learner.room())]))

    def _look(self, event: str) -> tuple[float, Floats | None]:
        """The share of Pf in doubt, and the point that holds most of it."""
        space = views(self.learner.emulator.evaluator, self.start, {})[0]
        failing, seen = clouds(space, event, POINTS, LEARNING)
        shares = np.concatenate([self._doubts(space, failing, event), self._doubts(space, seen, None)])
        points = space.physical(np.hstack([failing.u, seen.u]), exact=True)
        point = points[:, [shares.argmax()]]
        is_new = shares.any() and not self.learner.has_run(point[:, 0])
        return float(shares.sum()), point if is_new else None

    def _doubts(self, space: Space, cloud: Cloud, event: str | None) -> Floats:
        """Each point's doubt, as a share of the probability of the evidence, with the `event` if there is one."""
        emulator = self.learner.emulator
        points = space.physical(cloud.u, exact=True)
        # Each is positive where the point counts.
        margins, errors = np.empty((2, 0, points.shape[1]))
        if parts := [Part("margin", text) for text in conditions(self.problem).values()]:
            margins, errors = emulator.predict(parts, points)
        if event:
            values, error = emulator.predict([event], points)
            margins = np.vstack([margins, -values])
            errors = np.vstack([errors, error])
        counts = (margins > 0).all(axis=0)
        may_count = (margins > -REACH * errors).all(axis=0)
        doubts = (may_count & ~(margins > REACH * errors).all(axis=0)) / 2.0
        if parts := misfits(self.problem):
            misfit, error = emulator.predict(parts, points)
            # The change of ½ Σ ρ², with the errors taken as independent.
            doubts += counts * np.sqrt(np.square(REACH * error * (np.abs(misfit) + error)).sum(axis=0))
        weights = normalised(cloud.log_prior_weights + log_likelihood(space, parts, cloud.u))
        total = float(weights @ counts)
        # With no point in the event, any doubt is as large as can be.
        return np.asarray(weights * doubts / (total or float(weights @ doubts) or 1.0))

    def _judged(self, estimate: Estimate, doubt: float, is_borne_out: bool) -> Estimate:
        if not estimate.pf or estimate.ci95 is None:
            return judged(unbounded(estimate), "no run of the model shows a failure that the evidence allows")
        widening = math.exp(min(doubt, 50.0))
        estimate = estimate.replace(ci95=(estimate.ci95[0] / widening, min(estimate.ci95[1] * widening, 1.0)))
        notices = []
        if doubt > self._allowed:
            text = f"the surrogate leaves the updated Pf in doubt by {doubt:.0%}; {self.advice()}"
            notices.append(Notice("surrogate-uncertain", text))
        unproven = f"the surrogate was not borne out by further runs of the model; {self.advice()}"
        return judged(estimate, None if is_borne_out else unproven, notices)
