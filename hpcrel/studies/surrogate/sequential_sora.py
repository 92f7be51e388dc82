"""SORA on a surrogate that learns as the design moves (Zhuang 2012).

Each step solves the design problem on the metamodels, runs the true model at the most probable points that are in
doubt, then at the points of the spheres with most expected relative improvement, and fits again. When none is left,
the problem is solved with every metamodel at its optimistic limit: a clearly cheaper design there is tried too.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import ModelError
from hpcrel.design.slsqp import Optimum, least_cost
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.method import TargetPoint
from hpcrel.reliability.search.surface import length
from hpcrel.surrogate.emulator import Emulator, mean_outputs
from hpcrel.surrogate.improvement import Sphere
from hpcrel.surrogate.learner import Learner
from hpcrel.surrogate.metamodel import REACH
from hpcrel.surrogate.region import Levels, views

# The search for the lowest point of a sphere; it need not be finer than the surrogate.
SEARCH = Form(tolerance=1e-5, search_starts=3)
CYCLES_PER_STEP = 4
# Sampling aims at this share of the tolerance, so that the confirmation rarely fails.
AIM = 0.1
# The slack within which SORA has settled for the purpose of choosing a run.
SETTLED = 0.02


@dataclass(frozen=True)
class Aim:
    """A design problem: `targets` by event, each held at all `levels`.

    `pose` turns a problem into the one to optimise, and gives that one's targets. `probes` gives further points
    (inputs, n) at which the surrogate is not yet good enough, for a design and a tolerance.
    """

    targets: Mapping[str, float]
    levels: Levels = field(default_factory=dict)
    pose: Callable[[Problem], tuple[Problem, Mapping[str, float]]] | None = None
    probes: Callable[[Emulator, Mapping[str, float], float], list[Floats]] | None = None

    def posed(self, problem: Problem) -> tuple[Problem, Mapping[str, float]]:
        return self.pose(problem) if self.pose else (problem, self.targets)


def spheres_at(emulator: Emulator, design: Mapping[str, float], aim: Aim) -> list[Sphere]:
    """For each event that the surrogate computes, its sphere in the view where it comes nearest to failure."""
    targets = {event: target for event, target in aim.targets.items() if not emulator.is_exact(event)}
    worst: dict[str, tuple[Space, TargetPoint]] = {}
    for space in views(emulator.evaluator, design, aim.levels) if targets else ():
        for point in SEARCH.target_points(space, targets):
            if not point.on_domain and (point.event not in worst or point.value < worst[point.event][1].value):
                worst[point.event] = space, point
    spheres = []
    for event, (space, point) in worst.items():
        slope = length(space.gradients([event], point.u[:, None])[1][0, :, 0])
        slope = slope if 0 < slope < math.inf else abs(point.value) if 0 < abs(point.value) < math.inf else 1.0
        spheres.append(Sphere(space, event, point.u, point.value, slope, min(point.value, 0.0)))
    return spheres


def uncertain_at_means(emulator: Emulator, space: Space, tolerance: float) -> bool:
    """Whether the objective, or a plain constraint near its limit, is in doubt at the design of `space`."""
    outputs = [output for output in mean_outputs(space.problem) if not emulator.is_exact(output)]
    if not outputs:
        return False
    values, stds = (rows[:, 0] for rows in emulator.predict(outputs, space.mean_point))
    return bool((REACH * stds > allowed_at_means(space, outputs, values, tolerance)).any())


def allowed_at_means(space: Space, outputs: Sequence[Part], values: Floats, tolerance: float) -> Floats:
    """The errors that can be borne: what a move by `tolerance` spreads of the design would change, and any slack."""
    slopes = space.design_gradients(outputs, None)[1][:, :, 0] * space.spreads[len(space.problem.variables) :]
    slack = [max(value, 0.0) * (output.kind == "constraint") for output, value in zip(outputs, values, strict=True)]
    return np.asarray(tolerance * np.linalg.norm(slopes, axis=1) + np.array(slack) + 1e-6 * np.abs(values))


def _rough_optimum(space: Space, points: Sequence[TargetPoint], tolerance: float, restarts: int) -> Optimum:
    """SORA's deterministic problem, to a tolerance that the rounding noise of a metamodel allows."""
    outputs, u = list(dict.fromkeys(point.output for point in points)), np.column_stack([point.u for point in points])
    rows, columns = [outputs.index(point.output) for point in points], np.arange(len(points))

    def at_points(trial: Space) -> tuple[Floats, Floats]:
        values, gradients = trial.design_gradients(outputs, u)
        return values[rows, columns], gradients[rows, :, columns]

    return least_cost(space, at_points, tolerance, restarts)


class SequentialSampling:
    """`explore` is False for sampling at the most probable points alone."""

    def __init__(self, learner: Learner, tolerance: float, batch: int, explore: bool) -> None:
        self.learner, self.run = learner, learner.run
        self.tolerance, self.batch, self.explore = tolerance, batch, explore
        self.history: list[tuple[int, float]] = []

    def improve(self, aim: Aim, start: Mapping[str, float], move: bool = True, keen: bool = True) -> dict[str, float]:
        """Sample until the surrogate is good at its own optimum, or else at `start`, or the budget is spent.

        If `keen`, good means well within the tolerance.
        """
        allowed = AIM * self.tolerance if keen else self.tolerance

        def work() -> tuple[dict[str, float], list[tuple[int, float]]]:
            learner, design, history = self.learner, dict(start), []
            points: list[TargetPoint] = []
            while learner.room():
                optimum = None
                if move:
                    optimum, points = self.run.step("redesign", partial(self._redesign, aim, design, points))
                    design = optimum.design
                    history.append((learner.runs, optimum.objective))
                chosen = learner.chosen(partial(self._choose, aim, design, optimum, points, allowed))
                if not chosen:
                    break
                learner.learn(np.hstack(chosen))
            return design, history

        design, history = self.learner.stage("sequential sampling", work)
        self.history += history
        return design

    def _redesign(
        self, aim: Aim, design: Mapping[str, float], points: Sequence[TargetPoint]
    ) -> tuple[Optimum, list[TargetPoint]]:
        """A few cycles of SORA from the last design and its points."""
        problem, targets = aim.posed(self.learner.emulator.problem)
        space = Space(Evaluator(problem, self.run), design)
        found = SEARCH.target_points(space, targets, points)
        for _ in range(CYCLES_PER_STEP):
            optimum = _rough_optimum(space, found, 1e-7, restarts=2)
            space, before = space.at(optimum.design), found
            found = SEARCH.target_points(space, targets, before)
            if optimum.status != "converged" or min(point.slack for point in found) > -SETTLED * self.tolerance:
                break
        return optimum, found

    def _choose(
        self,
        aim: Aim,
        design: Mapping[str, float],
        optimum: Optimum | None,
        points: Sequence[TargetPoint],
        allowed: float,
    ) -> list[Floats]:
        count = min(self.batch, self.learner.room())
        chosen = self._in_doubt(aim, design, count, allowed)
        if not chosen and self.explore and optimum and (rival := self._optimistic(aim, optimum, points)):
            chosen = self._in_doubt(aim, rival, count, allowed, lowest_only=True)
        return chosen

    def _in_doubt(
        self,
        aim: Aim,
        design: Mapping[str, float],
        count: int,
        allowed: float,
        lowest_only: bool = False,
    ) -> list[Floats]:
        """Up to `count` points. Each is chosen as if those before it had been run and had given no surprise."""
        learner, emulator = self.learner, self.learner.emulator
        spheres, space = spheres_at(emulator, design, aim), views(emulator.evaluator, design, {})[0]
        spreads = space.spreads
        chosen: list[Floats] = []

        def wanted(emulator: Emulator, allowed: float) -> Iterator[Floats]:
            doubts = [sphere.doubt_at_lowest(emulator) for sphere in spheres]
            yield from (spheres[place].point for place in np.argsort(doubts)[::-1] if doubts[place] > allowed)
            if uncertain_at_means(emulator, space, self.tolerance):
                yield space.mean_point
            if self.explore and not lowest_only:
                found = [sphere.most_promising(emulator, learner.knowledge.points) for sphere in spheres]
                yield from (point for point, doubt, _ in sorted(found, key=lambda each: -each[2]) if doubt > allowed)
            if aim.probes and not lowest_only:
                yield from aim.probes(emulator, design, self.tolerance)

        while len(chosen) < count:
            emulator = emulator.believing(chosen[-1]) if chosen else emulator
            # Once a round is due, it takes no longer with every rank at work.
            rest = wanted(emulator, 0.0) if chosen else ()
            fresh = (
                point
                for point in itertools.chain(wanted(emulator, allowed), rest)
                if learner.is_new(point[:, 0], spreads) and not any(np.array_equal(point, other) for other in chosen)
            )
            if (point := next(fresh, None)) is None:
                break
            chosen.append(point)
        return chosen

    def _optimistic(self, aim: Aim, optimum: Optimum, points: Sequence[TargetPoint]) -> dict[str, float] | None:
        """A design that may be better than the optimum by a share of half the tolerance, if the surrogate errs."""
        problem = aim.posed(self.learner.emulator.lifted(-REACH, objective=True))[0]
        assert problem.objective is not None
        try:
            rival = _rough_optimum(Space(Evaluator(problem, self.run), optimum.design), points, 1e-4, restarts=0)
        except ModelError:
            return None
        gain = problem.objective.sign * (optimum.objective - rival.objective)
        better = optimum.status == "infeasible" or gain > self.tolerance / 2 * abs(optimum.objective)
        return rival.design if better and rival.status != "infeasible" else None
