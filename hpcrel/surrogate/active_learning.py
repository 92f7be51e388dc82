"""Active learning of the surface g = 0 (Echard, Gayton and Lemaire 2011; Dubourg, Sudret and Bourinet 2011).

The surrogate's own uncertainty is the band between P[ĝ + 2s < 0] and P[ĝ - 2s < 0]. It is measured by importance
sampling, about centres that move to where failure may be (Cappé, Guillin, Marin and Robert 2004), so the cost does not
grow as Pf falls. The model is run where a wrong sign is likely to matter most, until the band is narrow.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.evaluation.space import Space
from hpcrel.surrogate.emulator import REACH, Emulator
from hpcrel.surrogate.improvement import expected_improvement, spreads_of
from hpcrel.surrogate.learner import Learner

CENTRES, PER_CENTRE = 32, 96
# As many samples again are drawn about the origin with these spreads, to find failure regions that no centre knows.
SPREADS = (1.0, 1.6, 2.4)
CANDIDATES = 48
# An estimate far above a survey's is an upper bound, which says nothing of the band's width.
MOST_STRETCH = 2.0
# No run is spent on a probability below this.
NEGLIGIBLE = 1e-9
# The edge of a region where the model fails is learnt until it leaves this share of Pf in doubt.
HOLE_SHARE = 0.1
# A failure region that begins this much farther out than beta adds a few per cent to Pf.
SENTRY_MARGIN = 0.75
# With few runs the errors along the surface do not average out, so the first aim at half the tolerance.
KEEN_RUNS = 30


class Survey(Record):
    """Pf on the surrogate, the band about it, and `candidates` (inputs, m) drawn from where the sign is in doubt.

    `centres` are drawn in u from where failure may be, and `failures` are the same points in the inputs.
    """

    event: str
    pf: float
    band: tuple[float, float]
    hole_share: float
    centres: Floats
    failures: Floats
    candidates: Floats

    @property
    def beta_error(self) -> float:
        """The change of beta if the surrogate errs by one standard error, to the same side everywhere."""
        low, high = np.clip(self.band, 1e-300, 1 - 1e-16)
        return float(special.ndtri(high) - special.ndtri(low)) / (2 * REACH)

    def band_about(self, pf: float | None) -> tuple[float, float]:
        """The band moved to a method's own estimate: its width is known much better than its place."""
        if not pf or not self.pf:
            return self.band[0], min(1.0, self.band[1] + (pf or 0.0))
        above = self.band[1] - self.pf
        return pf * self.band[0] / self.pf, min(1.0, pf + above * min(pf / self.pf, MOST_STRETCH))

    def is_wide(self, tolerance: float, negligible: float) -> bool:
        return self.band[1] > negligible and self.band[0] < 1 - 1e-6 and self.beta_error > tolerance

    def is_settled(self, tolerance: float, negligible: float) -> bool:
        return not self.is_wide(tolerance, negligible) and (self.hole_share <= HOLE_SHARE or self.band[1] <= negligible)


def survey(
    emulator: Emulator, space: Space, event: str, centres: Floats | None, generator: np.random.Generator
) -> Survey:
    """Without `centres` from an earlier survey, a few passes first find them."""
    passes = 3 if centres is None else 1
    centres = np.zeros((space.dimension, CENTRES)) if centres is None else centres
    for _ in range(passes):
        u, log_weights = _population(centres, generator)
        points = space.physical(u, exact=True)
        values, stds = (rows[0] for rows in emulator.predict([event], points))
        # A failed run is never counted as safe.
        values = np.where(np.isnan(values), -np.inf, values)
        with np.errstate(over="ignore"):
            z = np.clip(values / np.maximum(stds, 1e-300), -1e6, 1e6)
        failing = _drawn(log_weights + special.log_ndtr(REACH - z), CENTRES, generator)
        centres = u[:, failing]
    weights, holes = np.exp(log_weights) / len(z), emulator.hole_doubt(points)
    # Self-normalised, so that a probability near 1 stays below it.
    low, pf, high = (float(weights[z < edge].sum() / weights.sum()) for edge in (-REACH, 0, REACH))
    with np.errstate(divide="ignore"):
        doubt = np.logaddexp(special.log_ndtr(-np.abs(z)), np.log(holes / 10))
    return Survey(
        event=event,
        pf=pf,
        band=(low, high),
        hole_share=float(weights @ holes) / max(high, 1e-300),
        centres=centres,
        failures=points[:, failing],
        candidates=points[:, _drawn(log_weights + doubt, CANDIDATES, generator)],
    )


def _population(centres: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Samples u of the mixture, and the logarithms of φ(u) over its density."""
    dimension, half = len(centres), CENTRES * PER_CENTRE
    spreads = np.resize(SPREADS, half)
    u = generator.standard_normal((dimension, 2 * half))
    u[:, :half] += centres.repeat(PER_CENTRE, axis=1)
    u[:, half:] *= spreads
    squares = np.square(u).sum(axis=0)
    shifted = centres.T @ u - 0.5 * np.square(centres).sum(axis=0)[:, None] - math.log(2 * CENTRES)
    widened = [0.5 * squares * (1 - s**-2) - dimension * math.log(s) - math.log(2 * len(SPREADS)) for s in SPREADS]
    ratios = np.vstack([shifted, *widened])
    largest = ratios.max(axis=0)
    return u, -largest - np.log(np.exp(ratios - largest).sum(axis=0))


def _drawn(log_weights: Floats, count: int, generator: np.random.Generator) -> np.ndarray:
    """Distinct columns, with these weights."""
    return np.argsort(-(log_weights + generator.gumbel(size=len(log_weights))), kind="stable")[:count]


def next_points(emulator: Emulator, surveys: Sequence[Survey], count: int) -> Floats:
    """(inputs, count). The surveys take turns; each gives its candidate that is expected to be wrong by most."""
    chosen: list[Floats] = []
    left = [each.candidates for each in surveys]
    for turn in range(min(count, CANDIDATES)):
        place = turn % len(surveys)
        emulator = emulator.believing(chosen[-1]) if chosen else emulator
        values, stds = emulator.predict([surveys[place].event], left[place])
        scores = expected_improvement(-np.abs(values[0]), stds[0])
        if surveys[place].hole_share > HOLE_SHARE and (surveys[place].beta_error < 0.02 or not scores.any()):
            scores = emulator.hole_doubt(left[place])
        chosen.append(left[place][:, [column := int(scores.argmax())]])
        left[place] = np.delete(left[place], column, axis=1)
    return np.hstack(chosen)


def worst_surveys(surveys: Sequence[Survey]) -> dict[str, Survey]:
    """For each event, that of the view in which failure is likeliest."""
    events = dict.fromkeys(each.event for each in surveys)
    return {event: max((s for s in surveys if s.event == event), key=lambda s: s.band[1]) for event in events}


class SurfaceLearning:
    """The surveys of some events, in the views of the problem that `spaces` gives for an emulator."""

    def __init__(
        self, learner: Learner, spaces: Callable[[Emulator], list[Space]], negligible: Mapping[str, float]
    ) -> None:
        self.learner, self.spaces, self.negligible = learner, spaces, negligible
        self.surveys: list[Survey] = []
        # For each event, rows of the runs made, Pf and its band.
        self.history: dict[str, list[list[float]]] = {}

    def _cases(self) -> list[tuple[Space, str]]:
        emulator = self.learner.emulator
        events = [event for event in self.negligible if not emulator.is_exact(event)]
        return [(space, event) for space in self.spaces(emulator) for event in events]

    def look(self) -> list[Survey]:
        emulator, run, earlier = self.learner.emulator, self.learner.run, self.surveys
        cases = self._cases()

        def one(unit: int) -> Survey:
            generator = run.stream(f"survey {self.learner.runs}", unit).generator()
            return survey(emulator, *cases[unit], earlier[unit].centres if earlier else None, generator)

        self.surveys = run.map("survey", one, len(cases), divisible=False)
        for event, each in worst_surveys(self.surveys).items():
            self.history.setdefault(event, []).append([self.learner.runs, each.pf, *each.band])
        return self.surveys

    def unsettled(self, tolerance: float) -> list[Survey]:
        """The widest first."""
        found = [each for each in self.surveys if not each.is_settled(tolerance, self.negligible[each.event])]
        return sorted(found, key=lambda each: -each.beta_error)

    def refine(self, tolerance: float, batch: int, wary: bool) -> list[Survey]:
        """If `wary`, a narrow band is believed only if it stays narrow after one more step, and after the sentries."""

        def work() -> tuple[list[Survey], dict[str, list[list[float]]]]:
            learner, first = self.learner, self.learner.runs
            passed = posted = not wary
            while self.look() and (room := learner.room()):
                before = learner.runs
                wanted = self.unsettled(tolerance / 2 if wary and before < first + KEEN_RUNS else tolerance)
                if passed and not wanted and posted:
                    break
                if passed and not wanted:
                    posted, choose = True, partial(self._sentries, room)
                else:
                    passed = not (wanted and wary)
                    choose = partial(next_points, learner.emulator, wanted or self.surveys, min(batch, room))
                learner.learn_at(choose)
                if learner.runs == before:
                    break
            return self.surveys, self.history

        self.surveys, self.history = self.learner.stage("active learning", work)
        return self.surveys

    def _sentries(self, room: int) -> Floats:
        """Points on the axes, just beyond the distance of the failures that are known, where no run lies near.

        Kriging is sure of itself wherever the runs so far look smooth, so it would not ask for these.
        """
        emulator, known = self.learner.emulator, self.learner.knowledge.points
        taken = known.shape[1]
        for (space, event), found in zip(self._cases(), self.surveys, strict=True):
            used = emulator.evaluator.compiler.inputs_used(event)
            axes = np.eye(space.dimension)[:, [name in used for name in space.names]]
            radius = -float(special.ndtri(min(max(found.pf, NEGLIGIBLE), 0.5))) + SENTRY_MARGIN
            points = space.physical(radius * np.hstack([axes, -axes]), exact=True)
            rows = [space.problem.inputs.index(name) for name in space.names]
            spreads = spreads_of(space)[rows, None]
            for point in points.T[emulator.predict([event], points)[0][0] > 0]:
                if np.linalg.norm((known[rows] - point[rows, None]) / spreads, axis=0).min() > SENTRY_MARGIN:
                    known = np.column_stack([known, point])
        return known[:, taken : taken + room]
