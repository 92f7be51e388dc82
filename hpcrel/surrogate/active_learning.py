"""Active learning of the surface g = 0, after AK-MCS (Echard, Gayton and Lemaire 2011).

The model is run where that settles the most doubt about Pf, until the band on Pf is narrow. Then the surrogate is put
to a trial by further runs, and is believed only if those leave beta where it was.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.space import Space
from hpcrel.surrogate.emulator import Emulator
from hpcrel.surrogate.evidence import MARGIN, expected_failure, sentries, tail_probe
from hpcrel.surrogate.learner import Learner
from hpcrel.surrogate.survey import CANDIDATES, Survey, change_of_beta, index_of, margins_in_errors, survey

# What true runs show: neither a failure nor a covered tail; one of these; or that and a trial that was passed.
Evidence = Literal["none", "partial", "full"]

# No run is spent on a probability below this, nor on a member below this share of its series system's.
NEGLIGIBLE, MINOR = 1e-9, 1e-3
# The runs on the surfaces in a trial, besides that at the likeliest failure of each event.
TRIAL_RUNS = 2
# A few runs tell little of how rough a surface is, so the first aim at half the tolerance while a trial has room.
KEEN_RUNS, TRIAL_ROOM = 40, 30
# Added to a correlation of 1, since that of a near-exact surrogate is mostly rounding.
JITTER = 1e-3
# A run tells only on which side of an edge it lies, so with one the tolerance is this many times as wide.
EDGE_ALLOWANCE = 2.0


def next_points(emulator: Emulator, surveys: Sequence[Survey], count: int, chosen: Floats | None = None) -> Floats:
    """The points already `chosen` (inputs, n), and `count` more.

    The surveys take turns. Each gives the candidate whose error explains most of what the earlier ones leave.
    """
    chosen = surveys[0].candidates[:, :0] if chosen is None else chosen
    for turn in range(min(count, CANDIDATES)):
        found = surveys[turn % len(surveys)]
        taken = chosen.shape[1]
        errors = emulator.error_correlation(found.event, np.hstack([chosen, found.candidates]))
        for column in range(taken):
            errors -= np.outer(errors[column], errors[column]) / (max(errors[column, column], 0.0) + JITTER)
        errors = errors[taken:, taken:]
        explained = found.shares @ np.square(errors) / (np.maximum(errors.diagonal(), 0.0) + JITTER)
        # A run far from the surface would say little of where it lies.
        z = margins_in_errors(emulator, found.event, found.candidates)
        scores = np.log(explained + 1e-12) - np.square(z) / 4
        scores[(found.candidates[:, :, None] == chosen[:, None, :]).all(axis=0).any(axis=1)] = -np.inf
        chosen = np.column_stack([chosen, found.candidates[:, scores.argmax()]])
    return chosen


def worst_surveys(surveys: Sequence[Survey]) -> dict[str, Survey]:
    """For each event, that of the view in which failure is likeliest."""
    events = dict.fromkeys(each.event for each in surveys)
    return {event: max((s for s in surveys if s.event == event), key=lambda s: s.band[1]) for event in events}


class SurfaceLearning:
    """The surveys of some events, in the views of the problem that `spaces` gives for an emulator.

    `floors` has the Pf of each event below which it does not matter.
    """

    def __init__(
        self,
        learner: Learner,
        spaces: Callable[[Emulator], list[Space]],
        floors: Mapping[str, float],
        tolerance: float,
    ) -> None:
        self.learner = learner
        self.spaces = spaces
        self.floors = floors
        self.stated_tolerance = tolerance
        self.surveys: list[Survey] = []
        # For each event, rows of the runs made, Pf and its band.
        self.history: dict[str, list[list[float]]] = {}
        self.passed = False
        # By survey: the runs that searched its tail, and whether they cover it.
        self.probes: dict[int, Floats] = {}
        self.covered: dict[int, bool] = {}

    @property
    def tolerance(self) -> float:
        return self.stated_tolerance * (EDGE_ALLOWANCE if self.learner.knowledge.breakdowns else 1.0)

    def negligible(self, event: str) -> float:
        """The Pf below which the event is not refined."""
        problem = self.learner.problem
        floor = self.floors[event]
        if problem.required_beta(event) is not None:
            return floor
        wholes = [name for name, system in problem.systems.items() if event in system.members]
        if not wholes or not all(problem.systems[name].series for name in wholes):
            return floor
        return max(floor, MINOR * min((each.band[0] for each in self.surveys if each.event in wholes), default=0.0))

    def matters(self, found: Survey) -> bool:
        return found.band[1] > self.negligible(found.event)

    def is_wide(self, found: Survey) -> bool:
        return found.is_wide(self.tolerance, self.negligible(found.event))

    def evidence(self, event: str) -> Evidence:
        for place, found in enumerate(self.surveys):
            if found.event == event and not (self._is_bracketed(found) or self.covered.get(place)):
                return "none"
        return "full" if self.passed else "partial"

    def look(self) -> list[Survey]:
        emulator = self.learner.emulator
        run = self.learner.run
        earlier = self.surveys
        cases = self._cases()

        def one(unit: int) -> Survey:
            generator = run.stream(f"survey {self.learner.runs}", unit).generator()
            return survey(emulator, *cases[unit], earlier[unit].centres if earlier else None, generator)

        self.surveys = run.map("survey", one, len(cases), divisible=False)
        for event, each in worst_surveys(self.surveys).items():
            self.history.setdefault(event, []).append([self.learner.runs, each.pf, *each.band])
        return self.surveys

    def shift_since(self, before: Emulator) -> float:
        """The greatest change of a beta that matters, by the runs made since."""
        run = self.learner.run
        cases = [(space, found) for (space, _), found in zip(self._cases(), self.surveys, strict=True)]
        cases = [(space, found) for space, found in cases if self.matters(found)]

        def one(unit: int) -> float:
            return abs(change_of_beta(before, *cases[unit], run.stream("shift", unit).generator()))

        return max(run.map("shift", one, len(cases), divisible=False), default=0.0)

    def refine(self, batch: int, trial: bool, tails: bool = False) -> None:
        """Until the bands are narrow and perhaps a `trial` is passed, in which far `tails` are searched if asked."""

        def work() -> tuple[list[Survey], dict[str, list[list[float]]], bool, dict[int, bool]]:
            self.passed = self._learn(batch, trial, tails)
            return self.surveys, self.history, self.passed, self.covered

        self.surveys, self.history, self.passed, self.covered = self.learner.stage("active learning", work)

    def _learn(self, batch: int, trial: bool, tails: bool) -> bool:
        """Whether a trial was passed."""
        learner = self.learner
        first = learner.runs
        on_trial = None
        while self.look():
            before = learner.runs
            is_keen = trial and on_trial is None and before < first + KEEN_RUNS and learner.room() > TRIAL_ROOM
            aim = self.tolerance / 2 if is_keen else self.tolerance
            wide = [each for each in self.surveys if each.is_wide(aim, self.negligible(each.event))]
            if wide:
                wide.sort(key=lambda each: -each.beta_error)
                points = learner.chosen(partial(next_points, learner.emulator, wide, min(batch, learner.room())))
            elif not trial:
                return False
            else:
                is_new = on_trial is None or self.shift_since(on_trial) > self.tolerance
                on_trial = learner.emulator if is_new else on_trial
                points, self.probes, self.covered = learner.chosen(partial(self._trial_points, is_new, tails))
                if not points.size:
                    return True
                points = self._filled(points, batch)
            learner.learn(points[:, : learner.room()])
            if learner.runs == before:
                break
        return False

    def _trial_points(self, is_new: bool, tails: bool) -> tuple[Floats, dict[int, Floats], dict[int, bool]]:
        """The runs that the evidence lacks, and in a new trial some on the surfaces; then `probes` and `covered`."""
        learner = self.learner
        known = learner.knowledge.points
        taken = known.shape[1]
        probes = dict(self.probes)
        covered = {}
        cases = list(zip(self._cases(), self.surveys, strict=True))
        for place, ((space, event), found) in enumerate(cases):
            if self._is_bracketed(found) or not (tails or self.matters(found)):
                continue
            point = expected_failure(learner.emulator, found) if self.matters(found) else known[:, :0]
            if not point.size:
                earlier = probes.get(place, known[:, :0])
                point = tail_probe(learner, space, found, self._radius(found), earlier, known)
                probes[place] = np.hstack([earlier, point])
                covered[place] = not point.size and self._varies(event)
            known = np.hstack([known, point])
        if is_new and (surfaces := [each for each in self.surveys if self.matters(each)]):
            likeliest = [each.likeliest for each in worst_surveys(surfaces).values()]
            fresh = next_points(learner.emulator, surfaces, TRIAL_RUNS, np.hstack(likeliest))
            known = np.hstack([known, fresh[:, learner.needed(fresh).any(axis=0)]])
        # The outer sentries first, since they can stand for the inner ones.
        for (space, event), found in sorted(cases, key=lambda case: -self._radius(case[1])):
            known = np.hstack([known, sentries(learner, space, event, self._radius(found), known)])
        return known[:, taken:], probes, covered

    def _filled(self, points: Floats, batch: int) -> Floats:
        """A round takes no longer with every rank at work, so spare places go to the surfaces."""
        spare = -points.shape[1] % batch
        surfaces = [each for each in self.surveys if self.matters(each)]
        if not spare or not surfaces:
            return points
        return self.learner.chosen(partial(next_points, self.learner.emulator, surfaces, spare, points))

    def _cases(self) -> list[tuple[Space, str]]:
        emulator = self.learner.emulator
        events = [event for event in self.floors if not emulator.is_exact(event)]
        return [(space, event) for space in self.spaces(emulator) for event in events]

    def _radius(self, found: Survey) -> float:
        """Just beyond the failures that are known, or else as far as failure would matter."""
        if self.matters(found):
            return max(index_of(max(found.pf, self.negligible(found.event))), 0.0) + MARGIN
        return max(index_of(self.negligible(found.event)), MARGIN)

    def _is_bracketed(self, found: Survey) -> bool:
        """A failure far out in the tail says nothing of what lies nearer, so it counts only if Pf matters."""
        return self.matters(found) and not (self.learner.outcomes([found.event]) > 0).all()

    def _varies(self, event: str) -> bool:
        """Runs that all gave one value hold no hint of where the lowest might be."""
        values = self.learner.outcomes([event])[0]
        return len(np.unique(values[np.isfinite(values)])) > 1
