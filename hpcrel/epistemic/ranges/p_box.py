"""Parameters that are known only as ranges: bounds on Pf, and design for the worst case (Du, Sudjianto, Huang 2005).

The chosen method is run at trial values of the parameters, on common random numbers, and its extremes are searched for.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Generic, TypeVar

import numpy as np
from pydantic import InstanceOf

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.epistemic.ranges.box_search import BoxSearch, Place
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.model.variables import Kind
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.method import Method, TargetPoint
from hpcrel.runtime.run import Run

T = TypeVar("T")
Parameters = dict[tuple[str, str], float]

# As shares of a range. A finer search by a sampling method would only chase its noise.
FINE, COARSE = 5e-4, 0.015
KEPT_CASES = 4


def prepare(method: Method, problem: Problem, run: Run) -> tuple[Method, Space]:
    """The method to apply, and the problem at its starting design and at the middle of any ranges."""
    middles = {key: (low + high) / 2 for key, (low, high) in problem.ranges.items()}
    if problem.evidence:
        from hpcrel.reliability.evidence.method import conditional

        method = conditional(problem, method)
    return WorstCase(inner=method) if middles else method, Space(Evaluator(problem, run), parameters=middles)


def alike(method: Method, other: Method) -> Method:
    """`other`, for the worst case if `method` is."""
    return WorstCase(inner=other) if isinstance(method, WorstCase) else other


class _RangeSearch(Generic[T]):
    """Over the ranges of the variables that an event reads."""

    def __init__(self, space: Space, event: str, analyse: Callable[[Space], T], divisible: bool) -> None:
        used = space.evaluator.compiler.inputs_used(event)
        self.ranges = {key: ends for key, ends in space.problem.ranges.items() if key[0] in used and ends[0] < ends[1]}

        def evaluate(places: Sequence[Place]) -> list[T]:
            def work(unit: int) -> T:
                return analyse(space.at(parameters=self.parameters(places[unit])))

            return space.run.map("ranges", work, len(places), divisible=divisible or None)

        self.box = BoxSearch(len(self.ranges), evaluate)

    def parameters(self, place: Place) -> Parameters:
        pairs = zip(self.ranges.items(), place, strict=True)
        return {key: low * (1 - share) + high * share for (key, (low, high)), share in pairs}

    def least(self, score: Callable[[T], float], resolution: float = FINE) -> tuple[Parameters, T]:
        place = self.box.least(score, resolution)
        return self.parameters(place), self.box.results[place]


class WorstCase(Method):
    """Another method, at the parameters within their ranges that are worst for each event."""

    inner: InstanceOf[Method]

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.inner.name

    @property
    def kinds(self) -> tuple[Kind, ...]:  # type: ignore[override]
        return self.inner.kinds

    @property
    def divisible(self) -> bool:  # type: ignore[override]
        return self.inner.divisible

    @property
    def approximate(self) -> bool:  # type: ignore[override]
        return self.inner.approximate

    @property
    def corrected(self) -> bool:  # type: ignore[override]
        return self.inner.corrected

    @property
    def optimiser(self) -> str:  # type: ignore[override]
        """Sampled target points are too noisy to tell the worst case."""
        sampled = self.inner.optimiser == "sora" and self.inner.name not in ("form", "belief")
        return "calibrated" if sampled else self.inner.optimiser

    def work(self, problem: Problem) -> str:
        return f"some tens of times {self.inner.work(problem)}"

    def estimate(self, space: Space, events: Sequence[str]) -> dict[str, Estimate]:
        return {event: space.run.step("bounds", partial(self._bounds, space, event)) for event in events}

    def _bounds(self, space: Space, event: str) -> Estimate:
        search = _RangeSearch(space, event, lambda trial: self.inner.estimate(trial, [event])[event], self.divisible)
        search.least(lambda each: each.index, COARSE)
        resolution = COARSE if any(each.ci95 for each in search.box.results.values()) else FINE
        parameters, worst = search.least(lambda each: each.index, resolution)
        best = search.least(lambda each: -each.index, resolution)[1]
        if not search.ranges:
            return worst
        results = search.box.results
        worst = worst.replace(evaluations=sum(each.evaluations for each in results.values()))
        for place, each in results.items():
            if each.status not in ("converged", "no-failure-point"):
                text = f"the bounds on Pf are unknown: there is no result at {_words(search.parameters(place))}"
                return each.replace(
                    evaluations=worst.evaluations, notices=(Notice("bounds-unknown", text), *each.notices)
                )
        if worst.pf is None:
            return worst
        doubts = [notice.prefixed("at the lower bound, ") for notice in best.notices if notice not in worst.notices]
        if worst.pf == 0 and worst.ci95:
            text = "no trial of the parameters saw a failure, so the search for their worst values had no lead"
            return worst.replace(pf_bounds=(0.0, worst.ci95[1])).noting(Notice("no-failure-seen", text))
        return worst.replace(
            pf_bounds=(best.pf_bounds[0] if best.pf_bounds else best.pf or 0.0, worst.pf),
            worst_parameters={".".join(key): value for key, value in parameters.items()},
            notices=(*worst.notices, *doubts),
        )

    def target_points(
        self, space: Space, targets: Mapping[str, float], previous: Sequence[TargetPoint]
    ) -> list[TargetPoint]:
        return [
            point
            for event, target in targets.items()
            for point in self._worst_points(space, event, target, [old for old in previous if old.event == event])
        ]

    def _worst_points(self, space: Space, event: str, target: float, previous: list[TargetPoint]) -> list[TargetPoint]:
        """Earlier worst cases stay among the points: without them the design can swing between two ends of a range."""

        def analyse(trial: Space) -> list[TargetPoint]:
            own = [point for point in previous if point.parameters.items() <= trial.pinned.items()]
            return self.inner.target_points(trial, {event: target}, own)

        search = _RangeSearch(space, event, analyse, self.divisible)
        worst, points = search.least(lambda found: min(point.slack for point in found))
        cases = [(worst, points)]
        for old in previous:
            if len(cases) < KEPT_CASES and all(old.parameters != parameters for parameters, _ in cases):
                cases.append((old.parameters, analyse(space.at(parameters=old.parameters))))
        return [point.replace(parameters=parameters) for parameters, found in cases for point in found]

    def margins(self, space: Space, targets: Mapping[str, float]) -> tuple[Floats, Floats]:
        """The gradient of a minimum over the parameters is that at the minimum (Danskin 1966)."""

        def worst(event: str) -> tuple[Floats, Floats]:
            wanted = {event: targets[event]}
            search = _RangeSearch(space, event, lambda trial: self.inner.margins(trial, wanted), self.divisible)
            return search.least(lambda found: float(found[0].min()))[1]

        values, gradients = zip(*map(worst, targets), strict=True)
        return np.concatenate(values), np.concatenate(gradients)


def _words(parameters: Parameters) -> str:
    return ", ".join(f"{name}.{key} = {value:.6g}" for (name, key), value in parameters.items())
