"""Sobol' indices on a surrogate: it must be right wherever the inputs scatter, and not at g = 0 alone.

Its error e is measured on true runs at random points that it has not seen. An index is sin² of the angle between g and
a subspace of functions, and the surrogate is at an angle of at most arcsin(std e / std g) from g. So the angles of the
true indices differ from the surrogate's by no more than that, whatever the shape of the error.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.evaluation.space import Space
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.result import Result
from hpcrel.studies.sensitivity.records import SensitivityEstimate
from hpcrel.studies.sensitivity.task import whole_events
from hpcrel.studies.surrogate.judgement import judged
from hpcrel.studies.surrogate.study import Study
from hpcrel.surrogate.emulator import Emulator
from hpcrel.surrogate.latin_hypercube import farthest_points

# The runs of one check. The first number gives the error within a factor of 1.5, and the second of 2.5.
CHECK_RUNS, FEWEST_CHECK_RUNS = 20, 5
# Between two checks the runs grow by this share, so that few are spent on checks that fail.
GROWTH = 0.5
# Random points among which each run that fills a gap is chosen.
CANDIDATES_PER_RUN = 10
# With a larger error an index may be off by more than 0.2, which confirms no ranking.
ROUGH = 0.2


def check_runs(max_runs: int) -> int:
    """How many runs of a budget to keep for the last check."""
    count = min(CHECK_RUNS, max_runs // 3)
    return count if count >= FEWEST_CHECK_RUNS else 0


class ScatterStudy(Study):
    def carry_out(self) -> tuple[Result, dict[str, Any]]:
        learner = self.learner
        events = [event for event in whole_events(self.problem) if not learner.emulator.is_exact(event)]
        emulator, errors = self._refine(events)
        result = self.run.step("task", lambda: self.task.solve(emulator.problem, self.run))
        estimates = {event: self._judged(event, result.limit_states[event], errors.get(event)) for event in events}
        return result.replace(limit_states=result.limit_states | estimates), {}

    def _refine(self, events: list[str]) -> tuple[Emulator, dict[str, float]]:
        """The last surrogate that was checked, and its errors. It is not fitted again, for that would void them."""
        learner = self.learner
        size = check_runs(self.plan.max_runs)
        if self.plan.sequential and 0 < learner.room() < FEWEST_CHECK_RUNS:
            self._fill_gaps(learner.room())
        while True:
            emulator = learner.emulator.without_edges
            if not events or learner.room() < FEWEST_CHECK_RUNS:
                return emulator, {}
            errors = self._check(emulator, events, min(size or CHECK_RUNS, learner.room()))
            spare = learner.room() - size
            if not (self.plan.sequential and size) or spare < 0 or max(errors.values()) <= self.plan.tolerance:
                return emulator, errors
            step = math.ceil(GROWTH * learner.runs)
            # What would be too little for a further round is spent in this one.
            self._fill_gaps(step if spare >= 2 * step + size else spare)

    def _random_points(self, purpose: str, count: int) -> Floats:
        space = Space(self.learner.model, self.start)
        return space.physical(self.run.stream(purpose, self.learner.runs).normal(space.dimension, count), exact=True)

    def _fill_gaps(self, count: int) -> None:
        learner = self.learner

        def choose() -> Floats:
            candidates = self._random_points("gaps", CANDIDATES_PER_RUN * (count + learner.runs))
            rows = learner.rows_read
            spreads = Space(learner.model, self.start).spreads[rows, None]
            taken = learner.knowledge.points[rows]
            return candidates[:, farthest_points(candidates[rows] / spreads, taken / spreads, count)]

        learner.learn(learner.chosen(choose))

    def _check(self, emulator: Emulator, events: list[str], count: int) -> dict[str, float]:
        learner = self.learner
        known = learner.knowledge.points.shape[1]
        learner.learn(learner.chosen(lambda: self._random_points("check", count)))
        true = learner.outcomes(events)[:, known:]
        predicted = emulator.evaluator.values(events, learner.knowledge.points[:, known:], keep_nan=True)
        return {event: relative_error(*pair) for event, *pair in zip(events, true, predicted, strict=True)}

    def _judged(self, event: str, estimate: Estimate, error: float | None) -> Estimate:
        assert isinstance(estimate, SensitivityEstimate)
        if error is None:
            doubt = (
                "no runs were left to test the surrogate, so the intervals leave out its error; allow "
                f"{CHECK_RUNS} more in surrogate.max_runs"
            )
            return judged(estimate, doubt)
        sobol = {
            name: each.replace(first_ci95=widened(each.first_ci95, error), total_ci95=widened(each.total_ci95, error))
            for name, each in estimate.sobol.items()
        }
        estimate = estimate.replace(sobol=sobol, surrogate_error=error)
        advice = "raise surrogate.max_runs" if self.plan.sequential else self.advice()
        text = f"the surrogate may miss by {error:.1%} of the spread of g, which widens the intervals; {advice}"
        if missing := self._runs_without_value(event):
            doubt = f"it had no finite value in {missing:,} runs of the model, where the surrogate makes one up"
            return judged(estimate, doubt)
        if not sobol:
            return judged(estimate, "the surrogate is constant, but the model may vary where it was not run")
        if error > ROUGH:
            return judged(estimate, text)
        if error > self.plan.tolerance:
            return judged(estimate, None, [Notice("surrogate-uncertain", text)])
        return judged(estimate, None)

    def _runs_without_value(self, event: str) -> int:
        """Within the domain. The task itself stops at a sample that lies outside."""
        learner = self.learner
        inside = learner.needed(learner.knowledge.points).all(axis=0)
        return int((inside & ~np.isfinite(learner.outcomes([event])[0])).sum())


def relative_error(true: Floats, predicted: Floats) -> float:
    """An upper 95% bound on std e / std g, at most 1. It takes the two as normal and independent."""
    finite = np.isfinite(true) & np.isfinite(predicted)
    count = int(finite.sum())
    if count < FEWEST_CHECK_RUNS or not np.ptp(true[finite]):
        return 1.0
    ratio = np.std(true[finite] - predicted[finite]) / np.std(true[finite])
    return min(1.0, float(ratio * np.sqrt(special.fdtri(count - 1, count - 1, 0.95))))


def widened(interval: tuple[float, float], error: float) -> tuple[float, float]:
    """All that an index within the interval can be for a function that differs by this relative error."""
    turn = math.asin(error)
    low, high = (math.asin(math.sqrt(end)) for end in interval)
    return math.sin(max(low - turn, 0.0)) ** 2, math.sin(min(high + turn, math.pi / 2)) ** 2
