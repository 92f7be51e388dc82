"""The check of a design that was found on a surrogate, against the true model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.evaluation.compiler import Output
from hpcrel.studies.surrogate.sequential_sora import Aim, allowed_at_means, spheres_at
from hpcrel.surrogate.emulator import Emulator, mean_outputs
from hpcrel.surrogate.improvement import Sphere
from hpcrel.surrogate.learner import Learner
from hpcrel.surrogate.region import views

# A design is challenged this many times, and once more for each variable.
CHALLENGES = 3


@dataclass(frozen=True)
class Candidate:
    """A design that a task has proposed, under its name in the result."""

    label: str
    design: Mapping[str, float]
    aim: Aim


class ConfirmedPoint(Record):
    """One true run: at a limit state's design point, or at the means for the objective or a plain constraint.

    `error` is the distance between the surrogate and the model, in beta for a limit state.
    """

    always_shown = ("true", "error")

    design: str
    output: str
    x: dict[str, float]
    predicted: float
    true: float
    error: float
    confirmed: bool


@dataclass(frozen=True)
class _Trial:
    label: str
    name: str
    output: Output
    point: Floats
    predicted: float
    unit: float


def runs_to_confirm(is_exact: Mapping[Output, bool]) -> int:
    """For one design: a run for each limit state that the surrogate computes, and one at the means if it is used."""
    inexact = [output for output, exact in is_exact.items() if not exact]
    return sum(isinstance(output, str) for output in inexact) + any(not isinstance(each, str) for each in inexact)


def _is_on_edge(emulator: Emulator, sphere: Sphere) -> bool:
    """Where the edge of failed runs governs, a run gives no value to compare. The band on Pf must vouch for it."""
    values = [each.predict([sphere.event], sphere.point)[0][0, 0] for each in (emulator, emulator.without_edges)]
    return bool(values[0] < values[1])


def _trials(emulator: Emulator, candidate: Candidate) -> list[_Trial]:
    trials = [
        _Trial(candidate.label, sphere.event, sphere.event, sphere.point, sphere.value, sphere.slope)
        for sphere in spheres_at(emulator, candidate.design, candidate.aim)
        if not _is_on_edge(emulator, sphere)
    ]
    space = views(emulator.evaluator, candidate.design, candidate.aim.levels)[0]
    for output in mean_outputs(space.problem):
        if not emulator.is_exact(output):
            predicted = float(emulator.predict([output], space.mean_point)[0][0, 0])
            unit = float(allowed_at_means(space, [output], np.zeros(1), 1.0)[0]) + 1e-4 * abs(predicted) or 1.0
            name = str(output) if output.kind == "constraint" else "objective"
            trials.append(_Trial(candidate.label, name, output, space.mean_point, predicted, unit))
    return trials


def confirm(learner: Learner, candidates: Sequence[Candidate], tolerance: float) -> list[ConfirmedPoint] | None:
    """None if the budget does not allow the runs. They join the training data.

    A point is confirmed if the surrogate errs there by no more than `tolerance`, or both agree on room to spare.
    """
    trials = [trial for candidate in candidates for trial in _trials(learner.emulator, candidate)]
    if not trials:
        return []
    points = np.unique(np.hstack([trial.point for trial in trials]), axis=1)
    points = points[:, [not learner.has_run(point) for point in points.T]]
    if points.shape[1] > learner.room(with_reserve=True):
        return None
    learner.stage("confirmation", lambda: learner.learn(points))
    found = []
    for trial in trials:
        true = float(learner.true_values([trial.output], trial.point)[0, 0])
        error = abs(true - trial.predicted) / trial.unit
        is_objective = not isinstance(trial.output, str) and trial.output.kind == "formula"
        spare = 0.0 if is_objective else max(0.0, min(true, trial.predicted)) / trial.unit
        found.append(
            ConfirmedPoint(
                design=trial.label,
                output=trial.name,
                x=dict(zip(learner.problem.inputs, trial.point[:, 0].tolist(), strict=True)),
                predicted=trial.predicted,
                true=true,
                error=error,
                confirmed=bool(np.isfinite(true) and (error <= tolerance or spare > tolerance)),
            )
        )
    return found


def sphere_doubts(learner: Learner, candidate: Candidate) -> dict[str, float]:
    """By how much beta may fall short of each target, for all that the surrogate knows.

    A true value at one point does not show that the point is the lowest of its sphere.
    """
    emulator, runs = learner.emulator, learner.knowledge.points
    return {
        sphere.event: sphere.most_promising(emulator, runs)[1] - sphere.threshold / sphere.slope
        for sphere in spheres_at(emulator, candidate.design, candidate.aim)
    }


def challenge(learner: Learner, candidate: Candidate, tolerance: float) -> None:
    """While a sphere of the design may hold a lower point, run the model there, a few times. The design stays."""

    def choose(_: int) -> list[Floats]:
        emulator, runs = learner.emulator, learner.knowledge.points
        spheres = spheres_at(emulator, candidate.design, candidate.aim)
        if any(sphere.threshold < -tolerance * sphere.slope for sphere in spheres):
            return []
        found = [sphere.most_promising(emulator, runs) for sphere in spheres]
        return [point for point, doubt, _ in found if doubt > tolerance / 2][: learner.room(with_reserve=True)]

    def work() -> None:
        for _ in range(CHALLENGES + len(learner.problem.variables)):
            if not (points := learner.run.map("next points", choose, 1)[0]):
                return
            learner.learn(np.hstack(points))

    learner.stage("challenge", work)
