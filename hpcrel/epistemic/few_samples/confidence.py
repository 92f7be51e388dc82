"""`task = "confidence"`: the double loop. The outer loop draws the parameters that the measurements allow, and the
inner one is a reliability analysis for each such realisation."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import model_validator
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.base.notices import Notice
from hpcrel.base.records import Record
from hpcrel.base.settings import Count
from hpcrel.epistemic.few_samples.draws import Drawing, Measurements
from hpcrel.epistemic.few_samples.index_tally import IndexTally, add_each
from hpcrel.epistemic.few_samples.realised import Layout, RealisedSpace
from hpcrel.epistemic.few_samples.realised_form import RealisedForm
from hpcrel.epistemic.few_samples.sampling_rules import ITO_NOTICE, FewMeasurements
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate, Status, overall, pf_of
from hpcrel.reliability.form_sorm.form import Form
from hpcrel.reliability.monte_carlo.histogram import Histogram
from hpcrel.reliability.result import Result
from hpcrel.reliability.surrogate_use import SurrogateUse
from hpcrel.reliability.task import TargetedTask
from hpcrel.runtime.run import Run

LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
# With a larger share of realisations that did not converge, the result is not one to trust.
MOST_UNKNOWN = 0.01
NOTABLE_DOUBT, FEWEST_IN_TAIL = 0.1, 10

# The indices (events, n) for some blocks of shifts and stretches, given the number of their first realisation.
Inner = Callable[[list[tuple[Floats, Floats]], int], Floats]


class IndexQuantile(Record):
    """A share `level` of the realisations has a beta below this one, and so a Pf above this one."""

    always_shown = ("beta", "pf")

    level: float
    beta: float
    pf: float


class ConfidenceEstimate(Estimate):
    """What `confidence` adds to an `Estimate`, whose `pf` and `beta` take the estimated parameters as true.

    Attributes
    ----------
    confidence, confidence_ci95 : float and (float, float), or None
        The share of realisations that meet the target, and its interval.
    assured : IndexQuantile
        The `beta` and `pf` that hold with the required confidence.
    quantiles : tuple
        The same at other levels.
    mean_pf : float
        The mean over the realisations.
    realisations, not_converged : int
        The counts. Those that did not converge count as missing the target, and widen `confidence_ci95` upwards.
    beta_histogram, pf_histogram : Histogram
        Over the realisations.
    """

    confidence: float | None
    confidence_ci95: tuple[float, float] | None
    assured: IndexQuantile
    quantiles: tuple[IndexQuantile, ...]
    mean_pf: float
    realisations: int
    not_converged: int
    beta_histogram: Histogram
    pf_histogram: Histogram


class ConfidenceResult(Result):
    """What `confidence` adds to a `Result`.

    Attributes
    ----------
    sampling_rule : str
        The rule that was used.
    confidence : float
        The confidence that was required.
    """

    sampling_rule: str
    confidence: float


class OuterLoop(TargetedTask, FewMeasurements):
    """A task over many `realisations`. Where they cannot be batched, their default number is `few`."""

    few: ClassVar[int]
    realisations: Count

    @model_validator(mode="before")
    @classmethod
    def _few_for_other_methods(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values if isinstance(values.get("method"), Form) else {"realisations": cls.few} | values

    @property
    def divisible(self) -> bool:
        return True

    def count(self, problem: Problem) -> int:
        slow = problem.systems or problem.solvers or any(state.costly for state in problem.limit_states.values())
        return self.few if slow and "realisations" not in self.model_fields_set else self.realisations

    def check(self, problem: Problem) -> None:
        super().check(problem)
        self.require_samples(problem)
        for name, key in problem.ranges:
            raise InputError(
                f'task "{self.name}" cannot take a range; give a number, or sweep it', f"variables.{name}.{key}"
            )


class Confidence(OuterLoop):
    """The distribution of beta and Pf over the parameters that the measurements allow, at the starting design."""

    name = "confidence"
    few = 1000
    sampling_rule: Drawing = "posterior"
    realisations: Count = 100_000

    def work(self, problem: Problem) -> str:
        return f"{self.count(problem):,} realisations; in each, {self.method.work(problem)}"

    def surrogate_use(self, problem: Problem) -> SurrogateUse:
        return SurrogateUse(region="start", targets=self.targets(problem))

    def solve(self, problem: Problem, run: Run) -> Result:
        space = Space(Evaluator(problem, run))
        measurements, targets = Measurements(space, self.sample_sizes(problem)), self.targets(problem)
        nominal = self.method.estimate(space, problem.events)
        events = list(nominal)
        centres = [
            nominal[event].index if math.isfinite(nominal[event].index) else targets.get(event, 0.0) for event in events
        ]
        missed: dict[str, int] = {}
        # The probability of a system is not that of a nearest point.
        if isinstance(self.method, Form) and not problem.systems:
            inner, missed = self._batched(self.method, measurements, events)
            unit_size = _batched_unit(space, measurements.block)
        else:
            inner, unit_size = self._one_by_one(space, events, targets), 1 if space.evaluator.costly else 8

        def work(unit: int, size: int) -> list[IndexTally]:
            first = unit * unit_size
            blocks = list(measurements.blocks("realisations", self.sampling_rule, first, first + size))
            rows = zip(inner(blocks, first), centres, events, strict=True)
            return [IndexTally.of(row, centre, targets.get(event, math.inf)) for row, centre, event in rows]

        def status(tallies: list[IndexTally]) -> str:
            shares = [tally.share for tally, event in zip(tallies, events, strict=True) if event in targets]
            return f"least confidence {min(shares):.4f}" if shares else ""

        before = run.tally.copy()
        tallies = run.fold(
            "realisations",
            work,
            add_each,
            self.count(problem),
            unit_size,
            basis=[self.method, centres],
            divisible=None if space.evaluator.costly else False,
            status=status,
        )
        estimates: dict[str, Estimate] = {
            event: self._estimate(
                event, nominal[event], tally, targets.get(event), missed.get(event, 0), run.tally - before
            )
            for event, tally in zip(events, tallies, strict=True)
        }
        return ConfidenceResult(
            task=self.name,
            status=overall(estimate.status for estimate in estimates.values()),
            notices=(ITO_NOTICE,) if self.sampling_rule == "ito" else (),
            design=space.design,
            limit_states=estimates,
            sampling_rule=self.sampling_rule,
            confidence=self.confidence,
        )

    def _batched(self, form: Form, measurements: Measurements, events: list[str]) -> tuple[Inner, dict[str, int]]:
        space = measurements.space
        layout, run = Layout(space, measurements.families), space.run
        searches = [RealisedForm(form, layout, event) for event in events]
        anchors = run.map("anchors", lambda unit: searches[unit].anchors(measurements, self.sampling_rule), len(events))

        def inner(blocks: list[tuple[Floats, Floats]], first: int) -> Floats:
            def space_of(column: int) -> Space:
                block, place = divmod(column, blocks[0][0].shape[1])
                return RealisedSpace.from_column(space, *(part[:, place] for part in blocks[block]))

            rows = []
            for search, own in zip(searches, anchors, strict=True):
                before = space.evaluator.evaluations
                rows.append(np.concatenate([search.batched(layout.realise(*block), own) for block in blocks]))
                search.settle(rows[-1], space_of)
                run.tally[f"evaluations of {search.event}"] += space.evaluator.evaluations - before
            return np.array(rows)

        return inner, {event: own.missed for event, own in zip(events, anchors, strict=True)}

    def _one_by_one(self, space: Space, events: list[str], targets: Mapping[str, float]) -> Inner:
        run = space.run

        def analyse(number: int, shifts: Floats, stretches: Floats) -> list[float]:
            with run.independent("realisation", number):
                estimates = self.method.estimate(RealisedSpace.from_column(space, shifts, stretches), events)
            indices = []
            for event, estimate in estimates.items():
                known = estimate.status in ("converged", "no-failure-point")
                if event in targets and estimate.ci95 and estimate.ci95[0] < pf_of(targets[event]) < estimate.ci95[1]:
                    run.tally[f"doubts about {event}"] += 1
                    known &= math.isfinite(estimate.index)  # too few samples to see a failure prove nothing
                run.tally[f"evaluations of {event}"] += estimate.evaluations
                indices.append(estimate.index if known else math.nan)
            return indices

        def inner(blocks: list[tuple[Floats, Floats]], first: int) -> Floats:
            [(shifts, stretches)] = blocks
            return np.array(
                [analyse(first + k, *pair) for k, pair in enumerate(zip(shifts.T, stretches.T, strict=True))]
            ).T

        return inner

    def _estimate(
        self, event: str, nominal: Estimate, tally: IndexTally, target: float | None, missed: int, counts: Counter[str]
    ) -> ConfidenceEstimate:
        status: Status = "not-converged" if missed or tally.unknown > MOST_UNKNOWN * tally.count else "converged"
        # With the estimated parameters there may be no failure point, and yet one with others.
        if nominal.status != "converged" and not (nominal.status == "no-failure-point" and tally.mean_pf > 0):
            status = nominal.status
        notices = list(nominal.notices)
        if tally.unknown:
            notices.append(
                Notice(
                    "realisations-unresolved",
                    f"{tally.unknown:,} of {tally.count:,} realisations did not converge or had too few samples; "
                    "they are counted as missing the target",
                )
            )
        if missed:
            notices.append(
                Notice(
                    "more-design-points",
                    "other parameters bring up more design points than FORM can follow: use a sampling method",
                )
            )
        if (doubts := counts[f"doubts about {event}"]) > NOTABLE_DOUBT * tally.count:
            notices.append(
                Notice(
                    "inner-too-rough",
                    f"in {doubts:,} of {tally.count:,} realisations the target lies within the sampling error of Pf, "
                    "which blurs the distribution; give the inner method more samples",
                )
            )
        if tally.count * min(self.confidence, 1 - self.confidence) < FEWEST_IN_TAIL:
            notices.append(
                Notice(
                    "few-realisations",
                    f"{tally.count:,} realisations are too few to fix the quantiles; raise realisations",
                )
            )
        histogram, assured = tally.histogram(), _quantile(tally, 1 - self.confidence)
        if nominal.ci95 and assured.beta == math.inf:
            notices.append(
                Notice(
                    "no-failure-seen",
                    "most realisations saw no failure, so the assured Pf is not 0 but below what the inner method can "
                    "resolve; give it more samples",
                )
            )
        return ConfidenceEstimate(
            method=nominal.method,
            status=status,
            pf=nominal.pf,
            beta=nominal.beta,
            ci95=nominal.ci95,
            evaluations=nominal.evaluations + counts[f"evaluations of {event}"],
            target_beta=target,
            notices=tuple(notices),
            confidence=None if target is None else tally.share,
            confidence_ci95=None if target is None else tally.ci95,
            assured=assured,
            quantiles=tuple(_quantile(tally, level) for level in LEVELS),
            mean_pf=tally.mean_pf,
            realisations=tally.count,
            not_converged=tally.unknown,
            beta_histogram=histogram,
            pf_histogram=Histogram(
                edges=special.ndtr(-histogram.edges[::-1]),
                counts=histogram.counts[::-1].copy(),
                below=histogram.above,
                above=histogram.below,
            ),
        )


def _quantile(tally: IndexTally, level: float) -> IndexQuantile:
    beta = tally.quantile(level)
    return IndexQuantile(level=round(level, 12), beta=beta, pf=pf_of(beta))


def _batched_unit(space: Space, block: int) -> int:
    """It depends on the problem alone, and is either within a block or a number of whole ones."""
    sources = space.evaluator.sources.values()
    if space.evaluator.costly or not all(source.vectorized for source in sources):
        return 32
    return block if sources else 8 * block
